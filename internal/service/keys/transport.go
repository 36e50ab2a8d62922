package keys

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

func transportSecret(mcpttID string) string { return "keys/transport/" + mcpttID }

// IssueTransportKey gives a user a new transport key, in place of any other, for
// handing over out of band (TS 33.180 §5.3.3). From then on the KMS answers that
// user only under it, so that neither a stolen password nor a proxy gets at the keys.
func IssueTransportKey(ctx context.Context, st *store.Store, mcpttID string) (string, error) {
	text := (&kmsdoc.Transport{Key: kmsdoc.NewSharedKey()}).Text()
	return text, st.SetSecret(ctx, transportSecret(mcpttID), []byte(text))
}

// RemoveTransportKey undoes [IssueTransportKey].
func RemoveTransportKey(ctx context.Context, st *store.Store, mcpttID string) error {
	return st.DeleteSecret(ctx, transportSecret(mcpttID))
}

var errNoTransportKey = errors.New("no transport key")

// checkTransport finds the keys that the response is protected under, and makes the
// checks of TS 33.180 §D.2.2 on a signed request.
func (s *Service) checkTransport(x *exchange, body []byte) *refusal {
	text, err := s.cfg.Store.Secret(x.Context(), transportSecret(x.asker), func() ([]byte, error) { return nil, errNoTransportKey })
	var t *kmsdoc.Transport
	if err == nil {
		t, err = kmsdoc.ParseTransport(string(text))
	}
	switch none := errors.Is(err, errNoTransportKey); {
	case none && x.body.TransportKeyID == "" && !x.body.Signed && (x.server || !s.cfg.RequireTransportKeys):
		return nil
	case none:
		return &refusal{http.StatusForbidden, "transport_key", "the user has not been issued a transport key"}
	case err != nil:
		s.cfg.Log.Error("cannot read a transport key", "user", x.asker, "error", err)
		return &refusal{http.StatusInternalServerError, "cannot_issue", "cannot issue keys"}
	case x.body.TransportKeyID != t.Key.ID:
		return &refusal{http.StatusForbidden, "transport_key", "the request needs the user's present transport key"}
	}
	if x.body.Signed {
		// The host is not compared, since a proxy may have changed it.
		to, err := url.Parse(x.body.URL)
		if t.Verify(body) != nil || x.body.KMSURI != URI(s.domain) || err != nil || to.Path != x.URL.Path ||
			time.Since(x.body.Time).Abs() > mikey.DefaultWindow {
			return &refusal{http.StatusForbidden, "bad_signature", "the signed request is forged, for elsewhere, or of another time"}
		}
	}
	x.transport = t
	return nil
}
