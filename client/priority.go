package client

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Level is the priority of a call or a group. A group keeps its level between
// calls, until someone cancels it.
type Level uint8

// The levels, in rising order.
const (
	Normal Level = iota
	ImminentPeril
	Emergency
)

// String returns "normal", "imminent-peril" or "emergency".
func (l Level) String() string {
	if l > Emergency {
		return "level " + strconv.Itoa(int(l))
	}
	return [...]string{"normal", "imminent-peril", "emergency"}[l]
}

// EmergencyState is what a radio knows and has asked of one group.
type EmergencyState struct {
	Level Level
	// Alerting says that this radio's alert in the group is outstanding.
	Alerting bool
	// The states of TS 24.379 annex G, by its numbers: 1 is none of each.
	MEG, MEGC, MIG, MIGC, MEA int
}

// EmergencyState returns the state of a group. That of an unknown one is calm.
func (r *Radio) EmergencyState(group string) EmergencyState {
	v := r.views.get(r.spelt(group))
	return EmergencyState{
		Level: Level(v.Level()), Alerting: v.Alert == emergency.AlertInitiated || v.Alert == emergency.AlertCancelPending,
		MEG: int(v.Emergency.Group) + 1, MEGC: int(v.Emergency.Call) + 1,
		MIG: int(v.ImminentPeril.Group) + 1, MIGC: int(v.ImminentPeril.Call) + 1, MEA: int(v.Alert) + 1,
	}
}

// InEmergency reports whether the user has an emergency or an alert outstanding.
// Meanwhile every group call that the radio makes is an emergency call, where the
// user may make one.
func (r *Radio) InEmergency() bool { return r.views.inEmergency() }

// carriesEmergency reports whether the user's emergency state goes into a call to
// a group (TS 24.379 §6.2.8.1.1, §6.2.8.1.8).
func (r *Radio) carriesEmergency(group *configdoc.Group) bool {
	profile := r.account.Profile()
	return r.InEmergency() && profile.Rights.Has(rights.EmergencyGroupCall) && group.Rights.EmergencyCall &&
		(!profile.Dedicated || profile.EmergencyGroup == group.ID)
}

// Upgrade makes a group call an emergency or an imminent peril call
// (TS 24.379 §10.1.1.2.1.3, §10.1.2.2.1.4). It takes the options [TalkFirst],
// which pre-empts whoever talks, and [WithAlert].
func (c *Call) Upgrade(ctx context.Context, level Level, options ...CallOption) error {
	o := newCallOptions(options)
	o.level = level
	return c.upgrade(ctx, o)
}

func (c *Call) upgrade(ctx context.Context, o callOptions) error {
	kind := c.Info().Kind
	if kind != Prearranged && kind != Chat || o.level == Normal {
		return invalid("only a prearranged or a chat call can be upgraded, to imminent peril or emergency")
	}
	if err := o.check(kind); err != nil {
		return err
	}
	return c.update(ctx, &leg.Message{}, o.indications(), o.talkFirst)
}

// Downgrade ends the emergency (TS 24.379 §10.1.1.2.1.4, §10.1.2.2.1.3) or the
// imminent peril (§10.1.1.2.1.5, §10.1.2.2.1.5) of a group call, and with an
// emergency this radio's own alert (§6.2.8.1.3).
func (c *Call) Downgrade(ctx context.Context) error {
	info := c.Info()
	var asked emergency.Indications
	switch {
	case info.Level == Normal:
		return nil
	case info.Kind == Private:
		return invalid("a private call cannot be downgraded")
	case info.Level == ImminentPeril:
		asked.ImminentPeril = xmldoc.False
	case c.radio.EmergencyState(info.Group).Alerting:
		asked.Emergency, asked.Alert = xmldoc.False, xmldoc.False
	default:
		asked.Emergency = xmldoc.False
	}
	return c.update(ctx, &leg.Message{}, asked, false)
}

// indications follows TS 24.379 §6.2.8.1.1 and §6.2.8.1.9.
func (o callOptions) indications() emergency.Indications {
	switch o.level {
	case Emergency:
		return emergency.Indications{Emergency: xmldoc.True, Alert: xmldoc.FlagOf(o.alert)}
	case ImminentPeril:
		return emergency.Indications{ImminentPeril: xmldoc.True}
	}
	return emergency.Indications{}
}

// askPriority puts indications in an INVITE, with the Resource-Priority that goes
// with them (TS 24.379 §6.2.8.1.2, §6.2.8.1.12).
func (c *Call) askPriority(m *leg.Message, asked emergency.Indications) {
	asked.Into(&m.Info)
	if asked.Alert == xmldoc.True {
		m.Location = c.radio.emergencyLocation()
	}
	level := emergency.Level(c.info.Level)
	if c.info.Kind != Private {
		_, view := c.radio.views.change(c.info.Group, func(v *emergency.View) { v.Ask(asked) })
		level = view.RequestLevel()
	}
	m.Priority = level.ResourcePriority()
}

// priorityAccepted and priorityRefused take the answer to such an INVITE, on any
// goroutine.
func (c *Call) priorityAccepted(sent, answer *leg.Message) {
	r, group, asked := c.radio, sent.Info.RequestURI, emergency.Of(&sent.Info)
	if group == "" {
		return
	}
	corrected := answer.Warns(warning.InfoPending)
	changed := r.changeView(c, group, r.ID(), func(v *emergency.View) { v.Accepted(asked, corrected) })
	if r.views.declares(group, r.ID(), asked.Raises()) && !changed {
		r.events.emit(Event{Kind: LevelChanged, Call: c, Group: group, User: r.ID(), Level: Level(asked.Raises())})
	}
	if asked.CancelsAlert() && !corrected { // only a cancellation by MESSAGE comes back from the server
		r.events.emit(Event{Kind: AlertCancelled, Call: c, Group: group, User: r.ID()})
	}
}

func (c *Call) priorityRefused(sent *leg.Message) {
	c.radio.views.change(sent.Info.RequestURI, func(v *emergency.View) { v.Refused(emergency.Of(&sent.Info)) })
}

// changeView edits a group's view, and reports it if that changes the level. call
// may be nil.
func (r *Radio) changeView(call *Call, group, by string, edit func(*emergency.View)) (changed bool) {
	before, after := r.views.change(group, edit)
	if changed = before.Level() != after.Level(); changed {
		r.events.emit(Event{Kind: LevelChanged, Call: call, Group: group, User: by, Level: Level(after.Level())})
	}
	return changed
}

// hearPriority takes what an INVITE or a MESSAGE says of emergencies and alerts.
// group is empty in a private call, whose level is its own.
func (r *Radio) hearPriority(call *Call, group string, m *leg.Message) {
	news, from := emergency.Of(&m.Info), r.spelt(m.Info.CallingUserID)
	alerter := cmp.Or(r.spelt(news.OriginatedBy), from)
	invitation := m.SDP != nil && call != nil && !isClosed(call.started)
	switch {
	case group == "":
	case invitation && news.Raises() == emergency.Normal:
		// Its Resource-Priority tells of a level that the caller has not declared,
		// and that any other is over.
		r.changeView(call, group, "", func(v *emergency.View) { v.Learnt(emergency.Claimed(m.Priority)) })
	default:
		changed := r.changeView(call, group, from, func(v *emergency.View) { v.Told(news, alerter == r.ID()) })
		// Every invitation during an imminent peril says so, whoever has declared it.
		declared := !invitation || news.Raises() == emergency.Emergency || changed
		if declared && r.views.declares(group, from, news.Raises()) && !changed {
			r.events.emit(Event{Kind: LevelChanged, Call: call, Group: group, User: from, Level: Level(news.Raises())})
		}
	}
	switch {
	case news.Alert == xmldoc.True:
		r.events.emit(Event{Kind: AlertRaised, Call: call, Group: group, User: from, Position: positionIn(m.Location)})
	case news.CancelsAlert() && !invitation:
		r.events.emit(Event{Kind: AlertCancelled, Call: call, Group: group, User: alerter})
	}
}

// emergencyLocation follows TS 24.379 §6.2.9.1.
func (r *Radio) emergencyLocation() []byte {
	report := xmldoc.Location{Emergency: true}
	if p := r.position.Load(); p != nil {
		report.Coordinate, report.Time = new(p.coordinate()), time.Now()
	}
	return report.Marshal()
}

func positionIn(location []byte) *Position {
	report, err := xmldoc.ParseLocation(location)
	if err != nil || report.Coordinate == nil {
		return nil
	}
	return &Position{Latitude: report.Coordinate.Latitude, Longitude: report.Coordinate.Longitude}
}
