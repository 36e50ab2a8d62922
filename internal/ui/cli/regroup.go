package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/client"
)

func regroupCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "regroup LOGIN [NAME] (--groups A,B | --users A,B | --remove) [flags]",
		Short: "Patch groups together, or make a temporary group of users",
		Long: `Makes a regroup and prints its ID, or removes one. It takes the right regroup.

A regroup uses the settings and the key of a preconfigured group, which all who take part must
be members of. Without NAME it gets a new one. It lasts until it is removed.`,
		Example: `  wilco regroup --user dispatch flood --groups fire,sip:police@south.example.net
  wilco regroup --user dispatch search --users alice,bob --preconfigured spare
  wilco regroup --user dispatch flood --remove`,
		Args: arguments(0, 1, ""),
	}
	var regroup client.Regroup
	f := cmd.Flags()
	f.StringSliceVar(&regroup.Groups, "groups", nil, "the `GROUPS` to patch together")
	f.StringSliceVar(&regroup.Users, "users", nil, "the `USERS` to make a group of")
	f.StringVar(&regroup.Preconfigured, "preconfigured", "", "the `GROUP` whose settings and key to use (default: the user's first that is preconfigured only)")
	remove := f.Bool("remove", false, "remove the regroup NAME")
	login := newLogin(cmd, out)
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		if len(args) > 0 {
			regroup.ID = args[0]
		}
		switch groups, users := len(regroup.Groups) > 0, len(regroup.Users) > 0; {
		case *remove && (regroup.ID == "" || groups || users || regroup.Preconfigured != ""):
			return misuse("--remove takes the regroup's NAME and nothing else")
		case !*remove && groups == users:
			return misuse("give one of --groups, --users and --remove")
		}
		radio, err := login.dial(ctx, noPrivateCalls, client.ManualAnswer())
		if err != nil {
			return err
		}
		defer radio.Close()
		return login.bounded(ctx, func(ctx context.Context) error {
			if *remove {
				return radio.RemoveRegroup(ctx, regroup.ID)
			}
			made, err := radio.Regroup(ctx, regroup)
			if err == nil {
				out.result("%s", made.ID)
			}
			return err
		})
	})
	return cmd
}
