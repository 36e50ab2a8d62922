package server

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/geo"
	"github.com/wilco-mcptt/wilco/internal/role/location"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	defaultMinInterval          = 10 * time.Second
	defaultEmergencyMinInterval = 2 * time.Second
	// defaultAreaDistance, in metres, applies where areas need reports and nothing
	// else asks for them.
	defaultAreaDistance = 100
	maxRadius           = 5 * math.MaxUint16 // metres (TS 23.032 §6.6)
)

// LocationConfig says when radios report where they are (TS 24.379 §13). With
// the zero value they report only when asked. docs/location.md has the details.
type LocationConfig struct {
	// Normal holds while the user is not in an emergency.
	Normal ReportingConfig `yaml:"normal"`
	// Emergency takes from Normal whatever it leaves out, but for MinInterval.
	Emergency ReportingConfig `yaml:"emergency"`
	Areas     []AreaConfig    `yaml:"areas"`
}

// ReportingConfig says what a radio reports, and what makes it do so.
type ReportingConfig struct {
	// Report lists "coordinate", "cell", "neighbours", "mbms-area" and "mbsfn-area".
	Report []string `yaml:"report"`
	// MinInterval is the least time between two reports.
	MinInterval time.Duration `yaml:"min_interval"`
	// Every is the longest time between two reports.
	Every time.Duration `yaml:"every"`
	// Distance is how many metres from its last report a radio reports again.
	Distance int `yaml:"distance"`
	// Changes lists "cell", "tracking-area", "plmn", "mbms-area" and "rat".
	Changes []string `yaml:"changes"`
	// Events lists "log-on", "configuration", "group-call", "private-call",
	// "alias-activation" and "alias-deactivation".
	Events []string `yaml:"events"`
	// Enter and Exit each name an area on whose border a radio reports.
	Enter string `yaml:"enter"`
	Exit  string `yaml:"exit"`
}

// AreaConfig describes a polygon, a circle or a sector. A point is a latitude
// and a longitude in degrees, such as "51.5007, -0.1246".
type AreaConfig struct {
	Name string `yaml:"name"`
	// Polygon holds 3 to 15 corners.
	Polygon []string `yaml:"polygon"`
	// Centre and Radius, in metres, make a circle.
	Centre string `yaml:"centre"`
	Radius int    `yaml:"radius"`
	// Bearing and Angle cut a sector from the circle: it starts Bearing degrees
	// clockwise from north, and goes on for Angle degrees.
	Bearing int `yaml:"bearing"`
	Angle   int `yaml:"angle"`
	// Group names a group whose members are told when they enter and leave.
	Group string `yaml:"group"`
	// Alert makes it an emergency alert area.
	Alert bool `yaml:"alert"`
}

// locationSettings is a LocationConfig that has been checked.
type locationSettings struct {
	reporting *xmldoc.LocationConfiguration // nil if radios are not configured
	areas     map[string]geo.Area
	named     map[string]*xmldoc.Area // the areas that other keys can refer to
}

var (
	changeTriggers = map[string]xmldoc.TriggerKind{
		"cell": xmldoc.AnyCellChange, "tracking-area": xmldoc.AnyTrackingAreaChange, "plmn": xmldoc.AnyPLMNChange,
		"mbms-area": xmldoc.AnyServiceAreaChange, "rat": xmldoc.OnRATChange,
	}
	eventTriggers = map[string]xmldoc.TriggerKind{
		"log-on": xmldoc.OnLogOn, "configuration": xmldoc.OnConfiguration, "group-call": xmldoc.OnGroupCall,
		"private-call": xmldoc.OnPrivateCall, "alias-activation": xmldoc.OnAliasActivation, "alias-deactivation": xmldoc.OnAliasDeactivation,
	}
)

// resolveLocation follows resolveDirectory, whose groups the areas name.
func (r *resolver) resolveLocation(c *Config, path keyPath) {
	r.resolveAreas(c.Location.Areas, path.to("areas"))
	normal, urgent := c.Location.Normal, c.Location.Emergency
	watched := len(r.location.areas) > 0
	if !watched && normal.isZero() && urgent.isZero() {
		return
	}
	if watched && normal.Every == 0 {
		normal.Distance = cmp.Or(normal.Distance, defaultAreaDistance)
	}
	normal.MinInterval = cmp.Or(normal.MinInterval, defaultMinInterval)
	urgent = ReportingConfig{
		Report: listOr(urgent.Report, normal.Report), Changes: listOr(urgent.Changes, normal.Changes), Events: listOr(urgent.Events, normal.Events),
		MinInterval: cmp.Or(urgent.MinInterval, min(normal.MinInterval, defaultEmergencyMinInterval)),
		Every:       cmp.Or(urgent.Every, normal.Every), Distance: cmp.Or(urgent.Distance, normal.Distance),
		Enter: cmp.Or(urgent.Enter, normal.Enter), Exit: cmp.Or(urgent.Exit, normal.Exit),
	}
	r.location.reporting = &xmldoc.LocationConfiguration{
		Normal:    r.reporting(normal, path.to("normal"), ""),
		Emergency: r.reporting(urgent, path.to("emergency"), "emergency-"),
	}
}

func (c ReportingConfig) isZero() bool {
	return len(c.Report)+len(c.Changes)+len(c.Events) == 0 && c.MinInterval == 0 && c.Every == 0 && c.Distance == 0 && c.Enter+c.Exit == ""
}

// listOr keeps a list that is given as empty.
func listOr(list, fallback []string) []string {
	if list == nil {
		return fallback
	}
	return list
}

// reporting names each trigger after its key, behind a prefix that makes it unique.
func (r *resolver) reporting(c ReportingConfig, path keyPath, prefix string) xmldoc.Reporting {
	wanted := r.wanted(c, path)
	triggers := []xmldoc.Trigger{}
	add := func(id string, t xmldoc.Trigger) {
		t.ID = prefix + id
		if !slices.ContainsFunc(triggers, func(other xmldoc.Trigger) bool { return other.ID == t.ID }) {
			triggers = append(triggers, t)
		}
	}
	if c.Every != 0 {
		add("every", xmldoc.Trigger{Kind: xmldoc.Periodic, Amount: r.wholeSeconds(path.to("every"), c.Every)})
		if c.Every < wanted.MinInterval {
			r.fail(path.to("every"), "%v is less than the %v of min_interval; raise it, or lower that", c.Every, wanted.MinInterval)
		}
	}
	if metres := r.count(path.to("distance"), c.Distance, 0); metres > 0 {
		add("distance", xmldoc.Trigger{Kind: xmldoc.Travelled, Amount: uint32(min(metres, math.MaxInt32))})
	}
	for i, text := range c.Changes {
		name := r.oneOf(path.to("changes", i), text, slices.Sorted(maps.Keys(changeTriggers))...)
		add(name, xmldoc.Trigger{Kind: changeTriggers[name]})
	}
	for i, text := range c.Events {
		name := r.oneOf(path.to("events", i), text, slices.Sorted(maps.Keys(eventTriggers))...)
		add(name, xmldoc.Trigger{Kind: eventTriggers[name]})
	}
	border := func(key, name string, kind xmldoc.TriggerKind) {
		if area := r.location.named[name]; area != nil {
			add(key, xmldoc.Trigger{Kind: kind, Area: *area})
		} else if name != "" {
			r.fail(path.to(key), "unknown area %.80q; add one with that name under location.areas", name)
		}
	}
	border("enter", c.Enter, xmldoc.EnterArea)
	border("exit", c.Exit, xmldoc.ExitArea)
	return xmldoc.Reporting{Wanted: wanted, Triggers: triggers}
}

func (r *resolver) wanted(c ReportingConfig, path keyPath) *xmldoc.Wanted {
	w := &xmldoc.Wanted{
		Coordinate:  len(c.Report) == 0,
		MinInterval: time.Duration(r.wholeSeconds(path.to("min_interval"), c.MinInterval)) * time.Second,
	}
	parts := map[string]*bool{
		"coordinate": &w.Coordinate, "cell": &w.Cell, "neighbours": &w.Neighbours, "mbms-area": &w.ServiceArea, "mbsfn-area": &w.MBSFNArea,
	}
	for i, text := range c.Report {
		if part := parts[r.oneOf(path.to("report", i), text, slices.Sorted(maps.Keys(parts))...)]; part != nil {
			*part = true
		}
	}
	if len(r.location.areas) > 0 && !w.Coordinate {
		r.fail(path.to("report"), `the areas need to know where radios are; add "coordinate"`)
	}
	return w
}

func (r *resolver) wholeSeconds(path keyPath, d time.Duration) uint32 {
	const longest = 30 * 24 * time.Hour
	if d < time.Second || d > longest || d%time.Second != 0 {
		r.fail(path, "%v is not a whole number of seconds from 1s to %v; write it like 30s or 5m", d, longest)
	}
	return uint32(d / time.Second)
}

func (r *resolver) resolveAreas(areas []AreaConfig, path keyPath) {
	named, groups := map[string]*xmldoc.Area{}, map[string]*directory.Group{}
	for _, g := range r.groups {
		groups[g.ID] = g
	}
	r.location.areas, r.location.named = map[string]geo.Area{}, named
	for i, c := range areas {
		area := r.area(c, path.to(i))
		watch := func(key string) { r.location.areas[key] = append(r.location.areas[key], geo.AreaOf(area)...) }
		if c.Group != "" {
			watch(reference(r, path.to(i, "group"), "group", c.Group, groups))
		}
		if c.Alert {
			watch(location.AlertArea)
		}
		switch {
		case named[c.Name] != nil:
			r.fail(path.to(i, "name"), "%.80q is already the name of an area; give each its own", c.Name)
		case c.Name != "":
			named[c.Name] = &area
		case c.Group == "" && !c.Alert:
			r.fail(path.to(i), `this area has no use; give it a "group", "alert: true", or a "name" for enter and exit`)
		}
	}
}

func (r *resolver) area(c AreaConfig, path keyPath) (area xmldoc.Area) {
	round := c.Centre != "" || c.Radius != 0 || c.Bearing != 0 || c.Angle != 0
	switch n := len(c.Polygon); {
	case round == (n > 0):
		r.fail(path, `an area has one shape; give it either a "polygon", or a "centre" and a "radius"`)
	case round:
		area.Arc = r.arc(c, path)
	case n < xmldoc.MinCorners || n > xmldoc.MaxCorners:
		r.fail(path.to("polygon"), "a polygon cannot have %d corners; use %d to %d, or several areas", n, xmldoc.MinCorners, xmldoc.MaxCorners)
	}
	for i, corner := range c.Polygon {
		area.Polygon = append(area.Polygon, r.point(path.to("polygon", i), corner))
	}
	return area
}

func (r *resolver) arc(c AreaConfig, path keyPath) *xmldoc.Arc {
	within := func(key string, value, least, most int) float64 {
		if value < least || value > most {
			r.fail(path.to(key), "%d is out of range; use %d to %d", value, least, most)
		}
		return float64(value)
	}
	return &xmldoc.Arc{
		Centre: r.point(path.to("centre"), c.Centre), Radius: within("radius", c.Radius, 1, maxRadius),
		Offset: within("bearing", c.Bearing, 0, 359), Included: within("angle", cmp.Or(c.Angle, 360), 1, 360),
	}
}

func (r *resolver) point(path keyPath, text string) xmldoc.Coordinate {
	if numbers := strings.Fields(strings.Replace(text, ",", " ", 1)); len(numbers) == 2 {
		latitude, latitudeErr := strconv.ParseFloat(numbers[0], 64)
		longitude, longitudeErr := strconv.ParseFloat(numbers[1], 64)
		if c := (xmldoc.Coordinate{Latitude: latitude, Longitude: longitude}); latitudeErr == nil && longitudeErr == nil && c.Valid() {
			return c
		}
	}
	r.fail(path, `%.80q is not a point; write its latitude and then its longitude in degrees, like "51.5007, -0.1246"`, text)
	return xmldoc.Coordinate{}
}
