package leg

import (
	"github.com/wilco-mcptt/wilco/internal/sip"
)

// Host is a Dialog's local Peer that can let a re-INVITE ring, as the host of a
// pre-established session must (TS 24.379 §6.3.2.2.6.3).
type Host interface {
	Peer
	// Reinvited takes each re-INVITE and UPDATE in place of Update, and answers it
	// through from. cancelled, which may be nil, is called if a CANCEL has ended it.
	Reinvited(m *Message, from Inviter) (cancelled func())
}

// Update implements Peer.
func (d *Dialog) Update(m *Message, reply func(*Message, error)) {
	d.session().Send(sip.INVITE, d.offering(m), func(resp *sip.Response) { reply(d.outcome(m, resp)) })
}

// Reinvite is an Update that may ring until it is cancelled. from gets Progress,
// and then Accept or Refuse, also after cancel. The dialog outlasts a refusal.
func (d *Dialog) Reinvite(m *Message, from Inviter) (cancel func()) {
	return d.session().Reinvite(d.offering(m), func(resp *sip.Response) {
		if news, err := ReadResponse(resp); err == nil {
			from.Progress(resp.Status, news)
		}
	}, func(resp *sip.Response) {
		if answer, err := d.outcome(m, resp); err != nil {
			from.Refuse(err)
		} else {
			from.Accept(answer)
		}
	})
}

func (d *Dialog) offering(m *Message) sip.Message {
	out := d.agent.message(m)
	d.advertise(&out.Header)
	return out
}

func (d *Dialog) outcome(offer *Message, resp *sip.Response) (*Message, error) {
	if resp.OK() {
		d.describe(offer)
	}
	return ReadResponse(resp)
}

// changed passes on the far end's re-INVITE or UPDATE.
func (d *Dialog) changed(in *sip.Incoming, m *Message) {
	c := change{d, in}
	if host, ok := d.local.(Host); ok {
		if cancelled := host.Reinvited(m, c); cancelled != nil {
			in.OnCancel(cancelled)
		}
		return
	}
	d.local.Update(m, func(answer *Message, err error) {
		if err != nil {
			c.Refuse(err)
		} else {
			c.Accept(answer)
		}
	})
}

// change is the Inviter of one re-INVITE or UPDATE. As a Peer it is its dialog.
type change struct {
	*Dialog
	in *sip.Incoming
}

func (c change) Progress(status int, m *Message) { c.in.Respond(c.agent.response(status, m)) }
func (c change) Refuse(err error)                { c.agent.Reply(c.in, err) }

func (c change) Accept(m *Message) {
	c.describe(m)
	resp := c.agent.response(200, m)
	c.advertise(&resp.Header)
	c.in.Respond(resp)
	c.correct(m)
}
