package client

import (
	"context"
	"maps"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// roster is a call's subscription to the conference event package. It belongs to
// the call's loop.
type roster struct {
	subscription *sip.Subscription
	users        map[string]bool
	known        chan struct{} // closed by the first notification, or by a failure
	err          error
}

// Participants returns the users who are in a group call. From the first time on,
// the call also reports each change as a [ParticipantsChanged] event.
func (c *Call) Participants(ctx context.Context) (users []string, err error) {
	var r *roster
	err = c.do(ctx, func() (err error) {
		if c.roster == nil {
			c.roster, err = c.subscribe()
		}
		r = c.roster
		return err
	})
	if err == nil {
		err = c.await(ctx, r.known)
	}
	if err != nil {
		return nil, err
	}
	list := make(chan []string, 1)
	if err := c.do(ctx, func() error { list <- r.list(); return r.err }); err != nil {
		return nil, err
	}
	return <-list, nil
}

// subscribe follows TS 24.379 §10.1.3.2.
func (c *Call) subscribe() (*roster, error) {
	if c.direct != nil {
		return nil, ErrOffNetwork
	}
	session, err := sip.ParseURI(c.info.Session)
	if err != nil || c.info.Kind.TwoParty() {
		return nil, invalid("only a group call has a list of participants")
	}
	agent := c.radio.agent
	req := agent.Request(sip.SUBSCRIBE, session, &leg.Message{Info: xmldoc.Info{RequestURI: c.info.Group, ClientID: c.radio.ClientID()}})
	req.Header.Add("Event", "conference")
	req.Header.Add("Expires", sip.FormatSeconds(sip.MaxExpires))
	req.Header.Add("Accept", multipart.Conference)

	r := &roster{users: make(map[string]bool), known: make(chan struct{})}
	r.subscription = agent.Endpoint.Subscribe(req, sip.SubscriptionOptions{
		Contact: agent.Contact(""),
		Events:  func(ev sip.Event) { c.loop.Post(func() { c.rosterEvent(r, ev) }) },
	})
	return r, nil
}

func (c *Call) rosterEvent(r *roster, ev sip.Event) {
	switch ev.Kind {
	case sip.Notified:
		before := r.list()
		if err := r.apply(ev.Request); err != nil {
			c.radio.config.log.Warn("a conference notification is ignored", "error", err)
			return
		}
		if now := r.list(); !slices.Equal(now, before) {
			c.emit(Event{Kind: ParticipantsChanged, Users: now})
		}
	case sip.Failed:
		_, err := leg.ReadResponse(ev.Response)
		r.err, c.roster = c.radio.public(err), nil
	case sip.Ended:
		if c.roster == r { // the next question subscribes again
			r.err, c.roster = ErrEnded, nil
		}
	default:
		return
	}
	if !isClosed(r.known) {
		close(r.known)
	}
}

// apply takes a full or a partial document (RFC 4575 §4.6).
func (r *roster) apply(notify *sip.Request) error {
	parts, err := multipart.Parse(notify.ContentType(), notify.Body)
	if err != nil {
		return err
	}
	body, _ := parts.Find(multipart.Conference)
	doc, err := xmldoc.ParseConference(body)
	if err != nil {
		return err
	}
	if !doc.Partial {
		clear(r.users)
	}
	for _, u := range doc.Users {
		if u.Deleted || u.Status == xmldoc.Disconnected {
			delete(r.users, u.Entity)
		} else {
			r.users[u.Entity] = true
		}
	}
	return nil
}

func (r *roster) list() []string { return slices.Sorted(maps.Keys(r.users)) }

func (r *roster) end() {
	if r != nil {
		r.subscription.End()
	}
}
