package cli

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/client"
)

// affiliator is one run of `wilco affiliate`.
type affiliator struct {
	*login
	subject, watched string
	change           client.AffiliationChange
	propose          bool
}

func affiliateCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "affiliate LOGIN [--for USER] [flags]",
		Short: "Show or change which groups a user's radios are in",
		Long: `Lists the groups that each radio of a user is affiliated to, or changes them.

A radio gets a group's calls and alerts only while it is affiliated. This command acts on
radios that are on the air, such as a running 'wilco listen'. For another user it takes the
right request-affiliated-groups, and to change their groups request-to-affiliate-other-users
or, with --propose, recommend-to-affiliate-other-users.`,
		Example: `  wilco affiliate --user dispatch --for bob
  wilco affiliate --user dispatch --for bob --join fire --leave canteen
  wilco affiliate --user dispatch --watch fire`,
		Args: arguments(0, 0, ""),
	}
	a := new(affiliator)
	f := cmd.Flags()
	f.StringVar(&a.subject, "for", "", "the radios of `USER` (default: of the user who logs in)")
	f.StringSliceVar(&a.change.Affiliate, "join", nil, "affiliate them to `GROUP`; may be repeated")
	f.StringSliceVar(&a.change.Deaffiliate, "leave", nil, "take them out of `GROUP`; may be repeated")
	f.BoolVar(&a.propose, "propose", false, "ask the user to make the change, in place of making it")
	f.StringVar(&a.watched, "watch", "", "print who is affiliated to `GROUP`, and each change, until Ctrl-C")
	a.login = newLogin(cmd, out)
	cmd.RunE = run(func(ctx context.Context, _ []string) error {
		switch {
		case a.watched != "" && (a.changes() || a.subject != ""):
			return misuse("--watch goes without --for, --join and --leave")
		case a.propose && !a.changes():
			return misuse("--propose needs --join or --leave")
		}
		return a.run(ctx)
	})
	return cmd
}

func (a *affiliator) changes() bool { return len(a.change.Affiliate)+len(a.change.Deaffiliate) > 0 }

func (a *affiliator) run(ctx context.Context) error {
	radio, err := a.dial(ctx, noPrivateCalls, client.ManualAnswer())
	if err != nil {
		return err
	}
	defer radio.Close()
	if a.watched != "" {
		return a.watch(ctx, radio)
	}
	n, user := namesOf(radio), cmp.Or(a.subject, radio.ID())
	return a.bounded(ctx, func(ctx context.Context) error {
		if !a.changes() {
			return a.list(ctx, radio, user)
		}
		if isSelf(radio, user) {
			if radios, err := radiosOf(ctx, radio, user); err != nil || len(radios) == 0 {
				return cmp.Or(err, fmt.Errorf("%s has no other radio on the air: start one, such as 'wilco listen --group GROUP'", n.of(user)))
			}
		}
		send, verb := radio.ImposeAffiliation, "made"
		if a.propose {
			send, verb = radio.ProposeAffiliation, "asked"
		}
		if err := send(ctx, user, a.change); err != nil {
			return withRemedy(err)
		}
		a.out.result("%s was %s to %s", n.of(user), verb, n.change(a.change))
		return nil
	})
}

func isSelf(radio *client.Radio, user string) bool {
	id, err := radio.Resolve(user)
	return err == nil && id == radio.ID()
}

// radiosOf returns the groups of a user's radios, but for the one that asks.
func radiosOf(ctx context.Context, radio *client.Radio, user string) (map[string][]string, error) {
	radios, err := radio.AffiliationsOf(ctx, user)
	delete(radios, radio.ClientID())
	return radios, err
}

func (a *affiliator) list(ctx context.Context, radio *client.Radio, user string) error {
	radios, err := radiosOf(ctx, radio, user)
	if err != nil {
		return withRemedy(err)
	}
	n := namesOf(radio)
	if len(radios) == 0 {
		a.out.note("%s has no radio on the air", n.of(user))
	}
	var devices []client.Device
	if isSelf(radio, user) { // only one's own settings can be asked for
		if devices, err = radio.Devices(ctx); err != nil {
			a.out.note("the answer modes are not known: %v", err)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(radios)) {
		var mode string
		if slices.ContainsFunc(devices, func(d client.Device) bool { return d.ClientID == id && d.ManualAnswer }) {
			mode = " (manual answer)"
		}
		a.out.result("%s on %s%s: %s", n.of(user), id, mode, n.list(radios[id]))
	}
	return nil
}

func (a *affiliator) watch(ctx context.Context, radio *client.Radio) error {
	// The context of WatchGroup is that of the whole watch, so only its start is timed.
	watching, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	timer := time.AfterFunc(a.timeout, func() { stop(a.unanswered()) })
	statuses, err := radio.WatchGroup(watching, a.watched)
	timer.Stop()
	if err != nil {
		return cmp.Or(context.Cause(watching), err)
	}
	n := namesOf(radio)
	for s := range statuses {
		line := a.watched + ": affiliated: " + n.list(s.Affiliated)
		if s.CallOngoing {
			line += "; call in progress"
		}
		if s.Level != client.Normal {
			line += "; " + n.level(s.Level, s.RaisedBy)
		}
		if a.out.result("%s", line); a.out.abandoned() {
			break
		}
	}
	return nil
}
