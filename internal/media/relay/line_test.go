package relay

import (
	"net/netip"
	"testing"
)

func TestLineServesOneCallAfterAnother(t *testing.T) {
	simulate(t, func(r *rig) {
		control := make(inbox, 100)
		line := must(r.relay.OpenLine(func(b []byte) { control <- b }))
		defer line.Close()
		h := r.natHost()
		speech, floor := r.socket(h, line.SpeechPort()), r.socket(h, line.FloorPort())
		peer := Peer{
			Speech: Endpoint{Addr: speech.conn.LocalAddr()}, Floor: Endpoint{Addr: floor.conn.LocalAddr()},
			Signalling: []netip.Addr{r.sim.NAT("198.51.100.1").Addr()}, Sends: true, Receives: true,
		}
		line.Connect(peer)
		speech.send(rtp(1, "between calls"))
		floor.send(floorMessage(1, 0))
		r.want("control between calls", control, floorMessage(1, 0))
		r.wantDropped("not_talker", 1)

		first, floorIn, other := line.Lend(), make(inbox, 100), r.join()
		if err := r.call.Adopt(first, Events{Floor: func(b []byte) { floorIn <- b }}); err != nil {
			t.Fatal(err)
		}
		first.Connect(peer)
		first.SendFloor(floorMessage(2, 1))
		line.SendFloor(floorMessage(2, 0))
		first.Resume()
		r.want("the line's own message first", floor.got, floorMessage(2, 0), floorMessage(2, 1))
		r.call.SetAllTalk()
		floor.send(floorMessage(1, 4))
		speech.send(rtp(1, "out"))
		other.speechOut.send(rtp(3, "in"))
		r.want("heard by the other", other.speechOut.got, rtp(1, "out"))
		r.want("heard on the line", speech.got, rtp(3, "in"))
		r.want("floor for the call", floorIn, floorMessage(1, 4))

		second := line.Lend()
		first.SendFloor(floorMessage(2, 5))
		first.Connect(Peer{})
		speech.send(rtp(1, "out"))
		other.speechOut.send(rtp(3, "in"))
		r.want("the first call's floor", floor.got)
		r.want("heard by the first call", other.speechOut.got)
		r.want("heard of the first call", speech.got)

		first.Close()
		second.Resume()
		second.SendFloor(floorMessage(2, 2))
		r.want("the second call's floor", floor.got, floorMessage(2, 2))
	})
}
