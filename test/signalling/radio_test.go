package signalling_test

import (
	"bytes"
	"context"
	"io"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/mikey"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// The same day's work is done twice, so that the plain one shows that the search works.
func TestWhatTheNetworkSees(t *testing.T) {
	for name, way := range map[string]client.Option{"protected": client.ProtectedSignalling(), "plain": client.PlainSignalling()} {
		t.Run(name, func(t *testing.T) {
			config := station()
			config.Users[0].Allow = []string{
				"request-first-to-answer-call", "request-affiliated-groups", "recommend-to-affiliate-other-users",
				"request-remote-initiated-ambient-listening", "request-private-call-call-back",
			}
			run(t, config, func(w *world) {
				secrets := daysWork(w, way)
				var sip []byte
				floor, plainFloor := 0, 0
				for _, p := range w.take() {
					switch {
					case isSIP(p):
						sip = append(sip, p.Data...)
					case !isFloor(p):
					case bytes.HasPrefix(p.Data[8:], []byte("MCP")):
						plainFloor++
					case mikey.Purpose(p.Data[len(p.Data)-4]>>4) == mikey.CSK:
						floor++
					}
				}
				shown := rig.Shown(sip, secrets...)
				if name == "plain" {
					w.Want("shown", shown, secrets)
					w.Want("floor control is all plain", plainFloor > 20 && floor == 0, true)
				} else {
					w.Want("shown", shown, "[]")
					w.Want("floor control is all under CSKs", floor > 20 && plainFloor == 0, true)
				}
			})
		})
	}
}

// daysWork sends every kind of body, and returns what is sensitive in them.
func daysWork(w *world, way client.Option) (secrets []string) {
	ctx := w.Context()
	alice := w.radio("alice", way, client.PreEstablished(1))
	robert := w.radio("robert", way, client.AllowAmbientListening(silence))
	w.Must(alice.ActivateAlias(ctx, "commander"))
	w.Must(alice.SetPosition(ctx, client.Position{Latitude: 45, Longitude: 90}))
	_, err := alice.Devices(ctx)
	w.Must(err)
	_, err = alice.AffiliationsOf(ctx, "robert")
	w.Must(err)
	w.Must(alice.ProposeAffiliation(ctx, "robert", client.AffiliationChange{Affiliate: []string{"firefighters"}}))
	w.Must(alice.RequestCallBack(ctx, "robert", client.LowUrgency))

	for _, place := range []func() (*client.Call, error){
		func() (*client.Call, error) { return alice.Call(w.Context(), "robert", client.AsAlias("commander")) },
		func() (*client.Call, error) { return alice.Call(w.Context(), "firefighters", client.OnDemand()) },
	} {
		a, err := place()
		w.Must(err)
		b := robert.MustAccept()
		w.converse(a, b)
		a.Hangup()
		w.Ended(b)
	}
	listening, err := alice.ListenTo(w.Context(), "robert")
	w.Must(err)
	listening.Hangup()
	robert.Expect(client.ListenedTo)
	w.Must(alice.Alert(w.Context(), "firefighters"))
	robert.Expect(client.AlertRaised)
	const token, latitude = "eyJhbGci", ">4194304<"
	return []string{"alice", "robert", "firefighters", "commander", alice.ClientID(), token, latitude, "<mcpttBoolean>"}
}

func TestPlainAndProtectedRadiosShareACall(t *testing.T) {
	run(t, station(), func(w *world) {
		alice, robert := w.radio("alice"), w.radio("robert", client.PlainSignalling())
		second := w.radio("alice", client.PlainSignalling())
		w.Want("protected", []bool{alice.SignallingProtected(), second.SignallingProtected()}, "[true false]")
		b := robert.MustCall("firefighters")
		a, other := alice.MustAccept(), second.MustAccept()
		w.Say(b, word)
		w.Hear(a, "robert", word)
		w.Hear(other, "robert", word)
	})
}

func TestServerRequiresProtection(t *testing.T) {
	run(t, station(), func(w *world) {
		alice, before := w.radio("alice"), w.radio("carol", client.PlainSignalling())
		w.Config.Signalling.Require = true
		w.Restart()
		_, err := client.Dial(network.With(w.Context(), w.NewHost()), w.URL(), client.Password("robert", rig.Password),
			client.StateDir(""), client.PlainSignalling())
		w.WantRefusal(err, 403, 139)
		_, err = before.Call(w.Context(), "alice")
		w.WantRefusal(err, 403, 139)
		_, err = alice.Call(w.Context(), "carol")
		w.WantRefusal(err, 404, 0)
		robert := w.radio("robert")
		w.converse(alice.MustCall("robert"), robert.MustAccept())
	})
}

func TestRadiosFollowTheServersConfiguration(t *testing.T) {
	for name, c := range map[string]server.SignallingConfig{
		"signed":    {Confidentiality: new(false)},
		"encrypted": {Integrity: new(false)},
	} {
		t.Run(name, func(t *testing.T) {
			config := station()
			config.Signalling = c
			run(t, config, func(w *world) {
				alice, robert := w.radio("alice", client.PreEstablished(1)), w.radio("robert")
				w.converse(alice.MustCall("robert"), robert.MustAccept())
				var traffic []byte
				for _, p := range slices.DeleteFunc(w.take(), func(p simnet.Packet) bool { return !isSIP(p) }) {
					traffic = append(traffic, p.Data...)
				}
				want := map[string]string{"signed": "[robert <Signature]", "encrypted": "[<EncryptedData]"}[name]
				w.Want("shown", rig.Shown(traffic, "robert", "<Signature", "<EncryptedData"), want)
			})
		})
	}
}

func TestServerHasProtectionOff(t *testing.T) {
	config := station()
	config.Signalling = server.SignallingConfig{Confidentiality: new(false), Integrity: new(false)}
	run(t, config, func(w *world) {
		alice, robert := w.radio("alice"), w.radio("robert")
		w.Want("protected", alice.SignallingProtected(), false)
		w.converse(alice.MustCall("robert"), robert.MustAccept())
	})
}

func TestKeysChangeDuringACallAndOutlastARestart(t *testing.T) {
	config := station()
	config.Signalling.KeyLifetime, config.Calls.HangTime = 8*time.Minute, time.Hour
	run(t, config, func(w *world) {
		alice, robert := w.radio("alice", client.PreEstablished(1)), w.radio("robert")
		a, b := alice.MustCall("robert"), robert.MustAccept()
		w.converse(a, b)
		first := floorKeys(w.take())

		w.Pass(10 * time.Minute)
		w.Want("downloads", len(slices.DeleteFunc(w.take(), func(p simnet.Packet) bool { return !isDownload(p) })), 2)
		w.converse(a, b)
		second := floorKeys(w.take())
		w.Want("keys before, after and in all", []int{len(first), len(second), len(slices.Compact(slices.Sorted(slices.Values(append(first, second...)))))}, "[2 2 4]")
		a.Hangup()
		w.Ended(b)

		w.Restart()
		w.take()
		w.converse(alice.MustCall("firefighters", client.OnDemand()), robert.MustAccept())
		w.Want("the keys after a restart", floorKeys(w.take()), second)
	})
}

func TestTheAnswerToAKeyDownloadIsLost(t *testing.T) {
	config := station()
	config.Signalling.KeyLifetime = time.Hour
	run(t, config, func(w *world) {
		alice, robert := w.radio("alice"), w.radio("robert")
		w.losing(func(p simnet.Packet) bool {
			return bytes.HasPrefix(p.Data, []byte("SIP/2.0 200")) && bytes.Contains(p.Data, []byte(" MESSAGE\r\n"))
		})
		w.Pass(70 * time.Minute)
		w.Want("any download", slices.ContainsFunc(w.take(), isDownload), true)
		w.converse(alice.MustCall("robert"), robert.MustAccept())
	})
}

func TestPlainAndReplayedFloorControlIsIgnored(t *testing.T) {
	run(t, station(), func(w *world) {
		host := &spied{Network: w.NewHost()}
		alice, robert := w.RadioOn(host, "alice", client.ProtectedSignalling()), w.radio("robert")
		a, b := alice.MustCall("robert"), robert.MustAccept()
		w.take()
		w.converse(a, b)
		packets := w.take()
		request := packets[slices.IndexFunc(packets, func(p simnet.Packet) bool { return isFloor(p) && p.Data[0]&0x1f == 0 })]
		plain := slices.Concat([]byte{0x80, 204, 0, 2}, request.Data[4:8], []byte("MCPT"))
		for _, datagram := range [][]byte{request.Data, plain} {
			w.Must(host.socket(request.From).WriteTo(datagram, request.To))
			const idle = 5 // which the server repeats unasked
			sent := slices.DeleteFunc(w.take(), func(p simnet.Packet) bool { return !isFloor(p) || p.Data[0]&0x0f == idle })
			w.Want("floor packets, the test's own included", len(sent), 1)
		}
		w.converse(a, b)
	})
}

// spied is a host whose sockets the test can send from.
type spied struct {
	network.Network
	sockets sync.Map
}

func (h *spied) ListenUDP(addr netip.AddrPort) (network.PacketConn, error) {
	conn, err := h.Network.ListenUDP(addr)
	if err == nil {
		h.sockets.Store(conn.LocalAddr(), conn)
	}
	return conn, err
}

func (h *spied) socket(addr netip.AddrPort) network.PacketConn {
	conn, _ := h.sockets.Load(addr)
	return conn.(network.PacketConn)
}

func silence(ctx context.Context, _ io.Writer) { <-ctx.Done() }
