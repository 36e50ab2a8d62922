package registrar

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/role/access"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

const (
	alice      = "sip:alice@x.org"
	bob        = "sip:bob@x.org"
	carol      = "sip:carol@x.org"
	carolsIMPU = "sip:u1003@x.org"
	core       = "10.0.1.1" // trusted
	stranger   = "10.0.2.1"
)

var serverAddr = netip.MustParseAddrPort("10.0.0.1:5060")

// rig is a registrar on a simulated network. Its tokens are "token-of-NAME", its
// passwords "secret", and carol may have one client only.
type rig struct {
	*testing.T
	net      *simnet.Net
	dir      *directory.Directory
	gate     *access.Gate
	server   *sip.Endpoint
	counters tally.Set
	// authorised stands in for implicit affiliation.
	authorised func(*directory.Binding)
}

func run(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, net: simnet.New(1), authorised: func(*directory.Binding) {}}
		var err error
		r.dir, err = directory.Open(t.Context(), nil, "x.org", nil)
		r.must(err)
		defer r.dir.Close()
		limited := directory.NewUser(carol)
		limited.Identity, limited.MaxAuthorisations = carolsIMPU, 1
		r.must(r.dir.Apply(t.Context(), []directory.Account{
			{User: directory.NewUser(alice), Password: "secret"}, {User: directory.NewUser(bob)}, {User: limited, Password: "secret"},
		}, nil))
		r.gate = access.New(r.dir, []netip.Prefix{netip.MustParsePrefix("10.0.1.0/24")}, &r.counters)
		registrar := New(Config{
			Directory: r.dir, Gate: r.gate, CheckToken: checkToken,
			Authorised: func(_ context.Context, b *directory.Binding) { r.authorised(b) },
		})
		r.server, err = sip.Listen(t.Context(), sip.Config{
			Network: r.net.Host(serverAddr.Addr().String()), Listen: []string{"udp://" + serverAddr.String()},
			Supported: []string{OptionPath}, UDPOnly: true,
			Handler: func(in *sip.Incoming) {
				if !registrar.Handle(in) {
					in.Unhandled()
				}
			},
		})
		r.must(err)
		defer r.server.Close()
		defer registrar.Close()
		test(r)
	})
}

func checkToken(token string) (string, error) {
	if name, ok := strings.CutPrefix(token, "token-of-"); ok {
		return "sip:" + name + "@x.org", nil
	}
	return "", errors.New("bad token")
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) want(what string, got, want any) {
	r.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		r.Errorf("%s = %v, want %v", what, got, want)
	}
}

func (r *rig) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// clients returns the client IDs under which a user is bound.
func (r *rig) clients(user string) []string {
	var ids []string
	for _, b := range r.dir.Bindings(user) {
		ids = append(ids, b.ClientID)
	}
	return ids
}

// reach sends a request to a user's latest client, and returns it as p gets it.
func (r *rig) reach(user string, p *peer) *sip.Request {
	r.Helper()
	req, err := r.gate.NewRequest(sip.MESSAGE, sip.URI{User: "participating", Host: "x.org"}, r.dir.Bindings(user)[0])
	r.must(err)
	r.server.Send(req, nil)
	return p.request()
}

// peer speaks SIP as text, so that it can send what no library would.
type peer struct {
	*rig
	conn      network.PacketConn
	identity  string
	cseq      int
	requests  chan *sip.Request
	responses chan *sip.Response
}

func (r *rig) peer(host *simnet.Host, identity string) *peer {
	conn, err := host.ListenUDP(netip.AddrPortFrom(host.Addr(), 5060))
	r.must(err)
	r.Cleanup(func() { conn.Close() })
	p := &peer{rig: r, conn: conn, identity: identity, requests: make(chan *sip.Request, 64), responses: make(chan *sip.Response, 1024)}
	go p.listen()
	return p
}

func (r *rig) at(addr, identity string) *peer { return r.peer(r.net.Host(addr), identity) }

// listen answers every request with 200.
func (p *peer) listen() {
	for {
		buf := make([]byte, 8<<10)
		n, from, err := p.conn.ReadFrom(buf)
		if err != nil {
			return
		}
		req, resp, err := sip.Parse(buf[:n])
		switch {
		case err != nil:
			p.Errorf("received %q: %v", buf[:n], err)
		case resp != nil:
			p.responses <- resp
		default:
			ok := sip.NewResponse(200)
			ok.Header.Copy(req.Header, "Via", "From", "To", "Call-ID", "CSeq")
			if p.conn.WriteTo(ok.Bytes(), from) == nil {
				p.requests <- req
			}
		}
	}
}

func receive[T any](p *peer, c chan T) (v T) {
	p.Helper()
	select {
	case v = <-c:
	case <-time.After(time.Second):
		p.Fatal("nothing arrived")
	}
	return v
}

func (p *peer) request() *sip.Request {
	p.Helper()
	return receive(p, p.requests)
}

func (p *peer) contact() string { return "Contact: <sip:ue@" + p.conn.LocalAddr().String() + ">" }

// text returns a request. Each of lines is a header field, which replaces the
// usual one of its name, or a body part that starts with its Content-Type.
func (p *peer) text(method string, lines ...string) string {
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
		fmt.Sprintf("Via: SIP/2.0/UDP %v;rport;branch=z9hG4bK%d", p.conn.LocalAddr(), p.cseq),
		"From: <" + p.identity + ">;tag=" + fmt.Sprint(p.cseq), "To: <" + p.identity + ">",
		"Call-ID: " + p.conn.LocalAddr().String(), fmt.Sprintf("CSeq: %d %s", p.cseq, method), "Max-Forwards: 70",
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
	return fmt.Sprintf("%s sip:x.org SIP/2.0\r\n%s\r\nContent-Length: %d\r\n\r\n%s", method, strings.Join(header, "\r\n"), len(body), body)
}

func (p *peer) send(method string, lines ...string) {
	p.must(p.conn.WriteTo([]byte(p.text(method, lines...)), serverAddr))
}

// do sends a request and checks the start of "STATUS WARNING-CODE" in its answer.
func (p *peer) do(want, method string, lines ...string) *sip.Response {
	p.Helper()
	p.send(method, lines...)
	resp := receive(p, p.responses)
	_, warning, _ := strings.Cut(resp.Header.Get("Warning"), `"`)
	if got := fmt.Sprint(resp.Status, " ", warning); !strings.HasPrefix(got, want) {
		p.Fatalf("%s got %s, want %s", method, got, want)
	}
	return resp
}

const event = "Event: poc-settings"

func info(params string) string {
	return "Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" +
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`
}

func clientID(id string) string {
	return `<mcptt-client-id type="Normal"><mcpttString>` + id + `</mcpttString></mcptt-client-id>`
}

func token(name, client string) string {
	return info(`<mcptt-access-token type="Normal"><mcpttString>token-of-` + name + `</mcpttString></mcptt-access-token>` + clientID(client))
}

func about(user, client string) string {
	return info(`<mcptt-request-uri><mcpttURI>` + user + `</mcpttURI></mcptt-request-uri>` + clientID(client))
}

func settings(mode string) string {
	return "Content-Type: application/poc-settings+xml\r\n\r\n" + `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">` +
		`<entity id="e"><am-settings><answer-mode>` + mode + `</answer-mode></am-settings></entity></poc-settings>`
}
