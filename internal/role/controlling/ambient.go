package controlling

import (
	"cmp"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/audit"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// ambient is the policy of a private call in which one user only listens, and the
// other's microphone stays open.
type ambient struct {
	private
	room      *room
	listening audit.Listening
}

// openAmbient follows TS 24.379 §11.1.6.4.2. Nobody is invited until the audit
// record is on disk (TS 33.180 §A.5).
func (r *room) openAmbient(caller *party) error {
	m := caller.request
	callees, err := r.f.callees(m)
	switch {
	case err != nil:
		return err
	case !hasFloor(m.SDP):
		return warning.NotAcceptableHere.Because(errNoFloor)
	}
	if _, err := r.checkOpening(caller, emergency.Rights{}); err != nil {
		return err
	}
	a := &ambient{room: r, listening: audit.Listening{Session: r.key, Who: caller.user.ID, Whom: callees[0].ID}}
	policy := floor.Policy{Ambient: floor.RemoteAmbient}
	if m.Info.AmbientListeningType == xmldoc.InitiatedLocally {
		policy.Ambient, a.listening.Who, a.listening.Whom = floor.LocalAmbient, a.listening.Whom, a.listening.Who
	}
	c, err := r.openCall(caller, a, rules{
		info: xmldoc.Info{SessionType: xmldoc.AmbientListening}, floor: policy, minToStart: 1, ended: a.ended,
		maxDuration: min(cmp.Or(caller.user.MaxPrivateCall, r.f.Limits.MaxPrivateCall), r.f.Limits.MaxAmbientCall),
		expiry:      xmldoc.ReleaseExpired,
	})
	if err != nil {
		return err
	}
	r.f.mu.Lock()
	r.f.listenedTo[a.listening.Whom] = append(r.f.listenedTo[a.listening.Whom], r)
	r.f.mu.Unlock()

	r.f.Record(a.listening.Record(audit.ListeningBegun, m.Info.AmbientListeningType), func(err error) {
		r.loop.Post(func() { a.invite(c, callees[0], err) })
	})
	return nil
}

// invite follows TS 24.379 §11.1.6.4.1, given how the audit record has fared.
func (a *ambient) invite(c *call, callee *directory.User, unrecorded error) {
	switch {
	case c.over:
	case unrecorded != nil:
		c.end(warning.ServerInternalError.Because(unrecorded), &leg.Message{})
	default:
		invitation := privateInvitation(c.originator.request)
		emergency.Indications{}.Into(&invitation.Info)
		invitation.Quiet, invitation.MayRelease = c.floor.Ambient == floor.RemoteAmbient, c.floor.Ambient == floor.LocalAmbient
		a.listening.Began = time.Now()
		c.invite(callee, "", invitation, false)
		c.begin()
	}
}

// ended closes the audit record, whoever has released the call (TS 24.379
// §11.1.6.4.3, §11.1.6.4.4).
func (a *ambient) ended(farewell *leg.Message) {
	f, whom := a.room.f, a.listening.Whom
	f.mu.Lock()
	if f.listenedTo[whom] = slices.DeleteFunc(f.listenedTo[whom], func(r *room) bool { return r == a.room }); len(f.listenedTo[whom]) == 0 {
		delete(f.listenedTo, whom)
	}
	f.mu.Unlock()

	record := a.listening.Record(audit.ListeningFailed, string(farewell.Info.ReleaseReason))
	if a.room.call.setup == nil { // the floor has been opened
		record.Kind, record.Duration = audit.ListeningEnded, time.Since(a.listening.Began)
	}
	f.Record(record, nil)
}

func (a *ambient) modify(p *party, m *leg.Message) error { return p.call.keepLevel(m) }

// interruptListening releases the calls that listen to a user who makes or gets
// another call (TS 24.379 §11.1.6.4.3).
func (f *Function) interruptListening(p *party) {
	reason := xmldoc.ReleaseListenedToCalls
	if p.state == invited {
		reason = xmldoc.ReleaseListenedToCalled
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, r := range f.listenedTo[p.user.ID] {
		r.loop.Post(func() {
			if r.call != nil {
				r.call.releaseFor(reason)
			}
		})
	}
}

// listenedTo reports whether it is this party's microphone that is open.
func (c *call) listenedTo(p *party) bool {
	return c.ambient() && (p == c.originator) == (c.floor.Ambient == floor.LocalAmbient)
}

// direction is the way that speech may take on a party's leg, as this end sees it.
// The relay holds a party to it, whatever its SDP says.
func (c *call) direction(p *party) sdp.Direction {
	switch {
	case !c.ambient():
		return sdp.SendRecv
	case c.listenedTo(p):
		return sdp.RecvOnly
	}
	return sdp.SendOnly
}
