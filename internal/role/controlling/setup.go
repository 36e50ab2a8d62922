package controlling

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Speech is not buffered, so a radio that answers after the originator has begun
// to talk misses the first words. Once a call could start, it therefore waits
// while answers keep coming, but never long for a radio that is dead.
const (
	answerGap     = 150 * time.Millisecond
	maxAnswerWait = 700 * time.Millisecond
)

// setup is a call until its originator is answered.
type setup struct {
	pending  map[*party]bool // invited and yet to answer
	silent   map[*party]bool // the same, and not ringing either
	required map[string]int  // required users yet to join, and how many of their radios may still
	absent   map[string]bool // invited users who have not joined
	refusal  error           // the latest
	rang     bool
	// awaitsAbove, until the function of a regroup has answered, is what then invites the members.
	awaitsAbove func()

	tng1, grace *loop.Timer
	ready       time.Time // when the call could first have started
}

func (c *call) newSetup() *setup {
	return &setup{
		pending: make(map[*party]bool), silent: make(map[*party]bool),
		required: make(map[string]int), absent: make(map[string]bool),
		tng1: c.loop.NewTimer(c.review), grace: c.loop.NewTimer(c.start),
	}
}

func (s *setup) stop() {
	if s != nil {
		s.tng1.Stop()
		s.grace.Stop()
	}
}

func (s *setup) forget(p *party) {
	if s != nil {
		delete(s.pending, p)
		delete(s.silent, p)
	}
}

func (s *setup) refused(p *party, cause error) {
	s.refusal = cause
	if s.required[p.user.ID] > 0 {
		s.required[p.user.ID]--
	}
}

// awaitsRequired reports whether a required user may still answer, and
// lacksRequired whether one no longer can.
func (s *setup) awaitsRequired() bool { return s.anyRequired(func(n int) bool { return n > 0 }) }
func (s *setup) lacksRequired() bool  { return s.anyRequired(func(n int) bool { return n == 0 }) }

func (s *setup) anyRequired(radios func(int) bool) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(s.required)), radios)
}

// invite calls one radio of a user, or with no clientID all of them
// (TS 24.379 §6.3.3.1.2, §10.1.1.4.1.1, §11.1.1.4.1, §17.4.2.1.1).
func (c *call) invite(user *directory.User, clientID string, template *leg.Message, required bool) {
	m := *template
	m.Info.RequestURI, m.Device = user.ID, clientID
	c.dial(&party{user: user, device: clientID, state: invited, level: c.level}, c.f.Participating, &m, required)
}

// dial completes an invitation and sends it. A party that cannot be invited stays without a peer.
func (c *call) dial(p *party, to leg.Function, m *leg.Message, required bool) {
	user := p.user
	if err := c.attach(p); err != nil {
		c.f.Log.Warn("cannot invite", "call_id", c.id, "user", user.ID, "error", err)
		if c.setup != nil {
			c.setup.refusal = err
		}
		return
	}
	m.Session, m.SDP = c.id, c.offerSDP(p)
	if c.level != emergency.Normal {
		m.Priority = c.level.ResourcePriority()
	}
	p.peer = to.Invite(m, handle{c.room, p})

	p.ringEnd = time.Now().Add(c.f.Limits.Ringing)
	if c.ringing = append(c.ringing, p); !c.ringTimer.Running() {
		c.ringTimer.After(c.f.Limits.Ringing)
	}
	if s := c.setup; s != nil {
		s.pending[p], s.silent[p] = true, true
		if user.ID != c.originator.user.ID && p.trunk == nil {
			s.absent[user.ID] = true
		}
		if required {
			s.required[user.ID]++
		}
	}
}

// begin follows the first invitations.
func (c *call) begin() {
	if len(c.setup.required) > 0 {
		c.setup.tng1.After(c.tng1) // TS 24.379 §6.3.3.3
	}
	c.review()
}

func (c *call) stopRinging() {
	for len(c.ringing) > 0 && !c.over {
		p := c.ringing[0]
		if p.state == invited && time.Now().Before(p.ringEnd) {
			c.ringTimer.At(p.ringEnd)
			return
		}
		c.ringing = c.ringing[1:]
		if p.state == invited {
			p.peer.Release(&leg.Message{})
			c.lose(p, warning.TemporarilyUnavailable.Becausef("no answer"), &leg.Message{})
		}
	}
}

// progress takes a provisional response. Only a private call rings for its
// caller, and a first-to-answer call reports progress (TS 24.379 §11.1.1.4.2).
func (c *call) progress(p *party, status int) {
	s := c.setup
	if s == nil || p.state != invited {
		return
	}
	if c.private() && status == 180 && !s.rang {
		if s.rang = true; c.firstToAnswer() {
			status = 183
		}
		c.timeEntry(c.originator, tally.EndToEndAccess)
		c.originator.inviter.Progress(status, &leg.Message{Session: c.id})
	}
	if c.above == c.originator && !s.rang { // §10.1.1.5.2.2
		s.rang = true
		c.originator.inviter.Progress(183, &leg.Message{})
	}
	delete(s.silent, p)
	c.review()
}

// accepted takes the 200 to our invitation, with which the dialog has started its
// session timer (TS 24.379 §6.3.3.1.3.1).
func (c *call) accepted(p *party, answer *leg.Message) {
	if p.trunk != nil && !hasFloor(answer.SDP) {
		c.remove(p, warning.NotAcceptableHere.Because(errNoFloor))
		return
	}
	if p == c.above {
		c.answeredFromAbove(p, answer)
		return
	}
	if err := c.takeAnswer(p, answer); err != nil {
		c.remove(p, warning.From(err))
		return
	}
	c.identify(p, answer)
	p.replaces = answer.Info.Replaces
	c.join(p)
	if c.firstToAnswer() {
		c.selectCallee(p, answer)
	}
	if c.setup == nil {
		c.obey(c.seat(p, false, nil))
	} else {
		c.originator.passOn(answer.Warnings)
	}
	c.settle(p)
	c.review()
}

// declined takes the refusal of our invitation. A radio that is busy may be
// calling the same group, and the call must not fail just before it joins.
func (c *call) declined(p *party, cause error) {
	lose := func() {
		if p.state != gone {
			c.lose(p, cause, &leg.Message{})
		}
	}
	if refusal := warning.From(cause); c.setup != nil && c.prearranged() && refusal.Status == warning.BusyHere.Status {
		c.loop.NewTimer(lose).After(maxAnswerWait)
		c.progress(p, refusal.Status)
	} else {
		lose()
	}
}

// admit lets a party into a call that exists.
func (c *call) admit(p *party) error {
	if err := c.checkOffer(p.request.SDP); err != nil {
		return err
	}
	return c.attach(p)
}

// welcome answers a party that admit has let in.
func (c *call) welcome(p *party) {
	if p == c.originator && c.setup != nil { // it has called again before its answer
		return
	}
	c.answer(p, false)
	c.timeEntry(p, tally.LateEntry)
	c.review()
}

func (c *call) join(p *party) {
	p.state = joined
	c.present++
	c.record.Join(p.user.ID)
	if p.isRadio() {
		c.conversation.Join(p.id, p.user.ID, p.device, p.port)
	}
	if c.setup != nil {
		c.setup.forget(p)
		delete(c.setup.required, p.user.ID)
		delete(c.setup.absent, p.user.ID)
	}
	c.rosterChanged()
	if p.trunk != nil {
		c.watchTrunks()
	}
}

// review decides whether the originator can be answered (TS 24.379 §6.3.3.3,
// §10.1.1.4.2).
func (c *call) review() {
	s := c.setup
	switch {
	case s == nil || c.over || s.awaitsAbove != nil:
	case c.abandon && s.lacksRequired():
		c.end(warning.RequiredMembersAbsent.WithStatus(warning.From(s.refusal).Status), &leg.Message{})
	case c.present+len(s.pending) < c.minToStart, c.hostsTemporary() && c.prearranged() && c.present+len(s.pending) == 0:
		c.end(cmp.Or(s.refusal, error(warning.TemporarilyUnavailable)), &leg.Message{})
	case c.present < c.minToStart, s.awaitsRequired() && s.tng1.Running():
		s.grace.Stop()
	case s.awaitsRequired() && c.abandon:
		c.end(warning.RequiredMembersAbsent, &leg.Message{})
	case len(s.silent) == 0, s.awaitsRequired(): // TNG1 has expired
		c.start()
	case c.hostsTemporary():
		s.ready = cmp.Or(s.ready, time.Now())
		s.grace.At(s.ready.Add(maxTrunkWait))
	default:
		s.ready = cmp.Or(s.ready, time.Now())
		s.grace.At(time.Now().Add(min(answerGap, maxAnswerWait-time.Since(s.ready))))
	}
}

// start answers the originator and opens the floor.
func (c *call) start() {
	s, originator := c.setup, c.originator
	s.stop()
	c.setup = nil
	if len(s.required) > 0 {
		originator.warnings = append(originator.warnings, warning.ProceededWithoutRequired)
	}
	c.record.Answer()
	c.answer(originator, !c.chat()) // TS 24.380 §14.3.5
	c.timeEntry(originator, tally.EndToEndAccess)

	if len(s.required) > 0 && originator.user.May(rights.ReceiveNonAcknowledgedUsersInformation) {
		originator.peer.Inform(&leg.Message{Info: xmldoc.Info{NonAcknowledgedUsers: slices.Sorted(maps.Keys(s.absent))}})
	}
}

// answer sends a party its 200 (TS 24.379 §6.3.3.2.3.2). The relay is ready for
// its first word before that, and the floor messages follow.
func (c *call) answer(p *party, mayAskFloor bool) {
	offer := p.request.SDP
	c.connect(p, p.request)
	c.identify(p, p.request)
	c.join(p)

	implicit := mayAskFloor && p.trunk == nil && offer.Floor != nil && offer.Floor.ImplicitRequest // §6.4
	var admission floor.Admission
	var decisions []floor.Decision
	if c.setup == nil {
		decisions = append(decisions, c.seat(p, implicit, &admission))
	}
	if p == c.originator && c.setup == nil {
		for _, early := range c.parties {
			if early.state == joined && !early.seated {
				decisions = append(decisions, c.seat(early, false, nil))
			}
		}
	}
	for _, d := range decisions {
		c.publish(d.Routes)
	}

	m := p.reply(c.answerSDP(p, implicit, admission))
	m.Session, m.MayRelease = c.id, c.ambient()
	switch {
	case c.firstToAnswer():
		m.Info.CalledPartyID = c.other(p).user.ID
	case c.private():
		m.Info.Replaces = c.other(p).replaces // TS 24.379 §11.1.8.2.3
	default:
		m.Info = c.info
		c.level.InProgress().Into(&m.Info)
	}
	if p == c.above { // §6.3.4.2.2.2
		m.Info.CalledPartyID, m.Info.FloorState = c.key, c.floorState()
	}
	p.inviter.Accept(m)
	for _, d := range decisions {
		c.announceFloor(d)
	}
	c.carryOverAll()
	c.settle(p)
}
