package cli

import (
	"cmp"
	"context"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	web "github.com/wilco-mcptt/wilco/internal/ui/console"
	"github.com/wilco-mcptt/wilco/server"
)

const configName = "wilco.yaml"

func configFlag(cmd *cobra.Command) *string {
	path := cmd.Flags().String("config", configName, "the server's configuration `FILE`")
	cobra.CheckErr(cmd.MarkFlagFilename("config", "yaml", "yml"))
	return path
}

func serveCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		Long: `Runs the server until Ctrl-C or SIGTERM. 'wilco init' writes a configuration to start from.

Its URL leads to the console. GET /readyz answers 200 once it takes calls; there are also
/healthz and /metrics. SIGHUP applies the file's users and groups at once, also to calls.`,
		Example: "  wilco serve --config wilco.yaml",
		Args:    arguments(0, 0, ""),
	}
	path := configFlag(cmd)
	check := cmd.Flags().Bool("check", false, "validate the file and exit")
	cmd.RunE = untilSignal(func(ctx context.Context, _ []string) error {
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		defer signal.Stop(hangups)

		config, err := server.LoadConfig(*path)
		if err != nil {
			return err
		}
		if *check {
			out.result("%s is valid (users: %d, groups: %d)", *path, len(config.Users), len(config.Groups))
			return nil
		}
		srv, err := server.New(ctx, config)
		if err != nil {
			return err
		}
		defer srv.Close()
		page := web.Mount(ctx, srv, wordsFor)
		defer page.Close()
		out.result("serving at %s, SIP on %s", srv.URL(), strings.Join(srv.SIPAddresses(), " and "))
		out.result("the console is at %s", page.URL())
		stopped := make(chan error, 1)
		go func() { stopped <- srv.Run(context.WithoutCancel(ctx)) }()
		for {
			select {
			case <-hangups:
				reload(ctx, out, srv, *path)
			case <-ctx.Done(): // the console's radios log off before the server goes
				return nil
			case err := <-stopped:
				return err
			}
		}
	})
	return cmd
}

func reload(ctx context.Context, out *console, srv *server.Server, path string) {
	config, err := server.LoadConfig(path)
	if err == nil {
		err = srv.Reload(ctx, config)
	}
	if err != nil {
		out.log(true).Error("the reload has failed, and nothing is changed", "error", err)
		return
	}
	out.log(true).Info("reloaded", "file", path, "users", len(config.Users), "groups", len(config.Groups))
}

func tokenCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "token USER",
		Short: "Print an access token for a user, or revoke tokens",
		Long: `Prints one access token for USER and nothing else, whether or not the server is running.
A running server follows --revoke and --rotate-key within a second.`,
		Example: "  wilco token --config wilco.yaml alice\n  wilco token --revoke alice\n  wilco token --rotate-key",
	}
	revoke := cmd.Flags().Bool("revoke", false, "end all of USER's access tokens and refresh tokens instead")
	rotate := cmd.Flags().Bool("rotate-key", false, "make a new signing key instead; takes no USER")
	compromised := cmd.Flags().Bool("compromised", false, "with --rotate-key, refuse access tokens under the old keys at once")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		switch {
		case *rotate:
			return cmp.Or(atMostOne(cmd, "revoke", "rotate-key"), arguments(0, 0, "")(cmd, args))
		case *compromised:
			return misuse("--compromised goes with --rotate-key")
		}
		return arguments(1, 1, "USER")(cmd, args)
	}
	printsFromConfig(cmd, out, func(ctx context.Context, config *server.Config, args []string) (string, error) {
		switch {
		case *rotate:
			return "made a new signing key", server.RotateSigningKey(ctx, config, *compromised)
		case *revoke:
			return "revoked the tokens of " + args[0], server.RevokeTokens(ctx, config, args[0])
		}
		return server.IssueToken(ctx, config, args[0])
	})
	return cmd
}
