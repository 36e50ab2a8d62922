package xmldoc

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

const (
	aliasNamespace = "urn:3gpp:ns:mcpttPresInfoFA:1.0"
	aliasPrefix    = "mcpttPIFA10"
)

// The values of Info.RequestType that concern functional aliases (TS 24.379 §F.1.3).
const (
	RequestAliasStatus  = "functional-alias-status-determination"
	RequestAliasBinding = "fa-group-binding-req"
)

// AliasStatus is how far an activation has come (TS 24.379 §9A.3.1.2).
type AliasStatus string

// The statuses of a functional alias.
const (
	Activating       AliasStatus = "activating"
	Activated        AliasStatus = "activated"
	Deactivating     AliasStatus = "deactivating"
	TakeOverPossible AliasStatus = "take-over-possible"
)

// AliasPresence is an application/pidf+xml body with the functional alias
// extension of TS 24.379 §9A.3.1.2. Its forms differ in what the fields name:
//
//	           Entity  Tuple   Activation
//	per user   user    client  Alias
//	per alias  alias   alias   User
type AliasPresence struct {
	Entity      string
	Tuple       string // the ID of its one tuple; without it Marshal writes none
	Activations []Activation
	TakeOver    bool
	PID         string // <p-id-fa>, which ties a NOTIFY to the PUBLISH that caused it
}

// Activation is one <functionalAlias>. Zero fields are absent.
type Activation struct {
	Alias   string
	User    string
	Status  AliasStatus
	Expires time.Time
}

// Marshal returns the document.
func (p *AliasPresence) Marshal() []byte {
	status := New("status")
	for _, a := range p.Activations {
		status.Add(New("functionalAlias").In(aliasNamespace).
			With("functionalAliasID", a.Alias).
			With("user", a.User).
			With("status", string(a.Status)).
			With("expires", formatTime(a.Expires)))
	}
	if p.TakeOver {
		status.Add(Leaf("take-over", True.String()).In(aliasNamespace))
	}
	root := New("presence").In(pidfNamespace).With("entity", p.Entity)
	if p.Tuple != "" {
		root.Add(New("tuple", status).With("id", p.Tuple))
	}
	return Encode(root.Add(Leaf("p-id-fa", p.PID).In(aliasNamespace)), Prefix{aliasPrefix, aliasNamespace})
}

// ParseAliasPresence reads a PIDF body. The tuples of a peer that writes several
// are merged into the first. Times are returned in UTC.
func ParseAliasPresence(data []byte) (*AliasPresence, error) {
	root, err := Decode(data, "presence")
	if err != nil {
		return nil, err
	}
	var r reader
	p := &AliasPresence{Entity: r.requiredURI(root, "entity"), PID: r.text(root.Ext("p-id-fa"))}
	for _, e := range root.All("tuple") {
		p.Tuple = cmp.Or(p.Tuple, r.requiredURI(e, "id"))
		p.read(&r, e)
	}
	if len(p.Activations) > MaxEntries {
		r.fail(errTooManyEntries)
	}
	return result(&r, p)
}

func (p *AliasPresence) read(r *reader, parent *Element) {
	for _, e := range parent.Children {
		switch e.Name {
		case "status", "anyExt":
			p.read(r, e)
		case "take-over":
			p.TakeOver = r.flag(r.text(e)) == True
		case "functionalAlias":
			p.Activations = append(p.Activations, Activation{
				Alias:   r.uri(e, "functionalAliasID"),
				User:    r.uri(e, "user"),
				Status:  oneOf(r, e.Attr("status"), Activating, Activated, Deactivating, TakeOverPossible),
				Expires: r.time(e.Attr("expires")),
			})
		}
	}
}

// AboutAliases reports whether a PIDF or simple-filter body is one of TS 24.379
// §9A.3, and not of affiliation, which shares their types.
func AboutAliases(data []byte) bool {
	root, err := Decode(data, "")
	if err != nil {
		return false
	}
	if root.Name == "filter-set" {
		return root.has(func(e *Element) bool { return e.Name == "ns-binding" && e.Attr("urn") == aliasNamespace }) &&
			!root.has(func(e *Element) bool { return e.Name == "ns-binding" && e.Attr("urn") == presenceNamespace })
	}
	// An affiliation may name aliases too, in its own namespace.
	return root.has(func(e *Element) bool { return e.Name == "p-id-fa" || e.Name == "functionalAlias" }) &&
		!root.has(func(e *Element) bool { return e.Name == "p-id" || e.Name == "affiliation" })
}

// has reports whether e or anything in it matches.
func (e *Element) has(match func(*Element) bool) bool {
	return match(e) || slices.ContainsFunc(e.Children, func(c *Element) bool { return c.has(match) })
}

// AliasFilter returns the simple-filter body that asks for the tuple of one
// functional alias or user (TS 24.379 §9A.3.2.2). [ParseFilter] reads it.
func AliasFilter(id string) []byte {
	path := `//pidf:presence/pidf:tuple[@id="` + strings.ReplaceAll(id, `"`, "%22") + `"]`
	return Encode(New("filter-set",
		New("ns-bindings",
			New("ns-binding").With("prefix", "pidf").With("urn", pidfNamespace),
			New("ns-binding").With("prefix", aliasPrefix).With("urn", aliasNamespace),
		),
		New("filter", New("what", Leaf("include", path))).With("id", "1"),
	).In(filterNamespace))
}

// SetAliasBinding makes i the request to bind an alias to groups, or to unbind it
// (TS 24.379 §9A.4.2.1.2, §9A.4.2.1.3).
func (i *Info) SetAliasBinding(alias string, bind bool) {
	i.RequestType = RequestAliasBinding
	i.Other = append(i.Other, Leaf("binding-ind", FlagOf(bind).String()), &Element{Name: bindingElement(bind), Text: alias})
}

// AliasBinding reads what SetAliasBinding writes. The alias is "" if either
// element is missing.
func (i *Info) AliasBinding() (alias string, bind bool) {
	var r reader
	other := &Element{Children: i.Other}
	flag := r.flag(r.text(other.Child("binding-ind")))
	if alias = r.text(other.Child(bindingElement(flag == True))); flag == Absent || r.err != nil {
		return "", false
	}
	return alias, flag == True
}

func bindingElement(bind bool) string {
	if bind {
		return "binding-fa-uri"
	}
	return "unbinding-fa-uri"
}
