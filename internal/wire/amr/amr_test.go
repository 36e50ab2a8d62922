package amr

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

// bits packs a string of 0s and 1s, without the code under test.
func bits(s string) []byte {
	s = strings.ReplaceAll(s, " ", "")
	out := make([]byte, (len(s)+7)/8)
	for i, c := range s {
		if c == '1' {
			out[i/8] |= 0x80 >> (i % 8)
		}
	}
	return out
}

func pattern(unit string, n int) string { return strings.Repeat(unit, n)[:n] }

func frame(t Type, data string) Frame {
	f := Frame{Type: t}
	copy(f.Data[:], bits(data))
	return f
}

var (
	d, g, h = pattern("110", 132), pattern("10", 40), pattern("10011", 177)
	// compound is the example of RFC 4867 §4.3.5.2.
	compound = Payload{1, []Frame{frame(0, d), frame(SID, g), {Type: NoData}, frame(1, h)}}

	fixtures = map[string]struct {
		packing Packing
		wire    []byte
		payload Payload
	}{
		"compound": {BandwidthEfficient, bits("0001 100001 110011 111111 000011" + d + g + h), compound},
		"compound, aligned": {
			OctetAligned,
			bits("00010000 10000100 11001100 11111100 00001100" + d + "0000" + g + h), compound,
		},
		"lost":          {BandwidthEfficient, []byte{0xf7, 0x40}, Payload{NoData, []Frame{{Type: SpeechLost}}}},
		"lost, aligned": {OctetAligned, []byte{0xf0, 0x74}, Payload{NoData, []Frame{{Type: SpeechLost}}}},
		"damaged": {
			OctetAligned,
			[]byte{0x80, 0x48, 1, 2, 3, 4, 5},
			Payload{8, []Frame{{Type: SID, Damaged: true, Data: [MaxFrameSize]byte{1, 2, 3, 4, 5}}}},
		},
	}
)

func TestFixtures(t *testing.T) {
	for name, f := range fixtures {
		var got Payload
		if err := got.Unmarshal(f.wire, f.packing); err != nil || !reflect.DeepEqual(got, f.payload) {
			t.Errorf("%s: read %v, %v", name, got, err)
		}
		wire, err := f.payload.Append([]byte{0xee}, f.packing)
		if err != nil || !bytes.Equal(wire, append([]byte{0xee}, f.wire...)) {
			t.Errorf("%s: wrote %x, %v; want ee%x", name, wire, err, f.wire)
		}
	}
}

func TestSpeechModesFillTheirBitRates(t *testing.T) {
	for mode, rate := range []int{6600, 8850, 12650, 14250, 15850, 18250, 19850, 23050, 23850} {
		data := pattern("1", rate/50)
		want := bits(fmt.Sprintf("1111 0%04b1", mode) + data)
		got, err := (&Payload{NoData, []Frame{frame(Type(mode), data)}}).Append(nil, BandwidthEfficient)
		if err != nil || !bytes.Equal(got, want) {
			t.Errorf("mode %d: %x, %v; want %x", mode, got, err, want)
		}
	}
}

func TestIgnoresPaddingAndUnknownRequests(t *testing.T) {
	var got Payload
	err := got.Unmarshal(bits("1100 1111 00000111"+d+"1111"), OctetAligned)
	if want := (Payload{NoData, []Frame{frame(0, d)}}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestRefusals(t *testing.T) {
	for name, c := range map[string]struct {
		wire []byte
		want error
	}{
		"empty":         {nil, ErrLength},
		"no contents":   {[]byte{0xf0}, ErrLength},
		"short":         {[]byte{0xf0, 0x4c, 1, 2, 3, 4}, ErrLength},
		"long":          {[]byte{0xf0, 0x4c, 1, 2, 3, 4, 5, 6}, ErrLength},
		"unended":       {[]byte{0xf0, 0xfc}, ErrLength},
		"reserved type": {[]byte{0xf0, 0x54}, ErrFrameType},
		"endless":       {bytes.Repeat([]byte{0xfc}, 100), ErrTooManyFrames},
	} {
		if err := new(Payload).Unmarshal(c.wire, OctetAligned); !errors.Is(err, c.want) {
			t.Errorf("%s: %v, want %v", name, err, c.want)
		}
	}
	for want, frames := range map[error][]Frame{
		ErrLength: nil, ErrFrameType: {{Type: 12}}, ErrTooManyFrames: make([]Frame, MaxFrames+1),
	} {
		if _, err := (&Payload{Frames: frames}).Append(nil, OctetAligned); !errors.Is(err, want) {
			t.Errorf("writing: %v, want %v", err, want)
		}
	}
}

func TestTsharkAgrees(t *testing.T) {
	payloads := []Payload{compound}
	want := "1\t0,9,15,1\t1,1,1,1\t\n"
	for mode := range SID + 1 {
		payloads = append(payloads, Payload{NoData, []Frame{{Type: mode}}})
		want += "15\t" + strconv.Itoa(int(mode)) + "\t1\t\n"
	}
	for packing, name := range map[Packing]string{BandwidthEfficient: "RFC 3267 BW-efficient", OctetAligned: "RFC 3267 octet aligned"} {
		var dump []byte
		for i, p := range payloads {
			packet, err := p.Append([]byte{0x80, 96, 0, byte(i), 0, 0, 0, 0, 0, 0, 0, 1}, packing)
			if err != nil {
				t.Fatal(err)
			}
			dump = fmt.Appendf(dump, "000000 % x\n", packet)
		}
		text := filepath.Join(t.TempDir(), "packets")
		if err := os.WriteFile(text, dump, 0o600); err != nil {
			t.Fatal(err)
		}
		testkit.Run(t, "text2pcap", "-q", "-u", "4000,4000", text, text+".pcap")
		got := testkit.Run(t, "tshark", "-n", "-r", text+".pcap", "-d", "udp.port==4000,rtp", "-d", "rtp.pt==96,amr",
			"-o", "amr.mode:Wideband AMR", "-o", "amr.encoding.version:"+name,
			"-T", "fields", "-e", "amr.wb.cmr", "-e", "amr.wb.toc.ft", "-e", "amr.toc.q", "-e", "_ws.expert.message")
		if string(got) != want {
			t.Errorf("%s: tshark read\n%swant\n%s", name, got, want)
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	for _, fixture := range fixtures {
		f.Add(fixture.wire, byte(fixture.packing))
	}
	f.Fuzz(func(t *testing.T, data []byte, choice byte) {
		packing := Packing(choice % 2)
		var first, second Payload
		if first.Unmarshal(data, packing) != nil {
			return
		}
		wire, err := first.Append(nil, packing)
		if err != nil || len(wire) != len(data) {
			t.Fatalf("%x was written back as %x, %v", data, wire, err)
		}
		if err := second.Unmarshal(wire, packing); err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%v became %v, %v", first, second, err)
		}
	})
}
