package stream

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

var (
	be    = binary.BigEndian
	epoch = time.Unix(1e9, 0)
	said  = voice.Low.Say(voice.RadioCheck)
)

func at(ms int) time.Time { return epoch.Add(time.Duration(ms) * time.Millisecond) }

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// testKey returns key number n, whose MKI is n repeated.
func testKey(n byte, mkiSize int) Key {
	return Key{append(make([]byte, 15), n), []byte("twelve bytes"), bytes.Repeat([]byte{n}, mkiSize)}
}

// knowing resolves both forms of the keys' MKIs.
func knowing(keys ...Key) Lookup {
	return func(mki []byte) (Key, bool) {
		for _, key := range keys {
			if bytes.HasPrefix(key.MKI, mki) {
				return key, true
			}
		}
		return Key{}, false
	}
}

func newSender(t testing.TB, format sdp.Format, first uint16) *Sender {
	s := must(NewSender(SenderConfig{Format: format, FirstSequence: &first}))
	t.Cleanup(s.Close)
	return s
}

func newReceiver(t testing.TB) *Receiver {
	r := must(NewReceiver(ReceiverConfig{Formats: codec.Formats(), Tally: new(tally.Set)}))
	t.Cleanup(r.Close)
	return r
}

func dropped(r *Receiver, reason drop) uint64 {
	return r.tally.Dropped(tallyLayer, string(reason)).Load()
}

// arrival is a packet and the millisecond at which it comes.
type arrival struct {
	ms     int
	packet []byte
}

// speak sends pcm as one burst, in real time from a millisecond on.
func speak(s *Sender, ssrc uint32, ms int, pcm []int16) (burst []arrival) {
	check(s.Start(ssrc))
	for frame := range slices.Chunk(pcm, codec.FrameSamples) {
		burst = append(burst, arrival{ms, must(s.Packet(nil, at(ms), frame))})
		ms += 20
	}
	return burst
}

// heard is a frame and the millisecond at which it was pulled.
type heard struct {
	ms int
	Frame
}

// listen drives a Receiver as the SDK does, until it has no deadline. During
// the frozen milliseconds, if given, the process does not run.
func listen(r *Receiver, arrivals []arrival, frozen ...int) (frames []heard) {
	arrivals = slices.Clone(arrivals)
	slices.SortStableFunc(arrivals, func(a, b arrival) int { return a.ms - b.ms })
	now := 0
	advance := func(to int) {
		if now = max(now, to); len(frozen) == 2 && now >= frozen[0] {
			now = max(now, frozen[1])
		}
	}
	for {
		deadline, ok := r.Deadline()
		switch {
		case len(arrivals) > 0 && (!ok || !at(arrivals[0].ms).After(deadline)):
			advance(arrivals[0].ms)
			r.Push(at(now), arrivals[0].packet)
			arrivals = arrivals[1:]
		case ok:
			advance(int((deadline.Sub(epoch) + time.Millisecond - 1) / time.Millisecond))
			for _, f := range r.Pull(at(now)) {
				f.SSRCs = slices.Clone(f.SSRCs)
				frames = append(frames, heard{now, f})
			}
		default:
			return frames
		}
	}
}

func pcmOf(frames []heard) (pcm []int16) {
	for i := range frames {
		pcm = append(pcm, frames[i].PCM[:]...)
	}
	return pcm
}

// The tests of timing use a codec whose payload is a label and a length in
// units of 10 ms, and whose samples are the label times 256. What comes out
// then spells which packets were played, with '?' for concealment. An 's' is
// a silence descriptor.
type labels struct{ open *int }

func (labels) Inspect(p []byte) (codec.Info, error) {
	return codec.Info{Samples: int(p[1]) * 160, Silent: p[0] == 's'}, nil
}

func (labels) NewEncoder() (codec.Encoder, error) { return nil, codec.ErrUnsupported }

func (l labels) NewDecoder() (codec.Decoder, error) {
	*l.open++
	return l, nil
}

func (labels) Decode(dst []int16, p []byte, skip int) ([]int16, error) {
	if p[0] == '!' {
		return dst, codec.ErrPayload
	}
	return append(dst, slices.Repeat([]int16{int16(p[0]) << 8}, int(p[1])*160-skip)...), nil
}

func (labels) Conceal(dst []int16, n int) []int16 {
	return append(dst, slices.Repeat([]int16{'?' << 8}, n)...)
}

func (l labels) Close() { *l.open-- }

// labelReceiver also checks that Close leaves no decoder open.
func labelReceiver(t *testing.T) *Receiver {
	open := new(int)
	t.Cleanup(func() {
		if *open != 0 {
			t.Errorf("%d decoders were not freed", *open)
		}
	})
	r := newReceiver(t)
	r.formats = []*format{{labels{open}, 96, 1}}
	return r
}

// labelled makes a packet for each label, in real time from a millisecond on.
func labelled(ssrc uint32, sequence uint16, ms, packetMs int, text string) (burst []arrival) {
	markerAndType := byte(markerBit | 96)
	for _, label := range []byte(text) {
		timestamp := uint32(ms*16) - 1000 // so that it wraps
		packet := append(appendHeader(nil, markerAndType, sequence, timestamp, ssrc), label, byte(packetMs/10))
		burst = append(burst, arrival{ms, packet})
		markerAndType, sequence, ms = 96, sequence+1, ms+packetMs
	}
	return burst
}

func spell(frames []heard) string {
	var text []byte
	for i := range frames {
		text = append(text, byte(frames[i].PCM[0]>>8))
	}
	return string(text)
}
