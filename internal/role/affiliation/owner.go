package affiliation

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// groups owns the groups of the directory, in which it keeps the information of
// TS 24.379 §9.2.2.3.2. All but a group's status, which ends with its call.
type groups struct {
	cfg     Config
	dir     *directory.Directory
	writer  *loop.Loop // the one goroutine that waits for the database
	dynamic *dynamicData

	mu    sync.Mutex
	queue []write
}

type write struct {
	publication
	done func(error)
}

func newGroups(cfg Config) *groups {
	g := &groups{cfg: cfg, dir: cfg.Directory, writer: startLoop(cfg)}
	g.dynamic = newDynamicData(cfg, g.eligible)
	return g
}

func startLoop(cfg Config) *loop.Loop {
	return loop.Start(func(err error) { cfg.Log.Error("affiliation failed", "error", err) })
}

func (g *groups) close() {
	g.writer.Stop()
	<-g.writer.Done()
	g.dynamic.close()
}

// eligible follows TS 24.379 §9.2.2.3.8.
func (g *groups) eligible(user, group string) error {
	switch found := g.dir.Group(group); {
	case found == nil:
		return warning.GroupUnknown.WithStatus(403)
	case found.Member(user) == nil:
		return warning.NotGroupMember
	}
	return nil
}

func (g *groups) subscribe(r subscribeRequest) { g.dynamic.subscribe(r) }

// publish says on which clients a user now wants a group. done is called later and
// in order, once the directory shows the outcome.
func (g *groups) publish(p publication, done func(error)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.queue = append(g.queue, write{p, done}); len(g.queue) == 1 {
		g.writer.Post(g.store)
	}
}

// store commits together all that came while the last commit was under way.
func (g *groups) store() {
	g.mu.Lock()
	batch := g.queue
	g.queue = nil
	g.mu.Unlock()

	refusals := make([]error, len(batch))
	err := g.dir.Update(context.Background(), func(tx *directory.Tx) error {
		for i, w := range batch {
			refusals[i] = g.record(tx, w.publication)
		}
		return nil
	})
	if err != nil {
		g.cfg.Log.Error("affiliations are not stored", "error", err)
	}
	for i, w := range batch {
		if err != nil {
			refusals[i] = err
		}
		w.done(refusals[i])
	}
}

// record sets the clients on which a user is affiliated to a group, by request
// (TS 24.379 §9.2.2.3.3) or implicitly (§9.2.2.3.7). Either lasts until the
// client logs off.
func (g *groups) record(tx *directory.Tx, p publication) error {
	if err := g.eligible(p.user, p.group); err != nil {
		return err
	}
	for _, a := range g.dir.Affiliations(p.user) {
		if a.Group == p.group && !slices.Contains(p.clients, a.ClientID) {
			tx.Deaffiliate(p.user, a.ClientID, p.group)
		}
	}
	for _, id := range p.clients {
		a, fresh := directory.Affiliation{User: p.user, ClientID: id, Group: p.group, Implicit: p.implicit}, slices.Contains(p.fresh, id)
		if fresh {
			a.Expires = time.Now().Add(sip.MaxExpires)
		}
		if g.cfg.serves(p.user) && g.dir.Binding(p.user, id) == nil || g.dir.Affiliated(p.user, id, p.group) && !fresh {
			continue // it has logged off meanwhile, or stays as it is
		}
		if err := tx.Affiliate(a); err != nil {
			return err
		}
	}
	return nil
}
