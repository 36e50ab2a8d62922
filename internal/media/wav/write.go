package wav

import (
	"encoding/binary"
	"errors"
	"io"
	"os"
)

const (
	headerSize = 44
	// unknownSize stands in a header that cannot be rewritten. It is the size
	// that sox takes to mean "to the end".
	unknownSize = 0x7ffff000
)

// ErrFull reports that a file has reached the largest size that all programs
// read, after 18 hours.
var ErrFull = errors.New("the WAV file is full; record to a new one")

// Writer writes 16-bit mono at SampleRate. Its file is valid after each Write,
// so a recording survives the death of the process.
type Writer struct {
	out      io.Writer
	file     *os.File // if Create opened it
	seekable bool
	size     int // of the sound, in bytes
	buf      []byte
}

// Create creates or empties a file. It may also be a pipe or a device.
func Create(path string) (*Writer, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	w := &Writer{out: file, file: file, seekable: err == nil && info.Mode().IsRegular()}
	if _, err := file.Write(w.header()); err != nil {
		file.Close()
		return nil, err
	}
	return w, nil
}

// NewWriter writes a streamed file, whose header gives no real length.
func NewWriter(out io.Writer) (*Writer, error) {
	w := &Writer{out: out}
	if _, err := out.Write(w.header()); err != nil {
		return nil, err
	}
	return w, nil
}

// WriteFile writes a whole file.
func WriteFile(path string, pcm []int16) error {
	w, err := Create(path)
	if err != nil {
		return err
	}
	return errors.Join(w.Write(pcm), w.Close())
}

// Write appends samples.
func (w *Writer) Write(pcm []int16) error {
	if w.seekable && 2*len(pcm) >= streamedSize-w.size {
		return ErrFull
	}
	w.buf = w.buf[:0]
	for _, sample := range pcm {
		w.buf = binary.LittleEndian.AppendUint16(w.buf, uint16(sample))
	}
	// The sound goes first, so that the header never promises more than there is.
	if _, err := w.out.Write(w.buf); err != nil || !w.seekable {
		return err
	}
	w.size += len(w.buf)
	_, err := w.file.WriteAt(w.header(), 0)
	return err
}

// Close closes the file, if Create opened it.
func (w *Writer) Close() error {
	if w.file == nil {
		return nil
	}
	return w.file.Close()
}

func (w *Writer) header() []byte {
	const channels, width = 1, 2
	size := uint32(unknownSize)
	if w.seekable {
		size = uint32(w.size)
	}
	le := binary.LittleEndian
	b := le.AppendUint32(append(w.buf[:0], "RIFF"...), headerSize-8+size)
	b = le.AppendUint32(append(b, "WAVEfmt "...), basicSize)
	b = le.AppendUint16(le.AppendUint16(b, tagPCM), channels)
	b = le.AppendUint32(le.AppendUint32(b, SampleRate), SampleRate*width)
	b = le.AppendUint16(le.AppendUint16(b, width), 8*width)
	return le.AppendUint32(append(b, "data"...), size)
}
