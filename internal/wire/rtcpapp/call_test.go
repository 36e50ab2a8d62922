package rtcpapp

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

const callHeader = " 11223344 4d435043 " // the SSRC, and MCPC

// callFixtures pairs messages with bytes worked out from the tables of
// TS 24.380 §8.3. "sip:s" is 7369703a73.
var callFixtures = []struct {
	name, bytes string
	message     Call
}{
	{"bare connect", "80cc0004" + callHeader + "01060073 69703a73", Call{Type: Connect, Session: "sip:s"}},
	{
		"group connect",
		"90cc000d" + callHeader + "01070373 69703a73 31000000 03057369 703a6700 00020102 02053132 32207800 04020000 05067369 703a6162",
		Call{
			Type: Connect, AckRequired: true, Session: "sip:s1", SessionType: PrearrangedSession, Group: "sip:g",
			Streams: Some(Streams{Audio: 1, Control: 2}), Warning: "122 x", AnswerState: Some(Unconfirmed), Inviter: "sip:ab",
		},
	},
	{
		"private connect", "90cc0008" + callHeader + "01060173 69703a73 00020100 04020001 c0000301 1a000000",
		Call{
			Type: Connect, AckRequired: true, Session: "sip:s", SessionType: PrivateSession,
			Streams: Some(Streams{Audio: 1}), AnswerState: Some(Confirmed), PCK: []byte{1, 0x1a, 0},
		},
	},
	{
		"long key", "80cc0043" + callHeader + "c00101" + strings.Repeat("ab", 257),
		Call{Type: Connect, PCK: bytes.Repeat([]byte{0xab}, 257)},
	},
	{
		"disconnect", "91cc0005" + callHeader + "01060473 69703a73 0702000a",
		Call{Type: Disconnect, AckRequired: true, Session: "sip:s", SessionType: ChatSession, Cause: Some(CauseBearerContinues)},
	},
	{"busy disconnect", "81cc0003" + callHeader + "07020000", Call{Type: Disconnect, Cause: Some(CauseBusy)}},
	{"accepted", "82cc0003" + callHeader + "06020000", Call{Type: Acknowledge, Reason: Some(Accepted)}},
	{"refused", "82cc0003" + callHeader + "06020005", Call{Type: Acknowledge, Reason: Some(DecryptionFailed)}},
}

func checkParseCall(t *testing.T, datagram []byte, want ...Call) {
	t.Helper()
	for i := range want {
		want[i].SSRC = ssrc
	}
	got, err := ParseCall(datagram)
	clear(datagram) // the messages must not alias it
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("\n got %+v, %v\nwant %+v", got, err, want)
	}
}

func TestCallTables(t *testing.T) {
	for _, f := range callFixtures {
		t.Run(f.name, func(t *testing.T) {
			f.message.SSRC = ssrc
			want := append([]byte("odd"), unhex(t, f.bytes)...)
			if got, err := f.message.AppendBinary([]byte("odd")); err != nil || !bytes.Equal(got, want) {
				t.Errorf("\n got %x, %v\nwant %x", got, err, want)
			}
			checkParseCall(t, unhex(t, f.bytes), f.message)
		})
	}
}

func TestCallMCOP(t *testing.T) {
	_, sample, _ := strings.Cut(string(testkit.ReadReference(t, "samples/mcop/floor-packets.hex")), "connect ")
	got, err := ParseCall(unhex(t, strings.Fields(sample)[0]))
	if err != nil || len(got) != 1 || got[0].Type != Connect || got[0].SessionType != PrearrangedSession ||
		got[0].Session != "sip:sess1@example.org" || got[0].Group != "sip:grp@example.org" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestBothProtocols(t *testing.T) {
	const datagram = "80cc0002" + callHeader + "85cc0002" + header + "81cc0002" + callHeader
	checkParseCall(t, unhex(t, datagram), Call{Type: Connect}, Call{Type: Disconnect})
	checkParse(t, unhex(t, datagram), Floor{Type: FloorIdle})
	if _, err := (Packet{Name: [4]byte([]byte(nameFloor))}).Call(); !errors.Is(err, ErrUnknown) {
		t.Errorf("a floor message as call control: %v", err)
	}
}

func TestCallHabits(t *testing.T) {
	busy := []Call{{Type: Acknowledge, Reason: Some(Busy)}}
	for name, c := range map[string]struct {
		bytes string
		want  []Call
	}{
		"unknown subtypes":    {"83cc0002" + callHeader + "92cc0002" + callHeader, nil},
		"unknown fields":      {"82cc0006" + callHeader + "08020102 c1000206 02000000 06020001", busy},
		"wrong lengths":       {"82cc0005" + callHeader + "04010000 01000000 06020001", busy},
		"cut-off field":       {"82cc0004" + callHeader + "06020001 03ff7369", busy},
		"word of zeros":       {"80cc0004" + callHeader + "00020102 00000000", []Call{{Streams: Some(Streams{1, 2})}}},
		"audio stream alone":  {"80cc0003" + callHeader + "00010100", []Call{{Streams: Some(Streams{Audio: 1})}}},
		"padding in a length": {"80cc0004" + callHeader + "01060173 69703a00", []Call{{SessionType: PrivateSession, Session: "sip:"}}},
	} {
		t.Run(name, func(t *testing.T) { checkParseCall(t, unhex(t, c.bytes), c.want...) })
	}
	for _, datagram := range []string{"", "80cc0003" + callHeader, "80cc0003" + callHeader + "c0000201"} {
		if got, err := ParseCall(unhex(t, datagram)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v, %v", datagram, got, err)
		}
	}
}

func TestCallUnsendable(t *testing.T) {
	longest := strings.Repeat("x", MaxValue-1)
	for i, c := range []struct {
		message Call
		want    error
	}{
		{Call{Session: longest, PCK: make([]byte, MaxPCK)}, nil},
		{Call{Session: longest + "x"}, ErrTooLong},
		{Call{PCK: make([]byte, MaxPCK+1)}, ErrTooLong},
		{Call{Type: 3}, ErrUnknown},
		{Call{Type: Acknowledge, AckRequired: true}, ErrUnknown},
	} {
		if _, err := c.message.MarshalBinary(); !errors.Is(err, c.want) {
			t.Errorf("case %d: %v, want %v", i, err, c.want)
		}
	}
}

func TestReasons(t *testing.T) {
	for code, want := range []Optional[ReasonCause]{{}, {0, true}, {}, {1, true}, {2, true}, {3, true}, {}} {
		if got := ReasonCode(code).Cause(); got != want {
			t.Errorf("%v gives %v, want %v", ReasonCode(code), got, want)
		}
	}
	got := fmt.Sprintf("%v/%v/%v/%v/%v/%v", Disconnect, CallKind(3), NotAccepted, ReasonCode(6), CauseInactivity, ReasonCause(11))
	if got != "Disconnect/subtype 3/not accepted/reason code 6/inactive/reason cause 11" {
		t.Errorf("got %q", got)
	}
}

// FuzzParseCall checks that whatever is read can be sent, and reads the same.
func FuzzParseCall(f *testing.F) {
	for _, fixture := range callFixtures {
		f.Add(unhex(f, fixture.bytes))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		messages, err := ParseCall(datagram)
		if err != nil && !errors.Is(err, ErrMalformed) {
			t.Fatalf("untyped error: %v", err)
		}
		for _, m := range messages {
			sent, err := m.MarshalBinary()
			if err != nil {
				t.Fatal(err)
			}
			if again, err := ParseCall(sent); err != nil || !reflect.DeepEqual(again, []Call{m}) {
				t.Fatalf("\nread %+v\nthen %+v, %v", m, again, err)
			}
		}
	})
}
