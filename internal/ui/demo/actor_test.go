package demo

import (
	"errors"
	"slices"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
)

func TestCompareFindsDamage(t *testing.T) {
	said := voice.Low.Say(voice.RadioCheck)
	heard, err := throughCodec(said)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := compare(said, heard); err != nil {
		t.Errorf("what the codec makes of it: %v", err)
	}
	backwards := slices.Clone(heard)
	slices.Reverse(backwards)
	for name, damaged := range map[string][]int16{
		"a frame short": heard[codec.FrameSamples:],
		"silence":       make([]int16, len(heard)),
		"backwards":     backwards,
	} {
		if _, err := compare(said, damaged); !errors.Is(err, voice.ErrMismatch) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
