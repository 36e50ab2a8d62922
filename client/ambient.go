package client

import (
	"context"
	"io"

	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Microphone writes what a radio's microphone hears, until ctx ends or a write
// fails. It must show the user nothing.
type Microphone func(ctx context.Context, speech io.Writer)

// AllowAmbientListening lets the radio take ambient listening calls (TS 24.379
// §11.1.6), which it refuses otherwise.
//
// When someone listens to this radio, microphone runs, and there is no Call or event
// until the server's [ListenedTo] notice afterwards. With nil, the radio takes only
// the calls in which it listens itself, and those come from [Radio.Accept].
func AllowAmbientListening(microphone Microphone) Option {
	return func(c *config) { c.ambient, c.microphone = true, microphone }
}

var errNoAmbient = &warning.Refusal{Status: warning.Forbidden.Status, Text: "this radio takes no ambient listening call"}

func (c *config) takesAmbient(info CallInfo) bool {
	return c.ambient && !info.Duplex && (!info.ListenedTo || c.microphone != nil)
}

// ListenTo opens the microphone of a user's radio, if its application allows that.
// The server records it, and tells the user afterwards. It takes the right
// request-remote-initiated-ambient-listening.
func (r *Radio) ListenTo(ctx context.Context, user string, options ...CallOption) (*Call, error) {
	return r.callAmbient(ctx, user, false, newCallOptions(options))
}

// OpenMicrophone has a user listen to this radio, which then talks with [Call.Talk].
// So that nobody nearby notices, the call has no events and is not among
// [Radio.Calls]. It takes the right request-locally-initiated-ambient-listening.
func (r *Radio) OpenMicrophone(ctx context.Context, listener string, options ...CallOption) (*Call, error) {
	return r.callAmbient(ctx, listener, true, newCallOptions(options))
}

// callAmbient follows TS 24.379 §11.1.6.2.1.1.
func (r *Radio) callAmbient(ctx context.Context, target string, listenedTo bool, o callOptions) (*Call, error) {
	right, initiated := rights.RequestRemoteInitiatedAmbientListening, xmldoc.InitiatedRemotely
	if listenedTo {
		right, initiated = rights.RequestLocallyInitiatedAmbientListening, xmldoc.InitiatedLocally
	}
	id, err := r.Resolve(target)
	if err != nil {
		return nil, err
	}
	if !r.may(right) {
		return nil, r.public(warning.AmbientListeningNotAuthorised)
	}
	o.talkFirst = true // for whichever end is listened to (§6.4)
	p, err := r.planPrivate(Ambient, o, id)
	if err != nil {
		return nil, err
	}
	p.info.ListenedTo, p.invite.Info.AmbientListeningType = listenedTo, initiated
	return r.place(ctx, p)
}

func ambientType(info CallInfo) floor.Ambient {
	switch {
	case info.Kind != Ambient:
		return floor.NotAmbient
	case info.ListenedTo == info.Incoming:
		return floor.RemoteAmbient
	}
	return floor.LocalAmbient
}

// speak runs a microphone of the application's for one burst.
func (c *Call) speak(ctx context.Context, microphone Microphone) {
	talk, err := c.Talk(ctx)
	if err != nil {
		return
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		<-talk.Done()
		cancel()
	}()
	microphone(ctx, talk)
	_ = talk.Close() // nobody here may be told
}
