package sip

import (
	"crypto/md5"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
)

// Algorithm is a digest algorithm (RFC 8760).
type Algorithm string

// The algorithms.
const (
	MD5    Algorithm = "MD5"
	SHA256 Algorithm = "SHA-256"
)

// HA1 returns what a server stores in place of a password, in lower-case hex.
func HA1(alg Algorithm, user, realm, password string) string { return alg.hash(user, realm, password) }

func (alg Algorithm) hash(parts ...string) string {
	text := []byte(strings.Join(parts, ":"))
	if alg == SHA256 {
		sum := sha256.Sum256(text)
		return hex.EncodeToString(sum[:])
	}
	sum := md5.Sum(text)
	return hex.EncodeToString(sum[:])
}

// digestParams is the parameter list of a challenge or of credentials.
type digestParams string

// parseDigest accepts the Digest scheme with an algorithm that we know.
func parseDigest(value string) (p digestParams, alg Algorithm, ok bool) {
	scheme, rest := cutSpace(value)
	p = digestParams(rest)
	if alg = Algorithm(strings.ToUpper(p.get("algorithm"))); alg == "" {
		alg = MD5
	}
	return p, alg, strings.EqualFold(scheme, "Digest") && (alg == MD5 || alg == SHA256)
}

func (p digestParams) get(name string) string {
	value, _ := lookup(string(p), ',', name)
	return value
}

// proof holds what a digest response covers besides the secret.
type proof struct {
	alg                Algorithm
	method, uri, nonce string
	qop, count, cnonce string // all empty in the form without qop
}

// response follows RFC 3261 §22.4.
func (p proof) response(ha1 string) string {
	ha2 := p.alg.hash(p.method, p.uri)
	if p.qop == "" {
		return p.alg.hash(ha1, p.nonce, ha2)
	}
	return p.alg.hash(ha1, p.nonce, p.count, p.cnonce, p.qop, ha2)
}

// authHeaders pairs each kind of challenge with its answer.
var authHeaders = [2]struct{ challenge, answer string }{
	{"WWW-Authenticate", "Authorization"},
	{"Proxy-Authenticate", "Proxy-Authorization"},
}

// challenge is a server's challenge as the client keeps it.
type challenge struct {
	alg                  Algorithm
	realm, nonce, opaque string
	qop, stale           bool
	count                uint32
}

// bestChallenge prefers SHA-256 wherever it stands, since a server may put MD5
// first for the sake of old clients.
func bestChallenge(values []string) (best *challenge) {
	for _, value := range values {
		p, alg, ok := parseDigest(value)
		qops := strings.FieldsFunc(strings.ToLower(p.get("qop")), func(r rune) bool { return r == ',' || r == ' ' })
		qop := slices.Contains(qops, "auth")
		if ok && p.get("nonce") != "" && (qop || len(qops) == 0) && (best == nil || best.alg == MD5 && alg == SHA256) {
			best = &challenge{
				alg: alg, realm: p.get("realm"), nonce: p.get("nonce"), opaque: p.get("opaque"),
				qop: qop, stale: strings.EqualFold(p.get("stale"), "true"),
			}
		}
	}
	return best
}

// authorize answers the latest challenges in req, before the server repeats them.
func (e *Endpoint) authorize(req *Request) {
	for i, c := range e.challenges {
		if c != nil {
			req.Header.Set(authHeaders[i].answer, c.answer(e.cfg.Credentials, req))
		}
	}
}

func (c *challenge) answer(who Credentials, req *Request) string {
	p := proof{alg: c.alg, method: req.Method, uri: req.URI.String(), nonce: c.nonce}
	var tail string
	if c.qop {
		c.count++
		p.qop, p.count, p.cnonce = "auth", fmt.Sprintf("%08x", c.count), NewID()
		tail = ", qop=auth, nc=" + p.count + ", cnonce=" + Quote(p.cnonce)
	}
	if c.opaque != "" {
		tail += ", opaque=" + Quote(c.opaque)
	}
	return "Digest username=" + Quote(who.User) + ", realm=" + Quote(c.realm) + ", nonce=" + Quote(c.nonce) +
		", uri=" + Quote(p.uri) + ", response=" + Quote(p.response(HA1(c.alg, who.User, c.realm, who.Password))) +
		", algorithm=" + string(c.alg) + tail
}
