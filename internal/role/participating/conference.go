package participating

import (
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

const conferenceEvent = leg.ConferenceEvent

// subscribe follows TS 24.379 §10.1.3.3.
func (f *Function) subscribe(in *sip.Incoming, _ *directory.User, m *leg.Message) error {
	if m.Session == "" {
		return warning.GroupCallUnknown
	}
	f.Agent.Report(in, m, f.Controlling)
	return nil
}
