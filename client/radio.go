package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/account"
	"github.com/wilco-mcptt/wilco/client/internal/affiliation"
	"github.com/wilco-mcptt/wilco/client/internal/alias"
	"github.com/wilco-mcptt/wilco/client/internal/bearers"
	"github.com/wilco-mcptt/wilco/client/internal/csk"
	"github.com/wilco-mcptt/wilco/client/internal/direct"
	"github.com/wilco-mcptt/wilco/client/internal/groupkeys"
	"github.com/wilco-mcptt/wilco/client/internal/location"
	"github.com/wilco-mcptt/wilco/client/internal/registration"
	"github.com/wilco-mcptt/wilco/client/internal/standby"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/mikey"
)

const (
	// farewellTimeout bounds the wait for the answer to a BYE or a log-off.
	farewellTimeout = 2 * time.Second
	// sipKeepAlive is shorter than the time in which a NAT forgets UDP.
	sipKeepAlive = 25 * time.Second
)

// Radio is one user on the air from one device.
type Radio struct {
	config  config
	network network.Network
	account *account.Account
	agent   *leg.Agent
	service sip.URI       // the participating function
	csk     *csk.Envelope // nil if signalling is plain

	registration *registration.Registration
	affiliation  *affiliation.Client
	aliases      *alias.Client
	location     *location.Client
	groupKeys    *groupkeys.Subscriber
	standby      *standby.Pool
	bearers      *bearers.Client
	replays      mikey.ReplayCache
	station      atomic.Pointer[direct.Station] // nil on the network
	switcher     switcher

	groups     groupBook
	regroups   regroupBook
	versions   versions
	views      views
	events     bus
	incoming   chan *Call
	doubt      chan struct{} // the server may have forgotten the radio
	rerouted   chan struct{} // the way to it may have changed, so no back-off is waited out
	severed    atomic.Bool   // a connection to it has gone
	serving    atomic.Bool   // requests can be taken
	registered atomic.Bool   // the server may know the radio
	keyMissed  atomic.Int64  // the Unix time at which missedKey last acted
	keyLost    atomic.Bool   // the server seems to have another CSK
	manual     atomic.Bool
	selected   atomic.Pointer[string] // group

	whereabouts whereabouts
	callBacks   callBacks
	waiters     waiters

	// ctx ends when Close begins, and with it the work that spawn has started.
	ctx       context.Context
	cancel    context.CancelFunc
	running   sync.WaitGroup
	closers   []func() // run last to first
	closeOnce sync.Once

	mu    sync.Mutex
	calls map[*Call]struct{}
}

// Dial logs in at a server's URL, fetches the user's profile, groups and keys,
// and registers. When it returns, the radio can call and be called. With
// [StartOffNetwork] it does without the server.
func Dial(ctx context.Context, server string, credentials Credentials, options ...Option) (*Radio, error) {
	config, err := newConfig(options)
	if err != nil {
		return nil, err
	}
	r := newRadio(ctx, config)
	offNetwork, err := r.openAccount(ctx, server, credentials)
	if err == nil {
		err = r.listen(ctx, offNetwork)
	}
	if err == nil {
		err = r.goOnAir(ctx, offNetwork)
	}
	if err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func newRadio(ctx context.Context, config config) *Radio {
	r := &Radio{
		config: config, network: network.From(ctx), calls: make(map[*Call]struct{}),
		incoming: make(chan *Call, maxUnaccepted), doubt: make(chan struct{}, 1), rerouted: make(chan struct{}, 1),
	}
	r.ctx, r.cancel = context.WithCancel(context.WithoutCancel(ctx))
	r.manual.Store(config.manual)
	r.onClose(r.events.close)
	return r
}

func (r *Radio) listen(ctx context.Context, suspended bool) error {
	self, err := sip.ParseURI(r.account.PublicID)
	if err != nil {
		return fmt.Errorf("the user's public identity is unusable (%w): tell the server's administrator", err)
	}
	if r.service, err = sip.ParseURI(r.account.Initial.Participating); err != nil {
		return fmt.Errorf("the participating function's identity is unusable (%w): tell the server's administrator", err)
	}
	config := sip.Config{
		KeepAlive: sipKeepAlive, Handler: r.handle, Disconnected: r.flowFailed,
		Supported: []string{"resource-priority", "replaces"}, UserAgent: "Wilco", Suspended: suspended, Log: r.config.log,
	}
	config.TLS = func() *tls.Config { return cmp.Or(r.config.tls, new(tls.Config)) }
	if password := r.account.DigestPassword; password != "" {
		config.Credentials = sip.Credentials{User: r.account.DigestUser, Password: password}
	}
	if config.FirstHop, config.UDPOnly, err = r.firstHop(); err != nil {
		return err
	}
	if config.Envelope, err = r.protectSignalling(self); err != nil {
		return err
	}
	endpoint, err := sip.Listen(ctx, config)
	if errors.Is(err, sip.ErrMalformed) {
		return invalid("%.80q is no SIP address: write it like udp://192.0.2.1:5060", config.FirstHop)
	}
	if err != nil {
		return fmt.Errorf("%w: cannot use SIP at %s (%w): check the address", ErrUnreachable, config.FirstHop, err)
	}
	r.onClose(func() { _ = endpoint.Close() }) // nothing is lost with a socket
	r.agent = &leg.Agent{Endpoint: endpoint, Identity: self, Log: r.config.log}
	return nil
}

// firstHop returns where SIP goes, and whether TCP is known not to be offered there.
func (r *Radio) firstHop() (address string, udpOnly bool, err error) {
	if r.config.sipServer != "" {
		return r.config.sipServer, false, nil
	}
	offered := r.account.Initial.SIP
	i := slices.IndexFunc(offered, func(a configdoc.SIPAddress) bool { return cmp.Or(r.config.transport, a.Transport) == a.Transport })
	if i < 0 {
		return "", false, invalid("the server names no %s address for SIP: give one, or choose another transport", cmp.Or(r.config.transport, "usable"))
	}
	overTCP := offered[i]
	overTCP.Transport = "tcp"
	return offered[i].String(), !slices.Contains(offered, overTCP), nil
}

// handle takes each request outside a dialog. Only the server may send one, since
// nothing else vouches for who calls.
func (r *Radio) handle(in *sip.Incoming) {
	switch {
	case !r.serving.Load():
		in.Reply(warning.TemporarilyUnavailable.Status)
	case in.Flow.Remote.Addr() != r.agent.Endpoint.FirstHop().AddrPort.Addr():
		in.Reply(warning.Forbidden.Status)
	case in.Method == sip.INVITE:
		r.invited(in)
	case r.keyed(in), r.bearers.Handle(in), r.affiliation.Handle(in), r.location.Handle(in):
	case in.Method == sip.MESSAGE:
		r.notified(in)
	default:
		in.Unhandled()
	}
}

// ID returns the user's MCPTT ID.
func (r *Radio) ID() string { return r.account.ID }

// ClientID returns the MCPTT client ID, which tells this radio from the user's others.
func (r *Radio) ClientID() string { return r.account.ClientID }

// Calls returns the calls that ring or are in progress, oldest first.
// One in which the user is listened to is not among them.
func (r *Radio) Calls() []*Call {
	return slices.DeleteFunc(r.allCalls(), func(c *Call) bool { return c.covert })
}

func (r *Radio) allCalls() []*Call {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.SortedFunc(maps.Keys(r.calls), func(a, b *Call) int { return a.began.Compare(b.began) })
}

// Close hangs up every call and logs off. It waits a few seconds at most for a
// server that does not answer.
func (r *Radio) Close() {
	r.closeOnce.Do(func() {
		r.mu.Lock()
		r.cancel()
		r.mu.Unlock()
		r.serving.Store(false)
		r.leaveCalls(func(*Call) bool { return true })
		r.running.Wait()
		for _, closer := range slices.Backward(r.closers) {
			closer()
		}
	})
}

func (r *Radio) leaveCalls(which func(*Call) bool) {
	var leaving sync.WaitGroup
	for _, c := range r.allCalls() {
		if which(c) {
			leaving.Go(c.leave)
		}
	}
	leaving.Wait()
}

func (r *Radio) onClose(f func()) { r.closers = append(r.closers, f) }

// spawn runs work in the background, unless the radio is closing.
func (r *Radio) spawn(work func(context.Context)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ctx.Err() == nil {
		r.running.Go(func() { work(r.ctx) })
	}
}

// Resolve returns the URI that a name stands for, as events and [CallInfo] spell it.
func (r *Radio) Resolve(name string) (string, error) {
	text := strings.TrimSpace(name)
	if !strings.ContainsAny(text, ":@") {
		text = sip.URI{User: text, Host: r.account.Initial.Domain}.String()
	}
	uri, err := sip.ParseURI(configdoc.WithScheme(text))
	if err != nil || uri.User == "" || uri.Host == "" {
		return "", invalid("%.80q is no user or group: write it like bob or sip:bob@%s", name, r.account.Initial.Domain)
	}
	return uri.AOR(), nil
}

func (r *Radio) resolveAll(names []string) (ids []string, err error) {
	ids = make([]string, len(names))
	for i, name := range names {
		if ids[i], err = r.Resolve(name); err != nil {
			return nil, err
		}
	}
	return ids, nil
}

// spelt returns an identity from the network in the spelling of Resolve.
func (r *Radio) spelt(id string) string {
	resolved, _ := r.Resolve(id)
	return cmp.Or(resolved, id)
}
