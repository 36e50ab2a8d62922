// Package voice makes speech for the demo and for tests, and checks that what
// was heard is what was said.
//
// The speech is no recording. It comes from a small formant synthesiser: a
// buzz and a hiss, shaped by resonators that glide from sound to sound. It is
// robotic, but has the pitch, spectrum and rhythm of speech, which is what
// codecs and the check need, and it is the same on every run.
package voice

import (
	"math"
	"math/rand/v2"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
)

// Voice is a speaker.
type Voice int

// The voices.
const (
	Low Voice = iota
	High
	Middle
)

var speakers = [...]struct {
	pitch float64 // in Hz
	tract float64 // scales the formants
	pace  float64 // scales the durations
}{
	Low:    {105, 1, 1.1},
	High:   {210, 1.16, 0.95},
	Middle: {145, 1.07, 1.02},
}

// Phrase is something to say.
type Phrase int

// The phrases.
const (
	RadioCheck Phrase = iota
	LoudAndClear
	OnMyWay
	StandingBy
	Mayday
	WilcoOut
)

// Sounds are spelt in ARPAbet; ' marks a stressed vowel and _ a pause.
var phrases = [...]struct{ text, sounds string }{
	RadioCheck:   {"Radio check, over", "r 'eh iy d iy ow _ t sh 'eh _ k _ _ 'ow v er"},
	LoudAndClear: {"Loud and clear", "l 'aa uw d _ ae n d _ k l 'iy er"},
	OnMyWay:      {"Copy, on my way", "k 'aa _ p iy _ _ aa n m aa iy _ w 'eh iy"},
	StandingBy:   {"Standing by", "s _ t 'ae n d ih n _ b 'aa 'aa iy"},
	Mayday:       {"Mayday, mayday", "m 'eh iy d eh iy _ _ _ m 'eh iy d eh iy"},
	WilcoOut:     {"Wilco, out", "w 'ih l _ k ow uw _ _ _ 'aa uw _ t"},
}

// String returns the words.
func (p Phrase) String() string { return phrases[p].text }

// sound is a target towards which the synthesiser glides.
type sound struct {
	ms         float64
	buzz, hiss float64    // loudness
	formants   [3]float64 // in Hz
	hissCentre float64    // in Hz
}

func vowel(f1, f2, f3 float64) sound  { return sound{105, 0.65, 0, [3]float64{f1, f2, f3}, 3000} }
func liquid(f1, f2, f3 float64) sound { return sound{70, 0.35, 0, [3]float64{f1, f2, f3}, 3000} }

var sounds = map[string]sound{
	"aa": vowel(730, 1090, 2440), "ae": vowel(660, 1720, 2410), "eh": vowel(530, 1840, 2480),
	"er": vowel(490, 1350, 1690), "ih": vowel(390, 1990, 2550), "iy": vowel(290, 2250, 2950),
	"ow": vowel(500, 880, 2400), "uw": vowel(320, 870, 2240),
	"l": liquid(330, 1050, 2880), "r": liquid(310, 1060, 1380), "w": liquid(290, 610, 2150),
	"m": liquid(260, 1000, 2200), "n": liquid(260, 1600, 2600),
	"b":  {55, 0.08, 0, [3]float64{200, 900, 2150}, 1000},
	"d":  {55, 0.08, 0.02, [3]float64{200, 1650, 2600}, 3800},
	"v":  {65, 0.12, 0.03, [3]float64{220, 1100, 2080}, 4500},
	"p":  {40, 0, 0.1, [3]float64{400, 1100, 2150}, 1000},
	"t":  {45, 0, 0.16, [3]float64{400, 1600, 2600}, 4000},
	"k":  {55, 0, 0.18, [3]float64{300, 1900, 2600}, 2000},
	"s":  {110, 0, 0.18, [3]float64{320, 1390, 2530}, 5000},
	"sh": {80, 0, 0.22, [3]float64{300, 1840, 2750}, 2800},
	"_":  {50, 0, 0, [3]float64{400, 1500, 2500}, 3000},
}

// Say returns a phrase as 1 to 2 s of PCM, in whole frames. It has no silence
// at either end, so that a lost first or last frame shows.
func (v Voice) Say(p Phrase) []int16 {
	speaker := speakers[v]
	var script []sound
	total := 0.0
	for name := range strings.FieldsSeq(phrases[p].sounds) {
		name, stressed := strings.CutPrefix(name, "'")
		s := sounds[name]
		if stressed {
			s.ms, s.buzz = 1.5*s.ms, 1
		}
		s.ms *= speaker.pace
		for i := range s.formants {
			s.formants[i] *= speaker.tract
		}
		script = append(script, s)
		total += s.ms
	}
	return synthesise(script, total, speaker.pitch)
}

const millisecond = codec.SampleRate / 1000

// synthesise speaks a script that lasts total milliseconds.
func synthesise(script []sound, total, pitch float64) []int16 {
	const fullScale, fade = 5000, 5 * millisecond
	length := int(total) * millisecond / codec.FrameSamples * codec.FrameSamples
	buzz, hiss := make([]float64, length), make([]float64, length)
	buzzLevel, hissLevel := make([]float64, length), make([]float64, length)
	var tract [4]resonator
	var teeth resonator
	noise := rand.New(rand.NewPCG(1, 2))
	now, end, phase := script[0], script[0].ms, 0.0
	for i := range length {
		if i%millisecond == 0 {
			if float64(i/millisecond) >= end {
				script = script[1:]
				end += script[0].ms
			}
			now.glide(&script[0])
			for j, hz := range append(now.formants[:], 3700) {
				tract[j].tune(hz, 80+50*float64(j))
			}
			teeth.tune(now.hissCentre, 900)
		}
		// The pitch falls through the phrase, and rises with stress.
		phase += pitch * (1.05 - 0.25*float64(i)/float64(length) + 0.12*now.buzz) / codec.SampleRate
		phase -= math.Floor(phase)
		buzz[i] = glottis(phase)
		for j := range tract {
			buzz[i] = tract[j].filter(buzz[i])
		}
		hiss[i] = teeth.filter(noise.NormFloat64())
		buzzLevel[i], hissLevel[i] = now.buzz, now.hiss
	}
	level(buzz)
	level(hiss)
	pcm := make([]int16, length)
	for i := range pcm {
		v := (buzz[i]*buzzLevel[i] + hiss[i]*hissLevel[i]) * fullScale * min(1, float64(min(i, length-i))/fade)
		pcm[i] = int16(max(math.MinInt16, min(math.MaxInt16, v)))
	}
	return pcm
}

// glide moves one millisecond towards a target.
func (s *sound) glide(to *sound) {
	const quick, slow = 0.1, 0.04
	s.buzz += quick * (to.buzz - s.buzz)
	s.hiss += 2 * quick * (to.hiss - s.hiss)
	s.hissCentre += 2 * quick * (to.hissCentre - s.hissCentre)
	for i := range s.formants {
		s.formants[i] += slow * (to.formants[i] - s.formants[i])
	}
}

// glottis is the change in the flow of air at a phase of the pitch period.
func glottis(phase float64) float64 {
	const open = 0.6
	if phase > open {
		return 0
	}
	x := phase / open
	return 2*x - 3*x*x
}

// level evens out the gain of the resonators, so that the script alone decides
// how loud each sound is: it scales x to a power of one over any 40 ms.
func level(x []float64) {
	const reach = 20 * millisecond
	energy := make([]float64, len(x)+1)
	for i, v := range x {
		energy[i+1] = energy[i] + v*v
	}
	for i := range x {
		from, to := max(0, i-reach), min(len(x), i+reach)
		x[i] /= math.Sqrt((energy[to] - energy[from]) / float64(to-from))
	}
}

// resonator is a two-pole filter with a gain of one at 0 Hz.
type resonator struct{ b, c, y1, y2 float64 }

func (r *resonator) tune(centre, bandwidth float64) {
	radius := math.Exp(-math.Pi * bandwidth / codec.SampleRate)
	r.b, r.c = 2*radius*math.Cos(2*math.Pi*centre/codec.SampleRate), -radius*radius
}

func (r *resonator) filter(x float64) float64 {
	r.y1, r.y2 = (1-r.b-r.c)*x+r.b*r.y1+r.c*r.y2, r.y1
	return r.y1
}
