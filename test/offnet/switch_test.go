package offnet_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestSwitchingByHand(t *testing.T) {
	simulate(t, config(func(c *server.Config) { c.Users[2].Deny = []string{"manual-off-network-switch"} }), func(w *world) {
		alice, bob, carol := w.on("alice", client.PreEstablished(1)), w.on("bob"), w.on("carol")
		w.WantRefusal(carol.GoOffNetwork(), 403, 0)
		w.Must(alice.Affiliate(w.Context(), "fire"))
		before := alice.MustCall("bob")
		w.Must(alice.GoOffNetwork())
		w.Ended(before)
		w.Ended(bob.MustAccept())
		_, err := bob.Call(w.Context(), "alice")
		w.WantRefusal(err, 404, 0) // she has logged off

		w.seen()
		began, ctx := time.Now(), w.Context()
		for what, err := range map[string]error{
			"an alias":    alice.ActivateAlias(ctx, "chief"),
			"a call-back": alice.RequestCallBack(ctx, "bob", ""),
			"devices":     errorOf(alice.Devices(ctx)),
			"a watch":     errorOf(alice.WatchGroup(ctx, "fire")),
			"ad hoc":      errorOf(alice.CallAdHoc(ctx, []string{"bob"})),
			"duplex":      errorOf(alice.Call(ctx, "bob", client.Duplex())),
		} {
			if err == nil || what != "a call-back" && !strings.Contains(err.Error(), client.ErrOffNetwork.Error()) {
				t.Errorf("%s: %v", what, err)
			}
		}
		w.Want("the time to fail", time.Since(began), time.Duration(0))
		w.Pass(15 * time.Minute)
		for _, p := range w.seen() {
			if p.From.Addr() == addressOf("alice") {
				t.Fatalf("alice has sent %.40q to %v", p.Data, p.To)
			}
		}

		direct := alice.MustCall("fire")
		w.Must(alice.GoOnNetwork(w.Context()))
		w.Ended(direct)
		w.Want("her groups", alice.Affiliations(), []string{rig.ID("fire")})
		out := bob.MustCall("alice")
		in := w.answered(alice)
		w.Say(out, low)
		w.Hear(in, "bob", low)
		w.Pass(time.Minute)
		w.Want("her pre-established sessions", alice.PreEstablishedSessions(), 1)
	})
}

func errorOf[T any](_ T, err error) error { return err }

func TestSwitchingAutomatically(t *testing.T) {
	simulate(t, config(), func(w *world) {
		alice, bob := w.on("alice", client.SwitchAutomatically()), w.on("bob", client.SwitchAutomatically())
		w.Must(alice.Alert(w.Context(), "fire"))
		w.Pass(time.Minute)
		w.Want("off with the server there", alice.OffNetwork(), false)

		w.Close()
		began := time.Now()
		w.wantError(alice.Expect(client.WentOffNetwork).Err, client.ErrUnreachable)
		bob.Expect(client.WentOffNetwork)
		if took := time.Since(began); took > 16*time.Second {
			t.Errorf("the switch has taken %v", took)
		}
		w.Want("whose alert goes on", bob.Expect(client.AlertRaised).User, rig.ID("alice"))
		w.Must(alice.CancelAlert(w.Context(), "fire", ""))
		out := alice.MustCall("bob")
		in := w.answered(bob)

		w.Start()
		w.Pass(20 * time.Second)
		w.Say(out, high) // the call is not cut for the server's return
		w.Hear(in, "alice", high)
		out.Hangup()
		alice.Expect(client.WentOnNetwork)
		bob.Expect(client.WentOnNetwork)
		w.Want("the next call is off the network", alice.MustCall("bob").Info().OffNetwork, false)
	})
}

func TestStartingWithNoServer(t *testing.T) {
	simulate(t, config(func(c *server.Config) { c.Users[2].Deny = []string{"offnetwork"} }), func(w *world) {
		stored := []client.Option{client.StateDir(t.TempDir()), client.StoreKey(bytes.Repeat([]byte{7}, 32))}
		with := func(options ...client.Option) []client.Option { return append(options, stored...) }
		dial := func(user string, options ...client.Option) error {
			_, err := client.Dial(network.With(w.Context(), w.host(user)), "", client.Password(user, rig.Password), with(options...)...)
			return err
		}
		for _, user := range users[:3] {
			w.on(user, stored...).Close()
		}
		w.Close()
		w.wantError(dial("dave", client.StartOffNetwork()), client.ErrNoKeys)
		w.WantRefusal(dial("carol", client.StartOffNetwork()), 403, 0)
		w.wantError(dial("bob", client.StartOffNetwork(), client.Direct(client.DirectLink{Address: netip.MustParseAddr("239.1.1.1")})), client.ErrInvalid)

		alice, bob := w.on("alice", with(client.StartOffNetwork(), client.PreEstablished(1))...), w.on("bob", with(client.SwitchAutomatically())...)
		out := alice.MustCall("fire")
		in := w.answered(bob)
		w.Say(out, high)
		w.Hear(in, "alice", high)
		w.wantError(alice.GoOnNetwork(w.Context()), client.ErrUnreachable)

		w.Start()
		w.Must(alice.GoOnNetwork(w.Context()))
		bob.Expect(client.WentOnNetwork)
		w.Must(bob.Affiliate(w.Context(), "fire"))
		out = alice.MustCall("fire")
		in = w.answered(bob)
		w.Say(out, high)
		w.Hear(in, "alice", high)
		w.Want("her call", fmt.Sprint(out.Info().OffNetwork, out.Info().PreEstablished), "false true")
	})
}

func TestExpiredKeysSaySo(t *testing.T) {
	simulate(t, config(func(c *server.Config) { c.KMS.Period = 10 * time.Minute }), func(w *world) {
		stored := []client.Option{client.StateDir(t.TempDir()), client.StoreKey(bytes.Repeat([]byte{7}, 32))}
		alice := w.off("alice", stored...)
		w.Close()
		w.Pass(time.Hour)
		_, err := alice.Call(w.Context(), "bob")
		w.wantError(err, client.ErrKeysExpired)
		alice.Close()
		_, err = client.Dial(network.With(w.Context(), w.host("alice")), "", client.Password("alice", ""), append(stored, client.StartOffNetwork())...)
		w.wantError(err, client.ErrKeysExpired)
	})
}
