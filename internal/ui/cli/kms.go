package cli

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/server"
)

func kmsCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "kms",
		Short: "Hand out the KMS's certificate, and transport keys",
		Args:  arguments(0, 0, ""),
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(certificateCommand(out), transportKeyCommand(out))
	return cmd
}

func certificateCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "certificate",
		Short: "Print the KMS's certificate, for another system",
		Long: `Prints the public keys of this system's KMS. A system that lists the file under
kms.external can make encrypted calls with this one's users.`,
		Example: "  wilco kms certificate --config wilco.yaml > our-kms.xml",
		Args:    arguments(0, 0, ""),
	}
	printsFromConfig(cmd, out, func(ctx context.Context, config *server.Config, _ []string) (string, error) {
		document, err := server.KMSCertificate(ctx, config)
		return string(document), err
	})
	return cmd
}

func transportKeyCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "transport-key USER",
		Short: "Print a new transport key for a user's radios",
		Long: `Prints a new transport key, in place of any that USER has. From then on the KMS gives
USER's keys only to a radio that has it in --transport-key-file, wrapped and signed.`,
		Example: "  wilco kms transport-key alice > alice.trk",
		Args:    arguments(1, 1, "USER"),
	}
	remove := cmd.Flags().Bool("remove", false, "let USER do without one again instead")
	printsFromConfig(cmd, out, func(ctx context.Context, config *server.Config, args []string) (string, error) {
		if *remove {
			return "removed the transport key of " + args[0], server.RemoveTransportKey(ctx, config, args[0])
		}
		return server.IssueTransportKey(ctx, config, args[0])
	})
	return cmd
}

// printsFromConfig has a command print what work makes of a server's configuration.
func printsFromConfig(cmd *cobra.Command, out *console, work func(context.Context, *server.Config, []string) (string, error)) {
	path := configFlag(cmd)
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		config, err := server.LoadConfig(*path)
		if err != nil {
			return err
		}
		text, err := work(ctx, config, args)
		if err != nil {
			return err
		}
		for line := range strings.SplitSeq(text, "\n") {
			out.result("%s", line)
		}
		if out.abandoned() {
			return errors.New("cannot write to standard output: check where that leads")
		}
		return nil
	})
}
