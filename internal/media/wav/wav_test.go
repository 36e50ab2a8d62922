package wav

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

var le = binary.LittleEndian

func chunk(id string, size uint32, body string) string {
	return id + string(le.AppendUint32(nil, size)) + body
}

func fmtChunk(tag, channels uint16, rate uint32, bits uint16) string {
	body, _ := binary.Append(nil, le, struct {
		Tag, Channels  uint16
		Rate, ByteRate uint32
		Align, Bits    uint16
	}{tag, channels, rate, rate * uint32(channels*bits/8), channels * bits / 8, bits})
	return chunk("fmt ", 16, string(body))
}

func riff(chunks ...string) string { return chunk("RIFF", 0, "WAVE"+strings.Join(chunks, "")) }

func samples(raw []byte) []int16 {
	pcm := make([]int16, len(raw)/2)
	for i := range pcm {
		pcm[i] = int16(le.Uint16(raw[2*i:]))
	}
	return pcm
}

// soxReads returns a file as sox converts it.
func soxReads(t *testing.T, path string) []int16 {
	return samples(testkit.Run(t, "sox", "-D", path, "-t", "raw", "-r", "16000", "-c", "1", "-e", "signed", "-b", "16", "-L", "-"))
}

// snr returns how far the difference lies below want, in dB.
func snr(want, got []int16) float64 {
	var signal, noise float64
	for i := range want {
		w, g := float64(want[i]), float64(got[i])
		signal, noise = signal+w*w, noise+(w-g)*(w-g)
	}
	return 10 * math.Log10(signal/noise)
}

func TestReadsAsSoxDoes(t *testing.T) {
	for _, options := range []string{
		"-r 8000 -b 8 -c 1", "-r 8000 -e a-law -c 1", "-r 8000 -e mu-law -c 2", "-r 11025 -b 16 -c 1",
		"-r 16000 -b 16 -c 2", "-r 22050 -b 24 -c 1", "-r 32000 -b 32 -c 2", "-r 44100 -b 16 -c 2",
		"-r 44101 -b 24 -c 1", "-r 48000 -e float -b 32 -c 2", "-r 96000 -e float -b 64 -c 1", "-r 192000 -b 24 -c 6",
	} {
		path := filepath.Join(t.TempDir(), "in.wav")
		testkit.Run(t, "sox", strings.Fields("-D -n "+options+" "+path+" synth 0.3 sine 100-3000 sine 700 fade h 0.02 0.3 0.02 vol 0.8")...)
		want := soxReads(t, path)
		got, err := ReadFile(path)
		if err != nil || len(got) != len(want) {
			t.Errorf("%s: %d samples, want %d: %v", options, len(got), len(want), err)
		} else if db, least := snr(want, got), map[bool]float64{true: 45, false: 65}[strings.Contains(options, " 8000")]; db < least {
			// At 8 kHz the two filters pass different amounts of the quantisation noise.
			t.Errorf("%s: agrees with sox to %.0f dB, want %.0f", options, db, least)
		}
	}
}

func TestEveryG711Code(t *testing.T) {
	var codes []byte
	for code := range 256 {
		codes = append(codes, byte(code))
	}
	for _, tag := range []uint16{tagALaw, tagMuLaw} {
		path := filepath.Join(t.TempDir(), "in.wav")
		if err := os.WriteFile(path, []byte(riff(fmtChunk(tag, 1, 16000, 8), chunk("data", 256, string(codes)))), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := ReadFile(path); err != nil || !slices.Equal(got, soxReads(t, path)) {
			t.Errorf("tag %d: %v, %v", tag, got, err)
		}
	}
}

func TestResamplerIsBandLimited(t *testing.T) {
	for hz, want := range map[float64]float64{1000: 30000, 7000: 30000, 8100: 0, 15000: 0} {
		r := newResampler(44100)
		for i := range 4410 {
			r.write([]float32{float32(30000 * math.Cos(2*math.Pi*hz*float64(i)/44100))})
		}
		if peak := slices.Max(r.finish()[200:1400]); math.Abs(float64(peak)-want) > 5 {
			t.Errorf("%.0f Hz: peak %d, want %.0f", hz, peak, want)
		}
	}
}

func TestReadsPipes(t *testing.T) {
	spoken := testkit.Run(t, "espeak-ng", "--stdout", "radio check")
	if got, err := Read(bytes.NewReader(spoken)); err != nil || len(got) != ((len(spoken)-44)/2*16000+11025)/22050 {
		t.Errorf("espeak-ng: %d samples from %d bytes, %v", len(got), len(spoken), err)
	}
	piped := testkit.Run(t, "sox", "-n", "-r", "48000", "-t", "wav", "-", "synth", "0.1", "sine", "440")
	if got, err := Read(bytes.NewReader(piped)); err != nil || len(got) != 1600 {
		t.Errorf("sox: %d samples, %v", len(got), err)
	}
}

var (
	plain = fmtChunk(tagPCM, 1, 16000, 16)
	sound = "\x01\x00\xfe\xff\x03\x00"

	// oddFiles all hold the samples 1, -2, 3.
	oddFiles = map[string]string{
		"size 0":          riff(plain, chunk("data", 0, sound)),
		"size 7fffffff":   riff(plain, chunk("data", 0x7fffffff, sound)),
		"size ffffffff":   riff(plain, chunk("data", 0xffffffff, sound)),
		"truncated":       riff(plain, chunk("data", 1000, sound+"\x04")),
		"extra chunks":    riff(chunk("JUNK", 3, "abc\x00"), plain, chunk("fact", 0, ""), chunk("data", 6, sound), chunk("LIST", 2, "ab")),
		"no pad byte":     riff(plain, chunk("LIST", 3, "abc"), chunk("data", 6, sound)),
		"long format":     riff(chunk("fmt ", 18, plain[8:]+"\x00\x00"), chunk("data", 6, sound)),
		"RF64":            "RF64" + riff(chunk("ds64", 2, "ab"), plain, chunk("data", 0xffffffff, sound))[4:],
		"24 bits in four": riff(plain[:20]+"\x04\x00\x18\x00", chunk("data", 12, "\x00\x01\x00\x00\x00\xfe\xff\xff\x00\x03\x00\x00")),
	}
)

func TestOddFiles(t *testing.T) {
	for name, file := range oddFiles {
		if got, err := Read(strings.NewReader(file)); err != nil || !slices.Equal(got, []int16{1, -2, 3}) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
}

func TestWildFloats(t *testing.T) {
	data, _ := binary.Append(nil, le, []float64{math.NaN(), math.Inf(1), -7, 0.5})
	got, err := Read(strings.NewReader(riff(fmtChunk(tagFloat, 1, 16000, 64), chunk("data", 32, string(data)))))
	if err != nil || !slices.Equal(got, []int16{0, 32767, -32768, 16384}) {
		t.Errorf("%v, %v", got, err)
	}
}

func TestErrorsNameCauseAndRemedy(t *testing.T) {
	data := chunk("data", 6, sound)
	for file, want := range map[string]string{
		"":                           "is empty; copy",
		"ID3\x04\x00 and so on":      "is MP3, not WAV; convert it with: sox",
		"\xff\xfb\x90\x00 and so on": "is MP3",
		"OggS":                       "is Ogg",
		"hello, radio check":         "not a WAV file",
		"RIFF":                       "ends before",
		riff(plain):                  "ends before",
		riff(plain[:12]):             "cut short",
		riff(data):                   "no format chunk",

		riff(plain, chunk("data", 0, ""), chunk("LIST", 2, "ab")): "no sound",
		riff(fmtChunk(tagPCM, 0, 16000, 16), data):                "0 channels",
		riff(fmtChunk(tagPCM, 1, 0, 16), data):                    "0 Hz",
		riff(fmtChunk(tagPCM, 1, 16000, 0), data):                 "0 bits",
		riff(fmtChunk(0x11, 1, 16000, 4), data):                   "tag 0x11",
		riff(fmtChunk(tagMP3, 1, 16000, 0), data):                 "holds MP3",
	} {
		_, err := Read(strings.NewReader(file))
		if e, ok := errors.AsType[*Error](err); !ok || !strings.Contains(e.Error(), want) || e.Remedy == "" || strings.Contains(e.Error(), "\n") {
			t.Errorf("%q: %v, want %q", file, err, want)
		}
	}
	path := filepath.Join(t.TempDir(), "absent.wav")
	if _, err := ReadFile(path); !errors.Is(err, fs.ErrNotExist) || strings.Count(err.Error(), path) != 1 {
		t.Error(err)
	}
	if _, err := ReadFile(t.TempDir()); err == nil || !strings.Contains(err.Error(), "give the path") {
		t.Error(err)
	}
}

func TestRecordingIsValidWithoutClose(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out.wav")
	w, err := Create(path)
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	var written []int16
	for i, length := range []string{"0\n", "3\n", "6\n"} {
		if got := string(testkit.Run(t, "sox", "--i", "-s", path)); got != length || !slices.Equal(soxReads(t, path), written) {
			t.Errorf("sox finds %q samples, want %q", got, length)
		}
		pcm := []int16{int16(i), -32768, 32767}
		written = append(written, pcm...)
		if err := w.Write(pcm); err != nil {
			t.Fatal(err)
		}
	}
	w.size = streamedSize - 2
	if err := w.Write([]int16{1}); !errors.Is(err, ErrFull) {
		t.Errorf("at the limit: %v", err)
	}
}

func TestWholeAndStreamedFiles(t *testing.T) {
	pcm := []int16{1, -2, 3}
	whole, streamed := filepath.Join(t.TempDir(), "whole.wav"), filepath.Join(t.TempDir(), "streamed.wav")
	var pipe bytes.Buffer
	w, err := NewWriter(&pipe)
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(w.Write(pcm), w.Close(), os.WriteFile(streamed, pipe.Bytes(), 0o600), WriteFile(whole, pcm)); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{whole, streamed} {
		if got := soxReads(t, path); !slices.Equal(got, pcm) {
			t.Errorf("%s: %v", path, got)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, file := range oddFiles {
		f.Add([]byte(file))
	}
	f.Add([]byte(riff(fmtChunk(tagFloat, 2, 44100, 32), chunk("data", 0, strings.Repeat(sound, 20)))))
	f.Fuzz(func(t *testing.T, file []byte) {
		pcm, err := Read(io.LimitReader(bytes.NewReader(file), 4096))
		if _, typed := errors.AsType[*Error](err); typed == (len(pcm) > 0) || len(pcm) > len(file)*SampleRate/MinRate {
			t.Fatalf("%d samples, %v", len(pcm), err)
		}
	})
}
