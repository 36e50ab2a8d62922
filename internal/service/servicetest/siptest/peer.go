// Package siptest helps to test SIP servers and clients on a simulated network,
// inside a synctest bubble.
package siptest

import (
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

// Peer speaks SIP as text, so that it can send what no library would.
type Peer struct {
	// URI is the Request-URI of its requests.
	URI string
	// Status is its answer to every request, at first 200.
	Status atomic.Int32

	t         testing.TB
	conn      network.PacketConn
	server    netip.AddrPort
	identity  string
	cseq      int
	requests  chan *sip.Request
	responses chan *sip.Response
}

// NewPeer returns a peer with a public user identity, on port 5060 of a host.
func NewPeer(t testing.TB, host *simnet.Host, identity string, server netip.AddrPort, uri string) *Peer {
	t.Helper()
	conn, err := host.ListenUDP(netip.AddrPortFrom(host.Addr(), 5060))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	p := &Peer{
		URI: uri, t: t, conn: conn, server: server, identity: identity,
		requests: make(chan *sip.Request, 1024), responses: make(chan *sip.Response, 1024),
	}
	p.Status.Store(200)
	go p.listen()
	return p
}

func (p *Peer) listen() {
	buf := make([]byte, 64<<10)
	for {
		n, from, err := p.conn.ReadFrom(buf)
		if err != nil {
			return
		}
		req, resp, err := sip.Parse(buf[:n])
		switch {
		case err != nil:
			p.t.Errorf("received %q: %v", buf[:n], err)
		case resp != nil:
			p.responses <- resp
		default:
			answer := sip.NewResponse(int(p.Status.Load()))
			answer.Header.Copy(req.Header, "Via", "From", "To", "Call-ID", "CSeq")
			if p.conn.WriteTo(answer.Bytes(), from) == nil {
				p.requests <- req
			}
		}
	}
}

func receive[T any](p *Peer, c chan T) (v T) {
	p.t.Helper()
	select {
	case v = <-c:
	case <-time.After(time.Second):
		p.t.Fatal("nothing arrived")
	}
	return v
}

// Request returns the next request that the peer gets.
func (p *Peer) Request() *sip.Request {
	p.t.Helper()
	return receive(p, p.requests)
}

// Response returns the next response that the peer gets.
func (p *Peer) Response() *sip.Response {
	p.t.Helper()
	return receive(p, p.responses)
}

// Requests returns all that come before the system is idle, without letting time pass.
func (p *Peer) Requests() (all []*sip.Request) {
	synctest.Wait()
	for len(p.requests) > 0 {
		all = append(all, <-p.requests)
	}
	return all
}

// Addr returns the peer's own address.
func (p *Peer) Addr() netip.AddrPort { return p.conn.LocalAddr() }

// Contact returns a Contact line with that address.
func (p *Peer) Contact() string { return "Contact: <sip:ue@" + p.Addr().String() + ">" }

// Text returns a request. Each of lines is a header field, which replaces the
// usual one of its name, or a body part that starts with its Content-Type.
func (p *Peer) Text(method string, lines ...string) string {
	p.cseq++
	var header, parts []string
	for _, line := range lines {
		if strings.HasPrefix(line, "Content-Type:") {
			parts = append(parts, line)
		} else {
			header = append(header, line)
		}
	}
	for _, usual := range []string{
		fmt.Sprintf("Via: SIP/2.0/UDP %v;rport;branch=z9hG4bK%d", p.Addr(), p.cseq),
		"From: <" + p.identity + ">;tag=" + fmt.Sprint(p.cseq), "To: <" + p.identity + ">",
		"Call-ID: " + p.Addr().String(), fmt.Sprintf("CSeq: %d %s", p.cseq, method), "Max-Forwards: 70",
	} {
		if name, _, _ := strings.Cut(usual, " "); !strings.Contains("\n"+strings.Join(header, "\n"), "\n"+name) {
			header = append(header, usual)
		}
	}
	body := ""
	if len(parts) > 0 {
		boundary := fmt.Sprint("--b", p.cseq, "x")
		header = append(header, "Content-Type: multipart/mixed;boundary="+boundary[2:])
		body = boundary + "\r\n" + strings.Join(parts, "\r\n"+boundary+"\r\n") + "\r\n" + boundary + "--\r\n"
	}
	return fmt.Sprintf("%s %s SIP/2.0\r\n%s\r\nContent-Length: %d\r\n\r\n%s", method, p.URI, strings.Join(header, "\r\n"), len(body), body)
}

// Send sends the request that Text gives.
func (p *Peer) Send(method string, lines ...string) {
	p.t.Helper()
	if err := p.conn.WriteTo([]byte(p.Text(method, lines...)), p.server); err != nil {
		p.t.Fatal(err)
	}
}

// Do sends a request and checks the start of "STATUS WARNING-CODE" in its answer.
func (p *Peer) Do(want, method string, lines ...string) *sip.Response {
	p.t.Helper()
	p.Send(method, lines...)
	resp := p.Response()
	_, warning, _ := strings.Cut(resp.Header.Get("Warning"), `"`)
	if got := fmt.Sprint(resp.Status, " ", warning); !strings.HasPrefix(got, want) {
		p.t.Fatalf("%s got %s, want %s", method, got, want)
	}
	return resp
}

// Dialog returns the lines that put a request in the dialog of a response.
func Dialog(resp *sip.Response) []string {
	return []string{"From: " + resp.Header.Get("From"), "To: " + resp.Header.Get("To"), "Call-ID: " + resp.CallID()}
}

// Part returns a body part for Text.
func Part(mediaType, body string) string { return "Content-Type: " + mediaType + "\r\n\r\n" + body }

// Info returns an mcptt-info part with the given parameters.
func Info(params string) string {
	return Part("application/vnd.3gpp.mcptt-info+xml",
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>`+params+`</mcptt-Params></mcpttinfo>`)
}
