package directory

import (
	"errors"
	"strings"
	"testing"
)

var spellings = map[string]string{
	"alice":                                  "sip:alice@x.org",
	" Alice ":                                "sip:Alice@x.org",
	"alice@Other.ORG":                        "sip:alice@other.org",
	"<SIP:%61lice@X.org;user=phone?Subject>": "sip:alice@x.org",
	"sips:bob@x.org:5061":                    "sips:bob@x.org:5061",
	"sip:bob@[2001:DB8:0::1]:5060":           "sip:bob@[2001:db8::1]:5060",
	"zoë":                                    "sip:zo%C3%AB@x.org",
	"sip:a%40b%20c@x.org":                    "sip:a%40b%20c@x.org",
	"tel:+1-(555)-010.0;ext=1":               "tel:+15550100",
	"tel:7042;phone-context=X.org":           "tel:7042;phone-context=x.org",

	"": "", "sip:x.org": "", "sip:@x.org": "", "two words": "", "mailto:a@x.org": "", "sip:a:secret@x.org": "",
	"a%zz": "", "a\r\nVia": "", "a%0d": "", "tel:call-me": "", "a@b@c": "", "sip:a@[1.2.3.4]": "",
	strings.Repeat("a", MaxURILength): "",
}

func TestCanonical(t *testing.T) {
	for name, want := range spellings {
		got, err := Canonical("x.org", name)
		if got != want || (want == "") != errors.Is(err, ErrBadURI) {
			t.Errorf("Canonical(%q) = %q, %v; want %q", name, got, err, want)
		}
	}
}

func TestUserPart(t *testing.T) {
	for uri, want := range map[string]string{"sip:zo%C3%AB@x.org": "zoë", "tel:7042;phone-context=x.org": "7042"} {
		if got := UserPart(uri); got != want {
			t.Errorf("UserPart(%q) = %q, want %q", uri, got, want)
		}
	}
}

func FuzzCanonical(f *testing.F) {
	for name := range spellings {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		uri, err := Canonical("x.org", name)
		if err != nil {
			return
		}
		if again, err := Canonical("other.org", uri); again != uri || strings.ContainsAny(uri, " <>\"\r\n\x00") {
			t.Errorf("%q gives %q, and that %q, %v", name, uri, again, err)
		}
	})
}
