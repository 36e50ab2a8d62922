package rig

import (
	"errors"
	"io"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network"
)

// Radio is a radio whose failures end the test.
type Radio struct {
	*client.Radio
	s      *System
	events <-chan client.Event
}

// Radio logs a user in on a machine of its own. The radio keeps no state.
func (s *System) Radio(user string, options ...client.Option) *Radio {
	s.T.Helper()
	return s.RadioOn(s.NewHost(), user, options...)
}

// RadioOn is Radio on a given machine.
func (s *System) RadioOn(host network.Network, user string, options ...client.Option) *Radio {
	s.T.Helper()
	options = append([]client.Option{client.StateDir(""), client.Logger(s.logger(user)), s.signalling(user)}, options...)
	radio, err := client.Dial(network.With(s.Context(), host), s.URL(), client.Password(user, Password), options...)
	s.Must(err)
	s.T.Cleanup(radio.Close)
	return &Radio{radio, s, radio.Events(s.T.Context())}
}

// Member is Radio for one that is affiliated to a group.
func (s *System) Member(user, group string, options ...client.Option) *Radio {
	s.T.Helper()
	r := s.Radio(user, options...)
	s.Must(r.Affiliate(s.Context(), group))
	return r
}

// MustCall calls a user or a group.
func (r *Radio) MustCall(target string, options ...client.CallOption) *client.Call {
	r.s.T.Helper()
	call, err := r.Call(r.s.Context(), target, options...)
	r.s.Must(err)
	return call
}

// MustAccept returns the next incoming call.
func (r *Radio) MustAccept() *client.Call {
	r.s.T.Helper()
	call, err := r.Accept(r.s.Context())
	r.s.Must(err)
	return call
}

// Expect returns the radio's next event of a kind, passing over others.
func (r *Radio) Expect(kind client.EventKind) client.Event {
	r.s.T.Helper()
	for ctx := r.s.Context(); ; {
		select {
		case e, open := <-r.events:
			if !open {
				r.s.T.Fatalf("%s was closed before a %s event", r.ID(), kind)
			}
			if e.Kind == kind {
				return e
			}
		case <-ctx.Done():
			r.s.T.Fatalf("%s had no %s event", r.ID(), kind)
		}
	}
}

// Drain returns the events that have not been looked at.
func (r *Radio) Drain() (events []client.Event) {
	for len(r.events) > 0 {
		events = append(events, <-r.events)
	}
	return events
}

// Press waits for the floor.
func (s *System) Press(call *client.Call, options ...client.TalkOption) *client.Talk {
	s.T.Helper()
	talk, err := call.Talk(s.Context(), options...)
	s.Must(err)
	return talk
}

// Say takes the floor, speaks and lets go.
func (s *System) Say(call *client.Call, speech []int16) {
	s.T.Helper()
	talk := s.Press(call)
	_, err := talk.WriteSamples(speech)
	s.Must(errors.Join(err, talk.Close()))
}

// Hear fails the test unless the next thing that a call hears is all of speech,
// from talker alone.
func (s *System) Hear(call *client.Call, talker string, speech []int16) {
	s.T.Helper()
	var heard []int16
	for ctx := s.Context(); len(heard) < len(speech); {
		frame, err := call.ReadFrame(ctx)
		if err != nil {
			s.T.Fatalf("after %d of %d samples: %v; %+v", len(heard), len(speech), err, call.Stats())
		}
		if len(frame.Talkers) != 1 || frame.Talkers[0] != ID(talker) || frame.Concealed {
			s.T.Fatalf("at sample %d: talkers %q, concealed %v; want %s", len(heard), frame.Talkers, frame.Concealed, talker)
		}
		heard = append(heard, frame.Samples...)
	}
	if _, err := voice.Check(speech, heard); err != nil {
		s.T.Fatal(err)
	}
}

// Ended waits for the end of a call, and returns the frames that were not read.
func (s *System) Ended(call *client.Call) (frames []client.Frame) {
	s.T.Helper()
	for ctx := s.Context(); ; {
		frame, err := call.ReadFrame(ctx)
		if errors.Is(err, io.EOF) {
			<-call.Done()
			return frames
		}
		s.Must(err)
		frames = append(frames, frame)
	}
}

// WantRefusal fails the test unless err has a SIP status and a warning code,
// which is 0 for none.
func (s *System) WantRefusal(err error, status, warning int) {
	s.T.Helper()
	if e, ok := errors.AsType[*client.RefusedError](err); !ok || e.Status != status || e.Warning != warning {
		s.T.Errorf("got %v, want status %d with warning %d", err, status, warning)
	}
}
