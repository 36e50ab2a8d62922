package codec_test

import (
	"testing"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
)

func TestHollowPayloadsAreValidAndCarryTheirSamples(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	for _, format := range codec.Formats() {
		whole, err := codec.New(format)
		must(err)
		encoder, err := codec.Hollow(whole).NewEncoder()
		must(err)
		sent := [codec.FrameSamples]int16{-1, 2, -32768, 32767}
		payload, err := encoder.Encode(nil, &sent)
		must(err)

		for _, c := range []codec.Codec{whole, codec.Hollow(whole)} {
			decoder, err := c.NewDecoder()
			must(err)
			heard, err := decoder.Decode(nil, payload, 0)
			must(err)
			decoder.Close()
			if len(heard) != len(sent) || c != whole && [codec.FrameSamples]int16(heard) != sent {
				t.Errorf("%v, %T: heard %v", format, c, heard)
			}
		}
	}
}
