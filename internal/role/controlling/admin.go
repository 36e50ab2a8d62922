package controlling

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/history"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// This is what an administrator sees of a call, and can do to it.

// Calls returns how many there are.
func (f *Function) Calls() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.sessions)
}

// Release ends a call on the word of an administrator, and reports whether there
// was such a call.
func (f *Function) Release(session string) bool {
	return f.tell(f.roomOf(session), func(r *room) {
		if r.call != nil && r.call.id == session {
			r.call.releaseFor(xmldoc.ReleaseByAdministrator)
		}
	})
}

var priorityNames = map[emergency.Level]string{
	emergency.Normal: history.Normal, emergency.ImminentPeril: history.ImminentPeril, emergency.Emergency: history.Emergency,
}

// Attempt describes the call that an invitation asks for, under a new ID.
func Attempt(m *leg.Message) history.Call {
	c := history.Call{
		ID: newSessionID(), Kind: string(m.Info.SessionType), Caller: m.Info.CallingUserID, Called: m.Targets,
		Priority: priorityNames[emergency.Of(&m.Info).Raises()], SIPCallID: m.CallID,
	}
	if len(c.Called) == 0 && m.Info.RequestURI != "" {
		c.Called = []string{m.Info.RequestURI}
	}
	return c
}

// turnAway refuses an invitation that has led to no call.
func (f *Function) turnAway(m *leg.Message, from leg.Inviter, err error) leg.Peer {
	f.History.Refused(Attempt(m), warning.From(err))
	return leg.Refused(from, err)
}

func (c *call) beginRecord() {
	entry := history.Call{
		ID: c.id, Kind: string(c.info.SessionType), Caller: c.originator.user.ID, Called: c.originator.request.Targets,
		Priority: priorityNames[c.level], SIPCallID: c.originator.request.CallID,
	}
	if c.prearranged() || c.chat() {
		entry.Called = []string{c.info.CallingGroupID}
	}
	c.record = c.f.History.Begin(entry)
}

// ending is the cause of a refusal that says better than that why a call has ended.
type ending string

func (e ending) Error() string { return string(e) }

// endRecord comes before the parties are told.
func (c *call) endRecord(cause error, farewell *leg.Message) {
	outcome := warning.From(cause).Error()
	switch why, ok := errors.AsType[ending](cause); {
	case farewell.Info.ReleaseReason != "":
		outcome = string(farewell.Info.ReleaseReason)
	case ok:
		outcome = string(why)
	}
	c.record.End(outcome)
}

// recordFloor follows a decision of the arbiter.
func (c *call) recordFloor() {
	users := make([]string, 0, 8) // on the stack
	add := func(id floor.ID) {
		if p := c.parties[id]; p != nil {
			users = append(users, p.user.ID)
		}
	}
	for _, route := range c.talkers {
		add(route.From)
	}
	talkers := len(users)
	for id := range c.arbiter.Waiting() {
		add(id)
	}
	c.record.SetFloor(users[:talkers], users[talkers:])
}

func (c *call) traceFloor(p *party, sent bool, datagram []byte) {
	if p.remote != nil && p.remote.Floor != nil {
		c.record.Trace(history.Packet{
			Sent: sent, Local: netip.AddrPortFrom(c.f.MediaAddr, p.port.FloorPort()), Remote: p.remote.Floor.Addr, User: p.user.ID, Data: datagram,
		})
	}
}

// timeAccess times a request that was granted at once (TS 22.179 §6.15.3.1). A wait
// in the queue is not the system's doing.
func (c *call) timeAccess(p *party, arrived time.Time, answers []floor.Message) {
	if slices.ContainsFunc(answers, func(m floor.Message) bool { return m.To == p.id && m.Type == rtcpapp.FloorGranted }) {
		c.f.Tally.Delays(tally.Access).Add(time.Since(arrived))
	}
}

// timeEntry times the first response to a party's invitation that its user notices
// (TS 22.179 §6.15.3.1, §6.15.4.1).
func (c *call) timeEntry(p *party, kpi tally.KPI) {
	if !p.arrived.IsZero() {
		c.f.Tally.Delays(kpi).Add(time.Since(p.arrived))
		p.arrived = time.Time{}
	}
}
