package configdoc

import (
	"errors"
	"net/netip"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const awkward = `Zoë & <"Co">`

var (
	fullInitialConfig = InitialConfig{
		OffNetwork: OffNetworkTimers{map[string]time.Duration{"TFP1": 100 * time.Millisecond}, map[string]int{"CFP1": 5}},
		Domain:     "example.org", UEID: "urn:uuid:00000000-0000-4000-8000-000000000001",
		Timers:       FloorTimers{time.Second, 2 * time.Second, 3 * time.Second, 4 * time.Second, 5 * time.Second},
		AuthEndpoint: "https://example.org/a?x=1&y=2", TokenEndpoint: "https://example.org/t", KMS: "https://example.org/k",
		CMSRoot: "https://example.org/c", GMSRoot: "https://example.org/g",
		GMSIdentity: "sip:gms@example.org", Participating: "sip:participating@example.org",
		IPv6Required: true, IntegrityProtection: true, Issuer: "https://example.org",
		SIP: []SIPAddress{{"udp", "::1", 5060}, {"tcp", "example.org", 5062}},
	}
	fullProfile = Profile{
		OffNetworkGroups: []Entry{{"sip:fire@example.org", "Fire"}},
		ID:               "sip:zoe@example.org", Name: awkward, Index: 3, Enabled: true, Organisation: "example.org", Priority: 200,
		MaxGroupCalls: 6, MaxAffiliations: 2, MaxTransmissions: 7, MaxAuthorisations: 9,
		PrivateCallList:         []Entry{{"sip:bob@example.org", "Bob"}},
		IncomingPrivateCallList: []Entry{{URI: "sip:eve@example.org"}},
		Groups: []GroupEntry{
			{Entry{"sip:fire@example.org", awkward}, "sip:gms@example.org", "https://example.org/t", "kms.example.org"},
			{Entry: Entry{URI: "sip:chat@example.org"}},
		},
		ImplicitAffiliations: []Entry{{URI: "sip:fire@example.org"}},
		EmergencyGroup:       "sip:fire@example.org", Dedicated: true,
		EmergencyRecipient: "sip:bob@example.org", AlertRecipient: "sip:eve@example.org",
		GroupSelectionList: []Entry{{URI: "sip:ann@example.org"}},
		TransferList:       []Entry{{URI: "sip:tom@example.org"}},
		TransferAliasList:  []Entry{{URI: "sip:gate@example.org"}},
		Forwarding:         Forwarding{"sip:desk@example.org", true, "no-answer", 15 * time.Second},
		Aliases: []AliasEntry{
			{Entry: Entry{URI: "sip:gate@example.org"}},
			{
				Entry: Entry{"sip:desk@example.org", awkward}, MaxEmergencyCalls: 2,
				CallList: []Entry{{URI: "sip:gate@example.org"}}, IncomingCallList: []Entry{{URI: "sip:yard@example.org"}},
			},
		},
		Rights: rights.Of(rights.PrivateCall, rights.AdHocGroupCall),
	}
	fullGroup = Group{
		OffNetwork: OffNetworkGroup{netip.MustParseAddr("ff15::1"), true, time.Second, 2 * time.Second, 3 * time.Second, 4 * time.Second},
		ID:         "sip:fire@example.org", Name: awkward, Prearranged: true, Disabled: true, PreconfiguredOnly: true, Priority: 4,
		Members: []Member{
			{Entry: Entry{"sip:zoe@example.org", awkward}, Priority: 200, ParticipantType: "chief", Required: true, MultiTalker: true},
			{Entry: Entry{URI: "sip:bob@example.org"}, ReceiveOnly: true, AffiliationRequired: true},
		},
		Rights:          GroupRights{Initiate: true, EmergencyCall: true, EmergencyAlert: true, ConferenceState: true},
		MaxParticipants: 50, MinToStart: 2, MinAffiliated: 3,
		RequiredTimeout: 1500 * time.Millisecond, AbandonWithoutRequired: true,
		EmergencyTimeout: time.Hour, MaxDuration: 48 * time.Hour, HangTime: 30 * time.Second,
		Codecs: []string{"AMR-WB", "opus"}, ProtectMedia: true, AudioCutIn: true, MultiTalker: true, MaxTalkers: 3, MixInUE: true,
	}
	fullKeyDiff = KeyDiff{Root: "https://example.org/g/", Groups: []GroupKeys{
		{Selector: KeySelector("sip:fire@example.org"), GMKs: []Payload{{"1", []byte{1, 0xab}}, {"2", []byte{2}}}},
		{Selector: KeySelector("sip:plain@example.org")},
		{Selector: KeySelector("sip:left@example.org"), Gone: true},
		{Selector: KeySelector("sip:later@example.org"), Withheld: true},
	}}
)

func expect[T any](t *testing.T, parse func([]byte) (*T, error), data []byte, want T) {
	t.Helper()
	got, err := parse(data)
	if err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(*got, want) {
		t.Errorf("got  %+v\nwant %+v\nfrom %s", *got, want, data)
	}
}

func TestRoundTrips(t *testing.T) {
	expect(t, ParseInitialConfig, fullInitialConfig.Marshal(), fullInitialConfig)
	expect(t, ParseProfile, fullProfile.Marshal(), fullProfile)
	expect(t, ParseGroup, fullGroup.Marshal(), fullGroup)
	expect(t, ParseKeyDiff, fullKeyDiff.Marshal(), fullKeyDiff)
}

func TestSchemasAcceptWhatIsWritten(t *testing.T) {
	for _, doc := range [][]byte{
		fullInitialConfig.Marshal(), (&InitialConfig{Domain: "example.org"}).Marshal(),
		fullProfile.Marshal(), (&Profile{ID: "sip:a@example.org"}).Marshal(),
		fullGroup.Marshal(), (&Group{ID: "sip:g@example.org"}).Marshal(),
		xmldoc.Encode(fullKeyDiff.Groups[0].element()), xmldoc.Encode(fullKeyDiff.Groups[1].element()),
	} {
		testkit.ValidXML(t, doc)
	}
}

// The schemas let a misspelt extension pass, so every 3GPP name that is written
// is looked up in the schema of its namespace.
func TestExtensionNamesAreTheSchemas(t *testing.T) {
	schemas := map[string]string{
		initialConfigNamespace: "ts24484-7.2.2.3-mcptt-mcpttUEinitConfig.xsd",
		profileNamespace:       "ts24484-8.3.2.3-mcptt-user-profile.xsd",
		groupInfoNamespace:     "ts24481-7.2.4.2-mcpttGroupInfo.xsd",
		listServiceNamespace:   "oma-list-service.xsd",
		extensionsNamespace:    "oma-xdm-extensions.xsd",
		policyNamespace:        "rfc4745-common-policy.xsd",
		resourceListsNamespace: "rfc4826-resource-lists.xsd",
	}
	for space, file := range schemas {
		schemas[space] = string(testkit.ReadReference(t, "schemas/"+file))
	}
	var check func(*element)
	check = func(e *element) {
		if e.Space != wilcoNamespace && !strings.Contains(schemas[e.Space], `element name="`+e.Name+`"`) {
			t.Errorf("no <%s> in %s", e.Name, e.Space)
		}
		for _, child := range e.Children {
			check(child)
		}
	}
	for _, doc := range [][]byte{fullInitialConfig.Marshal(), fullProfile.Marshal(), fullGroup.Marshal()} {
		root, err := xmldoc.Decode(doc, "")
		if err != nil {
			t.Fatal(err)
		}
		check(root)
	}
}

func TestSamples(t *testing.T) {
	sample := func(name string) []byte { return testkit.ReadReference(t, "samples/"+name) }
	expect(t, ParseInitialConfig, sample("mcop/mcpttueinitconf.xml"), InitialConfig{
		Domain: "organization.org", UEID: "String that define UE config",
		IntegrityProtection: true, ConfidentialityProtection: true, // it does not say
		AuthEndpoint: "http://idms.organization.org/auth", TokenEndpoint: "http://idms.organization.org/token",
		KMS: "http://kms.organization.org", GMSIdentity: "http://www.test.org/et/ac",
		CMSRoot: "http://cms.organization.org/xcap-root/", GMSRoot: "http://gms.organization.org/xcap-root/",
	})
	const sec, ms = time.Second, time.Millisecond
	expect(t, ParseInitialConfig, sample("vectorcore/ue_init.xml"), InitialConfig{
		OffNetwork: OffNetworkTimers{
			Times: map[string]time.Duration{
				"TFG1": sec, "TFG3": 5 * sec, "TFG4": 5 * sec, "TFG5": 5 * sec, "TFG12": 5 * sec,
				"TFP1": sec, "TFP2": 5 * sec, "TFP3": 5 * sec, "TFP4": 5 * sec, "TFP5": 5000 * sec, "TFP6": 5 * sec, "TFP7": 5 * sec,
				"TFB1": 600 * sec, "TFB2": 5 * sec, "TFB3": 5 * sec, "TFE1": 60 * sec,
				"T201": sec, "T203": 5 * sec, "T204": 5 * ms, "T205": 5 * ms, "T230": 5 * sec, "T233": 5 * sec,
			},
			Counts: map[string]int{"CFG11": 3, "CFG12": 3, "C205": 3},
		},
		Domain: "mc.test", UEID: "urn:uuid:00000000-0000-4000-8000-000000000001",
		AuthEndpoint: "http://127.0.0.1:28080/idms/authorize", TokenEndpoint: "http://127.0.0.1:28080/idms/token",
		KMS: "sip:mcptt-as@mc.test", GMSIdentity: "sip:mcptt-as@mc.test",
		CMSRoot: "http://127.0.0.1:28100/xcap-root", GMSRoot: "http://127.0.0.1:28100/xcap-root",
	})
	heads := Entry{"sip:police_heads@organization.org", "Police Heads"}
	expect(t, ParseProfile, sample("mcop/mcpttuserprofiledefault.xml"), Profile{
		ID: "sip:police_chief@organization.org", Name: "Police Chief", Enabled: true, Organisation: "organization.org",
		MaxAffiliations: 200, Groups: []GroupEntry{{Entry: heads}}, ImplicitAffiliations: []Entry{heads},
	})
	alice, g1 := Entry{"sip:alice@mc.test", "alice"}, Entry{"sip:g1@mc.test", "G1"}
	expect(t, ParseProfile, sample("vectorcore/user_profile.xml"), Profile{
		ID: alice.URI, Name: alice.Name, Enabled: true, Organisation: "VectorCore", Priority: 5,
		MaxGroupCalls: 1, MaxAffiliations: 200, MaxTransmissions: 1, PrivateCallList: []Entry{alice},
		Groups: []GroupEntry{{Entry: g1}}, ImplicitAffiliations: []Entry{g1},
	})
	expect(t, ParseGroup, sample("vectorcore/group.xml"), Group{
		ID: g1.URI, Name: g1.Name, Prearranged: true, Priority: 1, MaxParticipants: 200,
		Members: []Member{
			{Entry: Entry{"sip:bob@mc.test", "bob"}, ParticipantType: "MCPTT User"},
			{Entry: alice, ParticipantType: "MCPTT User"},
		},
		Rights: GroupRights{Initiate: true, EmergencyCall: true}, ProtectMedia: true, ProtectFloor: true, MaxTalkers: 1,
	})
}

func TestTimersOfZero(t *testing.T) {
	want := fullInitialConfig
	want.Timers = FloorTimers{}
	doc := regexp.MustCompile(`(<T\d+>)\d+`).ReplaceAll(fullInitialConfig.Marshal(), []byte("${1}0"))
	expect(t, ParseInitialConfig, doc, want)
}

func TestLooseDocuments(t *testing.T) {
	expect(t, ParseProfile, []byte("\ufeff"+`<p:mcptt-user-profile xmlns:p="x" XUI-URI="a@b">
		<p:ruleset><p:rule><p:actions><p:allow-private-call>false</p:allow-private-call><p:allow-nonsense>1</p:allow-nonsense>
			<p:allow-adhoc-group-call>1</p:allow-adhoc-group-call></p:actions></p:rule>
			<p:rule><p:actions><p:anyExt><p:allow-private-call> TRUE </p:allow-private-call></p:anyExt></p:actions></p:rule></p:ruleset>
		<p:OnNetwork><p:MaxAffiliationsN2>many</p:MaxAffiliationsN2>
			<p:user-max-simultaneous-authorizations>2</p:user-max-simultaneous-authorizations>
			<p:MCPTTGroupInfo><p:entry>sip:g@b</p:entry><p:entry/></p:MCPTTGroupInfo></p:OnNetwork></p:mcptt-user-profile>`),
		Profile{
			ID: "sip:a@b", Enabled: true, MaxAuthorisations: 2, Groups: []GroupEntry{{Entry: Entry{URI: "sip:g@b"}}},
			Rights: rights.Of(rights.PrivateCall, rights.AdHocGroupCall),
		})
	const selector = "http://x/root/org.3gpp.MCPTT-GKTP/global/byGroupID/sip:g@b/~~/*/*/k:GKTPs?xmlns(k=urn:3gpp:ns:mcpttGKTP:1.0)"
	expect(t, ParseKeyDiff, []byte(`<d:xcap-diff xmlns:d="urn:ietf:params:xml:ns:xcap-diff" xcap-root="r">
		<d:document sel="other" new-etag="1"/><d:element sel="other/~~/a"><a/></d:element>
		<d:element sel="`+selector+`"><k:GKTPs><k:GMK-GKTPs><k:GKTP id="7">0a
		0B</k:GKTP></k:GMK-GKTPs></k:GKTPs></d:element><d:element sel="`+selector+`" exists="0"/></d:xcap-diff>`),
		KeyDiff{Root: "r", Changes: []Change{{Kind: Document, Selector: "other", ETag: "1"}},
			Groups: []GroupKeys{{Selector: selector, GMKs: []Payload{{"7", []byte{10, 11}}}}, {Selector: selector, Gone: true}}})
}

func TestBadDocuments(t *testing.T) {
	keys := func(content string) []byte {
		return []byte(`<xcap-diff><element sel="` + KeySelector("sip:g@b") + `"><GKTPs><GMK-GKTPs>` + content + `</GMK-GKTPs></GKTPs></element></xcap-diff>`)
	}
	_, wrongRoot := ParseProfile(fullGroup.Marshal())
	_, html := ParseInitialConfig([]byte("<html><p>hello"))
	_, noID := ParseGroup([]byte("<group><list-service/></group>"))
	_, notHex := ParseKeyDiff(keys("<GKTP>xy</GKTP>"))
	for i, err := range []error{wrongRoot, html, noID, notHex} {
		if !errors.Is(err, xmldoc.ErrMalformed) {
			t.Errorf("case %d: %v", i, err)
		}
	}
	if _, err := ParseKeyDiff(keys(strings.Repeat("<GKTP>00</GKTP>", MaxPayloads+1))); !errors.Is(err, xmldoc.ErrLimit) {
		t.Errorf("too many keys: %v", err)
	}
}

func TestDurations(t *testing.T) {
	for value, want := range map[string]time.Duration{
		"PT30S": 30 * time.Second, "PT0.25S": 250 * time.Millisecond, "P1DT2H3M4S": 26*time.Hour + 184*time.Second,
		"P0Y0M0DT0H5M0S": 5 * time.Minute, "P1M": 0, "-PT1S": 0, "30": 0, "PT99999999999999999999S": 0,
	} {
		if got := readDuration(text("d", value)); got != want {
			t.Errorf("%s: got %v, want %v", value, got, want)
		}
	}
}

func TestPaths(t *testing.T) {
	for got, want := range map[string]string{
		InitialConfigPath("urn:uuid:1"):                  "org.3gpp.mcptt.ue-init-config/users/sip:urn:uuid:1/urn:uuid:1",
		ProfilePath("a/b@c", 9):                          "org.3gpp.mcptt.user-profile/users/sip:a%2Fb@c/mcptt-user-profile-9.xml",
		GroupPath("sip:g@c"):                             "org.openmobilealliance.groups/global/byGroupID/sip:g@c",
		KeySelector("sip:g@c"):                           "org.3gpp.MCPTT-GKTP/global/byGroupID/sip:g@c/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)",
		SelectedGroup(KeySelector("sip:a/b?%20@c")):      "sip:a/b?%20@c",
		SelectedGroup(KeyDirectory + "sip%3Ag%40c"):      "sip:g@c",
		SelectedGroup(KeyDirectory + "sip:g@c/~~/other"): "",
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// fuzz checks that whatever is read can be written and read again.
func fuzz[T any, P interface {
	*T
	Marshal() []byte
}](f *testing.F, seed P, parse func([]byte) (P, error)) {
	f.Add(seed.Marshal())
	f.Fuzz(func(t *testing.T, data []byte) {
		doc, err := parse(data)
		if err != nil {
			return
		}
		if _, err := parse(doc.Marshal()); err != nil {
			t.Fatalf("%v in %s", err, doc.Marshal())
		}
	})
}

func FuzzParseInitialConfig(f *testing.F) { fuzz(f, &fullInitialConfig, ParseInitialConfig) }
func FuzzParseProfile(f *testing.F)       { fuzz(f, &fullProfile, ParseProfile) }
func FuzzParseGroup(f *testing.F)         { fuzz(f, &fullGroup, ParseGroup) }
func FuzzParseKeyDiff(f *testing.F)       { fuzz(f, &fullKeyDiff, ParseKeyDiff) }

func FuzzSelectedGroup(f *testing.F) {
	f.Add(KeySelector("sip:a/b?%20@c"))
	f.Add("http://h/" + KeyDirectory + "g%40c")
	f.Fuzz(func(t *testing.T, selector string) {
		if id := SelectedGroup(selector); SelectedGroup(KeySelector(id)) != id {
			t.Errorf("%q came back as %q", id, SelectedGroup(KeySelector(id)))
		}
	})
}
