package xmldoc

import (
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

const protectedURI = "sip:c2VjcmV0;iv=AAAA;key-id=AAAA;alg=128-aes-gcm@protected.example.org"

const listsText = `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
	<entry uri="sip:a@h;method=BYE"/>
	<entry uri="sip:b@h?x=1&amp;y=2"/>
</list></resource-lists>`

func TestResourceLists(t *testing.T) {
	want := &ResourceLists{URIs: []string{"sip:a@h;method=BYE", "sip:b@h?x=1&y=2"}}
	checkBothWays(t, ParseResourceLists, want, listsText)
	checkHabits(t, ParseResourceLists, want, listsText, map[string][]string{
		"two lists":    {`BYE"/>`, `BYE"/></list><list name="more">`},
		"nested":       {"<list>", `<list><display-name>x</display-name><external anchor="http://h/"/><list>`, "</list>", "</list></list>"},
		"repeated":     {"</list>", `<entry uri=" sip:a@h;method=BYE "/></list>`},
		"copy control": {"<entry ", `<entry xmlns:cp="urn:ietf:params:xml:ns:copycontrol" cp:copyControl="to" `},
	})
	var full strings.Builder
	for i := range MaxEntries {
		fmt.Fprintf(&full, `<entry uri="tel:%d"/>`, i)
	}
	checkRefusals(t, ParseResourceLists, listsText, []refusal{
		{"uri=", "url=", ErrMalformed},
		{"sip:a@h", protectedURI, ErrEncrypted},
		{"</list>", "</list><list>" + full.String() + "</list>", ErrLimit},
	})
}

const settingsText = `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings" xmlns:mcs10Set="urn:3gpp:mcsSettings:1.0">
	<entity id="urn:uuid:1">
		<am-settings><answer-mode>manual</answer-mode></am-settings>
		<mcs10Set:selected-user-profile-index><mcs10Set:user-profile-index>0</mcs10Set:user-profile-index></mcs10Set:selected-user-profile-index>
		<mcs10Set:multiplex-support>false</mcs10Set:multiplex-support>
	</entity>
	<entity id="urn:uuid:2"/>
</poc-settings>`

func TestSettings(t *testing.T) {
	want := &Settings{Entities: []SettingsEntity{{"urn:uuid:1", AnswerManual, new(uint32(0)), False}, {ID: "urn:uuid:2"}}}
	checkBothWays(t, ParseSettings, want, settingsText)
	checkHabits(t, ParseSettings, want, settingsText, map[string][]string{
		"default namespace": {"mcs10Set:", ""},
		"bare index":        {"<mcs10Set:user-profile-index>", "", "</mcs10Set:user-profile-index>", ""},
		"anyExt":            {"</am-settings>", "</am-settings><anyExt>", "</entity>", "</anyExt></entity>"},
		"capitals":          {"manual", " Manual "},
	})
	checkRefusals(t, ParseSettings, settingsText, []refusal{{"manual", "never", ErrMalformed}, {">0<", ">first<", ErrMalformed}})
}

const (
	presenceRoot = `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0"`
	perUserText  = presenceRoot + ` entity="sip:a@h">
	<tuple id="urn:uuid:1"><status>
		<mcpttPI10:affiliation group="sip:g@h" status="affiliated" expires="2026-10-21T12:00:00Z"/>
		<mcpttPI10:affiliation group="sip:k@h"/>
	</status></tuple>
	<tuple id="urn:uuid:2"><status/></tuple>
	<mcpttPI10:p-id>7</mcpttPI10:p-id>
</presence>`
	perGroupText = presenceRoot + ` entity="sip:g@h">
	<tuple id="sip:a@h"><status>
		<mcpttPI10:affiliation client="urn:uuid:1"/>
		<mcpttPI10:functionalAlias functionalAliasID="sip:chief@h"/>
	</status></tuple>
	<mcpttPI10:groupStatus ModifiedBy="sip:a@h">emergency</mcpttPI10:groupStatus>
	<mcpttPI10:additionalData groupBroadcastAlias="sip:b@h" groupRegroupAlias="sip:r@h" groupCallOngoing="true"/>
</presence>`
)

func TestPresence(t *testing.T) {
	perUser := &Presence{Entity: "sip:a@h", PID: "7", Tuples: []Tuple{
		{ID: "urn:uuid:1", Affiliations: []Affiliation{{Group: "sip:g@h", Status: Affiliated, Expires: noon}, {Group: "sip:k@h"}}},
		{ID: "urn:uuid:2"},
	}}
	checkBothWays(t, ParsePresence, perUser, perUserText)
	checkBothWays(t, ParsePresence, &Presence{
		Entity: "sip:g@h", Tuples: []Tuple{{"sip:a@h", []Affiliation{{Client: "urn:uuid:1"}}, []string{"sip:chief@h"}}},
		GroupStatus: "emergency", ModifiedBy: "sip:a@h", BroadcastAlias: "sip:b@h", RegroupAlias: "sip:r@h", CallOngoing: True,
	}, perGroupText)
	checkHabits(t, ParsePresence, perUser, perUserText, map[string][]string{
		"in the tuple":         {"<status>", "", "</status>", ""},
		"basic status":         {"<status>", "<status><basic>open</basic>"},
		"qualified attributes": {" group=", " mcpttPI10:group="},
		"no zone":              {"00Z", "00"},
		"other zone":           {"12:00:00Z", "14:00:00+02:00"},
	})
	checkRefusals(t, ParsePresence, perUserText, []refusal{
		{"entity=", "x=", ErrMalformed},
		{" id=", " x=", ErrMalformed},
		{`"affiliated"`, `"gone"`, ErrMalformed},
		{"2026-10-21T", "", ErrMalformed},
		{"sip:k@h", protectedURI, ErrEncrypted},
	})
}

func TestPresenceOfAnotherStack(t *testing.T) {
	got, err := ParsePresence(testkit.ReadReference(t, "samples/ella/user-notify.xml"))
	const client, one, two = "urn:uuid:00000000-0000-1000-8000-0123456789", "sip:group1@mcptt.example.com", "sip:group2@mcptt.example.com"
	want := &Presence{Entity: "sip:alice@mcptt.example.com", PID: "f81d4fae-7dec-11d0-a765-00a0c91e6bf6", Tuples: []Tuple{
		{ID: client + "ab", Affiliations: []Affiliation{
			{one, "", Affiliated, time.Date(2026, 10, 21, 8, 0, 0, 0, time.UTC)},
			{two, "", Affiliating, time.Date(2026, 10, 21, 6, 0, 0, 5e8, time.UTC)},
		}},
		{ID: client + "cd", Affiliations: []Affiliation{{one, "", Deaffiliating, time.Date(2026, 10, 20, 8, 1, 4, 0, time.UTC)}}},
	}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

const filterText = `<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter">
	<ns-bindings>
		<ns-binding prefix="pidf" urn="urn:ietf:params:xml:ns:pidf"/>
		<ns-binding prefix="mcpttPI10" urn="urn:3gpp:ns:mcpttPresInfo:1.0"/>
	</ns-bindings>
	<filter id="f"><what>
		<include>//pidf:presence/pidf:tuple[@id=&#34;urn:uuid:1&#34;]</include>
		<include>//pidf:presence/pidf:groupStatus/@pidf:ModifiedBy</include>
	</what></filter>
</filter-set>`

func TestFilter(t *testing.T) {
	want := &Filter{ID: "f", Tuples: []string{"urn:uuid:1"}, Paths: []string{PathGroupStatus}}
	checkBothWays(t, ParseFilter, want, filterText)
	checkHabits(t, ParseFilter, want, filterText, map[string][]string{
		"apostrophes": {"&#34;", "'"},
		"no prefix":   {"//pidf:presence/pidf:tuple[@id=", " /presence/tuple[ @id = "},
		"disabled":    {"</ns-bindings>", `</ns-bindings><filter id="g" enabled="false"><what><include>x</include></what></filter>`},
	})
}

const commandText = `<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0">
	<affiliate><group>sip:a@h</group><group>sip:b@h</group></affiliate>
	<de-affiliate><group>sip:c@h</group></de-affiliate>
</command-list>`

func TestAffiliationCommand(t *testing.T) {
	want := &AffiliationCommand{Affiliate: []string{"sip:a@h", "sip:b@h"}, Deaffiliate: []string{"sip:c@h"}}
	checkBothWays(t, ParseAffiliationCommand, want, commandText)
	checkHabits(t, ParseAffiliationCommand, want, commandText, map[string][]string{"the text's names": {"affiliate>", "affiliate-command>"}})
	testkit.ValidXML(t, (&AffiliationCommand{Deaffiliate: want.Deaffiliate}).Marshal())
}

const (
	conferenceRoot = `<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" xmlns:mcpttConfInfo="urn:3gpp:ns:mcpttConfInfo:1.0" entity="sip:g@h"`
	conferenceText = conferenceRoot + ` state="full" version="0"><conference-description/><users>
	<user entity="sip:a@h">
		<roles><entry>dispatcher</entry></roles>
		<endpoint entity="sip:a@radio"><status>connected</status><mcpttConfInfo:functional-alias>sip:chief@h</mcpttConfInfo:functional-alias></endpoint>
	</user>
</users></conference-info>`
	partialText = conferenceRoot + ` state="partial" version="1">
	<users state="partial"><user entity="sip:a@h" state="deleted"/></users>
</conference-info>`
)

func TestConference(t *testing.T) {
	full := &Conference{Entity: "sip:g@h", Users: []ConferenceUser{
		{Entity: "sip:a@h", Endpoint: "sip:a@radio", Status: Connected, FunctionalAlias: "sip:chief@h", Roles: []string{"dispatcher"}},
	}}
	checkBothWays(t, ParseConference, full, conferenceText)
	checkBothWays(t, ParseConference, &Conference{"sip:g@h", 1, true, []ConferenceUser{{Entity: "sip:a@h", Deleted: true}}}, partialText)
	checkHabits(t, ParseConference, full, conferenceText, map[string][]string{
		"defaults":       {` state="full" version="0"`, ""},
		"all users anew": {`"full"`, `"partial"`},
		"two endpoints":  {"</roles>", `</roles><endpoint entity="x"><status>disconnected</status></endpoint>`},
	})
	checkRefusals(t, ParseConference, conferenceText, []refusal{{"connected", "away", ErrMalformed}, {"sip:a@h", "", ErrMalformed}})
}

// 45° south is the sign bit and 2²²; 90° west is -2²² in 24 bits.
const locationText = `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportID="r" ReportType="Emergency">
	<TriggerId>t</TriggerId>
	<CurrentLocation>
		<CurrentCoordinate>
			<longitude type="Normal"><threebytes>12582912</threebytes></longitude>
			<latitude type="Normal"><threebytes>12582912</threebytes></latitude>
		</CurrentCoordinate>
		<anyExt><locTimestamp>2026-10-21T12:00:00Z</locTimestamp></anyExt>
	</CurrentLocation>
</Report></location-info>`

func TestLocation(t *testing.T) {
	want := &Location{true, "r", []string{"t"}, &Coordinate{-45 - 45.0/(1<<23), -90 + 90.0/(1<<23)}, noon}
	checkBothWays(t, ParseLocation, want, locationText)
	checkHabits(t, ParseLocation, want, locationText, map[string][]string{
		"bare numbers":    {"<threebytes>", "", "</threebytes>", ""},
		"the text's name": {"ReportID", "ReportId"},
	})
	checkRefusals(t, ParseLocation, locationText, []refusal{
		{"12582912", "16777216", ErrMalformed},
		{"Report", "Request", ErrMalformed},
		{"Normal", "Encrypted", ErrEncrypted},
	})
	for _, c := range []Coordinate{{91, 0}, {0, math.NaN()}} {
		doc := (&Location{Coordinate: &c}).Marshal()
		if strings.Contains(string(doc), "Coordinate") {
			t.Errorf("%v was written: %s", c, doc)
		}
		testkit.ValidXML(t, doc)
	}
}

func TestCoordinateCoding(t *testing.T) {
	for c, want := range map[Coordinate][2]uint32{
		{0, 0}:         {0, 0},
		{45, 45}:       {0x400000, 0x200000},
		{90, 180}:      {0x7FFFFF, 0x800000},
		{-90, -180}:    {0xFFFFFF, 0x800000},
		{-1e-9, -1e-9}: {0x800000, 0xFFFFFF},
	} {
		latitude, longitude := c.code()
		if got := [2]uint32{latitude, longitude}; got != want {
			t.Errorf("%v: got %x, want %x", c, got, want)
		}
		const tolerance = 1.1e-5 // degrees: about 1.2 m
		back := decodeCoordinate(latitude, longitude)
		if math.Abs(back.Latitude-c.Latitude) > tolerance || math.Abs(math.Remainder(back.Longitude-c.Longitude, 360)) > tolerance {
			t.Errorf("%v came back as %v", c, back)
		}
	}
}

func FuzzParseResourceLists(f *testing.F)      { fuzzDocument(f, ParseResourceLists, listsText) }
func FuzzParseSettings(f *testing.F)           { fuzzDocument(f, ParseSettings, settingsText) }
func FuzzParsePresence(f *testing.F)           { fuzzDocument(f, ParsePresence, perUserText, perGroupText) }
func FuzzParseFilter(f *testing.F)             { fuzzDocument(f, ParseFilter, filterText) }
func FuzzParseAffiliationCommand(f *testing.F) { fuzzDocument(f, ParseAffiliationCommand, commandText) }
func FuzzParseConference(f *testing.F)         { fuzzDocument(f, ParseConference, conferenceText, partialText) }
func FuzzParseLocation(f *testing.F)           { fuzzDocument(f, ParseLocation, locationText) }
