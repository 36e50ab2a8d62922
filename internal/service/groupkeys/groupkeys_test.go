package groupkeys_test

import (
	"encoding/hex"
	"encoding/xml"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/service/groupkeys"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	st "github.com/wilco-mcptt/wilco/internal/service/servicetest"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/service/web"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/mikey"
)

const event = "Event: xcap-diff"

var (
	serverAddr = netip.MustParseAddrPort("192.0.2.1:5060")
	gms        = keys.GMSIdentity(st.Domain)
)

type rig struct {
	siptest.T
	*st.System
	net     *simnet.Net
	stop    func()
	members int
}

// run also checks the keys that the server sends against their schema.
func run(t *testing.T, test func(*rig)) {
	var bodies siptest.Bodies
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: siptest.T{T: t}, net: simnet.New(1)}
		r.net.SetFilter(func(p simnet.Packet) bool {
			if p.From == serverAddr {
				bodies.Add(p)
			}
			return true
		})
		r.start("")
		defer func() { r.stop() }()
		test(r)
	})
	if bodies.Validate(t) == 0 {
		t.Error("no keys were sent")
	}
}

func (r *rig) start(data string) {
	host := r.net.Host(serverAddr.Addr().String())
	r.System = st.Start(r.T, st.Options{Network: host, Listen: netip.AddrPortFrom(host.Addr(), 80), Data: data})
	service := groupkeys.New(groupkeys.Config{
		Directory: r.Directory, Store: r.Store, Identity: r.Identity, Keys: r.Keys, BaseURL: web.Base(r.URL), Tally: r.Tally,
	})
	endpoint, err := sip.Listen(r.Context(), sip.Config{
		Network: host, Listen: []string{"udp://" + serverAddr.String()}, UDPOnly: true,
		Handler: func(in *sip.Incoming) { service.Subscribe(in, in.From().URI.AOR()) },
	})
	r.Must(err)
	r.stop = func() {
		r.Must(endpoint.Close())
		service.Close()
		r.Stop()
	}
}

func (r *rig) setMembers(group string, members ...string) {
	r.Must(r.Directory.PutGroup(r.Context(), directory.NewGroup(group, members...)))
}

// member is a client whose requests are written out from TS 24.481 §6.3.13.2.1.
type member struct {
	*siptest.Peer
	rig  *rig
	user string
	ring *mikey.Keyring
}

func (r *rig) member(user string) *member {
	r.members++
	host := r.net.Host(fmt.Sprint("192.0.2.", 1+r.members))
	return &member{siptest.NewPeer(r.T, host, r.Directory.User(user).Identity, serverAddr, gms), r, user, mikey.NewKeyring(user)}
}

func selector(group string) string {
	return "org.3gpp.MCPTT-GKTP/global/byGroupID/" + group + "/~~/group/list-service/k:GKTPs?xmlns(k=urn:3gpp:ns:mcpttGKTP:1.0)"
}

func list(groups ...string) string {
	doc := `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>`
	for _, group := range groups {
		doc += `<entry uri="` + selector(group) + `"/>`
	}
	return siptest.Part("application/resource-lists+xml", doc+`</list></resource-lists>`)
}

func token(text string) string {
	return siptest.Info(`<mcptt-access-token type="Normal"><mcpttString>` + text + `</mcpttString></mcptt-access-token>`)
}

func (m *member) subscribe(want string, groups ...string) *sip.Response {
	m.rig.Helper()
	return m.Do(want, sip.SUBSCRIBE, event, m.Contact(), "Expires: 4294967295", list(groups...), token(m.rig.Token(m.rig.T, m.user)))
}

// element is one <element> of a notification, with its keys opened.
type element struct {
	selector string
	gone     bool
	keys     []*mikey.Delivery
}

// told returns the elements of the NOTIFYs since it was last called, read by
// RFC 5874 and TS 24.481 §7.7.2. It ends the test unless they are count.
func (m *member) told(count int) (all []element) {
	r := m.rig
	r.Helper()
	for _, req := range m.Requests() {
		var doc struct {
			XMLName  xml.Name `xml:"urn:ietf:params:xml:ns:xcap-diff xcap-diff"`
			Root     string   `xml:"xcap-root,attr"`
			Elements []struct {
				Selector string   `xml:"sel,attr"`
				Exists   string   `xml:"exists,attr"`
				Payloads []string `xml:"urn:3gpp:ns:mcpttGKTP:1.0 GKTPs>GMK-GKTPs>GKTP"`
			} `xml:"element"`
		}
		r.Must(xml.Unmarshal(req.Body, &doc))
		r.Want("NOTIFY", []any{req.Header.Get("Event"), req.ContentType(), strings.HasPrefix(doc.Root, r.URL)}, "[xcap-diff application/xcap-diff+xml true]")
		for _, e := range doc.Elements {
			got := element{selector: e.Selector, gone: e.Exists == "false"}
			for _, payload := range e.Payloads {
				got.keys = append(got.keys, m.open(payload))
			}
			all = append(all, got)
		}
	}
	if len(all) != count {
		r.Fatalf("%s was told of %d elements, want %d", m.user, len(all), count)
	}
	return all
}

func (m *member) open(payload string) *mikey.Delivery {
	r := m.rig
	r.Helper()
	message, err := hex.DecodeString(payload)
	r.Must(err)
	m.ring.Forget(time.Now())
	r.Must(r.Keys.Provision(m.ring, time.Now()))
	d, err := m.ring.Open(message, mikey.GMK, gms, time.Now(), &mikey.OpenOptions{MaxAge: 2 * keys.Period})
	r.Must(err)
	header, err := mikey.Parse(message)
	r.Must(err)
	r.Want("GUK-ID", header.CSBID, d.Key.CSBID(m.user))
	return d
}

// latest returns the newest key in the one element that has come.
func (m *member) latest() *mikey.Delivery {
	m.rig.Helper()
	all := m.told(1)[0].keys
	return all[len(all)-1]
}

func same(a, b *mikey.Delivery) bool {
	return a.Key.ID == b.Key.ID && a.Key.Secret == b.Key.Secret && slices.Equal(a.Key.RAND, b.Key.RAND)
}

func TestMembersGetTheKey(t *testing.T) {
	run(t, func(r *rig) {
		const police = "sip:police@" + st.Domain
		r.setMembers(police, st.Guest)
		alice, carol := r.member(st.Alice), r.member(st.Carol)
		r.Want("granted", alice.subscribe("200", st.Fire, police).Header.Get("Expires"), 6*3600)
		e := alice.told(1)[0]
		r.Want("element", []any{e.selector, len(e.keys), e.keys[0].Params.Groups}, []any{selector(st.Fire), 1, []string{st.Fire}})
		r.Want("active", e.keys[0].Params.Activation.After(time.Now()), false)
		carol.subscribe("200", st.Fire)
		r.Want("the same key", same(carol.latest(), e.keys[0]), true)

		r.setMembers(police, st.Guest, st.Alice, st.Carol)
		r.Want("the same key for another group", same(alice.latest(), e.keys[0]), false)
		carol.told(0)
	})
}

func TestRefusals(t *testing.T) {
	run(t, func(r *rig) {
		alice, guest := r.member(st.Alice), r.member(st.Guest)
		good := token(r.Token(r.T, st.Alice))
		guest.subscribe("403", st.Fire)
		alice.subscribe("403", "sip:nowhere@"+st.Domain)
		r.Want("counted", r.Tally.Refused("groupkeys", "not_member").Load(), 2)
		alice.Do("403", sip.SUBSCRIBE, event, alice.Contact(), list(st.Fire), token("none"))
		alice.Do("403", sip.SUBSCRIBE, event, alice.Contact(), list(st.Fire))
		alice.Do("400", sip.SUBSCRIBE, event, alice.Contact(), good)
		alice.Do("400", sip.SUBSCRIBE, event, alice.Contact(), list(st.Fire), siptest.Info("<a>"))
		alice.Do("400", sip.SUBSCRIBE, event, alice.Contact(), list(st.Fire, strings.Repeat("x", 2048)), good)
		alice.Do("406", sip.SUBSCRIBE, event, alice.Contact(), list(st.Fire), good, "Accept: text/plain")
		alice.told(0)
		guest.told(0)

		r.LogOn(r.Directory, st.Alice, "a", serverAddr, alice.Addr())
		alice.Do("200", sip.SUBSCRIBE, event, alice.Contact(), list(st.Fire), "Expires: 0")
		alice.told(1)
		r.ChangeUser(r.T, st.Alice, "", func(u *directory.User) { u.Disabled = true })
		alice.Do("403", sip.SUBSCRIBE, event, alice.Contact(), list(st.Fire), good)
	})
}

func TestRemovedMemberNeverGetsTheNewKey(t *testing.T) {
	run(t, func(r *rig) {
		alice, bob, carol := r.member(st.Alice), r.member(st.Bob), r.member(st.Carol)
		alice.subscribe("200", st.Fire)
		bob.subscribe("200", st.Fire)
		dialog := append(siptest.Dialog(carol.subscribe("200", st.Fire)), event, carol.Contact())
		first := carol.latest()
		alice.told(1)
		bob.told(1)

		r.setMembers(st.Fire, st.Alice, st.Bob)
		r.Want("the removed member's", carol.told(1), []element{{selector: selector(st.Fire), gone: true}})
		both := alice.told(1)[0].keys
		second := bob.latest()
		r.Want("old and new", []any{len(both), same(both[0], first), same(both[1], second), second.Key.Secret == first.Key.Secret}, "[2 true true false]")
		r.Want("held off for a second or more", time.Until(second.Params.Activation) >= time.Second, true)
		carol.Do("200", sip.SUBSCRIBE, dialog...)
		carol.told(0)
		carol.subscribe("403", st.Fire)

		// Bob has the second key, so a third must follow it.
		r.setMembers(st.Fire, st.Alice)
		bob.told(1)
		alice.told(0)
		r.Pass(time.Until(second.Params.Activation))
		third := alice.latest()
		r.Want("a third key", []bool{third.Key.Secret == second.Key.Secret, third.Params.Activation.After(second.Params.Activation)}, "[false true]")
		bob.told(0)
		carol.told(0)

		r.Pass(time.Minute)
		r.setMembers(st.Fire, st.Alice, st.Carol)
		back := carol.told(1)[0].keys
		r.Want("a member who comes back gets the present key alone", []any{len(back), same(back[0], third)}, "[1 true]")
		alice.told(0)
	})
}

func TestRefreshChangesTheList(t *testing.T) {
	run(t, func(r *rig) {
		const police = "sip:police@" + st.Domain
		r.setMembers(police, st.Alice)
		alice := r.member(st.Alice)
		dialog := append(siptest.Dialog(alice.subscribe("200", st.Fire)), event, alice.Contact())
		alice.told(1)
		alice.Do("200", sip.SUBSCRIBE, append(dialog, list(police))...)
		r.Want("selector", alice.told(1)[0].selector, selector(police))
		r.setMembers(st.Fire, st.Alice)
		alice.told(0)
	})
}

func TestRestart(t *testing.T) {
	run(t, func(r *rig) {
		alice := r.member(st.Alice)
		fetch := func() *mikey.Delivery {
			alice.subscribe("200", st.Fire)
			return alice.latest()
		}
		restart := func() {
			r.stop()
			r.start(r.Data)
		}
		first := fetch()
		restart()
		r.Want("the same key", same(fetch(), first), true)

		r.setMembers(st.Fire, st.Alice, st.Bob)
		second := alice.latest()
		restart()
		r.Want("the replacement", []bool{same(fetch(), second), same(second, first)}, "[true false]")

		restart()
		r.setMembers(st.Fire, st.Alice) // before anyone has asked
		restart()
		r.Want("the key of the member who left unseen", same(fetch(), second), false)
	})
}

func TestMessagesAreRenewedEachKeyPeriod(t *testing.T) {
	run(t, func(r *rig) {
		alice := r.member(st.Alice)
		alice.subscribe("200", st.Fire)
		first := alice.latest()
		r.Pass(keys.Period)
		alice.Requests()
		alice.subscribe("200", st.Fire)
		later := alice.latest()
		r.Want("the same key in a new message", []bool{same(later, first), later.Time.After(first.Time)}, "[true true]")
	})
}

func TestNoKeyIsGivenOutUnstored(t *testing.T) {
	run(t, func(r *rig) {
		const police = "sip:police@" + st.Domain
		r.setMembers(police, st.Alice)
		alice := r.member(st.Alice)
		alice.subscribe("200", st.Fire)
		alice.told(1)
		good := token(r.Token(r.T, st.Alice))
		r.Must(r.Store.Close())
		alice.Do("200", sip.SUBSCRIBE, event, alice.Contact(), list(police), good)
		r.Pass(time.Minute)
		alice.told(0)
	})
}
