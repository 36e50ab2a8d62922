package groups_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

const (
	corePrefix    = "203.0.113.0/24"
	participating = "sip:participating@" + rig.Domain
	acceptContact = `Accept-Contact: *;+g.3gpp.mcptt;require;explicit, ` +
		`*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`
	forever = "Expires: 4294967295"
)

var serverSIP = netip.MustParseAddrPort(rig.ServerIP + ":5060")

// peer is a user's client in hand-written SIP, at a trusted address.
type peer struct {
	*siptest.Peer
	w    *world
	name string
}

// stranger returns a peer that the server does not know yet.
func (w *world) stranger(user string) *peer {
	w.peers++
	host := w.Sim.Host(fmt.Sprint("203.0.113.", w.peers))
	return &peer{siptest.NewPeer(w.T, host, rig.ID(user), serverSIP, participating), w, user}
}

// peer returns one that is authorised and affiliated to groups. It has published
// no settings, so it cannot be invited to a prearranged call.
func (w *world) peer(user string, groups ...string) *peer {
	w.T.Helper()
	p := w.stranger(user)
	token, err := server.IssueToken(w.Context(), w.Config, user)
	w.Must(err)
	p.URI = "sip:" + rig.Domain
	p.ask("200", sip.REGISTER, p.info(`<mcptt-access-token type="Normal"><mcpttString>`+token+`</mcpttString></mcptt-access-token>`))
	p.URI = participating
	if len(groups) == 0 {
		return p
	}
	doc := `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="` + rig.ID(user) + `">` +
		`<tuple id="` + p.clientID() + `"><status>`
	for _, group := range groups {
		doc += `<m:affiliation group="` + rig.ID(group) + `"/>`
	}
	p.ask("200", sip.PUBLISH, "Event: presence", forever, p.info(about(user)), siptest.Part("application/pidf+xml", doc+"</status></tuple></presence>"))
	w.Pass(time.Second)
	return p
}

func (p *peer) clientID() string { return "urn:example:" + p.name }

// info returns an mcptt-info part with the given elements and the client ID.
func (p *peer) info(elements ...string) string {
	return siptest.Info(strings.Join(elements, "") + `<mcptt-client-id type="Normal"><mcpttString>` + p.clientID() + `</mcpttString></mcptt-client-id>`)
}

func about(name string) string {
	return `<mcptt-request-uri type="Normal"><mcpttURI>` + rig.ID(name) + `</mcpttURI></mcptt-request-uri>`
}

// indications turns "+emergency -alert" into its elements.
func indications(flags string) (elements string) {
	for flag := range strings.FieldsSeq(flags) {
		name := strings.Replace(flag[1:], "peril", "imminentperil", 1) + "-ind"
		elements += fmt.Sprintf(`<%s type="Normal"><mcpttBoolean>%t</mcpttBoolean></%[1]s>`, name, flag[0] == '+')
	}
	return elements
}

func (p *peer) offer(codec string) string {
	return siptest.Part("application/sdp", strings.NewReplacer("\n", "\r\n", "IP4", "IP4 "+p.Addr().Addr().String()).Replace(
		"v=0\no=- 1 1 IN IP4\ns=-\nc=IN IP4\nt=0 0\nm=audio 4000 RTP/AVP 111\ni=speech\na=rtpmap:111 "+codec+"\n"+
			"m=application 4002 udp MCPTT\na=fmtp:MCPTT mc_queueing;mc_priority=5\n"))
}

// call returns the lines of an INVITE to a group.
func (p *peer) call(kind, group, flags string, more ...string) []string {
	return append(more, p.offer("opus/48000/2"), p.info("<session-type>"+kind+"</session-type>", about(group), indications(flags)))
}

// ask sends a request, acknowledges the final response to an INVITE, and checks
// that response: its status, its warning codes and the indications in its body.
func (p *peer) ask(want, method string, lines ...string) *sip.Response {
	p.w.T.Helper()
	lines = append(slices.Clone(lines), p.Contact(), "P-Asserted-Identity: <"+rig.ID(p.name)+">")
	if !slices.ContainsFunc(lines, func(line string) bool { return strings.HasPrefix(line, "Accept-Contact") }) {
		lines = append(lines, acceptContact)
	}
	resp := p.final(method, lines...)
	if method == sip.INVITE {
		p.acknowledge(resp)
	}
	p.w.Want(p.name+"'s "+method, p.summary(resp), want)
	return resp
}

func (p *peer) final(method string, lines ...string) *sip.Response {
	p.w.T.Helper()
	p.Send(method, lines...)
	for {
		if resp := p.Response(); resp.Status >= 200 {
			return resp
		}
	}
}

func (p *peer) acknowledge(resp *sip.Response) {
	seq, _ := resp.CSeq()
	lines := append(siptest.Dialog(resp), fmt.Sprint("CSeq: ", seq, " ACK"))
	if !resp.OK() {
		lines = append(lines, "Via: "+resp.Header.Get("Via"))
	}
	p.Send(sip.ACK, lines...)
}

func (p *peer) summary(resp *sip.Response) string {
	got := []any{resp.Status}
	for _, value := range resp.Header.Values("Warning") {
		_, text, _ := strings.Cut(value, `"`)
		if code, _, _ := strings.Cut(text, " "); strings.Trim(code, "0123456789") == "" {
			got = append(got, code)
		}
	}
	if _, err := leg.ReadResponse(resp); err != nil {
		got = append(got, flags(new(leg.Explanation(err))))
	}
	return short(got...)
}

// at sends the requests of step to the session identity in a response.
func (p *peer) at(answer *sip.Response, step func()) {
	contact, _ := answer.Contact()
	p.URI = contact.URI.String()
	step()
	p.URI = participating
}

// within is ask in the dialog of an answer.
func (p *peer) within(answer *sip.Response, want, method string, lines ...string) {
	p.w.T.Helper()
	p.at(answer, func() { p.ask(want, method, append(siptest.Dialog(answer), lines...)...) })
}

// got checks the requests since the last look, as world.describe writes them.
func (p *peer) got(want ...string) {
	p.w.T.Helper()
	var got []string
	for _, req := range p.Requests() {
		if req.Method != sip.ACK {
			got = append(got, p.w.describe(req))
		}
	}
	p.w.Want(p.name+" got", strings.Join(got, "; "), strings.Join(want, "; "))
}
