package location

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/wilco-mcptt/wilco/internal/geo"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// change says what about a region fires a trigger.
type change uint8

const (
	anyChange change = iota
	entry
	exit
)

// regional describes a trigger on one of the identities of a place.
type regional struct {
	change change
	of     func(*Place) string
	// wanted holds the parts of a report that show it.
	wanted xmldoc.Wanted
}

var regionals = func() map[xmldoc.TriggerKind]regional {
	all := make(map[xmldoc.TriggerKind]regional)
	add := func(of func(*Place) string, wanted xmldoc.Wanted, kinds ...xmldoc.TriggerKind) {
		for i, kind := range kinds {
			all[kind] = regional{change(i), of, wanted}
		}
	}
	cell := xmldoc.Wanted{Cell: true}
	add(func(p *Place) string { return p.Cell }, cell, xmldoc.AnyCellChange, xmldoc.EnterCell, xmldoc.ExitCell)
	add(func(p *Place) string { return p.TrackingArea }, cell, xmldoc.AnyTrackingAreaChange, xmldoc.EnterTrackingArea, xmldoc.ExitTrackingArea)
	add((*Place).plmn, cell, xmldoc.AnyPLMNChange, xmldoc.EnterPLMN, xmldoc.ExitPLMN)
	add(func(p *Place) string { return p.ServiceArea }, xmldoc.Wanted{ServiceArea: true},
		xmldoc.AnyServiceAreaChange, xmldoc.EnterServiceArea, xmldoc.ExitServiceArea)
	add(func(p *Place) string { return p.MBSFNArea }, xmldoc.Wanted{MBSFNArea: true},
		xmldoc.AnyMBSFNAreaChange, xmldoc.EnterMBSFNArea, xmldoc.ExitMBSFNArea)
	return all
}()

// plmn is the MCC and MNC with which a cell and a tracking area start.
func (p *Place) plmn() string {
	identity := cmp.Or(p.Cell, p.TrackingArea)
	return identity[:min(len(identity), 6)]
}

// over returns p with its gaps filled from an earlier place, so that losing a
// fix or a signal does not count as going anywhere.
func (p Place) over(earlier Place) Place {
	p.Coordinate = cmp.Or(p.Coordinate, earlier.Coordinate)
	p.Cell, p.TrackingArea = cmp.Or(p.Cell, earlier.Cell), cmp.Or(p.TrackingArea, earlier.TrackingArea)
	p.ServiceArea, p.MBSFNArea = cmp.Or(decimal(p.ServiceArea), earlier.ServiceArea), cmp.Or(decimal(p.MBSFNArea), earlier.MBSFNArea)
	return p
}

// decimal spells a number as a trigger does.
func decimal(text string) string {
	if n, err := strconv.Atoi(text); err == nil {
		return strconv.Itoa(n)
	}
	return ""
}

// trigger is a configured trigger and its state.
type trigger struct {
	xmldoc.Trigger
	// fired says that its event has happened, or that the radio has crossed its
	// border and not gone back, since the last report.
	fired bool
}

// contains reports whether a place is within a trigger for entry or exit, and
// which of the two it is. Any other trigger gives anyChange.
func (t *trigger) contains(p *Place) (bool, change) {
	inArea := p.Coordinate != nil && geo.AreaOf(t.Area).Holds(*p.Coordinate)
	switch r, ok := regionals[t.Kind]; {
	case t.Kind == xmldoc.EnterArea:
		return inArea, entry
	case t.Kind == xmldoc.ExitArea:
		return inArea, exit
	case ok:
		return r.of(p) == t.Identity, r.change
	}
	return false, anyChange
}

// move notes the crossing of a border. A radio that has just learnt where it is
// has entered that place, and left none.
func (t *trigger) move(from, to *Place) {
	was, _ := t.contains(from)
	if is, change := t.contains(to); change != anyChange && is != was {
		t.fired = is == (change == entry)
	}
}

// triggers are those of one half of the configuration.
type triggers []trigger

// with adds the triggers of a configuration, in place of any with the same ID.
func (ts triggers) with(more []xmldoc.Trigger) triggers {
	if more == nil {
		return ts
	}
	ts = slices.DeleteFunc(append(triggers{}, ts...), func(t trigger) bool {
		return slices.ContainsFunc(more, func(other xmldoc.Trigger) bool { return other.ID == t.ID })
	})
	for _, t := range more {
		ts = append(ts, trigger{Trigger: t})
	}
	return ts[max(0, len(ts)-xmldoc.MaxTriggers):]
}

// signal fires the triggers for an event, and reports whether there are any.
func (ts triggers) signal(event xmldoc.TriggerKind) (found bool) {
	for i := range ts {
		if ts[i].Kind == event {
			ts[i].fired, found = true, true
		}
	}
	return found
}

// met reports whether one of ts, other than the periodic one, is true of a radio
// that last reported from one place and is now at another.
func (ts triggers) met(t *trigger, reported, now *Place) bool {
	switch r, ok := regionals[t.Kind]; {
	case t.fired:
		return true
	case ok && r.change == anyChange:
		return r.of(now) != r.of(reported)
	case now.Coordinate == nil:
		return false
	case t.Kind == xmldoc.Travelled:
		if reported.Coordinate == nil {
			return true
		}
		metres, _ := geo.Course(*reported.Coordinate, *now.Coordinate)
		return metres >= float64(max(t.Amount, 1))
	case t.Kind == xmldoc.AnyAreaChange:
		return slices.ContainsFunc(ts, func(area trigger) bool {
			was, _ := area.contains(reported)
			is, _ := area.contains(now)
			return was != is && (area.Kind == xmldoc.EnterArea || area.Kind == xmldoc.ExitArea)
		})
	}
	return false
}

// widen adds to w what shows why a trigger has fired.
func (t *trigger) widen(w *xmldoc.Wanted) {
	shown := regionals[t.Kind].wanted
	w.Cell, w.ServiceArea, w.MBSFNArea = w.Cell || shown.Cell, w.ServiceArea || shown.ServiceArea, w.MBSFNArea || shown.MBSFNArea
	switch t.Kind {
	case xmldoc.Travelled, xmldoc.AnyAreaChange, xmldoc.EnterArea, xmldoc.ExitArea:
		w.Coordinate = true
	}
}
