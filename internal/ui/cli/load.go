package cli

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/ui/load"
)

// maxLoad bounds a run, and maxRate each kind of request in it.
const (
	maxLoad = 24 * time.Hour
	maxRate = 100_000
)

// loader is one run of `wilco load`.
type loader struct {
	*login
	plan              load.Plan
	mix               load.Mix
	writeConfig, html string
	json              bool
}

func loadCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "load LOGIN [flags]",
		Short: "Drive many simulated radios, and report the KPIs of TS 22.179",
		Long: `Logs a fleet of radios in, makes calls on a schedule, and reports the KPIs of TS 22.179.

The users are named after --user (default: load) with a number from 1, and have one
password. Their groups are learnt from the server. The exit status is 0 only if every
KPI is within the standard, nothing has failed and no frame was lost.`,
		Example: `  export WILCO_PASSWORD=secret
  wilco load --radios 1000 --groups 20 --write-config fleet.yaml
  wilco serve --config fleet.yaml &
  wilco load --radios 1000 --groups 20 --html report.html`,
		Args: arguments(0, 0, ""),
	}
	l := new(loader)
	f := cmd.Flags()
	f.IntVar(&l.plan.Radios, "radios", 200, "log in `N` radios")
	f.DurationVar(&l.mix.Duration, "duration", 30*time.Second, "make calls for `DURATION`")
	f.IntVar(&l.mix.GroupCalls, "groups", 5, "keep `N` group calls talking")
	f.DurationVar(&l.mix.Burst, "burst", 4*time.Second, "each talker in a group talks for `DURATION`")
	f.Float64Var(&l.mix.PrivateCalls, "private-calls", 5, "make `N` private calls a second")
	f.Float64Var(&l.mix.EmergencyCalls, "emergency-calls", 0, "make `N` emergency private calls a second")
	f.Float64Var(&l.mix.LateEntries, "late-entries", 1, "enter a group call in mid-burst `N` times a second, at most once a burst")
	f.DurationVar(&l.mix.Playout, "playout", 60*time.Millisecond, "the radios' jitter buffers hold `DURATION`")
	f.BoolVar(&l.json, "json", false, "print the report as JSON")
	f.StringVar(&l.html, "html", "", "write the report, with plots, to `FILE`")
	f.StringVar(&l.writeConfig, "write-config", "", "only write a server configuration for the fleet to `FILE`")
	f.IntVar(&l.plan.GroupSize, "group-size", 20, "with --write-config: each group has `N` members and a latecomer")
	l.login = newLogin(cmd, out)
	cmd.RunE = run(func(ctx context.Context, _ []string) error {
		l.user = cmp.Or(l.user, "load")
		l.plan.Prefix, l.plan.Groups = l.user, l.mix.GroupCalls
		err := l.run(ctx)
		if errors.Is(err, load.ErrMix) {
			return misuse("%v", err)
		}
		return err
	})
	return cmd
}

func (l *loader) check() error {
	m := l.mix
	for _, rate := range []float64{m.PrivateCalls, m.EmergencyCalls, m.LateEntries} {
		if inRange := rate == 0 || rate >= 1/maxLoad.Seconds() && rate <= maxRate; !inRange {
			return misuse("a rate is 0, or from one a day to %d a second", maxRate)
		}
	}
	switch {
	case l.plan.Radios < 1 || l.plan.Radios > 1_000_000 || m.GroupCalls < 0:
		return misuse("--radios is from 1 to 1000000, and --groups cannot be negative")
	case m.Duration < time.Second || m.Duration > maxLoad:
		return misuse("--duration is from 1s to %v", maxLoad)
	case m.Burst < time.Second || m.Burst > time.Hour:
		return misuse("--burst is from 1s to 1h")
	case m.Playout <= 0:
		return misuse("--playout must be above zero")
	case l.tokenFile != "":
		return misuse("a token is one user's: give the fleet's password")
	}
	return checkOutput("html", l.html)
}

func (l *loader) run(ctx context.Context) error {
	if err := l.check(); err != nil {
		return err
	}
	password, err := l.password(ctx)
	if err != nil {
		return err
	}
	if l.writeConfig != "" {
		return l.describeFleet(password)
	}
	report, err := load.Run(ctx, load.Config{
		Users: l.plan.Users(password), Mix: l.mix, Progress: l.out.bar(),
		Dial: func(ctx context.Context, u load.User, options ...client.Option) (*client.Radio, error) {
			return l.dialAs(ctx, client.Password(u.Name, u.Password), options...)
		},
	})
	if err != nil {
		return err
	}
	if err := l.publish(report); err != nil {
		return err
	}
	if !report.Met() {
		return cmp.Or(ctx.Err(), errors.New("the server has not carried this load within the standard"))
	}
	return ctx.Err()
}

// describeFleet never overwrites a file.
func (l *loader) describeFleet(password string) error {
	var text bytes.Buffer
	if err := l.plan.WriteConfig(&text, password); err != nil {
		return err
	}
	file, err := os.OpenFile(l.writeConfig, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		_, err = text.WriteTo(file)
		err = cmp.Or(err, file.Close())
	}
	if err != nil {
		return cannotWrite(l.writeConfig, err)
	}
	l.out.note("wrote %s: serve it, and run this command again without --write-config", l.writeConfig)
	return nil
}

func (l *loader) publish(report *load.Report) error {
	if l.json {
		if err := json.NewEncoder(l.out.yieldOutput()).Encode(report); err != nil {
			return err
		}
	}
	for _, line := range report.Lines() {
		l.out.result("%s", line)
	}
	if l.html == "" {
		return nil
	}
	var page bytes.Buffer
	if err := report.WriteHTML(&page); err != nil {
		return err
	}
	if err := os.WriteFile(l.html, page.Bytes(), 0o644); err != nil {
		return cannotWrite(l.html, err)
	}
	return nil
}
