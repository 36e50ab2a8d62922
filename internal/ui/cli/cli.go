// Package cli is the wilco command.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/server"
)

// The exit statuses.
const (
	exitDone = iota
	exitFailed
	exitUsage
)

var errInterrupted = errors.New("interrupted")

// usageError is a command line that makes no sense.
type usageError struct{ error }

func misuse(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// runError is the failure of a command that has started. Any other error is
// cobra's, about the command line.
type runError struct{ error }

func (e runError) Unwrap() error { return e.error }

// Main runs a command line and returns the exit status.
func Main(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	// When the reader of a pipe leaves, a radio must still log off.
	signal.Ignore(syscall.SIGPIPE)

	out := &console{results: os.Stdout, progress: os.Stderr}
	root := newRoot(out)
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitDone
	}
	text, status := explain(cmd, err)
	out.fail(text)
	return status
}

// explain returns the line and the exit status for a command's error.
func explain(cmd *cobra.Command, err error) (string, int) {
	switch {
	case !errors.As(err, new(runError)), errors.As(err, new(usageError)):
		problem := strings.Join(strings.Fields(err.Error()), " ")
		return fmt.Sprintf("wilco: %s; see '%s --help'", problem, cmd.CommandPath()), exitUsage
	case errors.Is(err, client.ErrInvalid), errors.As(err, new(*server.ConfigError)):
		return "wilco: " + err.Error(), exitUsage
	}
	if refusal, ok := errors.AsType[*client.RefusedError](err); ok && strings.HasPrefix(err.Error(), refusal.Error()) {
		return err.Error(), exitFailed
	}
	return "wilco: " + err.Error(), exitFailed
}

func newRoot(out *console) *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "wilco",
		Short: "Mission Critical Push-to-Talk: a 3GPP MCPTT server and its radios",
		Long: `Wilco is a 3GPP Mission Critical Push-to-Talk system: a server and its radios.
To see it work, run 'wilco demo'.

Exit status: 0 done, 1 failed, 2 wrong usage or configuration.`,
		Version: version(), SilenceErrors: true, SilenceUsage: true,
	}
	root.SetVersionTemplate("wilco {{.Version}}\n")
	section := func(id, title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: id, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = id
			cmd.Flags().SortFlags = false
			root.AddCommand(cmd)
		}
	}
	section("server", "Server:", demoCommand(out), initCommand(out), serveCommand(out), tokenCommand(out), kmsCommand(out), exportKeysCommand(out), tlsCertificateCommand(out))
	section("admin", "Administration:", userCommand(out), groupCommand(out), functionalAliasCommand(out), callsCommand(out), auditCommand(out),
		backupCommand(out), restoreCommand(out), decodeCommand(out))
	section("radio", "Radio:", radioCommand(out), callCommand(out), listenCommand(out), alertCommand(out), regroupCommand(out), affiliateCommand(out),
		aliasCommand(out), askCommand(out), locateCommand(out))
	root.AddCommand(loadCommand(out), versionCommand(out))

	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		// Cobra checks the arguments only of a command that runs.
		completion.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	}
	return root
}

// run makes a cobra action of a command's work.
func run(work func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := work(cmd.Context(), args)
		switch {
		case err == nil:
			return nil
		case cmd.Context().Err() != nil && errors.Is(err, context.Canceled):
			err = errInterrupted
		}
		return runError{err}
	}
}

// untilSignal is run for work that a signal is the ordinary way to end.
func untilSignal(work func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return run(func(ctx context.Context, args []string) error {
		if err := work(ctx, args); ctx.Err() == nil || !errors.Is(err, context.Canceled) {
			return err
		}
		return nil
	})
}

// arguments accepts from least to most arguments. what names them.
func arguments(least, most int, what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("%s is missing", what)
		case len(args) > most:
			return fmt.Errorf("unexpected argument %q", args[most])
		}
		return nil
	}
}

// atMostOne refuses a command line that has two of the named flags.
func atMostOne(cmd *cobra.Command, names ...string) error {
	var given []string
	for _, name := range names {
		if f := cmd.Flag(name); f.Changed && f.Value.String() != "false" {
			given = append(given, name)
		}
	}
	if len(given) > 1 {
		return misuse("--%s and --%s exclude each other", given[0], given[1])
	}
	return nil
}

// abandonable waits for input that no context can interrupt.
func abandonable[T any](ctx context.Context, read func() (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	done := make(chan result, 1)
	go func() {
		value, err := read()
		done <- result{value, err}
	}()
	select {
	case r := <-done:
		return r.value, r.err
	case <-ctx.Done():
		var none T
		return none, ctx.Err()
	}
}
