package xmldoc

import "time"

const (
	pidfNamespace     = "urn:ietf:params:xml:ns:pidf"
	presenceNamespace = "urn:3gpp:ns:mcpttPresInfo:1.0"
	presencePrefix    = "mcpttPI10"
)

// AffiliationStatus is how far an affiliation has come (TS 24.379 §9.3.1.2).
type AffiliationStatus string

// The statuses of an affiliation.
const (
	Affiliating   AffiliationStatus = "affiliating"
	Affiliated    AffiliationStatus = "affiliated"
	Deaffiliating AffiliationStatus = "deaffiliating"
)

// Presence is an application/pidf+xml body (RFC 3863) with the affiliation
// extension of TS 24.379 §9.3.1.2. Its forms differ in what the fields name:
//
//	           Entity  Tuple.ID  Affiliation
//	per user   user    client    Group
//	per group  group   user      Client
type Presence struct {
	Entity string
	Tuples []Tuple
	PID    string // <p-id>, which ties a NOTIFY to the PUBLISH that caused it

	// A group's dynamic data.

	GroupStatus    string // "in-peril", "emergency" or ""
	ModifiedBy     string // who set GroupStatus
	BroadcastAlias string
	RegroupAlias   string
	CallOngoing    Flag
}

// Tuple holds the affiliations of one client, or of one user.
type Tuple struct {
	ID                string
	Affiliations      []Affiliation
	FunctionalAliases []string
}

// Affiliation is one <affiliation>. Zero fields are absent.
type Affiliation struct {
	Group   string
	Client  string
	Status  AffiliationStatus
	Expires time.Time
}

// Marshal returns the document.
func (p *Presence) Marshal() []byte {
	root := New("presence").In(pidfNamespace).With("entity", p.Entity)
	for _, t := range p.Tuples {
		root.Add(t.element())
	}
	root.Add(
		Leaf("p-id", p.PID).In(presenceNamespace),
		Leaf("groupStatus", p.GroupStatus).In(presenceNamespace).With("ModifiedBy", p.ModifiedBy),
	)
	data := New("additionalData").In(presenceNamespace).
		With("groupBroadcastAlias", p.BroadcastAlias).
		With("groupRegroupAlias", p.RegroupAlias).
		With("groupCallOngoing", p.CallOngoing.String())
	if len(data.Attrs) > 0 {
		root.Add(data)
	}
	return Encode(root, Prefix{presencePrefix, presenceNamespace})
}

func (t Tuple) element() *Element {
	status := New("status")
	for _, a := range t.Affiliations {
		status.Add(New("affiliation").In(presenceNamespace).
			With("group", a.Group).
			With("client", a.Client).
			With("status", string(a.Status)).
			With("expires", formatTime(a.Expires)))
	}
	for _, alias := range t.FunctionalAliases {
		status.Add(New("functionalAlias").In(presenceNamespace).With("functionalAliasID", alias))
	}
	return New("tuple", status).With("id", t.ID)
}

// ParsePresence reads a PIDF body. Times are returned in UTC.
func ParsePresence(data []byte) (*Presence, error) {
	root, err := Decode(data, "presence")
	if err != nil {
		return nil, err
	}
	var r reader
	status, more := root.Ext("groupStatus"), root.Ext("additionalData")
	p := &Presence{
		Entity:         r.requiredURI(root, "entity"),
		PID:            r.text(root.Ext("p-id")),
		GroupStatus:    r.text(status),
		BroadcastAlias: r.uri(more, "groupBroadcastAlias"),
		RegroupAlias:   r.uri(more, "groupRegroupAlias"),
		CallOngoing:    r.flag(more.Attr("groupCallOngoing")),
	}
	if p.GroupStatus != "" {
		p.ModifiedBy = r.uri(status, "ModifiedBy")
	}
	for _, e := range root.All("tuple") {
		t := Tuple{ID: r.requiredURI(e, "id")}
		t.read(&r, e)
		if len(t.Affiliations)+len(t.FunctionalAliases) > MaxEntries {
			r.fail(errTooManyEntries)
		}
		p.Tuples = append(p.Tuples, t)
	}
	return result(&r, p)
}

// read takes the extension elements from <status>, and from the tuple itself,
// where a comment in the schema of TS 24.379 §9.3.1.2 puts them.
func (t *Tuple) read(r *reader, parent *Element) {
	for _, e := range parent.Children {
		switch e.Name {
		case "status", "anyExt":
			t.read(r, e)
		case "affiliation":
			t.Affiliations = append(t.Affiliations, Affiliation{
				Group:   r.uri(e, "group"),
				Client:  r.uri(e, "client"),
				Status:  oneOf(r, e.Attr("status"), Affiliating, Affiliated, Deaffiliating),
				Expires: r.time(e.Attr("expires")),
			})
		case "functionalAlias":
			if alias := r.uri(e, "functionalAliasID"); alias != "" {
				t.FunctionalAliases = append(t.FunctionalAliases, alias)
			}
		}
	}
}
