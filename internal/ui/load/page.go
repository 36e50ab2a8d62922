package load

import (
	_ "embed" // the page
	"fmt"
	"html/template"
	"io"
	"math"
	"strings"
)

//go:embed page.html
var pageText string

var page = template.Must(template.New("").Parse(pageText))

// WriteHTML writes the report as one page that needs nothing else.
func (r *Report) WriteHTML(w io.Writer) error { return page.Execute(w, r) }

// The inside of a plot, in the units of its SVG.
const plotWidth, plotHeight = 400.0, 160.0

// Plot is lines over two axes, of which the upright one is milliseconds.
type Plot struct {
	Title  string
	Lines  []line
	Across []tick
	Up     []tick
}

type line struct{ Class, Points string }

type tick struct {
	At    float64
	Label string
}

// Plots returns the distribution, and the course over the run.
func (t Timing) Plots() []Plot {
	top := roundUp(t.Max)
	height := func(ms float64) float64 { return plotHeight * (1 - ms/top) }
	var up []tick
	for _, ms := range []float64{0, top / 2, top} {
		up = append(up, tick{height(ms), fmt.Sprint(ms)})
	}

	// Each quarter of the axis has one more nine, since the tail is what matters.
	const nines, steps = 4, 200
	spread := Plot{Title: "ms by percentile", Up: up}
	var points strings.Builder
	for i := range steps + 1 {
		x := float64(i) / steps
		fmt.Fprintf(&points, "%.1f,%.1f ", x*plotWidth, height(percentile(t.sorted, 1-math.Pow(10, -nines*x))))
	}
	spread.Lines = []line{{"main", points.String()}}
	for i, label := range [nines + 1]string{"0", "90%", "99%", "99.9%", "99.99%"} {
		spread.Across = append(spread.Across, tick{plotWidth * float64(i) / nines, label})
	}

	last := float64(max(1, len(t.bySecond)-1))
	course := Plot{Title: "ms in each second: the median, and the most", Up: up, Across: []tick{{0, "0"}, {plotWidth, fmt.Sprint(last, " s")}}}
	for class, share := range map[string]float64{"main": 0.5, "faint": 1} {
		points.Reset()
		for second, sorted := range t.bySecond {
			if len(sorted) > 0 {
				fmt.Fprintf(&points, "%.1f,%.1f ", plotWidth*float64(second)/last, height(percentile(sorted, share)))
			}
		}
		course.Lines = append(course.Lines, line{class, points.String()})
	}
	return []Plot{spread, course}
}

// roundUp returns the next of 1, 2, 5, 10, 20 and so on.
func roundUp(v float64) float64 {
	for power := 1.0; ; power *= 10 {
		for _, digit := range []float64{1, 2, 5} {
			if v <= digit*power {
				return digit * power
			}
		}
	}
}
