package rights

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

func TestEveryElementOfTheRuleset(t *testing.T) {
	spec := string(testkit.ReadReference(t, "specs/ts24484.md"))
	_, list, _ := strings.Cut(spec, "i) an <allow-presence-status> element;")
	list, _, _ = strings.Cut("<allow-presence-status>"+list, "12) may include any other element")
	var got, want []string
	for _, match := range regexp.MustCompile(`<(allow-[^>]+|anyExt)>`).FindAllStringSubmatch(list, -1) {
		want = append(want, strings.ReplaceAll(match[1], " ", ""))
	}
	for r := range All() {
		if r.Extension() && !slices.Contains(got, "anyExt") {
			got = append(got, "anyExt")
		}
		got = append(got, r.Element())
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func TestSetHoldsEachRightApart(t *testing.T) {
	everything := Of(slices.Collect(All())...)
	for r := range All() {
		if names := Of(r).Names(); !slices.Equal(names, []string{r.String()}) {
			t.Errorf("Of(%v) holds %v", r, names)
		}
		if rest := everything.Without(r); rest.Has(r) || rest.With(r) != everything {
			t.Errorf("Without(%v) holds %v", r, rest.Names())
		}
	}
}

func TestDefault(t *testing.T) {
	for name, want := range map[string]bool{
		"private-call": true, "allow-private-call-participation": true, "offnetwork": true, "cancel-emergency-alert": true,
		"force-auto-answer": false, "request-remote-initiated-ambient-listening": false, "adhoc-group-call": false,
		"enable-disable-ue": false,
	} {
		if r, ok := Parse(name); !ok || Default().Has(r) != want {
			t.Errorf("%s: known %v, allowed %v", name, ok, Default().Has(r))
		}
	}
}

func TestJSON(t *testing.T) {
	const text = `["private-call","adhoc-group-call"]`
	want := Of(AdHocGroupCall, PrivateCall)
	if got, err := json.Marshal(want); err != nil || string(got) != text {
		t.Errorf("Marshal = %s, %v", got, err)
	}
	var got Set
	if err := json.Unmarshal([]byte(text), &got); err != nil || got != want {
		t.Errorf("Unmarshal = %v, %v", got.Names(), err)
	}
	if err := json.Unmarshal([]byte(`["fly"]`), &got); err == nil {
		t.Error("an unknown right was read")
	}
}

func FuzzSet(f *testing.F) {
	f.Add([]byte(`["private-call","allow-ADHOC-group-call"]`))
	f.Fuzz(func(t *testing.T, data []byte) {
		var set, again Set
		if json.Unmarshal(data, &set) != nil {
			return
		}
		written, err := json.Marshal(set)
		if err != nil || json.Unmarshal(written, &again) != nil || again != set {
			t.Errorf("%s came back as %v, %v", written, again.Names(), err)
		}
	})
}
