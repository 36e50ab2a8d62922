package partners_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var unencrypted = client.Unencrypted()

const (
	eastDomain = "east.example.com"
	eastIP     = "203.0.113.7"
	eve        = "sip:eve@" + eastDomain
	features   = `Accept-Contact: *;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`
)

// other is a server that is written by hand.
type other struct {
	*siptest.Peer
	asserted string
}

func newOther(s *rig.System, ip, identity string) other {
	return other{siptest.NewPeer(s.T, s.Sim.Host(ip), identity, netip.MustParseAddrPort(rig.ServerIP+":5060"), ""), identity}
}

func (o other) ask(method, role string, lines ...string) *sip.Response {
	o.URI = rig.ID(role)
	o.Send(method, append(lines, "P-Asserted-Identity: <"+o.asserted+">", features, "Call-ID: "+sip.NewID())...)
	resp := o.Response()
	for resp.Status < 200 {
		resp = o.Response()
	}
	return resp
}

func uri(name, id string) string {
	return "<" + name + ` type="Normal"><mcpttURI>` + id + "</mcpttURI></" + name + ">"
}

func info(kind, target, user, group string, more ...string) string {
	params := uri("mcptt-request-uri", target) + uri("mcptt-calling-user-id", user)
	if kind != "" {
		params = "<session-type>" + kind + "</session-type>" + params
	}
	if group != "" {
		params += uri("mcptt-calling-group-id", group)
	}
	for _, element := range more {
		params += element
	}
	return siptest.Info(params)
}

var offer = siptest.Part("application/sdp", "v=0\r\no=- 1 1 IN IP4 "+eastIP+"\r\ns=-\r\nc=IN IP4 "+eastIP+"\r\nt=0 0\r\n"+
	"m=audio 4000 RTP/AVP 96\r\na=rtpmap:96 opus/48000/2\r\nm=application 4002 udp MCPTT\r\n")

func member(group, user string) string {
	return siptest.Part("application/pidf+xml", `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:p="urn:3gpp:ns:mcpttPresInfo:1.0" entity="`+group+
		`"><tuple id="`+user+`"><status><p:affiliation client="urn:uuid:1"/></status></tuple><p:p-id>first</p:p-id></presence>`)
}

func withEast() server.Config {
	return server.Config{
		Users:  rig.Users("alice", "bob"),
		Groups: []server.GroupConfig{{ID: "fire", Members: server.Members("alice", "bob", eve)}},
		Peers:  []server.PeerConfig{{Address: at(eastIP), Domain: eastDomain}, {Address: at(southIP), Domain: southDomain, SPK: spk}},
		SIP:    server.SIPConfig{Trusted: []string{"203.0.113.64/26"}},
	}
}

func TestWhatAPeerMayNotSay(t *testing.T) {
	t.Parallel()
	rig.Simulate(t, withEast(), func(s *rig.System) {
		alice, fire := s.Member("alice", "fire"), rig.ID("fire")
		east := newOther(s, eastIP, "sip:participating@"+eastDomain)
		stranger, core := newOther(s, "203.0.113.8", east.asserted), newOther(s, "203.0.113.65", east.asserted)
		disguised, unprotected := other{east.Peer, rig.ID("participating")}, newOther(s, southIP, "sip:participating@"+southDomain)
		const focus, guest, forever = "Contact: <sip:s1@" + eastIP + ">;isfocus", "Contact: <sip:p@" + eastIP + ">", "Expires: 4294967295"
		alert := `<alert-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></alert-ind>`
		theirs := "<associated-group-id>sip:all@" + eastDomain + "</associated-group-id>"
		toSam := siptest.Part("application/resource-lists+xml", `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="`+
			inSouth("sam")+`"/></list></resource-lists>`)
		dissolve := siptest.Part("application/vnd.3gpp.mcptt-regroup+xml", "<mcpttregroup><mcptt-regroup-uri>"+rig.ID("flood")+
			"</mcptt-regroup-uri><regroup-action>remove</regroup-action></mcpttregroup>")
		for name, c := range map[string]struct {
			from               other
			want, method, role string
			lines              []string
		}{
			"a stranger":                {stranger, "401", "INVITE", "controlling", []string{guest, offer, info("prearranged", fire, eve, "")}},
			"a core that is no peer":    {core, "403 100", "INVITE", "controlling", []string{guest, offer, info("prearranged", fire, eve, "")}},
			"as one of our functions":   {disguised, "401", "INVITE", "controlling", []string{guest, offer, info("prearranged", fire, rig.ID("bob"), "")}},
			"without its SPK":           {unprotected, "403 139", "MESSAGE", "controlling", []string{info("", fire, inSouth("sam"), "", alert)}},
			"a call as our user":        {east, "403 180", "INVITE", "controlling", []string{guest, offer, info("prearranged", fire, rig.ID("bob"), "")}},
			"an alert as our user":      {east, "403 180", "MESSAGE", "controlling", []string{info("", fire, rig.ID("bob"), "", alert)}},
			"a call from a third party": {east, "403 180", "INVITE", "participating", []string{focus, offer, info("private", alice.ID(), inSouth("sam"), eve)}},
			"as our group":              {east, "403 180", "INVITE", "participating", []string{focus, offer, info("prearranged", alice.ID(), eve, fire)}},
			"as our user, by its group": {east, "403 180", "INVITE", "participating", []string{focus, offer, info("", alice.ID(), rig.ID("bob"), "", theirs)}},
			"for our group, by its own": {east, "403 180", "MESSAGE", "participating", []string{info("", alice.ID(), eve, fire, alert, theirs)}},
			"to another, hosted here":   {east, "403 180", "INVITE", "controlling", []string{guest, offer, info("private", "", eve, ""), toSam}},
			"to listen in":              {east, "403 180", "INVITE", "participating", []string{focus, offer, info("ambient-listening", alice.ID(), eve, "")}},
			"through us to another":     {east, "403 180", "INVITE", "participating", []string{focus, offer, info("private", inSouth("sam"), eve, "")}},
			"without a focus":           {east, "403 104", "INVITE", "participating", []string{guest, offer, info("private", alice.ID(), eve, "")}},
			"to take a group over":      {east, "403 128", "INVITE", "controlling", []string{focus, offer, info("prearranged", fire, eve, "sip:all@"+eastDomain)}},
			"to remove our regroup":     {east, "403 180", "MESSAGE", "controlling", []string{info("", fire, eve, ""), dissolve}},
			"to affiliate our user":     {east, "403 180", "PUBLISH", "controlling", []string{"Event: presence", forever, info("", fire, rig.ID("bob"), ""), member(fire, rig.ID("bob"))}},
			"to affiliate a non-member": {east, "403 116", "PUBLISH", "controlling", []string{"Event: presence", forever, info("", fire, "sip:ed@"+eastDomain, ""), member(fire, eve)}},
			"to affiliate briefly":      {east, "423", "PUBLISH", "controlling", []string{"Event: presence", "Expires: 60", info("", fire, eve, ""), member(fire, eve)}},
			"to nobody":                 {east, "404", "MESSAGE", "nobody", []string{info("", fire, eve, "", alert)}},
		} {
			s.Want(name, outcome(c.from.ask(c.method, c.role, c.lines...)), c.want)
		}
		s.Want("alice's calls", len(alice.Calls()), 0)
		s.WantIdle()
	})
}

func outcome(resp *sip.Response) string {
	if code := warning.Parse(resp.Status, resp.Header.Values("Warning")...).Code; code != 0 {
		return fmt.Sprint(resp.Status, " ", code)
	}
	return fmt.Sprint(resp.Status)
}

// TS 24.379 §9.2.2.3.3 to §9.2.2.3.5, as another vendor's server would use them.
func TestOwnerOfAGroupServesAPeer(t *testing.T) {
	t.Parallel()
	var bodies [][]byte
	rig.Simulate(t, withEast(), func(s *rig.System) {
		east, fire := newOther(s, eastIP, "sip:participating@"+eastDomain), rig.ID("fire")
		about := []string{"Event: presence", "Expires: 4294967295", east.Contact(), info("", fire, eve, "")}
		filter := siptest.Part("application/simple-filter+xml", `<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><filter id="1"><what>`+
			`<include>//pidf:presence/pidf:tuple[@id="`+eve+`"]</include></what></filter></filter-set>`)
		notified := func() string {
			s.Pass(time.Second)
			all := east.Requests()
			body := all[len(all)-1].Body
			bodies = append(bodies, body)
			doc, err := xmldoc.ParsePresence(body)
			s.Must(err)
			text := fmt.Sprint(doc.Entity, " ", doc.Tuples[0].ID, " ", doc.PID)
			for _, a := range doc.Tuples[0].Affiliations {
				text += fmt.Sprint(" ", a.Client, " ", a.Expires.After(time.Now()))
			}
			return text
		}
		s.Want("SUBSCRIBE", outcome(east.ask("SUBSCRIBE", "controlling", append(about, filter)...)), "200")
		s.Want("at first", notified(), fire+" "+eve+" ")
		s.Want("PUBLISH", outcome(east.ask("PUBLISH", "controlling", append(about, member(fire, eve))...)), "200")
		s.Want("affiliated", notified(), fire+" "+eve+" first urn:uuid:1 true")
		about[1] = "Expires: 0"
		s.Want("PUBLISH", outcome(east.ask("PUBLISH", "controlling", append(about, member(fire, eve))...)), "200")
		s.Want("gone", notified(), fire+" "+eve+" first")
	})
	for _, body := range bodies {
		testkit.ValidXML(t, body)
	}
}

func TestSilentPartner(t *testing.T) {
	p := newPair()
	p.south.Users[1].Deny = []string{"emergency-group-call", "activate-emergency-alert"}
	p.run(t, func(w *world) {
		mutual := rig.ID("mutual")
		alice, sam, sue := w.Member("alice", mutual), w.south.Radio("sam"), w.south.Member("sue", mutual)
		// The north has no profile of sue, so the south has to hold her to it.
		_, err := sue.Call(w.Context(), mutual, client.AtLevel(client.Emergency))
		w.WantRefusal(err, 403, 0)

		call := alice.MustCall(mutual)
		w.WantRefusal(sue.MustAccept().Upgrade(w.Context(), client.Emergency), 403, 0)
		call.Hangup()
		w.Pass(time.Second)

		w.sever(true)
		began := time.Now()
		_, err = alice.Call(w.Context(), sam.ID())
		w.WantRefusal(err, 408, 0)
		w.Want("the wait", time.Since(began), sip.Timeout)
		if err := sam.Affiliate(w.Context(), mutual); err == nil {
			t.Error("sam is affiliated without the owner's word")
		}
		w.wantIdle()
		w.sever(false)
		w.Must(sam.Affiliate(w.Context(), mutual))
	})
}
