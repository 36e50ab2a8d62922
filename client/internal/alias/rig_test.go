package alias_test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/wilco-mcptt/wilco/client/internal/alias"
	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/rights"
	server "github.com/wilco-mcptt/wilco/internal/role/alias"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// The directory. All may activate crew, and one at a time desk and gate. The boss
// may take over the desk, query others, and bind.
const (
	domain = "mcptt.example.com"
	alice  = "sip:alice@" + domain
	boss   = "sip:boss@" + domain
	crew   = "sip:crew@" + domain
	desk   = "sip:desk@" + domain
	gate   = "sip:gate@" + domain
	fire   = "sip:fire@" + domain
	ems    = "sip:ems@" + domain
)

var (
	serverAddr    = netip.MustParseAddrPort("10.0.0.1:5060")
	participating = sip.URI{User: "participating", Host: domain}
)

// rig is the server's side of aliases, with radios that answer its challenges.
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
		chief, both := directory.NewUser(boss), []string{alice, boss}
		chief.Rights = rights.Of(rights.QueryFunctionalAliasOtherUser, rights.TakeoverFunctionalAliasOtherUser, rights.FunctionalAliasBindingWithGroup)
		r.Must(r.dir.Apply(t.Context(),
			[]directory.Account{{User: directory.NewUser(alice), Password: "secret"}, {User: chief, Password: "secret"}},
			[]*directory.Group{directory.NewGroup(fire, both...), directory.NewGroup(ems, both...)},
			&directory.Alias{ID: crew, Users: both},
			&directory.Alias{ID: desk, Users: both, MaxHolders: 1, TakeOver: true},
			&directory.Alias{ID: gate, Users: both, MaxHolders: 1},
		))
		r.start()
		defer r.crash()
		test(r)
	})
	if bodies.Validate(t) == 0 {
		t.Error("the radios sent no XML")
	}
}

func (r *rig) start() {
	door := access.New(r.dir, nil, nil)
	service := server.New(server.Config{Directory: r.dir, Gate: door, Identity: participating})
	r.service = service
	r.listen(func(in *sip.Incoming) {
		if !server.Takes(in.Request) {
			in.Unhandled()
		} else if sender, ok := door.Authenticate(in); ok {
			service.Handle(in, sender)
		}
	})
}

func (r *rig) listen(handler func(*sip.Incoming)) {
	var err error
	r.endpoint, err = sip.Listen(r.Context(), sip.Config{
		Network: r.net.Host(serverAddr.Addr().String()), Listen: []string{"udp://" + serverAddr.String()}, UDPOnly: true, Handler: handler,
	})
	r.Must(err)
}

// crash stops the server without a word to its subscribers.
func (r *rig) crash() {
	synctest.Wait()
	r.Must(r.endpoint.Close())
	r.service.Close()
}

// wantRefusal checks an error's "STATUS WARNING-CODE [REFUSED] [OFFERED]".
func (r *rig) wantRefusal(err error, want string) {
	r.Helper()
	refusal, refused := new(warning.Refusal), new(alias.RefusedError)
	errors.As(err, &refusal)
	errors.As(err, &refused)
	r.Want(fmt.Sprintf("error %q", err), short(fmt.Sprint(refusal.Status, refusal.Code, refused.Aliases, refused.TakeOverPossible)), want)
}

var short = strings.NewReplacer("sip:", "", "@"+domain, "").Replace

type radio struct {
	*alias.Client
	rig      *rig
	user, id string
	addr     netip.AddrPort

	mu     sync.Mutex
	events []string
}

func (r *rig) radio(user, id string) *radio {
	return r.ruledRadio(user, id, (&configdoc.Profile{ID: user, Rights: r.dir.User(user).Rights}).Marshal())
}

func (r *rig) ruledRadio(user, id string, profile []byte) *radio {
	r.radios++
	host := r.net.Host(fmt.Sprint("10.0.2.", r.radios))
	c := &radio{rig: r, user: user, id: id, addr: netip.AddrPortFrom(host.Addr(), 5060)}
	identity, err := sip.ParseURI(user)
	r.Must(err)
	rules, err := alias.ParseRules(profile)
	r.Must(err)
	endpoint, err := sip.Listen(r.Context(), sip.Config{
		Network: host, Listen: []string{"udp://" + c.addr.String()}, FirstHop: "udp://" + serverAddr.String(), UDPOnly: true,
		Credentials: sip.Credentials{User: identity.User, Password: "secret"}, Handler: (*sip.Incoming).Unhandled,
	})
	r.Must(err)
	c.Client = alias.New(alias.Config{
		Endpoint: endpoint, Identity: identity, Service: participating, User: user, ClientID: id, Rules: rules,
		Changed: func(aliases []string) { c.note(aliases) },
		Regroup: func(join, leave []string) { c.note("regroup ", join, leave) },
	})
	r.Cleanup(func() {
		c.Close()
		endpoint.Close()
	})
	c.logOn()
	return c
}

func (c *radio) logOn() { c.rig.LogOn(c.rig.dir, c.user, c.id, serverAddr, c.addr) }

func (c *radio) note(event ...any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.events = append(c.events, short(fmt.Sprint(event...)))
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

// has checks the user's aliases, as the radio and the server have them.
func (c *radio) has(aliases ...string) {
	c.rig.Helper()
	var stored []string
	for _, a := range c.rig.dir.Activations(c.user) {
		stored = append(stored, a.Alias)
	}
	c.rig.Want("the aliases of "+c.id, c.Aliases(), aliases)
	c.rig.Want("the server's aliases of "+c.id, stored, aliases)
}
