package peer

import (
	"slices"
	"sync/atomic"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// Table knows which server has which role for which identity. Its answers may
// change at any time, so ask for each request. No method blocks.
type Table struct {
	domain string
	roles  []Role
	// Interworked, if set before the first request, tells the users for whom an
	// interworking function stands in.
	Interworked func(user string) bool

	// Certifies, if set before the first request, tells whether TLS has proved that a
	// flow is from a host. Without it, no peer on TLS is recognised.
	Certifies func(f sip.Flow, host string) bool

	peers    atomic.Pointer[[]*Peer]
	resolver atomic.Pointer[Resolver]
}

// Resolver places identities in a way that a configuration cannot, such as by
// leases. It returns nil for this process, or false to leave it to the Table. A
// peer that it returns must be in the Table too if it sends requests of its own.
type Resolver func(role Role, id string) (at *Peer, decided bool)

// NewTable returns the table of a process that has some of a domain's roles.
func NewTable(domain string, roles []Role, peers []*Peer) *Table {
	t := &Table{domain: domain, roles: roles}
	t.SetPeers(peers)
	return t
}

// SetPeers replaces the peers. Dialogs that exist go on.
func (t *Table) SetPeers(peers []*Peer) { t.peers.Store(&peers) }

// Peers returns the peers, in a slice that must not be changed.
func (t *Table) Peers() []*Peer { return *t.peers.Load() }

// SetResolver has r asked first from now on.
func (t *Table) SetResolver(r Resolver) { t.resolver.Store(&r) }

// Runs reports whether this process has a role.
func (t *Table) Runs(role Role) bool { return slices.Contains(t.roles, role) }

// Locate returns the peer that has a role for a canonical identity, or nil if this
// process has. The participating function of a user is asked for by the user. The
// controlling function is asked for by the group, or for any other call by the
// caller.
func (t *Table) Locate(role Role, id string) (*Peer, error) {
	if resolve := t.resolver.Load(); resolve != nil {
		if p, decided := (*resolve)(role, id); decided {
			return p, nil
		}
	}
	if p := t.find(func(p *Peer) bool { return p.plays(role) && slices.Contains(p.Serves, id) }); p != nil {
		return p, nil
	}
	unknown := warning.NotFound
	if role == Controlling {
		unknown = warning.ControllingFunctionUnknown
	}
	domain := DomainOf(id)
	if !t.Foreign(id) {
		if role == Participating && t.interworks(id) {
			role = IWF
		}
		if t.Runs(role) {
			return nil, nil
		}
		if t.Runs(Gateway) && domain != t.domain { // TS 24.379 §6.8.2, step 2
			return nil, warning.InterconnectionNotAuthorised
		}
		domain = t.domain
	}
	if p := t.find(func(p *Peer) bool { return p.Domain == domain && p.Has(role) && len(p.Serves) == 0 }); p != nil {
		return p, nil
	}
	return nil, unknown.Becausef("no peer is the %s function of %s", role, id)
}

// Here reports whether Locate would answer with this process.
func (t *Table) Here(role Role, id string) bool {
	p, err := t.Locate(role, id)
	return p == nil && err == nil
}

// Foreign reports whether an identity is in a partner's domain.
func (t *Table) Foreign(id string) bool {
	return t.find(func(p *Peer) bool { return p.Partner && p.Domain == DomainOf(id) }) != nil
}

// From returns the peer that has sent a request, or nil if none has. It must come
// from the peer's address and assert one of its identities (TS 24.379 §6.8.3).
func (t *Table) From(req *sip.Request) *Peer {
	if len(t.Peers()) == 0 {
		return nil
	}
	source := req.Flow.Remote.Addr().Unmap().WithZone("")
	asserted, _ := req.Header.Addresses("P-Asserted-Identity") // none if malformed
	sender := func(p *Peer) bool {
		return p.sendsFrom(source) && t.proven(p, req.Flow) && slices.ContainsFunc(asserted, func(a sip.Address) bool { return p.asserts(a.URI) })
	}
	// Several processes of one system may share a machine.
	inRole := t.find(func(p *Peer) bool { return sender(p) && p.Has(Role(asserted[0].URI.User)) })
	if inRole != nil {
		return inRole
	}
	return t.find(sender)
}

// proven requires of a peer that is reached over TLS a certificate for the same host.
func (t *Table) proven(p *Peer, f sip.Flow) bool {
	return p.Hop.Params.Get("transport") != string(sip.TLS) || t.Certifies != nil && t.Certifies(f, p.Hop.Host)
}

func (t *Table) interworks(user string) bool { return t.Interworked != nil && t.Interworked(user) }

func (t *Table) find(match func(*Peer) bool) *Peer {
	peers := t.Peers()
	if i := slices.IndexFunc(peers, match); i >= 0 {
		return peers[i]
	}
	return nil
}
