package console

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

const (
	// csrfHeader carries the session's token in every request that changes something.
	csrfHeader   = "X-CSRF-Token"
	maxLogin     = 4 << 10
	loginTimeout = 30 * time.Second
	maxSessions  = 256
)

// cookie has no Path, so that it holds for the console's directory wherever a proxy
// has put that. Its name has the port, which cookies do not otherwise tell apart.
func (c *Console) cookie(r *http.Request, secret string) *http.Cookie {
	return &http.Cookie{
		Name: "wilco" + (&url.URL{Host: r.Host}).Port(), Value: secret,
		HttpOnly: true, SameSite: http.SameSiteStrictMode, Secure: r.TLS != nil || c.public.Scheme == "https",
	}
}

// sessionOf returns the session of a request's cookie, or nil.
func (c *Console) sessionOf(r *http.Request) *session {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, cookie := range r.CookiesNamed(c.cookie(r, "").Name) {
		if s := c.sessions[sha256.Sum256([]byte(cookie.Value))]; s != nil && s.ctx.Err() == nil {
			return s
		}
	}
	return nil
}

// private lets through the requests of a session.
func (c *Console) private(serve func(http.ResponseWriter, *http.Request, *session)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch s := c.sessionOf(r); {
		case s == nil:
			refuse(w, http.StatusUnauthorized, "log in first")
		case r.Method != http.MethodGet && subtle.ConstantTimeCompare([]byte(r.Header.Get(csrfHeader)), []byte(s.csrf)) != 1:
			refuse(w, http.StatusForbidden, "the request lacks the session's "+csrfHeader+": reload the page")
		default:
			serve(w, r, s)
		}
	})
}

// description is what the page is told of its session. It is empty without one.
type description struct {
	User string `json:"user,omitempty"`
	CSRF string `json:"csrf,omitempty"`
}

func (c *Console) describe(w http.ResponseWriter, r *http.Request) {
	var d description
	if s := c.sessionOf(r); s != nil {
		d = description{s.user, s.csrf}
	}
	answer(w, http.StatusOK, d)
}

func (c *Console) logIn(w http.ResponseWriter, r *http.Request) {
	var form struct{ User, Password string }
	kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")) // no form of another site can send this one
	if kind != "application/json" || json.NewDecoder(http.MaxBytesReader(w, r.Body, maxLogin)).Decode(&form) != nil ||
		form.User == "" || form.Password == "" {
		refuse(w, http.StatusBadRequest, `send JSON with "user" and "password"`)
		return
	}
	// The radio logs in from this machine, which must not take the blame for guesses.
	switch right, wait := c.server.CheckPassword(r, form.User, form.Password); {
	case wait > 0:
		seconds := strconv.Itoa(int(wait/time.Second) + 1)
		w.Header().Set("Retry-After", seconds)
		refuse(w, http.StatusTooManyRequests, "Too many attempts have failed. Try again in "+seconds+" seconds.")
		return
	case !right:
		c.server.Log().Info("console login refused", "from", r.RemoteAddr) // people mistype passwords into the name
		refuse(w, http.StatusUnauthorized, "Wrong user name or password.")
		return
	}
	if earlier := c.sessionOf(r); earlier != nil {
		earlier.end()
	}
	ctx, cancel := context.WithTimeout(c.ctx, loginTimeout)
	defer cancel()
	radio, err := client.Dial(ctx, c.public.String(), client.Password(form.User, form.Password),
		client.StateDir(""), client.TLS(c.server.OwnTLS()), client.AllowAmbientListening(nil), client.Logger(c.server.Log().With("console", form.User)))
	if err != nil {
		refuse(w, http.StatusBadGateway, "The console's radio cannot go on the air: "+err.Error())
		return
	}
	secret := rand.Text()
	s := c.admit(sha256.Sum256([]byte(secret)), radio)
	if s == nil {
		radio.Close()
		refuse(w, http.StatusServiceUnavailable, "The console takes no more logins now.")
		return
	}
	c.server.Log().Info("console login", "user", s.user, "from", r.RemoteAddr)
	http.SetCookie(w, c.cookie(r, secret))
	answer(w, http.StatusOK, description{s.user, s.csrf})
}

// admit starts a radio's session, or returns nil if there is no room.
func (c *Console) admit(key [32]byte, radio *client.Radio) *session {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil || len(c.sessions) == maxSessions {
		return nil
	}
	s := newSession(c.ctx, radio, c.narrator)
	c.sessions[key] = s
	c.running.Go(func() {
		s.run()
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.sessions, key)
	})
	return s
}

func (c *Console) logOut(w http.ResponseWriter, r *http.Request, s *session) {
	s.end()
	gone := c.cookie(r, "")
	gone.MaxAge = -1
	http.SetCookie(w, gone)
	w.WriteHeader(http.StatusNoContent)
}
