package keys

import (
	"bytes"
	"io"
	"net/http"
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

// procedure fills in the content of a response, or refuses.
type procedure func(r *http.Request, user *directory.User, response *kmsdoc.Response) *refusal

// handler wraps a procedure in what all responses share (TS 33.180 §D.3.1).
func (s *Service) handler(serve procedure) http.Handler {
	return s.cfg.Identity.Protect(identity.ScopeKeys, func(w http.ResponseWriter, r *http.Request, user *directory.User) {
		response := kmsdoc.Response{
			UserURI: user.ID,
			KMSURI:  s.cert.KMSURI,
			Time:    time.Now(),
			URL:     s.cfg.BaseURL.For(r) + r.URL.EscapedPath(),
		}
		refused := s.checkBody(http.MaxBytesReader(w, r.Body, maxRequest), user)
		if refused == nil {
			refused = serve(r, user, &response)
		}
		w.Header().Set("Content-Type", kmsdoc.MediaType)
		w.Header().Set("Cache-Control", "no-store")
		if refused != nil {
			s.cfg.Tally.Refused("keys", refused.reason).Add(1)
			response.Failure = &kmsdoc.Failure{Code: refused.status, Message: refused.text}
			w.WriteHeader(refused.status)
		}
		_, _ = w.Write(response.Marshal()) // fails only if the client has gone
	})
}

// checkBody reads the request of TS 33.180 §D.2.2, if there is one. The access
// token authenticates the user, so the body can only contradict it.
func (s *Service) checkBody(body io.Reader, user *directory.User) *refusal {
	data, err := io.ReadAll(body)
	if err != nil {
		return &refusal{http.StatusRequestEntityTooLarge, "too_large", "the request is too large or incomplete"}
	}
	if len(bytes.TrimSpace(data)) == 0 {
		return nil
	}
	request, err := kmsdoc.ParseRequest(data)
	if err != nil {
		return &refusal{http.StatusBadRequest, "malformed", "the body is not a KmsRequest"}
	}
	return s.checkOwner(request.UserURI, user)
}

// checkOwner lets users have their own keys alone, and nobody those with which
// group keys are signed.
func (s *Service) checkOwner(asked string, user *directory.User) *refusal {
	id, _ := s.cfg.Directory.Canonical(configdoc.WithScheme(asked))
	if asked != "" && id != user.ID || user.ID == GMSIdentity(s.cfg.Directory.Domain()) {
		return &refusal{http.StatusForbidden, "not_own_keys", "the keys of that identity are not this user's"}
	}
	return nil
}

// initialise answers with the root certificate (TS 33.180 §D.2.3).
func (s *Service) initialise(_ *http.Request, _ *directory.User, response *kmsdoc.Response) *refusal {
	response.Certificate = &kmsdoc.Certificate{
		KMSURI:     s.cert.KMSURI,
		KeyPeriod:  s.cert.KeyPeriod,
		KeyOffset:  s.cert.KeyOffset,
		PubEncKey:  s.cert.PubEncKey,
		PubAuthKey: s.cert.PubAuthKey,
	}
	return nil
}

// provision answers with the user's key sets (TS 33.180 §D.2.4).
func (s *Service) provision(r *http.Request, user *directory.User, response *kmsdoc.Response) *refusal {
	if refused := s.checkOwner(r.PathValue("user"), user); refused != nil {
		return refused
	}
	periods, refused := s.periods(r.PathValue("time"), response.Time)
	if refused != nil {
		return refused
	}
	for _, period := range periods {
		set, err := s.kms.Issue(user.ID, period)
		if err != nil {
			s.cfg.Log.Error("cannot issue keys", "user", user.ID, "error", err)
			return &refusal{http.StatusInternalServerError, "cannot_issue", "cannot issue keys"}
		}
		uid := s.cert.UID(user.ID, period)
		response.KeySets = append(response.KeySets, kmsdoc.KeySet{
			KMSURI: s.cert.KMSURI, UserURI: user.ID, UID: uid[:], Period: period, RSK: set.RSK, SSK: set.SSK, PVT: set.PVT,
		})
	}
	return nil
}

// periods returns the key period of an NTP timestamp. Without one it returns
// the present period and its neighbours, for calls across a boundary: the
// present one first, for clients that read only one key set.
func (s *Service) periods(timestamp string, now time.Time) ([]uint64, *refusal) {
	present := s.cert.PeriodNumber(now)
	if timestamp == "" {
		return []uint64{present, present + 1, present - 1}, nil
	}
	ntp, err := strconv.ParseUint(timestamp, 16, 64)
	if err != nil || len(timestamp) != 16 {
		return nil, &refusal{http.StatusBadRequest, "malformed", "the time must be an NTP timestamp in 16 hexadecimal digits"}
	}
	period := s.cert.PeriodNumber(nearest(uint32(ntp>>32), now))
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
