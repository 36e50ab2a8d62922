package directory

import (
	"net/netip"
	"time"
)

// Flow is the way by which a SIP request came, and by which others can go back.
type Flow struct {
	Transport string         `json:"transport"`
	Local     netip.AddrPort `json:"local"`
	Remote    netip.AddrPort `json:"remote"`
}

// Registration is one contact of a public user identity (RFC 3261 §10).
type Registration struct {
	Identity string `json:"identity"`
	// Device tells the registrations of one identity apart: the contact's
	// instance ID if it has one, and else its URI.
	Device string `json:"device"`
	// Contact is the URI registered, and Params its header field parameters as
	// they are written, each after a semicolon.
	Contact string `json:"contact"`
	Params  string `json:"params,omitzero"`
	// Path holds the values of the Path header field (RFC 3327).
	Path []string `json:"path,omitempty"`
	// Flow is where the REGISTER came from. KeepFlow says that requests go back
	// on it, and not to the contact's own address.
	Flow     Flow `json:"flow"`
	KeepFlow bool `json:"keep_flow,omitzero"`
	// MCPTT is set if the device announced the g.3gpp.mcptt feature tag.
	MCPTT bool `json:"mcptt,omitzero"`
	// PriorityShare is set if its P-CSCF supports priority sharing (TS 24.229 §4.16).
	PriorityShare bool `json:"priority_share,omitzero"`
	// Trusted is set if the REGISTER came from a SIP core. ThirdParty is set if
	// Contact is that core's own (TS 24.229 §5.4.1.7).
	Trusted    bool      `json:"trusted,omitzero"`
	ThirdParty bool      `json:"third_party,omitzero"`
	CallID     string    `json:"call_id"`
	CSeq       uint32    `json:"cseq"`
	Updated    time.Time `json:"updated"`
	Expires    time.Time `json:"expires"`
}

// AnswerMode is a client's answer mode setting (RFC 4354).
type AnswerMode string

// The answer modes.
const (
	AnswerUnset     AnswerMode = "" // the client has published no settings
	AnswerAutomatic AnswerMode = "automatic"
	AnswerManual    AnswerMode = "manual"
)

// Settings are the service settings that a client published (TS 24.379 §7.3.3).
type Settings struct {
	AnswerMode   AnswerMode `json:"answer_mode,omitzero"`
	ProfileIndex int        `json:"profile_index,omitzero"`
	Multiplex    bool       `json:"multiplex,omitzero"`
	// ETag and Expires are those of the publication (RFC 3903).
	ETag    string    `json:"etag,omitzero"`
	Expires time.Time `json:"expires,omitzero"`
}

// Binding says that a user is authorised for the service on one client, and at
// which public user identity (TS 24.379 §7.3.2). User and ClientID are its key.
type Binding struct {
	User     string `json:"user"` // MCPTT ID
	ClientID string `json:"client_id"`
	Identity string `json:"identity"`
	// Device names the client's Registration, with which the binding ends. It is
	// empty while the identity has none; Flow is then the only way to the client.
	Device string `json:"device,omitzero"`
	Flow   Flow   `json:"flow"`
	// ByRegister is set if a REGISTER authorised the client. Such a binding
	// outlasts its settings; any other ends when they expire.
	ByRegister bool `json:"by_register,omitzero"`
	// Authorised is when the client last presented an access token.
	Authorised time.Time `json:"authorised"`
	Settings   Settings  `json:"settings,omitzero"`
	// Protection is the client's CSK, sealed, or empty if its signalling is plain.
	Protection string `json:"protection,omitzero"`
}

// Affiliation says that a user is affiliated to a group on one client
// (TS 24.379 §9.2.2.2.2). User, ClientID and Group are its key.
type Affiliation struct {
	User     string `json:"user"` // MCPTT ID
	ClientID string `json:"client_id"`
	Group    string `json:"group"`
	// Expires is zero for an affiliation that lasts as long as the binding.
	Expires  time.Time `json:"expires,omitzero"`
	Implicit bool      `json:"implicit,omitzero"`
}
