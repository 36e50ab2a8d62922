package account

import (
	"cmp"
	"context"
	"errors"

	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// Given is what a radio has been told directly, as a phone is by its SIM and its
// maker. Each field that is set takes the place of what the server would say.
type Given struct {
	Initial                                  configdoc.InitialConfig
	ID, PublicID, DigestUser, DigestPassword string
	// Groups stand in for the documents of a GMS, and their IDs for the list in a profile.
	Groups []*configdoc.Group
	// Keyless says that there is no KMS, so that nothing is encrypted.
	Keyless bool
}

var errKeyless = errors.New("the radio has no key management server")

// Keyless reports whether the account does without a KMS.
func (a *Account) Keyless() bool { return a.given.Keyless }

// findServices settles Initial.
func (a *Account) findServices(ctx context.Context) error {
	if a.Initial = new(configdoc.InitialConfig); a.web.base.Host != "" {
		if err := a.fetchInitialConfig(ctx); err != nil {
			return err
		}
	}
	c, given, changed := a.Initial, &a.given.Initial, false
	for field, value := range map[*string]string{
		&c.Domain: given.Domain, &c.Participating: given.Participating, &c.GMSIdentity: given.GMSIdentity,
		&c.Issuer: given.Issuer, &c.AuthEndpoint: given.AuthEndpoint, &c.TokenEndpoint: given.TokenEndpoint,
		&c.OAuthClient: given.OAuthClient, &c.KMS: given.KMS, &c.CMSRoot: given.CMSRoot, &c.GMSRoot: given.GMSRoot,
	} {
		*field, changed = cmp.Or(value, *field), changed || value != ""
	}
	if changed {
		c.GMSIdentity = cmp.Or(c.GMSIdentity, "sip:gms@"+c.Domain)
		a.held.InitialSource = c.Marshal()
	}
	return nil
}

// identify logs in as far as it takes to have a token and to know whose it is.
func (a *Account) identify(ctx context.Context, token string) (who identity, err error) {
	given := a.given
	switch a.tokens = (tokens{access: token}); {
	case given.ID != "" && (token != "" || a.Initial.AuthEndpoint == ""):
	case token != "":
		who, err = a.userInfo(ctx, token)
	default:
		a.tokens, who, err = a.authenticate(ctx)
	}
	if given.PublicID != "" { // what the server knows goes with its own idea of the identity
		who.DigestUser, who.DigestPassword = "", ""
	}
	return identity{
		MCPTTID: cmp.Or(given.ID, who.MCPTTID), PublicID: cmp.Or(given.PublicID, who.PublicID),
		DigestUser: cmp.Or(given.DigestUser, who.DigestUser), DigestPassword: cmp.Or(given.DigestPassword, who.DigestPassword),
	}, err
}

// assumed stands in for a document server that the radio has not been told of. It has
// only a profile, which allows what is usual and leaves the verdict to the server.
func (a *Account) assumed(what, path string) ([]byte, error) {
	if path != configdoc.ProfilePath(a.ID, 0) {
		return nil, failure(ErrDenied, nil, "the radio knows of no server that has %s", what)
	}
	p := configdoc.Profile{ID: a.ID, Enabled: true, Rights: rights.Default(), MaxAffiliations: 64, MaxGroupCalls: 16}
	for _, g := range a.given.Groups {
		p.Groups = append(p.Groups, configdoc.GroupEntry{Entry: configdoc.Entry{URI: g.ID}})
	}
	return p.Marshal(), nil
}

// givenGroup returns the document of a group that the radio was told of, or nil.
func (a *Account) givenGroup(id string) *configdoc.Group {
	for _, g := range a.given.Groups {
		if g.ID == id {
			return g
		}
	}
	return nil
}
