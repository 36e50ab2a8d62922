package interop_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// Addresses in a simulated system, with the last octet to be added.
const (
	inCore  = "203.0.113."
	outside = "198.51.100."
)

// peer is another vendor's client, or a core that speaks for one, on UDP.
type peer struct {
	habit
	s        *rig.System
	user     string
	identity string
	clientID string
	trusted  bool
	host     network.Network
	addr     netip.AddrPort     // in its Via and Contact
	out      network.PacketConn // what it sends from
	server   netip.AddrPort

	arrivals chan datagram
	unread   []*message
	seen     map[string]bool
	serial   int
}

type datagram struct {
	data []byte
	from netip.AddrPort
}

// newPeer returns a peer at an address, which is trusted if station says so.
func newPeer(s *rig.System, user, ip string) *peer {
	if s.Sim == nil {
		return newPeerOn(s, user, network.System{}, netip.MustParseAddr(ip))
	}
	return newPeerOn(s, user, s.Sim.Host(ip), netip.MustParseAddr(ip))
}

func newPeerOn(s *rig.System, user string, host network.Network, ip netip.Addr) *peer {
	p := &peer{
		s: s, user: user, identity: identityOf(s, user), host: host, server: sipAddress(s),
		clientID: fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%.6x", sha256.Sum256([]byte(user+ip.String()))),
		trusted:  slices.ContainsFunc(s.Config.SIP.Trusted, func(t string) bool { return netip.MustParsePrefix(t).Contains(ip) }),
		addr:     netip.AddrPortFrom(ip, 0), arrivals: make(chan datagram, 1024), seen: map[string]bool{},
	}
	p.out = p.listen(p.arrivals)
	p.addr = p.out.LocalAddr()
	return p
}

// listen opens a free port, and passes on what arrives there.
func (p *peer) listen(arrivals chan datagram) network.PacketConn {
	conn, err := p.host.ListenUDP(netip.AddrPortFrom(p.addr.Addr(), 0))
	p.s.Must(err)
	p.s.T.Cleanup(func() { conn.Close() })
	go func() {
		for buf := make([]byte, 64<<10); ; {
			n, from, err := conn.ReadFrom(buf)
			if err != nil {
				return
			}
			arrivals <- datagram{bytes.Clone(buf[:n]), from}
		}
	}()
	return conn
}

// next returns a datagram, and waits as long as the longest timer in these tests runs.
func next(s *rig.System, what string, arrivals chan datagram) datagram {
	s.T.Helper()
	patience := 10 * time.Second
	if s.Sim != nil {
		patience = 100 * time.Second
	}
	select {
	case d := <-arrivals:
		return d
	case <-time.After(patience):
		s.T.Fatalf("no %s has come", what)
		return datagram{}
	}
}

// await returns the first message that is wanted, leaving out retransmissions.
func (p *peer) await(what string, wanted func(*message) bool) *message {
	p.s.T.Helper()
	for {
		if i := slices.IndexFunc(p.unread, wanted); i >= 0 {
			m := p.unread[i]
			p.unread = slices.Delete(p.unread, i, i+1)
			return m
		}
		d := next(p.s, what+" for "+p.user, p.arrivals)
		m, err := parseMessage(d.data)
		if err != nil {
			p.s.T.Fatalf("%v in\n%s", err, d.data)
		}
		if m.from = d.from; !p.seen[string(d.data)] {
			p.seen[string(d.data)] = true
			p.unread = append(p.unread, m)
		}
	}
}

func (p *peer) receive(method string) *message {
	p.s.T.Helper()
	return p.await(method, func(m *message) bool { return m.is(method) })
}

func (p *peer) write(text string) {
	p.s.T.Helper()
	p.s.Must(p.out.WriteTo([]byte(text), p.server))
}

func (p *peer) respond(req *message, status string, lines ...string) {
	p.s.T.Helper()
	p.write(p.compose("SIP/2.0 "+status, append(req.echo(), lines...)...))
}

func (p *peer) contactURI() string { return "sip:ue@" + p.addr.String() }
func (p *peer) contact() string    { return "Contact: <" + p.contactURI() + ">" + featureTags }

func (p *peer) via() string {
	p.serial++
	return fmt.Sprintf("Via: SIP/2.0/UDP %v;branch=z9hG4bK%d;rport", p.addr, p.serial)
}

// exchange is a series of requests with one Call-ID.
type exchange struct {
	p                *peer
	uri              string
	from, to, callID string
	cseq             int
	method, via      string // of the latest request
}

func (p *peer) begin(uri, to string) *exchange {
	p.serial++
	return &exchange{
		p: p, uri: uri, from: fmt.Sprintf("<%s>;tag=%d", p.identity, p.serial), to: "<" + to + ">",
		callID: fmt.Sprintf("%d-%d@%s", p.serial, p.addr.Port(), p.user),
	}
}

func (x *exchange) text(method string, lines ...string) string {
	usual := []string{
		x.via, "Max-Forwards: 70", "From: " + x.from, "To: " + x.to, "Call-ID: " + x.callID, fmt.Sprintf("CSeq: %d %s", x.cseq, method),
	}
	if x.p.trusted {
		usual = append(usual, "P-Asserted-Identity: <"+x.p.identity+">")
	}
	return x.p.compose(method+" "+x.uri+" SIP/2.0", append(usual, lines...)...)
}

// prepare returns the text of the next request.
func (x *exchange) prepare(method string, lines ...string) string {
	x.cseq++
	x.method, x.via = method, x.p.via()
	return x.text(method, lines...)
}

func (x *exchange) send(method string, lines ...string) { x.p.write(x.prepare(method, lines...)) }

// open sends a request outside a dialog. Unless the peer is trusted, it must be
// challenged, and answers by the formula of RFC 7616 §3.4.1.
func (x *exchange) open(method string, lines ...string) *exchange {
	p := x.p
	p.s.T.Helper()
	if x.send(method, lines...); p.trusted {
		return x
	}
	challenge := x.want("401").get("WWW-Authenticate")
	hash := func(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) }
	name, nonce := digestName(p.identity), find(`nonce="(.*?)"`, challenge)
	proof := hash(hash(name+":"+rig.Domain+":"+rig.Password) + ":" + nonce + ":00000001:c:auth:" + hash(method+":"+x.uri))
	x.send(method, append(lines, fmt.Sprintf(`Authorization: Digest username=%q, realm=%q, nonce=%q, uri=%q, response=%q, `+
		`algorithm=SHA-256, qop=auth, nc=00000001, cnonce="c"`, name, rig.Domain, nonce, x.uri, proof))...)
	return x
}

// response returns the first one to the latest request with at least a status.
func (x *exchange) response(least int) *message {
	x.p.s.T.Helper()
	cseq := fmt.Sprint(x.cseq, " ", x.method)
	return x.p.await("answer to "+x.method, func(m *message) bool {
		return m.status() >= least && m.get("Call-ID") == x.callID && m.get("CSeq") == cseq
	})
}

// want checks the outcome of the latest request, and acknowledges that of an INVITE.
func (x *exchange) want(outcome string) *message {
	p := x.p
	p.s.T.Helper()
	resp := x.response(200)
	if resp.outcome() != outcome {
		p.s.T.Fatalf("%s from %s got %s %s, want %s", x.method, p.user, resp.start, resp.get("Warning"), outcome)
	}
	if resp.status() == 200 && (x.method == "INVITE" || x.method == "SUBSCRIBE") {
		x.uri, x.to, x.via = resp.contact(), resp.get("To"), p.via()
	}
	if x.method == "INVITE" {
		p.write(x.text("ACK", "To: "+resp.get("To")))
	}
	return resp
}

// register leaves service authorisation to lines.
func (p *peer) register(lines ...string) *exchange {
	p.s.T.Helper()
	return p.begin("sip:"+rig.Domain, p.identity).open("REGISTER", append([]string{p.contact(), "Expires: 3600"}, lines...)...)
}

// credentials is the mcptt-info part of a service authorisation.
func (p *peer) credentials() string {
	return info(stringParam("mcptt-access-token", token(p.s, p.user)), stringParam("mcptt-client-id", p.clientID))
}

// publishSettings follows TS 24.379 §7.2.1A.
func (p *peer) publishSettings(info string) *exchange {
	p.s.T.Helper()
	return p.begin(participating, p.identity).open("PUBLISH",
		"P-Preferred-Service: "+icsi, "Event: poc-settings", "Expires: 4294967295", info,
		part(typeSettings, declaration+`<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="`+p.clientID+`">`+
			`<am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>`))
}

// onAir registers, is authorised by PUBLISH (TS 24.379 §7.2.2), and affiliates.
func (p *peer) onAir(groups ...string) *peer {
	p.s.T.Helper()
	p.register().want("200")
	p.publishSettings(p.credentials()).want("200")
	if len(groups) == 0 {
		return p
	}
	status := ""
	for _, group := range groups {
		status += `<pres:affiliation group="` + rig.ID(group) + `"/>`
	}
	p.begin(participating, p.identity).open("PUBLISH", // §9.2.1.2
		"P-Preferred-Service: "+icsi, "Event: presence", "Expires: 4294967295", info(uriParam("mcptt-request-uri", rig.ID(p.user))),
		part(typePresence, declaration+`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:pres="urn:3gpp:ns:mcpttPresInfo:1.0" entity="`+
			rig.ID(p.user)+`"><tuple id="`+p.clientID+`"><status>`+status+`</status></tuple><pres:p-id>1</pres:p-id></presence>`)).want("200")
	p.s.Pass(time.Millisecond)
	return p
}
