// Package device connects speech to the world outside: to PulseAudio or PipeWire, and
// to pipes. All sound is 16-bit mono at 16 kHz, little-endian as bytes.
package device

import (
	"math"
	"sync"
	"time"
)

const (
	sampleRate = 16000
	// lead is how much of a sound is collected before it starts, so that frames that
	// come on time are never waited for.
	lead = sampleRate * 40 / 1000
	// maxWaiting is how far a speaker may fall behind before it skips.
	maxWaiting = sampleRate
)

// Mixer adds up the sounds that play at once. The zero Mixer is silent.
type Mixer struct {
	mu     sync.Mutex
	tracks map[int]*track
}

type track struct {
	delay   int // samples of silence that come first
	waiting []int16
}

// Add appends to one of the sounds.
func (m *Mixer) Add(sound int, pcm []int16) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.tracks == nil {
		m.tracks = make(map[int]*track)
	}
	t := m.tracks[sound]
	if t == nil {
		t = &track{delay: lead}
		m.tracks[sound] = t
	}
	t.waiting = append(t.waiting, pcm...)
	t.waiting = t.waiting[max(0, len(t.waiting)-maxWaiting):]
}

// Fill gives the next samples, with silence where nothing plays.
func (m *Mixer) Fill(out []int16) {
	m.mu.Lock()
	defer m.mu.Unlock()
	clear(out)
	for sound, t := range m.tracks {
		skipped := min(t.delay, len(out))
		rest := out[skipped:]
		n := min(len(rest), len(t.waiting))
		for i, sample := range t.waiting[:n] {
			rest[i] = int16(min(max(int(rest[i])+int(sample), math.MinInt16), math.MaxInt16))
		}
		if t.delay, t.waiting = t.delay-skipped, t.waiting[n:]; n < len(rest) {
			delete(m.tracks, sound)
		}
	}
}

// Tone returns notes of equal length, given in hertz; 0 is a rest.
func Tone(each time.Duration, notes ...float64) (pcm []int16) {
	const loudness, fade = 6000, 80
	n := int(each * sampleRate / time.Second)
	for _, hertz := range notes {
		for i := range n {
			edge := float64(min(i, n-i, fade)) / fade
			pcm = append(pcm, int16(loudness*edge*math.Sin(2*math.Pi*hertz*float64(i)/sampleRate)))
		}
	}
	return pcm
}
