package affiliation_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/role/affiliation"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

// The paths of TS 24.379 §9.3.2.2.
const (
	statusPath  = "//pidf:presence/pidf:groupStatus/@pidf:ModifiedBy"
	ongoingPath = "//pidf:presence/pidf:additionalData/@pidf:groupCallOngoing"
	clientsPath = `//pidf:presence/pidf:tuple/pidf:status/pidf:affiliation/@pidf:client [@pidf:status="affiliated"]`
)

func TestFetchRefreshUnsubscribe(t *testing.T) {
	run(t, func(r *rig) {
		a, b := r.radio("alice", "a"), r.radio("alice", "b")
		a.subscribe("200", "alice", "Expires: 0")
		a.told("alice a[] b[] terminated timeout")
		b.publish("200", "group1")
		a.told()

		dialog := append(siptest.Dialog(a.subscribe("200", "alice", tupleFilter("a"))), presence, a.Contact())
		a.told("alice a[]")
		a.Do("200", sip.SUBSCRIBE, append(dialog, forever)...)
		a.told("alice a[]")
		a.Do("200", sip.SUBSCRIBE, append(dialog, forever, tupleFilter("b"))...)
		a.told("alice b[group1=affiliated]")
		a.Do("200", sip.SUBSCRIBE, append(dialog, "Expires: 0")...)
		a.told("terminated timeout")
		b.publish("200")
		a.told()
	})
}

func TestStatusOfAnotherUser(t *testing.T) {
	run(t, func(r *rig) {
		a, b, boss, clerk := r.radio("alice", "a"), r.radio("bob", "b"), r.radio("boss", "x"), r.radio("clerk", "y")
		a.publish("200", "group1", "group2")
		b.subscribe("403 100", "alice")
		b.subscribe("403 100", "nobody")
		boss.subscribe("404 141", "nobody")
		boss.subscribe("400", "alice", filter("<"))
		for _, c := range []*radio{boss, clerk} {
			c.subscribe("200", "alice")
			c.told("alice a[group1=affiliated group2=affiliated]")
		}
		r.edit("clerk", func(u *directory.User) { u.Rights = rights.Of() })
		clerk.told("terminated rejected")

		r.Must(r.dir.PutGroup(r.Context(), directory.NewGroup(uri("group1"), uri("bob"))))
		boss.told("alice a[group2=affiliated]")
		r.Must(r.dir.RemoveGroup(r.Context(), uri("group2")))
		boss.told("alice a[]")
		r.Must(r.dir.RemoveUser(r.Context(), uri("alice")))
		last := boss.Requests()
		r.Want("the last word", boss.summary(last[len(last)-1]), "terminated noresource")
		clerk.told()
	})
}

func TestSubscriptionsAreBounded(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio("alice", "a")
		for range affiliation.MaxSubscriptions {
			a.subscribe("200", "alice")
			a.told("alice a[]")
		}
		a.subscribe("200", "alice")
		a.told("alice a[]", "terminated rejected")

		a.Status.Store(481)
		a.publish("200")
		r.Want("notifications", len(a.Requests()), affiliation.MaxSubscriptions)
		a.publish("200")
		a.told()
	})
}

func TestGroupDynamicData(t *testing.T) {
	run(t, func(r *rig) {
		a, b, clerk := r.radio("alice", "a"), r.radio("bob", "b"), r.radio("clerk", "y")
		a.publish("200", "group1")
		a.subscribe("200", "group1", filter(statusPath, ongoingPath, clientsPath))
		b.subscribe("200", "group1", filter(statusPath))
		clerk.subscribe("200", "group1", filter(clientsPath))
		a.told("group1 alice[a=affiliated]")
		b.told("group1")
		clerk.told("group1 alice[a=affiliated]")

		b.publish("200", "group1", "group2")
		a.told("group1 alice[a=affiliated] bob[b=affiliated]")
		b.told()
		clerk.told("group1 alice[a=affiliated] bob[b=affiliated]")

		r.SetGroupState(uri("group1"), affiliation.GroupState{CallOngoing: true, Status: affiliation.Emergency, ModifiedBy: uri("bob")})
		r.Pass(time.Second)
		a.told("group1 alice[a=affiliated] bob[b=affiliated] emergency bob call")
		b.told("group1 emergency bob")
		clerk.told()
		r.SetGroupState(uri("group1"), affiliation.GroupState{})
		a.told("group1 alice[a=affiliated] bob[b=affiliated]")
		b.told("group1")

		r.Must(r.dir.PutGroup(r.Context(), directory.NewGroup(uri("group1"), uri("alice"))))
		r.Pass(time.Second)
		a.told("group1 alice[a=affiliated]")
		b.told("terminated rejected")
		r.Must(r.dir.RemoveGroup(r.Context(), uri("group1")))
		r.Pass(time.Second)
		last := a.Requests()
		r.Want("the last word", a.summary(last[len(last)-1]), "terminated noresource")
	})
}

func TestGroupDynamicDataRefusals(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio("alice", "a")
		a.subscribe("403 116", "closed", filter(clientsPath))
		a.subscribe("403 113", "nowhere", filter(clientsPath))
		resp := a.subscribe("423", "group1", filter(clientsPath), "Expires: 3600")
		r.Want("Min-Expires", resp.Header.Get("Min-Expires"), 4294967295)
		a.told()
		a.subscribe("200", "group1", filter(clientsPath), "Expires: 0")
		a.told("group1 terminated timeout")
	})
}

func TestCrowdCostsFewNotifications(t *testing.T) {
	run(t, func(r *rig) {
		const crowd = 30
		b := r.radio("bob", "b")
		b.subscribe("200", "group1", filter(clientsPath))
		for i := range crowd {
			r.radio("alice", fmt.Sprint("a", i)).publish("200", "group1")
		}
		r.Pass(time.Second)
		all := b.Requests()
		r.Want("notifications", len(all), 3)
		r.Want("clients in the last", strings.Count(b.summary(all[len(all)-1]), "=affiliated"), crowd)
	})
}
