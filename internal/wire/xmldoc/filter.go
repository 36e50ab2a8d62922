package xmldoc

import (
	"cmp"
	"regexp"
	"strings"
)

const filterNamespace = "urn:ietf:params:xml:ns:simple-filter"

// The paths that ask for a group's dynamic data (TS 24.379 §9.3.2.2).
const (
	PathGroupStatus       = `//pidf:presence/pidf:groupStatus/@pidf:ModifiedBy`
	PathBroadcastAlias    = `//pidf:presence/pidf:additionalData/@pidf:groupBroadcastAlias`
	PathRegroupAlias      = `//pidf:presence/pidf:additionalData/@pidf:groupRegroupAlias`
	PathCallOngoing       = `//pidf:presence/pidf:additionalData/@pidf:groupCallOngoing`
	PathAffiliatedClients = `//pidf:presence/pidf:tuple/pidf:status/pidf:affiliation/@pidf:client [@pidf:status="affiliated"]`
)

// Filter is an application/simple-filter+xml body (RFC 4661) as TS 24.379
// §9.3.2.2 uses it. No XPath is evaluated.
type Filter struct {
	ID     string   // "" is written as "1"
	Tuples []string // the client IDs, or MCPTT IDs, whose tuples are wanted
	Paths  []string // every other <include>, such as PathGroupStatus
}

// Marshal returns the document.
func (f *Filter) Marshal() []byte {
	what := New("what")
	for _, id := range f.Tuples {
		// XPath has no escapes, and a URI means the same with its quotes encoded.
		what.Add(Leaf("include", `//pidf:presence/pidf:tuple[@id="`+strings.ReplaceAll(id, `"`, "%22")+`"]`))
	}
	for _, path := range f.Paths {
		what.Add(Leaf("include", path))
	}
	return Encode(New("filter-set",
		New("ns-bindings",
			New("ns-binding").With("prefix", "pidf").With("urn", pidfNamespace),
			New("ns-binding").With("prefix", presencePrefix).With("urn", presenceNamespace),
		),
		New("filter", what).With("id", cmp.Or(f.ID, "1")),
	).In(filterNamespace))
}

// tuplePath matches the path of one tuple, with any prefix and either quote.
var tuplePath = regexp.MustCompile(`^/*(?:(?:[\w.-]+:)?presence/)?(?:[\w.-]+:)?tuple\s*\[\s*@(?:[\w.-]+:)?id\s*=\s*(?:"([^"]+)"|'([^'"]+)')\s*\]$`)

// ParseFilter reads a simple-filter body, merging the filters that are in force.
func ParseFilter(data []byte) (*Filter, error) {
	root, err := Decode(data, "filter-set")
	if err != nil {
		return nil, err
	}
	var (
		r     reader
		f     Filter
		paths []string
	)
	for _, e := range root.All("filter") {
		if r.flag(e.Attr("enabled")) == False || r.flag(e.Attr("remove")) == True {
			continue
		}
		f.ID = cmp.Or(f.ID, e.Attr("id"))
		for _, include := range e.Child("what").All("include") {
			paths = r.appendText(paths, include)
		}
	}
	for _, path := range paths {
		if m := tuplePath.FindStringSubmatch(path); m != nil {
			f.Tuples = append(f.Tuples, m[1]+m[2])
		} else {
			f.Paths = append(f.Paths, path)
		}
	}
	return result(&r, &f)
}
