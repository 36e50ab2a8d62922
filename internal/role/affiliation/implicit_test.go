package affiliation_test

import (
	"testing"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/role/affiliation"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

func (r *rig) claim(client, group string) *affiliation.Claim {
	r.Helper()
	claim, err := r.Implicit(uri("alice"), client, uri(group))
	r.Must(err)
	return claim
}

func TestImplicitByCall(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio("alice", "a")
		a.subscribe("200", "alice")
		state := func() []any {
			return []any{r.Affiliated(uri("alice"), "a", uri("group1")), len(r.Affiliates(uri("group1")))}
		}
		first, second := r.claim("a", "group1"), r.claim("a", "group1")
		first.Cancel()
		first.Cancel()
		r.Want("while one claim is open", state(), "[true 0]")
		second.Cancel()
		second.Confirm()
		r.Want("when cancelled", state(), "[false 0]")
		a.told("alice a[]", "alice a[group1=affiliating]", "alice a[]")

		r.claim("a", "group1").Confirm()
		r.Want("when confirmed", state(), "[true 1]")
		a.told("alice a[group1=affiliated]")
		again := r.claim("a", "group1")
		r.Want("a needless claim", again == nil, true)
		again.Cancel()
		r.Want("stored", r.stored("alice"), "[a/group1]")

		late := r.claim("a", "group2")
		r.LogOff(r.dir, uri("alice"), "a")
		late.Confirm()
		r.Want("stored after logging off", r.stored("alice"), "[]")
	})
}

func TestImplicitRefusals(t *testing.T) {
	run(t, func(r *rig) {
		r.edit("alice", func(u *directory.User) { u.MaxAffiliations = 1 })
		a := r.radio("alice", "a")
		claim := r.claim("a", "group1")
		for group, want := range map[string]string{"closed": "[403 120]", "nowhere": "[403 120]", "group2": "[486 102]"} {
			_, err := r.Implicit(uri("alice"), "a", uri(group))
			r.Want(group, []int{warning.From(err).Status, warning.From(err).Code}, want)
		}
		a.publish("200 102", "group2")
		claim.Cancel()
		a.publish("200", "group2")
		r.Want("stored", r.stored("alice"), "[a/group2]")
	})
}

func TestImplicitByProfile(t *testing.T) {
	run(t, func(r *rig) {
		r.edit("alice", func(u *directory.User) {
			u.MaxAffiliations, u.ImplicitAffiliations = 2, []string{uri("closed"), uri("group2"), uri("group1")}
		})
		a := r.radio("alice", "a")
		a.publish("200", "group3")
		a.subscribe("200", "alice")
		r.Authorised(r.Context(), a.binding)
		a.told("alice a[group3=affiliated]", "alice a[group2=affiliated group3=affiliated]")
		r.Authorised(r.Context(), a.binding)
		a.told()
		r.Authorised(r.Context(), r.radio("alice", "b").binding)
		r.Want("stored", r.stored("alice"), "[a/group2 b/group2 a/group3]")
	})
}
