package load

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

// KPI is something that is timed.
type KPI int

// The KPIs of TS 22.179 §6.15.3.1 and §6.15.4.1.
const (
	AccessTime KPI = iota
	EndToEndAccess
	EmergencyAccess
	MouthToEar
	LateEntry
	kpis
)

// standard gives each KPI its name, and the limit of TS 22.179 §6.15.3.2 or §6.15.4.2
// with the share of requests that it is for. Where none is given, that is all.
var standard = [kpis]struct {
	key, name string
	limit     time.Duration
	share     float64
}{
	AccessTime:      {"access_time", "KPI 1, access time", 300 * time.Millisecond, 0.95},
	EndToEndAccess:  {"end_to_end_access_time", "KPI 2, private call", 1000 * time.Millisecond, 1},
	EmergencyAccess: {"emergency_access_time", "KPI 2, emergency call", 1000 * time.Millisecond, 1},
	MouthToEar:      {"mouth_to_ear", "KPI 3, mouth to ear", 300 * time.Millisecond, 0.95},
	LateEntry:       {"late_entry", "KPI 4, late entry", 350 * time.Millisecond, 0.95},
}

// maxCauses bounds the different failures that are told apart.
const maxCauses = 50

// meter keeps what a run has seen.
type meter struct {
	due, heard atomic.Int64 // frames, counted for each listener

	mu       sync.Mutex
	samples  [kpis][]sample
	failed   [kpis]int
	failures map[string]int // by cause
}

type sample struct {
	at   time.Time
	took time.Duration
}

// record takes the outcome of what was due at a time, and has just ended.
func (m *meter) record(kpi KPI, due time.Time, err error) {
	took := time.Since(due)
	if errors.Is(err, context.Canceled) { // the run was interrupted
		return
	}
	m.fail(standard[kpi].name, err)
	m.mu.Lock()
	defer m.mu.Unlock()
	if err == nil {
		m.samples[kpi] = append(m.samples[kpi], sample{due, took})
	} else {
		m.failed[kpi]++
	}
}

// fail counts an error, if there is one.
func (m *meter) fail(what string, err error) {
	if err == nil {
		return
	}
	cause := err.Error()
	if refusal, ok := errors.AsType[*client.RefusedError](err); ok {
		cause = refusal.Error()
	} else if errors.Is(err, context.DeadlineExceeded) {
		cause = fmt.Sprint("no outcome within ", patience)
	}
	cause = what + ": " + cause
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.failures == nil {
		m.failures = make(map[string]int)
	}
	if len(m.failures) >= maxCauses && m.failures[cause] == 0 {
		cause = "other causes"
	}
	m.failures[cause]++
}
