package identity

import (
	"crypto/rand"
	"maps"
	"sync"
	"time"
)

// Limits on the logins that wait for their token request.
const (
	codeLifetime = time.Minute
	maxCodes     = 10_000
	// maxUserCodes keeps one user from taking up everyone's room.
	maxUserCodes = 256
)

// pending is a login between the password and the token request.
type pending struct {
	grant
	redirectURI string
	challenge   string
}

func (p *pending) expired() bool { return time.Since(p.authTime) >= codeLifetime }

// codes holds the authorisation codes. The zero value is ready for use.
type codes struct {
	mu      sync.Mutex
	waiting map[string]pending
}

// issue returns a new code, or false if there is no room. Its sweep costs far
// less than the password hash that comes before each call.
func (c *codes) issue(p pending) (string, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	own := 0
	maps.DeleteFunc(c.waiting, func(_ string, other pending) bool {
		if other.expired() {
			return true
		}
		if other.user.ID == p.user.ID {
			own++
		}
		return false
	})
	if len(c.waiting) >= maxCodes || own >= maxUserCodes {
		return "", false
	}
	if c.waiting == nil {
		c.waiting = map[string]pending{}
	}
	code := rand.Text()
	c.waiting[code] = p
	return code, true
}

// redeem returns the login of a code, once (RFC 6749 §4.1.2).
func (c *codes) redeem(code string) (pending, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p, ok := c.waiting[code]
	delete(c.waiting, code)
	return p, ok && !p.expired()
}
