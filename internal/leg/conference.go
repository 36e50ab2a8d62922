package leg

import (
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// ConferenceEvent is the event package that reports the participants of a call.
const ConferenceEvent = "conference"

const conferenceLifetime = time.Hour // TS 24.379 §6.3.3.4

// subscriber is the Watcher for a subscription over SIP to conference events.
type subscriber struct {
	agent   *Agent
	in      *sip.Incoming
	user    string
	session string
	stop    func() // only the endpoint's callbacks touch it

	mu       sync.Mutex
	notifier *sip.Notifier // nil until the subscription is accepted
	roster   xmldoc.Conference
}

// Report answers a SUBSCRIBE to conference events, whose content is m, with what a
// focus tells of them. It is called from the endpoint's handler.
func (a *Agent) Report(in *sip.Incoming, m *Message, focus Focus) {
	s := &subscriber{agent: a, in: in, user: m.Info.CallingUserID, session: m.Session}
	s.stop = focus.Watch(m, s)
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
		{Name: "P-Preferred-Service", Value: ICSI},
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
