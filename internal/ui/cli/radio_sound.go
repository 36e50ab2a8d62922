package cli

import (
	"context"
	"io"
	"os"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/device"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
	"github.com/wilco-mcptt/wilco/internal/ui/panel"
)

// What --microphone and --speaker take besides a path.
const soundServer, noSound = "pulse", "none"

// sound is where a radio's speech comes from and goes to.
type sound struct {
	microphone, speaker string
	play, record        string

	mixer   device.Mixer
	pulse   *device.Pulse
	lacks   []string // the defaults that this machine does not have
	closers []func(outcome *error)
}

func (s *sound) addFlags(f *pflag.FlagSet) {
	const raw = "pulse, none, or a `PIPE` of 16-bit mono at 16 kHz (default: pulse in a terminal, unless --"
	f.StringVar(&s.microphone, "microphone", "", raw+"play is given)")
	f.StringVar(&s.speaker, "speaker", "", raw+"record is given)")
	f.StringVar(&s.play, "play", "", "each press of the talk key says the WAV `FILE`")
	f.StringVar(&s.record, "record", "", "write what is heard to a WAV `FILE`")
}

// open connects a panel's sound. With byDefault, the sound server stands in for
// what the flags leave open, if there is one.
func (s *sound) open(ctx context.Context, out *console, byDefault bool, config *panel.Config) error {
	if slices.Contains([]string{s.microphone, s.speaker, s.play, s.record}, standardStream) {
		return misuse("the radio needs standard input and output itself: name a file or a named pipe in place of -")
	}
	if err := checkOutput("record", s.record, s.play, s.microphone, s.speaker); err != nil {
		return err
	}
	if byDefault && s.microphone+s.play == "" {
		s.microphone = s.defaultFor("microphone", "play")
	}
	if byDefault && s.speaker+s.record == "" {
		s.speaker = s.defaultFor("speaker", "record")
	}
	var err error
	if config.Microphone, err = s.openMicrophone(ctx, out); err != nil {
		return err
	}
	if err := s.openSpeaker(ctx, out); err != nil {
		return err
	}
	config.Speaker = func(call int, f client.Frame) { s.sound(call, f.Samples) }
	tape, err := startRecording(ctx, out, s.record)
	if err != nil {
		return err
	}
	config.Tape, s.closers = tape.Tape, append(s.closers, tape.finish)
	return nil
}

func (s *sound) close(outcome *error) {
	for _, closer := range slices.Backward(s.closers) {
		closer(outcome)
	}
}

func (s *sound) defaultFor(flag, fileFlag string) string {
	if s.connect() != nil {
		s.lacks = append(s.lacks, "no "+flag+", since neither PulseAudio nor PipeWire answers: give --"+flag+" or --"+fileFlag)
		return noSound
	}
	return soundServer
}

func (s *sound) connect() (err error) {
	if s.pulse == nil {
		if s.pulse, err = device.OpenPulse(); err == nil {
			s.closers = append(s.closers, func(*error) { s.pulse.Close() })
		}
	}
	return err
}

func (s *sound) openPipe(ctx context.Context, path string, mode int) (*os.File, error) {
	file, err := abandonable(ctx, func() (*os.File, error) { return os.OpenFile(path, mode, 0o666) }) // a pipe waits for its other end
	if err == nil {
		s.closers = append(s.closers, func(*error) { file.Close() })
	}
	return file, err
}

func (s *sound) openMicrophone(ctx context.Context, out *console) (client.Microphone, error) {
	switch {
	case s.play != "":
		pcm, err := readSpeech(ctx, s.play)
		return func(ctx context.Context, to io.Writer) { recite(ctx, to, pcm) }, err
	case s.microphone == "" || s.microphone == noSound:
		return nil, nil
	case s.microphone == soundServer:
		return func(ctx context.Context, to io.Writer) {
			if err := s.pulse.Listen(ctx, to); err != nil {
				out.note("%v", err)
			}
		}, s.connect()
	}
	file, err := s.openPipe(ctx, s.microphone, os.O_RDONLY)
	if err != nil {
		return nil, misuse("cannot read %s (%v): check --microphone", s.microphone, bare(err))
	}
	return device.NewTap(file).Listen, nil
}

// recite writes speech in real time, so that a release cuts it short.
func recite(ctx context.Context, to io.Writer, pcm []int16) {
	const lead = 5 * client.FrameDuration
	due := time.Now().Add(-lead)
	for frame := range slices.Chunk(pcm, client.FrameSamples) {
		select {
		case <-time.After(time.Until(due)):
		case <-ctx.Done():
			return
		}
		if _, err := to.Write(deck.Bytes(frame)); err != nil {
			return
		}
		due = due.Add(client.FrameDuration)
	}
}

func (s *sound) openSpeaker(ctx context.Context, out *console) error {
	switch s.speaker {
	case "", noSound:
		s.speaker = noSound
		return nil
	case soundServer:
		if err := s.connect(); err != nil {
			return err
		}
		return s.pulse.Play(&s.mixer)
	}
	if err := checkOutput("speaker", s.speaker, s.play, s.microphone); err != nil {
		return err
	}
	file, err := s.openPipe(ctx, s.speaker, os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return cannotWrite(s.speaker, err)
	}
	ctx, stop := context.WithCancel(ctx)
	s.closers = append(s.closers, func(*error) { stop() })
	go func() {
		if err := device.Pour(ctx, file, &s.mixer); err != nil && ctx.Err() == nil {
			out.note("the speaker is lost: %v", cannotWrite(s.speaker, err))
		}
	}()
	return nil
}

func (s *sound) sound(track int, pcm []int16) {
	if s.speaker != noSound {
		s.mixer.Add(track, pcm)
	}
}

// tones are the notes that go with events, in hertz.
var tones = map[client.EventKind][]float64{
	client.FloorGranted: {900, 1200},
	client.FloorDenied:  {300, 300, 300, 300},
	client.FloorRevoked: {600, 450, 300},
	client.CallRinging:  {700, 900, 700, 900, 0, 700, 900, 700, 900},
	client.AlertRaised:  {1400, 1000, 1400, 1000, 1400, 1000, 1400, 1000},
}

// signal sounds an event's tone, on a track that is no call's.
func (s *sound) signal(m panel.Message) {
	kind, _ := m["event"].(string)
	if notes := tones[client.EventKind(kind)]; notes != nil {
		s.sound(0, device.Tone(60*time.Millisecond, notes...))
	}
}
