// Package admin tests the admin API against a whole system. kin-openapi judges every
// answer by the document that the server publishes.
package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

type object = map[string]any

func station() server.Config {
	return server.Config{
		Users: append(rig.Users("alice", "bob", "carol"),
			server.UserConfig{ID: "guest", Deny: []string{"private-call"}}, server.UserConfig{ID: "chief", Admin: true}),
		Groups: []server.GroupConfig{{ID: "fire", Members: server.Members("alice", "bob", "carol")}, {ID: "canteen", Type: "chat"}},
	}
}

// desk is an administrator at a system.
type desk struct {
	*rig.System
	client *http.Client
	token  string
}

func atDesk(t *testing.T, config server.Config, scenario func(*desk)) {
	t.Parallel()
	rig.Simulate(t, config, func(s *rig.System) {
		host := s.NewHost()
		d := &desk{System: s, client: &http.Client{Transport: &http.Transport{
			DisableKeepAlives: true,
			DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
				return host.DialTCP(ctx, netip.Addr{}, netip.MustParseAddrPort(address))
			},
		}}}
		d.token = d.tokenOf("chief")
		scenario(d)
	})
}

func (d *desk) tokenOf(user string) string {
	token, err := server.IssueToken(d.Context(), d.Config, user)
	d.Must(err)
	return token
}

func (d *desk) open(method, path, mediaType string, body []byte) *http.Response {
	d.T.Helper()
	req, err := http.NewRequestWithContext(d.T.Context(), method, d.URL()+path, bytes.NewReader(body))
	d.Must(err)
	req.Header.Set("Content-Type", mediaType)
	if d.token != "" {
		req.Header.Set("Authorization", "Bearer "+d.token)
	}
	resp, err := d.client.Do(req)
	d.Must(err)
	return resp
}

// raw returns the body of an answer, which must have a status.
func (d *desk) raw(status int, method, path, mediaType string, body []byte) []byte {
	d.T.Helper()
	resp := d.open(method, path, mediaType, body)
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	d.Must(err)
	if resp.StatusCode != status {
		d.T.Fatalf("%s %s: status %d, want %d: %.600s", method, path, resp.StatusCode, status, answer)
	}
	if strings.Contains(resp.Header.Get("Content-Type"), "json") && !strings.HasSuffix(path, "openapi.json") {
		d.judge(resp, answer)
	}
	return answer
}

// published holds the document's routes, which are the same for every system.
var published atomic.Pointer[routers.Router]

func (d *desk) judge(resp *http.Response, body []byte) {
	d.T.Helper()
	if published.Load() == nil {
		doc, err := openapi3.NewLoader().LoadFromData(d.raw(200, "GET", "/api/openapi.json", "", nil))
		d.Must(err)
		router, err := legacy.NewRouter(doc) // which validates it
		d.Must(err)
		published.Store(&router)
	}
	route, params, err := (*published.Load()).FindRoute(resp.Request)
	d.Must(err)
	d.Must(openapi3filter.ValidateResponse(d.T.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: resp.Request, Route: route, PathParams: params},
		Status:                 resp.StatusCode, Header: resp.Header, Body: io.NopCloser(bytes.NewReader(body)),
		Options: &openapi3filter.Options{IncludeResponseStatus: true},
	}))
}

func (d *desk) decode(data []byte) (answer object) {
	d.T.Helper()
	if len(data) > 0 {
		d.Must(json.Unmarshal(data, &answer))
	}
	return answer
}

// ask sends JSON, unless body is empty, to a path below /api/.
func (d *desk) ask(status int, method, path, body string) object {
	d.T.Helper()
	return d.decode(d.raw(status, method, "/api/"+path, "application/json", []byte(body)))
}

func (d *desk) get(path string) object {
	d.T.Helper()
	return d.ask(200, "GET", path, "")
}

func (d *desk) upload(status int, path, file string) object {
	d.T.Helper()
	return d.decode(d.raw(status, "POST", "/api/import/"+path, "application/octet-stream", []byte(file)))
}

func (d *desk) export(path string) string {
	d.T.Helper()
	return string(d.raw(200, "GET", "/api/export/"+path, "", nil))
}

// column returns one key of each object of a list.
func column(list any, key string) (values []any) {
	for _, item := range list.([]any) {
		values = append(values, item.(object)[key])
	}
	return values
}

func ids(names ...string) (list []string) {
	for _, name := range names {
		list = append(list, rig.ID(name))
	}
	return list
}

func (d *desk) wantText(what string, got any, parts ...string) {
	d.T.Helper()
	for _, part := range parts {
		if text := fmt.Sprint(got); !strings.Contains(text, part) {
			d.T.Errorf("%s: %q is not in %.2000q", what, part, text)
		}
	}
}
