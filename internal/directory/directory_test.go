package directory

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/store"
)

const (
	alice = "sip:alice@x.org"
	bob   = "sip:bob@x.org"
	carol = "sip:carol@x.org"
	fire  = "sip:fire@x.org"
	radio = "sip:radio7@x.org"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}

func openAt(t testing.TB, dir string) *Directory {
	t.Helper()
	st, err := store.Open(t.Context(), dir)
	must(t, err)
	d, err := Open(t.Context(), st, "x.org", nil)
	must(t, err)
	t.Cleanup(func() { d.Close(); st.Close() })
	return d
}

func accounts(ids ...string) []Account {
	var list []Account
	for _, id := range ids {
		list = append(list, Account{User: NewUser(id)})
	}
	return list
}

// onAir returns a directory in which alice is registered as radio for a minute,
// bound, and affiliated to fire.
func onAir(t *testing.T, dir string) *Directory {
	d := openAt(t, dir)
	must(t, d.Apply(t.Context(), accounts(alice, bob), []*Group{NewGroup(fire, alice, bob)}))
	must(t, d.Update(t.Context(), func(tx *Tx) error {
		tx.Register(Registration{
			Identity: radio, Device: "one", Contact: "sip:r@10.0.0.1", Path: []string{"<sip:edge;lr>"},
			Flow:    Flow{"udp", netip.MustParseAddrPort("[::1]:5060"), netip.MustParseAddrPort("[::2]:7")},
			Expires: time.Now().Add(time.Minute).UTC(),
		})
		return errors.Join(
			tx.Bind(Binding{User: alice, ClientID: "c 1", Identity: radio, Device: "one"}),
			tx.Affiliate(Affiliation{User: alice, ClientID: "c 1", Group: fire}))
	}))
	return d
}

func (d *Directory) counts() [3]int {
	return [3]int{len(d.Registrations(radio)), len(d.Bindings(alice)), len(d.Affiliates(fire))}
}

func TestEverythingSurvivesARestart(t *testing.T) {
	dir := t.TempDir()
	d := onAir(t, dir)
	must(t, d.PutUser(t.Context(), NewUser(carol), "secret"))
	again := openAt(t, dir)
	equal(t, "users", again.Users(), d.Users())
	equal(t, "groups", again.GroupsOf(bob), d.Groups())
	equal(t, "registrations", again.Registrations(radio), d.Registrations(radio))
	equal(t, "bindings", again.BindingsAt(radio), d.Bindings(alice))
	equal(t, "affiliations", again.Affiliates(fire), d.Affiliations(alice))
	equal(t, "counts", again.counts(), [3]int{1, 1, 1})
	u, err := StoredUser(t.Context(), d.store, "x.org", "carol")
	must(t, err)
	equal(t, "stored user", u, again.CheckPassword("carol", "secret"))
}

func TestApply(t *testing.T) {
	d := onAir(t, t.TempDir())
	must(t, d.PutUser(t.Context(), NewUser(carol), ""))
	must(t, d.PutGroup(t.Context(), NewGroup("sip:own@x.org", alice, carol)))
	file := []Account{{NewUser(bob), "secret"}}
	must(t, d.Apply(t.Context(), file, nil))
	equal(t, "users", d.Users(), []*User{d.User(bob), d.User(carol)})
	equal(t, "groups", len(d.Groups()), 1)
	equal(t, "members", d.Group("sip:own@x.org").Members, []Member{{ID: carol}})
	equal(t, "counts", d.counts(), [3]int{1, 0, 0})

	d.Watch(func(c Change) { t.Errorf("the same file changed %+v", c) })
	must(t, d.Apply(t.Context(), file, nil))
}

func TestNames(t *testing.T) {
	d := onAir(t, t.TempDir())
	swapped := accounts(alice, bob)
	swapped[0].User.Identity, swapped[1].User.Identity = bob, alice
	must(t, d.Apply(t.Context(), swapped, nil))
	equal(t, "holder of bob's name", d.UserByDigestName("bob").ID, alice)
	equal(t, "holder of alice's name", d.UserByDigestName("alice").ID, bob)

	for what, err := range map[string]error{
		"login":  d.PutUser(t.Context(), NewUser("sip:alice@other.org"), ""),
		"ID":     d.PutGroup(t.Context(), NewGroup(alice)),
		"member": d.PutGroup(t.Context(), NewGroup(fire, bob, bob)),
	} {
		if !errors.Is(err, ErrConflict) {
			t.Errorf("duplicate %s: %v", what, err)
		}
	}
	if err := d.PutGroup(t.Context(), NewGroup(fire, carol)); !errors.Is(err, ErrNotFound) {
		t.Errorf("unknown member: %v", err)
	}
}

func TestPassword(t *testing.T) {
	d, err := Open(t.Context(), nil, "testrealm@host.com", nil)
	must(t, err)
	defer d.Close()
	u := NewUser(alice)
	u.Identity = "sip:Mufasa@x.org"
	must(t, d.PutUser(t.Context(), u, "Circle Of Life"))
	md5, sha256 := d.User(alice).HA1()
	equal(t, "MD5 of the example in RFC 2617", md5, "939e7578ed9e3c518a452acee763bce9")
	equal(t, "SHA-256, by sha256sum", sha256, "3ba6cd94661c5ef34598040c868f13b8775df29109986be50ad35ae537dd3aa4")

	must(t, d.PutUser(t.Context(), u, ""))
	for attempt, want := range map[[2]string]bool{
		{"alice", "Circle Of Life"}: true, {alice, "Circle Of Life"}: true,
		{"Mufasa", "Circle Of Life"}: false, {"alice", "circle of life"}: false, {"alice", ""}: false, {"nobody", ""}: false,
	} {
		equal(t, fmt.Sprint(attempt), d.CheckPassword(attempt[0], attempt[1]) != nil, want)
	}
	equal(t, "new identity", d.PutUser(t.Context(), NewUser(alice), ""), ErrPasswordNeeded)
	u.Disabled = true
	must(t, d.PutUser(t.Context(), u, ""))
	md5, _ = d.User(alice).HA1()
	equal(t, "disabled", d.CheckPassword("alice", "Circle Of Life") == nil && md5 == "", true)
}

func TestPrivateCallLists(t *testing.T) {
	u := NewUser(alice)
	u.PrivateCallList, u.IncomingPrivateCallList = []string{bob}, []string{carol}
	may := func() [4]bool {
		return [4]bool{u.MayCall(bob), u.MayCall(carol), u.MayBeCalledBy(bob), u.MayBeCalledBy(carol)}
	}
	equal(t, "with anyone", may(), [4]bool{true, true, true, true})
	u.Rights = u.Rights.Without(rights.PrivateCallToAnyUser, rights.ReceivePrivateCallFromAnyUser)
	equal(t, "by the lists", may(), [4]bool{true, false, false, true})
}

func TestWhatEndsWithWhat(t *testing.T) {
	disabled := NewUser(alice)
	disabled.Disabled = true
	update := func(change func(*Tx)) func(*Directory) error {
		return func(d *Directory) error { return d.Update(t.Context(), func(tx *Tx) error { change(tx); return nil }) }
	}
	for name, tc := range map[string]struct {
		change func(*Directory) error
		want   [3]int
	}{
		"deregister":    {update(func(tx *Tx) { tx.Deregister(radio, "one") }), [3]int{0, 0, 0}},
		"other device":  {update(func(tx *Tx) { tx.Deregister(radio, "two") }), [3]int{1, 1, 1}},
		"unbind":        {update(func(tx *Tx) { tx.Unbind(alice, "c 1") }), [3]int{1, 0, 0}},
		"deaffiliate":   {update(func(tx *Tx) { tx.Deaffiliate(alice, "c 1", fire) }), [3]int{1, 1, 0}},
		"disable":       {func(d *Directory) error { return d.PutUser(t.Context(), disabled, "") }, [3]int{1, 0, 0}},
		"remove user":   {func(d *Directory) error { return d.RemoveUser(t.Context(), alice) }, [3]int{1, 0, 0}},
		"remove member": {func(d *Directory) error { return d.PutGroup(t.Context(), NewGroup(fire, bob)) }, [3]int{1, 1, 0}},
		"remove group":  {func(d *Directory) error { return d.RemoveGroup(t.Context(), fire) }, [3]int{1, 1, 0}},
		"too many contacts": {update(func(tx *Tx) {
			for i := range MaxContacts {
				tx.Register(Registration{Identity: radio, Device: fmt.Sprint(i), Updated: time.Now()})
			}
		}), [3]int{MaxContacts, 0, 0}},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			d := onAir(t, dir)
			must(t, tc.change(d))
			equal(t, "in memory", d.counts(), tc.want)
			equal(t, "in the store", openAt(t, dir).counts(), tc.want)
		})
	}
}

func TestExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := onAir(t, t.TempDir())
		soon := Settings{AnswerMode: AnswerManual, Expires: time.Now().Add(20 * time.Second)}
		must(t, d.Update(t.Context(), func(tx *Tx) error {
			return errors.Join(
				tx.Affiliate(Affiliation{User: bob, ClientID: "b", Group: fire, Expires: time.Now().Add(10 * time.Second)}),
				tx.Bind(Binding{User: bob, ClientID: "published", Settings: soon}),
				tx.Bind(Binding{User: bob, ClientID: "registered", Settings: soon, ByRegister: true}))
		}))
		pass := func(span time.Duration) { time.Sleep(span); synctest.Wait() }
		pass(9 * time.Second)
		equal(t, "affiliated at 9 s", d.Affiliated(bob, "", fire), true)
		pass(time.Second)
		equal(t, "affiliated at 10 s", d.Affiliated(bob, "", fire), false)
		pass(10 * time.Second)
		equal(t, "bindings at 20 s", d.Bindings(bob), []*Binding{{User: bob, ClientID: "registered", ByRegister: true}})
		equal(t, "counts at 20 s", d.counts(), [3]int{1, 1, 1})
		pass(40 * time.Second)
		equal(t, "counts at 60 s", d.counts(), [3]int{})
	})
}

func TestExpiryWhileDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		onAir(t, dir).Close()
		time.Sleep(time.Hour)
		equal(t, "counts", openAt(t, dir).counts(), [3]int{})
	})
}

func TestFailedUpdateLeavesNoTrace(t *testing.T) {
	d := onAir(t, t.TempDir())
	d.Watch(func(c Change) { t.Errorf("announced %+v", c) })
	err := d.Update(t.Context(), func(tx *Tx) error {
		tx.Deregister(radio, "one")
		return tx.Affiliate(Affiliation{User: carol, Group: fire})
	})
	equal(t, "refused", errors.Is(err, ErrNotMember), true)
	equal(t, "after a refusal", d.counts(), [3]int{1, 1, 1})

	must(t, d.store.Close())
	equal(t, "failed", d.RemoveUser(t.Context(), alice) != nil, true)
	equal(t, "after the store failed", d.counts(), [3]int{1, 1, 1})
	equal(t, "groups", len(d.GroupsOf(alice)), 1)
}

func TestWatch(t *testing.T) {
	d := onAir(t, t.TempDir())
	binding, affiliation := d.Binding(alice, "c 1"), d.Affiliations(alice)[0]
	var got []Change
	stop := d.Watch(func(c Change) { got = append(got, c) })
	must(t, d.Update(t.Context(), func(tx *Tx) error { tx.Unbind(alice, "c 1"); return nil }))
	stop()
	must(t, d.RemoveUser(t.Context(), alice))
	equal(t, "changes", got, []Change{{Affiliation: &Delta[Affiliation]{Old: affiliation}}, {Binding: &Delta[Binding]{Old: binding}}})
}

func TestConcurrentAuthorisationsKeepTheLimit(t *testing.T) {
	dir := t.TempDir()
	d := onAir(t, dir)
	errs := make([]error, 3*DefaultMaxAuthorisations)
	var wg sync.WaitGroup
	for i := range errs {
		wg.Go(func() {
			errs[i] = d.Update(t.Context(), func(tx *Tx) error { return tx.Bind(Binding{User: bob, ClientID: fmt.Sprint(i)}) })
			if bound := d.Binding(bob, fmt.Sprint(i)) != nil; bound != (errs[i] == nil) {
				t.Errorf("client %d: bound %v, error %v", i, bound, errs[i])
			}
		})
	}
	wg.Wait()
	others := slices.DeleteFunc(errs, func(err error) bool { return errors.Is(err, ErrTooManyClients) })
	equal(t, "accepted", len(others), DefaultMaxAuthorisations)
	equal(t, "stored", len(openAt(t, dir).Bindings(bob)), DefaultMaxAuthorisations)
}

func TestBindingFor(t *testing.T) {
	d := onAir(t, t.TempDir())
	from := func(addr string) Flow { return Flow{Remote: netip.MustParseAddrPort(addr)} }
	must(t, d.Update(t.Context(), func(tx *Tx) error {
		tx.Register(Registration{Identity: radio, Device: "two", Flow: from("[::2]:8")})
		return tx.Bind(Binding{User: bob, ClientID: "c 2", Identity: radio, Device: "two", Authorised: time.Now()})
	}))
	for origin, want := range map[Origin]string{
		{}:                      bob,
		{Flow: from("[::2]:7")}: alice,
		{Flow: from("[::2]:8")}: bob,
		{Flow: from("[::2]:8"), Contact: "sip:r@10.0.0.1"}:                  alice,
		{Flow: from("[::2]:7"), Contact: "sip:r@10.0.0.1", ClientID: "c 2"}: bob,
		{ClientID: "c 2", User: alice}:                                      alice,
	} {
		origin.Identity = radio
		equal(t, fmt.Sprint(origin), d.BindingFor(origin).User, want)
	}
	equal(t, "an MCPTT ID taken for an identity", d.BindingFor(Origin{Identity: alice}), nil)
}

func BenchmarkStart100000Users(b *testing.B) {
	dir, ids := b.TempDir(), make([]string, 100_000)
	for i := range ids {
		ids[i] = fmt.Sprintf("sip:u%d@x.org", i)
	}
	file, groups := accounts(ids...), []*Group{NewGroup(fire, ids...)}
	must(b, openAt(b, dir).Apply(b.Context(), file, groups))
	for b.Loop() {
		must(b, openAt(b, dir).Apply(b.Context(), file, groups))
	}
}

func BenchmarkCheckPassword(b *testing.B) {
	d := openAt(b, b.TempDir())
	must(b, d.PutUser(b.Context(), NewUser(alice), "secret"))
	for b.Loop() {
		d.CheckPassword("alice", "secret")
	}
}
