package monp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"maps"
	"strings"
	"testing"
	"time"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// The elements of the fixtures, each with its length: "g@x", "a@x", "bo@x", "v=0".
const (
	g   = " 0003 674078"
	a   = " 0003 614078"
	bo  = " 0004 626f4078"
	sdp = " 0003 763d30"
)

// fixtures are worked out from the tables of TS 24.379 §15.1 and §15.2.
var fixtures = []struct {
	wire    string
	message Message
}{
	{"01" + g, Message{Type: GroupProbe, Group: "g@x"}},
	{"02 1234 01 2710 0065000001 0165000002" + g + sdp + a + bo, Message{
		Type: GroupAnnouncement, CallID: 0x1234, CallType: BasicGroupCall, Refresh: 10 * time.Second,
		Started: 0x65000001, Changed: 0x0165000002, Group: "g@x", SDP: "v=0", Originator: "a@x", ChangedBy: "bo@x",
	}},
	{"02 ffff 03 0001 0000000001 0000000002" + g + sdp + a + bo + "80 81", Message{
		Type: GroupAnnouncement, CallID: 0xffff, CallType: EmergencyGroupCall, Refresh: time.Millisecond,
		Started: 1, Changed: 2, Group: "g@x", SDP: "v=0", Originator: "a@x", ChangedBy: "bo@x", Confirm: true, ProbeResponse: true,
	}},
	{"02 0000 01 0000 0000000000 0000000000" + g + sdp + a + a + "81", Message{
		Type: GroupAnnouncement, CallType: BasicGroupCall, Group: "g@x", SDP: "v=0", Originator: "a@x", ChangedBy: "a@x", ProbeResponse: true,
	}},
	{"03 1234 04" + g + bo, Message{Type: GroupAccept, CallID: 0x1234, CallType: ImminentPerilGroupCall, Group: "g@x", Sender: "bo@x"}},
	{"04 1234 0065000002" + bo + g + a, Message{Type: GroupEmergencyEnd, CallID: 0x1234, Changed: 0x65000002, ChangedBy: "bo@x", Group: "g@x", Originator: "a@x"}},
	{"05 1234 0065000002" + bo + g + a, Message{Type: GroupImminentPerilEnd, CallID: 0x1234, Changed: 0x65000002, ChangedBy: "bo@x", Group: "g@x", Originator: "a@x"}},
	{"06 1234 02" + a + g + sdp, Message{Type: Broadcast, CallID: 0x1234, CallType: BroadcastGroupCall, Originator: "a@x", Group: "g@x", SDP: "v=0"}},
	{"07 1234" + g + a, Message{Type: BroadcastEnd, CallID: 0x1234, Group: "g@x", Originator: "a@x"}},
	{"08 1234 00 05" + a + bo + sdp, Message{Type: PrivateSetup, CallID: 0x1234, Mode: Automatic, CallType: PrivateCall, Caller: "a@x", Callee: "bo@x", SDP: "v=0"}},
	{"08 1234 01 06" + a + bo + sdp + "78 0002 4e45", Message{
		Type: PrivateSetup, CallID: 0x1234, Mode: Manual, CallType: EmergencyPrivateCall, Caller: "a@x", Callee: "bo@x", SDP: "v=0", Location: "NE",
	}},
	{"09 1234" + a + bo, Message{Type: PrivateRinging, CallID: 0x1234, Caller: "a@x", Callee: "bo@x"}},
	{"0a 1234" + a + bo + sdp, Message{Type: PrivateAccept, CallID: 0x1234, Caller: "a@x", Callee: "bo@x", SDP: "v=0"}},
	{"0b 1234 00" + a + bo, Message{Type: PrivateReject, CallID: 0x1234, Reason: Rejected, Caller: "a@x", Callee: "bo@x"}},
	{"0b 1234 01" + a + bo, Message{Type: PrivateReject, CallID: 0x1234, Reason: MediaFailure, Caller: "a@x", Callee: "bo@x"}},
	{"0b 1234 02" + a + bo, Message{Type: PrivateReject, CallID: 0x1234, Reason: Busy, Caller: "a@x", Callee: "bo@x"}},
	{"0b 1234 03" + a + bo, Message{Type: PrivateReject, CallID: 0x1234, Reason: SecurityFailure, Caller: "a@x", Callee: "bo@x"}},
	{"0b 1234 04" + a + bo, Message{Type: PrivateReject, CallID: 0x1234, Reason: Failed, Caller: "a@x", Callee: "bo@x"}},
	{"0c 1234" + a + bo, Message{Type: PrivateRelease, CallID: 0x1234, Caller: "a@x", Callee: "bo@x"}},
	{"0d 1234" + a + bo, Message{Type: PrivateReleaseAck, CallID: 0x1234, Caller: "a@x", Callee: "bo@x"}},
	{"0e 1234" + a + bo, Message{Type: PrivateAcceptAck, CallID: 0x1234, Caller: "a@x", Callee: "bo@x"}},
	{"0f 1234" + a + bo, Message{Type: PrivateEmergencyCancel, CallID: 0x1234, Caller: "a@x", Callee: "bo@x"}},
	{"10 1234" + a + bo, Message{Type: PrivateEmergencyCancelAck, CallID: 0x1234, Caller: "a@x", Callee: "bo@x"}},
	{"11" + g + a + "0002 4644", Message{Type: Alert, Group: "g@x", Originator: "a@x", Organization: "FD"}},
	{"11" + g + a + "0002 4644 78 0001 4e", Message{Type: Alert, Group: "g@x", Originator: "a@x", Organization: "FD", Location: "N"}},
	{"12" + g + a + bo, Message{Type: AlertAck, Group: "g@x", Originator: "a@x", Sender: "bo@x"}},
	{"13" + g + a + bo, Message{Type: AlertCancel, Group: "g@x", Originator: "a@x", Sender: "bo@x"}},
	{"14" + g + a + bo, Message{Type: AlertCancelAck, Group: "g@x", Originator: "a@x", Sender: "bo@x"}},
	{"15 0102", Message{Type: DataCarrier, Carried: "\x01\x02"}},
	{"16 0304", Message{Type: VideoCarrier, Carried: "\x03\x04"}},
}

func TestEveryMessageAgainstItsTable(t *testing.T) {
	seen := map[Type]bool{}
	for _, f := range fixtures {
		seen[f.message.Type] = true
		wire := unhex(f.wire)
		if got, err := f.message.MarshalBinary(); err != nil || !bytes.Equal(got, wire) {
			t.Errorf("%v is written as %x (%v), want %x", f.message.Type, got, err, wire)
		}
		if got, err := Parse(wire); err != nil || got != f.message {
			t.Errorf("%x is read as %+v (%v), want %+v", wire, got, err, f.message)
		}
	}
	if len(seen) != 22 {
		t.Errorf("the fixtures have %d of the 22 messages", len(seen))
	}
}

func TestAMessageCutInItsImperativePartIsRefused(t *testing.T) {
	for _, f := range fixtures {
		bare := f.message
		bare.Location, bare.Confirm, bare.ProbeResponse = "", false, false
		imperative, _ := bare.MarshalBinary()
		wire := unhex(f.wire)
		for n := range wire {
			if _, err := Parse(wire[:n]); errors.Is(err, ErrTruncated) != (n < len(imperative)) {
				t.Errorf("%v cut to %d of %d octets: %v", f.message.Type, n, len(imperative), err)
			}
		}
	}
}

func TestWhatIsRefused(t *testing.T) {
	for wire, want := range map[string]error{
		"00" + g: ErrUnknown, "17" + g: ErrUnknown, "ff": ErrUnknown,
		"03 1234 00" + g + a: ErrReserved, "03 1234 07" + g + a: ErrReserved,
		"08 1234 02 05" + a + bo + sdp: ErrReserved, "0b 1234 05" + a + bo: ErrReserved,
		"01 0000": ErrTruncated,
	} {
		if _, err := Parse(unhex(wire)); !errors.Is(err, want) {
			t.Errorf("reading %s: %v, want %v", wire, err, want)
		}
	}
	announcement := func(edit func(*Message)) Message {
		m := fixtures[1].message
		edit(&m)
		return m
	}
	for m, want := range map[Message]error{
		{}: ErrUnknown, {Type: GroupProbe}: ErrRange, {Type: DataCarrier, Carried: "x"}: ErrRange,
		announcement(func(m *Message) { m.CallType = 0 }):                     ErrReserved,
		announcement(func(m *Message) { m.Refresh = 66 * time.Second }):       ErrRange,
		announcement(func(m *Message) { m.Started = 1 << 40 }):                ErrRange,
		announcement(func(m *Message) { m.SDP = strings.Repeat("x", 1<<16) }): ErrRange,
	} {
		if _, err := m.MarshalBinary(); !errors.Is(err, want) {
			t.Errorf("writing %.80v: %v, want %v", m, err, want)
		}
	}
}

func TestTheNonImperativePart(t *testing.T) {
	for name, c := range map[string]struct{ tail, location string }{
		"unknown of one octet":        {"95 80 78 0001 4e", "N"},
		"unknown TLV":                 {"70 02 7878 78 0001 4e", "N"},
		"unknown TLV-E":               {"7f 0002 7878 78 0001 4e", "N"},
		"repeated":                    {"78 0001 4e 78 0001 53", "N"},
		"empty":                       {"78 0000", ""},
		"cut short after a whole one": {"78 0001 4e 21 09 00", "N"},
	} {
		if m, err := Parse(unhex("11" + g + a + "0000" + c.tail)); err != nil || m.Location != c.location || m.Confirm {
			t.Errorf("%s: %+v, %v", name, m, err)
		}
	}
	if m, _ := Parse(unhex(fixtures[1].wire + "81 80")); !m.Confirm || !m.ProbeResponse {
		t.Errorf("out of sequence: %+v", m)
	}
}

func TestElementsAreNamed(t *testing.T) {
	want := map[string]string{
		"Call identifier": "65535", "Call type": "EMERGENCY GROUP CALL", "Refresh interval": "1ms",
		"Call start time": "1970-01-01T00:00:01Z", "Last call type change time": "1970-01-01T00:00:02Z",
		"MCPTT group ID": "g@x", "SDP": "v=0", "Originating MCPTT user ID": "a@x", "Last user to change call type": "bo@x",
		"Confirm mode indication": "present", "Probe response": "present",
	}
	if got := maps.Collect(fixtures[2].message.Elements()); !maps.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestPosition(t *testing.T) {
	m := Message{Location: Position{Latitude: 51.5, Longitude: -0.125, Time: time.Unix(60, 5)}.Element()}
	const want = "<LocationInfo><latitude>51.5</latitude><longitude>-0.125</longitude><timestamp>1970-01-01T00:01:00Z</timestamp></LocationInfo>"
	if p, ok := m.Position(); m.Location != want || !ok || p.Latitude != 51.5 || p.Longitude != -0.125 {
		t.Errorf("%s is read as %+v, %v", m.Location, p, ok)
	}
	for _, m.Location = range []string{"", "\x01\x02", "<LocationInfo/>", strings.Replace(want, "51.5", "91", 1)} {
		if p, ok := m.Position(); ok {
			t.Errorf("%q is read as %+v", m.Location, p)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, fixture := range fixtures {
		f.Add(unhex(fixture.wire))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		m, err := Parse(datagram)
		if err != nil || m.Type == Alert && m.Organization == "" {
			return
		}
		m.Position()
		wire, err := m.MarshalBinary()
		if err != nil || len(wire) > len(datagram) {
			t.Fatalf("%x is written back as %x: %v", datagram, wire, err)
		}
		if again, err := Parse(wire); err != nil || again != m {
			t.Fatalf("%+v comes back as %+v: %v", m, again, err)
		}
	})
}
