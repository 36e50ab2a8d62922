package server

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// serviceConfig returns the settings that every client is told (TS 24.484 §8.4). The
// timers and counters that have no setting are the defaults of TS 24.380 §11.
func (s *settings) serviceConfig() configdoc.ServiceConfig {
	const ms = time.Millisecond
	return configdoc.ServiceConfig{
		HangTime: s.calls.HangTime, MaxPrivateCall: s.calls.MaxPrivateCall, StopTalking: s.calls.StopTalking,
		PriorityLevels: 256, QueueDepth: floor.DefaultQueueLimit,
		Timers: map[string]time.Duration{
			"T1": 4000 * ms, "T3": 3000 * ms, "T7": 2000 * ms, "T8": 1000 * ms, "T11": 4000 * ms, "T12": 30000 * ms, "T20": 1000 * ms,
			"T15": 30000 * ms, "T16": 500 * ms, "T17": 200 * ms, "T25": 30000 * ms, "T26": 500 * ms, "T27": 200 * ms,
			"T55": 2000 * ms, "T56": 2000 * ms,
		},
		Counters: map[string]int{"C7": 10, "C17": 3, "C20": 3, "C27": 3, "C55": 3, "C56": 3},

		ConfidentialityProtection: !s.signalling.Policy.NoConfidentiality,
		IntegrityProtection:       !s.signalling.Policy.NoIntegrity,
		EmergencyPriority:         emergency.Emergency.ResourcePriority(),
		PerilPriority:             emergency.ImminentPeril.ResourcePriority(),
		NormalPriority:            emergency.Normal.ResourcePriority(),

		MaxForwardings: s.calls.MaxForwardings,
		AdHoc:          !s.calls.AdHoc.Disabled, MaxAdHocParticipants: s.calls.AdHoc.MaxParticipants, MaxAdHocCall: s.calls.AdHoc.MaxDuration,
	}
}
