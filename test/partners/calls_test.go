package partners_test

import (
	"regexp"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestPrivateCallBetweenSystems(t *testing.T) {
	newPair().run(t, func(w *world) {
		alice, sam := w.Radio("alice"), w.south.Radio("sam")
		for _, way := range [][2]*rig.Radio{{alice, sam}, {sam, alice}} {
			call := way[0].MustCall(way[1].ID())
			answered := way[1].MustAccept()
			w.Want("the call", []any{answered.Info().Caller, answered.Info().Encrypted}, []any{way[0].ID(), true})
			w.Say(call, word)
			w.Hear(answered, way[0].ID(), word)
			w.Say(answered, word)
			w.Hear(call, way[1].ID(), word)
			call.Hangup()
			w.Ended(answered)
		}
		w.Want("INVITEs between the systems", w.crossed("INVITE sip:participating@", "mcptt-signed+xml"), 2)
		// The SPK hides who calls from SIP, and who talks from floor control.
		w.Want("packets that name a user", w.crossed("sip:alice@")+w.crossed("sip:sam@"), 0)
		w.wantIdle()
	})
}

func TestGroupThatSpansSystems(t *testing.T) {
	newPair().run(t, func(w *world) {
		mutual := rig.ID("mutual")
		alice, sam, sue := w.Member("alice", mutual), w.south.Member("sam", mutual), w.south.Radio("sue", client.PreEstablished(1))
		call := sam.MustCall(mutual)
		north := alice.MustAccept()
		w.Want("encrypted", north.Info().Encrypted, true)
		w.Say(call, word)
		w.Hear(north, sam.ID(), word)

		w.Must(sue.Affiliate(w.Context(), mutual))
		late := sue.MustAccept()
		w.Pass(time.Second) // her answer reaches the other system
		w.Say(north, word)
		w.Hear(late, "alice", word)
		w.Hear(call, "alice", word)
		users, err := call.Participants(w.Context())
		w.Must(err)
		w.Want("participants", users, []string{alice.ID(), sam.ID(), sue.ID()})

		// The owner's removal of a member ends the leg, the affiliation and the key.
		group := &w.Config.Groups[1]
		group.Members = group.Members[:len(group.Members)-1]
		w.Reload()
		w.Ended(late)
		w.Pass(15 * time.Second)
		w.Want("sue's groups", sue.Affiliations(), []string(nil))
		w.Say(call, word)
		w.Hear(north, sam.ID(), word)

		sam.Close()
		w.Ended(north)
		w.Pass(time.Second)
		_, err = alice.Call(w.Context(), mutual)
		w.WantRefusal(err, 480, 0) // logging off has reached the owner, which so invites nobody
		w.Want("invitations to the south", w.crossed("INVITE sip:participating@"+southDomain), 1)
	})
}

func TestAffiliationOutlastsAnOwnerThatLostIt(t *testing.T) {
	t.Parallel()
	// The owner stops at each step of the subscription, which a loss holds it at.
	for name, lost := range map[string]*regexp.Regexp{
		"before the SUBSCRIBE":         regexp.MustCompile(`^SUBSCRIBE `),
		"before a NOTIFY is answered":  regexp.MustCompile(`(?s)^SIP/2.0 200 .*CSeq: \d+ NOTIFY`),
		"wherever the subscription is": nil,
	} {
		t.Run(name, func(t *testing.T) {
			newPair().run(t, func(w *world) {
				w.Sim.SetFilter(func(p simnet.Packet) bool {
					return w.keep(p) && (lost == nil || p.To.Addr().String() != rig.ServerIP || !lost.Match(p.Data))
				})
				sam := w.south.Member("sam", rig.ID("mutual"))
				if lost != nil {
					w.Pass(0)
				}
				members := w.Config.Groups[1].Members
				w.Close()
				w.Pass(time.Second)
				w.sever(true)
				w.Sim.SetFilter(w.keep)
				w.Config.Groups[1].Members = members[:1]
				w.Start()
				w.Config.Groups[1].Members = members
				w.Reload()
				w.sever(false)
				w.Pass(time.Minute)
				w.Member("alice", "mutual").MustCall("mutual")
				sam.MustAccept()
			})
		})
	}
}

// TS 24.379 §9.2.2.2.9 and §9.2.2.2.10.
func TestAffiliatingAPartnersUser(t *testing.T) {
	p := newPair()
	p.north.Users[2].Allow = []string{"request-to-affiliate-other-users"}
	p.south.Users = append(p.south.Users, server.UserConfig{ID: rig.ID("dispatch"), Allow: p.north.Users[2].Allow})
	p.run(t, func(w *world) {
		dispatch, alice, sam := w.Radio("dispatch"), w.Radio("alice"), w.south.Radio("sam")
		change := client.AffiliationChange{Affiliate: []string{inSouth("police")}}
		w.Must(dispatch.ImposeAffiliation(w.Context(), sam.ID(), change))
		w.Pass(time.Second)
		w.Want("sam's groups", sam.Affiliations(), change.Affiliate)
		w.WantRefusal(alice.ImposeAffiliation(w.Context(), sam.ID(), change), 403, 100)
	})
}

func TestScenariosWithTheRolesApart(t *testing.T) {
	t.Parallel()
	config := server.Config{Users: rig.Users("alice", "bob", "carol"), Groups: []server.GroupConfig{
		{ID: "fire", Members: server.Members("alice", "bob", "carol")},
		{ID: "canteen", Type: "chat", Members: server.Members("alice", "bob")},
	}}
	rig.SimulateApart(t, config, func(s *rig.System) {
		alice, bob, carol := s.Member("alice", "fire", client.PreEstablished(1)), s.Member("bob", "fire", client.PreEstablished(1)), s.Radio("carol")
		s.Pass(time.Second)
		exchange := func(call, other *client.Call, talker string) {
			t.Helper()
			s.Say(call, word)
			s.Hear(other, talker, word)
			s.Want("calls at the controlling function", s.Status().Calls, 1)
			call.Hangup()
			other.Hangup()
			s.Pass(time.Second)
		}
		exchange(carol.MustCall("bob"), bob.MustAccept(), "carol")
		call, answered := alice.MustCall("fire"), bob.MustAccept()
		s.Want("on pre-established sessions", call.Info().PreEstablished && answered.Info().PreEstablished, true)
		exchange(call, answered, "alice")
		exchange(bob.MustCall("canteen"), alice.MustCall("canteen"), "bob") // which affiliates implicitly

		s.Must(carol.Alert(s.Context(), "fire"))
		s.Want("the alert is from", bob.Expect(client.AlertRaised).User, carol.ID())
		s.Must(carol.CancelAlert(s.Context(), "fire", ""))

		s.CloseCore()
		_, err := carol.Call(s.Context(), "bob")
		s.WantRefusal(err, 408, 0)
		s.StartCore()
		exchange(carol.MustCall("bob"), bob.MustAccept(), "carol")
		alice.Close()
		bob.Close()
		s.WantIdle()
	})
}
