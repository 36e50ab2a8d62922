package usrp

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"
)

const zero = "\x00\x00\x00\x00"

var fixtures = map[string]Packet{
	"USRP\x00\x00\x01\x02" + zero + "\x00\x00\x00\x01\x00\x00\x00\x09" + zero + zero + zero + "\x34\x12\xff\xff": {
		Sequence: 258, Keyed: true, Talkgroup: 9, Samples: []int16{0x1234, -1},
	},
	"USRP\x00\x00\x00\x07" + strings.Repeat(zero, 6): {Sequence: 7},
	"USRP" + zero + zero + zero + "\x00\x00\x0c\x1c\x02\x00\x00\x00" + zero + zero +
		"\x08\x13\x2f\x52\x32" + zero + "\x00\x0c\x1c\x00\x00N0CALL" + strings.Repeat("\x00", 300): {
		Talkgroup: 3100, Type: Text, Talker: &Talker{RadioID: 3101234, Callsign: "N0CALL"},
	},
}

func TestBothDirections(t *testing.T) {
	for data, want := range fixtures {
		if got, err := Parse([]byte(data)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
		if got := want.Append(nil); !bytes.Equal(got, []byte(data)) {
			t.Errorf("got %x, want %x", got, data)
		}
	}
}

func TestWhatOthersSend(t *testing.T) {
	info := "USRP" + strings.Repeat(zero, 4) + "\x00\x00\x00\x02" + zero + zero + "\x08\x00\x00\x00\x05" + strings.Repeat("\x00", 9)
	for text, want := range map[string]string{"": "", "N0CALL Anna": "N0CALL", `{"call":"N0CALL"}`: "", "a;b=c": ""} {
		if p, err := Parse([]byte(info + text)); err != nil || p.Talker == nil || *p.Talker != (Talker{5, want}) {
			t.Errorf("%q: got %+v, %v", text, p.Talker, err)
		}
	}
	header := "USRP" + strings.Repeat(zero, 7)
	for _, data := range []string{"", header[:31], "usrp" + header[4:], header + "x", header + strings.Repeat("xx", MaxSize)} {
		if _, err := Parse([]byte(data)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%.40q: got %v", data, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for data := range fixtures {
		f.Add([]byte(data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Parse(data)
		if err != nil {
			return
		}
		if again, err := Parse(p.Append(nil)); err != nil || !reflect.DeepEqual(again, p) {
			t.Errorf("%+v came back as %+v, %v", p, again, err)
		}
	})
}
