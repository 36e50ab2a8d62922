package device

import (
	"context"
	"fmt"
	"io"

	"github.com/jfreymuth/pulse"
	"github.com/jfreymuth/pulse/proto"
)

// The sound server's buffers, in seconds.
const speakerLatency, microphoneLatency = 0.06, 0.02

// Pulse is the default speaker and microphone of PulseAudio, or of PipeWire, which
// speaks its protocol.
type Pulse struct{ client *pulse.Client }

// OpenPulse connects to the user's sound server.
func OpenPulse() (*Pulse, error) {
	client, err := pulse.NewClient(pulse.ClientApplicationName("Wilco"))
	if err != nil {
		return nil, fmt.Errorf("no PulseAudio or PipeWire server answers (%w)", err)
	}
	return &Pulse{client}, nil
}

// Close ends all sound.
func (p *Pulse) Close() { p.client.Close() }

// Play plays a mixer's sound until Close.
func (p *Pulse) Play(m *Mixer) error {
	source := pulse.Int16Reader(func(out []int16) (int, error) {
		m.Fill(out)
		return len(out), nil
	})
	stream, err := p.client.NewPlayback(source, pulse.PlaybackSampleRate(sampleRate), pulse.PlaybackLatency(speakerLatency))
	if err != nil {
		return fmt.Errorf("cannot open the speaker: %w", err)
	}
	go stream.Start() // it waits for the sink to wake
	return nil
}

// Listen opens the microphone, and writes what it hears until ctx ends.
func (p *Pulse) Listen(ctx context.Context, to io.Writer) error {
	stream, err := p.client.NewRecord(pulse.NewWriter(to, proto.FormatInt16LE),
		pulse.RecordSampleRate(sampleRate), pulse.RecordLatency(microphoneLatency))
	if err != nil {
		return fmt.Errorf("cannot open the microphone: %w", err)
	}
	defer stream.Close()
	stream.Start()
	<-ctx.Done()
	return nil
}
