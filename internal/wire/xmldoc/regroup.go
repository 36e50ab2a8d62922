package xmldoc

import (
	"cmp"
	"errors"
)

const regroupNamespace = "urn:3gpp:ns:preconfiguredRegroup:1.0"

// RegroupAction is what a Regroup asks for.
type RegroupAction string

// The actions.
const (
	CreateRegroup RegroupAction = "create"
	RemoveRegroup RegroupAction = "remove"
)

// Regroup is an application/vnd.3gpp.mcptt-regroup+xml body (TS 24.379 §F.7).
type Regroup struct {
	Action RegroupAction
	// ID is the temporary group identity.
	ID            string
	Preconfigured string
	// Groups are the constituents of a group regroup. Users are the members of a
	// user regroup, or between servers those who are to be told.
	Groups, Users []string
}

// Marshal returns the document.
func (g *Regroup) Marshal() []byte {
	return Encode(New("mcpttregroup", New("mcpttregroup-Params",
		New("preconfig-group-id", Leaf("preconfigured-group", g.Preconfigured)),
		New("mcptt-regroup-uri", Leaf("mcptt-regroup-uri", g.ID)),
		Group("groups-for-regroup", leaves("group", g.Groups)...),
		Group("users-for-regroup", leaves("user", g.Users)...),
		Leaf("regroup-action", string(g.Action)),
	)).In(regroupNamespace))
}

// ParseRegroup reads a regroup body, nested as the schema has it (TS 24.379 §F.7.2)
// or flat as the procedures describe it.
func ParseRegroup(data []byte) (*Regroup, error) {
	root, err := Decode(data, "mcpttregroup")
	if err != nil {
		return nil, err
	}
	var r reader
	params := cmp.Or(root.Child("mcpttregroup-Params"), root)
	g := &Regroup{
		Action:        oneOf(&r, r.text(params.Child("regroup-action")), CreateRegroup, RemoveRegroup),
		ID:            r.text(cmp.Or(params.Child("mcptt-regroup-uri", "mcptt-regroup-uri"), params.Child("mcptt-regroup-uri"))),
		Preconfigured: r.text(cmp.Or(params.Child("preconfig-group-id", "preconfigured-group"), params.Child("preconfigured-group"))),
	}
	for _, e := range params.Child("groups-for-regroup").All("group") {
		g.Groups = r.appendText(g.Groups, e)
	}
	for _, e := range params.Child("users-for-regroup").All("user") {
		g.Users = r.appendText(g.Users, e)
	}
	if g.Action == "" || g.ID == "" {
		r.fail(errors.New("a regroup needs an action and an identity"))
	}
	return result(&r, g)
}
