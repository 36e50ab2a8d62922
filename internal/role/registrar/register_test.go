package registrar

import (
	"crypto/md5"
	"crypto/sha256"
	"fmt"
	"regexp"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

func TestRegisterRefreshQueryRemove(t *testing.T) {
	run(t, func(r *rig) {
		p := r.at(core, alice)
		resp := p.do("200", sip.REGISTER, "Contact: <sip:a@10.0.1.1>;+g.3gpp.mcptt;expires=60, <sip:b@10.0.1.1>", "Expires: 600000")
		r.want("contacts", resp.Header.List("Contact"), "[<sip:b@10.0.1.1>;expires=600000 <sip:a@10.0.1.1>;+g.3gpp.mcptt;expires=60]")
		r.want("associated", resp.Header.Get("P-Associated-URI"), "<"+alice+">")
		r.want("bindings without a token", r.clients(alice), "[]")

		p.do("400", sip.REGISTER, "Contact: <sip:c@10.0.1.1>, <sip:a@10.0.1.1>", "CSeq: 1 REGISTER")
		p.do("200", sip.REGISTER, "Contact: <sip:b@10.0.1.1>;expires=0")
		r.pass(10 * time.Second)
		r.want("query", p.do("200", sip.REGISTER).Header.List("Contact"), "[<sip:a@10.0.1.1>;+g.3gpp.mcptt;expires=50]")

		p.do("400", sip.REGISTER, "Contact: *")
		p.do("400", sip.REGISTER, "Contact: *, <sip:a@10.0.1.1>", "Expires: 0")
		p.do("400", sip.REGISTER, "Contact: <mailto:a@x.org>")
		p.do("400", sip.REGISTER, p.contact(), "Path: <sip:")
		r.want("after *", p.do("200", sip.REGISTER, "Contact: *", "Expires: 0").Header.List("Contact"), "[]")
	})
}

func TestBindingEndsWithItsRegistration(t *testing.T) {
	for name, end := range map[string]func(*peer){
		"expiry": func(p *peer) { p.pass(time.Minute) },
		"de-registration": func(p *peer) {
			p.do("200", sip.REGISTER, p.contact(), "Expires: 0", info("<mcptt-access-token>old</mcptt-access-token>"))
		},
		"wildcard":       func(p *peer) { p.do("200", sip.REGISTER, "Contact: *", "Expires: 0") },
		"no feature tag": func(p *peer) { p.do("200", sip.REGISTER, p.contact()) },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *rig) {
				p := r.at(core, carolsIMPU)
				p.do("200", sip.REGISTER, p.contact()+";+g.3gpp.mcptt", "Expires: 60", token("carol", "c"))
				r.pass(50 * time.Second)
				p.do("200", sip.REGISTER, p.contact()+";+g.3gpp.mcptt", "Expires: 60")
				r.pass(50 * time.Second)
				b := r.dir.Binding(carol, "c")
				r.want("binding", []any{b.Identity, b.Settings.AnswerMode == directory.AnswerUnset}, []any{carolsIMPU, true})
				end(p)
				r.want("clients", r.clients(carol), "[]")
			})
		})
	}
}

func TestRefusedTokenRegistersNothing(t *testing.T) {
	run(t, func(r *rig) {
		p := r.at(core, alice)
		p.do("403 101", sip.REGISTER, p.contact(), info("<mcptt-access-token>forged</mcptt-access-token>"))
		p.do("403 101", sip.REGISTER, p.contact(), token("nobody", "a"))
		r.want("registrations", len(r.dir.Registrations(alice)), 0)
		r.want("counted", r.counters.Refused(layer, "service_authorisation_failed").Load(), 2)
	})
}

func TestThirdPartyRegister(t *testing.T) {
	run(t, func(r *rig) {
		p := r.at(core, carolsIMPU)
		outer := func(lines ...string) *sip.Response {
			return p.do("200", sip.REGISTER, append(lines, "From: <sip:scscf.x.org>;tag=1", "Contact: <sip:10.0.1.1>")...)
		}
		enclosed := func(lines ...string) string {
			return "Content-Type: message/sip\r\n\r\n" + p.text(sip.REGISTER, lines...)
		}
		answer := "Content-Type: message/sip\r\n\r\n" + "SIP/2.0 200 OK\r\nContent-Length: 0\r\n\r\n"
		first := outer("Expires: 600000", answer, enclosed("Contact: <sip:1@192.0.2.1>;+g.3gpp.mcptt", token("alice", "one")))
		r.want("first answer", []any{first.Header.Get("Expires"), len(first.Body)}, "[600000 0]")
		second := outer(enclosed("Contact: <sip:2@192.0.2.2>", token("alice", "two")))
		r.want("multiple devices", regexp.MustCompile(`multiple-devices-ind.*true`).Match(second.Body), true)
		r.want("contacts", len(second.Header.List("Contact")), 1)

		req := r.reach(alice, p)
		r.want("target", []any{req.URI, req.Header.Get("Route")}, []any{carolsIMPU, "<sip:10.0.1.1;lr>"})

		outer()
		r.want("after a bare refresh", len(r.clients(alice)), 2)
		outer(enclosed("Contact: <sip:2@192.0.2.2>;expires=0"))
		r.want("after one device left", r.clients(alice), "[one]")
		outer("Expires: 0")
		r.want("after all left", r.clients(alice), "[]")
	})
}

func TestRequestsFollowContactAndPath(t *testing.T) {
	run(t, func(r *rig) {
		p, listener, edge := r.at(core, alice), r.at("10.0.1.2", alice), r.at("10.0.1.3", alice)
		p.do("200", sip.REGISTER, listener.contact(), token("alice", "a"))
		req := r.reach(alice, listener)
		r.want("target", []any{req.URI, req.To().URI}, []any{"sip:ue@10.0.1.2:5060", alice})

		const path = "<sip:10.0.1.3;lr>, <sip:10.0.1.4;lr>"
		resp := p.do("200", sip.REGISTER, listener.contact(), "Path: "+path, "Require: path")
		r.want("Path", resp.Header.Get("Path"), path)
		r.want("Route", r.reach(alice, edge).Header.List("Route"), "[<sip:10.0.1.3;lr> <sip:10.0.1.4;lr>]")
	})
}

func TestInstanceMovesWithItsBinding(t *testing.T) {
	run(t, func(r *rig) {
		const instance = `;+sip.instance="<urn:uuid:1>"`
		before, after := r.at(core, alice), r.at("10.0.1.2", alice)
		before.do("200", sip.REGISTER, before.contact()+instance, token("alice", "a"))
		r.want("contacts", len(after.do("200", sip.REGISTER, after.contact()+instance).Header.List("Contact")), 1)
		r.reach(alice, after)
	})
}

// authorization answers a fresh challenge by the formula of RFC 7616 §3.4.1.
func (p *peer) authorization(method, algorithm, user, password string) string {
	p.Helper()
	challenge := p.do("401", sip.REGISTER).Header.Get("WWW-Authenticate")
	nonce := regexp.MustCompile(`nonce="(.*?)"`).FindStringSubmatch(challenge)[1]
	hash := func(s string) string {
		if algorithm == "MD5" {
			return fmt.Sprintf("%x", md5.Sum([]byte(s)))
		}
		return fmt.Sprintf("%x", sha256.Sum256([]byte(s)))
	}
	response := hash(hash(user+":x.org:"+password) + ":" + nonce + ":00000001:c:auth:" + hash(method+":sip:x.org"))
	return fmt.Sprintf(`Authorization: Digest username=%q, realm="x.org", nonce=%q, uri="sip:x.org", response=%q, `+
		`algorithm=%s, qop=auth, nc=00000001, cnonce="c"`, user, nonce, response, algorithm)
}

func TestDigest(t *testing.T) {
	run(t, func(r *rig) {
		p := r.at(stranger, carolsIMPU)
		signed := func(method string) string { return p.authorization(method, "MD5", "u1003", "secret") }
		p.do("401", sip.REGISTER, p.contact(), "P-Asserted-Identity: <"+carolsIMPU+">")
		p.do("403", sip.REGISTER, p.contact(), p.authorization(sip.REGISTER, "MD5", "u1003", "wrong"))
		p.do("403", sip.REGISTER, p.contact(), p.authorization(sip.REGISTER, "MD5", "carol", "secret"))
		p.do("403", sip.REGISTER, p.contact(), p.authorization(sip.REGISTER, "MD5", "bob", ""))
		p.do("403", sip.REGISTER, p.contact(), signed(sip.REGISTER), "To: <"+alice+">")
		r.want("Min-Expires", p.do("423", sip.REGISTER, p.contact(), signed(sip.REGISTER), "Expires: 1").Header.Get("Min-Expires"), 5)
		resp := p.do("200", sip.REGISTER, p.contact(), p.authorization(sip.REGISTER, "SHA-256", "u1003", "secret"), "Expires: 600000")
		r.want("granted", resp.Header.Get("Expires"), 3600)

		publish := func(want, claim string) {
			p.do(want, sip.PUBLISH, event, token("carol", "c"), settings("manual"), signed(sip.PUBLISH), claim)
		}
		publish("403", "From: <"+alice+">;tag=1")
		publish("403", "P-Preferred-Identity: <"+alice+">")
		publish("200", "From: <sip:anonymous@anonymous.invalid>;tag=1")
		publish("200", "P-Asserted-Identity: <"+alice+">")
		r.want("identity", r.dir.Binding(carol, "c").Identity, carolsIMPU)
	})
}

func TestClientBehindNAT(t *testing.T) {
	run(t, func(r *rig) {
		p := r.peer(r.net.NAT(stranger).Host("192.168.0.2"), alice)
		p.do("200", sip.REGISTER, p.contact(), token("alice", "a"), p.authorization(sip.REGISTER, "MD5", "alice", "secret"))
		r.want("target", r.reach(alice, p).URI, "sip:ue@192.168.0.2:5060")
	})
}

func TestSlowIdentityHoldsUpNoOther(t *testing.T) {
	run(t, func(r *rig) {
		release := make(chan struct{})
		r.authorised = func(*directory.Binding) { <-release }
		p, other := r.at(core, alice), r.at("10.0.1.2", bob)
		p.send(sip.REGISTER, p.contact(), token("alice", "a"))
		for range MaxWaitingPerIdentity - 1 {
			p.send(sip.REGISTER, p.contact())
			r.pass(0)
		}
		r.want("Retry-After", p.do("503", sip.REGISTER).Header.Get("Retry-After"), 5)
		other.do("200", sip.REGISTER, other.contact())
		close(release)
		for i := range MaxWaitingPerIdentity {
			resp := receive(p, p.responses)
			cseq, _ := resp.CSeq()
			r.want("answer", []any{resp.Status, cseq}, []any{200, i + 1})
		}
	})
}
