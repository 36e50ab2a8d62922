package alias_test

import (
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/client/internal/alias"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

func point(latitude, longitude float64) xmldoc.Coordinate {
	return xmldoc.Coordinate{Latitude: latitude, Longitude: longitude}
}

func at(latitude, longitude float64) alias.Position {
	return alias.Position{Coordinate: point(latitude, longitude)}
}

// placed ties the gate to a square, within which it cannot be given up, and the
// desk to 10 km round a point outside that.
var placed = (&configdoc.Profile{ID: alice, Aliases: []configdoc.AliasEntry{
	{
		Entry: configdoc.Entry{URI: gate}, Locked: true,
		Area: &xmldoc.Area{Polygon: []xmldoc.Coordinate{point(-34, -71), point(-34, -69), point(-32, -69), point(-32, -71)}},
	},
	{Entry: configdoc.Entry{URI: desk}, Area: &xmldoc.Area{Arc: &xmldoc.Arc{Centre: point(10, 10), Radius: 10_000, Included: 360}}},
}}).Marshal()

func TestAliasesFollowTheRadio(t *testing.T) {
	run(t, func(r *rig) {
		a, ctx := r.ruledRadio(alice, "a", placed), r.Context()
		r.Must(a.Activate(ctx, false, crew))
		r.Must(a.Move(ctx, at(10.1, 10)))
		a.has(crew)
		r.offline.Store(true)
		r.Want("a move that is not heard fails", a.Move(ctx, at(-33, -70)) != nil, true)
		r.offline.Store(false)
		r.Must(a.Move(ctx, at(-33, -70)))
		a.has(crew, gate)
		r.Want("giving up the gate by hand", errors.Is(a.Deactivate(ctx, gate, crew), alias.ErrRule), true)
		a.has(gate)
		r.Must(a.Move(ctx, at(10.08, 10)))
		a.has(desk)
		r.Must(a.Deactivate(ctx, desk))
		r.Must(a.Move(ctx, at(10, 10)))
		a.has()

		// An alias that the user took by hand stays the user's to give up.
		r.Must(a.Activate(ctx, false, gate))
		r.Must(a.Move(ctx, at(-33, -70)))
		r.Must(a.Deactivate(ctx, gate))
		r.Want("a position off the globe fails", a.Move(ctx, at(91, 0)) != nil, true)
	})
}

// grouped joins fire under crew, and leaves ems under crew within the gate's square.
func grouped() []byte {
	needsCrew := "<ListOfActiveFunctionalAliasCriteria><entry><uri-entry>" + crew + "</uri-entry></entry></ListOfActiveFunctionalAliasCriteria>"
	square := string(regexp.MustCompile("<EnterSpecificArea>.*?</EnterSpecificArea>").Find(placed))
	return []byte("<mcptt-user-profile><OnNetwork><MCPTTGroupInfo>" +
		"<entry><uri-entry>" + fire + "</uri-entry><anyExt><RulesForAffiliation>" + needsCrew + "</RulesForAffiliation></anyExt></entry>" +
		"<entry><uri-entry>" + ems + "</uri-entry><anyExt><RulesForDeaffiliation><ListOfLocationCriteria>" + square + "</ListOfLocationCriteria>" +
		needsCrew + "</RulesForDeaffiliation></anyExt></entry></MCPTTGroupInfo></OnNetwork></mcptt-user-profile>")
}

func TestGroupsFollowTheAliases(t *testing.T) {
	run(t, func(r *rig) {
		a, ctx := r.ruledRadio(alice, "a", grouped()), r.Context()
		r.Must(a.Activate(ctx, false, desk))
		r.Must(a.Activate(ctx, false, crew))
		a.saw("[desk]", "[crew desk]", "regroup [fire] []")
		r.Must(a.Move(ctx, at(-33, -70)))
		r.Must(a.Move(ctx, at(-33, -70.5)))
		a.saw("regroup [] [ems]")
		r.Must(a.Deactivate(ctx, crew))
		r.Must(a.Activate(ctx, false, crew))
		a.saw("[desk]", "[crew desk]", "regroup [fire] [ems]")
	})
}

func TestMalformedRules(t *testing.T) {
	if _, err := alias.ParseRules([]byte(strings.ReplaceAll(string(placed), "Corner", "Edge"))); !errors.Is(err, xmldoc.ErrMalformed) {
		t.Errorf("a polygon without corners: got %v", err)
	}
}

func FuzzParseRules(f *testing.F) {
	f.Add(placed)
	f.Add(grouped())
	f.Fuzz(func(t *testing.T, profile []byte) {
		_, err := alias.ParseRules(profile)
		if err != nil && !errors.Is(err, xmldoc.ErrMalformed) && !errors.Is(err, xmldoc.ErrLimit) {
			t.Errorf("untyped error: %v", err)
		}
	})
}
