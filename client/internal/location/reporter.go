package location

import (
	"cmp"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	// leastInterval holds where a configuration names no minimum interval.
	leastInterval = time.Second
	// retryInterval is the wait before a report that was lost is made again.
	retryInterval = 30 * time.Second
)

// half is the part of a configuration for normal times, or for an emergency.
type half struct {
	wanted   *xmldoc.Wanted
	triggers triggers // nil if absent
}

// reporter decides when to report, and what. It does no I/O and reads no clock.
type reporter struct {
	normal, urgent half
	configured     bool
	emergency      bool
	loggedOn       bool // and that is yet to be reported

	place    Place     // as last given
	known    Place     // the latest of each part of it
	reported Place     // the latest of each part that it had at a report
	since    time.Time // when the minimum interval started

	alias, interRAT string // of the events that have fired

	// owed holds the triggers of a report that was lost, and retry is when to make
	// it again.
	owed  []string
	retry time.Time
}

// configure follows TS 24.379 §13.3.2.
func (r *reporter) configure(now time.Time, c *xmldoc.LocationConfiguration) {
	if !c.Update {
		r.normal, r.urgent = half{}, half{}
	}
	r.normal = half{cmp.Or(c.Normal.Wanted, r.normal.wanted), r.normal.triggers.with(c.Normal.Triggers)}
	r.urgent = half{cmp.Or(c.Emergency.Wanted, r.urgent.wanted), r.urgent.triggers.with(c.Emergency.Triggers)}
	r.configured, r.since = true, now
	// A border that was crossed since the last report still counts.
	r.cross(&r.reported, &r.known)
	r.signal(xmldoc.OnConfiguration, "")
	if r.loggedOn {
		r.signal(xmldoc.OnLogOn, "")
	}
}

// triggers returns those in force. Without any for an emergency, the normal ones go on.
func (r *reporter) triggers() triggers {
	if r.emergency && r.urgent.triggers != nil {
		return r.urgent.triggers
	}
	return r.normal.triggers
}

// wanted returns what a report holds. Where the configuration does not say, that
// is the coordinate (TS 24.379 §6.2.9.1).
func (r *reporter) wanted(emergency bool) xmldoc.Wanted {
	if emergency && r.urgent.wanted != nil {
		return *r.urgent.wanted
	}
	w := *cmp.Or(r.normal.wanted, &xmldoc.Wanted{Coordinate: true})
	w.Coordinate = w.Coordinate || emergency
	return w
}

func (r *reporter) move(to Place) {
	from := r.known
	r.place, r.known = to, to.over(from)
	r.cross(&from, &r.known)
}

func (r *reporter) cross(from, to *Place) {
	for _, ts := range []triggers{r.normal.triggers, r.urgent.triggers} {
		for i := range ts {
			ts[i].move(from, to)
		}
	}
}

// signal notes an event. A log-on also counts for a configuration that follows it.
func (r *reporter) signal(event xmldoc.TriggerKind, detail string) {
	r.loggedOn = r.loggedOn || event == xmldoc.OnLogOn
	if !r.triggers().signal(event) {
		return
	}
	switch event {
	case xmldoc.OnAliasActivation, xmldoc.OnAliasDeactivation:
		r.alias = detail
	case xmldoc.OnRATChange:
		r.interRAT = detail
	}
}

// trueFrom returns when a trigger is or will be true if nothing changes, and
// whether it ever is.
func (r *reporter) trueFrom(t *trigger) (time.Time, bool) {
	if t.Kind == xmldoc.Periodic {
		return r.since.Add(time.Duration(t.Amount) * time.Second), t.Amount > 0
	}
	return r.since, r.triggers().met(t, &r.reported, new(r.place.over(r.reported)))
}

// deadline returns when a report is due, or zero for never. A trigger waits for
// the minimum interval, and must still be true then (TS 24.379 §13.3.4.1).
func (r *reporter) deadline() time.Time {
	due := r.retry
	for _, t := range r.triggers() {
		if from, ok := r.trueFrom(&t); ok && (due.IsZero() || from.Before(due)) {
			due = from
		}
	}
	earliest := r.since.Add(max(r.wanted(r.emergency).MinInterval, leastInterval))
	if !due.IsZero() && due.Before(earliest) {
		return earliest
	}
	return due
}

func (r *reporter) due(now time.Time) bool {
	deadline := r.deadline()
	return !deadline.IsZero() && !deadline.After(now)
}

// report returns a report, starts the minimum interval and resets all triggers
// (TS 24.379 §13.3.4.2).
func (r *reporter) report(now time.Time, requestID string, emergency bool) *xmldoc.LocationReport {
	ids, wanted := r.owed, r.wanted(emergency)
	for _, t := range r.triggers() {
		owed := slices.Contains(r.owed, t.ID)
		if from, ok := r.trueFrom(&t); owed || ok && !from.After(now) {
			if t.widen(&wanted); !owed {
				ids = append(ids, t.ID)
			}
		}
	}
	report := r.place.describe(wanted)
	report.Emergency, report.ReportID, report.TriggerIDs = emergency, requestID, ids
	report.FunctionalAlias, report.InterRAT = r.alias, r.interRAT

	r.since, r.reported, r.loggedOn = now, r.place.over(r.reported), r.loggedOn && !r.configured
	r.alias, r.interRAT, r.owed, r.retry = "", "", nil, time.Time{}
	for _, ts := range []triggers{r.normal.triggers, r.urgent.triggers} {
		for i := range ts {
			ts[i].fired = false
		}
	}
	return report
}

// lost notes that the last report did not arrive, since its triggers may never
// fire again.
func (r *reporter) lost(now time.Time, report *xmldoc.LocationReport) {
	if len(report.TriggerIDs) > 0 {
		r.owed, r.retry = slices.Clone(report.TriggerIDs), now.Add(retryInterval)
		r.alias, r.interRAT = cmp.Or(r.alias, report.FunctionalAlias), cmp.Or(r.interRAT, report.InterRAT)
	}
}

// describe returns the parts of p that are wanted and known. With none, the
// report says that the radio does not know where it is.
func (p *Place) describe(w xmldoc.Wanted) *xmldoc.LocationReport {
	report := new(xmldoc.LocationReport)
	report.Time = p.Time
	if w.Coordinate {
		report.Coordinate, report.Altitude, report.Accuracy, report.AltitudeAccuracy = p.Coordinate, p.Altitude, p.Accuracy, p.AltitudeAccuracy
	}
	if w.Cell {
		report.Cell = p.Cell
	}
	if w.Neighbours {
		report.Neighbours = p.Neighbours
	}
	if w.ServiceArea {
		report.ServiceArea = p.ServiceArea
	}
	if w.MBSFNArea {
		report.MBSFNArea = p.MBSFNArea
	}
	return report
}
