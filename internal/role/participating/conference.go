package participating

import (
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	conferenceEvent    = "conference"
	conferenceLifetime = time.Hour // TS 24.379 §6.3.3.4
)

// subscriber is the leg.Watcher for a radio's subscription to conference events.
type subscriber struct {
	agent   *leg.Agent
	in      *sip.Incoming
	user    string
	session string
	stop    func() // only the endpoint's callbacks touch it

	mu       sync.Mutex
	notifier *sip.Notifier // nil until the subscription is accepted
	roster   xmldoc.Conference
}

// subscribe follows TS 24.379 §10.1.3.3.
func (f *Function) subscribe(in *sip.Incoming, user *directory.User, m *leg.Message) error {
	if m.Session == "" {
		return warning.GroupCallUnknown
	}
	s := &subscriber{agent: f.Agent, in: in, user: user.ID, session: m.Session}
	s.stop = f.Controlling.Watch(m, s)
	return nil
}

func (s *subscriber) Refuse(err error) { s.agent.Reply(s.in, err) }

func (s *subscriber) Notify(roster *xmldoc.Conference) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.notifier == nil {
		options := sip.SubscriptionOptions{Contact: s.agent.Contact(s.session), Limit: conferenceLifetime, Events: s.handle}
		s.notifier = s.in.Notifier(options, s.asserted())
	}
	s.roster.Entity, s.roster.Users = roster.Entity, roster.Users
	s.send()
}

func (s *subscriber) End() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.notifier.End("noresource", sip.Message{})
}

func (s *subscriber) handle(ev sip.Event) {
	if ev.Kind == sip.Ended {
		s.stop()
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.send()
}

// send follows TS 24.379 §6.3.3.4.
func (s *subscriber) send() {
	s.roster.Version++
	info := xmldoc.Info{CallingGroupID: s.roster.Entity, RequestURI: s.user}
	m := sip.Message{Header: sip.Header{
		s.asserted(),
		{Name: "P-Preferred-Service", Value: leg.ICSI},
		{Name: "Expires", Value: sip.FormatSeconds(conferenceLifetime)},
	}}
	m.SetBody(multipart.Marshal(
		multipart.Part{Type: multipart.Info, Body: info.Marshal()},
		multipart.Part{Type: multipart.Conference, Body: s.roster.Marshal()}))
	s.notifier.Notify(m)
}

func (s *subscriber) asserted() sip.Field {
	return sip.Field{Name: "P-Asserted-Identity", Value: sip.Address{URI: s.agent.Identity}.String()}
}
