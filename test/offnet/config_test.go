package offnet_test

import (
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/server"
)

func TestTheServerSetsTimersAndAddresses(t *testing.T) {
	simulate(t, config(func(c *server.Config) {
		c.OffNetwork.Timers, c.Groups[0].OffNetworkAddress = []string{"TFP1=100ms", "cfp1 = 5"}, "239.1.2.3"
	}), func(w *world) {
		alice := w.off("alice")
		began := time.Now()
		_, err := alice.Call(w.Context(), "bob")
		w.WantRefusal(err, 408, 0)
		w.Want("requests", len(messagesIn(w.seen())), 5)
		w.Want("their time, with a second of grace", time.Since(began).Round(100*time.Millisecond), 1500*time.Millisecond)
		alice.MustCall("fire")
		w.Want("the group's address", w.seen()[0].To, "239.1.2.3:8809")
	})
}

func TestBadSettings(t *testing.T) {
	for want, edit := range map[string]func(*server.Config){
		"TFP2 must be from 1s to 1m0s": func(c *server.Config) { c.OffNetwork.Timers = []string{"TFP2=90s"} },
		"CFP1 must be from 1 to 255":   func(c *server.Config) { c.OffNetwork.Timers = []string{"CFP1=0"} },
		"sets no timer or counter":     func(c *server.Config) { c.OffNetwork.Timers = []string{"T1=4s"} },
		"is no multicast address":      func(c *server.Config) { c.Groups[0].OffNetworkAddress = "192.0.2.1" },
	} {
		if err := new(config(edit)).Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
