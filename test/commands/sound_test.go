package commands

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

// What espeak-ng says, in about one, two and five seconds.
const (
	brief    = "Go ahead"
	sentence = "Engine one, go to the north gate"
	speech   = "All units, the road past the old mill is closed by a fallen tree, so take the bridge and report"
)

// frame is 20 ms, in samples.
const frame = 320

// say has espeak-ng write a file, and returns its name.
func (m machine) say(words string) string {
	name := strings.Fields(words)[0] + ".wav"
	testkit.Run(m.t, "espeak-ng", "-w", m.path(name), words)
	return name
}

// sound returns a WAV file as sox reads it, at 16 kHz.
func (m machine) sound(name string) []int16 {
	return samples(testkit.Run(m.t, "sox", "-D", m.path(name), "-t", "s16", "-L", "-r", "16000", "-c", "1", "-"))
}

func samples(raw []byte) []int16 {
	pcm := make([]int16, len(raw)/2)
	_, _ = binary.Decode(raw, binary.LittleEndian, pcm) // the sizes agree
	return pcm
}

// heard checks that a recording is the given files, one after the other.
func (m machine) heard(recording string, said ...string) {
	m.t.Helper()
	var want []int16
	for _, name := range said {
		want = append(want, m.sound(name)...)
		want = append(want, make([]int16, (frame-len(want)%frame)%frame)...)
	}
	sameSound(m.t, recording, want, m.sound(recording))
}

// sameSound compares the length, to a frame, and the loudness contour.
func sameSound(t *testing.T, name string, said, heard []int16) {
	t.Helper()
	if d := len(heard) - len(said); d <= -frame || d >= frame {
		t.Fatalf("%s has %d samples, want %d", name, len(heard), len(said))
	}
	const codecDelay = 100
	a, b := contour(said), contour(heard[codecDelay:])
	n := min(len(a), len(b))
	if r := correlation(a[:n], b[:n]); !(r > 0.9) {
		t.Errorf("%s: the loudness contours correlate at %.2f", name, r)
	}
	if level := slices.Max(b) / slices.Max(a); level < 0.5 || level > 2 {
		t.Errorf("%s is %.2f times as loud", name, level)
	}
}

func contour(pcm []int16) (loudness []float64) {
	for block := range slices.Chunk(pcm, 2*frame) {
		var sum float64
		for _, v := range block {
			sum += float64(v) * float64(v)
		}
		loudness = append(loudness, math.Sqrt(sum/(2*frame)))
	}
	return loudness
}

func correlation(a, b []float64) float64 {
	var sa, sb, saa, sbb, sab float64
	for i := range a {
		sa, sb, saa, sbb, sab = sa+a[i], sb+b[i], saa+a[i]*a[i], sbb+b[i]*b[i], sab+a[i]*b[i]
	}
	n := float64(len(a))
	return (n*sab - sa*sb) / math.Sqrt((n*saa-sa*sa)*(n*sbb-sb*sb))
}

// codecs are the two kinds of machine.
var codecs = map[string]string{"AMR-WB": "WILCO_NO_AMR=", "opus": "WILCO_NO_AMR=1"}

// withCodec returns a machine that has the AMR-WB libraries, or one that has not.
func withCodec(t *testing.T, codec string) machine {
	m := newMachine(t).with(codecs[codec])
	if codec == "AMR-WB" && !strings.Contains(m.wilco("version").exits(0).stdout.String(), "codec: AMR-WB") {
		testkit.Missing(t, "the AMR-WB libraries")
	}
	return m
}
