package commands

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestLoad(t *testing.T) {
	t.Parallel()
	m := newMachine(t).with("WILCO_PASSWORD=secret")
	fleet := []string{"load", "--radios", "10", "--groups", "1"}
	m.wilco(append(fleet, "--write-config", "fleet.yaml")...).failsInOneLine(2, "10 radios cannot make 1 groups")
	m.wilco(append(fleet, "--write-config", "fleet.yaml", "--group-size", "3")...).exits(0)
	s := serve(m, freePorts+m.read("fleet.yaml"))

	run := m.wilco(append(fleet, "--server", s.url, "--duration", "2s", "--burst", "1s", "--private-calls", "1", "--json", "--html", "report.html")...)
	run.stderr.shows(`frames lost: \d+ of \d+`)
	<-run.done // its status says how fast this machine is
	var report struct {
		Radios int
		KPIs   []struct{ Key string }
		Frames int `json:"frames_due"`
	}
	if err := json.Unmarshal([]byte(run.stdout.String()), &report); err != nil || report.Radios != 10 || len(report.KPIs) != 4 || report.Frames == 0 {
		t.Errorf("the report is %+v (%v)", report, err)
	}
	if !strings.Contains(m.read("report.html"), "<polyline") {
		t.Error("the page has no plot")
	}
}
