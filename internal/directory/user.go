package directory

import (
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/rights"
)

// A user's defaults.
const (
	DefaultPriority          = 100
	DefaultMaxAffiliations   = 64
	DefaultMaxGroupCalls     = 16
	DefaultMaxAuthorisations = 64
)

// User is an MCPTT user and the user's profile (TS 24.484 §8.3.2).
type User struct {
	// ID is the MCPTT ID.
	ID string `json:"id"`
	// Login is the name under which the user signs in to the identity server.
	Login string `json:"login"`
	// Identity is the public user identity that the user's password
	// authenticates in SIP. It says nothing of where the user is: a Binding does.
	Identity    string `json:"identity"`
	DisplayName string `json:"display_name,omitzero"`
	Admin       bool   `json:"admin,omitzero"`
	// Disabled users cannot sign in, and have no bindings.
	Disabled bool `json:"disabled,omitzero"`
	// Priority is the highest floor priority that the user may ask for.
	Priority uint8      `json:"priority"`
	Rights   rights.Set `json:"rights"`

	// PrivateCallList and IncomingPrivateCallList hold the MCPTT IDs that the
	// user may call, and be called by, without the right to do so with anyone.
	PrivateCallList         []string `json:"private_call_list,omitempty"`
	IncomingPrivateCallList []string `json:"incoming_private_call_list,omitempty"`
	// MaxPrivateCall ends the user's private calls; 0 leaves it to the service.
	MaxPrivateCall time.Duration `json:"max_private_call,omitzero"`

	// Barred holds the kinds of group call that local policy keeps the user from
	// making: "prearranged", "chat" or "adhoc".
	Barred []string `json:"barred,omitempty"`

	MaxAffiliations   int `json:"max_affiliations"`   // N2
	MaxGroupCalls     int `json:"max_group_calls"`    // N6
	MaxAuthorisations int `json:"max_authorisations"` // clients at once
	// ImplicitAffiliations are the groups joined at service authorisation.
	ImplicitAffiliations []string `json:"implicit_affiliations,omitempty"`
	// EmergencyGroup takes the user's emergency calls and alerts; if it is
	// empty, the selected group does.
	EmergencyGroup string `json:"emergency_group,omitzero"`

	// FromFile marks a user that Apply made, and will remove.
	FromFile bool `json:"from_file,omitzero"`

	credentials *credentials // nil without a password
}

// NewUser returns a user with the defaults, for a canonical MCPTT ID.
func NewUser(id string) *User {
	return &User{
		ID:                id,
		Login:             UserPart(id),
		Identity:          id,
		Priority:          DefaultPriority,
		Rights:            rights.Default(),
		MaxAffiliations:   DefaultMaxAffiliations,
		MaxGroupCalls:     DefaultMaxGroupCalls,
		MaxAuthorisations: DefaultMaxAuthorisations,
	}
}

// May reports whether the user has a right.
func (u *User) May(r rights.Right) bool { return u.Rights.Has(r) }

// MayCall reports whether callee is among those that the user may make a private
// call to, given the right to make one at all. An empty list admits nobody.
func (u *User) MayCall(callee string) bool {
	return u.May(rights.PrivateCallToAnyUser) || slices.Contains(u.PrivateCallList, callee)
}

// MayBeCalledBy is MayCall for the calls that the user receives.
func (u *User) MayBeCalledBy(caller string) bool {
	return u.May(rights.ReceivePrivateCallFromAnyUser) || slices.Contains(u.IncomingPrivateCallList, caller)
}

// MayRaiseIn reports whether a group can take the user's emergency and imminent
// peril calls and alerts, given the right to make them at all.
func (u *User) MayRaiseIn(group string) bool {
	return u.EmergencyGroup == "" || u.EmergencyGroup == group
}

// DigestName returns the user name of SIP digest authentication.
func (u *User) DigestName() string { return UserPart(u.Identity) }
