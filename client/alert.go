package client

import (
	"cmp"
	"context"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// receiptTimeout is how long a notification that the server has accepted waits for
// the receipt that says what became of it.
const receiptTimeout = 4 * time.Second

// Alert raises an emergency alert in a group, without a call (TS 24.379 §12.1.1.1).
// With "" it goes to the selected group, or else to the emergency group of the user's
// profile. A group that the profile dedicates to emergencies takes every alert.
func (r *Radio) Alert(ctx context.Context, group string) error {
	group = cmp.Or(group, r.SelectedGroup())
	if profile := r.account.Profile(); group == "" || profile.Dedicated {
		group = profile.EmergencyGroup
	}
	return r.notify(ctx, group, emergency.Indications{Alert: xmldoc.True})
}

// CancelAlert cancels a user's alert in a group, or with "" this user's own
// (TS 24.379 §12.1.1.2).
func (r *Radio) CancelAlert(ctx context.Context, group, user string) error {
	asked := emergency.Indications{Alert: xmldoc.False}
	if user != "" {
		id, err := r.Resolve(user)
		if err != nil {
			return err
		}
		if id != r.ID() {
			asked.OriginatedBy = id
		}
	}
	return r.notify(ctx, group, asked)
}

// CancelEmergency ends a group's emergency, and this radio's own alert there:
// within the group's call if the radio is in it, and else by itself
// (TS 24.379 §12.1.1.5).
func (r *Radio) CancelEmergency(ctx context.Context, group string) error {
	if c := r.callIn(r.spelt(group)); c != nil && isClosed(c.started) && c.Info().Level != Normal {
		return c.Downgrade(ctx)
	}
	asked := emergency.Indications{Emergency: xmldoc.False}
	if r.EmergencyState(group).Alerting {
		asked.Alert = xmldoc.False
	}
	return r.notify(ctx, group, asked)
}

// notify sends an emergency notification, and returns once its outcome is known.
func (r *Radio) notify(ctx context.Context, group string, asked emergency.Indications) error {
	group, err := r.Resolve(group)
	if err != nil {
		return err
	}
	if err := r.mayAsk(group, asked); err != nil {
		return err
	}
	if station := r.station.Load(); station != nil {
		return r.notifyDirectly(station, group, asked)
	}
	m := &leg.Message{Info: xmldoc.Info{RequestURI: group, ClientID: r.ClientID()}}
	asked.Into(&m.Info)
	raising := asked.Alert == xmldoc.True
	if raising {
		m.Location = r.location.Alert()
	}
	receipt, forget := r.views.expect(group)
	defer forget()
	r.views.change(group, func(v *emergency.View) { v.Ask(asked) })
	if _, err := r.agent.Do(ctx, r.agent.Request(sip.MESSAGE, r.service, m)); err != nil {
		r.views.change(group, func(v *emergency.View) { v.Refused(asked) })
		r.noteEmergency()
		return r.public(err)
	}
	accept := func() { r.changeView(nil, group, r.ID(), func(v *emergency.View) { v.Accepted(asked, false) }) }
	if raising {
		accept()
	}
	// An alert waits too, or its receipt could be taken for that of its cancellation.
	ctx, cancel := context.WithTimeout(ctx, receiptTimeout)
	defer cancel()
	select {
	case got := <-receipt:
		if asked.Emergency == xmldoc.False && got.Emergency == xmldoc.True || asked.Alert == xmldoc.False && got.Alert == xmldoc.True {
			return r.public(warning.Forbidden.Becausef("the server has not cancelled all that was asked"))
		}
	case <-ctx.Done():
		if !raising {
			accept()
		}
	}
	return nil
}

// receipted takes a receipt, which need not name its group (TS 24.379 §6.3.3.1.20).
func (r *Radio) receipted(group string, says emergency.Indications) {
	awaited := r.views.expected(group)
	if awaited != nil {
		group = awaited.group
		defer func() { awaited.says <- says }()
	}
	if group != "" {
		r.changeView(nil, group, r.ID(), func(v *emergency.View) { v.Corrected(says) })
	}
}

// notified takes a MESSAGE: a receipt, an errand, a regroup, or an emergency
// notification (TS 24.379 §12.1.1.3).
func (r *Radio) notified(in *sip.Incoming) {
	m, err := leg.ReadRequest(in.Request)
	if err != nil {
		r.agent.Reply(in, err)
		return
	}
	if errand, _ := m.Info.Errand(); errand != "" {
		work, err := r.takeErrand(&m.Info)
		if r.agent.Reply(in, err); work != nil {
			r.spawn(work)
		}
		return
	}
	group := r.spelt(m.Info.CallingGroupID)
	switch info := &m.Info; {
	case m.Regroup != nil:
		r.regroupNotified(m)
	case info.AlertReceived == xmldoc.True || info.EmergencyReceived == xmldoc.True:
		if info.ClientID == r.ClientID() {
			r.receipted(group, emergency.Of(info))
		}
	case info.SessionType == xmldoc.AmbientListening: // TS 33.180 §A.5
		r.events.insist(Event{Kind: ListenedTo, User: r.spelt(info.CallingUserID), Time: info.TimeOfRequest})
	case !emergency.Of(info).IsZero():
		r.hearPriority(r.callIn(group), group, m)
	default:
		err = warning.UnsupportedMediaType.Becausef("the MESSAGE is no emergency notification")
	}
	r.agent.Reply(in, err)
}

// crossedGroupArea follows TS 24.379 §12.1.1.4.
func (r *Radio) crossedGroupArea(group string, entered bool) {
	change := r.Deaffiliate
	if entered {
		change = r.Affiliate
	}
	r.spawn(func(ctx context.Context) {
		if err := change(ctx, group); err != nil {
			r.config.log.Warn("cannot follow a group's area", "group", group, "error", err)
		}
	})
}

// crossedAlertArea follows TS 24.379 §12.1.1.6.
func (r *Radio) crossedAlertArea(entered bool) {
	if !entered {
		r.events.emit(Event{Kind: AlertAreaLeft})
		return
	}
	r.spawn(func(ctx context.Context) {
		var err error
		if !r.InEmergency() {
			err = r.Alert(ctx, "")
		}
		r.events.emit(Event{Kind: AlertAreaEntered, Err: err})
	})
}
