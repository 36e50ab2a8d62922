package registrar

import (
	"context"
	"errors"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// tokenHolder returns the MCPTT ID of an access token, or "" if there is no token.
// Behind a core any user may be on any device, but a password is one user's.
func (r *Registrar) tokenHolder(token string, sender access.Sender) (string, error) {
	if token == "" {
		return "", nil
	}
	id, err := r.cfg.CheckToken(token)
	if err == nil {
		id, err = r.dir.Canonical(id)
	}
	if user := r.dir.User(id); err == nil && !sender.Trusted && (user == nil || user.Identity != sender.Identity) {
		err = errors.New("the access token is not that of the user whose password came with it")
	}
	if err != nil {
		return "", warning.ServiceAuthorisationFailed.Because(err)
	}
	return id, nil
}

// bind keeps a binding beside the user's others (TS 24.379 §7.3.3 steps 3a to 6).
func bind(tx *directory.Tx, b directory.Binding) error {
	switch err := tx.Bind(b); {
	case errors.Is(err, directory.ErrTooManyClients):
		return warning.TooManyAuthorisations.Because(err)
	case err != nil:
		return warning.ServiceAuthorisationFailed.Because(err)
	}
	return nil
}

// welcome completes the answer to a service authorisation, which tells the
// client of the user's others (TS 24.379 §7.3.2 step 6, §7.3.3 step 9).
func (r *Registrar) welcome(resp *sip.Response, b *directory.Binding) {
	r.cfg.Log.Info("authorised", "user", b.User, "identity", b.Identity, "client", b.ClientID)
	if len(r.dir.Bindings(b.User)) > 1 {
		info := xmldoc.Info{MultipleDevices: xmldoc.FlagOf(true)}
		resp.SetBody(multipart.Info, info.Marshal())
	}
}

func (r *Registrar) affiliateImplicitly(ctx context.Context, b *directory.Binding) {
	if r.cfg.Authorised != nil {
		r.cfg.Authorised(ctx, b)
	}
}
