package client

import (
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Where the specification has a radio consult its profile, it gives the refusal that
// the server would, without asking. The server enforces every right all the same.

func (r *Radio) may(right rights.Right) bool { return r.account.Profile().Rights.Has(right) }

func (r *Radio) forbidden(action string) error {
	return r.public(warning.Forbidden.Becausef("the user is not authorised to %s", action))
}

// mayAsk checks an alert in a group or its cancellation (TS 24.379 §6.2.8.1.6), and
// the end of an imminent peril (§6.2.8.1.10).
func (r *Radio) mayAsk(group string, asked emergency.Indications) error {
	doc := r.groups.get(group)
	switch {
	case asked.Alert == xmldoc.True && (!r.may(rights.ActivateEmergencyAlert) || doc != nil && !doc.Rights.EmergencyAlert):
		return r.forbidden("raise an alert in this group")
	case asked.Alert == xmldoc.False && asked.Emergency == xmldoc.Absent && !r.may(rights.CancelEmergencyAlert):
		return r.forbidden("cancel an alert")
	case asked.ImminentPeril == xmldoc.False && !r.may(rights.CancelImminentPeril):
		return r.forbidden("cancel an imminent peril")
	}
	return nil
}

// settlePrivateLevel leaves in o the emergency (TS 24.379 §6.2.8.3.1.1) and the alert
// (§6.2.8.3.1.3) that go to the given users. A user who is in an emergency makes
// emergency calls, wherever that is allowed.
func (r *Radio) settlePrivateLevel(o *callOptions, callees ...string) error {
	profile := r.account.Profile()
	reaches := func(recipient string) bool {
		return recipient == "" || len(callees) == 1 && (o.toAlias || r.spelt(recipient) == callees[0])
	}
	switch allowed := r.may(rights.EmergencyPrivateCall) && reaches(profile.EmergencyRecipient); {
	case o.level == Emergency && !allowed:
		return r.forbidden("make this emergency private call")
	case o.level == Normal && allowed && r.InEmergency():
		o.level = Emergency
	}
	o.alert = o.alert && r.may(rights.ActivateEmergencyAlert) && reaches(profile.AlertRecipient)
	return nil
}
