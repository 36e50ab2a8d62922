package identity

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
)

// requestParameters are those of an authentication request that count. The
// login form carries them along, and they are checked again when it comes back.
var requestParameters = []string{
	"response_type", "client_id", "scope", "redirect_uri", "state", "acr_values",
	"code_challenge", "code_challenge_method", "nonce",
}

// authorise serves both steps of TS 24.482 §6.3.1: the authentication request,
// and the form that is posted with the user's credentials.
func (s *Service) authorise(w http.ResponseWriter, r *http.Request) {
	if !readForm(w, r) || r.Form.Get("client_id") == "" || !s.mayRedirectTo(r.Form.Get("redirect_uri")) {
		// The client is not told by a redirect (RFC 6749 §4.1.2.1).
		s.count("invalid_request")
		http.Error(w, "the login request is malformed, or lacks a client_id or an accepted redirect_uri such as http://127.0.0.1/callback",
			http.StatusBadRequest)
		return
	}
	if refused := checkRequest(r.Form); refused != nil {
		s.refuseByRedirect(w, r, refused)
		return
	}
	if !r.PostForm.Has("username") {
		s.showForm(w, r, http.StatusOK, "")
		return
	}
	user, wait := s.CheckPassword(r, r.PostForm.Get("username"), r.PostForm.Get("password"))
	if wait > 0 {
		s.count("throttled")
		seconds := strconv.Itoa(int(wait/time.Second) + 1)
		w.Header().Set("Retry-After", seconds)
		s.showForm(w, r, http.StatusTooManyRequests, "Too many attempts have failed. Try again in "+seconds+" seconds.")
		return
	}
	if user == nil {
		s.count("wrong_credentials")
		s.cfg.Log.Info("login refused", "from", r.RemoteAddr) // people mistype passwords into the name
		s.showForm(w, r, http.StatusOK, "The user name or the password is wrong.")
		return
	}
	code, ok := s.codes.issue(pending{
		grant: grant{
			user:     user,
			client:   r.Form.Get("client_id"),
			scopes:   grantable(r.Form.Get("scope"), user),
			login:    newLogin(),
			authTime: time.Now(),
			nonce:    r.Form.Get("nonce"),
		},
		redirectURI: r.Form.Get("redirect_uri"),
		challenge:   r.Form.Get("code_challenge"),
	})
	if !ok {
		s.refuseByRedirect(w, r, &refusal{"temporarily_unavailable", "too many logins are under way"})
		return
	}
	s.cfg.Log.Debug("login", "user", user.ID, "from", r.RemoteAddr)
	redirect(w, r, url.Values{"code": {code}})
}

// readForm parses a request's parameters, and reports whether they are well
// formed: within the limits, and none given two values (RFC 6749 §3.1).
func readForm(w http.ResponseWriter, r *http.Request) bool {
	r.Body = http.MaxBytesReader(w, r.Body, maxForm)
	if len(r.URL.RawQuery) > maxForm || r.ParseForm() != nil {
		return false
	}
	for _, values := range r.Form {
		if slices.Min(values) != slices.Max(values) {
			return false
		}
	}
	return !slices.ContainsFunc(requestParameters, func(name string) bool { return len(r.Form.Get(name)) > maxParameter })
}

// mayRedirectTo accepts what is configured, and what a native application
// receives on the user's own device (RFC 8252 §7.3).
func (s *Service) mayRedirectTo(uri string) bool {
	u, err := url.Parse(uri)
	switch {
	case err != nil || strings.Contains(uri, "#"):
		return false
	case slices.Contains(s.cfg.RedirectURIs, uri):
		return true
	case u.Scheme != "http":
		return false
	}
	addr, err := netip.ParseAddr(u.Hostname())
	return u.User == nil && (u.Hostname() == "localhost" || err == nil && addr.IsLoopback())
}

// checkRequest applies TS 33.180 §B.4.2.2. It does without acr_values, which
// general OpenID clients leave out, since a password is the only method.
func checkRequest(form url.Values) *refusal {
	challenge, err := base64.RawURLEncoding.DecodeString(form.Get("code_challenge"))
	switch {
	case form.Get("response_type") != "code":
		return &refusal{"unsupported_response_type", "response_type must be code"}
	case !slices.Contains(strings.Fields(form.Get("scope")), scopeOpenID):
		return &refusal{"invalid_scope", "scope must include openid"}
	case form.Get("state") == "":
		return &refusal{"invalid_request", "state is required"}
	case form.Get("code_challenge_method") != "S256" || err != nil || len(challenge) != sha256.Size:
		return &refusal{"invalid_request", "a code_challenge with the method S256 is required"}
	case slices.Contains(strings.Fields(form.Get("prompt")), "none"):
		return &refusal{"login_required", "every login needs the password"}
	}
	return nil
}

// grantable drops the scopes of services that Wilco lacks, and one that is not
// for the user (RFC 6749 §3.3).
func grantable(scope string, user *directory.User) []string {
	asked := strings.Fields(scope)
	return slices.DeleteFunc(slices.Clone(allScopes), func(s string) bool { return !slices.Contains(asked, s) || s == ScopeAdmin && !user.Admin })
}

// CheckPassword returns the user if the password is right, or how long the sender
// of r has to wait if too many have been wrong.
func (s *Service) CheckPassword(r *http.Request, name, password string) (user *directory.User, wait time.Duration) {
	select {
	case s.hashing <- struct{}{}:
		defer func() { <-s.hashing }()
	case <-r.Context().Done():
		return nil, 0
	}
	// All spellings of a name share one count, whether or not there is such a user.
	counted, _ := s.cfg.Directory.Canonical(name)
	counted = cmp.Or(counted, name)
	from, _ := netip.ParseAddrPort(r.RemoteAddr)
	if wait := s.guesses.Wait(counted, from.Addr()); wait > 0 {
		return nil, wait
	}
	user = s.cfg.Directory.CheckPassword(name, password)
	s.guesses.Record(counted, from.Addr(), user != nil)
	return user, 0
}

func (s *Service) refuseByRedirect(w http.ResponseWriter, r *http.Request, refused *refusal) {
	s.count(refused.Code)
	redirect(w, r, url.Values{"error": {refused.Code}, "error_description": {refused.Description}})
}

// redirect sends the authentication response (TS 33.180 §B.4.2.3).
func redirect(w http.ResponseWriter, r *http.Request, answer url.Values) {
	if state := r.Form.Get("state"); state != "" {
		answer.Set("state", state)
	}
	target, query, _ := strings.Cut(r.Form.Get("redirect_uri"), "?")
	if query != "" {
		query += "&"
	}
	w.Header().Set("Location", target+"?"+query+answer.Encode())
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(http.StatusFound)
}
