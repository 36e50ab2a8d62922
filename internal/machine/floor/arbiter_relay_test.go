package floor

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// The non-controlling function, step by step (TS 24.380 §6.5.4, §6.5.5). Its members are
// 1 and 2, and 9 is the floor control server.
func TestArbiterUnderASuperior(t *testing.T) {
	const above = 9
	now, a := time.Unix(0, 0), NewArbiter(Policy{}, rand.NewPCG(1, 2))
	want := func(step string, d Decision, text string) {
		t.Helper()
		var got []string
		for _, m := range d.Messages {
			line := fmt.Sprint(m.To, " ", strings.TrimPrefix(m.Type.String(), "Floor "))
			if sent := overTheWire(t, &m.Floor); sent.Track != nil {
				line += fmt.Sprint(sent.Track.References)
			}
			got = append(got, line)
		}
		if d.Routes != nil {
			line := "talking:"
			for _, route := range d.Routes.Talkers {
				line += fmt.Sprint(" ", route.From)
			}
			got = append(got, line)
		}
		if strings.Join(got, ", ") != text {
			t.Errorf("%s: got %q, want %q", step, strings.Join(got, ", "), text)
		}
	}
	from := func(id ID, m rtcpapp.Floor) Decision { return a.Receive(now, id, &m) }
	to := func(id uint32, m rtcpapp.Floor) Decision {
		m.Track = &rtcpapp.TrackInfo{References: []uint32{id}}
		return from(above, m)
	}
	request, release := rtcpapp.Floor{Type: rtcpapp.FloorRequest}, rtcpapp.Floor{Type: rtcpapp.FloorRelease}
	granted := rtcpapp.Floor{Type: rtcpapp.FloorGranted, AudioSSRC: rtcpapp.Some[uint32](77), AckRequired: true}
	taken, idle := rtcpapp.Floor{Type: rtcpapp.FloorTaken, AudioSSRC: rtcpapp.Some[uint32](88)}, rtcpapp.Floor{Type: rtcpapp.FloorIdle}
	for id := range ID(2) {
		a.Join(now, id+1, Member{UserID: fmt.Sprint("sip:", id, "@a"), Queueing: true})
	}
	from(1, request)
	from(2, request)

	speakers, d := a.Merge(now, above, 5)
	if want("the queue goes up", d, "9 Request[2], talking: 1"); len(speakers) != 1 || speakers[0].Track.References[0] != 1 {
		t.Errorf("speakers %+v", speakers)
	}
	want("news from before it knew of the talker", from(above, idle), "2 Idle")
	want("another group has the floor", to(1, rtcpapp.Floor{Type: rtcpapp.QueuePositionInfo}), "1 Revoke, 9 Release[1], talking:")
	want("granted", to(2, granted), "2 Granted, 1 Taken, talking: 2")
	acknowledgement := rtcpapp.Floor{Type: rtcpapp.FloorAck, Acked: rtcpapp.Some(rtcpapp.FloorGranted)}
	want("acknowledged", from(2, acknowledgement), "9 Ack[2]")
	want("acknowledged twice", from(2, acknowledgement), "")
	taken.Indicator = rtcpapp.DualFloor
	want("overridden", from(above, taken), "1 Taken, 2 Taken")
	want("revoked", to(2, rtcpapp.Floor{Type: rtcpapp.FloorRevoke}), "2 Revoke")
	want("released", from(2, release), "9 Release[2]")
	taken.Indicator, taken.AckRequired = 0, true
	want("taken elsewhere", from(above, taken), "9 Ack, 1 Taken, 2 Taken, talking:")
	want("for nobody", to(3, granted), "")
	_, d = a.Join(now, 3, Member{Queueing: true, ImplicitRequest: true})
	want("late, and asking", d, "9 Request[3], 3 Taken")
	want("denied", to(3, rtcpapp.Floor{Type: rtcpapp.FloorDeny}), "3 Deny")

	now = now.Add(time.Second)
	want("speech without permission", a.Speech(now, 1), "1 Revoke")
	want("its release stays here", from(1, release), "1 Taken")
	want("asking", from(3, request), "9 Request[3]")
	want("leaving", a.Leave(now, 3), "9 Release[3]")
	from(2, request)
	want("the passive queue is served", a.Split(now), "2 Granted, 1 Taken, talking: 2")

	_, _ = a.Merge(now, above, 5)
	want("never confirmed", a.Tick(a.Deadline()), "2 Revoke, talking:")
}
