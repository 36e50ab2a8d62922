package rtcpapp

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"
)

// The bytes are worked out from the tables of TS 24.380 §8.4 to §8.6.
const (
	groupField = "0207 7369703a674064 000000" // sip:g@d
	tmgiField  = "0106 0a0b0c 00f110"
)

var tmgi = []byte{0x0a, 0x0b, 0x0c, 0x00, 0xf1, 0x10}

var bearerCases = map[string]struct {
	bytes string
	want  Bearer
}{
	"Map Group To Bearer": {
		"80cc000a 01020304 4d434d43" + groupField + tmgiField + "000a 1000 0000138c efc00001",
		Bearer{Group: "sip:g@d", ID: tmgi, Subchannel: Some(Subchannel{AudioLine: 1, MediaPort: 5004, Addr: netip.MustParseAddr("239.192.0.1")})},
	},
	"Unmap Group To Bearer": {"81cc0005 01020304 4d434d43" + groupField, Bearer{Type: UnmapGroup, Group: "sip:g@d"}},
	"Application Paging":    {"82cc0005 01020304 4d434d43" + groupField, Bearer{Type: Paging, Group: "sip:g@d"}},
	"Bearer Announcement": {
		"83cc0007 01020304 4d434d43" + tmgiField + "0103 010203 000000 0301 0100",
		Bearer{Type: AnnounceBearer, ID: tmgi, Others: [][]byte{{1, 2, 3}}, Monitoring: Some(true)},
	},
	"MapGroupToSessionStream": {
		"80cc000f 01020304 4d435343" + groupField + tmgiField + "001e 2310 0000138e 0a0b0c0d 0000138c ff180000000000000000000000030001",
		Bearer{MBS: true, Group: "sip:g@d", ID: tmgi, Subchannel: Some(Subchannel{
			AudioLine: 2, FloorLine: 3, FloorPort: 5006, FloorSSRC: 0x0a0b0c0d, MediaPort: 5004, Addr: netip.MustParseAddr("ff18::3:1"),
		})},
	},
	"UnMapGroupFromSessionStream": {
		"81cc000b 01020304 4d435343" + groupField + tmgiField + "000e 1000 00000007 0000138c efc00001",
		Bearer{Type: UnmapGroup, MBS: true, Group: "sip:g@d", ID: tmgi, Subchannel: Some(Subchannel{
			AudioLine: 1, FloorSSRC: 7, MediaPort: 5004, Addr: netip.MustParseAddr("239.192.0.1"),
		})},
	},
	"MBS Application Paging": {"82cc0005 01020304 4d435343" + groupField, Bearer{Type: Paging, MBS: true, Group: "sip:g@d"}},
	"Session Announcement": {
		"83cc0007 01020304 4d435343" + tmgiField + tmgiField + "0301 0000",
		Bearer{Type: AnnounceBearer, MBS: true, ID: tmgi, Others: [][]byte{tmgi}, Monitoring: Some(false)},
	},
}

func onlyPacket(t *testing.T, datagram []byte) Packet {
	t.Helper()
	packets, err := Split(datagram)
	if err != nil || len(packets) != 1 {
		t.Fatalf("%x: %d packets, %v", datagram, len(packets), err)
	}
	return packets[0]
}

func TestSubchannelControl(t *testing.T) {
	for name, c := range bearerCases {
		c.want.SSRC = 0x01020304
		wire := unhex(t, c.bytes)
		if got, err := c.want.MarshalBinary(); !bytes.Equal(got, wire) {
			t.Errorf("%s: wrote %x, %v; want %x", name, got, err, wire)
		}
		if got, err := onlyPacket(t, wire).Bearer(); !reflect.DeepEqual(got, c.want) || got.Name() != name {
			t.Errorf("%s: read %s %+v, %v", name, got.Name(), got, err)
		}
	}
}

func TestBadSubchannelIsLeftOut(t *testing.T) {
	for name, field := range map[string]string{
		"a port beyond 16 bits":  "000a 1000 0001138c efc00001",
		"an unknown IP version":  "000a 1020 0000138c efc00001",
		"no room for floor port": "000a 1200 0000138c efc00001",
	} {
		if m, err := onlyPacket(t, unhex(t, "80cc0005 01020304 4d434d43"+field)).Bearer(); err != nil || m.Subchannel.Set {
			t.Errorf("%s: %+v, %v", name, m, err)
		}
	}
}

const notifyBytes = "80cc000a 01020304 4d434e43 0002 0001 0102 753a 0307 7369703a674064 000000 0201 0100 0302 623a 0402 723a"

func TestGroupDynamicDataNotify(t *testing.T) {
	want := Notify{
		SSRC: 0x01020304, Status: Some(InPeril), ChangedBy: "u:", Group: "sip:g@d", CallOngoing: Some(true), BroadcastAlias: "b:", RegroupAlias: "r:",
	}
	wire := unhex(t, notifyBytes)
	if got, err := want.MarshalBinary(); !bytes.Equal(got, wire) {
		t.Errorf("wrote %x, %v; want %x", got, err, wire)
	}
	if got, err := onlyPacket(t, wire).Notify(); got != want {
		t.Errorf("read %+v, %v", got, err)
	}
}

func FuzzBearer(f *testing.F) {
	for _, c := range bearerCases {
		f.Add(unhex(f, c.bytes))
	}
	f.Add(unhex(f, notifyBytes))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		packets, _ := Split(datagram)
		for _, p := range packets {
			if m, err := p.Bearer(); err == nil {
				wire, _ := m.MarshalBinary()
				if again, _ := onlyPacket(t, wire).Bearer(); !reflect.DeepEqual(again, m) {
					t.Errorf("%+v becomes %+v", m, again)
				}
			}
			if m, err := p.Notify(); err == nil {
				wire, _ := m.MarshalBinary()
				if again, _ := onlyPacket(t, wire).Notify(); again != m {
					t.Errorf("%+v becomes %+v", m, again)
				}
			}
		}
	})
}
