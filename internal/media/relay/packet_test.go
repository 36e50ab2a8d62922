package relay

import (
	"encoding/hex"
	"strings"
	"testing"
)

var examples = map[string]header{
	"":         {kind: keepAlive},
	"0d0a0d0a": {kind: keepAlive},
	"0001 0000 2112a442 000102030405060708090a0b":      {kind: keepAlive},
	"0001 0000 2112a443 000102030405060708090a0b":      {kind: malformed},
	"80e1 0001 00000140 0000002a f4":                   {speech, true, 42},
	"40e1 0001 00000140 0000002a f4":                   {kind: malformed},
	"8061 0001 00000140 0000002a":                      {keepAlive, true, 42},
	"8061 0001 00000140 000000":                        {kind: malformed},
	"8161 0001 00000140 0000002a 00000007":             {keepAlive, true, 42},
	"8261 0001 00000140 0000002a 00000007":             {kind: malformed},
	"9061 0001 00000140 0000002a bede0001 10ff0000":    {keepAlive, true, 42},
	"9061 0001 00000140 0000002a bede0001 10ff0000 f4": {speech, true, 42},
	"9061 0001 00000140 0000002a bede":                 {kind: malformed},
	"a061 0001 00000140 0000002a 00000004":             {keepAlive, true, 42},
	"a061 0001 00000140 0000002a f4000003":             {speech, true, 42},
	"a061 0001 00000140 0000002a 9c31e704":             {speech, true, 42},
	"80c9 0001 0000002a":                               {control, true, 42},
	"84cc 0002 0000002a 4d435054":                      {control, true, 42},
	"84cc 0003 0000002a 4d435054":                      {kind: malformed},
}

func unhex(s string) []byte { return must(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }

func TestClassify(t *testing.T) {
	for packet, want := range examples {
		if got := classify(unhex(packet)); got != want {
			t.Errorf("%s: %+v, want %+v", packet, got, want)
		}
	}
}

func FuzzClassify(f *testing.F) {
	for packet := range examples {
		f.Add(unhex(packet))
	}
	f.Fuzz(func(t *testing.T, p []byte) {
		if classify(p).kind == speech && (len(p) <= rtpHeaderLen || p[0]>>6 != 2) {
			t.Errorf("%x is speech", p)
		}
	})
}
