package directory

import (
	"context"
	"crypto/md5"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"runtime"

	"golang.org/x/sync/errgroup"
)

// passwordRounds is the cost of PBKDF2-HMAC-SHA-256, a few milliseconds. More
// would slow every login and no attacker: SIP digest needs the HA1s, which are
// one fast hash each and lie beside the verifier. What protects a password at
// rest is that all of them are sealed under the store's key.
const passwordRounds = 10_000

const saltSize = 16

// credentials is what is kept of a password.
type credentials struct {
	Salt     []byte `json:"salt"`
	Rounds   int    `json:"rounds"`
	Verifier []byte `json:"verifier"`
	MD5      string `json:"ha1_md5"`
	SHA256   string `json:"ha1_sha256"`
}

// HA1 returns the user's digest secrets in hexadecimal (RFC 7616 §3.4.2), or
// empty strings for a user who is disabled or has no password.
func (u *User) HA1() (md5Hex, sha256Hex string) {
	if u.credentials == nil || u.Disabled {
		return "", ""
	}
	return u.credentials.MD5, u.credentials.SHA256
}

// FindUser returns the user that a person means by name: a login name, or else
// an MCPTT ID in any spelling.
func (d *Directory) FindUser(name string) *User {
	if u := d.UserByLogin(name); u != nil {
		return u
	}
	id, err := d.Canonical(name)
	if err != nil {
		return nil
	}
	return d.User(id)
}

// CheckPassword returns the user that FindUser gives for name, if the password
// is right and the user is not disabled, and else nil. It takes equally long
// whether or not the user exists.
func (d *Directory) CheckPassword(name, password string) *User {
	u := d.FindUser(name)
	c := &credentials{Salt: make([]byte, saltSize), Rounds: passwordRounds}
	if u != nil && !u.Disabled && u.credentials != nil {
		c = u.credentials
	}
	verifier, err := c.derive(password)
	if err != nil || subtle.ConstantTimeCompare(verifier, c.Verifier) != 1 {
		return nil
	}
	return u
}

func (c *credentials) derive(password string) ([]byte, error) {
	return pbkdf2.Key(sha256.New, password, c.Salt, c.Rounds, sha256.Size)
}

// withCredentials returns copies of the users with their passwords hashed.
func (d *Directory) withCredentials(ctx context.Context, accounts []Account) ([]*User, error) {
	users := make([]*User, len(accounts))
	var hashing errgroup.Group
	hashing.SetLimit(runtime.GOMAXPROCS(0))
	for i, a := range accounts {
		u := *a.User
		users[i] = &u
		hashing.Go(func() (err error) {
			if err = ctx.Err(); err == nil {
				u.credentials, err = d.credentialsFor(&u, a.Password)
			}
			return err
		})
	}
	return users, hashing.Wait()
}

// credentialsFor returns the user's present credentials if they still fit.
func (d *Directory) credentialsFor(u *User, password string) (c *credentials, err error) {
	if password == "" {
		return nil, nil
	}
	a1 := []byte(u.DigestName() + ":" + d.domain + ":" + password)
	weak, strong := md5.Sum(a1), sha256.Sum256(a1)
	c = &credentials{
		Salt:   make([]byte, saltSize),
		Rounds: passwordRounds,
		MD5:    hex.EncodeToString(weak[:]),
		SHA256: hex.EncodeToString(strong[:]),
	}
	if old := d.User(u.ID); old != nil && old.credentials != nil && old.credentials.SHA256 == c.SHA256 {
		return old.credentials, nil
	}
	rand.Read(c.Salt)
	c.Verifier, err = c.derive(password)
	return c, err
}
