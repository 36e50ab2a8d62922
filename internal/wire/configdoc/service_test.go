package configdoc

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

var (
	fullUEConfig = UEConfig{
		Domain: "example.org", User: "sip:a@example.org", UEID: "urn:uuid:1", MaxPrivateCalls: 2, MaxGroupCalls: 3, MaxTransmissions: 4,
		Priorities: []GroupPriority{{"sip:g@example.org", 5}}, IPv6Preferred: true,
	}
	fullServiceConfig = ServiceConfig{
		Domain: "example.org", EmergencyTimeout: time.Hour, HangTime: time.Second, MaxPrivateCall: time.Minute, StopTalking: 2 * time.Second,
		PriorityLevels: 256, QueueDepth: 9, Timers: map[string]time.Duration{"T1": time.Second / 2}, Counters: map[string]int{"C56": 3},
		IntegrityProtection: true, EmergencyPriority: "mcpttp.15", PerilPriority: "mcpttp.8", NormalPriority: "mcpttq.0",
		MaxForwardings: 5, AdHoc: true, MaxAdHocParticipants: 7, MaxAdHocCall: 2 * time.Hour,
	}
)

func TestUEAndServiceConfigurationsAreValidAndReadBack(t *testing.T) {
	expect(t, ParseUEConfig, fullUEConfig.Marshal(), fullUEConfig)
	expect(t, ParseServiceConfig, fullServiceConfig.Marshal(), fullServiceConfig)
	for _, doc := range [][]byte{fullUEConfig.Marshal(), (&UEConfig{Domain: "x"}).Marshal(), fullServiceConfig.Marshal(), Capabilities()} {
		testkit.ValidXML(t, doc)
	}
}

func TestSampleUEAndServiceConfigurations(t *testing.T) {
	expect(t, ParseUEConfig, testkit.ReadReference(t, "samples/vectorcore/ue_config.xml"), UEConfig{
		Domain: "mc.test", User: "sip:alice@mc.test", UEID: "urn:uuid:00000000-0000-4000-8000-000000000001",
		MaxPrivateCalls: 1, MaxGroupCalls: 1, MaxTransmissions: 1, Priorities: []GroupPriority{{"sip:g1@mc.test", 1}},
	})
	timers := map[string]time.Duration{"T15": 30 * time.Second}
	for _, name := range []string{"T1", "T3", "T7", "T8", "T11", "T12", "T16", "T17", "T20", "T55", "T56"} {
		timers[name] = 5 * time.Second
	}
	expect(t, ParseServiceConfig, testkit.ReadReference(t, "samples/vectorcore/service_config.xml"), ServiceConfig{
		Domain: "mc.test", EmergencyTimeout: 5 * time.Minute, StopTalking: 5 * time.Minute, PriorityLevels: 15, QueueDepth: 10,
		Timers: timers, Counters: map[string]int{"C7": 3, "C17": 3, "C20": 3, "C55": 3, "C56": 3},
		ConfidentialityProtection: true, IntegrityProtection: true, EmergencyPriority: "mcptt.0", PerilPriority: "mcptt.1", NormalPriority: "mcptt.5",
	})
}

func FuzzUEAndServiceConfigurations(f *testing.F) {
	f.Add(fullUEConfig.Marshal())
	f.Add(fullServiceConfig.Marshal())
	f.Fuzz(func(t *testing.T, data []byte) {
		var err error
		if c, bad := ParseUEConfig(data); bad == nil {
			_, err = ParseUEConfig(c.Marshal())
		} else if c, bad := ParseServiceConfig(data); bad == nil {
			_, err = ParseServiceConfig(c.Marshal())
		}
		if err != nil {
			t.Error(err)
		}
	})
}
