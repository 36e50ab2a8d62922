package wav

import (
	"math"
	"slices"
)

// The filter is a sinc under a Kaiser window. It is flat to 90% of the lower
// rate's Nyquist frequency, and 80 dB down from that frequency on.
const (
	filterReach  = 52 // to each side, in samples of the lower rate
	filterCutoff = 0.95
	kaiserBeta   = 8.0
	// maxPhases bounds the filters kept for an unusual rate, where an instant is
	// then off by less than a thousandth of a sample.
	maxPhases = 1024
)

// resampler converts a stream to SampleRate, with no delay.
type resampler struct {
	rate    int64
	reach   int         // of the filter to each side, in input samples
	filters [][]float32 // by phase, each made when first needed

	count int64     // input samples written
	in    []float32 // those still needed, after reach-1 zeros at the start
	spent int64     // how many have been removed from in
	out   []int16
}

func newResampler(rate int) *resampler {
	divisor := SampleRate
	for rest := rate; rest != 0; {
		divisor, rest = rest, divisor%rest
	}
	reach := (filterReach*max(rate, SampleRate) + SampleRate - 1) / SampleRate
	return &resampler{
		rate:    int64(rate),
		reach:   reach,
		filters: make([][]float32, min(SampleRate/divisor, maxPhases)),
		in:      make([]float32, reach-1),
	}
}

func (r *resampler) write(samples []float32) {
	r.count += int64(len(samples))
	if r.rate == SampleRate {
		for _, v := range samples {
			r.out = append(r.out, quantise(v))
		}
		return
	}
	r.in = append(r.in, samples...)
	for {
		position := int64(len(r.out)) * r.rate
		start := int(position/SampleRate - r.spent)
		if start+2*r.reach > len(r.in) {
			r.in = slices.Delete(r.in, 0, start)
			r.spent += int64(start)
			return
		}
		filter := r.filter(int(position%SampleRate) * len(r.filters) / SampleRate)
		var sum float32
		for i, v := range r.in[start:][:len(filter)] {
			sum += v * filter[i]
		}
		r.out = append(r.out, quantise(sum))
	}
}

// finish returns the output, which lasts as long as the input.
func (r *resampler) finish() []int16 {
	length := (r.count*SampleRate + r.rate/2) / r.rate
	r.write(make([]float32, r.reach))
	return r.out[:length]
}

func (r *resampler) filter(phase int) []float32 {
	if r.filters[phase] != nil {
		return r.filters[phase]
	}
	cutoff := filterCutoff * min(1, SampleRate/float64(r.rate))
	gain := cutoff / besselI0(kaiserBeta)
	filter := make([]float32, 2*r.reach)
	for i := range filter {
		t := float64(i-r.reach+1) - float64(phase)/float64(len(r.filters))
		edge := t / float64(r.reach)
		filter[i] = float32(gain * sinc(cutoff*t) * besselI0(kaiserBeta*math.Sqrt(1-edge*edge)))
	}
	r.filters[phase] = filter
	return filter
}

func sinc(x float64) float64 {
	if x == 0 {
		return 1
	}
	return math.Sin(math.Pi*x) / (math.Pi * x)
}

// besselI0 is the modified Bessel function of order zero, by its series.
func besselI0(x float64) float64 {
	sum, term := 1.0, 1.0
	for k := 1.0; term > 1e-9*sum; k++ {
		term *= x * x / (4 * k * k)
		sum += term
	}
	return sum
}

func quantise(v float32) int16 {
	return int16(max(math.MinInt16, min(math.MaxInt16, math.Round(float64(v)))))
}
