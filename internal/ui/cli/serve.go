package cli

import (
	"context"
	"errors"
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
		Use:     "token USER",
		Short:   "Print an access token for a user",
		Long:    "Prints one access token for USER and nothing else, whether or not the server is running.",
		Example: "  wilco token --config wilco.yaml alice",
		Args:    arguments(1, 1, "USER"),
	}
	path := configFlag(cmd)
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		config, err := server.LoadConfig(*path)
		if err != nil {
			return err
		}
		token, err := server.IssueToken(ctx, config, args[0])
		if err != nil {
			return err
		}
		if out.result("%s", token); out.abandoned() {
			return errors.New("cannot write the token to standard output: check where that leads")
		}
		return nil
	})
	return cmd
}
