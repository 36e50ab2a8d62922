// Package registrar puts clients on the air: SIP registration (RFC 3261 §10.3),
// service authorisation, and service settings (TS 24.379 §7.3).
package registrar

import (
	"context"
	"log/slog"
	"time"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// OptionPath is the option tag that the endpoint must list as supported.
const OptionPath = "path"

// Lifetimes of registrations and publications. A trusted core gets what it asks
// for, since it has bargained with the client already (TS 24.229 §5.7.1.1).
const (
	// DefaultLifetime is that of a request that asks for none.
	DefaultLifetime = time.Hour
	// MinLifetime is the least that is granted; less gets 423.
	MinLifetime = 5 * time.Second
	// MaxRegistration bounds how long a vanished client is taken to be there.
	MaxRegistration = time.Hour
)

const (
	layer         = "registrar"
	settingsEvent = "poc-settings"
	retryWhenBusy = 5 * time.Second
)

// Config is what a Registrar works with.
type Config struct {
	Directory *directory.Directory
	// Gate authenticates requests and counts their refusals.
	Gate *access.Gate
	// CheckToken returns the MCPTT ID of a valid access token.
	CheckToken func(token string) (mcpttID string, err error)
	// Authorised, if set, is where implicit affiliation takes place (TS 24.379
	// §7.3.3 step 13). It is called before the client is answered, and may block
	// and change the directory.
	Authorised func(context.Context, *directory.Binding)
	Log        *slog.Logger // may be nil
}

// Registrar serves REGISTER, and PUBLISH and SUBSCRIBE for service settings.
type Registrar struct {
	cfg         Config
	dir         *directory.Directory
	queue       *queue
	subscribers *subscribers
}

// New returns a running registrar.
func New(cfg Config) *Registrar {
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	return &Registrar{cfg: cfg, dir: cfg.Directory, queue: newQueue(), subscribers: newSubscribers(cfg.Directory)}
}

// Close refuses the requests that still wait, and ends the subscriptions.
func (r *Registrar) Close() {
	r.queue.close()
	r.subscribers.close()
}

// request is an authenticated request.
type request struct {
	*sip.Incoming
	sender access.Sender
}

// Handle takes a request that is the registrar's, authenticates it and sees that
// it is answered. It returns false for any other, and never blocks.
func (r *Registrar) Handle(in *sip.Incoming) bool {
	var procedure func(context.Context, request) error
	switch event, _ := in.Event(); {
	case in.Method == sip.REGISTER:
		procedure = r.register
	case in.Method == sip.PUBLISH && event == settingsEvent:
		procedure = r.publish
	case in.Method == sip.SUBSCRIBE && event == settingsEvent:
		procedure = r.subscribe
	default:
		return false
	}
	sender, ok := r.cfg.Gate.Authenticate(in)
	if !ok {
		return true
	}
	req := request{in, sender}
	queued := r.queue.add(sender.Identity, func(ctx context.Context) {
		if ctx.Err() != nil {
			r.refuse(req, warning.ServiceUnavailable.WithRetryAfter(retryWhenBusy))
		} else if err := procedure(ctx, req); err != nil {
			r.refuse(req, err)
		}
	})
	if !queued {
		r.refuse(req, warning.ServiceUnavailable.WithRetryAfter(retryWhenBusy))
	}
	return true
}

func (r *Registrar) refuse(req request, err error) {
	refusal, level := warning.From(err), slog.LevelInfo
	var fields []sip.Field
	switch refusal.Status {
	case warning.IntervalTooBrief.Status:
		fields = []sip.Field{{Name: "Min-Expires", Value: sip.FormatSeconds(MinLifetime)}}
	case warning.UnsupportedMediaType.Status:
		fields = []sip.Field{{Name: "Accept", Value: multipart.Mixed + ", " + multipart.Info + ", " + multipart.Settings}}
	case warning.ServerInternalError.Status:
		level = slog.LevelError
	}
	r.cfg.Log.Log(context.Background(), level, "refused", "method", req.Method, "identity", req.sender.Identity, "reason", refusal)
	r.cfg.Gate.Refuse(req.Incoming, layer, refusal, fields...)
}

// tooBrief reports whether a lifetime is to be refused with 423.
func (req request) tooBrief(lifetime time.Duration) bool {
	return !req.sender.Trusted && lifetime > 0 && lifetime < MinLifetime
}

// lifetimeOf returns what a message's Expires asks for. A malformed value counts
// as none (RFC 3261 §20.10).
func lifetimeOf(m *sip.Message) time.Duration {
	if lifetime, ok := m.Expires(); ok {
		return lifetime
	}
	return DefaultLifetime
}
