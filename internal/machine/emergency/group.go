package emergency

import (
	"cmp"
	"maps"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Rights says what the sender of a request may do in the group at this moment.
type Rights struct {
	Emergency, ImminentPeril, Alert                   bool
	CancelEmergency, CancelImminentPeril, CancelAlert bool
}

// Group is the in-progress emergency and imminent peril state of a group
// (TS 24.379 §G.2, §G.6), with its outstanding alerts. The zero value is calm.
type Group struct {
	level   Level
	raisers []string // who declared the present level, first one first
	alerts  map[string]bool
}

// Outcome is what a request did.
type Outcome struct {
	Before, After Level
	// News is what the other members are told. It is zero if nothing changed.
	News Indications
	// Correction is the part that was not granted, as the sender is told it
	// (TS 24.379 §6.3.3.1.18).
	Correction Indications
}

// Level returns the priority of the group's calls.
func (g *Group) Level() Level { return g.level }

// Raisers returns the users who declared the present level.
func (g *Group) Raisers() []string { return g.raisers }

// RaisedBy returns the first of them, or "".
func (g *Group) RaisedBy() string { return cmp.Or(g.raisers...) }

// Raised reports whether user is one of them.
func (g *Group) Raised(user string) bool { return slices.Contains(g.raisers, user) }

// Alerts returns the users whose alerts are outstanding.
func (g *Group) Alerts() []string { return slices.Sorted(maps.Keys(g.alerts)) }

// Calm reports whether there is nothing to remember.
func (g *Group) Calm() bool { return g.level == Normal && len(g.alerts) == 0 }

// Denied returns the indications for the 403 that a call's INVITE or re-INVITE
// deserves, or zero if it may go on.
func (g *Group) Denied(user string, asked Indications, may Rights) Indications {
	switch {
	case asked.Emergency == xmldoc.True && !may.Emergency: // TS 24.379 §6.3.3.1.14
		return Indications{Emergency: xmldoc.False, Alert: xmldoc.False}
	case asked.Emergency == xmldoc.False && g.level == Emergency && !may.CancelEmergency: // §10.1.1.4.7
		denied := Indications{Emergency: xmldoc.True}
		if asked.Alert == xmldoc.False && g.alerts[user] {
			denied.Alert = xmldoc.True
		}
		return denied
	case asked.ImminentPeril == xmldoc.True && !may.ImminentPeril,
		asked.ImminentPeril == xmldoc.False && g.level != Emergency && !may.CancelImminentPeril: // §10.1.1.4.8
		return Indications{ImminentPeril: xmldoc.False}
	}
	return Indications{}
}

// Apply does as much of a request as its sender may.
func (g *Group) Apply(user string, asked Indications, may Rights) Outcome {
	out := Outcome{Before: g.level}
	g.applyEmergency(user, asked, may, &out)
	g.applyPeril(user, asked, may, &out)
	g.applyAlert(user, asked, may, &out)
	out.After = g.level
	return out
}

// Expire ends the emergency because TNG2 has run out (TS 24.379 §6.3.3.1.16).
func (g *Group) Expire() Outcome {
	return g.Apply("", Indications{Emergency: xmldoc.False}, Rights{CancelEmergency: true})
}

// Clear ends all that is outstanding, in a group that is no longer in use. The
// outcomes are its level's and then one for each alert.
func (g *Group) Clear() []Outcome {
	all := Rights{CancelEmergency: true, CancelImminentPeril: true, CancelAlert: true}
	outcomes := []Outcome{g.Apply("", Indications{Emergency: xmldoc.False, ImminentPeril: xmldoc.False}, all)}
	for _, user := range g.Alerts() {
		outcomes = append(outcomes, g.Apply("", Indications{Alert: xmldoc.False, OriginatedBy: user}, all))
	}
	return outcomes
}

func (g *Group) applyEmergency(user string, asked Indications, may Rights, out *Outcome) {
	switch {
	case asked.Emergency == xmldoc.True && may.Emergency:
		if g.level == ImminentPeril {
			out.News.ImminentPeril = xmldoc.False
		}
		if g.raise(user, Emergency) {
			out.News.Emergency, out.News.Alert = xmldoc.True, xmldoc.False
		}
	case asked.Emergency != xmldoc.False || g.level != Emergency:
	case may.CancelEmergency:
		g.level, g.raisers = Normal, nil
		out.News.Emergency = xmldoc.False
	default:
		out.Correction.Emergency = xmldoc.True
	}
}

func (g *Group) applyPeril(user string, asked Indications, may Rights, out *Outcome) {
	switch {
	case asked.ImminentPeril == xmldoc.True && g.level == Emergency:
		out.Correction.ImminentPeril, out.Correction.Emergency = xmldoc.False, xmldoc.True
	case asked.ImminentPeril == xmldoc.True && may.ImminentPeril:
		if g.raise(user, ImminentPeril) {
			out.News.ImminentPeril = xmldoc.True
		}
	case asked.ImminentPeril == xmldoc.False && g.level == ImminentPeril && may.CancelImminentPeril:
		g.level, g.raisers = Normal, nil
		out.News.ImminentPeril, out.News.Emergency = xmldoc.False, xmldoc.False // TS 24.379 §6.3.3.1.15
	}
}

func (g *Group) applyAlert(user string, asked Indications, may Rights, out *Outcome) {
	switch {
	case asked.Alert == xmldoc.True && may.Alert:
		if g.alerts == nil {
			g.alerts = make(map[string]bool)
		}
		g.alerts[user] = true
		out.News.Alert = xmldoc.True
	case asked.Alert == xmldoc.True:
		out.Correction.Alert, out.Correction.Emergency = xmldoc.False, asked.Emergency
	case !asked.CancelsAlert():
	case may.CancelAlert:
		delete(g.alerts, cmp.Or(asked.OriginatedBy, user))
		out.News.Alert, out.News.OriginatedBy = xmldoc.False, asked.OriginatedBy
	default:
		out.Correction.Alert = xmldoc.True
	}
}

// raise reports whether the user's declaration is news.
func (g *Group) raise(user string, level Level) bool {
	if g.level != level {
		g.level, g.raisers = level, nil
	}
	if g.Raised(user) {
		return false
	}
	g.raisers = append(g.raisers, user)
	return true
}
