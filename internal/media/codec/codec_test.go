package codec_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/thesyncim/gopus"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

var opus = sdp.Format{Name: "OPUS", ClockRate: 48000, Channels: 2}

func amrWB(t testing.TB, params string) sdp.Format {
	t.Helper()
	if !codec.Formats()[0].Is(sdp.AMRWB) {
		testkit.Missing(t, codec.Describe())
	}
	return sdp.Format{Name: "amr-wb", ClockRate: 16000, Params: params}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func open(t testing.TB, format sdp.Format) (codec.Codec, codec.Encoder, codec.Decoder) {
	c := must(codec.New(format))
	e, d := must(c.NewEncoder()), must(c.NewDecoder())
	t.Cleanup(e.Close)
	t.Cleanup(d.Close)
	return c, e, d
}

func encode(e codec.Encoder, pcm []int16) (payloads [][]byte) {
	for frame := range slices.Chunk(pcm, codec.FrameSamples) {
		payloads = append(payloads, must(e.Encode(nil, (*[codec.FrameSamples]int16)(frame))))
	}
	return payloads
}

func rms(pcm []int16) float64 {
	sum := 0.0
	for _, v := range pcm {
		sum += float64(v) * float64(v)
	}
	return math.Sqrt(sum / float64(len(pcm)))
}

func TestEveryPhraseSurvivesEveryFormat(t *testing.T) {
	for _, format := range codec.Formats() {
		for phrase := range voice.WilcoOut + 1 {
			said := voice.Voice(phrase % 3).Say(phrase)
			c, e, d := open(t, format)
			var heard []int16
			for _, payload := range encode(e, said) {
				if info := must(c.Inspect(payload)); info != (codec.Info{Samples: 320, Request: codec.NoRequest}) {
					t.Fatalf("%v: %+v", format, info)
				}
				heard = must(d.Decode(heard, payload, 0))
			}
			if m, err := voice.Check(said, heard); err != nil || m.Correlation < 0.97 {
				t.Errorf("%v, %q: %#v, %v", format, phrase, m, err)
			}
		}
	}
}

func TestConcealmentContinuesThenFades(t *testing.T) {
	for _, format := range codec.Formats() {
		_, e, _ := open(t, format)
		payloads := encode(e, voice.Low.Say(voice.Mayday)[:16*320])
		var level, first, end float64 // summed over losses at several places
		for lost := 5; lost < len(payloads); lost++ {
			_, _, d := open(t, format)
			var last []int16
			for _, payload := range payloads[:lost] {
				last = must(d.Decode(nil, payload, 0))
			}
			made := d.Conceal(nil, 50*320+100)
			if len(made) != 50*320+100 {
				t.Fatalf("%v: %d samples", format, len(made))
			}
			level, first, end = level+rms(last), first+rms(made[:320]), end+rms(made[49*320:])
		}
		if first < level/4 || end > level/4 {
			t.Errorf("%v: loudness %.0f, then %.0f, finally %.0f", format, level, first, end)
		}
	}
}

func TestModeSetAndRequests(t *testing.T) {
	_, e, _ := open(t, amrWB(t, "Octet-Align=1; mode-set=2,0,5"))
	var modes []byte
	for _, request := range []int{7, 7, 0, 0, 0, 0, 0, 0, codec.NoRequest, 8, 8} {
		e.Request(request)
		modes = append(modes, must(e.Encode(nil, new([320]int16)))[1]>>3)
	}
	if want := []byte{5, 5, 2, 2, 0, 0, 0, 0, 2, 2, 5}; !slices.Equal(modes, want) {
		t.Errorf("modes %v, want %v", modes, want)
	}
}

func TestEveryAMRMode(t *testing.T) {
	said := voice.High.Say(voice.WilcoOut)
	for mode, size := range []int{18, 24, 33, 37, 41, 47, 51, 59, 61} {
		_, e, d := open(t, amrWB(t, ""))
		e.Request(mode)
		var heard []int16
		for _, payload := range encode(e, said) {
			if len(payload) != size {
				t.Fatalf("mode %d: %d bytes, want %d", mode, len(payload), size)
			}
			heard = must(d.Decode(heard, payload, 0))
		}
		if _, err := voice.Check(said, heard); err != nil {
			t.Errorf("mode %d: %v", mode, err)
		}
	}
}

func TestAMRCompoundPayload(t *testing.T) {
	c, _, d := open(t, amrWB(t, "octet-align=1"))
	payload := []byte{0x20, 0xf4, 0xfc, 0x4c, 1, 2, 3, 4, 5} // lost, no data, SID
	if info := must(c.Inspect(payload)); info != (codec.Info{Samples: 960, Silent: true, Request: 2}) {
		t.Errorf("%+v", info)
	}
	if n := len(must(d.Decode(nil, payload, 320))); n != 640 {
		t.Errorf("%d samples after skipping a frame", n)
	}
}

func TestOpusOfOtherPeers(t *testing.T) {
	said := voice.Middle.Say(voice.OnMyWay)[:1920*8]
	var stereo []int16 // at 48 kHz
	for _, v := range said {
		stereo = append(stereo, v, v, v, v, v, v)
	}
	for _, ms := range []int{10, 20, 40, 60, 120} {
		e := must(gopus.NewEncoder(gopus.EncoderConfig{SampleRate: 48000, Channels: 2, Application: gopus.ApplicationAudio}))
		if err := errors.Join(e.SetFrameSize(48*ms), e.SetComplexity(0)); err != nil {
			t.Fatal(err)
		}
		c, _, d := open(t, opus)
		var heard []int16
		for frame := range slices.Chunk(stereo, 96*ms) {
			payload := must(e.EncodeInt16Slice(frame))
			if info := must(c.Inspect(payload)); info.Samples != 16*ms {
				t.Fatalf("%d ms: %+v", ms, info)
			}
			heard = must(d.Decode(heard, payload, 0))
		}
		if _, err := voice.Check(said, heard); err != nil {
			t.Errorf("%d ms: %v", ms, err)
		}
	}
}

func TestUnsupportedFormats(t *testing.T) {
	for _, format := range []sdp.Format{
		{Name: "EVS", ClockRate: 16000},
		{Name: "opus", ClockRate: 16000},
		{Name: "AMR-WB", ClockRate: 16000, Channels: 2},
		{Name: "AMR-WB", ClockRate: 16000, Params: "crc=1"},
		{Name: "AMR-WB", ClockRate: 16000, Params: "interleaving=4"},
	} {
		if _, err := codec.New(format); !errors.Is(err, codec.ErrUnsupported) || codec.Supported(format) {
			t.Errorf("%#v: %v", format, err)
		}
	}
}

func TestWithAndWithoutAMR(t *testing.T) {
	format := amrWB(t, "")
	if f := codec.Formats(); len(f) != 3 || f[0].OctetAligned() || !f[1].OctetAligned() || !f[2].Is(sdp.Opus) {
		t.Errorf("with: %#v", f)
	}
	t.Setenv("WILCO_NO_AMR", "1")
	if f := codec.Formats(); len(f) != 1 || !f[0].Is(sdp.Opus) || codec.Supported(format) {
		t.Errorf("without: %#v", f)
	}
	if line := codec.Describe(); !strings.Contains(line, "Opus") || !strings.Contains(line, "libvo-amrwbenc") {
		t.Error(line)
	}
}

func FuzzDecode(f *testing.F) {
	formats := codec.Formats()
	for i, format := range formats {
		_, e, _ := open(f, format)
		payloads := encode(e, voice.Low.Say(voice.Mayday)[:640])
		f.Add(byte(i), payloads[0], payloads[1])
	}
	f.Fuzz(func(t *testing.T, choice byte, first, second []byte) {
		c := must(codec.New(formats[int(choice)%len(formats)]))
		d := must(c.NewDecoder())
		defer d.Close()
		for _, payload := range [][]byte{first, second} {
			info, err := c.Inspect(payload)
			if err != nil {
				continue
			}
			if pcm, err := d.Decode(nil, payload, 0); err == nil && len(pcm) != info.Samples {
				t.Fatalf("%d samples, but %d were announced", len(pcm), info.Samples)
			}
			if n := len(d.Conceal(nil, info.Samples)); n != info.Samples {
				t.Fatalf("concealed %d samples of %d", n, info.Samples)
			}
		}
	})
}

func BenchmarkEncode(b *testing.B) {
	said := voice.Low.Say(voice.RadioCheck)
	for _, format := range codec.Formats() {
		b.Run(format.Name, func(b *testing.B) {
			_, e, _ := open(b, format)
			var payload []byte
			for i := 0; b.Loop(); i = (i + 320) % len(said) {
				payload = must(e.Encode(payload[:0], (*[320]int16)(said[i:])))
			}
		})
	}
}
