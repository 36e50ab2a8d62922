package location

import (
	"cmp"
	"context"
	"time"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// RequestTimeout is how long Request waits for a radio's report.
const RequestTimeout = 10 * time.Second

var (
	errNotOnAir = warning.TemporarilyUnavailable.Becausef("the user is not on the air")
	errSilent   = warning.Newf(408, "no location report came within %v", RequestTimeout)
)

// question is a location request that awaits its report.
type question struct {
	client
	done   chan struct{}
	answer *Position
	err    error
}

// Request asks each of a user's radios where it is (TS 24.379 §13.2.3), and
// returns the reports that come in time. A radio that does not know answers
// without a coordinate. If none answers, the error is a *warning.Refusal or the
// context's.
func (s *Service) Request(ctx context.Context, user string) ([]*Position, error) {
	if s.dir.User(user) == nil {
		return nil, warning.UserUnknown
	}
	ctx, cancel := context.WithTimeoutCause(ctx, RequestTimeout, errSilent)
	defer cancel()
	var ids []string
	var asked []*question
	for _, b := range s.dir.Bindings(user) {
		id, q := sip.NewID(), &question{client: client{user, b.ClientID}, done: make(chan struct{})}
		ids, asked = append(ids, id), append(asked, q)
		s.locked(func() { s.ask(id, q) })
	}
	var answers []*Position
	var err error
	for i, q := range asked {
		select {
		case <-q.done:
		case <-ctx.Done():
			s.locked(func() { s.settle(ids[i], nil, context.Cause(ctx)) })
		}
		if err = cmp.Or(err, q.err); q.answer != nil {
			answers = append(answers, q.answer)
		}
	}
	if answers == nil {
		return nil, cmp.Or[error](err, errNotOnAir)
	}
	return answers, nil
}

func (s *Service) ask(id string, q *question) {
	s.questions[id] = q
	req, err := s.message(q.client, xmldoc.Info{}, locationPart(xmldoc.LocationInfo{Request: &xmldoc.LocationRequest{ID: id}}))
	if err != nil || s.radio(q.client) == nil {
		s.settle(id, nil, cmp.Or[error](err, errNotOnAir))
		return
	}
	s.cfg.Send(req, func(resp *sip.Response) {
		if !resp.OK() {
			s.locked(func() { s.settle(id, nil, failureOf(resp)) })
		}
	})
}

// settle ends a question, unless it has ended.
func (s *Service) settle(id string, answer *Position, err error) {
	if q := s.questions[id]; q != nil {
		delete(s.questions, id)
		q.answer, q.err = answer, err
		close(q.done)
	}
}
