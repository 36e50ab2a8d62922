package errands_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// peer is a user's client in SIP that is written out here, and so checks no right itself.
type peer struct {
	*siptest.Peer
	w    *world
	name string
}

func (w *world) peer(user string) *peer {
	w.T.Helper()
	host := w.Sim.Host(fmt.Sprint("203.0.113.", user[0]))
	p := &peer{siptest.NewPeer(w.T, host, rig.ID(user), serverSIP, "sip:"+rig.Domain), w, user}
	token, err := server.IssueToken(w.Context(), w.Config, user)
	w.Must(err)
	p.ask("200", sip.REGISTER, p.info(`<mcptt-access-token type="Normal"><mcpttString>`+token+`</mcpttString></mcptt-access-token>`, ""))
	p.URI = "sip:participating@" + rig.Domain
	return p
}

func (p *peer) info(params, ext string) string {
	return siptest.Info(params + `<mcptt-client-id type="Normal"><mcpttString>urn:example:` + p.name + `</mcpttString></mcptt-client-id><anyExt>` + ext + `</anyExt>`)
}

func naming(element, name string) string {
	return fmt.Sprintf(`<%s type="Normal"><mcpttURI>%s</mcpttURI></%[1]s>`, element, rig.ID(name))
}

func listing(users ...string) string {
	var entries string
	for _, user := range users {
		entries += `<entry uri="` + rig.ID(user) + `"/>`
	}
	return siptest.Part("application/resource-lists+xml", `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>`+entries+`</list></resource-lists>`)
}

// ask checks the status and the warning of a request's final response.
func (p *peer) ask(want, method string, lines ...string) {
	p.w.T.Helper()
	p.Send(method, append(lines, p.Contact(), "P-Asserted-Identity: <"+rig.ID(p.name)+">",
		`Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`)...)
	resp := p.Response()
	for resp.Status < 200 {
		resp = p.Response()
	}
	if seq, _ := resp.CSeq(); method == sip.INVITE {
		p.Send(sip.ACK, append(siptest.Dialog(resp), fmt.Sprint("CSeq: ", seq, " ACK"), "Via: "+resp.Header.Get("Via"))...)
	}
	got := fmt.Sprint(resp.Status, warning.Parse(resp.Status, resp.Header.Values("Warning")...).Code)
	p.w.Want(method+" "+strings.Join(lines, " "), strings.TrimSuffix(got, " 0"), want)
}

func (p *peer) errand(want, requestType, params, ext string, to ...string) {
	p.w.T.Helper()
	p.ask(want, sip.MESSAGE, p.info(params, "<request-type>"+requestType+"-request</request-type>"+ext), listing(to...))
}

func (p *peer) call(want, callee, ext string) {
	p.w.T.Helper()
	offer := strings.NewReplacer("\n", "\r\n", "IP4", "IP4 "+p.Addr().Addr().String()).Replace(
		"v=0\no=- 1 1 IN IP4\ns=-\nc=IN IP4\nt=0 0\nm=audio 4000 RTP/AVP 111\na=rtpmap:111 opus/48000/2\n")
	p.ask(want, sip.INVITE, siptest.Part("application/sdp", offer), p.info("<session-type>private</session-type>", ext), listing(callee))
}

var (
	inFire  = naming("mcptt-request-uri", "fire")
	toCarol = naming("mcptt-called-party-id", "carol")
)

func TestTheServerEnforcesEachRight(t *testing.T) {
	newStation().run(t, func(w *world) {
		dave, bob := w.peer("dave"), w.radio("bob", saysWord).in("fire")
		bob.kinds()
		dave.errand("403 151", "private-call-call-back", "", "", "bob")
		dave.errand("403 152", "private-call-call-back-cancel", "", "", "bob")
		dave.errand("403 155", "group-selection-change", inFire, "", "bob")
		dave.errand("403 157", "remotely-initiated-group-call", inFire, "", "bob")
		dave.errand("403 158", "remotely-initiated-private-call", toCarol, "", "bob")
		dave.errand("403 170", "transfer-private-call", toCarol, "", "bob")
		dave.errand("403 173", "forward-private-call", toCarol, "", "bob")
		dave.call("403 170", "bob", "<call-transfer-ind>true</call-transfer-ind>")
		dave.call("403 170", "bob", "<transfer-announced-ind>true</transfer-announced-ind>")
		dave.call("403 173", "bob", "<call-forwarding-ind>true</call-forwarding-ind>")

		// A response takes no right, so nothing else may travel in one.
		dave.ask("200", sip.MESSAGE, listing("bob"), dave.info(
			naming("mcptt-calling-user-id", "alice")+`<alert-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></alert-ind>`,
			"<response-type>private-call-call-back-response</response-type><emergency-alert-area-ind>true</emergency-alert-area-ind>"))
		bob.got(sip.MESSAGE, "").has("§11.1.5.3.1 step 9", "<mcptt-calling-user-id>dave<").lacks("only the errand", "alert")
		w.Want("bob's events", bob.kinds(), "[]")
	})
}

func TestErrandsThatMakeNoSense(t *testing.T) {
	s := newStation().allow("dave", "request-private-call-call-back", "request-remote-init-private-call", "request-remote-init-group-call",
		"call-transfer", "call-transfer-to-any-user", "call-forward-manual-input")
	s.run(t, func(w *world) {
		dave, bob := w.peer("dave"), w.radio("bob", saysWord)
		w.radio("carol")
		dave.errand("403 145", "private-call-call-back", "", "", "bob", "carol")
		dave.errand("403 145", "private-call-call-back", "", "")
		dave.errand("403 145", "remotely-initiated-private-call", "", "", "bob")
		dave.errand("404 113", "remotely-initiated-group-call", naming("mcptt-request-uri", "nowhere"), "", "bob")
		dave.errand("403 145", "transfer-private-call", toCarol, "", "dave")
		// Bob's radio has no call with dave, so it calls nobody.
		dave.errand("481", "transfer-private-call", toCarol, "", "bob")
		dave.errand("481", "forward-private-call", toCarol, "", "bob")
		w.Want("bob's calls", bob.count(sip.INVITE, ""), 0)

		// What the schema would not take is not passed on.
		dave.errand("200", "private-call-call-back", "", "<urgency-ind>at once</urgency-ind>", "bob")
		w.Want("an unknown urgency", bob.Expect(client.CallBackRequested).Urgency, client.NormalUrgency)
		dave.errand("200", "remotely-initiated-private-call", toCarol, "<ric-app-level-priority>mcpttp.4&#13;&#10;Subject: x</ric-app-level-priority>", "bob")
		bob.sent(sip.INVITE, "").has("a priority that is none", "Resource-Priority: mcpttp.0\r").lacks("the same", "Subject")
		w.Want("without <notify-remote-user>, the user is told", bob.Expect(client.RemoteCallRequested).Err, nil)
	})
}

// §11.1.1.3.1.1 step 11d: a forwarding allows one call, to one user, for a while.
func TestAForwardingIsNoGeneralLeave(t *testing.T) {
	s := newStation()
	s.user("dave").MayCall, s.user("bob").Forward.To = []string{"bob"}, "carol"
	s.run(t, func(w *world) {
		const forwarded = "<call-forwarding-ind>true</call-forwarding-ind>"
		dave := w.peer("dave")
		dave.call("480 175", "bob", "")
		dave.call("403 173", "alice", forwarded)
		dave.call("404", "carol", forwarded)
		dave.call("403 173", "carol", forwarded)
		dave.call("480 175", "bob", "")
		w.Pass(61 * time.Second)
		dave.call("403 173", "carol", forwarded)
	})
}
