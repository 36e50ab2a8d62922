package cli

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/client"
)

func locateCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "locate LOGIN [USER] [--now] [flags]",
		Short: "Show where radios are",
		Long: `Prints the latest location report of each radio, or of one user's radios. It is for an
administrator, and the server logs each look-up.`,
		Example: `  wilco locate --user dispatch
  wilco locate --user dispatch bob --now`,
		Args: arguments(0, 1, ""),
	}
	now := cmd.Flags().Bool("now", false, "ask the radios of USER, in place of showing their last reports")
	l := newLogin(cmd, out)
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		user := strings.Join(args, "")
		if *now && user == "" {
			return misuse("USER is missing: say whose radios --now is to ask")
		}
		radio, err := l.dial(ctx, noPrivateCalls, client.ManualAnswer())
		if err != nil {
			return err
		}
		defer radio.Close()
		look := radio.Sightings
		if *now {
			look = radio.Locate
		}
		return l.bounded(ctx, func(ctx context.Context) error {
			sightings, err := look(ctx, user)
			for _, s := range sightings {
				if s.ClientID != radio.ClientID() {
					out.result("%s", namesOf(radio).sighting(s))
				}
			}
			if err == nil && len(sightings) == 0 {
				out.note("no radio has reported; ask one with --now")
			}
			return err
		})
	})
	return cmd
}

// sighting reads "bob on urn:uuid:…: 51.50000,-0.12000 at 2026-10-21 12:00:01".
func (n names) sighting(s client.Sighting) string {
	where := "position unknown"
	if s.Position != nil {
		where = (&position{s.Position}).String()
	}
	if s.Cell.ID != "" {
		where += " in cell " + s.Cell.ID
	}
	line := fmt.Sprintf("%s on %s: %s at %s", n.of(s.User), s.ClientID, where, s.Time.Local().Format(time.DateTime))
	if s.Emergency {
		line += ", in an EMERGENCY"
	}
	return line
}

// followTrack moves a radio to each line of a file or a pipe, as it comes, until that or
// ctx ends.
func followTrack(ctx context.Context, l *login, radio *client.Radio, path string) error {
	track := io.NopCloser(os.Stdin)
	if path != standardStream {
		var err error
		if track, err = abandonable(ctx, func() (io.ReadCloser, error) { return os.Open(path) }); err != nil { // a pipe waits for its writer
			return fmt.Errorf("cannot read %s: %w: check --track", path, bare(err))
		}
	}
	defer track.Close()
	lines := bufio.NewScanner(track)
	for number := 1; ; number++ {
		more, err := abandonable(ctx, func() (bool, error) { return lines.Scan(), lines.Err() })
		if err != nil {
			return fmt.Errorf("cannot read %s: %w: check --track", path, bare(err))
		}
		if !more {
			return nil
		}
		line := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff"))
		if line == "" {
			continue
		}
		var p position
		if err = p.Set(line); err == nil {
			err = p.tell(ctx, l, radio)
		}
		if err != nil && ctx.Err() == nil { // a radio does not go off the air for one bad fix
			l.out.note("%s, line %d: %v", path, number, err)
		}
	}
}
