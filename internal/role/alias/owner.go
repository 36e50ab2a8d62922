package alias

import (
	"context"
	"errors"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/presence"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// errTakeOverPossible is the cause of a refusal that asking for a take-over would avoid.
var errTakeOverPossible = errors.New("the alias can be taken over")

// aliases owns the aliases of the directory, in which it keeps the information of
// TS 24.379 §9A.2.2.3.2.
type aliases struct {
	cfg       Config
	dir       *directory.Directory
	writer    *loop.Loop // the one goroutine that waits for the database
	stopWatch func()

	mu          sync.Mutex
	queue       []write
	subscribers *presence.Subscribers[xmldoc.AliasPresence]
}

type write struct {
	all      []publication
	refusals []error
	done     func([]error)
}

func newAliases(cfg Config) *aliases {
	o := &aliases{cfg: cfg, dir: cfg.Directory}
	o.writer = loop.Start(func(err error) { cfg.Log.Error("a functional alias failed", "error", err) })
	o.subscribers = newSubscribers(cfg, resolution{aliases: o}, o.locked)
	o.stopWatch = o.dir.Watch(func(c directory.Change) { o.locked(func() { o.changed(c) }) })
	return o
}

func (o *aliases) locked(f func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	f()
}

func (o *aliases) close() {
	o.writer.Stop()
	<-o.writer.Done()
	o.stopWatch()
	o.locked(o.subscribers.Close)
}

func (o *aliases) eligible(p publication) error {
	_, err := o.admit(p)
	return err
}

// admit follows steps 4 to 6 of TS 24.379 §9A.2.2.3.3, and returns the user who
// has to make room, if any. A take-over is asked for all of a user's aliases at
// once, so it is judged only for one that is at its limit.
func (o *aliases) admit(p publication) (displaced string, err error) {
	alias, holders := o.dir.Alias(p.alias), o.dir.Holders(p.alias)
	full := warning.FunctionNotAllowed.WithDetail("the limit of simultaneous activations")
	switch {
	case !alias.Admits(p.user):
		return "", notAuthorised()
	case alias.MaxHolders == 0 || len(holders) < alias.MaxHolders || o.dir.Activation(p.user, p.alias) != nil:
		return "", nil
	case !alias.TakeOver || !may(o.dir, p.user, rights.TakeoverFunctionalAliasOtherUser):
		return "", full
	case !p.takeOver:
		return "", full.Because(errTakeOverPossible)
	}
	return holders[0].User, nil
}

func (o *aliases) publish(all []publication, done func([]error)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.queue = append(o.queue, write{all, make([]error, len(all)), done}); len(o.queue) == 1 {
		o.writer.Post(o.store)
	}
}

// store commits together all that came while the last commit was under way.
func (o *aliases) store() {
	var batch []write
	o.locked(func() { batch, o.queue = o.queue, nil })
	err := o.dir.Update(context.Background(), func(tx *directory.Tx) error {
		for _, w := range batch {
			for i, p := range w.all {
				w.refusals[i] = o.record(tx, p)
			}
		}
		return nil
	})
	if err != nil {
		o.cfg.Log.Error("functional aliases are not stored", "error", err)
	}
	for _, w := range batch {
		for i := range w.refusals {
			if err != nil {
				w.refusals[i] = err
			}
		}
		w.done(w.refusals)
	}
}

// record follows steps 11 and 12 of TS 24.379 §9A.2.2.3.3. The holder whom a
// take-over displaces is deactivated as in §9A.2.2.3.6.
func (o *aliases) record(tx *directory.Tx, p publication) error {
	if !p.active {
		tx.Deactivate(p.user, p.alias)
		return nil
	}
	displaced, err := o.admit(p)
	if err != nil {
		return err
	}
	if err := tx.Activate(p.user, p.alias); err != nil {
		return err // the user has logged off meanwhile
	}
	if displaced != "" {
		tx.Deactivate(displaced, p.alias)
	}
	return nil
}
