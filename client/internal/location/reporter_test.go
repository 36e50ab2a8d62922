package location

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	cellA, cellB, abroad = "2340150000000000000000000000000001", "2340150000000000000000000000000010", "2080010000000000000000000000000001"
	trackA, trackB       = "2340150000000000000001", "2340150000000000000010"
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// north is a place so many metres from the equator.
func north(metres float64) Place {
	return Place{Coordinate: &xmldoc.Coordinate{Latitude: metres / 111_195}}
}

func cell(id string) Place    { return Place{LocationDetail: xmldoc.LocationDetail{Cell: id}} }
func service(id string) Place { return Place{LocationDetail: xmldoc.LocationDetail{ServiceArea: id}} }
func mbsfn(id string) Place   { return Place{LocationDetail: xmldoc.LocationDetail{MBSFNArea: id}} }

// reporting has a minimum interval of so many seconds, and triggers named a, b and so on.
func reporting(seconds time.Duration, ts ...xmldoc.Trigger) xmldoc.Reporting {
	for i := range ts {
		ts[i].ID = string(rune('a' + i))
	}
	return xmldoc.Reporting{Wanted: &xmldoc.Wanted{MinInterval: seconds * time.Second}, Triggers: ts}
}

// script holds what happens at each second: a Place, an event, whether there is an
// emergency, or a configuration.
type script map[int]any

// play configures a reporter at 0 s, and returns the reports of 100 s as "SECOND:TRIGGERS".
func play(c xmldoc.LocationConfiguration, steps script) string {
	var r reporter
	var reports []string
	for second := -1; second <= 100; second++ {
		now := epoch.Add(time.Duration(second) * time.Second)
		if second == 0 {
			r.configure(now, &c)
		}
		switch step := steps[second].(type) {
		case Place:
			r.move(step)
		case xmldoc.TriggerKind:
			r.signal(step, "")
		case bool:
			r.emergency = step
		case xmldoc.LocationConfiguration:
			r.configure(now, &step)
		}
		if r.due(now) {
			reports = append(reports, fmt.Sprint(second, ":", strings.Join(r.report(now, "", r.emergency).TriggerIDs, "")))
		}
	}
	return strings.Join(reports, " ")
}

func TestTriggers(t *testing.T) {
	type ts = []xmldoc.Trigger
	borders := func(changed, enter, leave xmldoc.TriggerKind, identity string) ts {
		return ts{{Kind: changed}, {Kind: enter, Identity: identity}, {Kind: leave, Identity: identity}}
	}
	inAndOut := func(out, in Place) script { return script{-1: out, 20: in, 30: Place{}, 35: in, 40: out} }
	const crossings = "10:a 20:ab 40:ac"
	circle := xmldoc.Area{Arc: &xmldoc.Arc{Radius: 500, Included: 360}}
	for name, c := range map[string]struct {
		triggers ts
		steps    script
		want     string
	}{
		"none":                 {nil, script{20: north(0), 30: cell(cellA), 40: xmldoc.OnGroupCall}, ""},
		"periodic":             {ts{{Kind: xmldoc.Periodic, Amount: 40}}, nil, "40:a 80:a"},
		"a period of nothing":  {ts{{Kind: xmldoc.Periodic}}, nil, ""},
		"a period is reset":    {ts{{Kind: xmldoc.Periodic, Amount: 40}, {Kind: xmldoc.OnGroupCall}}, script{30: xmldoc.OnGroupCall}, "30:b 70:a"},
		"events wait":          {ts{{Kind: xmldoc.OnGroupCall}, {Kind: xmldoc.OnPrivateCall}}, script{20: xmldoc.OnGroupCall, 22: xmldoc.OnPrivateCall, 24: xmldoc.OnGroupCall}, "20:a 30:ab"},
		"log-on":               {ts{{Kind: xmldoc.OnLogOn}, {Kind: xmldoc.OnConfiguration}}, script{-1: xmldoc.OnLogOn}, "10:ab"},
		"a call from before":   {ts{{Kind: xmldoc.OnGroupCall}}, script{-1: xmldoc.OnGroupCall}, ""},
		"distance":             {ts{{Kind: xmldoc.Travelled, Amount: 100}}, script{15: north(0), 30: north(99), 40: north(101), 60: north(200), 70: Place{}}, "15:a 40:a"},
		"a lost fix":           {ts{{Kind: xmldoc.Travelled, Amount: 100}}, script{15: north(0), 17: north(500), 19: Place{}, 50: north(500)}, "15:a 50:a"},
		"there and back":       {ts{{Kind: xmldoc.Travelled, Amount: 100}}, script{15: north(0), 17: north(500), 19: north(50)}, "15:a"},
		"cell":                 {borders(xmldoc.AnyCellChange, xmldoc.EnterCell, xmldoc.ExitCell, cellA), inAndOut(cell(cellB), cell(cellA)), crossings},
		"PLMN":                 {borders(xmldoc.AnyPLMNChange, xmldoc.EnterPLMN, xmldoc.ExitPLMN, "234015"), inAndOut(cell(abroad), cell(cellA)), crossings},
		"service area":         {borders(xmldoc.AnyServiceAreaChange, xmldoc.EnterServiceArea, xmldoc.ExitServiceArea, "7"), inAndOut(service("0"), service("007")), crossings},
		"MBSFN area":           {borders(xmldoc.AnyMBSFNAreaChange, xmldoc.EnterMBSFNArea, xmldoc.ExitMBSFNArea, "0"), inAndOut(mbsfn("1"), mbsfn("0")), crossings},
		"tracking area":        {borders(xmldoc.AnyTrackingAreaChange, xmldoc.EnterTrackingArea, xmldoc.ExitTrackingArea, trackA), inAndOut(Place{TrackingArea: trackB}, Place{TrackingArea: trackA}), crossings},
		"entering twice":       {ts{{Kind: xmldoc.EnterCell, Identity: cellA}}, script{20: cell(cellA), 40: cell(cellB), 60: cell(cellA)}, "20:a 60:a"},
		"no longer true":       {ts{{Kind: xmldoc.EnterCell, Identity: cellA}}, script{2: cell(cellA), 4: cell(cellB)}, ""},
		"area":                 {ts{{Kind: xmldoc.AnyAreaChange}, {Kind: xmldoc.EnterArea, Area: circle}, {Kind: xmldoc.ExitArea, Area: circle}}, inAndOut(north(501), north(499)), "20:ab 40:ac"},
		"switched on within":   {ts{{Kind: xmldoc.EnterArea, Area: circle}}, script{-1: north(0)}, "10:a"},
		"switched on outside":  {ts{{Kind: xmldoc.ExitArea, Area: circle}}, script{-1: north(900)}, ""},
		"no emergency section": {ts{{Kind: xmldoc.Periodic, Amount: 40}}, script{5: true}, "40:a 80:a"},
	} {
		if got := play(xmldoc.LocationConfiguration{Normal: reporting(10, c.triggers...)}, c.steps); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestEmergencyHasItsOwnPace(t *testing.T) {
	c := xmldoc.LocationConfiguration{
		Normal:    reporting(30, xmldoc.Trigger{Kind: xmldoc.Periodic, Amount: 1}),
		Emergency: reporting(2, xmldoc.Trigger{Kind: xmldoc.OnLogOn}, xmldoc.Trigger{Kind: xmldoc.Periodic, Amount: 5}),
	}
	if got, want := play(c, script{40: true, 52: false}), "30:a 40:b 45:b 50:b 80:a"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestUpdateAddsAndFullReplaces(t *testing.T) {
	first := xmldoc.LocationConfiguration{Normal: reporting(10, xmldoc.Trigger{Kind: xmldoc.Periodic, Amount: 1}, xmldoc.Trigger{Kind: xmldoc.OnGroupCall})}
	for update, want := range map[bool]string{true: "10:a 25:b 85:a", false: "10:a 75:a"} {
		second := xmldoc.LocationConfiguration{Update: update, Normal: xmldoc.Reporting{Triggers: []xmldoc.Trigger{{Kind: xmldoc.Periodic, ID: "a", Amount: 60}}}}
		if got := play(first, script{15: second, 16: xmldoc.OnGroupCall}); got != want {
			t.Errorf("update %v: got %q, want %q", update, got, want)
		}
	}
}

func TestWhatIsReported(t *testing.T) {
	everything := Place{Coordinate: north(0).Coordinate, LocationDetail: xmldoc.LocationDetail{
		Altitude: new(5.0), Cell: cellA, Neighbours: []string{cellB}, ServiceArea: "1", MBSFNArea: "2",
	}}
	names := []string{"CurrentCoordinate", "altitude", "CurrentServingEcgi", "NeighbouringEcgi", "MbmsSaId", "MbsfnArea", "FunctionalAlias", "InterRatType"}
	wanting := func(w xmldoc.Wanted) xmldoc.Reporting { return xmldoc.Reporting{Wanted: &w} }
	triggered := func(kinds ...xmldoc.TriggerKind) (c xmldoc.LocationConfiguration) {
		c.Normal = wanting(xmldoc.Wanted{})
		for _, kind := range kinds {
			c.Normal.Triggers = append(c.Normal.Triggers, xmldoc.Trigger{Kind: kind, ID: string(kind)})
		}
		return c
	}
	cells := xmldoc.LocationConfiguration{Normal: wanting(xmldoc.Wanted{Cell: true, Neighbours: true})}
	for i, c := range []struct {
		configuration xmldoc.LocationConfiguration
		emergency     bool
		want          string
	}{
		{want: "[CurrentCoordinate altitude]"},
		{cells, false, "[CurrentServingEcgi NeighbouringEcgi]"},
		{cells, true, "[CurrentCoordinate altitude CurrentServingEcgi NeighbouringEcgi]"},
		{xmldoc.LocationConfiguration{Emergency: wanting(xmldoc.Wanted{ServiceArea: true, MBSFNArea: true})}, true, "[MbmsSaId MbsfnArea]"},
		{triggered(xmldoc.Travelled, xmldoc.AnyServiceAreaChange), false, "[CurrentCoordinate altitude MbmsSaId]"},
		{triggered(xmldoc.OnAliasActivation, xmldoc.OnRATChange), false, "[FunctionalAlias InterRatType]"},
	} {
		var r reporter
		r.configure(epoch, &c.configuration)
		r.move(everything)
		r.signal(xmldoc.OnAliasActivation, "sip:driver@example.com")
		r.signal(xmldoc.OnRATChange, "LTE-MBMS-to-5G-MBS")
		body := string(r.report(epoch, "", c.emergency).Marshal())
		got := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !strings.Contains(body, "</"+name+">") })
		if fmt.Sprint(got) != c.want {
			t.Errorf("%d: got %v, want %s", i, got, c.want)
		}
	}
}
