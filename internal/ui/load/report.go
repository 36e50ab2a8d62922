package load

import (
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// Report is the outcome of a run. In JSON, the durations of its Mix are nanoseconds.
type Report struct {
	Radios       int     `json:"radios"`
	Mix          Mix     `json:"mix"`
	LoginSeconds float64 `json:"login_seconds"`
	Seconds      float64 `json:"seconds"`
	// Timings has those that were tried.
	Timings []Timing `json:"kpis"`
	// FramesDue is how many frames of speech were sent, times their listeners.
	FramesDue  int64 `json:"frames_due"`
	FramesLost int64 `json:"frames_lost"`
	// Failures counts them by cause.
	Failures map[string]int `json:"failures"`
}

// Timing is how one KPI has fared. Its times are milliseconds, and leave failures out.
type Timing struct {
	Key    string  `json:"key"`
	Name   string  `json:"name"`
	Count  int     `json:"count"`
	Failed int     `json:"failed"`
	P50    float64 `json:"p50_ms"`
	P95    float64 `json:"p95_ms"`
	P99    float64 `json:"p99_ms"`
	Max    float64 `json:"max_ms"`
	Limit  float64 `json:"limit_ms"`
	// Share of the requests must be within Limit, and Met says if they were. One
	// that has failed is not.
	Share float64 `json:"share"`
	Met   bool    `json:"met"`

	sorted   []float64
	bySecond [][]float64 // each sorted
}

func (r *run) report(radios int, login, elapsed time.Duration) *Report {
	r.mu.Lock()
	defer r.mu.Unlock()
	report := &Report{
		Radios: radios, Mix: r.Mix, LoginSeconds: login.Seconds(), Seconds: elapsed.Seconds(),
		FramesDue: r.due.Load(), FramesLost: r.due.Load() - r.heard.Load(), Failures: map[string]int{},
	}
	maps.Copy(report.Failures, r.failures)
	for kpi, samples := range r.samples {
		if len(samples)+r.failed[kpi] > 0 {
			report.Timings = append(report.Timings, timingOf(KPI(kpi), samples, r.failed[kpi], r.start))
		}
	}
	return report
}

func timingOf(kpi KPI, samples []sample, failed int, start time.Time) Timing {
	s := standard[kpi]
	t := Timing{Key: s.key, Name: s.name, Count: len(samples) + failed, Failed: failed, Limit: milliseconds(s.limit), Share: s.share}
	for _, sample := range samples {
		second := max(0, int(sample.at.Sub(start).Seconds()))
		t.bySecond = append(t.bySecond, make([][]float64, max(0, second+1-len(t.bySecond)))...)
		t.bySecond[second] = append(t.bySecond[second], milliseconds(sample.took))
		t.sorted = append(t.sorted, milliseconds(sample.took))
	}
	slices.Sort(t.sorted)
	for _, second := range t.bySecond {
		slices.Sort(second)
	}
	t.P50, t.P95, t.P99, t.Max = percentile(t.sorted, 0.5), percentile(t.sorted, 0.95), percentile(t.sorted, 0.99), percentile(t.sorted, 1)
	within, _ := slices.BinarySearch(t.sorted, t.Limit)
	t.Met = float64(within) >= t.Share*float64(t.Count)
	return t
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// percentile is by nearest rank, so it is a value that was measured.
func percentile(sorted []float64, share float64) float64 {
	if len(sorted) == 0 {
		return 0
	}
	return sorted[max(0, int(math.Ceil(share*float64(len(sorted))))-1)]
}

// Met reports whether every KPI is within the standard, with no failure and no frame lost.
func (r *Report) Met() bool {
	return r.FramesLost == 0 && len(r.Failures) == 0 && !slices.ContainsFunc(r.Timings, func(t Timing) bool { return !t.Met })
}

// Summary says in a line what was run.
func (r *Report) Summary() string {
	return fmt.Sprintf("%d radios, logged in within %.1f s; %d group calls and %g private calls a second, for %.0f s, with a playout delay of %v",
		r.Radios, r.LoginSeconds, r.Mix.GroupCalls, r.Mix.PrivateCalls+r.Mix.EmergencyCalls, r.Seconds, r.Mix.Playout)
}

// Verdict reads "met: 95% under 300 ms".
func (t Timing) Verdict() string {
	verdict := "MISSED"
	if t.Met {
		verdict = "met"
	}
	return fmt.Sprintf("%s: %.0f%% under %.0f ms", verdict, 100*t.Share, t.Limit)
}

// Lines returns the report as text.
func (r *Report) Lines() []string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s\n\n", r.Summary())
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	_, _ = io.WriteString(table, "ms\tcount\tfailed\t50%\t95%\t99%\tmost\tTS 22.179\n") // a Builder takes everything
	for _, t := range r.Timings {
		fmt.Fprintf(table, "%s\t%d\t%d\t%.1f\t%.1f\t%.1f\t%.1f\t%s\n", t.Name, t.Count, t.Failed, t.P50, t.P95, t.P99, t.Max, t.Verdict())
	}
	_ = table.Flush() // likewise
	fmt.Fprintf(&text, "\nframes lost: %d of %d", r.FramesLost, r.FramesDue)
	for _, cause := range slices.Sorted(maps.Keys(r.Failures)) {
		fmt.Fprintf(&text, "\n%d × %s", r.Failures[cause], cause)
	}
	return strings.Split(text.String(), "\n")
}
