package voice

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
)

// What Check demands.
const (
	MinCorrelation = 0.9
	// MaxLevelChange is the factor by which speech may come out louder or softer.
	MaxLevelChange = 3
	// MinEdge is the least that may be left of the first and the last sound.
	MinEdge = 0.3
)

// The loudness contour, in milliseconds.
const (
	window   = 20
	hop      = 10
	maxDelay = 12 // AMR-WB and Opus delay speech by 6 to 7
	edge     = 30
)

// quiet is an amplitude, 60 dB below full scale, that counts as silence.
const quiet = 32

// ErrMismatch reports that what was heard is not what was said.
var ErrMismatch = errors.New("what was heard is not what was said")

// Match holds the figures of a comparison.
type Match struct {
	Said, Heard time.Duration // the lengths
	Delay       time.Duration // at which the contours agree best
	Correlation float64       // of the loudness contours at that delay, -1 to 1
	Level       float64       // the loudness heard, as a multiple of that said
	Start, End  float64       // the same for the first and last sound, as multiples of Level
}

// String gives the main figures, such as "1.42 s of 1.42 s, correlation 0.99".
func (m Match) String() string {
	return fmt.Sprintf("%.2f s of %.2f s, correlation %.2f", m.Heard.Seconds(), m.Said.Seconds(), m.Correlation)
}

// Check compares what was heard with what was said. It returns the figures and,
// unless all was heard, an error that wraps ErrMismatch. The lengths must agree
// but for the padding of a last frame, so a call that lost packets is better
// judged by the figures.
func Check(said, heard []int16) (Match, error) {
	m := measure(said, heard)
	padded := (len(said) + codec.FrameSamples - 1) / codec.FrameSamples * codec.FrameSamples
	var fault string
	switch {
	case len(said) == 0:
		fault = "nothing was said"
	case len(heard) < len(said):
		fault = "it is shorter"
	case len(heard) > padded:
		fault = "it is longer"
	case m.Level < 1.0/MaxLevelChange || m.Level > MaxLevelChange:
		fault = fmt.Sprintf("it is %.2f times as loud", m.Level)
	case m.Correlation < MinCorrelation:
		fault = "its loudness contour differs"
	case m.Start < MinEdge:
		fault = "its start is missing"
	case m.End < MinEdge:
		fault = "its end is missing"
	default:
		return m, nil
	}
	return m, fmt.Errorf("%w: %s (%v)", ErrMismatch, fault, m)
}

func measure(said, heard []int16) Match {
	const sample = time.Second / codec.SampleRate
	m := Match{Said: time.Duration(len(said)) * sample, Heard: time.Duration(len(heard)) * sample}
	if len(said) == 0 {
		return m
	}
	length := (len(said) + millisecond - 1) / millisecond
	a, b := newEnergy(said), newEnergy(heard)
	reference := a.contour(0, length)
	delay := 0
	m.Correlation = -1
	for d := range maxDelay + 1 {
		if c := correlation(reference, b.contour(d, length)); c > m.Correlation {
			m.Correlation, delay = c, d
		}
	}
	m.Delay = time.Duration(delay) * time.Millisecond
	ratio := func(from, to int) float64 {
		return (b.loudness(from+delay, to+delay) + quiet) / (a.loudness(from, to) + quiet)
	}
	m.Level = ratio(0, length)
	from, to := soundSpan(reference)
	to = min(to, length)
	m.Start, m.End = ratio(from, from+edge)/m.Level, ratio(to-edge, to)/m.Level
	return m
}

// soundSpan returns the milliseconds at which a contour first and last comes
// within 20 dB of its peak.
func soundSpan(contour []float64) (from, to int) {
	threshold := slices.Max(contour) / 10
	from = -1
	for i, loudness := range contour {
		if loudness >= threshold {
			if from < 0 {
				from = i * hop
			}
			to = i*hop + window
		}
	}
	return from, to
}

// energy holds the sum of the squared samples before each millisecond. It leaves
// out rumble and any constant offset, which codecs remove.
type energy []float64

func newEnergy(pcm []int16) energy {
	e := make(energy, 1, len(pcm)/millisecond+2)
	const rumble = 2 * math.Pi * 120 / codec.SampleRate
	var sum float64
	var lows [2]float64 // of two high-pass filters in a row
	for block := range slices.Chunk(pcm, millisecond) {
		for _, v := range block {
			x := float64(v)
			for i := range lows {
				lows[i] += rumble * (x - lows[i])
				x -= lows[i]
			}
			sum += x * x
		}
		e = append(e, sum)
	}
	return e
}

// loudness returns the RMS between two milliseconds, with silence beyond the ends.
func (e energy) loudness(from, to int) float64 {
	at := func(ms int) float64 { return e[max(0, min(ms, len(e)-1))] }
	return math.Sqrt((at(to) - at(from)) / float64((to-from)*millisecond))
}

func (e energy) contour(from, length int) []float64 {
	contour := make([]float64, max(1, (length-window)/hop+1))
	for i := range contour {
		contour[i] = e.loudness(from+i*hop, from+i*hop+window)
	}
	return contour
}

// correlation is Pearson's, steadied for contours that hardly vary, where it is
// undefined: two such agree. Speech varies far too much for that to matter.
func correlation(a, b []float64) float64 {
	n := float64(len(a))
	var meanA, meanB, varA, varB, covariance float64
	for i := range a {
		meanA += a[i] / n
		meanB += b[i] / n
	}
	for i := range a {
		da, db := a[i]-meanA, b[i]-meanB
		varA += da * da / n
		varB += db * db / n
		covariance += da * db / n
	}
	floorA, floorB := meanA/6+quiet, meanB/6+quiet
	return (covariance + floorA*floorB) / math.Sqrt((varA+floorA*floorA)*(varB+floorB*floorB))
}
