// Package criteria holds the location criteria of a user profile (TS 24.484
// §8.3.2.7), by which a radio changes its groups and its functional aliases.
package criteria

import (
	"slices"

	"github.com/wilco-mcptt/wilco/internal/geo"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Position is where a radio is and how it moves.
type Position struct {
	xmldoc.Coordinate
	Speed   float64 // km/h
	Heading float64 // degrees clockwise from north
}

// Criteria are alternatives: any one of them is enough.
type Criteria []criterion

// criterion is being inside an area, or outside it, at some speed and heading.
type criterion struct {
	area           geo.Area
	inside         bool
	speed, heading *[2]float64 // least and most; nil is any
}

func (c criterion) metAt(p *Position) bool {
	return c.area.Holds(p.Coordinate) == c.inside &&
		(c.speed == nil || (p.Speed >= c.speed[0] && p.Speed <= c.speed[1])) &&
		(c.heading == nil || geo.Clockwise(c.heading[0], p.Heading) <= geo.Clockwise(c.heading[0], c.heading[1]))
}

// MetAt reports whether a position meets a criterion. One that is not known meets none.
func (all Criteria) MetAt(p *Position) bool {
	return p != nil && slices.ContainsFunc(all, func(c criterion) bool { return c.metAt(p) })
}

// Fired reports whether a move crosses into a criterion. A radio that has just
// been switched on, and so comes from nil, has entered where it is and left nowhere.
func (all Criteria) Fired(from, to *Position) bool {
	return slices.ContainsFunc(all, func(c criterion) bool {
		wasInside := from != nil && c.area.Holds(from.Coordinate)
		return wasInside != c.inside && c.metAt(to)
	})
}
