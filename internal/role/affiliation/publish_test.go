package affiliation_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/testkit"
)

func TestAffiliateAndLeave(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio("alice", "a")
		r.Want("granted", a.subscribe("200", "alice").Header.Get("Expires"), 4294967295)
		a.told("alice a[]")

		resp := a.publish("200", "group1", "group2")
		r.Want("answer", []any{resp.Header.Get("Expires"), resp.Header.Has("SIP-ETag"), resp.Header.Has("Warning")}, "[4294967295 true false]")
		a.told("alice a[group1=affiliating group2=affiliating] p1", "alice a[group1=affiliated group2=affiliated] p1")
		a.publish("200", "group2", "group1", "group2")
		a.told("alice a[group1=affiliated group2=affiliated] p2")

		a.publish("200", "group2", "group3")
		a.told("alice a[group1=deaffiliating group2=affiliated group3=affiliating] p3", "alice a[group2=affiliated group3=affiliated] p3")
		r.Want("stored", r.stored("alice"), "[a/group2 a/group3]")
		r.Want("affiliated", []bool{
			r.Affiliated(uri("alice"), "a", uri("group2")), r.Affiliated(uri("alice"), "", uri("group2")),
			r.Affiliated(uri("alice"), "b", uri("group2")), r.Affiliated(uri("alice"), "a", uri("group1")),
		}, "[true true false false]")

		// Expires 0 decides, whatever the body lists (step 15).
		resp = a.Do("200", sip.PUBLISH, presence, "Expires: 0", about("alice"), pidf("alice", "a", "last", "group2"))
		r.Want("Expires", resp.Header.Get("Expires"), 0)
		a.told("alice a[group2=deaffiliating group3=deaffiliating] last", "alice a[] last")
		r.Want("stored", r.stored("alice"), "[]")
	})
}

func TestRefusedGroupLeavesTheOthers(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio("alice", "a")
		a.subscribe("200", "alice")
		a.publish("200 116", "closed")
		a.publish("200 113", "nowhere", "group1")
		a.told("alice a[]", "alice a[] p1", "alice a[group1=affiliating] p2", "alice a[group1=affiliated] p2")
		r.Want("counted", r.counters.Refused("affiliation", "not_group_member").Load(), 1)
	})
}

func TestPublishRefusals(t *testing.T) {
	run(t, func(r *rig) {
		a, b := r.radio("alice", "a"), r.radio("bob", "b")
		a.publish("200", "group1")
		doc := pidf("alice", "a", "p", "group2")
		r.Want("Min-Expires", a.Do("423", sip.PUBLISH, presence, about("alice"), doc).Header.Get("Min-Expires"), 4294967295)
		a.Do("423", sip.PUBLISH, presence, "Expires: 4294967294", about("alice"), doc)
		a.Do("400", sip.PUBLISH, presence, forever, about("alice"))
		a.Do("400", sip.PUBLISH, presence, forever, about("alice"), doc[:len(doc)-5])
		a.Do("400", sip.PUBLISH, presence, forever, siptest.Info("<a>"), doc)
		a.Do("412", sip.PUBLISH, presence, forever, "SIP-If-Match: unknown", about("alice"), doc)
		a.Do("489", sip.PUBLISH, "Event: dialog", forever, about("alice"), doc)
		a.Do("403 100", sip.PUBLISH, presence, "Expires: 0", about("alice"), strings.ReplaceAll(doc, "p-id", "p-id-fa"))
		a.Do("200", sip.PUBLISH, presence, forever, about("alice"), pidf("bob", "b", "p", "group2")) // step 9
		b.Do("403 100", sip.PUBLISH, presence, forever, about("alice"), doc)
		r.LogOff(r.dir, uri("bob"), "b")
		b.publish("404 141", "group1")
		r.Want("stored", []any{r.stored("alice"), r.stored("bob")}, "[[a/group1] []]")
	})
}

func TestEntityTag(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio("alice", "a")
		r.radio("alice", "other").publish("200", "group2")
		tag := a.publish("200", "group1").Header.Get("SIP-ETag")
		tag = a.Do("200", sip.PUBLISH, presence, forever, "SIP-If-Match: "+tag).Header.Get("SIP-ETag")
		r.Want("after a refresh", r.stored("alice"), "[a/group1 other/group2]")
		a.Do("200", sip.PUBLISH, presence, "Expires: 0", "SIP-If-Match: "+tag)
		r.Want("after a removal", r.stored("alice"), "[other/group2]")
	})
}

func TestN2CountsGroupsOverAllClients(t *testing.T) {
	run(t, func(r *rig) {
		r.edit("alice", func(u *directory.User) { u.MaxAffiliations = 2 })
		a, b := r.radio("alice", "a"), r.radio("alice", "b")
		a.publish("200 116", "closed", "group3", "group2", "group1")
		r.Want("in the order asked", r.stored("alice"), "[a/group2 a/group3]")
		a.publish("200 102", "group1", "group2", "group3")
		r.Want("those held come first", r.stored("alice"), "[a/group2 a/group3]")
		b.publish("200 102", "group1", "group2")
		r.Want("a shared group counts once", r.stored("alice"), "[a/group2 b/group2 a/group3]")
		a.publish("200", "group1")
		r.Want("a swap at the limit", r.stored("alice"), "[a/group1 b/group2]")
	})
}

func TestSeveralClients(t *testing.T) {
	run(t, func(r *rig) {
		a, b := r.radio("alice", "a"), r.radio("alice", "b")
		a.publish("200", "group1")
		b.publish("200", "group1", "group2")
		a.subscribe("200", "alice")
		b.subscribe("200", "alice", tupleFilter("b"))
		a.told("alice a[group1=affiliated] b[group1=affiliated group2=affiliated]")
		b.told("alice b[group1=affiliated group2=affiliated]")

		b.publish("200", "group2")
		r.Want("stored", r.stored("alice"), "[a/group1 b/group2]")
		a.Requests()
		b.Requests()
		r.LogOff(r.dir, uri("alice"), "b")
		a.told("alice a[group1=affiliated]")
		ended := b.Requests()
		r.Want("the last word", b.summary(ended[len(ended)-1]), "terminated rejected")

		// A change for the client that has gone must not hit the one that is left.
		b.publish("404 141", "group3")
		a.Do("404 141", sip.PUBLISH, presence, forever, about("alice"), pidf("alice", "b", "p", "group3"))
		r.Want("stored", r.stored("alice"), "[a/group1]")
	})
}

func TestClientAuthorisedWithoutItsID(t *testing.T) {
	run(t, func(r *rig) {
		b := r.radio("bob", uri("bob")) // as the registrar binds it
		b.Do("200", sip.PUBLISH, presence, forever, about("bob"), pidf("bob", "urn:uuid:1", "p", "group1"))
		r.Want("affiliated", r.Affiliated(uri("bob"), b.id, uri("group1")), true)
	})
}

func TestMandatoryMode(t *testing.T) {
	run(t, func(r *rig) {
		a, boss, clerk := r.radio("alice", "a"), r.radio("boss", "x"), r.radio("clerk", "y")
		a.subscribe("200", "alice")
		impose := func(from *radio, want, client string, groups ...string) {
			t.Helper()
			from.Do(want, sip.PUBLISH, presence, forever, about("alice"), pidf("alice", client, "order", groups...))
		}
		impose(clerk, "403 100", "a", "group1")
		impose(boss, "404 141", "x", "group1")
		impose(boss, "200 116", "a", "group1", "closed")
		a.told("alice a[]", "alice a[group1=affiliating] order", "alice a[group1=affiliated] order")
		boss.Do("404 141", sip.PUBLISH, presence, forever, about("nobody"), pidf("nobody", "n", "order", "group1"))
		r.Want("stored", []any{r.stored("alice"), r.stored("boss")}, "[[a/group1] []]")
	})
}

func TestNegotiatedMode(t *testing.T) {
	run(t, func(r *rig) {
		a, b, boss := r.radio("alice", "a"), r.radio("alice", "b"), r.radio("boss", "x")
		command := siptest.Part("application/vnd.3gpp.mcptt-affiliation-command+xml", `<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0">`+
			`<affiliate><group>`+uri("group1")+`</group></affiliate><de-affiliate><group>`+uri("group2")+`</group></de-affiliate></command-list>`)
		a.Do("403 100", sip.MESSAGE, about("bob"), command)
		boss.Do("480", sip.MESSAGE, about("bob"), command)
		boss.Do("404 141", sip.MESSAGE, about("nobody"), command)
		boss.Do("400", sip.MESSAGE, about("alice"), command[:len(command)-5])

		a.Status.Store(486)
		boss.Do("200", sip.MESSAGE, about("alice"), command)
		for _, req := range []*sip.Request{a.Request(), b.Request()} {
			r.Want("Request-URI", req.URI, uri("u1001"))
			r.Want("service", req.Header.Get("P-Asserted-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcptt")
			r.Want("Accept-Contact", req.Header.Get("Accept-Contact"), `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`)
			for _, text := range []string{
				uri("boss") + "</mcpttURI></mcptt-calling-user-id>", "<affiliate><group>" + uri("group1"), "<de-affiliate><group>" + uri("group2"),
			} {
				r.Want(text, strings.Contains(string(req.Body), text), true)
			}
		}
		r.Want("stored, though the user has not agreed", r.stored("alice"), "[]")

		b.Status.Store(486)
		boss.Do("486", sip.MESSAGE, about("alice"), command)
		a.Status.Store(401)
		b.Status.Store(401)
		boss.Do("480", sip.MESSAGE, about("alice"), command)
	})
}

func TestSamplesOfAnotherStack(t *testing.T) {
	const client = "urn:uuid:00000000-0000-1000-8000-0123456789ab"
	sample := func(name string) string { return string(testkit.ReadReference(t, "samples/ella/"+name)) }
	status, encrypted, info := sample("user-notify.xml"), sample("encrypted.xml"), sample("prearranged.xml")
	run(t, func(r *rig) {
		const infoType = "application/vnd.3gpp.mcptt-info+xml"
		r.Must(r.dir.PutGroup(r.Context(), directory.NewGroup(uri("group123"), uri("alice"))))
		a := r.radio("alice", client)
		a.Do("403 140", sip.PUBLISH, presence, forever, siptest.Part(infoType, encrypted), pidf("alice", client, "p", "group1"))
		a.Do("400", sip.PUBLISH, presence, forever, about("alice"), siptest.Part("application/pidf+xml", status))

		second, end := strings.LastIndex(status, "<tuple"), strings.LastIndex(status, "<mcpttPI10:p-id")
		a.Do("200", sip.PUBLISH, presence, forever, about("alice"), siptest.Part("application/pidf+xml", status[:second]+status[end:]))
		r.Want("stored", r.stored("alice"), []string{client + "/group1", client + "/group2"})

		a.Do("200", sip.SUBSCRIBE, presence, forever, a.Contact(), siptest.Part(infoType, info))
		a.told("group123")
	})
}

func TestRestart(t *testing.T) {
	run(t, func(r *rig) {
		r.edit("alice", func(u *directory.User) { u.MaxAffiliations = 2 })
		a := r.radio("alice", "a")
		tag := a.publish("200", "group1", "group3").Header.Get("SIP-ETag")
		a.subscribe("200", "alice")
		a.Do("200", sip.PUBLISH, presence, forever, about("alice"), pidf("alice", "a", "p", "group1", "group2"))
		r.stop() // without waiting for the change
		all := a.Requests()
		r.Want("the last word", a.summary(all[len(all)-1]), "terminated deactivated")

		r.start()
		a.subscribe("200", "alice")
		a.told("alice a[group1=affiliated group2=affiliated]")
		r.radio("alice", "b").publish("200 102", "group3")
		a.Do("200", sip.PUBLISH, presence, "Expires: 0", "SIP-If-Match: "+tag)
		r.Want("stored", r.stored("alice"), "[]")
	})
}

func TestStoreFailureAffiliatesNobody(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio("alice", "a")
		a.subscribe("200", "alice")
		r.Must(r.store.Close())
		a.publish("200", "group1")
		a.told("alice a[]", "alice a[group1=affiliating] p1", "alice a[] p1")
		r.Want("affiliates", len(r.Affiliates(uri("group1"))), 0)
	})
}

// The requests do not wait for the store, so changes overtake those under way.
func TestLastRequestWins(t *testing.T) {
	run(t, func(r *rig) {
		radios := []*radio{r.radio("alice", "a"), r.radio("alice", "b")}
		random, last := rand.New(rand.NewPCG(1, 2)), map[string][]string{}
		for range 20 {
			for range 10 {
				c := radios[random.IntN(2)]
				groups := slices.DeleteFunc([]string{"group1", "group2", "group3"}, func(string) bool { return random.IntN(2) == 0 })
				c.Do("200", sip.PUBLISH, presence, forever, about("alice"), pidf("alice", c.id, "p", groups...))
				last[c.id] = groups
				var asked, seen []string
				for _, id := range []string{"a", "b"} {
					if slices.Contains(last[id], "group1") {
						asked = append(asked, id)
					}
				}
				for _, a := range r.Affiliates(uri("group1")) {
					seen = append(seen, a.ClientID)
				}
				r.Want("affiliates at once", seen, asked)
			}
			var want []string
			for id, groups := range last {
				for _, group := range groups {
					want = append(want, fmt.Sprint(id, "/", group))
				}
			}
			r.Want("stored", slices.Sorted(slices.Values(r.stored("alice"))), slices.Sorted(slices.Values(want)))
		}
	})
}
