package registrar

import (
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

func ifMatch(resp *sip.Response) string { return "SIP-If-Match: " + resp.Header.Get("SIP-ETag") }

func TestPublicationLifeCycle(t *testing.T) {
	run(t, func(r *rig) {
		affiliations := 0
		r.authorised = func(*directory.Binding) { affiliations++ }
		mode := func() directory.AnswerMode { return r.dir.Binding(carol, "c").Settings.AnswerMode }
		p := r.at(core, carolsIMPU)
		p.Do("200", sip.REGISTER, p.Contact())
		first := p.Do("200", sip.PUBLISH, event, "Expires: 4294967295", token("carol", "c"), settings("automatic"))
		r.Want("first", []any{first.Header.Get("Expires"), len(first.Body), mode()}, "[4294967295 0 automatic]")
		r.reach(carol, p)

		refreshed := p.Do("200", sip.PUBLISH, event, ifMatch(first))
		p.Do("412", sip.PUBLISH, event, ifMatch(first))
		p.Do("412", sip.PUBLISH, event, ifMatch(refreshed), "P-Asserted-Identity: <"+bob+">")
		r.Want("after a refresh", []any{mode(), affiliations}, "[automatic 1]")
		modified := p.Do("200", sip.PUBLISH, event, ifMatch(refreshed), about(carol, "c"), settings("manual"))
		r.Want("after a change", []any{mode(), affiliations}, "[manual 2]")

		p.Do("200", sip.PUBLISH, event, "Expires: 0", about(carol, "another"))
		r.Want("after another left", r.clients(carol), "[c]")
		p.Do("200", sip.PUBLISH, event, "Expires: 0", ifMatch(modified))
		r.Want("after logging off", []any{r.clients(carol), len(r.dir.Registrations(carolsIMPU))}, "[[] 1]")
	})
}

func TestPublishRefusals(t *testing.T) {
	run(t, func(r *rig) {
		p, manual := r.at(core, carolsIMPU), settings("manual")
		p.Do("403 101", sip.PUBLISH, event, manual)
		p.Do("403 101", sip.PUBLISH, event, manual, siptest.Info("<mcptt-access-token>forged</mcptt-access-token>"))
		p.Do("403 140", sip.PUBLISH, event, manual, siptest.Info(`<mcptt-access-token type="Encrypted"><EncryptedData/></mcptt-access-token>`))
		p.Do("404 141", sip.PUBLISH, event, manual, about(carol, "c"))
		p.Do("400", sip.PUBLISH, event)
		p.Do("400", sip.PUBLISH, event, "SIP-If-Match: a, b")
		p.Do("400", sip.PUBLISH, event, manual, siptest.Info("<unclosed>"))
		p.Do("400", sip.PUBLISH, event, manual, token("carol", strings.Repeat("c", MaxClientID+1)))
		p.Do("415", sip.PUBLISH, event, "Content-Type: text/plain\r\n\r\nhello")
		p.Do("489", sip.PUBLISH, "Event: presence")
		r.Want("clients", r.clients(carol), "[]")

		p.Do("200", sip.PUBLISH, event, manual, token("carol", "c"))
		p.Do("200", sip.PUBLISH, event, manual, token("carol", "c"))
		p.Do("486 164", sip.PUBLISH, event, manual, token("carol", "second"))
		p.Do("404 141", sip.PUBLISH, event, manual, about(alice, "c"))
	})
}

func TestPublishWithoutRegistration(t *testing.T) {
	run(t, func(r *rig) {
		p := r.at(core, "sip:anyone@x.org")
		p.Do("200", sip.PUBLISH, event, "Expires: 60", "P-Asserted-Identity: <tel:+1-555>", token("bob", "b"), settings("manual"))
		r.Want("target", r.reach(bob, p).URI, "tel:+1555")
		p.Do("200", sip.PUBLISH, event, "Expires: 60", "P-Asserted-Identity: <sip:b@x.org>, <tel:+1555>", about(bob, "b"), settings("manual"))
		r.Pass(time.Minute)
		r.Want("clients", r.clients(bob), "[]")
	})
}

func TestDevicesOfOneIdentity(t *testing.T) {
	run(t, func(r *rig) {
		proxy, one, two := r.at(core, alice), r.at("10.0.1.2", alice), r.at("10.0.1.3", alice)
		publish := func(client string) *sip.Response {
			r.Pass(time.Second)
			return proxy.Do("200", sip.PUBLISH, event, token("alice", client), settings("manual"))
		}
		proxy.Do("200", sip.REGISTER, one.Contact())
		publish("one")
		proxy.Do("200", sip.REGISTER, two.Contact())
		resp := publish("two")
		r.reach(alice, two)
		publish("one")
		r.reach(alice, one)
		proxy.Do("200", sip.REGISTER, one.Contact(), "Expires: 0")
		r.Want("clients", r.clients(alice), "[two]")

		got, err := xmldoc.ParseInfo(resp.Body)
		r.Must(err)
		r.Want("multiple devices", got.MultipleDevices, "true")
		testkit.ValidXML(r, resp.Body)
	})
}

func TestSettingsSubscription(t *testing.T) {
	run(t, func(r *rig) {
		p, second := r.at(core, alice), r.at("10.0.1.2", "sip:second@x.org")
		var last *sip.Request
		notified := func(state, want string) {
			r.Helper()
			last = p.Request()
			got := ""
			if len(last.Body) > 0 {
				doc, err := xmldoc.ParseSettings(last.Body)
				r.Must(err)
				for _, e := range doc.Entities {
					got += e.ID + "=" + string(e.AnswerMode) + ";"
				}
			}
			r.Want("notification", []any{last.Header.Get("Subscription-State")[:len(state)], got}, []any{state, want})
		}
		p.Do("403", sip.SUBSCRIBE, event, p.Contact(), about(alice, "a"))
		own := p.Do("200", sip.PUBLISH, event, token("alice", "a"), settings("manual"))
		p.Do("403", sip.SUBSCRIBE, event, p.Contact(), about(bob, "a"))
		p.Do("200", sip.SUBSCRIBE, event, p.Contact(), about(alice, "a"), "Expires: 0")
		notified("terminated", "a=manual;")
		p.Do("200", sip.SUBSCRIBE, event, p.Contact(), about(alice, "a"), "Expires: 4294967295")
		notified("active", "a=manual;")

		own = p.Do("200", sip.PUBLISH, event, ifMatch(own))
		second.Do("200", sip.PUBLISH, event, token("alice", "b"), settings("automatic"), "Expires: 10")
		notified("active", "b=automatic;a=manual;")
		both := last.Body
		r.Pass(10 * time.Second)
		notified("active", "a=manual;")
		p.Do("200", sip.PUBLISH, event, ifMatch(own), "Expires: 0")
		notified("terminated;reason=noresource", "")
		testkit.ValidXML(r, both)
	})
}
