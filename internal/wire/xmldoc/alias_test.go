package xmldoc

import (
	"reflect"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

const aliasText = `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPIFA10="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="sip:a@x">
	<tuple id="c1"><status>
		<mcpttPIFA10:functionalAlias functionalAliasID="sip:desk@x" status="activated" expires="2026-10-21T12:00:00Z"/>
		<mcpttPIFA10:functionalAlias user="sip:b@x" status="take-over-possible"/>
		<mcpttPIFA10:take-over>true</mcpttPIFA10:take-over>
	</status></tuple>
	<mcpttPIFA10:p-id-fa>p1</mcpttPIFA10:p-id-fa></presence>`

func TestAliasPresence(t *testing.T) {
	doc := &AliasPresence{Entity: "sip:a@x", Tuple: "c1", TakeOver: true, PID: "p1", Activations: []Activation{
		{Alias: "sip:desk@x", Status: Activated, Expires: noon}, {User: "sip:b@x", Status: TakeOverPossible},
	}}
	checkBothWays(t, ParseAliasPresence, doc, aliasText)
	checkHabits(t, ParseAliasPresence, doc, aliasText, map[string][]string{
		"no status element": {"<status>", "", "</status>", ""},
		"two tuples":        {"<mcpttPIFA10:take-over>", `</status></tuple><tuple id="c2"><status><mcpttPIFA10:take-over>`},
	})
	checkRefusals(t, ParseAliasPresence, aliasText, []refusal{
		{` entity="sip:a@x"`, "", ErrMalformed}, {` id="c1"`, "", ErrMalformed}, {">true<", ">perhaps<", ErrMalformed},
		{"2026-10-21T12:00:00Z", "noon", ErrMalformed}, {"</status>", strings.Repeat("<functionalAlias/>", MaxEntries) + "</status>", ErrLimit},
	})
}

func TestAboutAliases(t *testing.T) {
	affiliating := Presence{Entity: "sip:a@x", Tuples: []Tuple{{
		ID: "c1", Affiliations: []Affiliation{{Group: "sip:g@x"}}, FunctionalAliases: []string{"sip:desk@x"},
	}}}
	for text, want := range map[string]bool{
		aliasText: true,
		strings.ReplaceAll(aliasText, "p-id-fa", "other"):               true,
		string((&AliasPresence{Entity: "sip:a@x", PID: "p"}).Marshal()): true,
		string(AliasFilter("sip:desk@x")):                               true,
		string(affiliating.Marshal()):                                   false,
		string((&Presence{Entity: "sip:a@x"}).Marshal()):                false,
		string((&Filter{Tuples: []string{"c1"}}).Marshal()):             false,
		"<presence": false,
	} {
		if AboutAliases([]byte(text)) != want {
			t.Errorf("want %v for %s", want, text)
		}
	}
}

func TestAliasFilter(t *testing.T) {
	testkit.ValidXML(t, AliasFilter("sip:desk@x"))
	if f, err := ParseFilter(AliasFilter("sip:desk@x")); err != nil || !reflect.DeepEqual(f.Tuples, []string{"sip:desk@x"}) {
		t.Errorf("read %+v, %v", f, err)
	}
}

func TestAliasBinding(t *testing.T) {
	for bind, want := range map[bool]string{
		true:  "<binding-ind>true</binding-ind><binding-fa-uri>sip:desk@x</binding-fa-uri>",
		false: "<binding-ind>false</binding-ind><unbinding-fa-uri>sip:desk@x</unbinding-fa-uri>",
	} {
		var info Info
		info.SetAliasBinding("sip:desk@x", bind)
		written := info.Marshal()
		testkit.ValidXML(t, written)
		read, err := ParseInfo(written)
		if err != nil || !strings.Contains(string(written), "<anyExt><request-type>fa-group-binding-req</request-type>"+want) {
			t.Fatalf("wrote %s: %v", written, err)
		}
		if alias, got := read.AliasBinding(); alias != "sip:desk@x" || got != bind {
			t.Errorf("read %q, %v from %s", alias, got, written)
		}
	}
}

func FuzzParseAliasPresence(f *testing.F) { fuzzDocument(f, ParseAliasPresence, aliasText) }
