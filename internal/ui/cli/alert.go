package cli

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/client"
)

// alerter is one run of `wilco alert`.
type alerter struct {
	*login
	cancel, cancelEmergency bool
	of                      string
	position                position
}

func alertCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "alert LOGIN [GROUP] [flags]",
		Short: "Raise or cancel an emergency alert",
		Long: `Raises an emergency alert in a group, without a call, or cancels one.

Without GROUP, an alert goes to the user's emergency group. It stands until it is cancelled.`,
		Example: `  wilco alert --user alice fire --position 51.5,-0.12
  wilco alert --user dispatch fire --cancel --of alice
  wilco alert --user alice fire --cancel-emergency`,
		Args: arguments(0, 1, ""),
	}
	a := new(alerter)
	f := cmd.Flags()
	f.Var(&a.position, "position", "say that the radio is at `LAT,LON`")
	f.BoolVar(&a.cancel, "cancel", false, "cancel the alert")
	f.StringVar(&a.of, "of", "", "with --cancel: the alert of another `USER`")
	f.BoolVar(&a.cancelEmergency, "cancel-emergency", false, "end the group's emergency, which an emergency call has begun")
	a.login = newLogin(cmd, out)
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		group := strings.Join(args, "")
		switch cancels := a.cancel || a.cancelEmergency; {
		case a.of != "" && !a.cancel:
			return misuse("--of goes with --cancel")
		case cancels && group == "":
			return misuse("GROUP is missing: name the group to cancel in")
		case cancels && a.position.at != nil:
			return misuse("--position goes with raising an alert")
		}
		return a.run(ctx, group)
	})
	return cmd
}

func (a *alerter) run(ctx context.Context, group string) error {
	radio, err := a.dial(ctx, noPrivateCalls, client.ManualAnswer())
	if err != nil {
		return err
	}
	defer radio.Close()
	if err := a.position.tell(ctx, a.login, radio); err != nil {
		return err
	}
	return a.bounded(ctx, func(ctx context.Context) error {
		if a.cancel || a.cancelEmergency {
			return a.standDown(ctx, radio, group)
		}
		return a.raise(ctx, radio, group)
	})
}

func (a *alerter) raise(ctx context.Context, radio *client.Radio, group string) error {
	if err := radio.Alert(ctx, group); err != nil {
		return err
	}
	// The profile may have chosen the group.
	groups := radio.Groups()
	if i := slices.IndexFunc(groups, func(g client.Group) bool { return radio.EmergencyState(g.ID).Alerting }); i >= 0 {
		group = groups[i].ID
	}
	a.out.result("alert raised%s", namesOf(radio).in(group))
	return nil
}

func (a *alerter) standDown(ctx context.Context, radio *client.Radio, group string) error {
	if a.cancelEmergency {
		if err := radio.CancelEmergency(ctx, group); err != nil {
			return err
		}
		a.out.result("emergency cancelled in %s", group)
	}
	if a.cancel {
		if err := radio.CancelAlert(ctx, group, a.of); err != nil {
			return err
		}
		a.out.result("alert of %s cancelled in %s", namesOf(radio).of(cmp.Or(a.of, radio.ID())), group)
	}
	return nil
}
