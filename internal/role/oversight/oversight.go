// Package oversight keeps the safeguards of TS 33.180 §A.5 for calls that open
// someone's microphone: it writes their audit records, and afterwards tells each
// user who has been listened to.
package oversight

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/wilco-mcptt/wilco/internal/audit"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// writeTimeout bounds the wait of a call for its record.
const writeTimeout = 10 * time.Second

// Config is what a Service works with.
type Config struct {
	Directory *directory.Directory
	Audit     *audit.Log
	// Deliver sends a MESSAGE to a user's radios.
	Deliver func(m *leg.Message, reply func(error))
	// Notify is false if the operator has turned the notices off.
	Notify bool
	Log    *slog.Logger
}

// Service does all its work in order on one goroutine, which alone waits for the
// database.
type Service struct {
	Config
	loop    *loop.Loop
	unwatch func()
	telling map[string]bool // the listenings whose notice is on its way, by session
}

// New returns a Service, which must be closed before the store is.
func New(config Config) *Service {
	s := &Service{Config: config, unwatch: func() {}, telling: make(map[string]bool)}
	s.loop = loop.Start(func(err error) { s.Log.Error("oversight has failed", "error", err) })
	return s
}

// Resume has the notices that are owed sent, now and as their users come on the air. It
// is called once, when Deliver can be.
func (s *Service) Resume() {
	s.unwatch = s.Directory.Watch(func(c directory.Change) {
		if b := c.Binding; b != nil && b.New != nil && len(s.Audit.Owed(b.New.User)) > 0 {
			s.loop.Post(func() { s.settle(b.New.User) })
		}
	})
	s.loop.Post(func() { s.settle("") })
}

// Close writes the records that wait. A notice that is on its way stays owed.
func (s *Service) Close() {
	s.unwatch()
	s.loop.Stop()
	<-s.loop.Done()
}

// Record adds to the log without blocking. done, which may be nil, is told whether
// the record is on disk.
func (s *Service) Record(r audit.Record, done func(error)) {
	if done == nil {
		done = func(error) {}
	}
	r.Time = time.Now()
	posted := s.loop.Post(func() {
		done(s.write(r))
		if r.Kind == audit.ListeningEnded {
			s.settle(r.Whom)
		}
	})
	if !posted {
		done(warning.ServiceUnavailable)
	}
}

func (s *Service) write(r audit.Record) error {
	ctx, cancel := context.WithTimeout(context.Background(), writeTimeout)
	defer cancel()
	err := s.Audit.Append(ctx, r)
	if err != nil {
		s.Log.Error("cannot write the audit log", "kind", r.Kind, "who", r.Who, "whom", r.Whom, "error", err)
	}
	return err
}

// settle deals with the notices that a user, or with "" anyone, is owed. One that
// no radio takes stays owed until the user is next on the air.
func (s *Service) settle(user string) {
	for _, l := range s.Audit.Owed(user) {
		switch {
		case s.telling[l.Session]:
		case l.Detail == xmldoc.InitiatedLocally:
			_ = s.write(l.Record(audit.NoticeSuppressed, "the user asked to be listened to")) // it stays owed
		case !s.Notify:
			_ = s.write(l.Record(audit.NoticeSuppressed, "the operator has turned notices off")) // likewise
		default:
			s.tell(l)
		}
	}
}

func (s *Service) tell(l audit.Listening) {
	notice := &leg.Message{
		Info: xmldoc.Info{
			SessionType: xmldoc.AmbientListening, AmbientListeningType: xmldoc.InitiatedRemotely,
			RequestURI: l.Whom, CallingUserID: l.Who, TimeOfRequest: l.Began,
		},
		Text: fmt.Sprintf("%s listened to this radio at %s", l.Who, l.Began.UTC().Format(time.DateTime+" MST")),
	}
	if l.Duration > 0 {
		notice.Text += fmt.Sprintf(" for %v", l.Duration.Round(time.Second))
	}
	s.telling[l.Session] = true
	s.Deliver(notice, func(err error) {
		s.loop.Post(func() {
			if delete(s.telling, l.Session); err == nil {
				_ = s.write(l.Record(audit.NoticeSent, "")) // else it is sent again
			}
		})
	})
}
