package access

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/mikey"
)

const (
	// checksPerLifetime is how often, in the life of a CSK, its age is looked at.
	// A download that fails is tried again at the next check.
	checksPerLifetime = 16
	// maxDownloads bounds those that await their answers.
	maxDownloads = 64
)

// renewKeys replaces the CSKs that have grown old (TS 33.180 §9.2.1.4).
func (k *keeper) renewKeys() {
	for {
		select {
		case <-time.After(k.KeyLifetime / checksPerLifetime):
		case <-k.ctx.Done():
			return
		}
		var downloads sync.WaitGroup
		places := make(chan struct{}, maxDownloads)
		for _, b := range k.bindings() {
			if a, _ := k.of(b); a != nil && time.Since(a.keyedAt()) >= k.KeyLifetime && k.ctx.Err() == nil {
				places <- struct{}{}
				downloads.Go(func() {
					if err := k.download(b, a); err != nil {
						k.Log.Info("the client has not taken a new CSK", "user", b.User, "client", b.ClientID, "reason", err)
					}
					<-places
				})
			}
		}
		downloads.Wait()
		k.pruneAll()
	}
}

func (k *keeper) pruneAll() {
	k.mu.Lock()
	identities := slices.Collect(maps.Keys(k.held))
	k.mu.Unlock()
	for _, identity := range identities {
		bindings := k.dir.BindingsAt(identity)
		k.mu.Lock()
		k.prune(identity, bindings)
		k.mu.Unlock()
	}
}

// download follows TS 24.379 §7.3.7. The key is in the store before the client can
// use it, and is used only once the client has it (TS 33.180 §5.8.2).
func (k *keeper) download(b *directory.Binding, a *association) error {
	key, message, err := k.nextKey(b.User, a)
	if err != nil {
		return err
	}
	a.Offer(key)
	if err := k.save(b, a); err != nil {
		return err
	}
	req, err := k.NewRequest(sip.MESSAGE, k.Identity, b)
	if err != nil {
		return err
	}
	(&leg.Agent{Identity: k.Identity, Focus: true}).Compose(req, &leg.Message{})
	req.SetBody(multipart.MIKEY, message)
	answer := make(chan *sip.Response, 1)
	k.Send(req, func(resp *sip.Response) { answer <- resp })
	select {
	case resp := <-answer:
		if _, err := leg.ReadResponse(resp); err != nil {
			return err
		}
	case <-k.ctx.Done():
		return k.ctx.Err()
	}
	a.Confirm(key)
	k.mu.Lock()
	a.since = time.Now()
	k.mu.Unlock()
	return k.save(b, a)
}

// nextKey seals a new key, or the one that the client may have had already.
func (k *keeper) nextKey(user string, a *association) (*protect.Key, []byte, error) {
	now, ring := time.Now(), k.rings[0]
	if err := k.Provision(ring, now); err != nil {
		return nil, nil, err
	}
	options := &mikey.SealOptions{HideIdentities: true, ResponderKMS: k.Certificate(user).KMSURI}
	if _, offered := a.Keys(); offered != nil {
		message, err := ring.Seal(offered.Key, a.user, now, options)
		return offered, message, err
	}
	key, message, err := ring.SealNew(mikey.CSK, a.user, now, options)
	if err != nil {
		return nil, nil, err
	}
	return protect.NewCSK(key, a.user, protect.Server), message, nil
}

// save writes an association to its binding, if that still has it.
func (k *keeper) save(b *directory.Binding, a *association) error {
	return k.dir.Update(k.ctx, func(tx *directory.Tx) error {
		current := k.dir.Binding(b.User, b.ClientID)
		if !a.isOf(current) {
			return nil
		}
		changed := *current
		changed.Protection = a.stored()
		return tx.Bind(changed)
	})
}
