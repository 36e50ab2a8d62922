package affiliation_test

import (
	"encoding/xml"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/role/affiliation"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

const (
	domain   = "mcptt.example.com"
	forever  = "Expires: 4294967295"
	presence = "Event: presence"
)

var serverAddr = netip.MustParseAddrPort("10.0.0.1:5060")

func uri(name string) string { return "sip:" + name + "@" + domain }

func short(uri string) string { return strings.TrimSuffix(strings.TrimPrefix(uri, "sip:"), "@"+domain) }

// rig is the service behind a core. Alice and Bob are the members of group1 to
// group3, and Bob alone of closed. The boss may do everything to other users,
// and the clerk may only look.
type rig struct {
	siptest.T
	*affiliation.Service
	net      *simnet.Net
	data     string
	store    *store.Store
	dir      *directory.Directory
	counters tally.Set
	stop     func()
	radios   int
}

// run also checks all XML that the server sends against the schemas.
func run(t *testing.T, test func(*rig)) {
	var bodies siptest.Bodies
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: siptest.T{T: t}, net: simnet.New(1), data: t.TempDir()}
		r.net.SetFilter(func(p simnet.Packet) bool {
			if p.From == serverAddr {
				bodies.Add(p)
			}
			return true
		})
		r.start()
		defer func() { r.stop() }()
		r.populate()
		test(r)
	})
	bodies.Validate(t)
}

func (r *rig) start() {
	var err error
	r.store, err = store.Open(r.Context(), r.data)
	r.Must(err)
	r.dir, err = directory.Open(r.Context(), r.store, domain, nil)
	r.Must(err)
	gate := access.New(r.dir, []netip.Prefix{netip.MustParsePrefix("10.0.1.0/24")}, &r.counters)
	var server *sip.Endpoint
	service := affiliation.New(affiliation.Config{
		Directory: r.dir, Gate: gate, Identity: sip.URI{User: "participating", Host: domain}, Tally: &r.counters,
		Send: func(req *sip.Request, done func(*sip.Response)) { server.Send(req, done) },
	})
	server, err = sip.Listen(r.Context(), sip.Config{
		Network: r.net.Host(serverAddr.Addr().String()), Listen: []string{"udp://" + serverAddr.String()}, UDPOnly: true,
		Handler: func(in *sip.Incoming) {
			if !affiliation.Takes(in.Request) {
				in.Unhandled()
			} else if sender, ok := gate.Authenticate(in); ok {
				service.Handle(in, sender)
			}
		},
	})
	r.Must(err)
	r.Service = service
	r.stop = func() {
		service.Close()
		synctest.Wait()
		r.Must(server.Close())
		r.dir.Close()
		r.Must(r.store.Close())
	}
}

func (r *rig) populate() {
	var accounts []directory.Account
	for _, name := range []string{"boss", "clerk", "alice", "bob"} {
		accounts = append(accounts, directory.Account{User: directory.NewUser(uri(name))})
	}
	accounts[0].User.Rights = rights.Of(rights.RequestToAffiliateOtherUsers, rights.RecommendToAffiliateOtherUsers)
	accounts[1].User.Rights = rights.Of(rights.RequestAffiliatedGroups)
	accounts[2].User.Identity = uri("u1001")
	groups := []*directory.Group{directory.NewGroup(uri("closed"), uri("bob"))}
	for _, name := range []string{"group1", "group2", "group3"} {
		groups = append(groups, directory.NewGroup(uri(name), uri("alice"), uri("bob")))
	}
	r.Must(r.dir.Apply(r.Context(), accounts, groups))
}

func (r *rig) edit(name string, change func(*directory.User)) {
	user := *r.dir.User(uri(name))
	change(&user)
	r.Must(r.dir.PutUser(r.Context(), &user, ""))
}

// stored returns a user's affiliations in the directory, as "CLIENT/GROUP".
func (r *rig) stored(name string) (all []string) {
	synctest.Wait()
	for _, a := range r.dir.Affiliations(uri(name)) {
		all = append(all, a.ClientID+"/"+short(a.Group))
	}
	return all
}

// radio is a client whose requests are written out from TS 24.379 §9.2.1.
type radio struct {
	*siptest.Peer
	rig        *rig
	name, id   string
	binding    *directory.Binding
	publishing int
}

func (r *rig) radio(name, id string) *radio {
	r.radios++
	host := r.net.Host(fmt.Sprint("10.0.1.", r.radios))
	p := siptest.NewPeer(r.T, host, r.dir.User(uri(name)).Identity, serverAddr, uri("participating"))
	return &radio{Peer: p, rig: r, name: name, id: id, binding: r.LogOn(r.dir, uri(name), id, serverAddr, p.Addr())}
}

func about(name string) string {
	return siptest.Info(`<mcptt-request-uri type="Normal"><mcpttURI>` + uri(name) + `</mcpttURI></mcptt-request-uri>`)
}

func pidf(name, client, pid string, groups ...string) string {
	doc := `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="` + uri(name) + `">` +
		`<tuple id="` + client + `"><status>`
	for _, group := range groups {
		doc += `<m:affiliation group="` + uri(group) + `"/>`
	}
	return siptest.Part("application/pidf+xml", doc+`</status></tuple><m:p-id>`+pid+`</m:p-id></presence>`)
}

func filter(paths ...string) string {
	return siptest.Part("application/simple-filter+xml", `<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><ns-bindings>`+
		`<ns-binding prefix="pidf" urn="urn:ietf:params:xml:ns:pidf"/><ns-binding prefix="mcpttPI10" urn="urn:3gpp:ns:mcpttPresInfo:1.0"/>`+
		`</ns-bindings><filter id="1"><what><include>`+strings.Join(paths, "</include><include>")+`</include></what></filter></filter-set>`)
}

func tupleFilter(id string) string { return filter(`//pidf:presence/pidf:tuple[@id="` + id + `"]`) }

// publish asks for the radio's own groups, with the p-ids p1, p2 and so on.
func (c *radio) publish(want string, groups ...string) *sip.Response {
	c.rig.Helper()
	c.publishing++
	expires := forever
	if len(groups) == 0 {
		expires = "Expires: 0"
	}
	resp := c.Do(want, sip.PUBLISH, presence, expires, about(c.name), pidf(c.name, c.id, fmt.Sprint("p", c.publishing), groups...))
	synctest.Wait()
	return resp
}

func (c *radio) subscribe(want, target string, lines ...string) *sip.Response {
	c.rig.Helper()
	if !strings.Contains(strings.Join(lines, " "), "Expires:") {
		lines = append(lines, forever)
	}
	return c.Do(want, sip.SUBSCRIBE, append(lines, presence, c.Contact(), "Accept: application/pidf+xml", about(target))...)
}

// told checks the NOTIFYs that have come since it was last called.
func (c *radio) told(want ...string) {
	c.rig.Helper()
	var got []string
	for _, req := range c.Requests() {
		got = append(got, c.summary(req))
	}
	c.rig.Want(c.id+" was told", fmt.Sprintf("%q", got), fmt.Sprintf("%q", want))
}

// summary reads a NOTIFY by the names and namespaces of TS 24.379 §9.3.1.2.
func (c *radio) summary(req *sip.Request) string {
	var doc struct {
		Entity string `xml:"entity,attr"`
		Tuples []struct {
			ID     string `xml:"id,attr"`
			Status struct {
				Affiliations []struct {
					Group   string `xml:"group,attr"`
					Client  string `xml:"client,attr"`
					Status  string `xml:"status,attr"`
					Expires string `xml:"expires,attr"`
				} `xml:"urn:3gpp:ns:mcpttPresInfo:1.0 affiliation"`
			} `xml:"urn:ietf:params:xml:ns:pidf status"`
		} `xml:"urn:ietf:params:xml:ns:pidf tuple"`
		PID    string `xml:"urn:3gpp:ns:mcpttPresInfo:1.0 p-id"`
		Status struct {
			Value string `xml:",chardata"`
			By    string `xml:"ModifiedBy,attr"`
		} `xml:"urn:3gpp:ns:mcpttPresInfo:1.0 groupStatus"`
		More struct {
			Ongoing bool `xml:"groupCallOngoing,attr"`
		} `xml:"urn:3gpp:ns:mcpttPresInfo:1.0 additionalData"`
	}
	if len(req.Body) > 0 {
		c.rig.Want("NOTIFY", []string{req.Header.Get("Event"), req.ContentType()}, "[presence application/pidf+xml]")
		c.rig.Must(xml.Unmarshal(req.Body, &doc))
	}
	words := []string{short(doc.Entity)}
	for _, t := range doc.Tuples {
		var entries []string
		for _, a := range t.Status.Affiliations {
			entries = append(entries, short(a.Group)+a.Client+"="+a.Status)
			if a.Status == "affiliated" && a.Expires == "" {
				c.rig.Errorf("no expiry in %s", req.Body)
			}
		}
		words = append(words, fmt.Sprint(short(t.ID), entries))
	}
	words = append(words, doc.PID, doc.Status.Value, short(doc.Status.By))
	if doc.More.Ongoing {
		words = append(words, "call")
	}
	if state, params := sip.SplitParams(req.Header.Get("Subscription-State")); state != "active" {
		words = append(words, state, params.Get("reason"))
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}
