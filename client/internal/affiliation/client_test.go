package affiliation_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/affiliation"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	server "github.com/wilco-mcptt/wilco/internal/role/affiliation"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

func join(groups ...string) affiliation.Change  { return affiliation.Change{Affiliate: groups} }
func leave(groups ...string) affiliation.Change { return affiliation.Change{Deaffiliate: groups} }

func TestSetAndApply(t *testing.T) {
	run(t, func(r *rig) {
		a, ctx, start := r.radio(alice, "a"), r.Context(), time.Now()
		r.Must(a.Set(ctx, group2, "sip:group1@MCPTT.example.com", group1))
		a.has(group1, group2)
		r.Must(a.Set(ctx, group1, group2))
		r.Must(a.Apply(ctx, affiliation.Change{Affiliate: []string{group3}, Deaffiliate: []string{group1}}))
		a.has(group2, group3)
		r.Must(a.Set(ctx))
		a.has()
		a.saw("[group1 group2]", "[group2]", "[group2 group3]", "[]")
		r.Want("time spent waiting", time.Since(start), "0s")

		r.Want("a name that is no URI", errors.Is(a.Set(ctx, "fire"), sip.ErrMalformed), true)
		a.Close()
		r.Want("after Close", a.Set(ctx, group1), affiliation.ErrClosed)
	})
}

func TestRefusals(t *testing.T) {
	run(t, func(r *rig) {
		r.edit(alice, func(u *directory.User) { u.MaxAffiliations = 2 })
		a, b, ctx := r.radio(alice, "a"), r.radio(alice, "b"), r.Context()
		r.wantRefusal(a.Set(ctx, closed, group3), 200, 116, closed)
		r.wantRefusal(a.Apply(ctx, join(group2, group1)), 200, 102, group1)
		a.has(group2, group3)
		r.wantRefusal(b.Set(ctx, group1, group2), 200, 102, group1)
		b.has(group2)

		r.LogOff(r.dir, alice, "b")
		r.Pass(0)
		r.wantRefusal(b.Set(ctx, group3), 404, 141)
		a.has(group2, group3)
	})
}

func TestGroupTakenAwayDoesNotHideTheReason(t *testing.T) {
	run(t, func(r *rig) {
		r.edit(alice, func(u *directory.User) { u.MaxAffiliations = 1 })
		a := r.radio(alice, "a")
		r.Must(a.Set(r.Context(), group1))
		r.Must(r.dir.PutGroup(r.Context(), directory.NewGroup(group1, bob)))
		a.saw("[group1]", "[]")
		r.wantRefusal(a.Apply(r.Context(), join(group2, group3)), 200, 102, group3)
	})
}

func TestConcurrentChangesAddUp(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio(alice, "a")
		var all sync.WaitGroup
		for _, group := range []string{group1, group2, group3} {
			all.Go(func() { r.Want(group, a.Apply(r.Context(), join(group)), nil) })
		}
		all.Wait()
		a.has(group1, group2, group3)
	})
}

func TestImplicitGroupsAreKept(t *testing.T) {
	run(t, func(r *rig) {
		r.edit(alice, func(u *directory.User) { u.ImplicitAffiliations = []string{group1} })
		a := r.radio(alice, "a")
		r.Must(a.Sync(r.Context()))
		a.has(group1)
		claim, err := r.service.Implicit(alice, "a", group2)
		r.Must(err)
		claim.Confirm()
		a.saw("[group1]", "[group1 group2]")
		r.Must(a.Apply(r.Context(), join(group3)))
		a.has(group1, group2, group3)
	})
}

func TestSyncRestoresWhatTheServerLost(t *testing.T) {
	run(t, func(r *rig) {
		a, other, ctx := r.radio(alice, "a"), r.radio(alice, "other"), r.Context()
		r.Must(a.Set(ctx, group1, group2, group3))
		r.Must(r.radio(boss, "x").Impose(ctx, alice, leave(group3)))
		r.Must(other.Set(ctx, group1))
		r.LogOff(r.dir, alice, "a")
		r.Pass(time.Minute)
		a.has()

		r.Must(r.dir.PutGroup(ctx, directory.NewGroup(group2, bob)))
		a.logOn()
		r.wantRefusal(a.Sync(ctx), 200, 116, group2)
		a.has(group1)
		r.Must(a.Sync(ctx))
	})
}

func TestServerRestart(t *testing.T) {
	run(t, func(r *rig) {
		a, chief, ctx := r.radio(alice, "a"), r.radio(boss, "x"), r.Context()
		r.Must(a.Set(ctx, group1))
		r.stop()
		r.Pass(3 * time.Minute)
		r.start()
		r.Pass(2 * time.Minute)
		r.Must(chief.Impose(ctx, alice, join(group2)))
		a.saw("[group1]", "[group1 group2]")

		r.crash()
		r.start()
		r.Must(a.Apply(ctx, join(group3)))
		a.has(group1, group2, group3)
	})
}

func TestNoServer(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio(alice, "a")
		r.offline.Store(true)
		soon, cancel := context.WithTimeout(r.Context(), time.Second)
		defer cancel()
		r.Want("with a deadline", a.Set(soon, group1), context.DeadlineExceeded)
		r.Want("without", errors.Is(a.Set(r.Context(), group1), sip.ErrTimeout), true)
		r.offline.Store(false)
		r.Must(a.Set(r.Context(), group2))
		a.has(group2)
	})
}

func TestBadNetwork(t *testing.T) {
	run(t, func(r *rig) {
		r.net.SetConditions(simnet.Conditions{Loss: 0.1, Duplicate: 0.1, Delay: 20 * time.Millisecond, Jitter: 200 * time.Millisecond})
		radios, random := []*radio{r.radio(alice, "a"), r.radio(alice, "b")}, rand.New(rand.NewPCG(1, 2))
		for range 100 {
			c := radios[random.IntN(2)]
			groups := slices.DeleteFunc([]string{group1, group2, group3}, func(string) bool { return random.IntN(2) == 0 })
			r.Must(c.Set(r.Context(), groups...))
			c.has(groups...)
		}
	})
}

func TestImposeAndQuery(t *testing.T) {
	run(t, func(r *rig) {
		a, b, chief, ctx := r.radio(alice, "a"), r.radio(alice, "b"), r.radio(boss, "x"), r.Context()
		r.Must(a.Set(ctx, group1, group2))
		r.Must(b.Sync(ctx))
		r.Must(chief.Impose(ctx, alice, affiliation.Change{Affiliate: []string{group3}, Deaffiliate: []string{group1}}))
		r.Pass(0)
		a.has(group2, group3)
		b.has(group3)
		groups, err := chief.Query(ctx, alice)
		r.Must(err)
		r.Want("Query", groups, map[string][]string{"a": {group2, group3}, "b": {group3}})

		r.wantRefusal(chief.Impose(ctx, alice, join(closed)), 200, 116, closed)
		r.Want("a user who is off the air", chief.Impose(ctx, bob, join(group1)), affiliation.ErrNoClients)
		r.wantRefusal(a.Impose(ctx, bob, join(group1)), 403, 100)
		_, err = a.Query(ctx, bob)
		r.wantRefusal(err, 403, 100)
	})
}

func TestAsk(t *testing.T) {
	run(t, func(r *rig) {
		a, b, chief, ctx := r.radio(alice, "a"), r.radio(alice, "b"), r.radio(boss, "x"), r.Context()
		r.Must(chief.Ask(ctx, alice, affiliation.Change{Affiliate: []string{group1, group2}, Deaffiliate: []string{group3}}))
		a.saw("boss{[group1 group2] [group3]}")
		b.saw("boss{[group1 group2] [group3]}")
		a.has()
		r.Must(chief.Ask(ctx, alice, leave(group1)))
		a.saw("boss{[] [group1]}")
		r.wantRefusal(a.Ask(ctx, boss, join(closed)), 403, 100)
		r.wantRefusal(chief.Ask(ctx, bob, join(group1)), 480, 0)
	})
}

func TestWatchGroup(t *testing.T) {
	run(t, func(r *rig) {
		a, b, ctx := r.radio(alice, "a"), r.radio(bob, "b"), r.Context()
		note := func(d affiliation.GroupData) { a.note(d.Affiliated, d.CallOngoing, "/", d.Status, "/", d.ModifiedBy) }
		_, err := a.WatchGroup(ctx, closed, note)
		r.wantRefusal(err, 403, 116)
		stop, err := a.WatchGroup(ctx, group1, note)
		r.Must(err)
		r.Must(b.Set(ctx, group1))
		r.Pass(time.Second)
		r.service.SetGroupState(group1, server.GroupState{CallOngoing: true, Status: server.InPeril, ModifiedBy: bob})
		a.saw("map[] false//", "map[bob:[b]] false//", "map[bob:[b]] true/in-peril/bob")

		r.crash()
		r.start()
		r.Must(a.Sync(ctx))
		a.saw("map[bob:[b]] false//")
		stop()
		r.Must(b.Set(ctx))
		r.Pass(time.Minute)
		a.saw()
	})
}
