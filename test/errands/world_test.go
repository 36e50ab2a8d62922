// Package errands_test tries functional aliases, location, call-backs, remote calls,
// transfers and forwarding through the SDK, in virtual time. Steps are numbered as in
// the change request 003_3637c58c5ed996e9.txt where a test says "003", and else as in
// TS 24.379.
package errands_test

import (
	"bytes"
	"fmt"
	"html"
	"net/netip"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var (
	word      = voice.Low.Say(voice.RadioCheck)[:20*320]
	serverSIP = netip.MustParseAddrPort(rig.ServerIP + ":5060")
)

// station is a configuration that a test adjusts. Its SIP is all UDP, which the
// simulated network can show.
type station struct{ server.Config }

func newStation() *station {
	return &station{server.Config{
		SIP:     server.SIPConfig{Listen: []string{"udp://" + serverSIP.String()}, Trusted: []string{"203.0.113.0/24"}},
		Users:   rig.Users("alice", "bob", "carol", "dave"),
		Groups:  []server.GroupConfig{{ID: "fire", Members: server.Members("alice", "bob", "carol")}},
		Aliases: []server.AliasConfig{{ID: "chief", Users: []string{"alice"}}, {ID: "duty", Users: []string{"bob", "carol", "dave"}}},
	}}
}

func (s *station) user(id string) *server.UserConfig {
	return &s.Users[slices.IndexFunc(s.Users, func(u server.UserConfig) bool { return u.ID == id })]
}

func (s *station) allow(id string, rights ...string) *station {
	s.user(id).Allow = append(s.user(id).Allow, rights...)
	return s
}

// run plays a scenario, and then has xmllint judge every body that was sent.
func (s *station) run(t *testing.T, scenario func(*world)) {
	t.Parallel()
	w := new(world)
	rig.Simulate(t, s.Config, func(system *rig.System) {
		w.System, w.tap = system, system.Wiretap()
		w.Sim.SetFilter(w.keep)
		scenario(w)
	})
	validate(t, w.documents())
}

// eitherWay runs a test on demand and on pre-established sessions. placing is the
// method by which a call is then placed.
func eitherWay(t *testing.T, test func(t *testing.T, way client.Option, placing string)) {
	t.Parallel()
	t.Run("on demand", func(t *testing.T) { test(t, client.PreEstablished(0), sip.INVITE) })
	t.Run("pre-established", func(t *testing.T) { test(t, client.PreEstablished(2), sip.REFER) })
}

// world is a system whose SIP is watched.
type world struct {
	*rig.System
	tap *rig.Wiretap

	mu   sync.Mutex
	wire []simnet.Packet
	lose func(simnet.Packet) bool
}

func (w *world) keep(p simnet.Packet) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if p.From == serverSIP || p.To == serverSIP {
		p.Data = w.tap.Clear(p.Data)
	}
	if w.lose != nil && w.lose(p) {
		return false
	}
	if p.From == serverSIP || p.To == serverSIP {
		w.wire = append(w.wire, p)
	}
	return true
}

func (w *world) drop(lose func(simnet.Packet) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lose = lose
}

// documents returns the distinct XML bodies that the server and the SDK have sent, also
// those within the list of a REFER.
func (w *world) documents() (docs []string) {
	var collect func(contentType string, body []byte)
	collect = func(contentType string, body []byte) {
		parts, _ := multipart.Parse(contentType, body)
		for _, part := range parts {
			if strings.HasSuffix(part.Type, "+xml") && part.Type != "application/xcap-diff+xml" {
				docs = append(docs, string(part.Body))
			}
			for _, entry := range entryHeaders.FindAllSubmatch(part.Body, -1) {
				header := sip.URI{Headers: html.UnescapeString(string(entry[1]))}.Header()
				collect(header.Get("Content-Type"), []byte(header.Get("body")))
			}
		}
	}
	for _, p := range w.wire {
		switch req, resp, _ := sip.Parse(p.Data); {
		case p.From.Addr().As4()[0] == 203: // written by the test
		case req != nil:
			collect(req.ContentType(), req.Body)
		case resp != nil:
			collect(resp.ContentType(), resp.Body)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(docs)))
}

var entryHeaders = regexp.MustCompile(`<entry uri="[^"?]*\?([^"]*)"`)

func validate(t *testing.T, docs []string) {
	dir, args := t.TempDir(), []string{"--noout", "--nonet", "--quiet", "--schema", testkit.Reference(t, "schemas/all.xsd")}
	for i, doc := range docs {
		args = append(args, filepath.Join(dir, fmt.Sprint(i, ".xml")))
		if err := os.WriteFile(args[len(args)-1], []byte(doc), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if out, err := exec.CommandContext(t.Context(), testkit.Judge(t, "xmllint"), args...).CombinedOutput(); err != nil {
		t.Errorf("xmllint: %v\n%s", err, out)
	}
}

// radio is an SDK radio at a known address.
type radio struct {
	*rig.Radio
	w    *world
	name string
	addr netip.Addr
}

func (w *world) radio(user string, options ...client.Option) *radio {
	w.T.Helper()
	host := w.NewHost()
	return &radio{w.RadioOn(host, user, options...), w, user, host.(*simnet.Host).Addr()}
}

func (r *radio) holding(alias string) *radio {
	r.w.T.Helper()
	r.w.Must(r.ActivateAlias(r.w.Context(), alias))
	return r
}

func (r *radio) in(group string) *radio {
	r.w.T.Helper()
	r.w.Must(r.Affiliate(r.w.Context(), group))
	return r
}

// dial places a call that will ring, and returns what waits for its outcome.
func (r *radio) dial(target string, options ...client.CallOption) func() (*client.Call, error) {
	var call *client.Call
	ctx := r.w.Context()
	done := begin(func() (err error) {
		call, err = r.Call(ctx, target, options...)
		return err
	})
	return func() (*client.Call, error) {
		err := <-done
		return call, err
	}
}

func begin(work func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	return done
}

// answered takes the next call, and answers it if it rings.
func (r *radio) answered() *client.Call {
	r.w.T.Helper()
	call := r.MustAccept()
	r.w.Must(call.Answer(r.w.Context()))
	return call
}

// speak fails the test unless what a user says in one call is heard in another.
func (w *world) speak(user string, from, to *client.Call) {
	w.T.Helper()
	w.Say(from, word)
	w.Hear(to, user, word)
}

// is is Want with bare names for the URIs of the domain.
func (w *world) is(what string, got any, want string) {
	w.T.Helper()
	w.Want(what, short(fmt.Sprint(got)), want)
}

func short(text string) string {
	return strings.NewReplacer("sip:", "", "@"+rig.Domain, "").Replace(text)
}

var (
	wrappers = regexp.MustCompile(` type="Normal"|</?mcptt(URI|String|Boolean)>`)
	endTags  = regexp.MustCompile(`</[^>]*>\s*`)
	escapes  = regexp.MustCompile(`%[0-9A-F]{2}`)
)

// plain returns a SIP message unescaped and without wrappers or end tags, so that an
// element reads <name>value and the next begins at once.
func plain(data []byte) string {
	text := escapes.ReplaceAllStringFunc(html.UnescapeString(string(data)), func(escape string) string {
		char, _ := url.PathUnescape(escape)
		return char
	})
	return short(endTags.ReplaceAllString(wrappers.ReplaceAllString(text, ""), ""))
}

// bytesOf is a message that was on the wire.
type bytesOf struct {
	w    *world
	text string
}

// sent and got return the radio's latest message that starts with a method or a status
// and holds mark.
func (r *radio) sent(start, mark string) bytesOf {
	r.w.T.Helper()
	return r.w.latest(r.name+" has sent", start, mark, func(p simnet.Packet) bool { return p.From.Addr() == r.addr })
}

func (r *radio) got(start, mark string) bytesOf {
	r.w.T.Helper()
	return r.w.latest(r.name+" has got", start, mark, func(p simnet.Packet) bool { return p.To.Addr() == r.addr })
}

func (w *world) latest(who, start, mark string, match func(simnet.Packet) bool) bytesOf {
	w.T.Helper()
	found := w.find(start, mark, match)
	if len(found) == 0 {
		w.T.Fatalf("%s no %s with %q", who, start, mark)
	}
	return bytesOf{w, found[len(found)-1]}
}

func (w *world) find(start, mark string, match func(simnet.Packet) bool) (found []string) {
	w.Pass(200 * time.Millisecond)
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, p := range w.wire {
		if match(p) && bytes.HasPrefix(bytes.TrimPrefix(p.Data, []byte("SIP/2.0 ")), []byte(start)) {
			if text := plain(p.Data); strings.Contains(text, mark) {
				found = append(found, text)
			}
		}
	}
	return found
}

// count returns how many such messages the radio has sent.
func (r *radio) count(start, mark string) int {
	return len(r.w.find(start, mark, func(p simnet.Packet) bool { return p.From.Addr() == r.addr }))
}

// has fails the test unless the message matches each pattern. step names what asks for it.
func (b bytesOf) has(step string, patterns ...string) bytesOf {
	b.w.T.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(b.text) {
			b.w.T.Errorf("%s: no %q in\n%s", step, pattern, b.text)
		}
	}
	return b
}

func (b bytesOf) lacks(step, pattern string) bytesOf {
	b.w.T.Helper()
	if regexp.MustCompile(pattern).MatchString(b.text) {
		b.w.T.Errorf("%s: %q in\n%s", step, pattern, b.text)
	}
	return b
}

// isErrandFor checks what every errand and report of a radio's has.
func (b bytesOf) isErrandFor(user string) bytesOf {
	b.w.T.Helper()
	return b.
		has("003 §11.1.7.2.1 step 2a", `P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt\r`).
		has("003 §11.1.7.2.1 step 2b", `Accept-Contact: \*;\+g.3gpp.icsi-ref="urn:urn-7:3gpp-service.ims.icsi.mcptt";require;explicit`).
		has("003 §11.1.7.2.1 step 2e", `application/resource-lists\+xml`, `<entry uri="`+user+`"`).
		has("003 §11.1.7.2.1 steps 2f and 3", `^MESSAGE participating SIP`)
}

// kinds returns the kinds of the events that a radio has not looked at.
func (r *radio) kinds() (kinds []client.EventKind) {
	r.w.Pass(200 * time.Millisecond)
	for _, e := range r.Drain() {
		kinds = append(kinds, e.Kind)
	}
	return kinds
}
