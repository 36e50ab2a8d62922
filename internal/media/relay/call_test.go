package relay

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network/simnet"
)

func TestWhoHearsWhom(t *testing.T) {
	simulate(t, func(r *rig) {
		a, b, c := r.join(), r.join(), r.join()
		fromA, fromB := rtp(1, "a"), rtp(2, "b")
		check := func(what string, toA, toB, toC [][]byte) {
			t.Helper()
			a.speechOut.send(fromA)
			b.speechOut.send(fromB)
			r.want(what+", a", a.speechOut.got, toA...)
			r.want(what+", b", b.speechOut.got, toB...)
			r.want(what+", c", c.speechOut.got, toC...)
		}
		check("idle", nil, nil, nil)
		r.wantDropped("not_talker", 2)
		r.call.SetTalkers(ToAll(a.Leg))
		check("one talker", nil, [][]byte{fromA}, [][]byte{fromA})
		r.call.SetTalkers(To(a.Leg, a.Leg, b.Leg), ToAll(b.Leg))
		check("a subset", [][]byte{fromB}, [][]byte{fromA}, [][]byte{fromB})
		r.call.SetTalkers(To(a.Leg))
		check("an empty subset", nil, nil, nil)
		r.call.SetAllTalk()
		check("all", [][]byte{fromB}, [][]byte{fromA}, [][]byte{fromA, fromB})

		a.peer.Sends, c.peer.Receives = false, false
		a.Connect(a.peer)
		c.Connect(c.peer)
		check("directions", [][]byte{fromB}, nil, nil)
		r.wantDropped("not_sending", 1)

		r.call.SetTalkers(To(b.Leg, a.Leg))
		a.Close()
		a.Connect(a.peer)
		check("a closed listener", nil, nil, nil)
		r.wantDropped("send_failed", 0)
	})
}

func TestCallWithoutFloorControl(t *testing.T) {
	simulate(t, func(r *rig) {
		r.call = r.relay.NewCall(false)
		a, b := r.join(), r.join()
		a.speechOut.send(rtp(1, "a"))
		b.speechOut.send(rtp(2, "b"))
		a.SendFloor(floorMessage(0, 5))
		r.want("a", a.speechOut.got, rtp(2, "b"))
		r.want("b", b.speechOut.got, rtp(1, "a"))
		r.want("floor", a.floorOut.got)
		if a.FloorPort() != 0 || r.relay.PortsInUse() != 2 {
			r.Errorf("floor port %d, %d ports in use", a.FloorPort(), r.relay.PortsInUse())
		}
		r.call.Close()
		if _, err := r.call.Open(Events{}); !errors.Is(err, ErrClosed) {
			r.Errorf("Open after Close: %v", err)
		}
	})
}

func TestLargeCallWithDeadMembers(t *testing.T) {
	simulate(t, func(r *rig) {
		talker, gone, unreachable := r.join(), r.join(), r.join()
		r.call.SetTalkers(ToAll(talker.Leg))
		gone.speechOut.conn.Close()
		unreachable.peer.Speech.Addr = netip.MustParseAddrPort("[2001:db8::1]:4000")
		unreachable.Connect(unreachable.peer)
		var listeners []*member
		for range 250 {
			listeners = append(listeners, r.join())
		}
		talker.speechOut.send(rtp(1, "first"), rtp(2, "another SSRC"))
		for _, m := range listeners {
			r.want("listener", m.speechOut.got, rtp(1, "first"), rtp(2, "another SSRC"))
		}
		r.wantDropped("send_failed", 2)
	})
}

func TestOnlySpeechIsForwarded(t *testing.T) {
	simulate(t, func(r *rig) {
		a, b := r.join(), r.join()
		r.call.SetAllTalk()
		a.speechOut.send(nil, []byte("\r\n\r\n"), stunRequest, rtp(1, ""), floorMessage(1, 0), []byte("junk"),
			rtp(1, string(make([]byte, MaxPacket))))
		a.floorOut.send(nil, rtp(1, "speech"))
		r.want("forwarded", b.speechOut.got)
		r.want("speech seen", a.seen)
		r.want("floor", a.floorIn)
		for reason, n := range map[string]uint64{"keep_alive": 5, "rtcp": 1, "malformed": 2, "oversized": 1} {
			r.wantDropped(reason, n)
		}
	})
}

func TestSpeechSeenIsPaced(t *testing.T) {
	simulate(t, func(r *rig) {
		a := r.join() // not a talker
		for frame := range 50 {
			a.speechOut.send(rtp(1, "x"))
			if want := frame/10 + 1; len(a.seen) != want {
				r.Fatalf("%d reports after frame %d, want %d", len(a.seen), frame, want)
			}
			time.Sleep(20 * time.Millisecond)
		}
	})
}

func TestFloorWaitsForLastSpeech(t *testing.T) {
	request, release := floorMessage(1, 0), floorMessage(1, 4)
	simulate(t, func(r *rig) {
		a := r.join()
		a.speechOut.send(rtp(1, "not forwarded"))
		a.floorOut.send(request)
		r.want("from a silent leg", a.floorIn, request)

		r.call.SetTalkers(ToAll(a.Leg))
		a.speechOut.send(rtp(1, "x"))
		time.Sleep(190 * time.Millisecond)
		a.floorOut.send(release)
		time.Sleep(15 * time.Millisecond)
		a.floorOut.send(request) // not held itself, but behind one that is
		time.Sleep(5*time.Millisecond - 1)
		r.want("within a frame", a.floorIn)
		time.Sleep(time.Nanosecond)
		r.want("after a frame", a.floorIn, release, request)
		a.floorOut.send(release)
		r.want("silent again", a.floorIn, release)

		a.speechOut.send(rtp(1, "x"))
		for range 1 + maxHeld + 3 {
			a.floorOut.send(release)
		}
		r.wantDropped("floor_overflow", 3)
		a.Close()
		time.Sleep(time.Second)
		r.want("after Close", a.floorIn)
	})
}

func TestForbiddenDestinations(t *testing.T) {
	simulate(t, func(r *rig) {
		talker, m := r.join(), r.join()
		r.call.SetAllTalk()
		r.sim.SetFilter(func(p simnet.Packet) bool {
			if p.From.Port() == m.SpeechPort() || p.From.Port() == m.FloorPort() {
				r.Errorf("sent to %v", p.To)
			}
			return true
		})
		aim := func(addr netip.AddrPort) {
			m.peer.Speech.Addr, m.peer.Floor.Addr = addr, addr
			m.Connect(m.peer)
		}
		try := func() {
			talker.speechOut.send(rtp(1, "x"))
			m.SendFloor(floorMessage(0, 5))
		}
		for _, addr := range []string{"0.0.0.0:4000", "[::]:4000", "224.0.0.1:4000", "[ff02::1]:4000", "255.255.255.255:4000"} {
			aim(netip.MustParseAddrPort(addr))
			try()
		}
		r.wantDropped("no_destination", 10)

		aim(talker.speechOut.to)
		try()
		next := netip.AddrPortFrom(r.server.Addr(), r.relay.pool.pairs[0])
		aim(next)
		if opened := must(r.call.Open(Events{})); opened.SpeechPort() != next.Port() {
			r.Fatalf("opened %d", opened.SpeechPort())
		}
		try()
		r.wantDropped("loop", 4)
	})
}

func TestOwnAddressesOfWildcard(t *testing.T) {
	relay := must(New(simnet.New(1).Host("192.0.2.1"), Config{Addr: netip.IPv4Unspecified(), Advertised: netip.MustParseAddr("203.0.113.1")}))
	for addr, want := range map[string]bool{"192.0.2.1": true, "127.0.0.9": true, "203.0.113.1": true, "192.0.2.2": false} {
		if got := relay.listensOn(netip.MustParseAddr(addr)); got != want {
			t.Errorf("%s: %v", addr, got)
		}
	}
}
