// Package peer is where roles meet across processes and systems. A Table says
// whether an identity is served here or at which other server, and a Router makes
// that server look like a role in this process.
package peer

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

// Role is a part of a system that speaks SIP. Its name is also the user part of
// its public service identity.
type Role string

// The roles.
const (
	Participating Role = "participating"
	Controlling   Role = "controlling" // which is also the non-controlling function
	IWF           Role = "iwf"
	Gateway       Role = "gateway"
)

// GMS is no role of its own: the group management server runs beside the participating function.
const GMS Role = "gms"

// Roles lists them all.
var Roles = []Role{Participating, Controlling, IWF, Gateway}

// In returns the role's public service identity in a domain.
func (r Role) In(domain string) sip.URI { return sip.URI{Scheme: "sip", User: string(r), Host: domain} }

// Service is something that a partner may be denied.
type Service string

// The services.
const (
	PrivateCalls Service = "private-calls"
	Groups       Service = "groups" // their calls, alerts and affiliations
	Aliases      Service = "aliases"
)

// Peer is another server. It is never changed once a Table has it.
type Peer struct {
	Name string
	// Domain is that of its system. Partner says that this is not our own, so that
	// the peer speaks only for identities in that domain.
	Domain  string
	Partner bool
	Roles   []Role
	// Hop is where requests for it are sent, and Sources where its own come from.
	Hop     sip.URI
	Sources []netip.Prefix
	// Serves, unless it is empty, holds all the users and groups that it has.
	Serves []string
	// Identities holds the public service identities that are not ROLE@Domain.
	Identities map[Role]sip.URI
	Denied     []Service
	// SPK protects signalling and floor control both ways (TS 33.180 §5.5). It may be nil.
	SPK *protect.Link
}

// Has reports whether the peer has a role.
func (p *Peer) Has(role Role) bool { return slices.Contains(p.Roles, role) }

// Denies reports whether a service is kept from the peer, both ways.
func (p *Peer) Denies(s Service) bool { return slices.Contains(p.Denied, s) }

// Admit opens a request that the peer has sent outside a dialog. If that fails, it
// answers the request and returns false.
func (p *Peer) Admit(in *sip.Incoming) bool { return p.SPK == nil || p.SPK.Admit(in) }

// Identity returns the public service identity of one of the peer's roles. To the
// others, an interworking function is a participating function.
func (p *Peer) Identity(role Role) sip.URI {
	if role == Participating && !p.Has(role) && p.Has(IWF) {
		role = IWF
	}
	if uri, ok := p.Identities[role]; ok {
		return uri
	}
	return role.In(p.Domain)
}

// SpeaksFor reports whether the peer may act in the name of a user or a group.
func (p *Peer) SpeaksFor(id string) bool {
	if len(p.Serves) > 0 {
		return slices.Contains(p.Serves, id)
	}
	return id != "" && (!p.Partner || DomainOf(id) == p.Domain)
}

func (p *Peer) plays(role Role) bool { return p.Has(role) || role == Participating && p.Has(IWF) }

func (p *Peer) sendsFrom(source netip.Addr) bool {
	return slices.ContainsFunc(p.Sources, func(prefix netip.Prefix) bool { return prefix.Contains(source) })
}

// asserts reports whether a P-Asserted-Identity is that of one of the peer's
// functions. A user's is not, since a SIP core may carry the requests of both.
func (p *Peer) asserts(identity sip.URI) bool {
	roles := []Role{Participating, Controlling, GMS}
	if p.Partner {
		roles = append(roles, Gateway)
	}
	if p.Partner || p.Has(IWF) {
		roles = append(roles, IWF)
	}
	return slices.ContainsFunc(roles, func(role Role) bool {
		return identity.AOR() == role.In(p.Domain).AOR() || identity.AOR() == p.Identity(role).AOR()
	})
}

// DomainOf returns the domain of a canonical identity.
func DomainOf(id string) string { return id[strings.LastIndexByte(id, '@')+1:] }
