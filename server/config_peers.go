package server

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/peer"
	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

// PeerConfig describes another server: a process with some of this system's roles,
// or a partner system.
type PeerConfig struct {
	// Name is for the log. The default is the address.
	Name string `yaml:"name"`
	// Address, such as "udp://192.0.2.2:5060", is where its SIP is. It is the only
	// field that must be set.
	Address string `yaml:"address"`
	// From holds the addresses and prefixes that its requests come from. The
	// default is the IP address in Address.
	From []string `yaml:"from"`
	// Domain, if it is not this system's, makes the peer a partner, which speaks
	// for that domain alone.
	Domain string `yaml:"domain"`
	// Roles are among "participating", "controlling" and "iwf". The default is the
	// first two.
	Roles []string `yaml:"roles"`
	// Serves, if set, lists all the users and groups that the peer has.
	Serves []string `yaml:"serves"`
	// Participating and Controlling are its public service identities, if they are
	// not sip:participating@Domain and sip:controlling@Domain.
	Participating string `yaml:"participating"`
	Controlling   string `yaml:"controlling"`
	// Deny lists what does not pass to or from a partner: "private-calls", "groups"
	// and "aliases".
	Deny []string `yaml:"deny"`
	// SPK, if set, protects the identities in signalling, and floor control.
	SPK SPKConfig `yaml:"spk"`
}

// SPKConfig is a signalling protection key (TS 33.180 §5.5), which both ends must
// have. Each value is in hexadecimal.
type SPKConfig struct {
	ID   string `yaml:"id"`
	Key  string `yaml:"key"`
	Rand string `yaml:"rand"`
}

// The roles that speak HTTP. Those that speak SIP are peer.Roles.
const (
	roleIdentity  = "identity"
	roleKeys      = "keys"
	roleDocuments = "documents"
)

var defaultRoles = []string{string(peer.Participating), string(peer.Controlling), string(peer.IWF), roleIdentity, roleKeys, roleDocuments}

// peerSettings say what this process does, and who does the rest.
type peerSettings struct {
	roles []string
	peers []*peer.Peer
}

// runs reports whether the process has a role.
func (s *peerSettings) runs(role string) bool { return slices.Contains(s.roles, role) }

func (s *peerSettings) sipRoles() []peer.Role {
	return slices.DeleteFunc(slices.Clone(peer.Roles), func(role peer.Role) bool { return !s.runs(string(role)) })
}

// foreign reports whether a canonical identity is a partner's.
func (s *peerSettings) foreign(id string) bool {
	return slices.ContainsFunc(s.peers, func(p *peer.Peer) bool { return p.Partner && p.Domain == peer.DomainOf(id) })
}

func (r *resolver) resolvePeers(c *Config) {
	for i, name := range c.Roles {
		r.roles = append(r.roles, r.oneOf(keyPath{"roles", i}, name, append(slices.Clip(defaultRoles), string(peer.Gateway))...))
	}
	if len(c.Roles) == 0 {
		r.roles = defaultRoles
	}
	for i := range c.Peers {
		r.peers = append(r.peers, r.resolvePeer(&c.Peers[i], keyPath{"peers", i}))
	}
	needs := func(role peer.Role, users ...peer.Role) {
		needed := slices.ContainsFunc(users, func(user peer.Role) bool { return r.runs(string(user)) })
		if needed && !r.runs(string(role)) && !slices.ContainsFunc(r.peers, func(p *peer.Peer) bool { return p.Has(role) }) {
			r.fail(keyPath{"roles"}, "no call could be made without a %s function; add %q here, or add a peer that has it", role, role)
		}
	}
	needs(peer.Controlling, peer.Participating, peer.IWF)
}

func (r *resolver) resolvePeer(c *PeerConfig, path keyPath) *peer.Peer {
	p := &peer.Peer{Name: cmp.Or(c.Name, c.Address), Domain: strings.ToLower(cmp.Or(c.Domain, r.domain)), Identities: map[peer.Role]sip.URI{}}
	if p.Partner = p.Domain != r.domain; !isHost(p.Domain) {
		r.fail(path.to("domain"), "%.80q is not a domain name; write it like mcptt.example.net", c.Domain)
	}
	r.peerAddress(p, c, path)
	for i, name := range c.Roles {
		p.Roles = append(p.Roles, peer.Role(r.oneOf(path.to("roles", i), name, string(peer.Participating), string(peer.Controlling), string(peer.IWF))))
	}
	if len(c.Roles) == 0 {
		p.Roles = []peer.Role{peer.Participating, peer.Controlling}
	}
	for i, name := range c.Serves {
		if p.Serves = append(p.Serves, r.uri(path.to("serves", i), name)); p.Partner && peer.DomainOf(p.Serves[i]) != p.Domain {
			r.fail(path.to("serves", i), "a partner speaks only for its own domain; write it like sip:NAME@%s", p.Domain)
		}
	}
	for role, text := range map[peer.Role]string{peer.Participating: c.Participating, peer.Controlling: c.Controlling} {
		if uri, err := sip.ParseURI(text); err == nil && uri.Host != "" {
			p.Identities[role] = uri
		} else if text != "" {
			r.fail(path.to(string(role)), "%.80q is not a SIP URI; write it like %s", text, role.In(p.Domain))
		}
	}
	for i, name := range c.Deny {
		p.Denied = append(p.Denied, peer.Service(r.oneOf(path.to("deny", i), name, string(peer.PrivateCalls), string(peer.Groups), string(peer.Aliases))))
	}
	if c.SPK != (SPKConfig{}) {
		if key, err := protect.ParseSPK(c.SPK.ID, c.SPK.Key, c.SPK.Rand); err != nil {
			r.fail(path.to("spk"), "%v", err)
		} else {
			p.SPK = protect.NewLink(key, protect.Policy{})
		}
	}
	if len(c.Deny) > 0 && !p.Partner {
		r.fail(path.to("deny"), "only a partner can be denied a service; give the peer its domain, or leave this out")
	}
	return p
}

func (r *resolver) peerAddress(p *peer.Peer, c *PeerConfig, path keyPath) {
	transport, hostPort, _ := strings.Cut(strings.ToLower(c.Address), "://")
	if transport != "udp" && transport != "tcp" && transport != "tls" || !isHostPort(hostPort) {
		r.fail(path.to("address"), "%.80q is not a SIP address; write it like udp://192.0.2.2:5060", c.Address)
		return
	}
	p.Hop, _ = sip.ParseURI("sip:" + hostPort + ";transport=" + transport + ";lr") // checked above
	if transport == "tls" && (r.tls.Certificate == "" || r.tls.CA == "") {
		r.fail(path.to("address"), "TLS between servers is mutual; set tls.certificate, tls.key and tls.ca")
	}
	for i, text := range c.From {
		p.Sources = append(p.Sources, r.prefix(path.to("from", i), text))
	}
	switch addr, numeric := p.Hop.Addr(); {
	case len(c.From) > 0:
	case transport == "tls" && !numeric: // its certificate tells it from others
		p.Sources = []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)}
	case numeric:
		p.Sources = []netip.Prefix{netip.PrefixFrom(addr.Addr().Unmap(), addr.Addr().Unmap().BitLen())}
	default:
		r.fail(path, `a name does not say where the peer's requests come from; add "from" with its IP addresses`)
	}
}

func (r *resolver) prefix(path keyPath, text string) netip.Prefix {
	prefix, err := netip.ParsePrefix(text)
	if addr, addrErr := netip.ParseAddr(text); addrErr == nil {
		prefix, err = addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	if err != nil {
		r.fail(path, "%.80q is not an IP address or prefix; write it like 192.0.2.1 or 192.0.2.0/24", text)
	}
	return prefix.Masked()
}
