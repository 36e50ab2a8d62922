// Package account is everything that a radio does over HTTP: it fetches the
// initial configuration (TS 24.484 §7.2), logs in (TS 24.482 §6.2.1), and
// fetches the user profile, group documents and identity keys (TS 33.180
// annex D).
//
// An Account starts no goroutine and no timer of its own. Methods that take a
// context may use the network; all others answer from memory.
package account

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/vault"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

// Config says where and as whom to log in.
type Config struct {
	// Server is the base URL, such as "https://mcptt.example.org".
	Server string
	// User and Password are the user's credentials, unless there is a Token.
	User, Password string
	// Token is a ready access token. It cannot be refreshed.
	Token string
	// OpenBrowser, if set, shows the user a URL to log in at, in place of all three.
	OpenBrowser func(url string) error
	// ClientID is the MCPTT client ID, which names the UE to the server. See
	// [ClientID]. Empty means a new one.
	ClientID string
	// StateDir holds the sealed store; with "" there is none. It is sealed under
	// StoreKey, or without one under Password.
	StateDir string
	StoreKey []byte
	// Transport, if set, protects all exchanges with the KMS.
	Transport *kmsdoc.Transport
	// Given, if set, overrides what the server says. Server may then be empty.
	Given *Given
	// Network gives the sockets. The default is that of Login's context.
	Network network.Network
	// TLS is for https servers. Nil trusts the system's authorities.
	TLS *tls.Config
}

// Account is a user who has logged in. It is safe for concurrent use. Its
// fields do not change after Login.
type Account struct {
	// ID is the MCPTT ID.
	ID string
	// PublicID is the public user identity, under which the radio registers.
	PublicID string
	// DigestUser and DigestPassword are for SIP digest authentication. The password
	// is empty for a radio that has only a token.
	DigestUser, DigestPassword string
	// ClientID is the MCPTT client ID.
	ClientID string
	// Initial has the domain, the SIP addresses, the public service identities
	// and the floor timers.
	Initial *configdoc.InitialConfig
	// Keys seals and opens MIKEY messages. RenewKeys adds to it in place.
	Keys *mikey.Keyring

	web            *browser
	given          Given
	network        network.Network
	user, password string
	openBrowser    func(string) error
	refreshing     chan struct{} // held while the tokens are being replaced
	store          *vault.Vault  // may be nil
	unsaved        chan struct{} // tells Keep of a change

	mu      sync.Mutex
	tokens  tokens
	profile *configdoc.Profile
	service *configdoc.ServiceConfig
	tags    map[string]string // of documents, by path
	keysDue time.Time
	looked  time.Time // when KMSOf last asked for certificates
	held    holdings
}

// Login does all that a radio needs before it registers. Its error is an
// [*Error], or that of ctx.
func Login(ctx context.Context, cfg Config) (*Account, error) {
	if cfg.Network == nil {
		cfg.Network = network.From(ctx)
	}
	a, err := newAccount(cfg)
	if err != nil {
		return nil, err
	}
	if err := a.start(ctx, cfg.Token); err != nil {
		a.Close()
		return nil, err
	}
	return a, nil
}

func newAccount(cfg Config) (*Account, error) {
	web, err := newBrowser(cfg)
	if err != nil {
		return nil, err
	}
	var given Given
	if cfg.Given != nil {
		if given = *cfg.Given; given.Keyless {
			cfg.StateDir = "" // there is nothing to keep
		}
	}
	return &Account{
		given:          given,
		ClientID:       cmp.Or(cfg.ClientID, newClientID()),
		web:            web,
		network:        cfg.Network,
		openBrowser:    cfg.OpenBrowser,
		DigestPassword: cfg.Password,
		user:           cfg.User,
		password:       cfg.Password,
		refreshing:     make(chan struct{}, 1),
		store:          storeOf(cfg),
		tags:           map[string]string{},
		unsaved:        make(chan struct{}, 1),
		held:           holdings{GroupSources: map[string][]byte{}, GroupKeys: map[string][]GroupKey{}, Transport: cfg.Transport, Bootstrap: cfg.Transport},
	}, nil
}

func (a *Account) start(ctx context.Context, token string) error {
	if err := a.findServices(ctx); err != nil {
		return err
	}
	who, err := a.identify(ctx, token)
	if err != nil {
		return err
	}
	a.ID = configdoc.WithScheme(who.MCPTTID)
	a.PublicID = cmp.Or(who.PublicID, a.ID)
	a.DigestUser = cmp.Or(who.DigestUser, userPart(a.PublicID))
	a.DigestPassword = cmp.Or(who.DigestPassword, a.password)
	a.Keys = mikey.NewKeyring(a.ID)
	if _, err := a.FetchProfile(ctx); err != nil {
		return err
	}
	_ = a.FetchService(ctx) // there are defaults, and a notification brings another try
	return a.firstKeys(ctx)
}

func userPart(uri string) string {
	_, rest, _ := strings.Cut(uri, ":")
	user, _, _ := strings.Cut(rest, "@")
	return user
}

// Close drops the connections. Requests under way end with their contexts.
func (a *Account) Close() { a.web.close() }

func (a *Account) fetchInitialConfig(ctx context.Context) error {
	base := a.web.base.String()
	reply, err := a.web.do(ctx, request{url: join(base+configdoc.RootPath, configdoc.InitialConfigPath(a.ClientID))})
	if err != nil {
		return err
	}
	switch {
	case reply.status >= http.StatusInternalServerError:
		return reply.unexpected("the initial configuration")
	case reply.status != http.StatusOK:
		return failure(ErrNotMCPTT, nil, "%s is not an MCPTT server (it answered %s): check the URL and its port", base, reply)
	}
	if a.Initial, err = configdoc.ParseInitialConfig(reply.body); err != nil {
		return failure(ErrNotMCPTT, err, "%s is not an MCPTT server (it sent no initial configuration): check the URL and its port", base)
	}
	a.held.InitialSource = reply.body
	return nil
}

// fetch makes a request with the access token. If the server no longer takes
// the token, as after the device has slept, it tries once more with a new one.
func (a *Account) fetch(ctx context.Context, what string, req request) ([]byte, error) {
	var err error
	if req.token, err = a.AccessToken(ctx); err != nil {
		return nil, err
	}
	body, err := a.web.fetch(ctx, what, req)
	if !errors.Is(err, ErrToken) {
		return body, err
	}
	if req.token, err = a.replaceToken(ctx, req.token); err != nil {
		return nil, err
	}
	return a.web.fetch(ctx, what, req)
}

func join(root, path string) string {
	return strings.TrimSuffix(root, "/") + "/" + strings.TrimPrefix(path, "/")
}
