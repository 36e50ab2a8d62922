package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/client"
)

// aliaser is one run of `wilco alias`.
type aliaser struct {
	*login
	subject, holdersOf   string
	activate, deactivate []string
	takeOver             bool
	bind, unbind         string
	groups               []string
}

func aliasCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "alias LOGIN [flags]",
		Short: "Show or change a user's functional aliases",
		Long: `Lists a user's active functional aliases, or changes them.

A functional alias is a name, such as that of a post, which stands for whoever has activated
it. It ends when the user's last radio logs off, so changing one takes another radio on the
air, such as a running 'wilco listen'. --for and --holders take the right
query-functional-alias-other-user.`,
		Example: `  wilco alias --user bob --activate duty-officer
  wilco alias --user bob --bind duty-officer --group fire
  wilco alias --user dispatch --holders duty-officer`,
		Args: arguments(0, 0, ""),
	}
	a := new(aliaser)
	f := cmd.Flags()
	f.StringVar(&a.subject, "for", "", "list those of `USER` (default: of the user who logs in)")
	f.StringVar(&a.holdersOf, "holders", "", "list the users who have `ALIAS` active")
	f.StringSliceVar(&a.activate, "activate", nil, "activate `ALIAS`; may be repeated")
	f.BoolVar(&a.takeOver, "take-over", false, "with --activate: displace a holder if the alias is full")
	f.StringSliceVar(&a.deactivate, "deactivate", nil, "give up `ALIAS`; may be repeated")
	f.StringVar(&a.bind, "bind", "", "go by `ALIAS` in the calls of each --group")
	f.StringVar(&a.unbind, "unbind", "", "no longer go by `ALIAS` in each --group")
	f.StringSliceVar(&a.groups, "group", nil, "the `GROUP` of --bind or --unbind; may be repeated")
	a.login = newLogin(cmd, out)
	cmd.RunE = run(func(ctx context.Context, _ []string) error {
		switch {
		case a.changes() && a.subject+a.holdersOf != "":
			return misuse("--for and --holders only list: a user's aliases are changed by that user")
		case a.takeOver && len(a.activate) == 0:
			return misuse("--take-over goes with --activate")
		case (a.bind+a.unbind != "") != (len(a.groups) > 0):
			return misuse("--bind or --unbind and --group go together")
		}
		if err := cmp.Or(atMostOne(cmd, "for", "holders"), atMostOne(cmd, "bind", "unbind")); err != nil {
			return err
		}
		radio, err := a.dial(ctx, noPrivateCalls, client.ManualAnswer())
		if err != nil {
			return err
		}
		defer radio.Close()
		return a.bounded(ctx, func(ctx context.Context) error { return a.run(ctx, radio) })
	})
	return cmd
}

func (a *aliaser) changes() bool {
	return len(a.activate)+len(a.deactivate) > 0 || a.bind+a.unbind != ""
}

func (a *aliaser) run(ctx context.Context, radio *client.Radio) (err error) {
	n := namesOf(radio)
	var found []string
	switch {
	case a.holdersOf != "":
		found, err = radio.AliasHolders(ctx, a.holdersOf)
	case a.subject != "":
		found, err = radio.AliasesOf(ctx, a.subject)
	default:
		if a.changes() {
			err = a.change(ctx, radio)
		}
		found = radio.Aliases()
		if others := slices.DeleteFunc(radio.AvailableAliases(), func(id string) bool { return slices.Contains(found, id) }); len(others) > 0 && !a.changes() {
			a.out.note("not active: %s", n.list(others))
		}
	}
	if err == nil {
		a.out.result("%s: %s", n.of(cmp.Or(a.holdersOf, a.subject, radio.ID())), n.list(found))
	}
	return err
}

func (a *aliaser) change(ctx context.Context, radio *client.Radio) error {
	devices, err := radio.Devices(ctx)
	if err == nil && len(devices) < 2 {
		err = fmt.Errorf("%s has no other radio on the air: start one, such as 'wilco listen --alias ALIAS'", namesOf(radio).of(radio.ID()))
	}
	if err == nil && len(a.deactivate) > 0 {
		err = radio.DeactivateAlias(ctx, a.deactivate...)
	}
	if err == nil {
		err = activate(ctx, radio, a.takeOver, a.activate...)
	}
	switch {
	case err != nil:
	case a.bind != "":
		err = radio.BindAlias(ctx, a.bind, a.groups...)
	case a.unbind != "":
		err = radio.UnbindAlias(ctx, a.unbind, a.groups...)
	}
	return err
}

// activate gives a radio's user the aliases that flags name, if they name any.
func activate(ctx context.Context, radio *client.Radio, takeOver bool, aliases ...string) error {
	switch {
	case len(aliases) == 0:
		return nil
	case takeOver:
		return radio.TakeOverAlias(ctx, aliases...)
	}
	err := radio.ActivateAlias(ctx, aliases...)
	if refused, ok := errors.AsType[*client.AliasError](err); ok && len(refused.TakeOverPossible) > 0 {
		return fmt.Errorf("%w with --take-over", err)
	}
	return err
}
