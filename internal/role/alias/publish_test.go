package alias_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

const limit = "200 100 function not allowed due to the limit of simultaneous activations"

func TestActivateAndDeactivate(t *testing.T) {
	run(t, func(r *rig) {
		a, second := r.subscribed("alice", "a1"), r.subscribed("alice", "a2")
		resp := a.publish("200", "crew", "gate", "crew")
		r.Want("the 200", []string{resp.Header.Get("Expires"), resp.Header.Get("Warning")}, "[4294967295 ]")
		a.told("alice a1[crew=activating gate=activating] p1", "alice a1[crew=activated gate=activated] p1")
		second.told("alice a2[crew=activating gate=activating] p1", "alice a2[crew=activated gate=activated] p1")
		r.Want("active", []bool{r.Active(uri("alice"), uri("gate")), r.Active(uri("bob"), uri("gate"))}, "[true false]")
		a.publish("200", "crew", "gate")
		a.told("alice a1[crew=activated gate=activated] p2")
		a.publish("200", "gate", "desk")
		a.told("alice a1[crew=deactivating desk=activating gate=activated] p3", "alice a1[desk=activated gate=activated] p3")
		a.Do("200", sip.PUBLISH, presence, never, about("alice", ""), pidf("alice", "a1", "p4", "desk"))
		a.told("alice a1[desk=deactivating gate=deactivating] p4", "alice a1[] p4")
		r.held("gate")
	})
}

func TestRefusedActivations(t *testing.T) {
	run(t, func(r *rig) {
		a, b, boss := r.radio("alice", "a1"), r.subscribed("bob", "b1"), r.subscribed("boss", "x1")
		a.publish("200", "gate", "desk")
		r.radio("guest", "g1").publish("200 100 function not allowed due to user authorisation", "crew")
		b.publish("200 100 function not allowed due to user authorisation", "nothing", "crew")
		b.told("bob b1[crew=activating] p1", "bob b1[crew=activated] p1")
		b.publish(limit, "crew", "desk", "!") // Bob has not the right
		b.told("bob b1[crew=activated] p2")
		boss.publish(limit, "gate", "!") // the gate cannot be taken over
		boss.told("boss x1[] p1")
		r.held("crew", "bob")
		r.held("gate", "alice")
		r.held("desk", "alice")
	})
}

func TestTakeOver(t *testing.T) {
	run(t, func(r *rig) {
		a, b, boss := r.radio("alice", "a1"), r.subscribed("bob", "b1"), r.subscribed("boss", "x1")
		b.publish("200", "pair")
		a.publish("200", "pair", "desk")
		b.Requests()
		boss.publish(limit, "pair")
		boss.told("boss x1[pair=take-over-possible] p1")
		r.held("pair", "bob", "alice")
		boss.publish("200", "pair", "crew", "!")
		boss.told("boss x1[crew=activating pair=activating] p2", "boss x1[crew=activated pair=activated] p2")
		b.told("bob b1[]")
		r.held("pair", "alice", "boss")

		boss.publish(limit, "pair", "crew", "desk")
		boss.told("boss x1[crew=activated desk=take-over-possible pair=activated] p3")
		a.publish("200")
		boss.told("boss x1[crew=activated pair=activated]")
	})
}

func TestOnlyOneOfTwoAtOnceGetsTheLastPlace(t *testing.T) {
	run(t, func(r *rig) {
		a, boss := r.radio("alice", "a1"), r.subscribed("boss", "x1")
		// Both wait behind a change that is under way.
		release := make(chan struct{})
		go func() { r.Must(r.dir.Update(r.Context(), func(*directory.Tx) error { <-release; return nil })) }()
		synctest.Wait()
		a.publish("200", "desk", "gate")
		boss.publish("200", "desk", "gate")
		a.publish("200", "desk", "gate", "crew")
		a.publish("200", "desk", "gate")
		close(release)
		boss.told("boss x1[desk=activating gate=activating] p1", "boss x1[desk=take-over-possible] p1")
		r.held("desk", "alice")
		r.held("gate", "alice")
		r.held("crew")
	})
}

func TestBadPublications(t *testing.T) {
	run(t, func(r *rig) {
		a, doc := r.subscribed("alice", "a1"), pidf("alice", "a1", "p", "crew")
		r.radio("boss", "x1").Do("403 100", sip.PUBLISH, presence, forever, about("alice", ""), doc)
		r.Want("Min-Expires", a.Do("423", sip.PUBLISH, presence, "Expires: 3600", about("alice", ""), doc).Header.Get("Min-Expires"), "4294967295")
		a.Do("423", sip.PUBLISH, presence, about("alice", ""), doc)
		a.Do("400", sip.PUBLISH, presence, forever, about("alice", ""), strings.Replace(doc, ` id="a1"`, "", 1))
		a.Do("200", sip.PUBLISH, presence, forever, about("alice", ""), pidf("bob", "a1", "p", "crew"))
		a.told()
		r.LogOff(r.dir, uri("alice"), "a1")
		a.Do("404 141", sip.PUBLISH, presence, forever, about("alice", ""), doc)
		r.held("crew")
	})
}

func TestEntityTags(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio("alice", "a1")
		tag := "SIP-If-Match: " + a.publish("200", "crew").Header.Get("SIP-ETag")
		r.radio("bob", "b1").Do("412", sip.PUBLISH, presence, never, tag)
		a.Do("200", sip.PUBLISH, presence, forever, tag)
		r.held("crew", "alice")
		a.Do("200", sip.PUBLISH, presence, never, tag)
		r.held("crew")
	})
}

func TestAffiliationIsNotTaken(t *testing.T) {
	run(t, func(r *rig) {
		a, other := r.radio("alice", "a1"), fmt.Sprint(notTaken)
		affiliation := strings.NewReplacer("InfoFA", "Info", "p-id-fa", "p-id", "functionalAlias functionalAliasID", "affiliation group").Replace
		a.Do(other, sip.PUBLISH, presence, forever, about("alice", ""), affiliation(pidf("alice", "a1", "p", "fire")))
		a.Do(other, sip.PUBLISH, presence, never, about("alice", ""), affiliation(pidf("alice", "a1", "p")))
		a.Do(other, sip.PUBLISH, presence, forever, "SIP-If-Match: fa01020304050607.x")
		a.Do(other, sip.PUBLISH, "Event: poc-settings", forever, pidf("alice", "a1", "p", "crew"))
		a.Do(other, sip.SUBSCRIBE, presence, forever, a.Contact(), about("alice", ""), affiliation(filter("alice")))
		a.Do(other, sip.MESSAGE, about("bob", "<request-type>private-call-call-back-request</request-type>"))
		a.Do(other, sip.MESSAGE, siptest.Part("text/plain", "hello"))
	})
}

func TestWhatEndsAnActivation(t *testing.T) {
	run(t, func(r *rig) {
		a, boss := r.radio("alice", "a1"), r.radio("boss", "x1")
		r.radio("alice", "a2")
		a.publish("200", "crew", "gate")
		r.stop()
		r.start()
		r.LogOff(r.dir, uri("alice"), "a1")
		boss.subscribe("200", "alice", forever)
		boss.told("alice a2[crew=activated gate=activated]")
		r.Must(r.dir.PutAlias(r.Context(), &directory.Alias{ID: uri("gate"), Users: []string{uri("bob")}}))
		boss.told("alice a2[crew=activated]")
		r.LogOff(r.dir, uri("alice"), "a2")
		boss.told("alice")
		r.held("crew")
	})
}

func TestAFailingStoreActivatesNothing(t *testing.T) {
	run(t, func(r *rig) {
		a := r.subscribed("alice", "a1")
		a.publish("200", "crew")
		a.Requests()
		r.Must(r.store.Close())
		a.publish("200", "gate")
		a.told("alice a1[crew=deactivating gate=activating] p2", "alice a1[crew=activated] p2")
		a.bind("500", "crew", "fire")
		r.held("gate")
	})
}
