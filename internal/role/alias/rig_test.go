package alias_test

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
	"github.com/wilco-mcptt/wilco/internal/role/alias"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/store"
)

const (
	domain   = "mcptt.example.com"
	forever  = "Expires: 4294967295"
	never    = "Expires: 0"
	presence = "Event: presence"
	// notTaken is the rig's answer to a request that is not about aliases.
	notTaken = 489
)

var serverAddr = netip.MustParseAddrPort("10.0.0.1:5060")

func uri(name string) string { return "sip:" + name + "@" + domain }

var short = strings.NewReplacer("sip:", "", "@"+domain, "").Replace

// rig is the service behind a core. Alice, Bob and the boss may activate crew,
// gate (one at a time), desk (one at a time, and it can be taken over) and pair
// (the same for two). The boss may query and take over, and Alice may bind to
// her groups, fire and ems.
type rig struct {
	siptest.T
	*alias.Service
	net    *simnet.Net
	data   string
	store  *store.Store
	dir    *directory.Directory
	stop   func()
	radios int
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
	gate := access.New(r.dir, []netip.Prefix{netip.MustParsePrefix("10.0.1.0/24")}, nil)
	service := alias.New(alias.Config{Directory: r.dir, Gate: gate, Identity: sip.URI{User: "participating", Host: domain}})
	server, err := sip.Listen(r.Context(), sip.Config{
		Network: r.net.Host(serverAddr.Addr().String()), Listen: []string{"udp://" + serverAddr.String()}, UDPOnly: true,
		Handler: func(in *sip.Incoming) {
			if !alias.Takes(in.Request) {
				in.Reply(notTaken)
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
	for _, name := range []string{"boss", "alice", "bob", "guest"} {
		accounts = append(accounts, directory.Account{User: directory.NewUser(uri(name))})
	}
	accounts[0].User.Rights = rights.Of(rights.QueryFunctionalAliasOtherUser, rights.TakeoverFunctionalAliasOtherUser)
	accounts[1].User.Rights = rights.Of(rights.FunctionalAliasBindingWithGroup)
	accounts[1].User.Identity = uri("u1001")
	staff := []string{uri("alice"), uri("bob"), uri("boss")}
	r.Must(r.dir.Apply(r.Context(), accounts,
		[]*directory.Group{directory.NewGroup(uri("fire"), staff...), directory.NewGroup(uri("ems"), staff...), directory.NewGroup(uri("closed"))},
		&directory.Alias{ID: uri("crew"), Users: staff},
		&directory.Alias{ID: uri("gate"), Users: staff, MaxHolders: 1},
		&directory.Alias{ID: uri("desk"), Users: staff, MaxHolders: 1, TakeOver: true},
		&directory.Alias{ID: uri("pair"), Users: staff, MaxHolders: 2, TakeOver: true},
	))
}

func (r *rig) held(name string, by ...string) {
	r.Helper()
	synctest.Wait()
	r.Want("the holders of "+name, short(fmt.Sprint(r.Holders(uri(name)))), by)
}

// radio is a client whose requests are written out from TS 24.379 §9A.2.1.
type radio struct {
	*siptest.Peer
	rig        *rig
	name, id   string
	publishing int
}

func (r *rig) radio(name, id string) *radio {
	r.radios++
	p := siptest.NewPeer(r.T, r.net.Host(fmt.Sprint("10.0.1.", r.radios)), r.dir.User(uri(name)).Identity, serverAddr, uri("participating"))
	r.LogOn(r.dir, uri(name), id, serverAddr, p.Addr())
	return &radio{Peer: p, rig: r, name: name, id: id}
}

// subscribed returns a radio that has had the first NOTIFY of its own status.
func (r *rig) subscribed(name, id string) *radio {
	c := r.radio(name, id)
	c.subscribe("200", name, forever)
	c.Requests()
	return c
}

func about(name, extensions string) string {
	return siptest.Info(`<mcptt-request-uri type="Normal"><mcpttURI>` + uri(name) + `</mcpttURI></mcptt-request-uri><anyExt>` + extensions + `</anyExt>`)
}

// pidf takes "!" among the aliases for a take-over.
func pidf(name, client, pid string, aliases ...string) string {
	doc := `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:f="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="` + uri(name) + `">` +
		`<tuple id="` + client + `"><status>`
	for _, name := range aliases {
		if name == "!" {
			doc += `<f:take-over>true</f:take-over>`
		} else {
			doc += `<f:functionalAlias functionalAliasID="` + uri(name) + `"/>`
		}
	}
	return siptest.Part("application/pidf+xml", doc+`</status></tuple><f:p-id-fa>`+pid+`</f:p-id-fa></presence>`)
}

func filter(name string) string {
	return siptest.Part("application/simple-filter+xml", `<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><ns-bindings>`+
		`<ns-binding prefix="pidf" urn="urn:ietf:params:xml:ns:pidf"/><ns-binding prefix="mcpttPIFA10" urn="urn:3gpp:ns:mcpttPresInfoFA:1.0"/>`+
		`</ns-bindings><filter id="1"><what><include>//pidf:presence/pidf:tuple[@id="`+uri(name)+`"]</include></what></filter></filter-set>`)
}

// publish asks for the user's aliases, with the p-ids p1, p2 and so on.
func (c *radio) publish(want string, aliases ...string) *sip.Response {
	c.rig.Helper()
	c.publishing++
	expires := forever
	if len(aliases) == 0 {
		expires = never
	}
	resp := c.Do(want, sip.PUBLISH, presence, expires, about(c.name, ""), pidf(c.name, c.id, fmt.Sprint("p", c.publishing), aliases...))
	synctest.Wait()
	return resp
}

func (c *radio) subscribe(want, user, expires string) *sip.Response {
	c.rig.Helper()
	return c.Do(want, sip.SUBSCRIBE, presence, expires, c.Contact(), about(user, "<request-type>functional-alias-status-determination</request-type>"))
}

func (c *radio) resolve(want, name, filtered, expires string) {
	c.rig.Helper()
	c.Do(want, sip.SUBSCRIBE, presence, expires, c.Contact(), about(name, ""), filter(filtered))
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

// summary reads a NOTIFY by the names and namespaces of TS 24.379 §9A.3.1.2.
func (c *radio) summary(req *sip.Request) string {
	var doc struct {
		Entity string `xml:"entity,attr"`
		Tuples []struct {
			ID     string `xml:"id,attr"`
			Status struct {
				Aliases []struct {
					ID      string `xml:"functionalAliasID,attr"`
					User    string `xml:"user,attr"`
					Status  string `xml:"status,attr"`
					Expires string `xml:"expires,attr"`
				} `xml:"urn:3gpp:ns:mcpttPresInfoFA:1.0 functionalAlias"`
			} `xml:"urn:ietf:params:xml:ns:pidf status"`
		} `xml:"urn:ietf:params:xml:ns:pidf tuple"`
		PID string `xml:"urn:3gpp:ns:mcpttPresInfoFA:1.0 p-id-fa"`
	}
	if len(req.Body) > 0 {
		c.rig.Want("NOTIFY", []string{req.Header.Get("Event"), req.ContentType()}, "[presence application/pidf+xml]")
		c.rig.Must(xml.Unmarshal(req.Body, &doc))
	}
	words := []string{doc.Entity}
	for _, t := range doc.Tuples {
		var entries []string
		for _, a := range t.Status.Aliases {
			entries = append(entries, a.ID+a.User+"="+a.Status)
			if a.Status == "activated" && a.Expires == "" {
				c.rig.Errorf("no expiry in %s", req.Body)
			}
		}
		words = append(words, fmt.Sprint(t.ID, entries))
	}
	words = append(words, doc.PID)
	if state, params := sip.SplitParams(req.Header.Get("Subscription-State")); state != "active" {
		words = append(words, state, params.Get("reason"))
	}
	return short(strings.Join(strings.Fields(strings.Join(words, " ")), " "))
}
