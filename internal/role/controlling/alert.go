package controlling

import (
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Deliver implements leg.Function for an emergency notification or an errand.
func (f *Function) Deliver(m *leg.Message, reply func(error)) {
	if err := f.deliver(m, reply); err != nil {
		reply(err)
	}
}

func (f *Function) deliver(m *leg.Message, reply func(error)) error {
	if !m.AsksICSI && (!m.FromFocus || m.Regroup == nil) { // TS 24.379 §16.2.3.3 sends none
		return warning.Forbidden.Becausef("Accept-Contact lacks the MCPTT service")
	}
	sender, err := f.sender(m)
	switch {
	case err != nil:
		return err
	case m.Regroup != nil:
		return f.regroupRequested(m, reply)
	case m.FromFocus:
		return f.visitLinked(m, reply, func(r *room) { r.heardFromLinked(m.Info.CallingGroupID, m) })
	}
	if errand, _ := m.Info.Errand(); errand != "" {
		return f.relayErrand(sender, m, reply)
	}
	g, err := f.groupNamed(m.Info.RequestURI)
	if err != nil {
		return err
	}
	_, err = f.enter(g.ID, func(r *room) {
		receipt, err := r.notified(sender, m)
		if reply(err); err == nil {
			f.notify(sender.ID, m.Device, receipt)
		}
	})
	return err
}

// notified raises an alert (TS 24.379 §12.1.3.1), or cancels an alert
// (§12.1.3.2), the group's emergency (§12.1.3.3) or both. It returns the receipt
// for the sender (§6.3.3.1.20).
func (r *room) notified(sender *directory.User, m *leg.Message) (*leg.Message, error) {
	g, err := r.document()
	if err != nil {
		return nil, err
	}
	asked := r.f.indications(m)
	asked.ImminentPeril = xmldoc.Absent
	if asked.Emergency == xmldoc.True || asked.Alert == xmldoc.True {
		asked.Emergency = xmldoc.Absent
	}
	may := r.rightsIn(g, sender)
	switch {
	case g.PreconfiguredOnly:
		return nil, warning.PreconfiguredGroupAlert
	case asked.Alert == xmldoc.Absent && asked.Emergency == xmldoc.Absent:
		return nil, warning.InvalidCombination
	case asked.Alert == xmldoc.True && !may.Alert:
		return nil, forbidden(emergency.Indications{Alert: xmldoc.False})
	case !r.f.Affiliations.Affiliated(sender.ID, m.Device, g.ID):
		return nil, warning.NotAffiliated
	}

	outcome := r.priority.Apply(sender.ID, asked, may)
	if outcome.News.IsZero() && !outcome.Correction.IsZero() {
		return nil, forbidden(outcome.Correction)
	}
	r.priorityChanged(outcome)
	if asked.Emergency == xmldoc.False && may.CancelEmergency {
		outcome.News.Emergency = xmldoc.False // also for radios that have missed its end
	}
	from := device{user: sender.ID} // a cancellation goes to the radio that sent it too
	if asked.Alert == xmldoc.True {
		from.clientID = m.Device
	}
	r.spread(from, outcome, m.Location)

	receipt := &leg.Message{Info: xmldoc.Info{CallingGroupID: g.ID, ClientID: m.Device}}
	if asked.Alert != xmldoc.Absent {
		receipt.Info.Alert = xmldoc.FlagOf(outcome.News.Alert != xmldoc.False)
		receipt.Info.AlertReceived = xmldoc.True
	}
	if asked.Emergency != xmldoc.Absent {
		receipt.Info.Emergency = xmldoc.FlagOf(outcome.After == emergency.Emergency)
		receipt.Info.EmergencyReceived = xmldoc.True
	}
	return receipt, nil
}
