// Package access is what every role needs in order to face a client: who sent a
// request, how to refuse it, and how to send one to a client.
package access

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/throttle"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

const layer = "access"

// anonymousHost is the host of a From that claims no identity (RFC 3323 §4.1.1.3).
const anonymousHost = "anonymous.invalid"

// Gate authenticates requests. Its methods never block.
type Gate struct {
	// Password, if set before the first request, gives the digest password of a user
	// who has none in the directory, or "".
	Password func(*directory.User) string
	// RefuseClear, likewise, turns away an access token that has crossed a network
	// with neither TLS nor a CSK to hide it.
	RefuseClear bool

	dir     *directory.Directory
	trusted []netip.Prefix
	digest  *sip.Authenticator
	tally   *tally.Set
	keys    *keeper // nil until Protect
}

// New returns a gate that believes the SIP cores at the trusted addresses, and
// challenges everyone else. counters may be nil.
func New(dir *directory.Directory, trusted []netip.Prefix, counters *tally.Set) *Gate {
	g := &Gate{dir: dir, trusted: trusted, tally: counters}
	g.digest = sip.NewAuthenticator(dir.Domain(), g.ha1)
	g.digest.Guesses = new(throttle.Guard)
	return g
}

// Sender is the authenticated source of a request. Give its Origin, with the
// client ID if the body has one, to the directory's BindingFor.
type Sender struct {
	directory.Origin
	// Trusted is set if a SIP core vouched for the identity.
	Trusted bool
	// Confidential is set if the request has an access token that came encrypted.
	Confidential bool

	csk *association // nil for a plain client
}

// Trusts reports whether a request came from a trusted address.
func (g *Gate) Trusts(req *sip.Request) bool {
	source := req.Flow.Remote.Addr().Unmap().WithZone("")
	return slices.ContainsFunc(g.trusted, func(p netip.Prefix) bool { return p.Contains(source) })
}

// Authenticate establishes the public user identity behind a request outside a
// dialog, and takes its bodies out of their protection. If it returns false, the
// request has been answered, or will come to the handler again. Call it once each
// time, since a digest response counts only once.
//
// The result is the only identity to go by: P-Asserted-Identity counts for
// nothing unless the source is trusted, and must not be passed on (RFC 3325 §5).
func (g *Gate) Authenticate(in *sip.Incoming) (Sender, bool) {
	s, ok := g.open(in)
	if ok && g.RefuseClear && exposesToken(in.Request, s) {
		g.Refuse(in, layer, warning.ServiceAuthorisationFailed.Becausef("the access token came in the clear"))
		return Sender{}, false
	}
	return s, ok
}

func exposesToken(req *sip.Request, s Sender) bool {
	return !s.Trusted && !s.Confidential && req.Flow.Transport != sip.TLS && !req.Flow.Remote.Addr().IsLoopback() &&
		bytes.Contains(req.Body, []byte("mcptt-access-token"))
}

func (g *Gate) open(in *sip.Incoming) (Sender, bool) {
	if g.keys == nil {
		return g.identify(in)
	}
	if s, again := g.keys.opened.LoadAndDelete(in); again {
		return s.(Sender), true
	}
	if s, ok := g.identify(in); ok {
		return g.keys.open(in, s)
	}
	return Sender{}, false
}

func (g *Gate) identify(in *sip.Incoming) (Sender, bool) {
	s := Sender{Trusted: g.Trusts(in.Request)}
	var err error
	if s.Trusted {
		s.Identity, err = g.asserted(in.Request)
	} else {
		name, challenge := g.digest.Verify(in.Request)
		if challenge != nil {
			g.countChallenge(in.Request)
			in.Respond(challenge)
			return Sender{}, false
		}
		s.Identity, err = g.claimed(in.Request, name)
	}
	if err != nil {
		g.Refuse(in, layer, err)
		return Sender{}, false
	}
	s.Flow = directory.Flow{Transport: string(in.Flow.Transport), Local: in.Flow.Local, Remote: in.Flow.Remote}
	if contact, ok := in.Contact(); ok {
		s.Contact = contact.URI.String()
	}
	return s, true
}

// Refuse answers a request with the status and warning of err, and counts the
// refusal under the layer given.
func (g *Gate) Refuse(in *sip.Incoming, layer string, err error, fields ...sip.Field) {
	refusal := warning.From(err)
	resp := sip.NewResponse(refusal.Status, fields...)
	if value := refusal.Header(g.dir.Domain()); value != "" {
		resp.Header.Add("Warning", value)
	}
	if refusal.RetryAfter > 0 {
		resp.Header.Add("Retry-After", sip.FormatSeconds(refusal.RetryAfter))
	}
	g.tally.Refused(layer, refusal.Reason()).Add(1)
	in.Respond(resp)
}

// countChallenge keeps the first challenge, which every client meets, apart
// from credentials that were not accepted.
func (g *Gate) countChallenge(req *sip.Request) {
	reason := "no_credentials"
	if req.Header.Has("Authorization") {
		reason = "bad_credentials"
	}
	g.tally.Refused(layer, reason).Add(1)
}

func (g *Gate) ha1(name string, algorithm sip.Algorithm) (string, bool) {
	u := g.dir.UserByDigestName(name)
	if u == nil {
		return "", false
	}
	md5, sha256 := u.HA1()
	if md5 == "" && g.Password != nil {
		if password := g.Password(u); password != "" {
			return sip.HA1(algorithm, name, g.dir.Domain(), password), true
		}
	}
	if algorithm == sip.MD5 {
		return md5, md5 != ""
	}
	return sha256, sha256 != ""
}

// asserted returns the identity that a trusted peer gives a request.
func (g *Gate) asserted(req *sip.Request) (string, error) {
	addresses := []sip.Address{req.To()}
	if req.Method != sip.REGISTER {
		var err error
		if addresses, err = req.Header.Addresses("P-Asserted-Identity"); err != nil {
			return "", warning.BadRequest.Because(err)
		}
		if len(addresses) == 0 {
			addresses = []sip.Address{req.From()}
		}
	}
	identities := g.identities(addresses)
	if len(identities) == 0 {
		return "", warning.NotFound.Becausef("the request names no public user identity")
	}
	// A core may assert a sip: and a tel: identity (RFC 3325 §9.1), of which the
	// user has registered only one with us.
	for _, identity := range identities {
		if len(g.dir.BindingsAt(identity)) > 0 || len(g.dir.Registrations(identity)) > 0 {
			return identity, nil
		}
	}
	return identities[0], nil
}

// claimed returns the identity that goes with a digest user name, provided that
// the request claims no other.
func (g *Gate) claimed(req *sip.Request, name string) (string, error) {
	u := g.dir.UserByDigestName(name)
	if u == nil {
		return "", warning.Forbidden.Becausef("the user has just been removed")
	}
	preferred, err := req.Header.Addresses("P-Preferred-Identity")
	if err != nil {
		return "", warning.BadRequest.Because(err)
	}
	own := func(addresses ...sip.Address) bool { return slices.Contains(g.identities(addresses), u.Identity) }
	from := req.From()
	if from.URI.Host != anonymousHost && !own(from) ||
		len(preferred) > 0 && !own(preferred...) ||
		req.Method == sip.REGISTER && !own(req.To()) { // RFC 3261 §10.3, step 4
		return "", warning.Forbidden.Becausef("the request claims an identity other than %s", u.Identity)
	}
	return u.Identity, nil
}

// identities returns the canonical form of those addresses that can be a user's.
func (g *Gate) identities(addresses []sip.Address) []string {
	var identities []string
	for _, a := range addresses {
		if identity, err := g.dir.Canonical(a.URI.String()); err == nil {
			identities = append(identities, identity)
		}
	}
	return identities
}
