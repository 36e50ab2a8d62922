package client

import (
	"cmp"
	"context"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Invite adds users to an ad hoc call. Like Remove, it takes the right
// to-modify-adhoc-group-call-participants-info.
func (c *Call) Invite(ctx context.Context, users ...string) error {
	return c.modifyParticipants(ctx, sip.INVITE, users)
}

// Remove takes users out of an ad hoc call.
func (c *Call) Remove(ctx context.Context, users ...string) error {
	return c.modifyParticipants(ctx, sip.BYE, users)
}

// modifyParticipants follows TS 24.379 §17.2.6.1.1.
func (c *Call) modifyParticipants(ctx context.Context, method string, users []string) error {
	if c.Info().Kind != AdHoc || len(users) == 0 {
		return invalid("one or more users can be added to or removed from an ad hoc call only")
	}
	targets, err := c.radio.resolveAll(users)
	if err != nil {
		return err
	}
	for i := range targets {
		targets[i] += ";method=" + method
	}
	return c.update(ctx, &leg.Message{Targets: targets}, emergency.Indications{}, false)
}

// update sends a re-INVITE, perhaps with an implicit floor request, and waits for
// its answer.
func (c *Call) update(ctx context.Context, m *leg.Message, asked emergency.Indications, askFloor bool) error {
	if c.direct != nil && asked.IsZero() { // there nothing but a call's level can change
		return ErrOffNetwork
	}
	var result error
	answered := make(chan struct{})
	err := c.do(ctx, func() error {
		m.Info.SessionType, m.Info.RequestURI, m.Info.ClientID = xmldoc.SessionType(c.info.Kind), c.info.Group, c.radio.ClientID()
		c.askPriority(m, asked)
		c.locate(m, askFloor)
		m.SDP = c.offer([]sdp.Format{c.format}, askFloor)
		c.upgradingFloor(m.SDP.Floor)
		c.dialog.Update(m, func(answer *leg.Message, err error) {
			finish := func() {
				result = c.radio.public(err)
				close(answered)
			}
			if err == nil {
				c.priorityAccepted(m, answer)
			} else {
				c.priorityRefused(m)
			}
			posted := c.loop.Post(func() {
				defer finish()
				c.updateAnswered(m, answer)
			})
			if !posted {
				finish()
			}
		})
		return nil
	})
	if err == nil {
		err = c.await(ctx, answered)
	}
	if err != nil {
		return err
	}
	return result
}

// updateAnswered takes the media in the answer to our re-INVITE, which is nil
// if that failed.
func (c *Call) updateAnswered(sent, answer *leg.Message) {
	if c.over {
		return
	}
	var theirs *sdp.Floor
	if answer != nil && answer.SDP != nil {
		if err := c.takeAnswer(answer.SDP); err != nil {
			c.hangUp(c.radio.public(err))
			return
		}
		theirs, c.info.peerDialog = answer.SDP.Floor, cmp.Or(answer.Info.Replaces, c.info.peerDialog)
		c.publish()
	}
	c.retypeFloor(answer != nil)
	c.upgradedFloor(sent.SDP.Floor, theirs)
}

// updated takes the server's re-INVITE (TS 24.379 §11.1.1.2.1.3, §10.1.1.2.1.6,
// §10.1.2.2.1.2).
func (c *Call) updated(m *leg.Message) (answer *leg.Message, err error) {
	if c.over || !isClosed(c.started) {
		return nil, warning.DoesNotExist
	}
	answer = &leg.Message{}
	if m.SDP != nil {
		if answer.SDP, err = c.takeOffer(m.SDP); err != nil {
			return nil, err
		}
		c.publish()
	}
	c.nameDialog(m, answer)
	c.radio.hearPriority(c, c.info.Group, m)
	c.retypeFloor(false)
	return answer, nil
}

// informed takes an INFO: a correction (TS 24.379 §6.2.8.1.13, §6.2.8.3.7), or the
// members that the call has started without (§6.3.3.3). On a pre-established
// session it may bring the call's identity.
func (c *Call) informed(m *leg.Message) {
	if c.info.Session == "" {
		c.info.Session = m.Session
		c.publish()
	}
	c.radio.changeView(c, c.info.Group, "", func(v *emergency.View) { v.Corrected(emergency.Of(&m.Info)) })
	if absent := m.Info.NonAcknowledgedUsers; len(absent) > 0 {
		c.emit(Event{Kind: MembersAbsent, Users: absent})
	}
}
