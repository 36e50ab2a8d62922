package client_test

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// One encrypted call on real sockets. Two more radios join in mid-burst, one
// before the talker's sequence number wraps and one after.
func TestTwoHundredRadiosHearEveryFrame(t *testing.T) {
	const fleet = 200
	names := make([]string, fleet+2)
	for i := range names {
		names[i] = fmt.Sprint("unit", i)
	}
	s := rig.Loopback(t, server.Config{
		Users: rig.Users(names...),
		// Every member is waited for, however slow the machine.
		Groups: []server.GroupConfig{{ID: "all", Members: server.Members(names...), MinToStart: fleet - 1, StopTalking: time.Hour, HangTime: time.Hour}},
	}, nil)

	speech := slices.Concat(voice.Low.Say(voice.RadioCheck), voice.Low.Say(voice.OnMyWay))
	frames := len(speech) / client.FrameSamples
	third := frames / 3
	talker := s.Radio(names[0], client.FirstSequence(uint16(math.MaxUint16-frames/2)))
	var members []*rig.Radio
	for _, name := range names[1:fleet] {
		members = append(members, s.Member(name, "all"))
	}
	latecomers := []*rig.Radio{s.Radio(names[fleet]), s.Radio(names[fleet+1])}

	call := talker.MustCall("all", client.TalkFirst())
	talk := s.Press(call)
	var listening, late []*client.Call
	for _, member := range members {
		listening = append(listening, member.MustAccept())
	}
	spoken := 0
	for i, until := range []int{third, 2 * third, frames} {
		_, err := talk.WriteSamples(speech[spoken*client.FrameSamples : until*client.FrameSamples])
		s.Must(err)
		if spoken = until; i < len(latecomers) {
			late = append(late, latecomers[i].MustCall("all"))
			latecomers[i].Expect(client.FloorTaken) // the relay now has it among the listeners
		}
	}
	s.Must(talk.Close())

	for _, listener := range listening {
		s.Want("encrypted", listener.Info().Encrypted, true)
		s.Hear(listener, names[0], speech)
		s.Want("packets", listener.Stats(), client.Stats{Received: uint64(frames)})
	}
	for i, listener := range late {
		due := frames - (i+1)*third
		for range due {
			_, err := listener.ReadFrame(s.Context())
			s.Must(err)
		}
		// It may also have caught the frame that was on its way as it joined.
		if stats := listener.Stats(); stats.Received < uint64(due) || stats != (client.Stats{Received: stats.Received}) {
			t.Errorf("latecomer %d: %+v, want %d packets and none refused", i, stats, due)
		}
	}
}
