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
		Short: "Hand out the KMS's certificate",
		Args:  arguments(0, 0, ""),
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(certificateCommand(out))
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
