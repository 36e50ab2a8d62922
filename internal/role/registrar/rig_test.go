package registrar

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

const (
	alice      = "sip:alice@x.org"
	bob        = "sip:bob@x.org"
	carol      = "sip:carol@x.org"
	carolsIMPU = "sip:u1003@x.org"
	core       = "10.0.1.1" // trusted
	stranger   = "10.0.2.1"
)

var serverAddr = netip.MustParseAddrPort("10.0.0.1:5060")

// rig is a registrar on a simulated network. Its tokens are "token-of-NAME", its
// passwords "secret", and carol may have one client only.
type rig struct {
	siptest.T
	net      *simnet.Net
	dir      *directory.Directory
	gate     *access.Gate
	server   *sip.Endpoint
	counters tally.Set
	// authorised stands in for implicit affiliation.
	authorised func(*directory.Binding)
}

func run(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: siptest.T{T: t}, net: simnet.New(1), authorised: func(*directory.Binding) {}}
		var err error
		r.dir, err = directory.Open(t.Context(), nil, "x.org", nil)
		r.Must(err)
		defer r.dir.Close()
		limited := directory.NewUser(carol)
		limited.Identity, limited.MaxAuthorisations = carolsIMPU, 1
		r.Must(r.dir.Apply(t.Context(), []directory.Account{
			{User: directory.NewUser(alice), Password: "secret"}, {User: directory.NewUser(bob)}, {User: limited, Password: "secret"},
		}, nil))
		r.gate = access.New(r.dir, []netip.Prefix{netip.MustParsePrefix("10.0.1.0/24")}, &r.counters)
		registrar := New(Config{
			Directory: r.dir, Gate: r.gate, CheckToken: checkToken,
			Authorised: func(_ context.Context, b *directory.Binding) { r.authorised(b) },
		})
		r.server, err = sip.Listen(t.Context(), sip.Config{
			Network: r.net.Host(serverAddr.Addr().String()), Listen: []string{"udp://" + serverAddr.String()},
			Supported: []string{OptionPath}, UDPOnly: true,
			Handler: func(in *sip.Incoming) {
				if !registrar.Handle(in) {
					in.Unhandled()
				}
			},
		})
		r.Must(err)
		defer r.server.Close()
		defer registrar.Close()
		test(r)
	})
}

func checkToken(token string) (string, error) {
	if name, ok := strings.CutPrefix(token, "token-of-"); ok {
		return "sip:" + name + "@x.org", nil
	}
	return "", errors.New("bad token")
}

// clients returns the client IDs under which a user is bound.
func (r *rig) clients(user string) []string {
	var ids []string
	for _, b := range r.dir.Bindings(user) {
		ids = append(ids, b.ClientID)
	}
	return ids
}

// reach sends a request to a user's latest client, and returns it as p gets it.
func (r *rig) reach(user string, p *peer) *sip.Request {
	r.Helper()
	req, err := r.gate.NewRequest(sip.MESSAGE, sip.URI{User: "participating", Host: "x.org"}, r.dir.Bindings(user)[0])
	r.Must(err)
	r.server.Send(req, nil)
	return p.Request()
}

type peer struct {
	*rig
	*siptest.Peer
}

func (r *rig) peer(host *simnet.Host, identity string) *peer {
	return &peer{r, siptest.NewPeer(r.T, host, identity, serverAddr, "sip:x.org")}
}

func (r *rig) at(addr, identity string) *peer { return r.peer(r.net.Host(addr), identity) }

const event = "Event: poc-settings"

func clientID(id string) string {
	return `<mcptt-client-id type="Normal"><mcpttString>` + id + `</mcpttString></mcptt-client-id>`
}

func token(name, client string) string {
	return siptest.Info(`<mcptt-access-token type="Normal"><mcpttString>token-of-` + name + `</mcpttString></mcptt-access-token>` + clientID(client))
}

func about(user, client string) string {
	return siptest.Info(`<mcptt-request-uri><mcpttURI>` + user + `</mcpttURI></mcptt-request-uri>` + clientID(client))
}

func settings(mode string) string {
	return "Content-Type: application/poc-settings+xml\r\n\r\n" + `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">` +
		`<entity id="e"><am-settings><answer-mode>` + mode + `</answer-mode></am-settings></entity></poc-settings>`
}
