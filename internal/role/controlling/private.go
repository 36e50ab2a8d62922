package controlling

import (
	"cmp"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// private is the policy of a call between two users.
type private struct{}

// openPrivate follows TS 24.379 §11.1.1.4.2 and §11.1.2.4.1.
func (r *room) openPrivate(caller *party) error {
	m := caller.request
	if len(m.Targets) != 1 {
		return warning.CalledPartyUnknown
	}
	callee := r.f.userNamed(m.Targets[0])
	if callee == nil {
		return warning.NotFound.Becausef("no such user")
	}
	may := emergency.Rights{
		Emergency: caller.user.May(rights.EmergencyPrivateCall),
		Alert:     caller.user.May(rights.ActivateEmergencyAlert),
	}
	asked, err := r.checkOpening(caller, may)
	if err != nil {
		return err
	}

	limits := r.f.Limits
	c, err := r.openCall(caller, private{}, rules{
		info:        xmldoc.Info{SessionType: xmldoc.Private},
		floor:       limits.floorPolicy(),
		maxDuration: cmp.Or(caller.user.MaxPrivateCall, limits.MaxPrivateCall),
		minToStart:  1,
	})
	if err != nil {
		return err
	}

	// The priority is this call's own and ends with it, so the room keeps none.
	outcome := new(emergency.Group).Apply(caller.user.ID, asked, may)
	caller.level, caller.correction = outcome.After, outcome.Correction
	c.setLevel(outcome.After)

	invitation := &leg.Message{Info: m.Info, AnswerMode: m.AnswerMode, PrivAnswerMode: m.PrivAnswerMode, Priority: m.Priority}
	invitation.Info.CallingGroupID = ""
	r.f.report(invitation, outcome.News, m.Location)
	c.invite(callee, "", invitation, false)
	c.begin()
	return nil
}

func (l Limits) floorPolicy() floor.Policy {
	return floor.Policy{Timers: floor.ArbiterTimers{T2: l.StopTalking, T4: l.HangTime}}
}

// ownSeat is a user's standing at a floor that no group governs.
func ownSeat(u *directory.User) floor.Member {
	return floor.Member{MaxPriority: u.Priority, Queueing: true, Dispatcher: u.Admin}
}

func (private) seat(u *directory.User) floor.Member { return ownSeat(u) }
func (private) rejoin(*party) error                 { return warning.GroupCallUnknown }
func (private) mayWatch(*directory.User) error      { return warning.GroupCallUnknown }

func (private) modify(p *party, m *leg.Message) error { return p.call.keepLevel(m) }
