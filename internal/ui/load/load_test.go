package load_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/ui/load"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var (
	plan = load.Plan{Prefix: "unit", Radios: 20, Groups: 2, GroupSize: 3}
	mix  = load.Mix{
		Duration: 8 * time.Second, GroupCalls: 2, Burst: 1900 * time.Millisecond,
		PrivateCalls: 1, EmergencyCalls: 0.5, LateEntries: 0.5, Playout: 40 * time.Millisecond,
	}
)

// measure runs the mix in virtual time, where the network alone takes time. It is as
// given from the first call on.
func measure(t *testing.T, m load.Mix, conditions simnet.Conditions) (report *load.Report, err error) {
	var text strings.Builder
	file := filepath.Join(t.TempDir(), "fleet.yaml")
	if err := errors.Join(plan.WriteConfig(&text, rig.Password), os.WriteFile(file, []byte(text.String()), 0o600)); err != nil {
		t.Fatal(err)
	}
	written, err := server.LoadConfig(file)
	if err != nil {
		t.Fatal(err)
	}
	rig.Simulate(t, server.Config{Users: written.Users, Groups: written.Groups}, func(s *rig.System) {
		report, err = load.Run(s.T.Context(), load.Config{
			Users: plan.Users(rig.Password), Mix: m,
			Dial: func(ctx context.Context, u load.User, options ...client.Option) (*client.Radio, error) {
				return client.Dial(network.With(ctx, s.NewHost()), s.URL(), client.Password(u.Name, u.Password), options...)
			},
			Progress: func(stage string, _, _ int) {
				if stage == "starting group calls" {
					s.Sim.SetConditions(conditions)
				}
			},
		})
	})
	return report, err
}

func TestKnownDelaysAreMeasured(t *testing.T) {
	t.Parallel()
	report, err := measure(t, mix, simnet.Conditions{Delay: 10 * time.Millisecond})
	if err != nil {
		t.Fatal(err)
	}
	want := map[string]struct {
		count       int
		least, most float64
	}{
		"access_time":            {8, 20, 20},   // there and back
		"end_to_end_access_time": {8, 40, 40},   // to the callee and back
		"emergency_access_time":  {4, 40, 40},   // likewise
		"mouth_to_ear":           {0, 80, 80},   // a frame, two hops and the playout delay
		"late_entry":             {4, 100, 120}, // the INVITE, the next frame, its hop, and twice the delay for want of a first packet
	}
	for _, got := range report.Timings {
		if w := want[got.Key]; w.count != 0 && got.Count != w.count || got.P50 < w.least || got.Max > w.most {
			t.Errorf("%s: %d from %v to %v ms, want %+v", got.Key, got.Count, got.P50, got.Max, w)
		}
	}
	const frames = 8*95*2 + 12*50
	if len(report.Timings) != len(want) || report.FramesDue != frames || !report.Met() {
		t.Errorf("want every KPI met, and %d frames:\n%s", frames, strings.Join(report.Lines(), "\n"))
	}
}

func TestSlownessAndLossAreReported(t *testing.T) {
	t.Parallel()
	report, err := measure(t, mix, simnet.Conditions{Delay: 160 * time.Millisecond, Loss: 0.02})
	if err != nil {
		t.Fatal(err)
	}
	var page strings.Builder
	if err := report.WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	text := strings.Join(report.Lines(), "\n")
	if report.Met() || report.FramesLost < report.FramesDue/50 || report.FramesLost > report.FramesDue/5 {
		t.Errorf("two hops lose about 4%% of the frames:\n%s", text)
	}
	for _, form := range []string{text, page.String()} {
		if !strings.Contains(form, "MISSED: 95% under 300 ms") {
			t.Errorf("no KPI is shown as missed:\n%s", form)
		}
	}
}

func TestMixThatTheFleetCannotMake(t *testing.T) {
	t.Parallel()
	busy := mix
	busy.PrivateCalls = 100
	if _, err := measure(t, busy, simnet.Conditions{}); !errors.Is(err, load.ErrMix) {
		t.Errorf("got %v", err)
	}
}
