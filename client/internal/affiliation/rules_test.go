package affiliation_test

import (
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/wilco-mcptt/wilco/client/internal/affiliation"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// point codes degrees by TS 23.032 §6.1.
func point(name string, latitude, longitude float64) string {
	north := int(math.Abs(latitude) / 90 * (1 << 23))
	if latitude < 0 {
		north |= 1 << 23
	}
	east := int(math.Floor(longitude/360*(1<<24))) & (1<<24 - 1)
	return fmt.Sprintf("<%s><Longitude>%d</Longitude><Latitude>%d</Latitude></%[1]s>", name, east, north)
}

// square is two degrees wide.
func square(latitude, longitude float64) string {
	return "<PolygonArea>" + point("Corner", latitude-1, longitude-1) + point("Corner", latitude-1, longitude+1) +
		point("Corner", latitude+1, longitude+1) + point("Corner", latitude+1, longitude-1) + "</PolygonArea>"
}

func rule(name, crossing, area string) string {
	return fmt.Sprintf("<%s><ListOfLocationCriteria><%s>%s</%[2]s></ListOfLocationCriteria></%[1]s>", name, crossing, area)
}

func profile(rules string) []byte {
	return []byte(`<mcptt-user-profile><OnNetwork><MCPTTGroupInfo><entry><uri-entry>` + group1 + `</uri-entry><anyExt>` + rules +
		`</anyExt></entry></MCPTTGroupInfo></OnNetwork></mcptt-user-profile>`)
}

func groupDocument(group, name, area string) []byte {
	return fmt.Appendf(nil, `<group><list-service uri=%q><%s>%s</%[2]s></list-service></group>`, group, name, area)
}

func at(latitude, longitude float64) affiliation.Position {
	return affiliation.Position{Coordinate: xmldoc.Coordinate{Latitude: latitude, Longitude: longitude}}
}

func (r *rig) ruledRadio(profile []byte, groupDocuments ...[]byte) *radio {
	rules, err := affiliation.ParseRules(profile, groupDocuments...)
	r.Must(err)
	return r.radio(alice, fmt.Sprint("a", r.radios), rules)
}

func TestProfileRules(t *testing.T) {
	const lock = "manual-deaffiliation-not-allowed-if-affiliation-rules-are-met"
	run(t, func(r *rig) {
		town, ctx := square(-33, -70), r.Context()
		a := r.ruledRadio(profile(rule("RulesForAffiliation", "EnterSpecificArea", town) +
			rule("RulesForDeaffiliation", "ExitSpecificArea", town) + "<" + lock + ">true</" + lock + ">"))
		r.Must(a.Move(ctx, at(33, 110))) // the other side of the globe
		a.has()
		r.offline.Store(true)
		r.Want("a move that is not heard fails", a.Move(ctx, at(-33, -70)) != nil, true)
		r.offline.Store(false)
		r.Must(a.Move(ctx, at(-33, -70)))
		a.has(group1)
		r.Want("leaving by hand", errors.Is(a.Set(ctx, group2), affiliation.ErrRule), true)
		a.has(group1, group2)
		r.Must(a.Move(ctx, at(-33, -72)))
		a.has(group2)
		r.Want("a position off the globe fails", a.Move(ctx, at(91, 0)) != nil, true)
	})
}

func TestSectorSpeedAndHeading(t *testing.T) {
	// 10 km from north to east, entered at 30 to 50 km/h heading roughly north.
	area := "<EllipsoidArcArea>" + point("Center", 0, 0) + "<Radius>2000</Radius><OffsetAngle>0</OffsetAngle><IncludedAngle>44</IncludedAngle>" +
		"</EllipsoidArcArea><anyExt><Speed><MinimumSpeed>30</MinimumSpeed><MaximumSpeed>50</MaximumSpeed></Speed>" +
		"<Heading><MinimumHeading>350</MinimumHeading><MaximumHeading>10</MaximumHeading></Heading></anyExt>"
	run(t, func(r *rig) {
		for _, c := range []struct {
			north, east, speed, heading float64
			groups                      int
		}{
			{0.06, 0.06, 40, 355, 1}, {0.06, 0.06, 40, 5, 1},
			{0.07, 0.07, 40, 5, 0}, {0.06, -0.01, 40, 5, 0}, {-0.01, 0.06, 40, 5, 0}, {0.06, 0.06, 60, 5, 0}, {0.06, 0.06, 40, 180, 0},
		} {
			a, p := r.ruledRadio(profile(rule("RulesForAffiliation", "EnterSpecificArea", area))), at(c.north, c.east)
			p.Speed, p.Heading = c.speed, c.heading
			r.Must(a.Move(r.Context(), p))
			r.Want(fmt.Sprint(c), len(a.Groups()), c.groups)
		}
	})
}

func TestGroupAreas(t *testing.T) {
	run(t, func(r *rig) {
		island, ctx := square(-17, 180), r.Context() // across the date line
		a := r.ruledRadio(profile(""),
			groupDocument(group1, "permitted-geographic-area", island), groupDocument(group2, "mandatory-geographic-area", island))
		r.Must(a.Move(ctx, at(-17, 178)))
		r.Want("joining from outside", errors.Is(a.Set(ctx, group1, group2, group3), affiliation.ErrRule), true)
		a.has(group3)
		r.Must(a.Move(ctx, at(-17, -179.5)))
		r.Must(a.Set(ctx, group1, group2))
		r.Must(a.Move(ctx, at(-17, 179.5)))
		a.has(group1, group2)
		r.Must(a.Move(ctx, at(-19, 179.5)))
		a.has(group1)
	})
}

func TestMalformedRules(t *testing.T) {
	for _, area := range []string{
		"<PolygonArea/>", "<PolygonArea>" + point("Corner", 0, 0) + point("Corner", 1, 1) + "</PolygonArea>",
		"<EllipsoidArcArea>" + point("Center", 0, 0) + "</EllipsoidArcArea>", "<PolygonArea>",
	} {
		if _, err := affiliation.ParseRules(profile(rule("RulesForAffiliation", "EnterSpecificArea", area))); !errors.Is(err, xmldoc.ErrMalformed) {
			t.Errorf("%s: got %v", area, err)
		}
	}
}
