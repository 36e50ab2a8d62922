package sip

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"hash/maphash"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/throttle"
)

const (
	// NonceLifetime is how long a nonce is accepted. It outlasts the usual
	// registration, so that a call seldom waits for a challenge.
	NonceLifetime = time.Hour
	// MaxNonces bounds the nonces in use whose counts are remembered. Past it,
	// the older ones go stale early.
	MaxNonces = 1 << 20
)

// nonce is its serial number, its time of issue, and a MAC over both.
type nonce [32]byte

// Authenticator is the server's side of digest authentication (RFC 3261 §22.4,
// RFC 8760). A challenge costs it no memory; a nonce is remembered only once
// someone has proved a password with it. It is safe for concurrent use.
type Authenticator struct {
	// Guesses, if set before the first request, limits wrong passwords.
	Guesses *throttle.Guard

	realm  string
	lookup func(user string, alg Algorithm) (ha1 string, ok bool)
	key    [32]byte // its own, since no other process knows which counts were used
	start  time.Time
	seed   maphash.Seed

	mu       sync.Mutex
	serial   uint64
	used     [2]map[uint64]window // by serial: the present generation, and the one before
	turned   time.Time            // when the present generation began
	turnedAt uint64               // the serial then
	forgot   uint64               // serials up to this one may have been forgotten
}

// NewAuthenticator returns an Authenticator for a realm. lookup returns a
// user's stored HA1.
func NewAuthenticator(realm string, lookup func(user string, alg Algorithm) (ha1 string, ok bool)) *Authenticator {
	now := time.Now()
	a := &Authenticator{realm: realm, lookup: lookup, start: now, seed: maphash.MakeSeed(), turned: now}
	a.used[0] = map[uint64]window{}
	rand.Read(a.key[:])
	return a
}

// Verify returns the user name that req proves, or else the response to send:
// 401 with challenges, 403 for a wrong password or an unknown user alike, or 503
// after too many of those.
//
// The digest's uri is not compared with the Request-URI, as proxies rewrite the
// one and some clients make up the other. No proof is accepted twice, so none
// that was used can be moved to another request.
func (a *Authenticator) Verify(req *Request) (user string, refusal *Response) {
	p, alg, ok := a.credentials(req.Header)
	if !ok {
		return "", a.challenge(false)
	}
	given := proof{alg, req.Method, p.get("uri"), p.get("nonce"), p.get("qop"), p.get("nc"), p.get("cnonce")}
	count, err := strconv.ParseUint(given.count, 16, 32)
	if given.qop == "" {
		count = 1 // nothing tells two uses apart, so there is only one
	} else if err != nil || !strings.EqualFold(given.qop, "auth") {
		return "", a.challenge(false)
	}
	user = p.get("username")
	ha1, known := a.lookup(user, alg)
	right := subtle.ConstantTimeCompare([]byte(given.response(ha1)), []byte(strings.ToLower(p.get("response")))) == 1 &&
		known && ha1 != ""
	serial, fresh := a.open(given.nonce)
	if a.Guesses != nil {
		// A nonce that has been proved is exempt, since over UDP a stranger can fail in
		// the name of any address. A stale one is not: its answer tells right from wrong.
		source := req.Flow.Remote.Addr()
		if wait := a.Guesses.Wait(user, source); wait > 0 && (!fresh || !right || !a.proved(serial, user)) {
			return "", NewResponse(503, Field{"Retry-After", FormatSeconds(wait + time.Second)})
		}
		a.Guesses.Record(user, source, right)
	}
	switch {
	case !fresh:
		return "", a.challenge(right)
	case !right:
		return "", NewResponse(403)
	case !a.spend(serial, user, uint32(count)):
		return "", a.challenge(true)
	}
	return user, nil
}

func (a *Authenticator) credentials(h Header) (digestParams, Algorithm, bool) {
	for _, names := range authHeaders {
		for _, value := range h.Values(names.answer) {
			if p, alg, ok := parseDigest(value); ok && p.get("realm") == a.realm {
				return p, alg, true
			}
		}
	}
	return "", "", false
}

// challenge puts MD5 first: clients that know nothing else read no further.
func (a *Authenticator) challenge(stale bool) *Response {
	a.mu.Lock()
	a.serial++
	serial := a.serial
	a.mu.Unlock()
	var n nonce
	binary.BigEndian.PutUint64(n[:], serial)
	binary.BigEndian.PutUint64(n[8:], uint64(time.Since(a.start)))
	copy(n[16:], a.sign(n[:16]))
	common := "Digest realm=" + Quote(a.realm) + `, nonce="` + hex.EncodeToString(n[:]) + `", qop="auth"`
	if stale {
		common += ", stale=true"
	}
	return NewResponse(401,
		Field{"WWW-Authenticate", common + ", algorithm=" + string(MD5)},
		Field{"WWW-Authenticate", common + ", algorithm=" + string(SHA256)})
}

func (a *Authenticator) sign(data []byte) []byte {
	mac := hmac.New(sha256.New, a.key[:])
	mac.Write(data)
	return mac.Sum(nil)[:16]
}

// open reports whether a nonce is ours and young enough.
func (a *Authenticator) open(text string) (serial uint64, fresh bool) {
	n, err := hex.DecodeString(text)
	if err != nil || len(n) != len(nonce{}) || !hmac.Equal(n[16:], a.sign(n[:16])) {
		return 0, false
	}
	age := time.Since(a.start) - time.Duration(binary.BigEndian.Uint64(n[8:]))
	return binary.BigEndian.Uint64(n), age < NonceLifetime
}

// proved reports whether a user has proved the password with a nonce before.
func (a *Authenticator) proved(serial uint64, user string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	hash := maphash.String(a.seed, user)
	return a.used[0][serial].user == hash || a.used[1][serial].user == hash
}

// spend reports whether a count is new for its nonce.
func (a *Authenticator) spend(serial uint64, user string, count uint32) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Since(a.turned) >= NonceLifetime || len(a.used[0]) >= MaxNonces/2 {
		a.used = [2]map[uint64]window{{}, a.used[0]}
		a.forgot, a.turnedAt, a.turned = a.turnedAt, a.serial, time.Now()
	}
	w, ok := a.used[0][serial]
	if !ok {
		w = a.used[1][serial]
	}
	if serial <= a.forgot || !w.admit(count) {
		return false
	}
	w.user = maphash.String(a.seed, user)
	a.used[0][serial] = w
	return true
}

// window remembers which of the 64 counts up to the highest have been seen, so
// that requests may overtake each other.
type window struct {
	highest uint32
	seen    uint64
	user    uint64 // a hash of who last used the nonce
}

func (w *window) admit(count uint32) bool {
	if count > w.highest {
		w.seen, w.highest = w.seen<<(count-w.highest), count
	}
	bit := uint64(1) << (w.highest - count)
	isNew := bit != 0 && w.seen&bit == 0
	w.seen |= bit
	return isNew
}
