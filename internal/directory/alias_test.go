package directory

import (
	"errors"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/rights"
)

const desk = "sip:desk@x.org"

func (d *Directory) holding() (users []string) {
	for _, a := range d.Holders(desk) {
		users = append(users, a.User)
	}
	return users
}

// atTheDesk has bob and then alice hold desk, which alice has bound to fire.
func atTheDesk(t *testing.T, dir string) *Directory {
	d := onAir(t, dir)
	must(t, d.Apply(t.Context(), accounts(alice, bob), d.Groups(), &Alias{ID: desk, Users: []string{bob, alice, bob}}))
	must(t, d.Update(t.Context(), func(tx *Tx) error {
		return errors.Join(
			tx.Bind(Binding{User: bob, ClientID: "b1"}), tx.Bind(Binding{User: bob, ClientID: "b2"}),
			tx.Activate(bob, desk), tx.Activate(alice, desk), tx.BindAlias(alice, desk, fire))
	}))
	return d
}

func TestActivationsSurviveARestart(t *testing.T) {
	dir := t.TempDir()
	d := atTheDesk(t, dir)
	again := openAt(t, dir)
	equal(t, "aliases", again.AliasesOf(bob), d.Aliases())
	equal(t, "holders", again.holding(), []string{bob, alice})
	equal(t, "bound", again.BoundTo(alice, fire), d.Activation(alice, desk))
}

func TestWhatEndsAnActivation(t *testing.T) {
	ctx := t.Context()
	logOff := func(clients ...string) func(*Directory) error {
		return func(d *Directory) error {
			return d.Update(ctx, func(tx *Tx) error {
				for _, id := range clients {
					tx.Unbind(bob, id)
				}
				return nil
			})
		}
	}
	put := func(a Alias) func(*Directory) error { return func(d *Directory) error { return d.PutAlias(ctx, &a) } }
	disabled := NewUser(alice)
	disabled.Disabled = true
	for name, c := range map[string]struct {
		change  func(*Directory) error
		holders []string
		bound   bool
	}{
		"one radio logs off": {logOff("b1"), []string{bob, alice}, true},
		"both log off":       {logOff("b1", "b2"), []string{alice}, true},
		"no longer listed":   {put(Alias{ID: desk, Users: []string{alice}}), []string{alice}, true},
		"lower limit":        {put(Alias{ID: desk, Users: []string{alice, bob}, MaxHolders: 1}), []string{bob}, false},
		"user disabled":      {func(d *Directory) error { return d.PutUser(ctx, disabled, "") }, []string{bob}, false},
		"user removed":       {func(d *Directory) error { return d.RemoveUser(ctx, bob) }, []string{alice}, true},
		"alias removed":      {func(d *Directory) error { return d.RemoveAlias(ctx, desk) }, nil, false},
		"not in the file":    {func(d *Directory) error { return d.Apply(ctx, accounts(alice, bob), d.Groups()) }, nil, false},
		"group left":         {func(d *Directory) error { return d.PutGroup(ctx, NewGroup(fire, bob)) }, []string{bob, alice}, false},
		"group removed":      {func(d *Directory) error { return d.RemoveGroup(ctx, fire) }, []string{bob, alice}, false},
	} {
		d := atTheDesk(t, t.TempDir())
		must(t, c.change(d))
		equal(t, name+": holders", d.holding(), c.holders)
		equal(t, name+": bound", d.BoundTo(alice, fire) != nil, c.bound)
		equal(t, name+": listed", d.User(bob) == nil && d.Alias(desk).Admits(bob), false)
	}
}

func TestAliasesShareTheIDs(t *testing.T) {
	d, ctx := atTheDesk(t, t.TempDir()), t.Context()
	for i, err := range []error{
		d.PutAlias(ctx, &Alias{ID: alice}), d.PutAlias(ctx, &Alias{ID: fire}), d.PutUser(ctx, NewUser(desk), ""), d.PutGroup(ctx, NewGroup(desk)),
	} {
		if !errors.Is(err, ErrConflict) {
			t.Errorf("case %d: %v", i, err)
		}
	}
	equal(t, "an unknown user", errors.Is(d.PutAlias(ctx, &Alias{ID: desk, Users: []string{carol}}), ErrNotFound), true)
}

func TestCallsBetweenAliases(t *testing.T) {
	check := func(a *Alias) []bool {
		return []bool{a.MayCall("x"), a.MayCall("y"), a.MayBeCalledFrom("x"), a.MayBeCalledFrom("y"), a.MayBeCalledFrom("")}
	}
	equal(t, "none", check(nil), []bool{true, true, true, true, true})
	equal(t, "no lists", check(&Alias{}), []bool{true, true, true, true, true})
	equal(t, "lists", check(&Alias{CallList: []string{"x"}, IncomingCallList: []string{"y"}}), []bool{true, false, false, true, true})
}

func TestPrivateCallRights(t *testing.T) {
	u := NewUser(alice)
	check := func(what string, want ...bool) {
		t.Helper()
		equal(t, what, []bool{
			u.MayCallInEmergency(bob), u.MayCallInEmergency(carol), u.MayAlert(bob), u.MayAlert(carol),
			u.MayForward(ForwardImmediately), u.MayForward(ForwardOnNoAnswer),
			u.MayTransferTo(bob, false), u.MayTransferTo(bob, true), u.MayTransferTo(desk, true), u.MaySelectGroupOf(bob),
		}, want)
	}
	check("defaults", true, true, true, true, false, false, false, false, false, false)
	u.EmergencyRecipient, u.AlertRecipient = bob, carol
	u.Forwarding = Forwarding{Target: bob, Condition: ForwardOnNoAnswer}
	u.TransferList, u.TransferAliasList, u.GroupSelectionList = []string{bob}, []string{desk}, []string{bob}
	check("lists", true, false, false, true, false, false, false, false, false, true)
	u.Rights = rights.Of(rights.CallForwarding, rights.CallTransfer)
	check("other rights", false, false, false, false, false, true, true, false, true, true)
	u.Rights = rights.Of(rights.CallTransfer, rights.CallTransferToAnyUser)
	check("transfer to anyone", false, false, false, false, false, false, true, true, true, true)
}
