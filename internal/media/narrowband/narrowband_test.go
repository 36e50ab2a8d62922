package narrowband

import (
	"encoding/binary"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

func TestEveryCodeDecodesAsInSox(t *testing.T) {
	codes := make([]byte, 256)
	for i := range codes {
		codes[i] = byte(i)
	}
	path := filepath.Join(t.TempDir(), "codes")
	if err := os.WriteFile(path, codes, 0o600); err != nil {
		t.Fatal(err)
	}
	for law, name := range map[Law]string{MuLaw: "ul", ALaw: "al"} {
		want := make([]int16, len(codes))
		raw := testkit.Run(t, "sox", "-t", name, "-r", "8000", "-c", "1", path, "-t", "s16", "-L", "-")
		if _, err := binary.Decode(raw, binary.LittleEndian, want); err != nil {
			t.Fatal(err)
		}
		if got := law.Decode(nil, codes); !slices.Equal(got, want) {
			t.Errorf("%s: got %d, want %d", name, got, want)
		}
	}
}

func TestEverySampleIsEncodedWithinHalfAStep(t *testing.T) {
	for _, law := range []Law{MuLaw, ALaw} {
		for s := math.MinInt16; s <= math.MaxInt16; s++ {
			got := law.Decode(nil, law.Encode(nil, []int16{int16(s)}))[0]
			if math.Abs(float64(int(got)-s)) > 8+math.Abs(float64(s))/31 {
				t.Fatalf("law %d: %d came back as %d", law, s, got)
			}
		}
	}
}

// amplitude returns how much of a frequency is in the last 100 ms.
func amplitude(pcm []int16, hz, rate float64) float64 {
	pcm = pcm[len(pcm)-int(rate/10):]
	var re, im float64
	for i, s := range pcm {
		sin, cos := math.Sincos(2 * math.Pi * hz * float64(i) / rate)
		re, im = re+float64(s)*cos, im+float64(s)*sin
	}
	return 2 * math.Hypot(re, im) / float64(len(pcm))
}

func convert(step func(dst, pcm []int16) []int16, hz, rate float64) (out []int16) {
	in := make([]int16, int(rate/5))
	for i := range in {
		in[i] = int16(10000 * math.Sin(2*math.Pi*hz*float64(i)/rate))
	}
	for piece := range slices.Chunk(in, 77) {
		out = step(out, piece)
	}
	return out
}

func TestRatesKeepTheBandAndAddNoAlias(t *testing.T) {
	for _, hz := range []float64{300, 1000, 3200} {
		wide, narrow := convert(new(Widener).Append, hz, 8000), convert(new(Narrower).Append, hz, 16000)
		if len(wide) != 3200 || len(narrow) != 1600 {
			t.Fatalf("200 ms became %d and %d samples", len(wide), len(narrow))
		}
		if up, down := amplitude(wide, hz, 16000), amplitude(narrow, hz, 8000); math.Abs(up-10000) > 100 || math.Abs(down-10000) > 100 {
			t.Errorf("%v Hz came out at %.0f and %.0f of 10000", hz, up, down)
		}
		image, alias := amplitude(wide, 8000-hz, 16000), amplitude(convert(new(Narrower).Append, 8000-hz, 16000), hz, 8000)
		if image > 10 || alias > 10 {
			t.Errorf("%v Hz has an image of %.0f and an alias of %.0f", hz, image, alias)
		}
	}
}
