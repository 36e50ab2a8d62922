package rtcpapp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

const (
	ssrc   = 0x11223344
	header = " 11223344 4d435054 " // the SSRC, and MCPT
)

// fixtures pairs messages with bytes worked out from the tables of
// TS 24.380 §8.2. "sip:a" is 7369703a61.
var fixtures = []struct {
	name, bytes string
	message     Floor
}{
	{"bare request", "80cc0002" + header, Floor{Type: FloorRequest}},
	{
		"request", "80cc0009" + header + "0002c800 0d021400 11057369 703a6600 13070601 02030405 06000000",
		Floor{
			Type: FloorRequest, Priority: Some[uint8](200), Indicator: EmergencyCall | QueueingSupported, Alias: "sip:f",
			Location: Some(Location{LocationCoordinates, []byte{1, 2, 3, 4, 5, 6}}),
		},
	},
	{
		"granted", "91cc0007" + header + "0102001e 00020000 0d028200 0e06dead beef0000",
		Floor{
			Type: FloorGranted, AckRequired: true, Duration: Some[uint16](30), Priority: Some[uint8](0),
			Indicator: NormalCall | DualFloor, AudioSSRC: Some[uint32](0xdeadbeef),
		},
	},
	{
		"granted off-network", "81cc0011" + header + "06057369 703a6100 0e060000 00010000 07020002" +
			"0e060000 00020000 09057369 703a6200 03020105 0e060000 00030000 09057369 703a6300 03020200",
		Floor{
			Type: FloorGranted, UserID: "sip:a", AudioSSRC: Some[uint32](1),
			Waiting: []Waiting{{2, "sip:b", QueueInfo{1, 5}}, {3, "sip:c", QueueInfo{2, 0}}},
		},
	},
	{
		"taken", "82cc0008" + header + "04057369 703a6100 05020000 0802ffff 0e060000 00090000",
		Floor{
			Type: FloorTaken, GrantedParty: "sip:a", MayRequest: Some(false), Sequence: Some[uint16](65535),
			AudioSSRC: Some[uint32](9),
		},
	},
	{
		"taken by several", "82cc000f" + header + "0d028080 0f0d0205 7369703a 61057369 703a6200" +
			"100a0200 00000001 00000002 12080205 7369703a 66000000 14050200 04000700",
		Floor{
			Type: FloorTaken, Indicator: NormalCall | MultiTalker, GrantedUsers: []string{"sip:a", "sip:b"},
			AudioSSRCs: []uint32{1, 2}, Aliases: []string{"sip:f", ""},
			Locations: []Location{{}, {LocationMBMSServiceArea, []byte{0, 7}}},
		},
	},
	{"deny", "83cc0005" + header + "02070007 46756c6c 21000000", Floor{Type: FloorDeny, Cause: DenyQueueFull, Phrase: "Full!"}},
	{
		"release", "94cc0007" + header + "0b120105 63686965 66000000 00000007 00000008",
		Floor{Type: FloorRelease, AckRequired: true, Track: &TrackInfo{true, "chief", []uint32{7, 8}}},
	},
	{"idle", "85cc0004" + header + "08020000 0d024000", Floor{Type: FloorIdle, Sequence: Some[uint16](0), Indicator: BroadcastCall}},
	{"revoke", "86cc0003" + header + "02020004", Floor{Type: FloorRevoke, Cause: RevokePreempted}},
	{"position request", "88cc0002" + header, Floor{Type: QueuePositionRequest}},
	{
		"position info", "89cc0005" + header + "09057369 703a6200 03020307",
		Floor{Type: QueuePositionInfo, QueuedUserID: "sip:b", Queue: Some(QueueInfo{3, 7})},
	},
	{"ack", "8acc0004" + header + "0a020002 0c020400", Floor{Type: FloorAck, Source: Some(FromControlling), Acked: Some(FloorRelease)}},
	{"resume media", "8bcc0003" + header + "18028000", Floor{Type: MediaFlowControl, MediaFlow: Some(true)}},
	{"stop media", "9bcc0003" + header + "18020000", Floor{Type: MediaFlowControl, AckRequired: true, MediaFlow: Some(false)}},
	{
		"cancel result", "8ecc0009" + header + "06057369 703a6100 16070105 7369703a 62000000 15020001 17020004",
		Floor{
			Type: QueuedRequests, UserID: "sip:a", QueuedUsers: []string{"sip:b"},
			Purpose: Some(CancelResult), Result: Some(ResultSomeKept),
		},
	},
	{"release multi talker", "8fcc0004" + header + "06067369 703a6162", Floor{Type: ReleaseMultiTalker, UserID: "sip:ab"}},
}

func checkParse(t *testing.T, datagram []byte, want ...Floor) {
	t.Helper()
	for i := range want {
		want[i].SSRC = ssrc
	}
	got, err := ParseFloor(datagram)
	clear(datagram) // the messages must not alias it
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("\n got %+v, %v\nwant %+v", got, err, want)
	}
}

func TestTables(t *testing.T) {
	for _, f := range fixtures {
		t.Run(f.name, func(t *testing.T) {
			f.message.SSRC = ssrc
			want := append([]byte("odd"), unhex(t, f.bytes)...)
			if got, err := f.message.AppendBinary([]byte("odd")); err != nil || !bytes.Equal(got, want) {
				t.Errorf("\n got %x, %v\nwant %x", got, err, want)
			}
			checkParse(t, unhex(t, f.bytes), f.message)
		})
	}
}

func TestMCOP(t *testing.T) {
	const alice = "sip:alice@example.org"
	want := map[string][]Floor{
		"request": {{Type: FloorRequest, Priority: Some[uint8](7), Indicator: NormalCall}},
		"release": {{Type: FloorRelease, UserID: alice, Indicator: NormalCall}},
		"granted": {{Type: FloorGranted, Duration: Some[uint16](30), Priority: Some[uint8](7), Indicator: NormalCall | QueueingSupported}},
		"taken":   {{Type: FloorTaken, GrantedParty: alice, MayRequest: Some(true), Sequence: Some[uint16](1), Indicator: NormalCall}},
		"ack":     {{Type: FloorAck, Source: Some(FromParticipant), Acked: Some(FloorGranted)}},
		"connect": nil, // MCPC
	}
	samples := map[string]string{}
	for line := range strings.Lines(string(testkit.ReadReference(t, "samples/mcop/floor-packets.hex"))) {
		name, sample, _ := strings.Cut(strings.TrimSpace(line), " ")
		samples[name] = sample
	}
	for name, messages := range want {
		checkParse(t, unhex(t, samples[name]), messages...)
	}
	// The sample's Ack echoes the acknowledgement bit, which is not the strict form.
	for _, name := range []string{"request", "release", "granted", "taken"} {
		if got, err := want[name][0].MarshalBinary(); err != nil || hex.EncodeToString(got) != samples[name] {
			t.Errorf("%s:\n got %x, %v\nwant %s", name, got, err, samples[name])
		}
	}

	packets, err := Split(unhex(t, samples["connect"]))
	if err != nil || len(packets) != 1 || string(packets[0].Name[:]) != "MCPC" {
		t.Fatalf("connect: %v, %v", packets, err)
	}
	fields := map[uint8]string{}
	for id, value := range packets[0].Fields() {
		fields[id] = string(value)
	}
	if !reflect.DeepEqual(fields, map[uint8]string{1: "\x03sip:sess1@example.org", 3: "sip:grp@example.org"}) {
		t.Errorf("connect has the fields %v", fields)
	}
}

func TestHabits(t *testing.T) {
	const bareIdle = "85cc0002" + header
	idle, numbered := Floor{Type: FloorIdle}, Floor{Type: FloorIdle, Sequence: Some[uint16](5)}
	for name, c := range map[string]struct {
		bytes string
		want  []Floor
	}{
		"no sequence number":   {bareIdle + "82cc0002" + header, []Floor{idle, {Type: FloorTaken}}},
		"compound":             {"80c90001 11223344 81ca0002 11223344 01016100" + bareIdle, []Floor{idle}},
		"unknown subtypes":     {"87cc0002" + header + "90cc0002" + header + bareIdle, []Floor{idle}},
		"unknown field":        {"85cc0005" + header + "19030102 03000000 08020005", []Floor{numbered}},
		"unknown wide field":   {"85cc0005" + header + "c0000208 02000000 08020005", []Floor{numbered}},
		"wrong length":         {"85cc0004" + header + "0d018000 08020005", []Floor{numbered}},
		"cut-off field":        {"85cc0004" + header + "08020005 06ff7369", []Floor{numbered}},
		"RTCP padding":         {"a5cc0004" + header + "08020005 0d020004", []Floor{numbered}},
		"word of zeros":        {"85cc0004" + header + "08020005 00000000", []Floor{numbered}},
		"padding in a length":  {"82cc0004" + header + "04067369 703a6100", []Floor{{Type: FloorTaken, GrantedParty: "sip:a"}}},
		"SSRC without spare":   {"82cc0004" + header + "0e040000 00090000", []Floor{{Type: FloorTaken, AudioSSRC: Some[uint32](9)}}},
		"damaged lists":        {"82cc0007" + header + "0f020209 10020500 14020106 0b020109 13016300", []Floor{{Type: FloorTaken}}},
		"empty list of queued": {"8ecc0003" + header + "16010000", []Floor{{Type: QueuedRequests}}},
	} {
		t.Run(name, func(t *testing.T) { checkParse(t, unhex(t, c.bytes), c.want...) })
	}
}

func TestMalformed(t *testing.T) {
	for name, datagram := range map[string]string{
		"empty":               "",
		"version 1":           "45cc0002" + header,
		"cut off":             "85cc0003" + header,
		"no name":             "85cc0001 11223344",
		"trailing octets":     "85cc0002" + header + "85",
		"too much padding":    "a5cc0003" + header + "000000ff",
		"too many packets":    strings.Repeat("85cc0002"+header, MaxPackets+1),
		"damaged cancel list": "8ecc0004" + header + "15020000 16020109",
		"cut-off cancel list": "8ecc0004" + header + "15020000 16ff0109",
	} {
		if got, err := ParseFloor(unhex(t, datagram)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
}

func TestUnsendable(t *testing.T) {
	longest := strings.Repeat("x", MaxValue)
	for i, c := range []struct {
		message Floor
		want    error
	}{
		{Floor{UserID: longest}, nil},
		{Floor{UserID: longest + "x"}, ErrTooLong},
		{Floor{QueuedUsers: []string{longest[2:]}}, nil},
		{Floor{QueuedUsers: []string{longest[1:]}}, ErrTooLong},
		{Floor{AudioSSRCs: make([]uint32, 64)}, ErrTooLong},
		{Floor{Waiting: make([]Waiting, MaxWaiting+1)}, ErrTooLong},
		{Floor{Type: 7}, ErrUnknown},
		{Floor{Type: 200}, ErrUnknown},
		{Floor{Type: FloorRevoke, AckRequired: true}, ErrUnknown},
	} {
		_, err := c.message.MarshalBinary()
		if !errors.Is(err, c.want) {
			t.Errorf("case %d: %v, want %v", i, err, c.want)
		}
		if list := c.message.QueuedUsers; list != nil && ListFits(list) != (err == nil) {
			t.Errorf("case %d: ListFits disagrees with %v", i, err)
		}
	}
}

func TestNames(t *testing.T) {
	got := []string{Cause(3).Text(FloorDeny), Cause(3).Text(FloorRevoke), Cause(9).Text(FloorDeny), FloorAck.String(), Type(7).String()}
	want := []string{"only one participant", "no permission to send a media burst", "cause 9", "Floor Ack", "subtype 7"}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %q", got)
	}
}

// FuzzParseFloor checks that whatever is read can be sent, and reads the same.
func FuzzParseFloor(f *testing.F) {
	for _, fixture := range fixtures {
		f.Add(unhex(f, fixture.bytes))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		messages, err := ParseFloor(datagram)
		if err != nil && !errors.Is(err, ErrMalformed) {
			t.Fatalf("untyped error: %v", err)
		}
		for _, m := range messages {
			sent, err := m.MarshalBinary()
			if err != nil {
				t.Fatal(err)
			}
			if again, err := ParseFloor(sent); err != nil || !reflect.DeepEqual(again, []Floor{m}) {
				t.Fatalf("\nread %+v\nthen %+v, %v", m, again, err)
			}
		}
	})
}
