package xmldoc

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

const privateCall = `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
	<session-type>private</session-type>
	<mcptt-request-uri type="Normal"><mcpttURI>sip:bob@example.org</mcpttURI></mcptt-request-uri>
	<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>
	<alert-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></alert-ind>
	<mcptt-client-id type="Normal"><mcpttString>urn:uuid:1</mcpttString></mcptt-client-id>
	<anyExt><user-requested-priority>0</user-requested-priority></anyExt>
</mcptt-Params></mcpttinfo>`

func privateCallInfo() *Info {
	return &Info{
		SessionType: Private, RequestURI: "sip:bob@example.org", Emergency: True, Alert: False,
		ClientID: "urn:uuid:1", UserRequestedPriority: new(uint32(0)),
	}
}

func TestInfo(t *testing.T) {
	checkBothWays(t, ParseInfo, privateCallInfo(), privateCall)
}

func TestInfoHabits(t *testing.T) {
	const session = "<session-type>private</session-type>"
	checkHabits(t, ParseInfo, privateCallInfo(), privateCall, map[string][]string{
		"prefix":         {"xmlns=", "xmlns:m=", "</", "</m:", "<", "<m:"},
		"no namespace":   {` xmlns="urn:3gpp:ns:mcpttInfo:1.0"`, ""},
		"no type":        {` type="Normal"`, ""},
		"bare text":      {"<mcpttURI>", "", "</mcpttURI>", "", "<mcpttBoolean>", "", "</mcpttBoolean>", ""},
		"other wrapper":  {"mcpttString", "mcpttURI"},
		"whitespace":     {">", ">\r\n  "},
		"digits":         {"true", "1", "false", "0"},
		"capitals":       {"true", "TRUE", "private", "Private"},
		"out of order":   {session, "", "</anyExt>", "</anyExt>" + session},
		"inside anyExt":  {session, "<anyExt>" + session + "</anyExt>"},
		"outside anyExt": {"<anyExt>", "", "</anyExt>", ""},
		"root's anyExt":  {"<anyExt>", "</mcptt-Params><anyExt>", "</mcptt-Params>", ""},
		"repeated":       {session, session + "<session-type>chat</session-type>"},
		"empty flag":     {session, session + "<imminentperil-ind/>"},
		"foreign twin":   {session, `<session-type xmlns="urn:x">chat</session-type>` + session},
	})
}

// fullInfo has every field set.
func fullInfo(t testing.TB) *Info {
	info := &Info{
		SessionType: Adhoc, ReleaseReason: ReleaseMIKEYFailed, AmbientListeningType: "local-init",
		RequestType: "transfer-private-call-request", ResponseType: "forward-private-call-response", Urgency: "low",
		GroupChangeOutcome: "fail", RemoteCallOutcome: "fail", TransferOutcome: "fail", ForwardingOutcome: "success",
		ForwardingReason: "no-answer", Organization: `Fire & <Rescue> "Süd"`,
		MKFCs: New("MKFC-GKTPs", New("GKTP").In("urn:3gpp:ns:mcpttGKTP:1.0").With("id", "1")).In(infoNamespace),
		Other: []*Element{Leaf("later", "x").In("urn:x"), Leaf("later", "y").In(infoNamespace)},
	}
	for field, value := range reflect.ValueOf(info).Elem().Fields() {
		if !value.IsZero() {
			continue
		}
		uri := "sip:" + field.Name + "@example.org"
		switch v := value.Addr().Interface().(type) {
		case *string:
			*v = uri
		case *Flag:
			*v = FlagOf(field.Index[0]%2 == 0)
		case *[]string:
			*v = []string{uri, "tel:+1"}
		case *[]Forwarded:
			*v = []Forwarded{{URI: "tel:+1"}, {
				URI: uri, Sequence: new(uint32(2)), By: "sip:b@example.org", ByAlias: "sip:c@example.org",
				OriginalTarget: "sip:d@example.org", TargetIsAlias: True, Target: "sip:e@example.org", Reason: ForwardedByHand,
			}}
		case **uint32:
			*v = new(uint32(field.Index[0]))
		case *time.Time:
			*v = noon
		default:
			t.Fatalf("no value for %s", field.Name)
		}
	}
	return info
}

func TestInfoEveryField(t *testing.T) {
	want := fullInfo(t)
	doc := want.Marshal()
	testkit.ValidXML(t, doc)
	if got, err := ParseInfo(doc); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

// Validation passes a misspelt child of <anyExt>, so look the names up.
func TestInfoNamesAreTheSchemas(t *testing.T) {
	schema, err := Decode(testkit.ReadReference(t, "schemas/ts24379-F.1.2-mcpttInfo.xsd"), "schema")
	if err != nil {
		t.Fatal(err)
	}
	types := map[string]string{}
	for _, e := range schema.All("element") {
		types[e.Attr("name")] = e.Attr("type")
	}
	for _, p := range new(Info).extensions() {
		if kind, ok := types[p.name]; !ok || strings.HasSuffix(kind, ":contentType") != (p.wrapper != bare) {
			t.Errorf("<%s> in %q: the schema has %q", p.name, p.wrapper, kind)
		}
	}
	var ours, theirs []string
	for _, p := range new(Info).params() {
		ours = append(ours, p.name)
	}
	for _, e := range schema.All("complexType")[1].Child("sequence").All("element") {
		theirs = append(theirs, e.Attr("name"))
	}
	if !reflect.DeepEqual(append(ours, "anyExt"), theirs) {
		t.Errorf("got %q, want %q", ours, theirs)
	}
}

func TestInfoSpellingsOfTheText(t *testing.T) {
	got, err := ParseInfo([]byte(`<mcpttinfo><mcptt-Params>
		<migration-auth-result>true</migration-auth-result>
		<associated-group-id type="Normal"><mcpttURI>sip:g@h</mcpttURI></associated-group-id>
		<anyEXT><release-reason>authentication of the MIKEY-SAKKE I_MESSAGE failed</release-reason></anyEXT>
	</mcptt-Params></mcpttinfo>`))
	want := &Info{MigrationAuthorised: True, AssociatedGroupID: "sip:g@h", ReleaseReason: ReleaseMIKEYFailed}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestInfoOfAnotherStack(t *testing.T) {
	got, err := ParseInfo(testkit.ReadReference(t, "samples/ella/prearranged.xml"))
	const later = "urn:example:later"
	want := &Info{
		SessionType: Prearranged, RequestURI: "sip:group123@mcptt.example.com",
		ClientID: "urn:uuid:00000000-0000-1000-8000-0123456789ab", FunctionalAlias: "sip:dispatcher@mcptt.example.com",
		Other: []*Element{New("later-element", Leaf("part", "kept & relayed").In(later)).In(later).With("a", "b")},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, err)
	}
	testkit.ValidXML(t, got.Marshal())

	if _, err := ParseInfo(testkit.ReadReference(t, "samples/ella/encrypted.xml")); !errors.Is(err, ErrEncrypted) {
		t.Errorf("encrypted: got %v", err)
	}
}

func TestInfoDoesNotSwellWhenCopied(t *testing.T) {
	info, err := ParseInfo([]byte(`<mcpttinfo xmlns:x="urn:` + strings.Repeat("x", 4000) + `">` +
		strings.Repeat("<x:a/>", 4000) + "</mcpttinfo>"))
	if err != nil {
		t.Fatal(err)
	}
	if n := len(info.Marshal()); n > 2*MaxOpaque {
		t.Errorf("it became %d bytes", n)
	}
}

func TestInfoRefuses(t *testing.T) {
	checkRefusals(t, ParseInfo, privateCall, []refusal{
		{"mcpttinfo", "mcvideoinfo", ErrMalformed},
		{"true", "yes", ErrMalformed},
		{"<anyExt>", "<MKFC-GKTPs>" + strings.Repeat("x", MaxOpaque) + "</MKFC-GKTPs><anyExt>", ErrLimit},
		{">0<", ">-1<", ErrMalformed},
		{"Normal", "Encrypted", ErrEncrypted},
		{"mcpttString", "EncryptedData", ErrEncrypted},
		{"<anyExt>", "<anyExt><EncryptedData/>", ErrEncrypted},
	})
}

func FuzzParseInfo(f *testing.F) {
	fuzzDocument(f, ParseInfo, string(fullInfo(f).Marshal()), privateCall)
}

func BenchmarkParseInfo(b *testing.B) {
	doc := privateCallInfo().Marshal()
	for b.Loop() {
		if _, err := ParseInfo(doc); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkMarshalInfo(b *testing.B) {
	info := privateCallInfo()
	for b.Loop() {
		info.Marshal()
	}
}
