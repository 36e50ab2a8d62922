package sip

import (
	"encoding/hex"
	"net/netip"
	"testing"
)

// The transaction ID, the addresses and their masked forms are those of RFC 5769 §2.2, §2.3.
const stunExampleID = "2112a442b7e7a701bc34d686fa87dfae"

var stunExamples = map[string]string{
	"192.0.2.1:32853": "0101000c" + stunExampleID + "002000080001a147e112a643",
	"[2001:db8:1234:5678:11:2233:4455:6677]:32853": "01010018" + stunExampleID + "002000140002a1470113a9faa5d3f179bc25f4b5bed2b9d9",
}

func TestSTUNBothDirections(t *testing.T) {
	for address, text := range stunExamples {
		data, _ := hex.DecodeString(text)
		if got := hex.EncodeToString(stunAnswer(stunID(data[4:]), netip.MustParseAddrPort(address))); got != text {
			t.Errorf("%s: got %s, want %s", address, got, text)
		}
		padded, _ := hex.DecodeString(text[:40] + "80220001" + "78000000" + text[40:])
		if got, _ := mappedIn(padded); !isSTUN(padded) || got.String() != address {
			t.Errorf("got %s, want %s", got, address)
		}
	}
}

func FuzzSTUN(f *testing.F) {
	for _, text := range stunExamples {
		data, _ := hex.DecodeString(text)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if !isSTUN(data) {
			return
		}
		if mapped, ok := mappedIn(data); ok {
			if again, _ := mappedIn(stunAnswer(stunID(data[4:]), mapped)); again != mapped {
				t.Errorf("%s came back as %s", mapped, again)
			}
		}
	})
}
