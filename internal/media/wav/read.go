// Package wav reads WAV files of any common kind as 16 kHz mono, and writes
// them in that format.
package wav

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"
)

// SampleRate is the rate of all PCM that this package returns or takes.
const SampleRate = 16000

// Limits on what is read.
const (
	MinRate     = 1000
	MaxRate     = 768000
	MaxChannels = 64
	MaxDuration = time.Hour
)

// streamedSize is the lowest of the sizes that programs write when they cannot
// know the real one.
const streamedSize = 0x7fff0000

// Error says in one line why a file cannot be read, and what to do about it.
type Error struct {
	Cause  string
	Remedy string
	Err    error // the failure of input underneath, if any
}

func (e *Error) Error() string { return e.Cause + "; " + e.Remedy }

func (e *Error) Unwrap() error { return e.Err }

func convertible(format string, args ...any) *Error {
	return &Error{
		Cause:  fmt.Sprintf(format, args...),
		Remedy: "convert it with: sox IN -r 16000 -c 1 -b 16 out.wav (or: ffmpeg -i IN -ar 16000 -ac 1 out.wav)",
	}
}

func damaged(cause string) *Error {
	return &Error{Cause: cause, Remedy: "copy or record it again"}
}

// unreadable explains a failure of input, or an early end.
func unreadable(err error) *Error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return damaged("the WAV file ends before its sound begins")
	}
	cause := err
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		cause = pathErr.Err
	}
	return &Error{Cause: cause.Error(), Remedy: "give the path of a WAV file that you can read", Err: err}
}

// ReadFile is Read for a file; its errors begin with the path.
func ReadFile(path string) ([]int16, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, unreadable(err))
	}
	defer f.Close()
	pcm, err := Read(f)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return pcm, nil
}

// Read returns the sound of a WAV file at SampleRate, with its channels mixed
// into one. A file that ends early gives the sound that is there. Every error
// is an *Error.
func Read(in io.Reader) ([]int16, error) {
	r := bufio.NewReader(in)
	if err := readSignature(r); err != nil {
		return nil, err
	}
	var f *format
	for {
		var header [8]byte
		if _, err := io.ReadFull(r, header[:]); err != nil {
			return nil, unreadable(err)
		}
		size := int64(binary.LittleEndian.Uint32(header[4:]))
		switch string(header[:4]) {
		case "data":
			if f == nil {
				return nil, convertible("the WAV file has no format chunk before its sound")
			}
			return readSound(soundData(r, size), f)
		case "fmt ":
			body, _ := r.Peek(int(min(size, extensibleSize))) // a short one is refused next
			var err error
			if f, err = parseFormat(body); err != nil {
				return nil, err
			}
		}
		if err := skipChunk(r, size); err != nil {
			return nil, unreadable(err)
		}
	}
}

func readSignature(r *bufio.Reader) error {
	const size = 12
	peeked, err := r.Peek(size)
	head := string(peeked)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return unreadable(err)
	case head == "":
		return damaged("the file is empty")
	case len(head) < size && strings.HasPrefix(head, "RIFF"):
		return unreadable(io.EOF)
	case len(head) < size || head[8:] != "WAVE" || head[:4] != "RIFF" && head[:4] != "RF64":
		return convertible("%s", identify(head))
	}
	_, err = r.Discard(size)
	return err
}

// identify names what a file is instead of a WAV file.
func identify(head string) string {
	for _, kind := range []struct {
		offset      int
		magic, name string
	}{
		{0, "ID3", "MP3"}, {0, "OggS", "Ogg"}, {0, "fLaC", "FLAC"}, {0, "FORM", "AIFF"},
		{0, ".snd", "Sun AU"}, {0, "#!AMR", "AMR"}, {4, "ftyp", "MP4 or M4A"},
		{0, "\x1aE\xdf\xa3", "WebM or Matroska"}, {0, "RIFX", "big-endian RIFX"},
	} {
		if len(head) > kind.offset && strings.HasPrefix(head[kind.offset:], kind.magic) {
			return "the file is " + kind.name + ", not WAV"
		}
	}
	if len(head) > 1 && head[0] == 0xff && head[1]&0xe6 == 0xe2 { // the start of a layer 3 frame
		return "the file is MP3, not WAV"
	}
	return "not a WAV file"
}

// skipChunk also skips the zero that pads an odd size, which some programs
// leave out.
func skipChunk(r *bufio.Reader, size int64) error {
	if _, err := io.CopyN(io.Discard, r, size); err != nil {
		return err
	}
	if next, err := r.Peek(1); size%2 == 1 && err == nil && next[0] <= ' ' {
		_, err = r.Discard(1)
		return err
	}
	return nil
}

// soundData returns the data chunk, which in a streamed file runs to the end.
func soundData(r *bufio.Reader, size int64) io.Reader {
	if size == 0 {
		if next, _ := r.Peek(4); string(next) != "LIST" { // else the sound really is empty
			return r
		}
	}
	if size >= streamedSize {
		return r
	}
	return io.LimitReader(r, size)
}

func readSound(data io.Reader, f *format) ([]int16, error) {
	const blockLength = 2048
	resampler := newResampler(f.rate)
	raw := make([]byte, blockLength*f.channels*f.width)
	mono := make([]float32, 0, blockLength)
	for {
		n, err := io.ReadFull(data, raw)
		resampler.write(f.appendMono(mono, raw[:n]))
		if resampler.count > int64(f.rate)*int64(MaxDuration/time.Second) {
			return nil, &Error{Cause: "the sound is longer than an hour", Remedy: "cut it with: sox IN out.wav trim 0 3600"}
		}
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			break
		}
		if err != nil {
			return nil, unreadable(err)
		}
	}
	pcm := resampler.finish()
	if len(pcm) == 0 {
		return nil, damaged("the WAV file holds no sound")
	}
	return pcm, nil
}
