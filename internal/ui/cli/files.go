package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/wilco-mcptt/wilco/internal/media/wav"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
)

// standardStream as a path is standard input or output.
const standardStream = "-"

// maxSecretFile bounds what is read as a password, a token or certificates.
const maxSecretFile = 1 << 20

// readSpeech returns the sound of --play, or nil if there is no such flag.
func readSpeech(ctx context.Context, path string) ([]int16, error) {
	if path == "" {
		return nil, nil
	}
	read := func() ([]int16, error) { return wav.ReadFile(path) }
	if path == standardStream {
		if isTerminal(os.Stdin) {
			return nil, misuse("--play - reads standard input, which is a terminal: pipe a WAV file into it")
		}
		read = func() ([]int16, error) {
			pcm, err := wav.Read(os.Stdin)
			if err != nil {
				err = fmt.Errorf("standard input: %w", err)
			}
			return pcm, err
		}
	}
	return abandonable(ctx, read)
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// checkOutput finds out early whether a flag's file can be written, and leaves the
// file as it is. It must not be one of the command's other files.
func checkOutput(flag, path string, others ...string) error {
	if path == "" {
		return nil
	}
	if path == standardStream {
		if isTerminal(os.Stdout) {
			return misuse("--%s - writes to standard output, which is a terminal: redirect it, or name a file", flag)
		}
		return nil
	}
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() && !info.IsDir() {
		return nil // to open a pipe twice would end it
	}
	for _, other := range others {
		if o, _ := os.Stat(other); other == path || os.SameFile(info, o) {
			return misuse("--%s would overwrite %s: name another file", flag, other)
		}
	}
	_, err = os.Lstat(path)
	isNew := errors.Is(err, fs.ErrNotExist)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return cannotWrite(path, err)
	}
	file.Close()
	if isNew {
		return os.Remove(path)
	}
	return nil
}

func cannotWrite(path string, err error) error {
	return fmt.Errorf("cannot write %s (%w): choose a writable place with room for it", path, bare(err))
}

// bare strips the operation and the path from the error of a file.
func bare(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}

// recording is the file of --record. Without that flag it keeps nothing.
type recording struct {
	deck.Recorder
	path string
	file *wav.Writer
	err  error // of a write
}

func startRecording(ctx context.Context, out *console, path string) (*recording, error) {
	r := &recording{path: path}
	var err error
	switch path {
	case "":
		return r, nil
	case standardStream:
		r.path = "standard output"
		r.file, err = wav.NewWriter(out.yieldOutput())
	default:
		r.file, err = abandonable(ctx, func() (*wav.Writer, error) { return wav.Create(path) }) // a pipe waits for its reader
	}
	if err != nil {
		return nil, cannotWrite(r.path, err)
	}
	r.Tape = r
	return r, nil
}

// Write implements deck.Tape.
func (r *recording) Write(pcm []int16) error {
	if err := r.file.Write(pcm); err != nil {
		r.err = cannotWrite(r.path, err)
	}
	return r.err
}

// finish closes the file. A recording that has failed becomes the command's outcome.
func (r *recording) finish(outcome *error) {
	if r.file == nil {
		return
	}
	if err := r.file.Close(); err != nil {
		r.err = cannotWrite(r.path, err)
	}
	*outcome = cmp.Or(r.err, *outcome)
}

// readSmall returns the contents of a flag's file.
func readSmall(ctx context.Context, flag, path string) ([]byte, error) {
	data, err := abandonable(ctx, func() ([]byte, error) {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		return io.ReadAll(io.LimitReader(file, maxSecretFile))
	})
	if err != nil && ctx.Err() == nil {
		err = misuse("cannot read %s (%v): check --%s", path, bare(err), flag)
	}
	return data, err
}

// readSecret returns the first line of a flag's file, as any editor may have saved it.
func readSecret(ctx context.Context, flag, path string) (string, error) {
	data, err := readSmall(ctx, flag, path)
	if err != nil {
		return "", err
	}
	line, _, _ := strings.Cut(strings.TrimPrefix(string(data), "\ufeff"), "\n")
	switch line = strings.TrimSuffix(line, "\r"); {
	case line == "":
		return "", misuse("the first line of %s is empty: put the secret there", path)
	case strings.ContainsRune(line, 0):
		return "", misuse("%s is not UTF-8 text: save it as that", path)
	}
	return line, nil
}
