package siptest

import (
	"crypto/md5"
	"crypto/sha256"
	"fmt"
	"regexp"

	"github.com/wilco-mcptt/wilco/internal/sip"
)

// Authorization gets a fresh challenge, and returns the line that answers it by
// the formula of RFC 7616 §3.4.1.
func (p *Peer) Authorization(method, algorithm, user, password string) string {
	p.t.Helper()
	challenge := p.Do("401", sip.REGISTER).Header.Get("WWW-Authenticate")
	param := func(name string) string {
		return regexp.MustCompile(name + `="(.*?)"`).FindStringSubmatch(challenge)[1]
	}
	realm, nonce := param("realm"), param("nonce")
	hash := func(s string) string {
		if algorithm == "MD5" {
			return fmt.Sprintf("%x", md5.Sum([]byte(s)))
		}
		return fmt.Sprintf("%x", sha256.Sum256([]byte(s)))
	}
	response := hash(hash(user+":"+realm+":"+password) + ":" + nonce + ":00000001:c:auth:" + hash(method+":"+p.URI))
	return fmt.Sprintf(`Authorization: Digest username=%q, realm=%q, nonce=%q, uri=%q, response=%q, `+
		`algorithm=%s, qop=auth, nc=00000001, cnonce="c"`, user, realm, nonce, p.URI, response, algorithm)
}
