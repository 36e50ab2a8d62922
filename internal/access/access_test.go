package access_test

import (
	"errors"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

const (
	alice      = "sip:alice@x.org"
	bob        = "sip:bob@x.org" // has no password
	carol      = "sip:carol@x.org"
	carolsIMPU = "sip:u1003@x.org"
)

var (
	server4 = netip.MustParseAddrPort("10.0.0.1:5060")
	server6 = netip.MustParseAddrPort("[fd00::1]:5060")
)

// rig is a server that answers with the identity that its gate has established.
type rig struct {
	siptest.T
	net      *simnet.Net
	dir      *directory.Directory
	gate     *access.Gate
	counters tally.Set
}

func run(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: siptest.T{T: t}, net: simnet.New(1)}
		var err error
		r.dir, err = directory.Open(t.Context(), nil, "x.org", nil)
		r.Must(err)
		defer r.dir.Close()
		aliased := directory.NewUser(carol)
		aliased.Identity = carolsIMPU
		r.Must(r.dir.Apply(t.Context(), []directory.Account{
			{User: directory.NewUser(alice), Password: "secret"}, {User: directory.NewUser(bob)}, {User: aliased, Password: "other"},
		}, nil))
		r.gate = access.New(r.dir, []netip.Prefix{netip.MustParsePrefix("10.0.1.0/24"), netip.MustParsePrefix("fd00:1::/64")}, &r.counters)
		for _, addr := range []netip.AddrPort{server4, server6} {
			server, err := sip.Listen(t.Context(), sip.Config{
				Network: r.net.Host(addr.Addr().String()), Listen: []string{"udp://" + addr.String()}, Handler: r.handle,
			})
			r.Must(err)
			defer server.Close()
		}
		test(r)
	})
}

func (r *rig) handle(in *sip.Incoming) {
	switch sender, ok := r.gate.Authenticate(in); {
	case !ok:
	case in.Header.Has("Refuse"):
		r.gate.Refuse(in, "test", warning.TooManyAffiliations.WithRetryAfter(3*time.Second), sip.Field{Name: "Extra", Value: "1"})
	case sender.Trusted:
		in.Reply(200, sip.Field{Name: "Sender", Value: "trusted " + sender.Identity})
	default:
		in.Reply(200, sip.Field{Name: "Sender", Value: sender.Identity})
	}
}

func (r *rig) at(addr, identity string) *siptest.Peer {
	host, server := r.net.Host(addr), server4
	if host.Addr().Is6() {
		server = server6
	}
	return siptest.NewPeer(r.T, host, identity, server, "sip:x.org")
}

func (r *rig) wantSender(want string, p *siptest.Peer, method string, lines ...string) {
	r.Helper()
	r.Want("sender", p.Do("200", method, lines...).Header.Get("Sender"), want)
}

func TestDigest(t *testing.T) {
	run(t, func(r *rig) {
		p := r.at("10.0.2.1", carolsIMPU)
		r.Want("challenges", len(p.Do("401", sip.MESSAGE).Header.Values("WWW-Authenticate")), 2)
		r.Want("counted", r.counters.Refused("access", "no_credentials").Load(), 1)
		for _, algorithm := range []string{"MD5", "SHA-256"} {
			signed := func(user, password string) string { return p.Authorization(sip.MESSAGE, algorithm, user, password) }
			proof := signed("u1003", "other")
			r.wantSender(carolsIMPU, p, sip.MESSAGE, proof)
			p.Do("401", sip.MESSAGE, proof)
			p.Do("403", sip.PUBLISH, signed("u1003", "other"))
			p.Do("403", sip.MESSAGE, signed("u1003", "secret"))
			p.Do("403", sip.MESSAGE, signed("carol", "other"))
			p.Do("403", sip.MESSAGE, signed("bob", ""), "From: <"+bob+">;tag=1")
		}
		r.Want("counted", r.counters.Refused("access", "bad_credentials").Load(), 10)

		late := p.Authorization(sip.MESSAGE, "MD5", "u1003", "other")
		r.Pass(sip.NonceLifetime + time.Minute)
		p.Do("401", sip.MESSAGE, late)
	})
}

func TestDigestFollowsTheDirectory(t *testing.T) {
	run(t, func(r *rig) {
		p, user := r.at("10.0.2.1", alice), *r.dir.User(alice)
		r.Must(r.dir.PutUser(r.Context(), &user, "new"))
		p.Do("403", sip.MESSAGE, p.Authorization(sip.MESSAGE, "MD5", "alice", "secret"))
		p.Do("200", sip.MESSAGE, p.Authorization(sip.MESSAGE, "MD5", "alice", "new"))
		disabled := *r.dir.User(alice)
		disabled.Disabled = true
		r.Must(r.dir.PutUser(r.Context(), &disabled, ""))
		p.Do("403", sip.MESSAGE, p.Authorization(sip.MESSAGE, "MD5", "alice", "new"))
	})
}

func TestOnlyTrustedAddressesAssert(t *testing.T) {
	run(t, func(r *rig) {
		const asserted = "P-Asserted-Identity: <" + bob + ">"
		for _, addr := range []string{"10.0.1.1", "10.0.1.254", "fd00:1::9"} {
			r.wantSender("trusted "+bob, r.at(addr, alice), sip.MESSAGE, asserted)
		}
		for _, addr := range []string{"10.0.0.255", "10.0.2.0", "fd00:2::9"} {
			p := r.at(addr, alice)
			p.Do("401", sip.MESSAGE, asserted)
			// What counts is the packet's source, not what the message says of it.
			p.Do("401", sip.MESSAGE, asserted, "Via: SIP/2.0/UDP 10.0.1.1;rport;branch=z9hG4bK"+sip.NewID(), "Contact: <sip:10.0.1.1>")
			r.wantSender(alice, p, sip.MESSAGE, asserted, p.Authorization(sip.MESSAGE, "MD5", "alice", "secret"))
		}
	})
}

func TestAssertedIdentity(t *testing.T) {
	run(t, func(r *rig) {
		p := r.at("10.0.1.1", alice)
		r.wantSender("trusted "+alice, p, sip.MESSAGE)
		r.wantSender("trusted "+bob, p, sip.MESSAGE, `P-Asserted-Identity: "Bob, B." <sip:%62ob@X.ORG;user=ip>`)
		r.wantSender("trusted "+bob, p, sip.REGISTER, "To: <"+bob+">", "P-Asserted-Identity: <"+carolsIMPU+">")
		p.Do("400", sip.MESSAGE, "P-Asserted-Identity: <sip:")
		p.Do("404", sip.MESSAGE, "P-Asserted-Identity: <mailto:bob@x.org>")

		const both = "P-Asserted-Identity: <tel:+15550100>, <" + bob + ">"
		r.wantSender("trusted tel:+15550100", p, sip.MESSAGE, both)
		r.LogOn(r.dir, bob, "b", server4, p.Addr())
		r.wantSender("trusted "+bob, p, sip.MESSAGE, both)
	})
}

func TestClaimsOfAnAuthenticatedClient(t *testing.T) {
	run(t, func(r *rig) {
		p := r.at("10.0.2.1", alice)
		for _, c := range []struct{ want, method, line string }{
			{"200", sip.MESSAGE, "From: <sip:anonymous@anonymous.invalid>;tag=1"},
			{"200", sip.MESSAGE, "P-Preferred-Identity: <tel:+15550100>, <" + alice + ">"},
			{"200", sip.MESSAGE, "To: <" + bob + ">"},
			{"403", sip.REGISTER, "To: <" + bob + ">"},
			{"403", sip.MESSAGE, "From: <" + bob + ">;tag=1"},
			{"403", sip.MESSAGE, "From: <sip:alice@y.org>;tag=1"},
			{"403", sip.MESSAGE, "P-Preferred-Identity: <" + bob + ">"},
			{"400", sip.MESSAGE, "P-Preferred-Identity: <sip:"},
		} {
			p.Do(c.want, c.method, c.line, p.Authorization(c.method, "SHA-256", "alice", "secret"))
		}
	})
}

func TestRefuse(t *testing.T) {
	run(t, func(r *rig) {
		h := r.at("10.0.1.1", alice).Do("486", sip.MESSAGE, "Refuse: yes").Header
		r.Want("Warning", h.Get("Warning"), `399 x.org "102 too many simultaneous affiliations"`)
		r.Want("fields", []string{h.Get("Retry-After"), h.Get("Extra")}, "[3 1]")
		r.Want("counted", r.counters.Refused("test", "too_many_affiliations").Load(), 1)
	})
}

func TestNewRequest(t *testing.T) {
	run(t, func(r *rig) {
		remote := netip.MustParseAddrPort("10.0.2.1:4000")
		b := r.LogOn(r.dir, carol, "c", server4, remote)
		wantRequest := func(want ...any) {
			t.Helper()
			req, err := r.gate.NewRequest(sip.MESSAGE, sip.URI{User: "participating", Host: "x.org"}, b)
			r.Must(err)
			r.Want("To", req.To().URI, carolsIMPU)
			r.Want("request", []any{req.URI, req.Header.List("Route"), req.Flow.Remote == remote}, want)
		}
		wantRequest(carolsIMPU, "[]", true)

		b.Device = "d"
		_, err := r.gate.NewRequest(sip.MESSAGE, sip.URI{Host: "x.org"}, b)
		r.Want("480 without the registration", errors.Is(err, warning.TemporarilyUnavailable), true)

		register := func(reg directory.Registration) {
			reg.Identity, reg.Device, reg.Flow, reg.Expires = carolsIMPU, "d", b.Flow, time.Now().Add(time.Hour)
			r.Must(r.dir.Update(r.Context(), func(tx *directory.Tx) error {
				tx.Register(reg)
				return nil
			}))
		}
		register(directory.Registration{Contact: "sip:ue@192.168.0.2?Subject=x", KeepFlow: true})
		wantRequest("sip:ue@192.168.0.2", "[]", true)
		register(directory.Registration{Contact: "sip:10.0.1.1", ThirdParty: true, Path: []string{"<sip:10.0.1.3;lr>"}})
		wantRequest(carolsIMPU, "[<sip:10.0.1.3;lr> <sip:10.0.1.1;lr>]", false)
	})
}
