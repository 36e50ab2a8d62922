package registrar

import (
	"regexp"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

func TestRegisterRefreshQueryRemove(t *testing.T) {
	run(t, func(r *rig) {
		p := r.at(core, alice)
		resp := p.Do("200", sip.REGISTER, "Contact: <sip:a@10.0.1.1>;+g.3gpp.mcptt;expires=60, <sip:b@10.0.1.1>", "Expires: 600000")
		r.Want("contacts", resp.Header.List("Contact"), "[<sip:b@10.0.1.1>;expires=600000 <sip:a@10.0.1.1>;+g.3gpp.mcptt;expires=60]")
		r.Want("associated", resp.Header.Get("P-Associated-URI"), "<"+alice+">")
		r.Want("bindings without a token", r.clients(alice), "[]")

		p.Do("400", sip.REGISTER, "Contact: <sip:c@10.0.1.1>, <sip:a@10.0.1.1>", "CSeq: 1 REGISTER")
		p.Do("200", sip.REGISTER, "Contact: <sip:b@10.0.1.1>;expires=0")
		r.Pass(10 * time.Second)
		r.Want("query", p.Do("200", sip.REGISTER).Header.List("Contact"), "[<sip:a@10.0.1.1>;+g.3gpp.mcptt;expires=50]")

		p.Do("400", sip.REGISTER, "Contact: *")
		p.Do("400", sip.REGISTER, "Contact: *, <sip:a@10.0.1.1>", "Expires: 0")
		p.Do("400", sip.REGISTER, "Contact: <mailto:a@x.org>")
		p.Do("400", sip.REGISTER, p.Contact(), "Path: <sip:")
		r.Want("after *", p.Do("200", sip.REGISTER, "Contact: *", "Expires: 0").Header.List("Contact"), "[]")
	})
}

func TestBindingEndsWithItsRegistration(t *testing.T) {
	for name, end := range map[string]func(*peer){
		"expiry": func(p *peer) { p.Pass(time.Minute) },
		"de-registration": func(p *peer) {
			p.Do("200", sip.REGISTER, p.Contact(), "Expires: 0", siptest.Info("<mcptt-access-token>old</mcptt-access-token>"))
		},
		"wildcard":       func(p *peer) { p.Do("200", sip.REGISTER, "Contact: *", "Expires: 0") },
		"no feature tag": func(p *peer) { p.Do("200", sip.REGISTER, p.Contact()) },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *rig) {
				p := r.at(core, carolsIMPU)
				p.Do("200", sip.REGISTER, p.Contact()+";+g.3gpp.mcptt", "Expires: 60", token("carol", "c"))
				r.Pass(50 * time.Second)
				p.Do("200", sip.REGISTER, p.Contact()+";+g.3gpp.mcptt", "Expires: 60")
				r.Pass(50 * time.Second)
				b := r.dir.Binding(carol, "c")
				r.Want("binding", []any{b.Identity, b.Settings.AnswerMode == directory.AnswerUnset}, []any{carolsIMPU, true})
				end(p)
				r.Want("clients", r.clients(carol), "[]")
			})
		})
	}
}

func TestRefusedTokenRegistersNothing(t *testing.T) {
	run(t, func(r *rig) {
		p := r.at(core, alice)
		p.Do("403 101", sip.REGISTER, p.Contact(), siptest.Info("<mcptt-access-token>forged</mcptt-access-token>"))
		p.Do("403 101", sip.REGISTER, p.Contact(), token("nobody", "a"))
		r.Want("registrations", len(r.dir.Registrations(alice)), 0)
		r.Want("counted", r.counters.Refused(layer, "service_authorisation_failed").Load(), 2)
	})
}

func TestThirdPartyRegister(t *testing.T) {
	run(t, func(r *rig) {
		p := r.at(core, carolsIMPU)
		outer := func(lines ...string) *sip.Response {
			return p.Do("200", sip.REGISTER, append(lines, "From: <sip:scscf.x.org>;tag=1", "Contact: <sip:10.0.1.1>")...)
		}
		enclosed := func(lines ...string) string {
			return "Content-Type: message/sip\r\n\r\n" + p.Text(sip.REGISTER, lines...)
		}
		// The core's answer is of no use here, so it need not even be whole.
		answer := siptest.Part("message/sip", "SIP/2.0 200 OK\r\nContent-Length: 0\r\n\r\n")
		p.Do("400", sip.REGISTER, "Contact: <sip:10.0.1.1>", siptest.Part("message/sip", "REGISTER sip:x.org SIP/2.0\r\n\r\n"))
		first := outer("Expires: 600000", answer, enclosed("Contact: <sip:1@192.0.2.1>;+g.3gpp.mcptt", token("alice", "one")))
		r.Want("first answer", []any{first.Header.Get("Expires"), len(first.Body)}, "[600000 0]")
		second := outer(enclosed("Contact: <sip:2@192.0.2.2>", token("alice", "two")))
		r.Want("multiple devices", regexp.MustCompile(`multiple-devices-ind.*true`).Match(second.Body), true)
		r.Want("contacts", len(second.Header.List("Contact")), 1)

		req := r.reach(alice, p)
		r.Want("target", []any{req.URI, req.Header.Get("Route")}, []any{carolsIMPU, "<sip:10.0.1.1;lr>"})

		outer()
		r.Want("after a bare refresh", len(r.clients(alice)), 2)
		outer(enclosed("Contact: <sip:2@192.0.2.2>;expires=0"))
		r.Want("after one device left", r.clients(alice), "[one]")
		outer("Expires: 0")
		r.Want("after all left", r.clients(alice), "[]")
	})
}

func TestRequestsFollowContactAndPath(t *testing.T) {
	run(t, func(r *rig) {
		p, listener, edge := r.at(core, alice), r.at("10.0.1.2", alice), r.at("10.0.1.3", alice)
		p.Do("200", sip.REGISTER, listener.Contact(), token("alice", "a"))
		req := r.reach(alice, listener)
		r.Want("target", []any{req.URI, req.To().URI}, []any{"sip:ue@10.0.1.2:5060", alice})

		const path = "<sip:10.0.1.3;lr>, <sip:10.0.1.4;lr>"
		resp := p.Do("200", sip.REGISTER, listener.Contact(), "Path: "+path, "Require: path")
		r.Want("Path", resp.Header.Get("Path"), path)
		r.Want("Route", r.reach(alice, edge).Header.List("Route"), "[<sip:10.0.1.3;lr> <sip:10.0.1.4;lr>]")
	})
}

func TestInstanceMovesWithItsBinding(t *testing.T) {
	run(t, func(r *rig) {
		const instance = `;+sip.instance="<urn:uuid:1>"`
		before, after := r.at(core, alice), r.at("10.0.1.2", alice)
		before.Do("200", sip.REGISTER, before.Contact()+instance, token("alice", "a"))
		r.Want("contacts", len(after.Do("200", sip.REGISTER, after.Contact()+instance).Header.List("Contact")), 1)
		r.reach(alice, after)
	})
}

func TestDigest(t *testing.T) {
	run(t, func(r *rig) {
		p := r.at(stranger, carolsIMPU)
		signed := func(method string) string { return p.Authorization(method, "MD5", "u1003", "secret") }
		p.Do("401", sip.REGISTER, p.Contact(), "P-Asserted-Identity: <"+carolsIMPU+">")
		p.Do("403", sip.REGISTER, p.Contact(), p.Authorization(sip.REGISTER, "MD5", "u1003", "wrong"))
		p.Do("403", sip.REGISTER, p.Contact(), p.Authorization(sip.REGISTER, "MD5", "carol", "secret"))
		p.Do("403", sip.REGISTER, p.Contact(), p.Authorization(sip.REGISTER, "MD5", "bob", ""))
		p.Do("403", sip.REGISTER, p.Contact(), signed(sip.REGISTER), "To: <"+alice+">")
		r.Want("Min-Expires", p.Do("423", sip.REGISTER, p.Contact(), signed(sip.REGISTER), "Expires: 1").Header.Get("Min-Expires"), 5)
		resp := p.Do("200", sip.REGISTER, p.Contact(), p.Authorization(sip.REGISTER, "SHA-256", "u1003", "secret"), "Expires: 600000")
		r.Want("granted", resp.Header.Get("Expires"), 3600)

		publish := func(want, claim string) {
			p.Do(want, sip.PUBLISH, event, token("carol", "c"), settings("manual"), signed(sip.PUBLISH), claim)
		}
		publish("403", "From: <"+alice+">;tag=1")
		publish("403", "P-Preferred-Identity: <"+alice+">")
		publish("200", "From: <sip:anonymous@anonymous.invalid>;tag=1")
		publish("200", "P-Asserted-Identity: <"+alice+">")
		r.Want("identity", r.dir.Binding(carol, "c").Identity, carolsIMPU)
	})
}

func TestClientBehindNAT(t *testing.T) {
	run(t, func(r *rig) {
		p := r.peer(r.net.NAT(stranger).Host("192.168.0.2"), alice)
		p.Do("200", sip.REGISTER, p.Contact(), token("alice", "a"), p.Authorization(sip.REGISTER, "MD5", "alice", "secret"))
		r.Want("target", r.reach(alice, p).URI, "sip:ue@192.168.0.2:5060")
	})
}

func TestSlowIdentityHoldsUpNoOther(t *testing.T) {
	run(t, func(r *rig) {
		release := make(chan struct{})
		r.authorised = func(*directory.Binding) { <-release }
		p, other := r.at(core, alice), r.at("10.0.1.2", bob)
		p.Send(sip.REGISTER, p.Contact(), token("alice", "a"))
		for range MaxWaitingPerIdentity - 1 {
			p.Send(sip.REGISTER, p.Contact())
			r.Pass(0)
		}
		r.Want("Retry-After", p.Do("503", sip.REGISTER).Header.Get("Retry-After"), 5)
		other.Do("200", sip.REGISTER, other.Contact())
		close(release)
		for i := range MaxWaitingPerIdentity {
			resp := p.Response()
			cseq, _ := resp.CSeq()
			r.Want("answer", []any{resp.Status, cseq}, []any{200, i + 1})
		}
	})
}
