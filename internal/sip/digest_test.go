package sip

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network/simnet"
)

var alice = Credentials{"alice", "secret"}

func newAuthenticator() *Authenticator {
	return NewAuthenticator("example.org", func(user string, alg Algorithm) (string, bool) {
		return HA1(alg, user, "example.org", alice.Password), user == alice.User
	})
}

func challenging(admit func(*Incoming)) func(*Incoming) {
	a := newAuthenticator()
	return func(in *Incoming) {
		if _, refusal := a.Verify(in.Request); refusal != nil {
			in.Respond(refusal)
		} else {
			admit(in)
		}
	}
}

// The values are those of RFC 7616 §3.9.1.
func TestDigestVectors(t *testing.T) {
	for alg, want := range map[Algorithm]string{
		MD5:    "8ca523f5e9506fed4657c9700eebdbec",
		SHA256: "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1",
	} {
		p := proof{
			alg, "GET", "/dir/index.html", "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v",
			"auth", "00000001", "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ",
		}
		equal(t, string(alg), p.response(HA1(alg, "Mufasa", "http-auth@example.org", "Circle of Life")), want)
	}
}

func TestVerify(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAuthenticator()
		fresh := func() *challenge { return bestChallenge(a.challenge(false).Header.Values("WWW-Authenticate")) }
		signed := func(c *challenge, who Credentials) *Request {
			req := request(REGISTER, "sip:example.org")
			req.Header.Add("Authorization", c.answer(who, req))
			return req
		}
		check := func(what string, req *Request, want string) {
			t.Helper()
			got, refusal := a.Verify(req)
			if refusal != nil {
				if got = refusal.Reason; strings.Contains(refusal.Header.Get("WWW-Authenticate"), "stale=true") {
					got = "stale"
				}
			}
			equal(t, what, got, want)
		}
		c := fresh()
		equal(t, "algorithm", c.alg, SHA256)
		first, second, third := signed(c, alice), signed(c, alice), signed(c, alice)
		check("no credentials", request(REGISTER, "sip:example.org"), "Unauthorized")
		check("second", second, "alice")
		check("overtaken", first, "alice")
		check("replay", first, "stale")
		check("wrong password", signed(c, Credentials{"alice", "guess"}), "Forbidden")
		check("unknown user", signed(c, Credentials{"mallory", alice.Password}), "Forbidden")
		c.count += 64
		check("far ahead", signed(c, alice), "alice")
		check("far behind", third, "stale")

		plain := fresh()
		plain.alg, plain.qop = MD5, false
		check("no qop", signed(plain, alice), "alice")
		check("no qop again", signed(plain, alice), "stale")

		forged := fresh()
		forged.nonce = "f" + forged.nonce[1:]
		check("forged nonce", signed(forged, alice), "stale")

		time.Sleep(NonceLifetime - time.Second)
		late := signed(fresh(), alice)
		check("late", late, "alice")
		time.Sleep(time.Second)
		check("expired", signed(c, alice), "stale")
		check("replay in the next generation", late, "stale")
	})
}

func TestClientAnswersChallenges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sim := simnet.New(1)
		n := newNode(t, Config{Network: sim.Host("192.0.2.1"), Listen: []string{"udp://" + ownAddr}, Credentials: alice})
		p := newScript(t, sim.Host("192.0.2.2"), scriptAddr)
		s := p.called(n)
		s.Send(INFO, Message{}, n.onAnswer)
		p.answer(p.expect(INFO), 407, `Proxy-Authenticate: Digest realm="p", nonce="1", opaque="o,o"`)
		p.answer(p.expect(INFO), 401, `WWW-Authenticate: Digest realm="r", nonce="2", qop="auth-int, auth"`)
		info := p.expect(INFO)
		equal(t, "CSeq", info.Header.Get("CSeq"), "4 INFO")
		proxy, _, _ := parseDigest(info.Header.Get("Proxy-Authorization"))
		equal(t, "opaque", proxy.get("opaque"), "o,o")
		p.answer(info, 401, `WWW-Authenticate: Digest realm="r", nonce="3", qop="auth"`)
		equal(t, "status for a wrong password", next(t, n.answers).Status, 401)

		n.Send(request(MESSAGE, scriptURI), nil)
		ahead, _, _ := parseDigest(p.expect(MESSAGE).Header.Get("Authorization"))
		equal(t, "nonce and count", ahead.get("nonce")+" "+ahead.get("nc"), "2 00000002")
	})
}

func FuzzDigest(f *testing.F) {
	f.Add(`Digest username="alice", realm="example.org", nonce="00", uri="sip:a", response="0", qop=auth, nc=1`)
	a := newAuthenticator()
	f.Fuzz(func(t *testing.T, value string) {
		req := request(REGISTER, "sip:example.org")
		req.Header.Add("Authorization", value)
		if _, refusal := a.Verify(req); refusal == nil {
			t.Error("admitted without a nonce")
		}
		if c := bestChallenge([]string{value}); c != nil {
			c.answer(alice, req)
		}
	})
}
