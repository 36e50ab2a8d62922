package groups_test

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// adhocStation lets everyone but dave take part, and alice call and manage.
func adhocStation() *station {
	s := newStation()
	for _, name := range []string{"bob", "carol", "erin"} {
		s.user(name).Allow = []string{"adhoc-group-call-participation"}
	}
	s.user("alice").Allow = []string{
		"adhoc-group-call", "to-modify-adhoc-group-call-participants-info", "to-recv-adhoc-group-call-participants-info",
	}
	return s
}

func (r *radio) gather(users []string, options ...client.CallOption) seat {
	r.w.T.Helper()
	call, err := r.CallAdHoc(r.w.Context(), users, options...)
	r.w.Must(err)
	return seat{call, r}
}

func (r *radio) cannotGather(status, warning int, users []string, options ...client.CallOption) {
	r.w.T.Helper()
	_, err := r.CallAdHoc(r.w.Context(), users, options...)
	r.w.WantRefusal(err, status, warning)
}

func (r *radio) cannotRejoin(status, warning int, call seat) {
	r.w.T.Helper()
	_, err := r.Rejoin(r.w.Context(), call.Info())
	r.w.WantRefusal(err, status, warning)
}

func TestAdHocByList(t *testing.T) {
	adhocStation().run(t, func(w *world) {
		alice, bob, carol := w.trio("")
		a, b := alice.gather([]string{"bob"}), bob.accept()
		w.Want("the call", short(b.Info().Kind, b.Info().Caller, a.Info().Encrypted, b.Info().Encrypted), "adhoc alice true true")
		w.Want("the group", b.Info().Group, a.Info().Group)
		a.speaksTo(b)

		w.WantRefusal(b.Invite(w.Context(), "carol"), 403, 190)
		w.WantRefusal(a.Invite(w.Context(), "nobody"), 403, 187)
		w.WantRefusal(a.Invite(w.Context(), "erin"), 403, 100) // she has none of the group keys
		carol.cannotRejoin(403, 120, a)
		w.Must(a.Invite(w.Context(), "carol"))
		c := carol.accept()
		w.Want("the inviter", short(c.Info().Caller), "alice")
		w.Pass(time.Second)
		c.speaksTo(a, b)
		users, err := a.Participants(w.Context())
		w.Must(err)
		w.Want("participants", short(users), "[alice bob carol]")
		_, err = b.Participants(w.Context())
		w.WantRefusal(err, 403, 138)

		b.Hangup()
		b = bob.rejoin(b)
		b.speaksTo(a, c)
		w.Must(a.Remove(w.Context(), "bob"))
		b.dropped(403, 120)
		bob.cannotRejoin(403, 120, b)
		a.speaksTo(c)
		w.Must(a.Remove(w.Context(), "carol"))
		a.dropped(0, 0)
		w.WantIdle()
		alice.cannotRejoin(404, 137, a)
	})
}

func TestAdHocByCriteria(t *testing.T) {
	s := adhocStation()
	s.member("bob").ParticipantType = "medic"
	s.add(server.GroupConfig{ID: "roof", Members: server.Members("alice", "carol")})
	s.run(t, func(w *world) {
		alice, bob, carol := w.trio("")
		erin := w.radio("erin", "")
		a, b, c := alice.gather(nil, client.Matching("Medic", "roof"), client.Unencrypted()), bob.accept(), carol.accept()
		w.Want("encrypted", a.Info().Encrypted || b.Info().Encrypted, false)
		a.speaksTo(b, c)
		erin.cannotRejoin(403, 188, a)

		w.Must(a.Invite(w.Context(), "erin"))
		e := erin.accept()
		e.Hangup()
		e = erin.rejoin(e)
		e.speaksTo(a, b, c)

		b.Hangup()
		w.Config.Groups[0].Members[1].ParticipantType = ""
		userIn(w.Config, "erin").Disabled = true
		w.Reload()
		bob.cannotRejoin(403, 188, b)
		e.dropped(403, 100)
		a.speaksTo(c)
		w.end(a)
	})
}

func TestAdHocLimits(t *testing.T) {
	s := adhocStation()
	s.Calls.AdHoc = server.AdHocConfig{MaxParticipants: 2, MaxDuration: 20 * time.Second}
	s.run(t, func(w *world) {
		alice, bob, carol := w.trio("")
		dave := w.radio("dave", "")
		bob.cannotGather(403, 185, []string{"alice"})
		alice.cannotGather(403, 189, []string{"bob", "carol", "dave"}, client.Matching("fire"))
		alice.cannotGather(403, 189, nil, client.Matching("fire"))
		alice.cannotGather(403, 187, []string{"bob"}, client.Matching("fire"))
		alice.cannotGather(403, 187, nil, client.Matching("astronaut"))
		alice.cannotGather(403, 188, []string{"dave"})
		alice.cannotGather(403, 100, []string{"erin"})

		w.takes(20*time.Second, 20100*time.Millisecond, func() {
			a, b := alice.gather([]string{"bob", "dave"}), bob.accept()
			dave.cannotRejoin(403, 188, a)
			w.WantRefusal(a.Invite(w.Context(), "carol", "dave"), 403, 189)
			carol.wantNoCall()
			a.speaksTo(b)
			b.dropped(0, 0)
		})

		w.Config.Calls.AdHoc.Disabled = true
		w.Restart()
		alice.cannotGather(403, 186, []string{"bob"})
		w.WantIdle()
	})
}

func TestAdHocByHand(t *testing.T) {
	s := adhocStation()
	s.user("carol").Allow = []string{"adhoc-group-call", "location-info-when-talking"}
	s.run(t, func(w *world) {
		bob := w.radio("bob", "")
		list := siptest.Part(multipart.ResourceLists,
			`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="`+rig.ID("bob")+`"/></list></resource-lists>`)
		location := siptest.Part(multipart.Location, `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report/></location-info>`)
		for user, located := range map[string]bool{"alice": false, "carol": true} {
			p := w.peer(user)
			p.ask("403 -emergency -alert", sip.INVITE, p.call("adhoc", "any", "+emergency -alert", list)...)
			w.forget()
			answer := p.ask("200", sip.INVITE, p.call("adhoc", "any", "", list, location)...)
			m, err := leg.ReadRequest(w.take(func(p simnet.Packet) bool { return p.To.Addr() == bob.addr })[0])
			w.Must(err)
			w.Want("the location of "+user+" is passed on", m.Location != nil, located)
			p.within(answer, "403 100", sip.INVITE, p.call("adhoc", "any", "+peril")...)
			p.within(answer, "200", sip.BYE)
			bob.accept().dropped(0, 0)
		}
		w.WantIdle()
	})
}

func TestAdHocBroadcastReachesOneDeviceOfEach(t *testing.T) {
	adhocStation().run(t, func(w *world) {
		alice, bob, bobDesk := w.radio("alice", ""), w.radio("bob", ""), w.radio("bob", "", client.ManualAnswer())
		a, b := alice.gather([]string{"bob"}, client.Broadcast()), bob.accept()
		bobDesk.wantNoCall()
		a.speaksTo(b)
		b.dropped(0, 0)
		w.WantIdle()
	})
}
