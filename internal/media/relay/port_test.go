package relay

import (
	"net/netip"
	"testing"
)

var idle = floorMessage(0, 5)

// reached checks that speech from a new talker arrives at want, unless that is
// nil, and not at the others.
func (r *rig) reached(what string, want *socket, others ...*socket) {
	r.Helper()
	talker := r.join()
	defer talker.Close()
	r.call.SetTalkers(ToAll(talker.Leg))
	talker.speechOut.send(rtp(9, "probe"))
	if want != nil {
		r.want(what, want.got, rtp(9, "probe"))
	}
	for _, s := range others {
		r.want(what+", elsewhere", s.got)
	}
}

func TestLearnsBehindNAT(t *testing.T) {
	for name, packet := range map[string][]byte{
		"empty": nil, "CRLF": []byte("\r\n"), "STUN": stunRequest, "empty RTP": rtp(1, ""), "RTCP": floorMessage(1, 0),
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				m := r.behindNAT()
				m.Connect(m.peer)
				m.speechOut.send([]byte("junk"))
				r.reached("after junk", nil, m.speechOut)
				m.speechOut.send(packet)
				r.reached("speech port", m.speechOut)
				m.SendFloor(idle)
				r.want("the floor port learns for itself", m.floorOut.got)
				m.floorOut.send(packet)
				m.SendFloor(idle)
				r.want("floor port", m.floorOut.got, idle)
			})
		})
	}
}

func TestStrangerCannotTakeLeg(t *testing.T) {
	simulate(t, func(r *rig) {
		m, listener := r.behindNAT(), r.join()
		m.Connect(m.peer)
		r.call.SetAllTalk()
		far := r.sim.Host("203.0.113.9")
		elsewhere, neighbour := r.socket(far, m.SpeechPort()), r.socket(r.natHost(), m.SpeechPort())
		elsewhere.send(rtp(1, "before"))
		r.socket(far, m.FloorPort()).send(floorMessage(1, 0))
		m.speechOut.send(rtp(1, "own"))
		neighbour.send(rtp(1, "after"))
		r.want("heard", listener.speechOut.got, rtp(1, "own"))
		r.want("floor", m.floorIn)
		r.wantDropped("stranger", 3)
		r.reached("the first from the right address", m.speechOut, elsewhere, neighbour)
	})
}

func TestDeclaredSSRC(t *testing.T) {
	for name, ssrc := range map[string]uint32{"declared": 1, "granted": 7} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				m := r.behindNAT()
				m.peer.Speech.SSRCs, m.peer.Floor.SSRCs = []uint32{1}, []uint32{2}
				m.Connect(m.peer)
				m.Granted(6)
				m.Granted(7)
				neighbour := r.socket(r.natHost(), m.SpeechPort())
				neighbour.send(nil, stunRequest, rtp(2, "x"), rtp(6, "x"))
				m.speechOut.send(rtp(ssrc, ""))
				r.reached("speech", m.speechOut, neighbour)

				r.socket(r.natHost(), m.FloorPort()).send(floorMessage(ssrc, 0))
				m.floorOut.send(floorMessage(2, 0), floorMessage(3, 4))
				r.want("floor", m.floorIn, floorMessage(2, 0), floorMessage(3, 4))
			})
		})
	}
}

func TestSDPAddressDisplacesWhatWasLearnt(t *testing.T) {
	simulate(t, func(r *rig) {
		m := r.join()
		other := r.socket(r.sim.Host("192.0.2.2"), m.SpeechPort())
		r.reached("nothing learnt", m.speechOut, other)
		other.send(nil)
		r.reached("learnt", other)
		r.want("the SDP address, as the other may be a stranger", m.speechOut.got, rtp(9, "probe"))
		m.speechOut.send([]byte("junk"))
		other.send(rtp(1, "x"))
		m.Connect(m.peer)
		other.send(rtp(1, "x"))
		r.reached("fixed", m.speechOut, other)
		r.wantDropped("stranger", 2)
	})
}

func TestPacketsThatRaceTheAnswer(t *testing.T) {
	request, release := floorMessage(1, 0), floorMessage(1, 4)
	simulate(t, func(r *rig) {
		m, far := r.behindNAT(), r.sim.Host("203.0.113.9")
		var strangers []*socket
		for range 2 * maxEarly {
			s := r.socket(far, m.SpeechPort())
			s.send(nil)
			r.socket(far, m.FloorPort()).send(request)
			strangers = append(strangers, s)
		}
		m.speechOut.send(rtp(1, ""), rtp(1, ""))
		m.floorOut.send(request, release)
		r.want("before the answer", m.floorIn)

		m.Connect(m.peer)
		r.want("after the answer", m.floorIn, request, release)
		m.SendFloor(idle)
		r.want("floor", m.floorOut.got, idle)
		r.reached("speech", m.speechOut, strangers...)
		r.wantDropped("stranger", 2*maxEarlyPerIP)
		r.wantDropped("no_peer", 2*(2*maxEarly-maxEarlyPerIP)+2)
	})
}

func TestReinvite(t *testing.T) {
	simulate(t, func(r *rig) {
		m := r.behindNAT()
		m.Connect(m.peer)
		m.speechOut.send(nil)
		m.floorOut.send(nil)
		moved := r.socket(r.natHost(), m.SpeechPort())
		m.Connect(m.peer)
		moved.send(nil)
		r.reached("same address", m.speechOut, moved)

		m.peer.Speech.Addr = moved.conn.LocalAddr()
		m.Connect(m.peer)
		r.reached("new address", nil, m.speechOut, moved)
		moved.send(nil)
		r.reached("learnt again", moved, m.speechOut)
		m.SendFloor(idle)
		r.want("the unchanged floor port", m.floorOut.got, idle)

		// The same private address behind another NAT.
		nat := r.sim.NAT("198.51.100.2")
		roamed := r.socket(nat.Host("10.0.0.2"), m.SpeechPort())
		m.peer.Signalling = []netip.Addr{nat.Addr()}
		m.Connect(m.peer)
		roamed.send(nil)
		r.reached("new signalling address", roamed, moved)

		m.peer.Floor = Endpoint{}
		m.Connect(m.peer)
		r.socket(nat.Host("10.0.0.2"), m.FloorPort()).send(floorMessage(1, 0))
		r.want("a refused media line", m.floorIn)
	})
}
