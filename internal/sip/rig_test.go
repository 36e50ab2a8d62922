package sip

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

// patience is how long a test waits in virtual time; it outlasts every timer.
const patience = 5 * time.Hour

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func uri(s string) URI { return must(ParseURI(s)) }

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
}

// next returns what comes next on c, in virtual or in real time.
func next[T any](t testing.TB, c <-chan T) (v T) {
	t.Helper()
	wait := 10 * time.Second
	if time.Now().Year() < 2002 { // a bubble's clock starts in 2000
		wait = patience
	}
	select {
	case v = <-c:
	case <-time.After(wait):
		t.Fatalf("no %T came", v)
	}
	return v
}

// node is an endpoint whose callbacks go to channels.
type node struct {
	*Endpoint
	t        testing.TB
	tally    tally.Set
	requests chan *Incoming
	events   chan Event
	answers  chan *Response
}

func newNode(t testing.TB, cfg Config) *node {
	t.Helper()
	n := &node{t: t, requests: make(chan *Incoming, 999), events: make(chan Event, 999), answers: make(chan *Response, 999)}
	if cfg.Tally = &n.tally; cfg.Handler == nil {
		cfg.Handler = func(in *Incoming) { n.requests <- in }
	}
	var err error
	if n.Endpoint, err = Listen(t.Context(), cfg); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = n.Close()
		equal(t, "panics", n.tally.Dropped("sip", "callback_panic").Load(), 0)
	})
	return n
}

func (n *node) onEvent(ev Event)        { n.events <- ev }
func (n *node) onAnswer(resp *Response) { n.answers <- resp }
func (n *node) options() SessionOptions { return SessionOptions{Events: n.onEvent} }

func (n *node) event(kind EventKind) Event {
	n.t.Helper()
	ev := next(n.t, n.events)
	if ev.Kind != kind {
		n.t.Fatalf("event %+v, want kind %d", ev, kind)
	}
	return ev
}

func (n *node) ended(cause Cause) Event {
	n.t.Helper()
	ev := n.event(Ended)
	equal(n.t, "cause", ev.Cause, cause)
	return ev
}

func (n *node) held() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return len(n.clients) + len(n.servers) + len(n.origins) + len(n.usages)
}

func request(method, to string) *Request {
	return NewRequest(method, uri(to), uri("sip:alice@example.org"), uri("sip:bob@example.org"))
}

func withBody(text string) (m Message) {
	m.SetBody("text/plain", []byte(text))
	return m
}

func ok(body string) *Response { return &Response{Status: 200, Message: withBody(body)} }

// script is a peer that sends just the text that a test gives it.
type script struct {
	t      *testing.T
	socket network.PacketConn
	inbox  chan parsed
	sent   int
	seq    int
	// The dialog, as the script's requests have it.
	from, to, callID string
}

const (
	ownAddr    = "192.0.2.1:5060"
	scriptAddr = "192.0.2.2:5060"
	scriptURI  = "sip:bob@" + scriptAddr
	hasContact = "Contact: <" + scriptURI + ">"
)

func newScript(t *testing.T, host network.Network, addr string) *script {
	p := &script{
		t: t, socket: must(host.ListenUDP(netip.MustParseAddrPort(addr))), inbox: make(chan parsed, 999),
		from: "<sip:bob@example.org>;tag=b", to: "<sip:alice@example.org>", callID: "call",
	}
	t.Cleanup(func() { _ = p.socket.Close() })
	go func() {
		buf := make([]byte, 1<<16)
		for {
			n, _, err := p.socket.ReadFrom(buf)
			if err != nil {
				return
			}
			p.inbox <- parseDatagram(buf[:n])
		}
	}()
	return p
}

// scripted runs a test of one endpoint against a script, in virtual time.
func scripted(t *testing.T, test func(t *testing.T, n *node, p *script, sim *simnet.Net)) {
	synctest.Test(t, func(t *testing.T) {
		sim := simnet.New(1)
		n := newNode(t, Config{Network: sim.Host("192.0.2.1"), Listen: []string{"udp://" + ownAddr, "tcp://" + ownAddr}})
		test(t, n, newScript(t, sim.Host("192.0.2.2", "peer.example.org"), scriptAddr), sim)
	})
}

func (p *script) raw(text string) {
	if err := p.socket.WriteTo([]byte(text), netip.MustParseAddrPort(ownAddr)); err != nil {
		p.t.Fatal(err)
	}
}

// compose joins header lines; a last line that starts with "=" is the body.
func compose(lines ...string) string {
	var body string
	if last := lines[len(lines)-1]; last[0] == '=' {
		body, lines[len(lines)-1] = last[1:], "Content-Type: text/plain"
	}
	return strings.Join(lines, "\r\n") + "\r\nContent-Length: " + strconv.Itoa(len(body)) + "\r\n\r\n" + body
}

func (p *script) text(method string, branch, seq int, lines ...string) string {
	return compose(append([]string{
		method + " sip:alice@" + ownAddr + " SIP/2.0",
		fmt.Sprintf("Via: SIP/2.0/UDP %s;branch=z9hG4bK%d", p.socket.LocalAddr(), branch),
		"From: " + p.from, "To: " + p.to, "Call-ID: " + p.callID, fmt.Sprintf("CSeq: %d %s", seq, method),
	}, lines...)...)
}

// send starts a transaction, and returns its text.
func (p *script) send(method string, lines ...string) string {
	p.sent++
	if method != ACK {
		p.seq++
	}
	text := p.text(method, p.sent, p.seq, lines...)
	p.raw(text)
	return text
}

// sibling sends a CANCEL or an ACK in the latest transaction.
func (p *script) sibling(method string) { p.raw(p.text(method, p.sent, p.seq)) }

func (p *script) answer(req *Request, status int, lines ...string) {
	to := req.Header.Get("To")
	if req.tag("To") == "" {
		_, params := SplitParams(p.from)
		to += string(params)
	}
	p.raw(compose(append([]string{
		fmt.Sprintf("SIP/2.0 %d ", status), "v: " + req.Header.Get("Via"), "f: " + req.Header.Get("From"), "t: " + to,
		"i: " + req.CallID(), "cseq: " + req.Header.Get("CSeq"),
	}, lines...)...))
}

func (p *script) expect(method string) *Request {
	p.t.Helper()
	m := next(p.t, p.inbox)
	if m.err != nil || m.req == nil || m.req.Method != method {
		p.t.Fatalf("got %+v %+v (%v), want %s", m.req, m.resp, m.err, method)
	}
	p.to, p.callID = m.req.Header.Get("From"), m.req.CallID()
	return m.req
}

// status returns the next response, skipping 100 unless that is wanted.
func (p *script) status(want int) *Response {
	p.t.Helper()
	m := next(p.t, p.inbox)
	if m.resp != nil && m.resp.Status == 100 && want != 100 {
		m = next(p.t, p.inbox)
	}
	if m.resp == nil || m.resp.Status != want {
		p.t.Fatalf("got %+v %+v, want %d", m.req, m.resp, want)
	}
	return m.resp
}

func (p *script) silence(d time.Duration) {
	p.t.Helper()
	select {
	case m := <-p.inbox:
		p.t.Fatalf("got %+v %+v, want nothing", m.req, m.resp)
	case <-time.After(d):
	}
}

// skip discards what comes within d, and returns how much that was.
func (p *script) skip(d time.Duration) (count int) {
	for end := time.After(d); ; count++ {
		select {
		case <-p.inbox:
		case <-end:
			return count
		}
	}
}

// calls has the script call n, and returns the session and its unacknowledged 200.
func (p *script) calls(n *node, opts SessionOptions, lines ...string) (*Session, *Response) {
	p.t.Helper()
	p.send(INVITE, append(lines, hasContact, "=offer")...)
	s := next(p.t, n.requests).Session(opts)
	s.Respond(ok("answer"))
	resp := p.status(200)
	p.to = resp.Header.Get("To")
	return s, resp
}

func (p *script) confirms(n *node) {
	p.t.Helper()
	p.send(ACK)
	n.event(Confirmed)
}

// called has n call the script, which answers with the given lines.
func (p *script) called(n *node, lines ...string) *Session {
	p.t.Helper()
	req := request(INVITE, scriptURI)
	req.SetBody("text/plain", []byte("offer"))
	s := n.Invite(req, n.options())
	p.answer(p.expect(INVITE), 200, append(lines, hasContact)...)
	p.expect(ACK)
	n.event(Answered)
	return s
}
