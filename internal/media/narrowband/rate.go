package narrowband

import (
	"math"
	"slices"
)

// taps is the length of the low-pass filter, which delays speech by 2 ms each way.
const taps = 63

// lowPass is a sinc under a Blackman window, at 16 kHz. It passes the telephone
// band, and stops what would fold back into it.
var lowPass = func() (h [taps]float32) {
	const cutoff = 3900.0 / (2 * SampleRate)
	for i := range h {
		t, phase := float64(i-taps/2), 2*math.Pi*float64(i)/(taps-1)
		v := 2 * cutoff
		if t != 0 {
			v = math.Sin(2*math.Pi*cutoff*t) / (math.Pi * t)
		}
		h[i] = float32(v * (0.42 - 0.5*math.Cos(phase) + 0.08*math.Cos(2*phase)))
	}
	return h
}()

// filter holds the input that the next output still depends on.
type filter struct{ in []float32 }

// run appends one output for every step inputs.
func (f *filter) run(dst []int16, step int) []int16 {
	at := 0
	for ; at+taps <= len(f.in); at += step {
		var sum float32
		for i, v := range f.in[at : at+taps] {
			sum += v * lowPass[i]
		}
		dst = append(dst, int16(max(math.MinInt16, min(math.MaxInt16, math.Round(float64(sum))))))
	}
	f.in = slices.Delete(f.in, 0, at)
	return dst
}

func (f *filter) prime() {
	if f.in == nil {
		f.in = make([]float32, taps-1)
	}
}

// Widener takes one stream from 8 to 16 kHz. The zero value is ready.
type Widener struct{ filter }

// Append appends two samples for each of pcm.
func (w *Widener) Append(dst, pcm []int16) []int16 {
	w.prime()
	for _, s := range pcm {
		w.in = append(w.in, 2*float32(s), 0)
	}
	return w.run(dst, 1)
}

// Narrower takes one stream from 16 to 8 kHz. The zero value is ready.
type Narrower struct{ filter }

// Append appends one sample for every two of pcm.
func (n *Narrower) Append(dst, pcm []int16) []int16 {
	n.prime()
	for _, s := range pcm {
		n.in = append(n.in, float32(s))
	}
	return n.run(dst, 2)
}
