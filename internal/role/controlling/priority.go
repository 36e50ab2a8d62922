package controlling

import (
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// GroupStatus is a group's dynamic data.
type GroupStatus struct {
	CallOngoing bool
	Level       emergency.Level
	RaisedBy    string // who declared that level
}

func (r *room) publishStatus() {
	if leg.IsSession(r.key) {
		return
	}
	r.f.OnGroupStatus(r.key, GroupStatus{CallOngoing: r.call != nil, Level: r.priority.Level(), RaisedBy: r.priority.RaisedBy()})
}

// rightsIn joins the user's profile with the group's rules: to raise
// (TS 24.379 §6.3.3.1.13.1, §6.3.3.1.13.2, §6.3.3.1.13.5) and to cancel
// (§6.3.3.1.13.3, §6.3.3.1.13.6).
func (r *room) rightsIn(g *directory.Group, u *directory.User) emergency.Rights {
	dedicated := u.MayRaiseIn(g.ID)
	return emergency.Rights{
		Emergency:           u.May(rights.EmergencyGroupCall) && g.Rights.EmergencyCall && dedicated,
		ImminentPeril:       u.May(rights.ImminentPerilCall) && g.Rights.ImminentPerilCall && dedicated,
		Alert:               u.May(rights.ActivateEmergencyAlert) && g.Rights.EmergencyAlert && dedicated,
		CancelImminentPeril: u.May(rights.CancelImminentPeril) && g.Rights.CancelImminentPeril,
		CancelAlert:         u.May(rights.CancelEmergencyAlert) && g.Rights.CancelAlert,
		// §6.3.3.1.13.4 leaves this one to local policy.
		CancelEmergency: u.May(rights.CancelGroupEmergency) && g.Rights.CancelEmergency &&
			(r.priority.Raised(u.ID) || supervises(g, u)) && !r.otherEmergencyTalks(u),
	}
}

// supervises reports whether a user has charge of a group's calls.
func supervises(g *directory.Group, u *directory.User) bool {
	m := g.Member(u.ID)
	return u.Admin || m != nil && strings.EqualFold(m.ParticipantType, "dispatcher")
}

func (r *room) otherEmergencyTalks(than *directory.User) bool {
	return r.call != nil && slices.ContainsFunc(r.call.talkers, func(route floor.Route) bool {
		talker := r.call.parties[route.From].user.ID
		return talker != than.ID && r.priority.Raised(talker)
	})
}

// checkOpening returns the priority that a party's first INVITE may have.
func (r *room) checkOpening(p *party, may emergency.Rights) (emergency.Indications, error) {
	asked := emergency.Of(&p.request.Info)
	if err := asked.Validate(); err != nil {
		return asked, err
	}
	asked = asked.Opening()
	return asked, r.authorise(p.user, asked, p.request.Priority, may)
}

// authorise refuses indications that the user may not give, and a
// Resource-Priority that nothing justifies.
func (r *room) authorise(u *directory.User, asked emergency.Indications, resourcePriority string, may emergency.Rights) error {
	if denied := r.priority.Denied(u.ID, asked, may); !denied.IsZero() {
		return forbidden(denied)
	}
	if claimed := emergency.Claimed(resourcePriority); claimed != emergency.Normal && claimed != asked.Raises() && claimed != r.priority.Level() {
		return warning.Forbidden.Becausef("Resource-Priority %s without its indication", claimed.ResourcePriority())
	}
	return nil
}

// forbidden is a 403 that tells how things stand.
func forbidden(state emergency.Indications) error {
	var info xmldoc.Info
	state.Into(&info)
	return leg.Explain(warning.Forbidden.Becausef("not authorised to change the priority"), info)
}

// modify upgrades or downgrades a group call (TS 24.379 §10.1.1.4.7, §10.1.1.4.8,
// §10.1.2.4.1.2, §10.1.2.4.1.3).
func (gc groupCall) modify(p *party, m *leg.Message) error {
	g, err := gc.document()
	if err != nil {
		return err
	}
	asked, may := gc.f.indications(m), gc.rightsIn(g, p.user)
	if err := asked.Validate(); err != nil {
		return err
	}
	if err := gc.authorise(p.user, asked, m.Priority, may); err != nil {
		return err
	}
	gc.spread(p.key(), gc.call.applyPriority(p, m, asked, may), m.Location)
	return nil
}

// indications returns those of a request, with the user spelt as in the directory.
func (f *Function) indications(m *leg.Message) emergency.Indications {
	asked := emergency.Of(&m.Info)
	if u := f.userNamed(asked.OriginatedBy); u != nil {
		asked.OriginatedBy = u.ID
	}
	return asked
}

// applyPriority does what a party's INVITE or re-INVITE asks of the group, and
// notes what has to be corrected with its answer.
func (c *call) applyPriority(p *party, m *leg.Message, asked emergency.Indications, may emergency.Rights) emergency.Outcome {
	outcome := c.priority.Apply(p.user.ID, asked, may)
	c.priorityChanged(outcome)
	p.level, p.correction = c.level, outcome.Correction
	// Only chat calls check it (TS 24.379 §10.1.2.4.1.1, §10.1.2.4.1.2).
	checked := c.chat() && (p.state == calling || !asked.IsZero())
	p.misprioritised = checked && emergency.Claimed(m.Priority) != c.level
	return outcome
}

// keepLevel refuses a re-INVITE that would change the priority of a call whose
// kind does not allow it.
func (c *call) keepLevel(m *leg.Message) error {
	asked := emergency.Of(&m.Info)
	cancels := asked.Emergency == xmldoc.False && c.level == emergency.Emergency
	if cancels || max(asked.Raises(), emergency.Claimed(m.Priority)) > c.level {
		return warning.FunctionNotAllowed
	}
	return nil
}

// priorityChanged brings the timers and the floor in line with the group's state.
func (r *room) priorityChanged(outcome emergency.Outcome) {
	switch g := r.f.Directory.Callable(r.key); {
	case outcome.After != emergency.Emergency:
		r.tng2.Stop()
	case outcome.Before != emergency.Emergency && g != nil:
		r.tng2.After(g.EmergencyTimeout)
	}
	if r.call != nil {
		r.call.setLevel(outcome.After)
		r.call.limitDuration()
	}
	if !outcome.News.IsZero() {
		r.f.Log.Warn("priority", "group", r.key, "level", outcome.After.ResourcePriority(), "raised_by", r.priority.Raisers(), "alerts", r.priority.Alerts())
		r.publishStatus()
	}
}

func (c *call) setLevel(level emergency.Level) {
	c.level = level
	c.record.SetPriority(priorityNames[level])
	c.shareLevel()
	if c.arbiter == nil {
		return
	}
	c.arbiter.SetCallType(c.callType())
	for _, p := range c.parties {
		if p.seated {
			c.arbiter.SetUrgency(p.id, c.urgency(p))
		}
	}
}

// emergencyExpired is the expiry of TNG2 (TS 24.379 §6.3.3.1.16, §6.3.3.1.10).
func (r *room) emergencyExpired() {
	outcome := r.priority.Expire()
	r.priorityChanged(outcome)
	r.spread(device{}, outcome, nil)
	r.vacate(0)
}

// spread tells every affiliated radio but the sender what a request did. A new
// level reaches those in the call by re-INVITE (TS 24.379 §6.3.3.1.6,
// §6.3.3.1.15), and draws the others into a chat call (§6.3.3.1.7). All else goes
// by MESSAGE (§6.3.3.1.11).
func (r *room) spread(sender device, outcome emergency.Outcome, location []byte) {
	if outcome.News.IsZero() {
		return
	}
	about := xmldoc.Info{CallingUserID: sender.user, CallingGroupID: r.key}
	change, notice := &leg.Message{Info: about}, &leg.Message{Info: about}
	r.f.report(change, outcome.News, location)
	r.f.report(notice, outcome.News.Notification(), location)

	c, g := r.call, r.f.Directory.Callable(r.key)
	newLevel := c != nil && outcome.Before != outcome.After
	r.spreadToLinked(sender, newLevel, change, notice)
	draws := newLevel && c.chat() && outcome.After > outcome.Before && g != nil
	for _, a := range r.others(sender) {
		radio := device{a.User, a.ClientID}
		switch {
		case newLevel && c.devices[radio] != nil && c.devices[radio].state == joined:
			c.reinvite(c.devices[radio], change)
		case draws && c.devices[radio] == nil && c.hasRoom(g, radio):
			r.inviteMember(g, a, c.groupInvitation(about, outcome.News, location), false)
		default:
			r.f.notify(a.User, a.ClientID, notice)
		}
	}
}

// currentPriority returns the news for a party that last heard of the call at
// another level.
func (c *call) currentPriority(known emergency.Level) *leg.Message {
	news := c.level.InProgress()
	switch known {
	case emergency.ImminentPeril:
		news.ImminentPeril, news.Emergency = xmldoc.False, xmldoc.FlagOf(c.level == emergency.Emergency)
	case emergency.Emergency:
		news.Emergency = xmldoc.False
	}
	m := &leg.Message{Info: xmldoc.Info{CallingUserID: c.priority.RaisedBy(), CallingGroupID: c.info.CallingGroupID}}
	news.Into(&m.Info)
	return m
}

// report puts news in a message, and with an alert the user's organisation and
// location (TS 24.379 §6.3.3.1.12).
func (f *Function) report(m *leg.Message, news emergency.Indications, location []byte) {
	news.Into(&m.Info)
	if news.Alert == xmldoc.True {
		m.Info.Organization, m.Location = f.Directory.Domain(), location
	}
}

// notify sends a MESSAGE to one radio.
func (f *Function) notify(user, clientID string, template *leg.Message) {
	m := *template
	m.Info.RequestURI, m.Device = user, clientID
	f.Participating.Deliver(&m, func(err error) {
		if err != nil {
			f.Log.Info("a radio did not take a notification", "user", user, "error", err)
		}
	})
}
