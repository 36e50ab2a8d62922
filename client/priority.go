package client

import (
	"cmp"
	"context"
	"slices"
	"strconv"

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

// EmergencyState is what a radio knows and has asked of one group, or of one call
// between two users.
type EmergencyState struct {
	Level Level
	// Alerting says that this radio's alert there is outstanding.
	Alerting bool
	// The states of TS 24.379 annex G, by its numbers: 1 is none of each. These are
	// of a group,
	MEG, MEGC, MIG, MIGC, MEA int
	// and these of a call between two. They end with the call.
	MEPP, MEPC, MPEA int
}

// EmergencyState returns the state of a group. That of an unknown one is calm.
func (r *Radio) EmergencyState(group string) EmergencyState {
	return stateOf(r.views.get(r.spelt(group)), emergency.View{})
}

// EmergencyState returns the state of the call, or of its group.
func (c *Call) EmergencyState() EmergencyState {
	if info := c.Info(); !info.Kind.TwoParty() {
		return c.radio.EmergencyState(info.Group)
	}
	return stateOf(emergency.View{}, c.views.get(""))
}

// stateOf takes two views, of which one is calm.
func stateOf(group, private emergency.View) EmergencyState {
	alert := max(group.Alert, private.Alert)
	return EmergencyState{
		Level: Level(max(group.Level(), private.Level())), Alerting: alert == emergency.AlertInitiated || alert == emergency.AlertCancelPending,
		MEG: int(group.Emergency.Group) + 1, MEGC: int(group.Emergency.Call) + 1,
		MIG: int(group.ImminentPeril.Group) + 1, MIGC: int(group.ImminentPeril.Call) + 1, MEA: int(group.Alert) + 1,
		MEPP: int(private.Emergency.Group) + 1, MEPC: int(private.Emergency.Call) + 1, MPEA: int(private.Alert) + 1,
	}
}

// InEmergency reports whether the user has an emergency or an alert outstanding.
// Meanwhile every call that the radio makes is an emergency call, where the user
// may make one.
func (r *Radio) InEmergency() bool {
	return r.views.inEmergency() || slices.ContainsFunc(r.Calls(), func(c *Call) bool { return c.views.inEmergency() })
}

// carriesEmergency reports whether the user's emergency state goes into a call to
// a group (TS 24.379 §6.2.8.1.1, §6.2.8.1.8).
func (r *Radio) carriesEmergency(group *configdoc.Group) bool {
	profile := r.account.Profile()
	return r.InEmergency() && profile.Rights.Has(rights.EmergencyGroupCall) && group.Rights.EmergencyCall &&
		(!profile.Dedicated || profile.EmergencyGroup == group.ID)
}

// Upgrade makes a call an emergency call (TS 24.379 §11.1.1.2.1.5), or a group call
// one of imminent peril (§10.1.1.2.1.3, §10.1.2.2.1.4). It takes the options
// [TalkFirst], which pre-empts whoever talks, and [WithAlert].
func (c *Call) Upgrade(ctx context.Context, level Level, options ...CallOption) error {
	o := newCallOptions(options)
	o.level = level
	return c.upgrade(ctx, o)
}

func (c *Call) upgrade(ctx context.Context, o callOptions) error {
	info := c.Info()
	if o.level == Normal {
		return invalid("a call is upgraded to imminent peril or emergency")
	}
	err := o.check(info.Kind)
	if err == nil && info.Kind.TwoParty() {
		err = c.radio.settlePrivateLevel(&o, info.Peer())
	}
	if err != nil {
		return err
	}
	return c.update(ctx, &leg.Message{}, o.indications(), o.talkFirst)
}

// Downgrade ends the emergency (TS 24.379 §11.1.1.2.1.4, §10.1.1.2.1.4,
// §10.1.2.2.1.3) or the imminent peril (§10.1.1.2.1.5, §10.1.2.2.1.5) of a call.
//
// With an emergency it ends this radio's own alert, unless [KeepAlert] is given
// (§6.2.8.1.3, §6.2.8.3.6). In a call between two, [WithAlert] ends the other
// user's instead (§6.2.8.3.8). An alert that the user may not cancel stays, as
// [Call.EmergencyState] shows.
func (c *Call) Downgrade(ctx context.Context, options ...CallOption) error {
	info, o := c.Info(), newCallOptions(options)
	ownAlert := c.EmergencyState().Alerting && !o.keepAlert
	asked := emergency.Indications{Emergency: xmldoc.False}
	switch private := info.Kind.TwoParty(); {
	case info.Level == ImminentPeril:
		asked = emergency.Indications{ImminentPeril: xmldoc.False}
		if err := c.radio.mayAsk(info.Group, asked); err != nil && !info.OffNetwork { // there, one may end one's own
			return err
		}
	case info.Level == Normal && (!private || !ownAlert && !o.alert):
		return nil
	case private && !info.OffNetwork && !c.radio.may(rights.CancelPrivateEmergencyCall): // §6.2.8.3.1.2
		return c.radio.forbidden("cancel an emergency private call")
	case private && !c.radio.may(rights.CancelEmergencyAlert): // §6.2.8.3.1.3
	case private && o.alert:
		asked.Alert, asked.OriginatedBy = xmldoc.False, info.Peer()
	case ownAlert:
		asked.Alert = xmldoc.False
	}
	return c.update(ctx, &leg.Message{}, asked, false)
}

// indications follows TS 24.379 §6.2.8.1.1, §6.2.8.1.9 and §6.2.8.3.2.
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
// with them (TS 24.379 §6.2.8.1.2, §6.2.8.1.12, §6.2.8.3.3).
func (c *Call) askPriority(m *leg.Message, asked emergency.Indications) {
	asked.Into(&m.Info)
	if asked.Alert == xmldoc.True {
		m.Location = c.radio.location.Alert()
	}
	_, view := c.views.change(c.info.Group, func(v *emergency.View) { v.Ask(asked) })
	m.Priority = c.radio.resourcePriority(view.RequestLevel())
}

// priorityAccepted takes the 2xx to such an INVITE (TS 24.379 §6.2.8.3.4), on any
// goroutine.
func (c *Call) priorityAccepted(sent, answer *leg.Message) {
	r, group, asked := c.radio, sent.Info.RequestURI, emergency.Of(&sent.Info)
	corrected := answer.Warns(warning.InfoPending)
	changed := r.changeView(c, group, r.ID(), func(v *emergency.View) { v.Accepted(asked, corrected) })
	if c.views.declares(group, r.ID(), asked.Raises()) && !changed {
		r.events.emit(Event{Kind: LevelChanged, Call: c, Group: group, User: r.ID(), Level: Level(asked.Raises())})
	}
	if asked.CancelsAlert() && !corrected { // only a cancellation by MESSAGE comes back from the server
		r.events.emit(Event{Kind: AlertCancelled, Call: c, Group: group, User: cmp.Or(asked.OriginatedBy, r.ID())})
	}
}

// priorityRefused takes its failure (TS 24.379 §6.2.8.3.5), or the release of its
// call before any answer (§6.2.8.1.18).
func (c *Call) priorityRefused(sent *leg.Message) {
	c.views.change(sent.Info.RequestURI, func(v *emergency.View) { v.Refused(emergency.Of(&sent.Info)) })
	c.radio.noteEmergency()
}

// viewsOf returns where the priority of a call is kept, or with nil that of a group.
func (r *Radio) viewsOf(call *Call) *views {
	if call == nil {
		return &r.views
	}
	return call.views
}

// changeView edits a view, and reports it if that changes the level. call may be nil.
func (r *Radio) changeView(call *Call, group, by string, edit func(*emergency.View)) (changed bool) {
	before, after := r.viewsOf(call).change(group, edit)
	r.noteEmergency()
	if changed = before.Level() != after.Level(); changed {
		r.events.emit(Event{Kind: LevelChanged, Call: call, Group: group, User: by, Level: Level(after.Level())})
	}
	return changed
}

// hearPriority takes what an INVITE or a MESSAGE says of emergencies and alerts.
// group is empty in a call between two. That keeps its state to itself, so a radio
// that loses a first-to-answer call is left as it was (TS 24.379 §11.1.1.2.1.2).
func (r *Radio) hearPriority(call *Call, group string, m *leg.Message) {
	news, from := emergency.Of(&m.Info), r.spelt(m.Info.CallingUserID)
	alerter := cmp.Or(r.spelt(news.OriginatedBy), from)
	invitation := m.SDP != nil && call != nil && !isClosed(call.started)
	switch {
	case group == "" && call == nil:
	case invitation && news.Raises() == emergency.Normal:
		// Its Resource-Priority tells of a level that the caller has not declared,
		// and that any other is over.
		r.changeView(call, group, "", func(v *emergency.View) { v.Learnt(emergency.Claimed(m.Priority)) })
	default:
		changed := r.changeView(call, group, from, func(v *emergency.View) { v.Told(news, alerter == r.ID()) })
		// Every invitation during an imminent peril says so, whoever has declared it.
		declared := !invitation || news.Raises() == emergency.Emergency || changed
		if declared && r.viewsOf(call).declares(group, from, news.Raises()) && !changed {
			r.events.emit(Event{Kind: LevelChanged, Call: call, Group: group, User: from, Level: Level(news.Raises())})
		}
	}
	switch {
	case news.Alert == xmldoc.True && news.Emergency != xmldoc.False: // with that, it only still stands
		r.events.emit(Event{Kind: AlertRaised, Call: call, Group: group, User: from, Position: positionIn(m.Location)})
	case news.CancelsAlert() && !invitation:
		r.events.emit(Event{Kind: AlertCancelled, Call: call, Group: group, User: alerter})
	}
}

func positionIn(location []byte) *Position {
	report, err := xmldoc.ParseLocation(location)
	if err != nil || report.Coordinate == nil {
		return nil
	}
	return &Position{Latitude: report.Coordinate.Latitude, Longitude: report.Coordinate.Longitude}
}

// resourcePriority returns the value that the service configuration has for a level
// (TS 24.379 §6.2.8.1.15).
func (r *Radio) resourcePriority(level emergency.Level) string {
	service := r.account.Service()
	configured := map[emergency.Level]string{
		emergency.Normal: service.NormalPriority, emergency.ImminentPeril: service.PerilPriority, emergency.Emergency: service.EmergencyPriority,
	}
	return cmp.Or(configured[level], level.ResourcePriority())
}
