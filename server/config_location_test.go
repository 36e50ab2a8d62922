package server

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/role/location"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

func triggersOf(r xmldoc.Reporting) string {
	var words []string
	for _, t := range r.Triggers {
		words = append(words, strings.TrimSuffix(fmt.Sprint(t.ID, "=", t.Kind, ":", t.Amount), ":0"))
	}
	return strings.Join(words, " ")
}

func TestLocationManual(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(testkit.Root(t), "docs", "location.md"))
	if err != nil {
		t.Fatal(err)
	}
	_, example, _ := strings.Cut(string(manual), "```yaml\n")
	example, _, _ = strings.Cut(example, "```")
	s := settingsOf(t, example).location
	sameSetting(t, "normal", *s.reporting.Normal.Wanted, xmldoc.Wanted{Coordinate: true, Cell: true, MinInterval: 10 * time.Second})
	sameSetting(t, "emergency", *s.reporting.Emergency.Wanted, xmldoc.Wanted{Coordinate: true, Cell: true, MinInterval: 2 * time.Second})
	sameSetting(t, "normal triggers", triggersOf(s.reporting.Normal),
		"every=PeriodicReport:300 distance=TravelledDistance:200 log-on=InitialLogOn enter=EnterSpecificAreaType")
	sameSetting(t, "emergency triggers", triggersOf(s.reporting.Emergency), "emergency-every=PeriodicReport:10 "+
		"emergency-distance=TravelledDistance:200 emergency-log-on=InitialLogOn emergency-enter=EnterSpecificAreaType")
	for key, inside := range map[string]xmldoc.Coordinate{
		"sip:harbour@wilco.localhost": {Latitude: 53.54, Longitude: 9.96}, location.AlertArea: {Latitude: 53.502, Longitude: 10.05},
	} {
		sameSetting(t, "area "+key, []bool{s.areas[key].Holds(inside), s.areas[key].Holds(xmldoc.Coordinate{Latitude: 53.51, Longitude: 10.05})}, []bool{true, false})
	}
	testkit.ValidXML(t, (&xmldoc.LocationInfo{Configuration: s.reporting}).Marshal())
}

func TestLocationDefaults(t *testing.T) {
	const circle = "centre: 1 2, radius: 50"
	for _, text := range []string{"{}", "{areas: [{name: a, " + circle + "}]}"} {
		if s := settingsOf(t, "location: "+text).location; s.reporting != nil || len(s.areas) > 0 {
			t.Errorf("%s gives %+v", text, s)
		}
	}
	for text, want := range map[string][2]string{
		"{areas: [{alert: true, " + circle + "}]}":                    {"distance=TravelledDistance:100", "emergency-distance=TravelledDistance:100"},
		"{emergency: {every: 5}}":                                     {"", "emergency-every=PeriodicReport:5"},
		"{normal: {changes: [Cell, cell]}, emergency: {changes: []}}": {"cell=AnyCellChange", ""},
	} {
		c := settingsOf(t, "location: "+text).location.reporting
		sameSetting(t, text, [2]string{triggersOf(c.Normal), triggersOf(c.Emergency)}, want)
		sameSetting(t, "the coordinate is reported", c.Normal.Wanted.Coordinate && c.Emergency.Wanted.Coordinate, true)
	}
}

func TestLocationMistakes(t *testing.T) {
	const circle = "centre: 1 2, radius: 50"
	for text, want := range map[string]string{
		"normal: {every: 1500ms}":         "normal.every: 1.5s is not a whole number of seconds",
		"normal: {every: 5s}":             "normal.every: 5s is less than the 10s of min_interval",
		"emergency: {min_interval: -1s}":  "emergency.min_interval: -1s is not a whole number",
		"normal: {distance: -1}":          "normal.distance: -1 is negative",
		"normal: {report: [cell, speed]}": `normal.report[1]: "speed" is not known`,
		"normal: {changes: weather}":      `normal.changes[0]: "weather" is not known`,
		"emergency: {events: lunch}":      `emergency.events[0]: "lunch" is not known`,
		"normal: {exit: yard}":            `normal.exit: unknown area "yard"`,

		"normal: {report: cell}, areas: [{alert: on, " + circle + "}]":  "normal.report: the areas need",
		"areas: [{" + circle + "}]":                                     "areas[0]: this area has no use",
		"areas: [{name: a, " + circle + "}, {name: a, " + circle + "}]": `areas[1].name: "a" is already`,
		"areas: [{group: fire, " + circle + "}]":                        `areas[0].group: unknown group "fire"`,
		"areas: [{name: a}]":                                            "areas[0]: an area has one shape",
		"areas: [{name: a, polygon: [0 0, 0 1, 1 1], radius: 5}]":       "areas[0]: an area has one shape",
		"areas: [{name: a, polygon: [0 0, 0 1]}]":                       "areas[0].polygon: a polygon cannot have 2 corners",
		"areas: [{name: a, polygon: [0 0, 0 1, 91 1]}]":                 `areas[0].polygon[2]: "91 1" is not a point`,
		"areas: [{name: a, centre: NaN 1, radius: 5}]":                  `areas[0].centre: "NaN 1" is not a point`,
		"areas: [{name: a, centre: 1 2}]":                               "areas[0].radius: 0 is out of range",
		"areas: [{name: a, bearing: 360, " + circle + "}]":              "areas[0].bearing: 360 is out of range",
		"areas: [{name: a, angle: 361, " + circle + "}]":                "areas[0].angle: 361 is out of range",
	} {
		c, err := parseConfig([]byte("location: {" + text + "}"))
		if err == nil {
			err = c.Validate()
		}
		if err == nil || !strings.Contains(err.Error(), "location."+want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}
