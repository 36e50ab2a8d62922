package multicast

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/mikey"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

const (
	brief           = 1200 * time.Millisecond
	framesInASecond = 50
)

// onBearer starts a call whose first burst takes everyone to its bearer.
func (w *world) onBearer(options ...client.Option) {
	w.T.Helper()
	w.logIn(options...)
	w.call()
	w.burst("alice", brief, nil)
}

func TestSwitchingInMidBurst(t *testing.T) {
	for _, coding := range []string{"mbms", "mbs"} {
		t.Run(coding, func(t *testing.T) {
			simulate(t, station(server.MulticastConfig{Coding: coding}), func(w *world) {
				w.onBearer(client.PreEstablished(1))
				w.wantOnBearer(crew...)
				// Floor Granted is the one message that is for a single radio.
				w.Want("what the server sends", w.count(func() { w.burst("bob", time.Second, nil) }), counts{multicast: framesInASecond, unicastFloor: 1})

				w.burst("carol", 9*time.Second, func() {
					w.Pass(500 * time.Millisecond)
					w.aerials["dave"].loseEvery.Store(1)
					w.Pass(2 * time.Second)
					w.wantOnBearer("alice", "bob", "carol")
					w.aerials["dave"].loseEvery.Store(0)
					w.Pass(5500 * time.Millisecond)
					w.wantOnBearer(crew...)
				})
				w.radios["dave"].Close() // with its pre-established session
				w.hangUp()
			})
		})
	}
}

// The steps share one system, since logging in is most of the cost.
func TestLifeOnABearer(t *testing.T) {
	simulate(t, station(server.MulticastConfig{}), func(w *world) {
		w.onBearer()
		w.controlWithoutTheKeyIsIgnored()
		w.silenceUnmapsAndTalkMapsAgain()
		w.aMutedRadioHearsNothing()
		w.aLossyBearerIsLeft()
	})
}

func (w *world) aLossyBearerIsLeft() {
	w.aerials["bob"].loseEvery.Store(4)
	w.Say(w.calls["alice"], speechOf(2*time.Second))
	w.wantOnBearer("alice", "carol", "dave")
}

func TestThreshold(t *testing.T) {
	config := station(server.MulticastConfig{})
	config.Groups[0].Type = "chat"
	simulate(t, config, func(w *world) {
		w.logIn()
		for _, user := range crew[:3] {
			w.calls[user] = w.radios[user].MustCall("fire")
		}
		w.Want("multicast among three", w.count(func() { w.burst("alice", brief, nil) }).multicast, 0)
		w.calls["dave"] = w.radios["dave"].MustCall("fire")
		w.burst("alice", brief, nil)
		w.wantOnBearer(crew...)
		for i, want := range [][]string{crew[1:], crew[2:], nil} {
			w.calls[crew[i]].Hangup()
			delete(w.calls, crew[i])
			w.Pass(time.Second)
			w.wantOnBearer(want...)
		}
	})
}

func TestWhoStaysOnUnicast(t *testing.T) {
	t.Run("a radio that refuses", func(t *testing.T) {
		simulate(t, station(server.MulticastConfig{}), func(w *world) {
			w.onBearer(client.UnicastOnly())
			w.wantOnBearer(crew[:3]...)
			c := w.count(func() { w.burst("bob", time.Second, nil) })
			w.Want("frames by multicast and unicast", []int{c.multicast, c.unicast}, []int{framesInASecond, framesInASecond})
		})
	})
	for name, want := range map[string][]string{"a group in the clear": nil, "unless that is allowed": crew} {
		t.Run(name, func(t *testing.T) {
			config := station(server.MulticastConfig{Unencrypted: want != nil})
			config.Groups[0].ProtectMedia = new(false)
			simulate(t, config, func(w *world) {
				w.onBearer()
				w.wantOnBearer(want...)
				w.burst("bob", 3*time.Second, func() {
					w.Pass(time.Second)
					w.aerials["dave"].loseEvery.Store(1)
				})
			})
		})
	}
}

func (w *world) silenceUnmapsAndTalkMapsAgain() {
	w.Pass(90 * time.Second)
	w.wantOnBearer()
	w.burst("bob", brief, nil)
	w.wantOnBearer(crew...)
}

func (w *world) aMutedRadioHearsNothing() {
	dave := w.calls["dave"]
	w.Must(dave.Mute(w.Context(), true))
	delete(w.calls, "dave")
	before := dave.Stats().Received
	w.Want("frames by unicast", w.count(func() { w.burst("bob", brief, nil) }).unicast, 0)
	w.Want("frames that dave has taken", dave.Stats().Received, before)
	w.calls["dave"] = dave
}

func TestARemovedMemberIsLeftWithOldKeys(t *testing.T) {
	config := station(server.MulticastConfig{})
	config.Multicast.Threshold = 3
	simulate(t, config, func(w *world) {
		w.onBearer()
		first := w.calls["bob"].Bearer()
		w.Config.Groups[0].Members = server.Members(crew[:3]...)
		w.Reload()
		w.Ended(w.calls["dave"])
		delete(w.calls, "dave")
		w.burst("bob", brief, nil)
		if w.wantOnBearer(crew[:3]...); w.calls["bob"].Bearer() == first {
			w.T.Errorf("the call is still on %s", first)
		}
	})
}

func (w *world) controlWithoutTheKeyIsIgnored() {
	media := netip.MustParseAddrPort(w.liveCall().Bearer.Address)
	conn, err := w.Sim.Host("198.51.100.7").ListenUDP(netip.MustParseAddrPort("198.51.100.7:0"))
	w.Must(err)
	defer conn.Close()
	unmap, _ := (&rtcpapp.Bearer{Type: rtcpapp.UnmapGroup, Group: rig.ID("fire")}).MarshalBinary()
	taken, _ := (&rtcpapp.Floor{Type: rtcpapp.FloorTaken, GrantedParty: rig.ID("chief")}).MarshalBinary()
	w.radios["bob"].Drain()
	for _, message := range [][]byte{unmap, taken} {
		for _, purpose := range []mikey.Purpose{mikey.MSCCK, mikey.MuSiK} {
			sealed, _ := protect.NewMulticast(mikey.NewKey(purpose)).Seal(message)
			for _, to := range []netip.AddrPort{media, netip.AddrPortFrom(media.Addr(), media.Port()+2)} {
				w.Must(errors.Join(conn.WriteTo(message, to), conn.WriteTo(sealed, to)))
			}
		}
	}
	w.Pass(time.Second)
	w.Want("bob's events", w.radios["bob"].Drain(), "[]")
}

func TestUsageDocumentsAreProtected(t *testing.T) {
	config := station(server.MulticastConfig{})
	config.SIP.Listen = []string{"udp://" + rig.ServerIP + ":5060"}
	simulate(t, config, func(w *world) {
		w.onBearer(client.PlainSignalling())
		w.wantOnBearer(crew...)
		w.mu.Lock()
		defer w.mu.Unlock()
		downloads := map[string]int{}
		for _, p := range w.sent {
			if has := func(text string) bool { return bytes.Contains(p.Data, []byte(text)) }; has("explicitMuSiK-download") {
				downloads[fmt.Sprintf("group named %v, signed %v", has(rig.ID("fire")), has("SignatureValue"))]++
			}
		}
		w.Want("downloads", downloads, map[string]int{"group named false, signed true": 3, "group named true, signed false": 1})
	})
}

func TestActivatedBearers(t *testing.T) {
	const tmgi, bmsc = "0A0B0C00F110", "192.0.2.9:6000"
	config := station(server.MulticastConfig{Source: "bmsc", Bearers: []server.BearerConfig{{TMGI: tmgi, Areas: []string{"0001"}, Address: bmsc}}})
	simulate(t, config, func(w *world) {
		w.gateway(bmsc)
		w.onBearer()
		w.Want("the bearer", w.calls["bob"].Bearer(), tmgi)
		w.Want("the server's own multicast", w.count(func() {
			w.burst("bob", 3*time.Second, func() {
				w.Must(w.radios["carol"].BearerSuspending(w.Context(), tmgi, true))
				w.Pass(time.Second)
				w.wantOnBearer()
				w.Must(w.radios["carol"].BearerSuspending(w.Context(), tmgi, false))
				w.Pass(time.Second)
				w.wantOnBearer(crew...)
			})
		}).multicast, 0)
		if err := w.radios["carol"].BearerSuspending(w.Context(), "FFFFFF", true); !errors.Is(err, client.ErrInvalid) {
			w.T.Errorf("an unknown bearer: %v", err)
		}
		w.hangUp()
		w.call() // the one bearer is free again
		w.burst("alice", brief, nil)
		w.wantOnBearer(crew...)
	})
}

func TestBadConfiguration(t *testing.T) {
	bearer := server.BearerConfig{TMGI: "0A0B0C", Areas: []string{"0001"}, Address: "127.0.0.1:6000"}
	for want, c := range map[string]server.MulticastConfig{
		"multicast.range":           {Range: "192.0.2.0/24"},
		"multicast.port":            {Port: 65535},
		"multicast.coding":          {Source: "mbsmf", Coding: "mbms"},
		"multicast.mbsmf.url":       {Source: "mbsmf"},
		"multicast.bearers":         {Bearers: []server.BearerConfig{bearer}},
		"multicast.bearers[1].tmgi": {Source: "bmsc", Bearers: slices.Repeat([]server.BearerConfig{bearer}, 2)},
	} {
		config := station(c)
		if e, ok := errors.AsType[*server.ConfigError](config.Validate()); !ok || e.Key != want {
			t.Errorf("%+v: %v, want an error at %s", c, e, want)
		}
	}
}
