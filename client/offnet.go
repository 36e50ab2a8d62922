package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/groupkeys"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

const (
	// A radio that switches by itself asks for its server about every pingInterval,
	// and takes it for lost after pingTimeout, which is four tries over UDP.
	pingInterval, pingTimeout = 8 * time.Second, 4 * time.Second
	// partingTimeout is how long a switch by hand waits to log off.
	partingTimeout = time.Second
)

// DirectLink says how a radio reaches others when it is off the network. The zero
// value takes the interface of the default route, or else the first there is.
type DirectLink struct {
	// Address is the radio's own, and Interface a way to name it. Radios on one
	// machine need an address each.
	Address   netip.Addr
	Interface string
	// A user to be called is sought in Peers, which is by name or MCPTT ID; then by
	// Finder; and then among those that have been heard on the link.
	Peers  map[string]netip.Addr
	Finder Finder
	// NoGroups has the radio listen to no group until it affiliates to it or calls
	// it. Otherwise it listens to all of the user's.
	NoGroups bool
}

// Finder finds a user's radio on the link, as a modem's ProSe discovery does.
type Finder interface {
	// Find returns the zero Addr for a user that it does not know.
	Find(ctx context.Context, user string) (netip.Addr, error)
}

// Direct describes the link for the times when the radio is off the network.
func Direct(link DirectLink) Option { return func(c *config) { c.link = link } }

// StartOffNetwork has [Dial] use no server. The radio works from the keys and
// documents that it has stored at its last login, or from a [KeyFile]. The server's
// URL may be empty, for the one last used.
func StartOffNetwork() Option { return func(c *config) { c.startOff = true } }

// SwitchAutomatically has the radio go off the network when its server does not
// answer, also in [Dial]. It comes back once the server has, and no call is under way.
func SwitchAutomatically() Option { return func(c *config) { c.automatic = true } }

// KeyFile is [StartOffNetwork] with the keys and documents in a file from
// [ExportKeys]. The radio's credentials are needed only to go on the network.
func KeyFile(path, passphrase string) Option {
	return func(c *config) { c.startOff, c.keyFile, c.passphrase = true, path, passphrase }
}

// ExportKeys logs in as [Dial] does, without going on the air, and writes all that the
// user needs off the network to a file, sealed under a passphrase. Whoever opens it can
// pass for the user there until the keys expire.
func ExportKeys(ctx context.Context, server string, credentials Credentials, path, passphrase string, options ...Option) error {
	config, err := newConfig(append(slices.Clip(options), StateDir("")))
	if err != nil {
		return err
	}
	if passphrase == "" || config.startOff {
		return invalid("a key file takes a passphrase, and a server to come from")
	}
	r := newRadio(ctx, config)
	defer r.Close()
	if _, err := r.openAccount(ctx, server, credentials); err != nil {
		return err
	}
	if !r.may(rights.OffNetwork) {
		return r.forbidden("work off the network")
	}
	if err := groupkeys.Fetch(ctx, r.account, config.log); err != nil {
		return err
	}
	return r.account.Export(path, passphrase)
}

// switcher is the state of a radio's moves off the network and back.
type switcher struct {
	discarded tally.Set

	turn     sync.Mutex // held during a move, and for the rest
	byHand   bool       // the user has taken the radio off
	joined   bool       // it has been on the network
	stopKeep context.CancelFunc
}

// OffNetwork reports whether the radio works without a server at the moment.
func (r *Radio) OffNetwork() bool { return r.station.Load() != nil }

// DirectAddress returns where other radios reach this one while it is off the network.
func (r *Radio) DirectAddress() netip.Addr {
	if station := r.station.Load(); station != nil {
		return station.Local()
	}
	return netip.Addr{}
}

// Discarded counts by reason what the radio has dropped or rejected off the network,
// such as "truncated", "out_of_state" and "e2e_security".
func (r *Radio) Discarded() map[string]uint64 {
	counts := make(map[string]uint64)
	for key, n := range r.switcher.discarded.All() {
		counts[key.Reason] += n
	}
	return counts
}

// GoOffNetwork hangs up every call and logs off. From then on calls and alerts go
// straight to other radios, and all that takes a server fails with [ErrOffNetwork].
// It takes the right manual-off-network-switch.
func (r *Radio) GoOffNetwork() error {
	r.switcher.turn.Lock()
	defer r.switcher.turn.Unlock()
	var err error
	switch {
	case r.ctx.Err() != nil:
		return ErrClosed
	case r.OffNetwork():
	case !r.may(rights.ManualOffNetworkSwitch):
		err = r.forbidden("go off the network by hand")
	default:
		err = r.goOffNetwork(nil)
	}
	r.switcher.byHand = err == nil
	return err
}

// GoOnNetwork registers at the server, and then hangs up the calls that are off the
// network. If it fails, the radio stays off.
func (r *Radio) GoOnNetwork(ctx context.Context) error {
	r.switcher.turn.Lock()
	defer r.switcher.turn.Unlock()
	if r.ctx.Err() != nil {
		return ErrClosed
	}
	if r.switcher.byHand = false; !r.OffNetwork() {
		return nil
	}
	return r.goOnNetwork(ctx, false)
}

// goOffNetwork takes leave of the server, unless that is lost for a cause.
func (r *Radio) goOffNetwork(cause error) error {
	if err := r.openStation(); err != nil {
		return err
	}
	r.switcher.stopKeep()
	r.serving.Store(false)
	patience := partingTimeout
	if cause != nil {
		patience = 0
	}
	ctx, cancel := context.WithTimeout(r.ctx, patience)
	defer cancel()
	defer context.AfterFunc(ctx, r.suspend)()
	r.leaveCalls(func(c *Call) bool { return !c.Info().OffNetwork })
	if r.registered.Swap(false) && cause == nil {
		_ = r.registration.Leave(ctx) // the registration runs out by itself
	}
	r.suspend()
	r.moved(Event{Kind: WentOffNetwork, Err: cause})
	return nil
}

// suspend has all that would use the server fail at once.
func (r *Radio) suspend() {
	r.agent.Endpoint.Suspend()
	r.account.SetOffline(true)
}

// goOnNetwork, if patient, gives way to a call that has begun while it was registering.
func (r *Radio) goOnNetwork(ctx context.Context, patient bool) error {
	direct := func(c *Call) bool { return c.Info().OffNetwork }
	lasts, err := r.rejoinServer(ctx)
	if err == nil && patient && slices.ContainsFunc(r.allCalls(), direct) {
		r.leaveCalls(func(c *Call) bool { return !direct(c) })
		err = errors.Join(errors.New("a call has begun"), r.registration.Leave(ctx))
	}
	if err != nil {
		r.serving.Store(false)
		r.registered.Store(false)
		r.suspend()
		if errors.Is(err, sip.ErrTimeout) || errors.Is(err, sip.ErrTransport) {
			return fmt.Errorf("%w: the radio stays off the network", ErrUnreachable)
		}
		return r.public(err)
	}
	station := r.station.Swap(nil)
	r.leaveCalls(direct)
	station.Close()
	r.keepStanding(lasts)
	if !r.switcher.joined {
		if err := r.SetPreEstablished(ctx, r.config.standbys); err != nil {
			r.config.log.Warn("cannot pre-establish sessions", "error", err)
		}
	}
	r.switcher.joined = true
	r.moved(Event{Kind: WentOnNetwork})
	return nil
}

// rejoinServer catches up with all that may have changed, and registers.
func (r *Radio) rejoinServer(ctx context.Context) (lasts time.Duration, err error) {
	if err := r.agent.Endpoint.Resume(ctx); err != nil {
		return 0, err
	}
	r.followAddress()
	if err := r.ping(ctx); err != nil {
		return 0, err
	}
	r.account.SetOffline(false)
	profile, err := r.account.FetchProfile(ctx)
	if err != nil {
		return 0, err
	}
	groups := make(map[string]bool) // those that the user has left, too
	for _, g := range r.Groups() {
		groups[g.ID] = true
	}
	for _, entry := range profile.Groups {
		groups[r.spelt(entry.URI)] = true
	}
	for id := range groups {
		if _, err := r.fetchGroup(ctx, id); err != nil {
			return 0, err
		}
	}
	if !r.account.Keys.Covers(time.Now()) {
		if err := r.account.RenewKeys(ctx); err != nil {
			return 0, err
		}
	}
	r.serving.Store(true)
	r.registered.Store(true)
	if lasts, err = r.renew(ctx, true); err != nil {
		return 0, err
	}
	return lasts, r.registration.SetAnswerMode(ctx, answerMode(r.manual.Load()))
}

// ping takes any answer as a sign of life.
func (r *Radio) ping(ctx context.Context) error {
	bounded, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	_, err := r.agent.Do(bounded, sip.NewRequest(sip.OPTIONS, r.service, r.agent.Identity, r.service))
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case bounded.Err() != nil:
		return sip.ErrTimeout
	case errors.Is(err, sip.ErrTransport):
		return err
	}
	return nil
}

// moved reports a switch. Groups' levels are not known across it, but the user's own
// alerts go on.
func (r *Radio) moved(e Event) {
	r.events.emit(e)
	r.events.emit(Event{Kind: AffiliationChanged, Groups: r.Affiliations()})
	for _, g := range r.Groups() {
		r.changeView(nil, g.ID, "", func(v *emergency.View) { v.Learnt(emergency.Normal) })
		if r.EmergencyState(g.ID).Alerting {
			r.spawn(func(ctx context.Context) {
				if err := r.Alert(ctx, g.ID); err != nil {
					r.config.log.Warn("an alert has not been raised again", "group", g.ID, "error", err)
				}
			})
		}
	}
}

// followServer is SwitchAutomatically.
func (r *Radio) followServer(ctx context.Context) {
	for {
		select {
		case <-time.After(pingInterval/2 + rand.N(pingInterval)): // a fleet must not come back all at once
		case <-ctx.Done():
			return
		}
		if err := r.switchIfDue(ctx); err != nil && ctx.Err() == nil {
			r.config.log.Info("the radio has not switched", "error", err)
		}
	}
}

func (r *Radio) switchIfDue(ctx context.Context) error {
	r.switcher.turn.Lock()
	defer r.switcher.turn.Unlock()
	switch {
	case !r.OffNetwork():
		if err := r.ping(ctx); err != nil && ctx.Err() == nil {
			return r.goOffNetwork(r.public(err))
		}
	case !r.switcher.byHand && len(r.Calls()) == 0:
		ctx, cancel := context.WithTimeout(ctx, renewTimeout)
		defer cancel()
		return r.goOnNetwork(ctx, true)
	}
	return nil
}

// closeStation follows any move that is under way.
func (r *Radio) closeStation() {
	r.switcher.turn.Lock()
	defer r.switcher.turn.Unlock()
	if station := r.station.Load(); station != nil {
		station.Close()
	}
}
