package client

import (
	"crypto/tls"
	"log/slog"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/state"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

// Credentials say who logs in.
type Credentials struct {
	user, password, token string
	browser               func(url string) error
}

// Password logs in at the identity server, and answers SIP challenges.
func Password(user, password string) Credentials { return Credentials{user: user, password: password} }

// Token uses an access token from elsewhere, which cannot be refreshed. Unless the
// server has an external identity provider, it answers no SIP challenge, and is for a
// radio that the server trusts by its address, as it does one behind a SIP core.
func Token(accessToken string) Credentials { return Credentials{token: accessToken} }

// Browser logs in on the identity provider's own pages. open shows the user the URL,
// in a browser on this machine, and need not wait. It is called again if the provider
// ends the login.
func Browser(open func(url string) error) Credentials { return Credentials{browser: open} }

// String keeps the secrets out of logs.
func (c Credentials) String() string { return "credentials of " + c.user }

// GoString is like String.
func (c Credentials) GoString() string { return c.String() }

// Option adjusts a Radio.
type Option func(*config)

type config struct {
	stateDir            *string
	transportKey        string
	kmsTransport        *kmsdoc.Transport
	storeKey            []byte
	transport           string
	provisioning        *Provisioning
	sipServer           string
	tls                 *tls.Config
	manual              bool
	mustEncrypt         bool
	plain               bool
	unicastOnly         bool
	codecs              []string
	dscp                uint8
	playout             time.Duration
	unvoiced            bool
	maxPrivate          int
	link                DirectLink
	startOff, automatic bool
	keyFile, passphrase string
	standbys            int
	ambient             bool
	microphone          Microphone
	remote              bool
	remoteMicrophone    Microphone
	log                 *slog.Logger
	firstSequence       *uint16
	offeredFormats      []sdp.Format
}

const (
	defaultDSCP       = 46 // expedited forwarding
	defaultMaxPrivate = 16
	minStoreKey       = 16
)

func newConfig(options []Option) (config, error) {
	c := config{dscp: defaultDSCP, maxPrivate: defaultMaxPrivate, log: slog.New(slog.DiscardHandler)}
	for _, option := range options {
		option(&c)
	}
	switch {
	case c.storeKey != nil && len(c.storeKey) < minStoreKey:
		return c, invalid("the store key has %d bytes: use %d random ones or more", len(c.storeKey), minStoreKey)
	case c.playout < 0 || c.playout > time.Second:
		return c, invalid("the playout delay is %v: use up to 1s", c.playout)
	case c.dscp > network.MaxDSCP:
		return c, invalid("the DSCP is %d: use 0 to %d", c.dscp, network.MaxDSCP)
	case !slices.Contains([]string{"", "udp", "tcp", "tls"}, c.transport):
		return c, invalid("the transport is %q: use udp, tcp or tls", c.transport)
	}
	var err error
	if c.transportKey != "" {
		if c.kmsTransport, err = kmsdoc.ParseTransport(c.transportKey); err != nil {
			return c, invalid("%v: give it as \"wilco kms transport-key\" has printed it", err)
		}
	}
	c.offeredFormats, err = formatsOf(codec.Formats(), c.codecs)
	return c, err
}

// formatsOf returns those of the given codecs, in their order, or without any all.
func formatsOf(all []sdp.Format, codecs []string) (formats []sdp.Format, err error) {
	if len(codecs) == 0 {
		return all, nil
	}
	for _, name := range codecs {
		some := slices.DeleteFunc(slices.Clone(all), func(f sdp.Format) bool { return !f.Is(name) })
		if len(some) == 0 {
			return nil, invalid("the codec %q is not available: this machine has %s", name, codec.Describe())
		}
		formats = append(formats, some...)
	}
	return formats, nil
}

// claimState takes the radio's directory. A radio that was not told where to keep
// its state works without, if the default place is not to be had.
func (c *config) claimState(user string) (state.Slot, error) {
	if c.stateDir != nil {
		return state.Claim(*c.stateDir, user)
	}
	slot, err := state.Claim(state.DefaultRoot(), user)
	if err != nil {
		c.log.Warn("the client ID will not outlast this run", "error", err)
	}
	return slot, nil
}

// StateDir says where the radio keeps its client ID (TS 24.379 §4.10), by which
// the server knows it again after a restart, and its keys and documents, sealed under
// the password. The default is "wilco" in the user's configuration directory; "" keeps
// nothing. Radios may share a directory.
func StateDir(dir string) Option { return func(c *config) { c.stateDir = &dir } }

// StoreKey seals what the radio keeps under a random key that the device guards, in
// place of the password. A radio with a [Token] keeps no keys without one.
func StoreKey(key []byte) Option { return func(c *config) { c.storeKey = append([]byte{}, key...) } }

// TransportKey has all exchanges with the KMS signed, and the user's keys wrapped
// (TS 33.180 §D.1). The key is "ID:KEY" with 64 hexadecimal digits, and after a space
// any integrity key in the same form.
func TransportKey(key string) Option { return func(c *config) { c.transportKey = key } }

// Transport picks "udp", "tcp" or "tls" for SIP, in place of the server's preference.
// With UDP, large requests still go over TCP if the server offers it.
func Transport(name string) Option { return func(c *config) { c.transport = name } }

// SIPServer sends all SIP to an address such as "udp://192.0.2.1:5060", in place
// of the one in the initial configuration.
func SIPServer(address string) Option { return func(c *config) { c.sipServer = address } }

// TLS configures the connections to an https server, and SIP over TLS.
func TLS(tlsConfig *tls.Config) Option { return func(c *config) { c.tls = tlsConfig } }

// ManualAnswer makes calls ring until [Call.Answer], unless the caller forces
// the answer.
func ManualAnswer() Option { return func(c *config) { c.manual = true } }

// RequireEncryption refuses to make or take a call whose speech would be in the
// clear. Without it, such a call goes on and [CallInfo] says so.
func RequireEncryption() Option { return func(c *config) { c.mustEncrypt = true } }

// Codecs limits the radio to the given ones, the preferred first: "AMR-WB" and
// "opus".
func Codecs(names ...string) Option { return func(c *config) { c.codecs = names } }

// Playout is how long speech waits for packets that come late, up to a second. The
// default is 60 ms; on a wired network 10 ms will do.
func Playout(delay time.Duration) Option { return func(c *config) { c.playout = delay } }

// Unvoiced leaves out the speech codec, which is most of a radio's work, so that a
// load test can run thousands. The radio sends valid noise, in which only the first
// four samples of each frame survive, and it hears only those.
func Unvoiced() Option { return func(c *config) { c.unvoiced = true } }

// DSCP marks speech and floor control. The default is 46.
func DSCP(codePoint uint8) Option { return func(c *config) { c.dscp = codePoint } }

// MaxPrivateCalls is the number of private calls in which the radio is busy for
// further callers. The default is 16.
func MaxPrivateCalls(n int) Option { return func(c *config) { c.maxPrivate = n } }

// Logger gives the radio a log. By default it has none.
func Logger(log *slog.Logger) Option { return func(c *config) { c.log = log } }
