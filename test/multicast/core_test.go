package multicast

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

const (
	coreIP       = "192.0.2.9"
	coreURL      = "http://" + coreIP + ":7777"
	tmgiLifetime = 20 * time.Second
)

type object = map[string]any

// api is TS 29.532's two OpenAPI documents.
type api struct{ tmgi, session *openapi3.T }

// absentSchemas stands in for the documents that those refer to and that are not at
// hand. Of their types only FlowDescription and MediaType are sent, and both are strings.
const absentSchemas = `{"openapi": "3.0.0", "info": {"title": "", "version": ""}, "paths": {}, "components": {"schemas": {
	"FlowDescription": {"type": "string"}, "MediaType": {"type": "string"}, "AfAppId": {}, "CodecData": {}, "ReservPriority": {},
	"AccessTokenErr": {}, "AccessTokenReq": {}, "AcceptableMbsServInfo": {}, "CivicAddress": {}, "GeographicArea": {}}}}`

var (
	loadAPI   sync.Once
	loadedAPI api
	loadErr   error
)

func theAPI(t *testing.T) api {
	dir := filepath.Dir(testkit.Reference(t, "specs/openapi/TS29571_CommonData.yaml"))
	loadAPI.Do(func() {
		loader := openapi3.NewLoader()
		loader.IsExternalRefsAllowed = true
		loader.ReadFromURIFunc = func(_ *openapi3.Loader, u *url.URL) ([]byte, error) {
			data, err := os.ReadFile(filepath.Join(dir, filepath.Base(u.Path)))
			if os.IsNotExist(err) {
				return []byte(absentSchemas), nil
			}
			return data, err
		}
		if loadedAPI.tmgi, loadErr = loader.LoadFromFile(filepath.Join(dir, "TS29532_Nmbsmf_TMGI.yaml")); loadErr == nil {
			loadedAPI.session, loadErr = loader.LoadFromFile(filepath.Join(dir, "TS29532_Nmbsmf_MBSSession.yaml"))
		}
	})
	if loadErr != nil {
		t.Fatal(loadErr)
	}
	return loadedAPI
}

// core is a stand-in for an MB-SMF, over HTTP/2 alone. kin-openapi judges all that it
// is sent and all that it sends.
type core struct {
	*world
	api    api
	server *http.Server

	mu       sync.Mutex
	faults   map[string]fault     // by operation
	tmgis    map[string]time.Time // when each expires, by service ID
	sessions map[string]object    // by the service ID, which is also the reference
	last     int
	done     []string // the operations, with their statuses
}

// fault is an error answer, or a delay between doing an operation and answering.
type fault struct {
	status int
	cause  string
	delay  time.Duration
}

func (w *world) core(api api) *core {
	c := &core{world: w, api: api, faults: map[string]fault{}, tmgis: map[string]time.Time{}, sessions: map[string]object{}}
	c.start()
	w.T.Cleanup(func() {
		w.Close()
		c.stop()
	})
	return c
}

func onlyHTTP2() *http.Protocols {
	p := new(http.Protocols)
	p.SetUnencryptedHTTP2(true)
	return p
}

func (c *core) start() {
	const tmgi, session = "/nmbsmf-tmgi/v1", "/nmbsmf-mbssession/v1"
	mux := http.NewServeMux()
	c.serve(mux, c.api.tmgi, http.MethodPost, tmgi, "/tmgi", c.allocate)
	c.serve(mux, c.api.tmgi, http.MethodDelete, tmgi, "/tmgi", c.deallocate)
	c.serve(mux, c.api.session, http.MethodPost, session, "/mbs-sessions", c.create)
	c.serve(mux, c.api.session, http.MethodPatch, session, "/mbs-sessions/{mbsSessionRef}", c.update)
	c.serve(mux, c.api.session, http.MethodDelete, session, "/mbs-sessions/{mbsSessionRef}", c.release)
	mux.HandleFunc("/", func(_ http.ResponseWriter, r *http.Request) { c.T.Errorf("%s %s is no operation", r.Method, r.URL) })
	listener, err := c.Sim.Host(coreIP).ListenTCP(netip.MustParseAddrPort(strings.TrimPrefix(coreURL, "http://")))
	c.Must(err)
	server := &http.Server{Handler: mux, Protocols: onlyHTTP2(), ReadHeaderTimeout: time.Hour}
	c.server = server
	go func() { _ = server.Serve(listener) }() // it ends with stop
}

func (c *core) stop() { c.server.Close() }

// operation returns a status and a body, which may be nil.
type operation func(r *http.Request, body any, header http.Header) (int, object)

func (c *core) serve(mux *http.ServeMux, doc *openapi3.T, method, root, path string, do operation) {
	item := doc.Paths.Value(path)
	route := &routers.Route{Spec: doc, Path: path, PathItem: item, Method: method, Operation: item.GetOperation(method)}
	mux.HandleFunc(method+" "+root+path, func(w http.ResponseWriter, r *http.Request) {
		name, request := route.Operation.OperationID, c.judgeRequest(route, r)
		var body any
		_ = json.NewDecoder(r.Body).Decode(&body) // a DELETE has none
		c.mu.Lock()
		fault := c.faults[name]
		status, answer := fault.status, object{"status": fault.status, "cause": fault.cause}
		if status == 0 {
			status, answer = do(r, body, w.Header())
		}
		c.done = append(c.done, fmt.Sprint(name, " ", status))
		c.mu.Unlock()
		select {
		case <-time.After(fault.delay):
		case <-r.Context().Done():
			return
		}
		var data []byte
		if answer != nil {
			data, _ = json.Marshal(answer)
			w.Header().Set("Content-Type", map[bool]string{true: "application/json", false: "application/problem+json"}[status < 300])
		}
		c.judgeResponse(request, status, w.Header(), data)
		w.WriteHeader(status)
		_, _ = w.Write(data) // the server may have given up
	})
}

var judging = &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, IncludeResponseStatus: true, SkipSettingDefaults: true}

func (c *core) judgeRequest(route *routers.Route, r *http.Request) *openapi3filter.RequestValidationInput {
	in := &openapi3filter.RequestValidationInput{Request: r, Route: route, Options: judging, PathParams: map[string]string{"mbsSessionRef": r.PathValue("mbsSessionRef")}}
	if err := openapi3filter.ValidateRequest(r.Context(), in); err != nil {
		c.T.Errorf("%s %s: %.1500v", r.Method, r.URL, err)
	}
	return in
}

func (c *core) judgeResponse(in *openapi3filter.RequestValidationInput, status int, header http.Header, body []byte) {
	out := &openapi3filter.ResponseValidationInput{RequestValidationInput: in, Status: status, Header: header, Options: judging}
	if err := openapi3filter.ValidateResponse(c.T.Context(), out.SetBodyBytes(body)); err != nil {
		c.T.Errorf("the answer to %s %s: %.1500v", in.Request.Method, in.Request.URL, err)
	}
}

// at follows a path of keys and indexes into JSON.
func at(v any, path ...any) any {
	for _, step := range path {
		if list, ok := v.([]any); ok {
			v = list[step.(int)]
		} else if o, ok := v.(object); ok {
			v = o[step.(string)]
		}
	}
	return v
}

func tmgiOf(id string) object {
	return object{"mbsServiceId": id, "plmnId": object{"mcc": "001", "mnc": "01"}}
}

func ingressAt(port int) []object { return []object{{"ipv4Addr": coreIP, "portNumber": port}} }

func notFound(cause string) (int, object) { return 404, object{"status": 404, "cause": cause} }

func (c *core) allocate(_ *http.Request, body any, _ http.Header) (int, object) {
	id, refresh := at(body, "tmgiList", 0, "mbsServiceId").(string)
	if !refresh {
		c.last++
		id = fmt.Sprintf("%06x", 0xa00+c.last)
	} else if time.Now().After(c.tmgis[id]) {
		return notFound("UNKNOWN_TMGI")
	}
	c.tmgis[id] = time.Now().Add(tmgiLifetime)
	return 200, object{"tmgiList": []object{tmgiOf(id)}, "expirationTime": c.tmgis[id]}
}

func (c *core) deallocate(r *http.Request, _ any, _ http.Header) (int, object) {
	var list any
	c.Must(json.Unmarshal([]byte(r.URL.Query().Get("tmgi-list")), &list))
	id := at(list, 0, "mbsServiceId").(string)
	if c.tmgis[id].IsZero() {
		return notFound("UNKNOWN_TMGI")
	}
	delete(c.tmgis, id)
	delete(c.sessions, id)
	return 204, nil
}

func (c *core) create(_ *http.Request, body any, header http.Header) (int, object) {
	session := at(body, "mbsSession").(object)
	id := at(session, "mbsSessionId", "tmgi", "mbsServiceId").(string)
	c.sessions[id] = session
	header.Set("Location", coreURL+"/nmbsmf-mbssession/v1/mbs-sessions/"+id)
	return 201, object{"mbsSession": object{"mbsSessionId": session["mbsSessionId"], "ingressTunAddr": ingressAt(6000), "mbsFsaIdList": []string{"00000a"}}}
}

// update also judges the patched session, since a patch's values have no schema.
func (c *core) update(r *http.Request, body any, _ http.Header) (int, object) {
	session := c.sessions[r.PathValue("mbsSessionRef")]
	if session == nil {
		return notFound("UNKNOWN_MBS_SESSION")
	}
	for _, item := range body.([]any) {
		session[strings.TrimPrefix(at(item, "path").(string), "/")] = at(item, "value")
	}
	if err := c.api.session.Components.Schemas["ExtMbsSession"].Value.VisitJSON(session, openapi3.VisitAsRequest()); err != nil {
		c.T.Errorf("the patched session: %.1500v", err)
	}
	return 204, nil
}

func (c *core) release(r *http.Request, _ any, _ http.Header) (int, object) {
	id := r.PathValue("mbsSessionRef")
	if c.sessions[id] == nil {
		return notFound("UNKNOWN_MBS_SESSION")
	}
	delete(c.sessions, id)
	return 204, nil
}

// session returns a part of the one session that there is.
func (c *core) session(path ...any) any {
	c.T.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.Want("sessions", len(c.sessions), 1)
	for _, s := range c.sessions {
		return at(s, path...)
	}
	return nil
}

func (c *core) notify(uri any, event object) int {
	c.T.Helper()
	body, _ := json.Marshal(object{"eventList": object{"eventReportList": []object{event}}})
	req, err := http.NewRequestWithContext(c.Context(), http.MethodPost, uri.(string), bytes.NewReader(body))
	c.Must(err)
	req.Header.Set("Content-Type", "application/json")
	item := c.api.session.Paths.Value("/mbs-sessions/subscriptions").Post.Callbacks["statusNotification"].Value.Value("{$request.body#/notifUri}")
	request := c.judgeRequest(&routers.Route{Spec: c.api.session, PathItem: item, Method: http.MethodPost, Operation: item.Post}, req)
	transport := &http.Transport{Protocols: onlyHTTP2(), DialContext: dialer(c.Sim.Host(coreIP))}
	defer transport.CloseIdleConnections()
	resp, err := transport.RoundTrip(req)
	c.Must(err)
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	c.Must(err)
	c.judgeResponse(request, resp.StatusCode, resp.Header, answer)
	return resp.StatusCode
}

func (c *core) fail(operation string, f fault) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.faults[operation] = f
}

// history returns the operations since it was last asked.
func (c *core) history() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	done := strings.Join(c.done, ", ")
	c.done = nil
	return done
}

func (c *core) wantEmpty() {
	c.T.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.Want("sessions and TMGIs that are left", []int{len(c.sessions), len(c.tmgis)}, []int{0, 0})
}
