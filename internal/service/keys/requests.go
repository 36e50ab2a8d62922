package keys

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
)

// maxRequest bounds a request's body, which is optional.
const maxRequest = 64 << 10

// refusal is a KMS error, whose code is the HTTP status.
type refusal struct {
	status int
	reason string // for the counter
	text   string
}

// exchange is a request with its response in the making.
type exchange struct {
	*http.Request
	asker     string            // an MCPTT ID
	server    bool              // it has shown the servers' secret
	transport *kmsdoc.Transport // nil unless the response is protected
	body      kmsdoc.Request    // zero if there is none
	response  kmsdoc.Response
}

// procedure fills in the content of a response, or refuses.
type procedure func(*exchange) *refusal

// handler lets users in by their access tokens, and servers by their secret.
func (s *Service) handler(serve procedure) http.Handler {
	users := s.cfg.Identity.Protect(identity.ScopeKeys, func(w http.ResponseWriter, r *http.Request, user *directory.User) {
		s.answer(w, &exchange{Request: r, asker: user.ID}, serve)
	})
	secret := sha256.Sum256([]byte("Bearer " + s.cfg.ServerSecret))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		given := sha256.Sum256([]byte(r.Header.Get("Authorization")))
		if s.cfg.ServerSecret == "" || subtle.ConstantTimeCompare(given[:], secret[:]) != 1 {
			users.ServeHTTP(w, r)
			return
		}
		s.answer(w, &exchange{Request: r, asker: cmp.Or(s.canonical(r.PathValue("user")), GMSIdentity(s.domain)), server: true}, serve)
	})
}

// answer wraps a procedure in what all responses share (TS 33.180 §D.3.1).
func (s *Service) answer(w http.ResponseWriter, x *exchange, serve procedure) {
	x.response = kmsdoc.Response{
		UserURI: x.asker,
		KMSURI:  URI(s.domain),
		Time:    time.Now(),
		URL:     s.cfg.BaseURL.For(x.Request) + x.URL.EscapedPath(),
	}
	refused := s.readBody(http.MaxBytesReader(w, x.Body, maxRequest), x)
	if refused == nil {
		refused = serve(x)
	}
	if refused == noContent {
		w.WriteHeader(noContent.status)
		return
	}
	w.Header().Set("Content-Type", kmsdoc.MediaType)
	w.Header().Set("Cache-Control", "no-store")
	if refused != nil {
		s.cfg.Tally.Refused("keys", refused.reason).Add(1)
		x.response.Failure = &kmsdoc.Failure{Code: refused.status, Message: refused.text}
		w.WriteHeader(refused.status)
	}
	_, _ = w.Write(x.response.Protect(x.transport)) // fails only if the client has gone
}

// noContent is the outcome of a request that has no response.
var noContent = &refusal{status: http.StatusNoContent}

// readBody reads the request of TS 33.180 §D.2.2, if there is one. The access
// token authenticates the user, so the body can only contradict it.
func (s *Service) readBody(body io.Reader, x *exchange) *refusal {
	data, err := io.ReadAll(body)
	if err != nil {
		return &refusal{http.StatusRequestEntityTooLarge, "too_large", "the request is too large or incomplete"}
	}
	if len(bytes.TrimSpace(data)) == 0 {
		return s.checkTransport(x, nil)
	}
	request, err := kmsdoc.ParseRequest(data)
	if err != nil {
		return &refusal{http.StatusBadRequest, "malformed", "the body is not a KmsRequest"}
	}
	x.body = *request
	return cmp.Or(s.checkOwner(request.UserURI, x), s.checkTransport(x, data))
}

// checkOwner lets users have their own keys alone, and servers those of the server.
func (s *Service) checkOwner(asked string, x *exchange) *refusal {
	if asked != "" && s.canonical(asked) != x.asker || slices.Contains(serverIdentities(s.domain), x.asker) != x.server {
		return &refusal{http.StatusForbidden, "not_own_keys", "the keys of that identity are not this user's"}
	}
	return nil
}

// canonical returns "" for what is not an identity.
func (s *Service) canonical(id string) string {
	id, _ = directory.Canonical(s.domain, configdoc.WithScheme(id))
	return id
}

// initialise answers with the root certificate (TS 33.180 §D.2.3).
func (s *Service) initialise(x *exchange) *refusal {
	x.response.Certificate = s.home.certificate()
	return nil
}

// provision answers with the user's key sets (TS 33.180 §D.2.4).
func (s *Service) provision(x *exchange) *refusal {
	if refused := s.checkOwner(x.PathValue("user"), x); refused != nil {
		return refused
	}
	periods, refused := s.periods(x.PathValue("time"), x.response.Time)
	if refused != nil {
		return refused
	}
	cert := s.Certificate()
	for _, period := range periods {
		set, err := s.home.issue(x.asker, period)
		if err != nil {
			s.cfg.Log.Error("cannot issue keys", "user", x.asker, "error", err)
			return &refusal{http.StatusInternalServerError, "cannot_issue", "cannot issue keys"}
		}
		uid := cert.UID(x.asker, period)
		x.response.KeySets = append(x.response.KeySets, kmsdoc.KeySet{
			KMSURI: cert.KMSURI, UserURI: x.asker, UID: uid[:], Period: period, RSK: set.RSK, SSK: set.SSK, PVT: set.PVT,
		})
	}
	return nil
}

// certificateCache answers with the certificates of other KMSs (TS 33.180 §D.2.5).
// A client that names the present cache has them all, and gets its number alone.
func (s *Service) certificateCache(x *exchange) *refusal {
	cache := s.others.get()
	if x.PathValue("number") == strconv.FormatUint(cache.Number, 10) {
		cache.Certificates = nil
	}
	x.response.Cache = &cache
	return nil
}

// oneCertificate answers with the certificate of a KMS URI (TS 33.180 §D.2.6).
func (s *Service) oneCertificate(x *exchange) *refusal {
	cache := s.others.get()
	c := cache.Certificates.Named(x.PathValue("kms"))
	if c == nil {
		return &refusal{http.StatusNotFound, "unknown_kms", "there is no external KMS of that URI"}
	}
	x.response.Cache = &kmsdoc.Cache{Certificates: kmsdoc.Certificates{*c}}
	return nil
}

// lookUp answers with the KMS to use for a user (TS 33.180 §D.2.7). It goes by the
// domain, and so does not tell whether the user exists.
func (s *Service) lookUp(x *exchange) *refusal {
	id := s.canonical(x.PathValue("user"))
	c := s.CertificateFor(id)
	if !c.ValidAt(x.response.Time) || c == s.home.certificate() && kmsdoc.DomainOf(id) != s.domain && s.cfg.Directory.User(id) == nil {
		return &refusal{http.StatusNotFound, "unknown_kms", "no KMS is permitted for that identity"}
	}
	x.response.Lookup = []string{c.KMSURI}
	return nil
}

// recordRedirects logs a KMS Redirect Response for the operator (TS 33.180 §D.2.8).
func (s *Service) recordRedirects(x *exchange) *refusal {
	krr := x.body.Redirect
	if krr == nil {
		return &refusal{http.StatusBadRequest, "malformed", "the request has no KrrList"}
	}
	s.cfg.Log.Info("a message was refused for its KMS", "reporter", x.asker, "redirect", fmt.Sprintf("%+.200v", *krr))
	return noContent
}

// periods returns the key period of an NTP timestamp. Without one it returns
// the present period and its neighbours, for calls across a boundary: the
// present one first, for clients that read only one key set.
func (s *Service) periods(timestamp string, now time.Time) ([]uint64, *refusal) {
	cert := s.Certificate()
	present := cert.PeriodNumber(now)
	if timestamp == "" {
		return []uint64{present, present + 1, present - 1}, nil
	}
	ntp, err := strconv.ParseUint(timestamp, 16, 64)
	if err != nil || len(timestamp) != 16 {
		return nil, &refusal{http.StatusBadRequest, "malformed", "the time must be an NTP timestamp in 16 hexadecimal digits"}
	}
	period := cert.PeriodNumber(nearest(uint32(ntp>>32), now))
	if period > present+1 {
		// An identity's key cannot be revoked; a user who leaves just gets no more.
		return nil, &refusal{http.StatusForbidden, "too_early", "keys are issued at most one period ahead"}
	}
	return []uint64{period}, nil
}

// nearest returns the time closest to now that has the given NTP seconds, which
// wrap every 136 years (RFC 5905 §6).
func nearest(seconds uint32, now time.Time) time.Time {
	const unixEpoch = 2208988800 // in NTP seconds
	ahead := int32(seconds - uint32(now.Unix()+unixEpoch))
	return time.Unix(now.Unix()+int64(ahead), 0)
}
