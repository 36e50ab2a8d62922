package xmldoc

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

const (
	locationRoot = `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">`
	cellA        = "2340150000000000000000000000000001"
	cellB        = "2340150000000000000000000000000010"
	trackingA    = "2340150000000000000011"
	pointText    = `<longitude type="Normal"><threebytes>2097152</threebytes></longitude><latitude type="Normal"><threebytes>4194304</threebytes></latitude>`
)

// northEast is what pointText stands for: 45° north, 45° east.
var northEast = Coordinate{45 + 45.0/(1<<23), 45 + 90.0/(1<<23)}

const locationRequestText = locationRoot + `<Request RequestId="q"/></location-info>`

const locationReportText = locationRoot + `<Report ReportID="q" ReportType="NonEmergency"><TriggerId>t</TriggerId><CurrentLocation>
	<CurrentServingEcgi type="Normal"><Ecgi>` + cellA + `</Ecgi></CurrentServingEcgi>
	<NeighbouringEcgi type="Normal"><Ecgi>` + cellB + `</Ecgi></NeighbouringEcgi>
	<MbmsSaId type="Normal"><SaId TriggerId="">65535</SaId></MbmsSaId>
	<MbsfnArea type="Normal"><MbsfnAreaId TriggerId="">0</MbsfnAreaId></MbsfnArea>
	<CurrentCoordinate>` + pointText + `<anyExt>
		<altitude type="Normal"><twobytes>-32763</twobytes></altitude>
		<horizontalaccuracy type="Normal"><onebyteunsignedhalfrange>0</onebyteunsignedhalfrange></horizontalaccuracy>
		<verticalaccuracy type="Normal"><onebyteunsignedhalfrange>0</onebyteunsignedhalfrange></verticalaccuracy>
	</anyExt></CurrentCoordinate>
	<anyExt><locTimestamp>2026-10-21T12:00:00Z</locTimestamp><FunctionalAlias>sip:a@x</FunctionalAlias>
	<InterRatType>5G-MBS-to-LTE-MBMS</InterRatType></anyExt>
</CurrentLocation></Report></location-info>`

const locationConfigurationText = locationRoot + `<Configuration ConfigScope="Update">
	<NonEmergencyLocationInformation><ServingEcgi/><NeighbouringEcgi/><MbmsSaId/><MbsfnArea/>
		<minimumIntervalLength>10</minimumIntervalLength></NonEmergencyLocationInformation>
	<EmergencyLocationInformation><GeographicalCoordinate/><minimumIntervalLength>1</minimumIntervalLength></EmergencyLocationInformation>
	<TriggeringCriteria>
		<CellChange><AnyCellChange TriggerId="a"/><EnterSpecificCell TriggerId="b">` + cellA + `</EnterSpecificCell>
			<EnterSpecificCell TriggerId="c">` + cellB + `</EnterSpecificCell></CellChange>
		<PeriodicReport TriggerId="d">60</PeriodicReport>
		<McpttSignallingEvent><InitialLogOn TriggerId="e"/><anyExt><FunctionalAliasActivation TriggerId="f"/></anyExt></McpttSignallingEvent>
		<GeographicalAreaChange><EnterSpecificAreaType TriggerId="g"><GeographicalArea>
			<PolygonArea><Corner>` + pointText + `</Corner><Corner>` + pointText + `</Corner><Corner>` + pointText + `</Corner></PolygonArea>
			<EllipsoidArcArea><Center>` + pointText + `</Center><Radius>200</Radius><OffsetAngle>45</OffsetAngle><IncludedAngle>179</IncludedAngle>
		</EllipsoidArcArea></GeographicalArea></EnterSpecificAreaType></GeographicalAreaChange>
		<anyExt><RatTypeChange><AnyRatTypeChange TriggerId="h"/></RatTypeChange></anyExt>
	</TriggeringCriteria>
	<anyExt><EmergencyTriggeringCriteria><GeographicalAreaChange/></EmergencyTriggeringCriteria></anyExt>
</Configuration></location-info>`

func TestLocationRequest(t *testing.T) {
	want := &LocationInfo{Request: &LocationRequest{"q"}}
	checkBothWays(t, ParseLocationInfo, want, locationRequestText)
	checkHabits(t, ParseLocationInfo, want, locationRequestText, map[string][]string{"the text's name": {"RequestId", "RequestID"}})
	checkRefusals(t, ParseLocationInfo, locationRequestText, []refusal{{"<Request", "<Other", ErrMalformed}})
}

func TestLocationReport(t *testing.T) {
	want := &LocationInfo{Report: &LocationReport{
		Location{ReportID: "q", TriggerIDs: []string{"t"}, Coordinate: &northEast, Time: noon},
		LocationDetail{new(-5.0), new(0.0), new(0.0), cellA, []string{cellB}, "65535", "0"},
		"sip:a@x", "5G-MBS-to-LTE-MBMS",
	}}
	checkBothWays(t, ParseLocationInfo, want, locationReportText)
	checkHabits(t, ParseLocationInfo, want, locationReportText, map[string][]string{
		"plain metres":     {"-32763", "-5"},
		"unsigned":         {"-32763", "32773"},
		"bare values":      {"<Ecgi>", "", "</Ecgi>", "", "<twobytes>", "", "</twobytes>", ""},
		"no attribute":     {` TriggerId=""`, ""},
		"a misshapen cell": {"<MbmsSaId", "<NeighbouringEcgi>7</NeighbouringEcgi><MbmsSaId"},
	})
	checkRefusals(t, ParseLocationInfo, locationReportText, []refusal{
		{"-32763", "65536", ErrMalformed},
		{"range>0<", "range>128<", ErrMalformed},
		{`<MbmsSaId type="Normal"`, `<MbmsSaId type="Encrypted"`, ErrEncrypted},
	})

	unfit := LocationReport{InterRAT: "x", LocationDetail: LocationDetail{
		new(math.NaN()), new(-1.0), new(math.NaN()), "1", []string{"2"}, "65536", "256",
	}}
	unfit.Coordinate = &northEast
	if got, want := unfit.Marshal(), unfit.Location.Marshal(); string(got) != string(want) {
		t.Errorf("wrote %s", got)
	}
}

func TestUncertaintyAndAltitude(t *testing.T) {
	// K of 20, 40 and 60 are 57.3 m, 443 m and 3 km in TS 23.032 table 1.
	for metres, want := range map[float64]string{0: "0", 1: "1", 57.2: "20", 57.4: "21", 442: "40", 3000: "60", math.Inf(1): "127"} {
		if got := formatUncertainty(&metres); got != want {
			t.Errorf("an uncertainty of %v m: got %s, want %s", metres, got, want)
		}
	}
	if got := *new(reader).uncertainty("20"); math.Abs(got-57.3) > 0.05 {
		t.Errorf("K of 20 is %v m", got)
	}
	for metres, want := range map[float64]string{0: "0", -0.5: "0", 8848.9: "8848", -430: "-32338", 1e9: "32767"} {
		if got := formatAltitude(&metres); got != want {
			t.Errorf("an altitude of %v m: got %s, want %s", metres, got, want)
		}
	}
}

func TestLocationConfiguration(t *testing.T) {
	want := &LocationInfo{Configuration: &LocationConfiguration{
		Update: true,
		Normal: Reporting{&Wanted{true, true, true, true, false, 10 * time.Second}, []Trigger{
			{Kind: AnyCellChange, ID: "a"}, {Kind: EnterCell, ID: "b", Identity: cellA}, {Kind: EnterCell, ID: "c", Identity: cellB},
			{Kind: Periodic, ID: "d", Amount: 60}, {Kind: OnLogOn, ID: "e"}, {Kind: OnAliasActivation, ID: "f"},
			{Kind: EnterArea, ID: "g", Area: Area{[]Coordinate{northEast, northEast, northEast}, &Arc{northEast, 1000, 90, 360}}},
			{Kind: OnRATChange, ID: "h"},
		}},
		Emergency: Reporting{&Wanted{Coordinate: true, MinInterval: time.Second}, []Trigger{}},
	}}
	checkBothWays(t, ParseLocationInfo, want, locationConfigurationText)
	checkHabits(t, ParseLocationInfo, want, locationConfigurationText, map[string][]string{
		"no anyExt":        {"<anyExt>", "", "</anyExt>", ""},
		"the text's names": {`AreaType TriggerId="g"><GeographicalArea>`, `Area><GeographicalArea TriggerId="g">`, "AreaType>", "Area>"},
	})
	checkRefusals(t, ParseLocationInfo, locationConfigurationText, []refusal{
		{">60<", ">-1<", ErrMalformed},
		{"Corner", "Edge", ErrMalformed},
		{"<Radius>200</Radius>", "", ErrMalformed},
		{"Update", "Some", ErrMalformed},
		{"<CellChange>", "<CellChange>" + strings.Repeat("<AnyCellChange/>", MaxTriggers), ErrLimit},
	})
}

func TestEveryTrigger(t *testing.T) {
	var triggers []Trigger
	for _, g := range triggerGroups {
		for _, kind := range slices.Concat(g.kinds, g.extensions) {
			trigger := Trigger{Kind: kind, ID: string(kind)}
			for _, identity := range []string{cellA, trackingA, "234015", "7"} {
				if g.hasIdentity(kind) && g.identity(identity) != "" {
					trigger.Identity = identity
				}
			}
			triggers = append(triggers, trigger)
		}
	}
	want := &LocationInfo{Configuration: &LocationConfiguration{Normal: Reporting{Triggers: triggers}, Emergency: Reporting{Triggers: triggers}}}
	if got, err := ParseLocationInfo(want.Marshal()); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%v: %s", err, want.Marshal())
	}
	// Even those that may come only once leave the document valid.
	want.Configuration.Normal.Triggers = slices.Concat(triggers, triggers)
	testkit.ValidXML(t, want.Marshal())
}

func FuzzParseLocationInfo(f *testing.F) {
	fuzzDocument(f, ParseLocationInfo, locationRequestText, locationReportText, locationConfigurationText)
}
