package alias_test

import (
	"testing"

	shared "github.com/wilco-mcptt/wilco/internal/presence"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

func TestQueryingAnotherUser(t *testing.T) {
	run(t, func(r *rig) {
		a, boss := r.radio("alice", "a1"), r.radio("boss", "x1")
		a.publish("200", "crew")
		a.subscribe("403 100", "bob", never)
		a.subscribe("403 100", "nobody", never)
		boss.subscribe("404 141", "nobody", never)
		boss.subscribe("200", "alice", never)
		boss.told("alice a1[crew=activated] terminated timeout")

		resp := boss.subscribe("200", "alice", forever)
		boss.Do("200", sip.SUBSCRIBE, append(siptest.Dialog(resp), presence, forever, boss.Contact())...)
		boss.told("alice a1[crew=activated]", "alice a1[crew=activated]")
		demoted := *r.dir.User(uri("boss"))
		demoted.Rights = r.dir.User(uri("bob")).Rights
		r.Must(r.dir.PutUser(r.Context(), &demoted, ""))
		boss.told("terminated rejected")
	})
}

func TestWhoHoldsAnAlias(t *testing.T) {
	run(t, func(r *rig) {
		a, b, boss := r.radio("alice", "a1"), r.radio("bob", "b1"), r.radio("boss", "x1")
		r.radio("guest", "g1").resolve("403", "crew", "crew", never)
		boss.resolve("403", "nothing", "nothing", never)
		boss.resolve("423", "crew", "crew", "Expires: 60")
		boss.resolve("200", "crew", "crew", forever)
		b.publish("200", "crew")
		a.publish("200", "crew")
		boss.told("crew crew[]", "crew crew[bob=activated]", "crew crew[bob=activated alice=activated]")
		a.resolve("200", "crew", "bob", never)
		a.told("crew crew[bob=activated] terminated timeout")
		r.Must(r.dir.RemoveAlias(r.Context(), uri("crew")))
		boss.told("crew crew[]", "terminated rejected")
	})
}

func TestSubscriptionsAreBounded(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio("alice", "a1")
		for range shared.MaxSubscriptions {
			a.subscribe("200", "alice", forever)
			a.told("alice a1[]")
		}
		a.subscribe("200", "alice", forever)
		a.told("alice a1[]", "terminated rejected")
		r.stop()
		a.told("terminated deactivated", "terminated deactivated", "terminated deactivated", "terminated deactivated")
		r.start()
	})
}
