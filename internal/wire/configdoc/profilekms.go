package configdoc

import (
	"cmp"
	"maps"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// KMSOf returns the KMS URI that the profile gives for a user (TS 24.379 §6.2.8.3.9)
// or for a group management server, or "".
func (p *Profile) KMSOf(id string) string {
	if i := slices.IndexFunc(p.Groups, func(g GroupEntry) bool { return g.GMS == id }); i >= 0 {
		return p.Groups[i].KMS
	}
	return p.KMS[id]
}

// KMSURIs returns every KMS URI that the profile names, sorted.
func (p *Profile) KMSURIs() []string {
	uris := slices.Collect(maps.Values(p.KMS))
	for _, g := range p.Groups {
		if g.KMS != "" {
			uris = append(uris, g.KMS)
		}
	}
	slices.Sort(uris)
	return slices.Compact(uris)
}

// callList writes a list of users, each with its KMS if that is not the home one.
func (p *Profile) callList(name string, entries []Entry) *element {
	list := entryList(name, "PrivateCallURI", entries)
	for i, e := range entries {
		if uri := p.KMS[e.URI]; uri != "" {
			list.Children[i].Add(xmldoc.New("anyExt", xmldoc.New("PrivateCallKMSURI", Entry{URI: uri}.element("PrivateCallKMSURI", 0))))
		}
	}
	return list
}

// readKMSs takes for each user the KMS of its entry, or else that of its list
// (TS 24.484 §8.3.2.7).
func readKMSs(lists ...*element) map[string]string {
	named := func(e *element) string {
		outer := e.Child("PrivateCallKMSURI")
		return readEntry(cmp.Or(outer.Child("PrivateCallKMSURI"), outer.Child("entry"), outer)).URI
	}
	var found map[string]string
	for _, list := range lists {
		for _, e := range list.All("PrivateCallURI") {
			if id, uri := readEntry(e).URI, cmp.Or(named(e), named(list)); id != "" && uri != "" {
				if found == nil {
					found = map[string]string{}
				}
				found[id] = uri
			}
		}
	}
	return found
}
