package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/server"
)

func backupCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Write the store and its key file to a new file",
		Long: `Writes the store as it is at one moment to FILE, a ZIP archive, whether or not the server
is running. The configuration file and TLS certificates are not in it.

Whoever has a backup with the key file has every secret of the system.`,
		Example: "  wilco backup --config wilco.yaml monday.zip",
		Args:    arguments(1, 1, "FILE"),
	}
	var options server.BackupOptions
	cmd.Flags().BoolVar(&options.WithoutKey, "without-key", false, "leave out wilco.key, to keep a copy of that elsewhere")
	printsFromConfig(cmd, out, func(ctx context.Context, config *server.Config, args []string) (string, error) {
		if args[0] == standardStream {
			return "", misuse("a backup cannot go to standard output: name a file")
		}
		done := "wrote " + args[0] + ", with the key file: keep it secret"
		if options.WithoutKey {
			done = "wrote " + args[0] + ", which cannot be restored without wilco.key"
		}
		return done, server.Backup(ctx, config, args[0], options)
	})
	return cmd
}

func restoreCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Make the store what a backup has",
		Long: `Checks the backup in FILE and puts it into the configuration's store, whose server must be
stopped. A backup of SQLite goes into PostgreSQL too, and the other way round.`,
		Example: "  wilco restore --config wilco.yaml monday.zip",
		Args:    arguments(1, 1, "FILE"),
	}
	var options server.RestoreOptions
	cmd.Flags().BoolVar(&options.Replace, "force", false, "replace a store that exists, and keep that in the data directory")
	cmd.Flags().StringVar(&options.Key, "key-file", "", "the key `FILE` for a backup that has none, if the data directory's is not it")
	printsFromConfig(cmd, out, func(ctx context.Context, config *server.Config, args []string) (string, error) {
		aside, err := server.Restore(ctx, config, args[0], options)
		if aside != "" {
			out.note("what was there before is in %s", aside)
		}
		switch {
		case errors.Is(err, server.ErrOccupied):
			err = fmt.Errorf("%w; --force sets it aside", err)
		case errors.Is(err, server.ErrNoKey):
			err = fmt.Errorf("%w; name that with --key-file", err)
		}
		return "restored " + args[0], err
	})
	return cmd
}
