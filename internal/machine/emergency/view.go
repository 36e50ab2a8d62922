package emergency

import "github.com/wilco-mcptt/wilco/internal/wire/xmldoc"

// GroupState is a client's MEG or MIG state (TS 24.379 §G.3, §G.7). The values
// here and below count from 0 where annex G counts from 1.
type GroupState uint8

// The group states.
const (
	None GroupState = iota
	InProgress
	CancelPending
	ConfirmPending
)

// CallState is a client's MEGC or MIGC state (TS 24.379 §G.4, §G.8).
type CallState uint8

// The call states.
const (
	Capable CallState = iota
	Requested
	Granted
)

// AlertState is a client's MEA state (TS 24.379 §G.5).
type AlertState uint8

// The alert states.
const (
	NoAlert AlertState = iota
	AlertConfirmPending
	AlertInitiated
	AlertCancelPending
)

// Condition is a client's state for one of the two priorities.
type Condition struct {
	Group GroupState
	Call  CallState
}

// View is what a client knows and has asked of one group. The zero value is calm.
type View struct {
	Emergency     Condition // MEG, MEGC
	ImminentPeril Condition // MIG, MIGC
	Alert         AlertState
}

// InEmergency reports whether this group puts the user in the emergency state
// (TS 24.379 §G.1), which asking to cancel clears (§6.2.8.1.3).
func (v *View) InEmergency() bool {
	return v.Emergency.Call != Capable && v.Emergency.Group != CancelPending ||
		v.Alert == AlertConfirmPending || v.Alert == AlertInitiated
}

// Level returns the priority that the server has confirmed for the group.
func (v *View) Level() Level { return v.levelIn(CancelPending) }

// RequestLevel returns the priority to put on a request
// (TS 24.379 §6.2.8.1.2, §6.2.8.1.12).
func (v *View) RequestLevel() Level { return v.levelIn(ConfirmPending) }

func (v *View) levelIn(pending GroupState) Level {
	switch {
	case v.Emergency.Group == InProgress || v.Emergency.Group == pending:
		return Emergency
	case v.ImminentPeril.Group == InProgress || v.ImminentPeril.Group == pending:
		return ImminentPeril
	}
	return Normal
}

// Ask notes that a request is sent: to raise a state (TS 24.379 §6.2.8.1.1,
// §6.2.8.1.9) or to cancel one (§6.2.8.1.3, §6.2.8.1.11, §6.2.8.1.14).
func (v *View) Ask(sent Indications) {
	v.Emergency.ask(sent.Emergency)
	v.ImminentPeril.ask(sent.ImminentPeril)
	switch {
	case sent.Alert == xmldoc.True && v.Alert != AlertInitiated:
		v.Alert = AlertConfirmPending
	case sent.cancelsOwnAlert() && v.Alert != NoAlert:
		v.Alert = AlertCancelPending
	}
}

// Accepted takes the 2xx to a request (TS 24.379 §6.2.8.1.4). With warning 149
// an INFO is pending, and what it may correct stays open until Corrected.
func (v *View) Accepted(sent Indications, infoPending bool) {
	v.Emergency.accepted(sent.Emergency)
	if sent.Emergency == xmldoc.True {
		v.ImminentPeril = Condition{}
	}
	if infoPending {
		return
	}
	v.ImminentPeril.accepted(sent.ImminentPeril)
	if sent.Alert == xmldoc.True || sent.cancelsOwnAlert() {
		v.settleAlert(sent.Alert)
	}
}

// Refused takes the failure of a request (TS 24.379 §6.2.8.1.5), or the end of
// its call before any answer (§6.2.8.1.17).
func (v *View) Refused(sent Indications) {
	v.Emergency.refused(sent.Emergency)
	v.ImminentPeril.refused(sent.ImminentPeril)
	switch {
	case sent.Alert == xmldoc.True && v.Alert == AlertConfirmPending:
		v.Alert = NoAlert
	case sent.cancelsOwnAlert() && v.Alert == AlertCancelPending:
		v.Alert = AlertInitiated
	}
}

// Corrected takes the server's word on the user's own request: an INFO
// (TS 24.379 §6.2.8.1.13) or a receipt (§12.1.1.2, §12.1.1.5).
func (v *View) Corrected(ind Indications) {
	v.settleAlert(ind.Alert)
	ind.Alert = xmldoc.Absent
	v.Told(ind, false)
}

// Told takes what an INVITE, re-INVITE or MESSAGE says of the group
// (TS 24.379 §10.1.1.2.1.6, §10.1.2.2.1.2, §12.1.1.3). ownAlert says that an alert
// in it is this user's.
func (v *View) Told(ind Indications, ownAlert bool) {
	v.ImminentPeril.told(ind.ImminentPeril)
	v.Emergency.told(ind.Emergency)
	if ind.Emergency == xmldoc.True {
		v.ImminentPeril = Condition{}
	}
	if ind.CancelsAlert() && ownAlert {
		v.Alert = NoAlert
	}
}

// Learnt takes the level of the group from elsewhere than an indication. It gives
// way to a request that is under way, whose answer is about to say.
func (v *View) Learnt(level Level) {
	if v.Level() != level && v.Level() == v.RequestLevel() {
		*v = View{Alert: v.Alert}
		v.Told(level.InProgress(), false)
	}
}

func (v *View) settleAlert(alert xmldoc.Flag) {
	switch {
	case v.Alert != AlertConfirmPending && v.Alert != AlertCancelPending:
	case alert == xmldoc.True:
		v.Alert = AlertInitiated
	case alert == xmldoc.False:
		v.Alert = NoAlert
	}
}

func (i Indications) cancelsOwnAlert() bool { return i.CancelsAlert() && i.OriginatedBy == "" }

func (c *Condition) ask(sent xmldoc.Flag) {
	switch {
	case sent == xmldoc.True:
		c.Call = max(c.Call, Requested)
		if c.Group != InProgress {
			c.Group = ConfirmPending
		}
	case sent == xmldoc.False && c.Group == InProgress:
		c.Group = CancelPending
	}
}

func (c *Condition) accepted(sent xmldoc.Flag) {
	c.told(sent)
	if sent == xmldoc.True {
		c.Call = Granted
	}
}

func (c *Condition) refused(sent xmldoc.Flag) {
	switch {
	case sent == xmldoc.True && c.Group == ConfirmPending:
		*c = Condition{}
	case sent == xmldoc.True:
		c.Call = Capable
	case sent == xmldoc.False && c.Group == CancelPending:
		c.Group = InProgress
	}
}

func (c *Condition) told(flag xmldoc.Flag) {
	switch flag {
	case xmldoc.True:
		c.Group = InProgress
	case xmldoc.False:
		*c = Condition{}
	}
}
