package xmldoc

import "cmp"

const (
	conferenceNamespace     = "urn:ietf:params:xml:ns:conference-info"
	conferenceInfoNamespace = "urn:3gpp:ns:mcpttConfInfo:1.0"
)

// EndpointStatus is the state of a participant's session (RFC 4575 §5.7.3).
type EndpointStatus string

// The statuses of an endpoint.
const (
	Pending       EndpointStatus = "pending"
	DialingOut    EndpointStatus = "dialing-out"
	DialingIn     EndpointStatus = "dialing-in"
	Alerting      EndpointStatus = "alerting"
	OnHold        EndpointStatus = "on-hold"
	Connected     EndpointStatus = "connected"
	MutedViaFocus EndpointStatus = "muted-via-focus"
	Disconnecting EndpointStatus = "disconnecting"
	Disconnected  EndpointStatus = "disconnected"
)

// The values of a "state" attribute (RFC 4575 §4.4).
const (
	stateFull    = "full"
	statePartial = "partial"
	stateDeleted = "deleted"
)

// Conference is an application/conference-info+xml body (RFC 4575) as TS 24.379
// §6.3.3.4 limits it.
type Conference struct {
	Entity  string // the MCPTT group ID
	Version uint32 // rises by one with each NOTIFY of a subscription
	Partial bool   // Users holds only the changes since the last version
	Users   []ConferenceUser
}

// ConferenceUser is a participant with its single endpoint.
type ConferenceUser struct {
	Entity          string // the MCPTT ID
	Deleted         bool   // in a partial document: the user has left
	Endpoint        string // "" is written as Entity
	Status          EndpointStatus
	FunctionalAlias string // TS 24.379 §10.1.3.6.1
	Roles           []string
}

// Marshal returns the document.
func (c *Conference) Marshal() []byte {
	// RFC 4575 §5.2 wants a description in a full document, even an empty one.
	state, description, users := stateFull, New("conference-description"), New("users")
	if c.Partial {
		state, description = statePartial, nil
		users.With("state", state)
	}
	for _, u := range c.Users {
		users.Add(u.element())
	}
	root := New("conference-info", description, users).In(conferenceNamespace).
		With("entity", c.Entity).With("state", state).With("version", formatNumber(&c.Version))
	return Encode(root, Prefix{"mcpttConfInfo", conferenceInfoNamespace})
}

func (u ConferenceUser) element() *Element {
	user := New("user").With("entity", u.Entity)
	if u.Deleted {
		return user.With("state", stateDeleted)
	}
	return user.Add(
		Group("roles", leaves("entry", u.Roles)...),
		New("endpoint",
			Leaf("status", string(u.Status)),
			Leaf("functional-alias", u.FunctionalAlias).In(conferenceInfoNamespace),
		).With("entity", cmp.Or(u.Endpoint, u.Entity)),
	)
}

// ParseConference reads a conference-info body. Of a user's endpoints it keeps
// the first that is connected, or else the first.
func ParseConference(data []byte) (*Conference, error) {
	root, err := Decode(data, "conference-info")
	if err != nil {
		return nil, err
	}
	var r reader
	users := root.Child("users")
	c := &Conference{
		Entity: r.requiredURI(root, "entity"),
		// A partial document may still replace the whole list of users.
		Partial: root.Attr("state") == statePartial && (users == nil || users.Attr("state") == statePartial),
	}
	if version := r.number(root.Attr("version")); version != nil {
		c.Version = *version
	}
	for _, e := range users.All("user") {
		c.Users = append(c.Users, r.conferenceUser(e))
	}
	return result(&r, c)
}

func (r *reader) conferenceUser(e *Element) ConferenceUser {
	u := ConferenceUser{Entity: r.requiredURI(e, "entity"), Deleted: e.Attr("state") == stateDeleted}
	if u.Deleted {
		return u
	}
	for _, role := range e.Child("roles").All("entry") {
		u.Roles = r.appendText(u.Roles, role)
	}
	for i, endpoint := range e.All("endpoint") {
		status := oneOf(r, r.text(endpoint.Child("status")),
			Pending, DialingOut, DialingIn, Alerting, OnHold, Connected, MutedViaFocus, Disconnecting, Disconnected)
		if endpoint.Attr("state") == stateDeleted {
			status = Disconnected
		}
		if i == 0 || status == Connected && u.Status != Connected {
			u.Endpoint, u.Status = r.uri(endpoint, "entity"), status
			u.FunctionalAlias = r.text(endpoint.Ext("functional-alias"))
		}
	}
	return u
}
