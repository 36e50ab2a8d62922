package client

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/groupkeys"
	"github.com/wilco-mcptt/wilco/client/internal/registration"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

const (
	// renewTimeout bounds one attempt to register and catch up.
	renewTimeout = time.Minute
	// A radio that has lost its server tries again after these waits, doubling.
	minBackoff, maxBackoff = time.Second, 30 * time.Second
)

// goOnAir registers first, since a SIP core takes nothing else until then. It has the
// group keys on their way before it is authorised, which can bring a call at once.
func (r *Radio) goOnAir(ctx context.Context, offNetwork bool) (err error) {
	r.registration = registration.New(r.agent, r.account, r.service, answerMode(r.config.manual))
	if !offNetwork {
		if err := r.registration.Register(ctx); err != nil {
			return r.public(err)
		}
	}
	r.versions.news = make(chan struct{}, 1)
	r.groupKeys, err = groupkeys.Start(groupkeys.Config{
		Endpoint: r.agent.Endpoint, Account: r.account, Documents: r.versions.add, Forgotten: r.doubtStanding, Log: r.config.log,
	})
	if err != nil {
		return err
	}
	r.location, r.affiliation, r.aliases = r.newLocation(), r.newAffiliation(), r.newAliases()
	r.openBearers()
	refill := r.openStandby()
	r.registration.Registered = r.followRegistration
	r.onClose(r.goOffAir)
	r.onClose(r.closeStation)
	if offNetwork {
		r.switcher.byHand, err = r.config.startOff, r.openStation()
	} else {
		err = r.join(ctx)
	}
	if err != nil {
		return r.public(err)
	}
	if r.config.automatic {
		r.spawn(r.followServer)
	}
	r.spawn(refill)
	r.spawn(r.followDocuments)
	r.spawn(r.keepKeys)
	r.spawn(r.watchAddress)
	r.spawn(func(ctx context.Context) {
		r.account.Keep(ctx, func(err error) { r.config.log.Warn("cannot store the keys", "error", err) })
	})
	return nil
}

func (r *Radio) join(ctx context.Context) error {
	r.serving.Store(true)
	standing, err := r.registration.Renew(ctx)
	r.registered.Store(err == nil || errors.As(r.public(err), new(*RefusedError)))
	if err == nil {
		err = r.syncAffiliations(ctx)
	}
	if err != nil {
		return err
	}
	select {
	case <-r.groupKeys.Ready():
	case <-ctx.Done():
		return ctx.Err()
	}
	if err := r.SetPreEstablished(ctx, r.config.standbys); err != nil {
		return err
	}
	r.switcher.joined = true
	r.keepStanding(standing.Lasts)
	return nil
}

// keepStanding runs stayOnAir until the radio goes off the network.
func (r *Radio) keepStanding(lasts time.Duration) {
	ctx, stop := context.WithCancel(r.ctx)
	r.switcher.stopKeep = stop
	r.spawn(func(context.Context) { r.stayOnAir(ctx, lasts/2) })
}

func (r *Radio) goOffAir() {
	r.closeStandby()
	r.location.Close()
	r.aliases.Close()
	r.affiliation.Close()
	r.groupKeys.Close()
	if !r.registered.Load() {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), farewellTimeout)
	defer cancel()
	if err := r.registration.Leave(ctx); err != nil {
		r.config.log.Info("the server has not confirmed the log-off", "error", err)
	}
}

// syncAffiliations goes on without what the server refuses for good, since a radio
// without groups can still make private calls. The functional aliases follow.
func (r *Radio) syncAffiliations(ctx context.Context) error {
	err := r.public(r.affiliation.Sync(ctx))
	refusal, refused := errors.AsType[*RefusedError](err)
	if refused && refusal.Status != warning.ServiceUnavailable.Status || errors.As(err, new(*AffiliationError)) {
		r.config.log.Warn("affiliations are lost", "error", err)
	} else if err != nil {
		return err
	}
	return r.syncAliases(ctx)
}

// doubtStanding has the radio make sure that the server still knows it.
func (r *Radio) doubtStanding() { displace(r.doubt, struct{}{}) }

// missedKey is for speech under a group key that the radio lacks, which shows that
// news from the server has been lost. It is called for each such packet.
func (r *Radio) missedKey() {
	now, last := time.Now().Unix(), r.keyMissed.Load()
	if now-last >= int64(maxBackoff/time.Second) && r.keyMissed.CompareAndSwap(last, now) {
		r.doubtStanding()
	}
}

// stayOnAir refreshes the registration, and restores all that the server may have
// lost with a restart or a connection.
func (r *Radio) stayOnAir(ctx context.Context, wait time.Duration) {
	var backoff time.Duration // 0 while on the air
	for {
		doubt, resync := r.doubt, backoff > 0
		if resync {
			doubt = nil
		}
		select {
		case <-time.After(wait):
		case <-doubt:
			resync = true
		case <-r.rerouted:
			resync = true
		case <-ctx.Done():
			return
		}
		lasts, err := r.renew(ctx, resync)
		switch {
		case ctx.Err() != nil:
			return
		case err == nil && backoff > 0:
			r.events.emit(Event{Kind: OnAir})
		case err != nil && backoff == 0:
			r.events.emit(Event{Kind: OffAir, Err: r.public(err)})
		}
		if err == nil {
			backoff, wait = 0, lasts/2
			continue
		}
		backoff, wait = backOff(backoff)
	}
}

// backOff returns the next back-off, and a wait within it, since a fleet must not
// come back all at once.
func backOff(last time.Duration) (next, wait time.Duration) {
	next = min(max(2*last, minBackoff), maxBackoff)
	return next, next/2 + rand.N(next/2)
}

func (r *Radio) renew(ctx context.Context, resync bool) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, renewTimeout)
	defer cancel()
	if r.keyLost.Swap(false) {
		r.registration.Reauthorise()
	}
	standing, err := r.registration.Renew(ctx)
	if err == nil && (resync || standing.Fresh) {
		for _, c := range r.allCalls() {
			c.loop.Post(c.probe)
		}
		r.standby.Probe()
		r.groupKeys.Resubscribe()
		err = r.syncAffiliations(ctx)
	}
	return standing.Lasts, err
}

// keepKeys fetches each period's identity keys before it begins.
func (r *Radio) keepKeys(ctx context.Context) {
	for {
		select {
		case <-time.After(time.Until(r.account.KeysDue())):
		case <-ctx.Done():
			return
		}
		if err := r.account.RenewKeys(ctx); err != nil && ctx.Err() == nil && !r.OffNetwork() {
			r.config.log.Warn("cannot renew the identity keys", "error", err)
		}
	}
}
