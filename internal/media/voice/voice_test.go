package voice

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

func everyPhrase(f func(Voice, Phrase, []int16)) {
	for v := range Voice(len(speakers)) {
		for p := range Phrase(len(phrases)) {
			f(v, p, v.Say(p))
		}
	}
}

func TestPhrasesAreSpeltWithKnownSounds(t *testing.T) {
	for _, p := range phrases {
		for name := range strings.FieldsSeq(p.sounds) {
			if _, ok := sounds[strings.TrimPrefix(name, "'")]; !ok {
				t.Errorf("%q: no sound %q", p.text, name)
			}
		}
	}
}

func TestSpeech(t *testing.T) {
	everyPhrase(func(v Voice, p Phrase, pcm []int16) {
		if n := len(pcm); n < 16000 || n > 32000 || n%320 != 0 {
			t.Errorf("%d, %q: %d samples", v, p, n)
		}
		if peak := max(int(slices.Max(pcm)), -int(slices.Min(pcm))); peak < 8000 || peak > 30000 {
			t.Errorf("%d, %q: peak %d", v, p, peak)
		}
		if contour := newEnergy(pcm).contour(0, len(pcm)/16); slices.Min(contour) > slices.Max(contour)/5 {
			t.Errorf("%d, %q has no syllables", v, p)
		}
	})
	if !slices.Equal(Low.Say(Mayday), Low.Say(Mayday)) {
		t.Error("the speech differs from run to run")
	}
}

func TestVoicesDifferInPitch(t *testing.T) {
	pitch := func(v Voice) (hz int) {
		pcm, best := v.Say(Mayday)[2000:], 0.0
		for lag := 16000 / 300; lag < 16000/80; lag++ {
			sum := 0.0
			for i := range 640 {
				sum += float64(pcm[i]) * float64(pcm[i+lag])
			}
			if sum > 1.2*best || sum > best && 16000/lag > hz*3/4 { // not a multiple of the period
				best, hz = sum, 16000/lag
			}
		}
		return hz
	}
	if low, middle, high := pitch(Low), pitch(Middle), pitch(High); middle < low+30 || high < middle+30 {
		t.Errorf("pitches of %d, %d and %d Hz", low, middle, high)
	}
}

func TestCheckAllowsDelayLevelAndPadding(t *testing.T) {
	said := High.Say(OnMyWay)
	heard := make([]int16, len(said))
	for i := range heard[112:] {
		heard[112+i] = said[i] / 2
	}
	m, err := Check(said[:len(said)-100], heard)
	if err != nil || m.Delay != 7*time.Millisecond || m.Correlation < 0.99 || math.Abs(m.Level-0.5) > 0.02 {
		t.Errorf("%#v, %v", m, err)
	}
}

func TestCheckIgnoresAnOffset(t *testing.T) {
	heard := Low.Say(Mayday)
	said := slices.Clone(heard)
	for i := range said {
		said[i] += 3000
	}
	if m, err := Check(said, heard); err != nil || m.Correlation < 0.99 {
		t.Errorf("%#v, %v", m, err)
	}
}

func TestCheckAcceptsSoundsWithNoContour(t *testing.T) {
	tone := make([]int16, 16000)
	for i := range tone {
		tone[i] = int16(8000 * math.Sin(float64(i)/5))
	}
	for _, said := range [][]int16{tone, tone[:320], make([]int16, 16000)} {
		if _, err := Check(said, append(make([]int16, 96), said[:len(said)-96]...)); err != nil {
			t.Error(err)
		}
	}
	if _, err := Check(tone, make([]int16, len(tone))); err == nil {
		t.Error("silence passed for a tone")
	}
}

func TestCheckRejects(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var all [][]int16
	everyPhrase(func(_ Voice, _ Phrase, pcm []int16) { all = append(all, pcm) })
	everyPhrase(func(v Voice, p Phrase, said []int16) {
		n := len(said)
		noise := make([]int16, n)
		for i := range noise {
			noise[i] = int16(3000 * random.NormFloat64())
		}
		const clip = 2 * 320
		cases := map[string][]int16{
			"nothing":              nil,
			"silence":              make([]int16, n),
			"noise":                noise,
			"no first frame":       said[320:],
			"no last frame":        said[:n-320],
			"an extra frame":       slices.Concat(said, make([]int16, 320)),
			"a muted start":        slices.Concat(make([]int16, clip), said[clip:]),
			"a muted end":          slices.Concat(said[:n-clip], make([]int16, clip)),
			"a cut start, made up": slices.Concat(said[clip:], make([]int16, clip)),
			"a cut end, made up":   slices.Concat(make([]int16, clip), said[:n-clip]),
		}
		for i, other := range all {
			if q := Phrase(i % len(phrases)); q != p {
				cases[q.String()+strings.Repeat("'", i/len(phrases))] = slices.Concat(other, other)[:n]
			}
		}
		for name, heard := range cases {
			if m, err := Check(said, heard); !errors.Is(err, ErrMismatch) {
				t.Errorf("%d, %q: accepted %s: %#v", v, p, name, m)
			}
		}
	})
	if _, err := Check(nil, nil); err == nil {
		t.Error("nothing passed for speech")
	}
}
