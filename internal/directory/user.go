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
	DefaultMaxPrivateCalls   = 16
	DefaultNoAnswerTimeout   = 20 * time.Second // TS 24.379 §B.2.2
)

// ForwardingCondition says when a user's private calls go to someone else.
type ForwardingCondition string

// The conditions, as the user profile spells them.
const (
	ForwardImmediately ForwardingCondition = "immediate"
	ForwardOnNoAnswer  ForwardingCondition = "no-answer"
)

// Forwarding is where a user's private calls go (TS 24.379 §11.1.9). The zero
// value forwards none.
type Forwarding struct {
	// Target is an MCPTT ID or, with ToAlias, a functional alias.
	Target    string              `json:"target"`
	ToAlias   bool                `json:"to_alias,omitzero"`
	Condition ForwardingCondition `json:"condition"`
	// Timeout (TNP1) is how long the user has to answer under ForwardOnNoAnswer.
	Timeout time.Duration `json:"timeout,omitzero"`
}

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
	// MaxPrivateCalls limits the private calls that the user is in at once.
	MaxPrivateCalls int        `json:"max_private_calls"`
	Forwarding      Forwarding `json:"forwarding,omitzero"`
	// TransferList and TransferAliasList hold the MCPTT IDs and functional aliases
	// that the user may transfer a call to, without the right to do so to anyone.
	TransferList      []string `json:"transfer_list,omitempty"`
	TransferAliasList []string `json:"transfer_alias_list,omitempty"`
	// GroupSelectionList holds the users whose selected group this one may change.
	GroupSelectionList []string `json:"group_selection_list,omitempty"`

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
	// EmergencyRecipient takes the user's emergency private calls, and
	// AlertRecipient the alerts that go with them; if one is empty, the user chooses.
	EmergencyRecipient string `json:"emergency_recipient,omitzero"`
	AlertRecipient     string `json:"alert_recipient,omitzero"`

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
		MaxPrivateCalls:   DefaultMaxPrivateCalls,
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

// MayCallInEmergency reports whether the user may make an emergency private call
// to callee (TS 24.379 §6.2.8.3.1.1, §6.3.3.1.13.2).
func (u *User) MayCallInEmergency(callee string) bool {
	return u.May(rights.EmergencyPrivateCall) && (u.EmergencyRecipient == "" || u.EmergencyRecipient == callee)
}

// MayAlert reports whether the user may send an emergency alert to another user
// (TS 24.379 §6.2.8.3.1.3).
func (u *User) MayAlert(recipient string) bool {
	return u.May(rights.ActivateEmergencyAlert) && (u.AlertRecipient == "" || u.AlertRecipient == recipient)
}

// MayForward reports whether the user's private calls are forwarded under a
// condition (TS 24.379 §6.3.2.5, §11.1.1.3.2).
func (u *User) MayForward(when ForwardingCondition) bool {
	return u.May(rights.CallForwarding) && u.Forwarding.Target != "" && u.Forwarding.Condition == when
}

// MayTransferTo reports whether the user may transfer a private call to an MCPTT
// ID or a functional alias (TS 24.379 §11.1.8.3.1).
func (u *User) MayTransferTo(target string, isAlias bool) bool {
	allowed := u.TransferList
	if isAlias {
		allowed = u.TransferAliasList
	}
	return u.May(rights.CallTransfer) && (u.May(rights.CallTransferToAnyUser) || slices.Contains(allowed, target))
}

// MaySelectGroupOf reports whether the user may change the selected group of
// another (TS 24.379 §10.1.4.3.1).
func (u *User) MaySelectGroupOf(user string) bool { return slices.Contains(u.GroupSelectionList, user) }

// DigestName returns the user name of SIP digest authentication.
func (u *User) DigestName() string { return UserPart(u.Identity) }
