package affiliation_test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/wilco-mcptt/wilco/client/internal/affiliation"
	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/rights"
	server "github.com/wilco-mcptt/wilco/internal/role/affiliation"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// The directory. Alice and Bob are the members of all groups but closed, and
// the boss may change their affiliations.
const (
	domain = "mcptt.example.com"
	alice  = "sip:alice@" + domain
	bob    = "sip:bob@" + domain
	boss   = "sip:boss@" + domain
	group1 = "sip:group1@" + domain
	group2 = "sip:group2@" + domain
	group3 = "sip:group3@" + domain
	closed = "sip:closed@" + domain
)

var (
	serverAddr    = netip.MustParseAddrPort("10.0.0.1:5060")
	participating = sip.URI{User: "participating", Host: domain}
)

// rig is the server's side of affiliation, with radios that answer its challenges.
type rig struct {
	siptest.T
	net      *simnet.Net
	dir      *directory.Directory
	service  *server.Service
	endpoint *sip.Endpoint
	offline  atomic.Bool
	radios   int
}

// run also checks all XML that the radios send against the schemas.
func run(t *testing.T, test func(*rig)) {
	var bodies siptest.Bodies
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: siptest.T{T: t}, net: simnet.New(1)}
		r.net.SetFilter(func(p simnet.Packet) bool {
			if p.To == serverAddr {
				bodies.Add(p)
			}
			return !r.offline.Load()
		})
		var err error
		r.dir, err = directory.Open(t.Context(), nil, domain, nil)
		r.Must(err)
		defer r.dir.Close()
		chief := directory.NewUser(boss)
		chief.Rights = rights.Of(rights.RequestToAffiliateOtherUsers, rights.RecommendToAffiliateOtherUsers)
		var accounts []directory.Account
		for _, u := range []*directory.User{directory.NewUser(alice), directory.NewUser(bob), chief} {
			accounts = append(accounts, directory.Account{User: u, Password: "secret"})
		}
		r.Must(r.dir.Apply(t.Context(), accounts, []*directory.Group{
			directory.NewGroup(group1, alice, bob), directory.NewGroup(group2, alice, bob),
			directory.NewGroup(group3, alice, bob), directory.NewGroup(closed, boss),
		}))
		r.start()
		defer func() { r.stop() }()
		test(r)
	})
	if bodies.Validate(t) == 0 {
		t.Error("the radios sent no XML")
	}
}

func (r *rig) start() {
	gate := access.New(r.dir, nil, nil)
	var endpoint atomic.Pointer[sip.Endpoint]
	service := server.New(server.Config{
		Directory: r.dir, Gate: gate, Identity: participating,
		Send: func(req *sip.Request, done func(*sip.Response)) { endpoint.Load().Send(req, done) },
	})
	r.listen(func(in *sip.Incoming) {
		if sender, ok := gate.Authenticate(in); ok {
			service.Handle(in, sender)
		}
	})
	endpoint.Store(r.endpoint)
	r.service = service
}

func (r *rig) listen(handler func(*sip.Incoming)) {
	var err error
	r.endpoint, err = sip.Listen(r.Context(), sip.Config{
		Network: r.net.Host(serverAddr.Addr().String()), Listen: []string{"udp://" + serverAddr.String()}, UDPOnly: true, Handler: handler,
	})
	r.Must(err)
}

func (r *rig) stop() {
	r.service.Close()
	synctest.Wait()
	r.Must(r.endpoint.Close())
}

// crash stops the server without a word to its subscribers.
func (r *rig) crash() {
	synctest.Wait()
	r.Must(r.endpoint.Close())
	r.service.Close()
}

func (r *rig) edit(id string, change func(*directory.User)) {
	user := *r.dir.User(id)
	change(&user)
	r.Must(r.dir.PutUser(r.Context(), &user, ""))
}

// wantRefusal checks the status and warning code of an error, and the groups that it names.
func (r *rig) wantRefusal(err error, status, code int, groups ...string) {
	r.Helper()
	refusal, refused := new(warning.Refusal), new(affiliation.RefusedError)
	errors.As(err, &refusal)
	errors.As(err, &refused)
	r.Want(fmt.Sprintf("error %q", err), []any{refusal.Status, refusal.Code, refused.Groups}, []any{status, code, groups})
}

type radio struct {
	*affiliation.Client
	rig      *rig
	user, id string
	addr     netip.AddrPort

	mu     sync.Mutex
	events []string
}

func (r *rig) radio(user, id string, rules ...affiliation.Rules) *radio {
	r.radios++
	host := r.net.Host(fmt.Sprint("10.0.2.", r.radios))
	c := &radio{rig: r, user: user, id: id, addr: netip.AddrPortFrom(host.Addr(), 5060)}
	identity, err := sip.ParseURI(user)
	r.Must(err)
	endpoint, err := sip.Listen(r.Context(), sip.Config{
		Network: host, Listen: []string{"udp://" + c.addr.String()}, FirstHop: "udp://" + serverAddr.String(), UDPOnly: true,
		Credentials: sip.Credentials{User: identity.User, Password: "secret"},
		Handler: func(in *sip.Incoming) {
			if !c.Handle(in) {
				in.Unhandled()
			}
		},
	})
	r.Must(err)
	cfg := affiliation.Config{
		Endpoint: endpoint, Identity: identity, Service: participating, User: user, ClientID: id,
		Changed: func(groups []string) { c.note(groups) },
		Asked:   func(from string, change affiliation.Change) { c.note(from, change) },
	}
	if rules != nil {
		cfg.Rules = rules[0]
	}
	c.Client = affiliation.New(cfg)
	r.Cleanup(func() {
		c.Close()
		endpoint.Close()
	})
	c.logOn()
	return c
}

func (c *radio) logOn() {
	r := c.rig
	r.service.Authorised(r.Context(), r.LogOn(r.dir, c.user, c.id, serverAddr, c.addr))
}

func (c *radio) note(event ...any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.events = append(c.events, strings.NewReplacer("sip:", "", "@"+domain, "").Replace(fmt.Sprint(event...)))
}

// saw checks the callbacks since it was last called.
func (c *radio) saw(want ...string) {
	c.rig.Helper()
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.rig.Want(c.id+" saw", c.events, want)
	c.events = nil
}

// has checks the radio's groups, as it and the server have them at this moment.
func (c *radio) has(groups ...string) {
	c.rig.Helper()
	var stored []string
	for _, a := range c.rig.dir.Affiliations(c.user) {
		if a.ClientID == c.id {
			stored = append(stored, a.Group)
		}
	}
	c.rig.Want("the groups of "+c.id, c.Groups(), groups)
	c.rig.Want("the server's groups of "+c.id, stored, groups)
}
