package participating

import (
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// relayNotification takes a radio's emergency notification (TS 24.379 §12.1.2.1).
func (f *Function) relayNotification(in *sip.Incoming, sender *directory.User, m *leg.Message) error {
	if emergency.Of(&m.Info).IsZero() {
		return warning.FunctionNotAllowed.Becausef("the MESSAGE is no emergency notification")
	}
	claim, err := f.affiliate(sender, m)
	if err != nil {
		return err
	}
	f.Controlling.Deliver(m, func(err error) {
		if err == nil {
			claim.Confirm()
		}
		claim.Cancel()
		f.Agent.Reply(in, err)
	})
	return nil
}
