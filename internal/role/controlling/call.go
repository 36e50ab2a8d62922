package controlling

import (
	"math/rand/v2"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/history"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// policy is what one kind of call does in its own way.
type policy interface {
	// seat returns a user's standing at the floor.
	seat(u *directory.User) floor.Member
	// rejoin admits a party that asks for the session by its identity.
	rejoin(p *party) error
	// modify takes what a re-INVITE asks beyond its SDP.
	modify(p *party, m *leg.Message) error
	// mayWatch says whether a participant may follow who is in the call.
	mayWatch(u *directory.User) error
}

// rules are the settings of one call.
type rules struct {
	// info starts the mcptt-info body of each invitation and answer.
	info  xmldoc.Info
	floor floor.Policy
	// codec is preferred among those that the originator offers.
	codec string
	// temporary is set in the calls that make up that of a group regroup.
	temporary bool

	maxDuration time.Duration        // TNG3, or the private call timer
	expiry      xmldoc.ReleaseReason // given when that runs out
	minToStart  int                  // answers that the originator waits for
	tng1        time.Duration        // the wait for required members
	abandon     bool                 // the call does not go on without them

	// ended, if set, is called once the call is over, with what its parties were told.
	ended func(farewell *leg.Message)
}

func (r *rules) private() bool       { return leg.TwoParty(r.info.SessionType) }
func (r *rules) firstToAnswer() bool { return r.info.SessionType == xmldoc.FirstToAnswer }
func (r *rules) ambient() bool       { return r.floor.Ambient != floor.NotAmbient }
func (r *rules) prearranged() bool   { return r.info.SessionType == xmldoc.Prearranged }
func (r *rules) chat() bool          { return r.info.SessionType == xmldoc.Chat }
func (r *rules) broadcast() bool     { return r.info.Broadcast == xmldoc.True }

// call is a set of legs with their media and their floor.
type call struct {
	*room
	rules
	policy policy
	id     string // the session identity
	level  emergency.Level
	record *history.Live

	originator *party
	above      *party // the trunk to the regroup that the group is part of, or nil
	setup      *setup // nil once the originator has its answer
	parties    map[floor.ID]*party
	devices    map[device]*party
	present    int // parties that have joined
	lastID     floor.ID
	ringing    []*party // invited, oldest first; some may have answered since

	// speech holds the formats still in question until a first answer leaves one.
	speech  sdp.Speech
	mikey   []byte
	media   *relay.Call
	arbiter *floor.Arbiter // nil without floor control
	talkers []floor.Route

	conversation Conversation

	watchers map[*watcher]struct{}

	durationTimer, ringTimer, floorTimer, rosterTimer *loop.Timer
	over                                              bool
}

// device is one of a user's radios, or with no client ID all of them.
type device struct{ user, clientID string }

// openCall starts a call with its originator, who is answered when c.begin and
// the invitations allow.
func (r *room) openCall(originator *party, policy policy, rules rules) (*call, error) {
	c := &call{
		room: r, rules: rules, policy: policy, id: r.key, level: r.priority.Level(), originator: originator,
		parties: make(map[floor.ID]*party), devices: make(map[device]*party), watchers: make(map[*watcher]struct{}),
	}
	if !leg.IsSession(c.id) {
		c.id = newSessionID()
	}
	if err := c.openMedia(originator.request.SDP); err != nil {
		return nil, err
	}
	if err := c.attach(originator); err != nil {
		c.media.Close()
		return nil, err
	}
	c.durationTimer = r.loop.NewTimer(func() { c.releaseFor(c.expiry) })
	c.ringTimer = r.loop.NewTimer(c.stopRinging)
	c.floorTimer = r.loop.NewTimer(func() { c.obey(c.arbiter.Tick(time.Now())) })
	c.rosterTimer = r.loop.NewTimer(c.sendRoster)
	c.setup = c.newSetup()
	c.limitDuration()
	r.host(c)
	c.beginRecord()
	c.openConversation()
	return c, nil
}

// limitDuration starts TNG3, which gives way to TNG2 during a group's emergency
// (TS 24.379 §6.3.3.5.1, §6.3.3.5.2).
func (c *call) limitDuration() {
	if c.priority.Level() == emergency.Emergency && !c.private() {
		c.durationTimer.Stop()
	} else if !c.durationTimer.Running() {
		c.durationTimer.After(c.maxDuration)
	}
}

// attach gives a party its place and its ports. A leg that the same radio had
// before is stale, or is our invitation crossing the radio's own.
func (c *call) attach(p *party) error {
	c.lastID++
	p.call, p.id, p.floorSSRC = c, c.lastID, rand.Uint32()|1 // never 0, which means none
	var lent *relay.Leg
	if p.request != nil {
		lent = p.request.Port
	}
	if err := c.usePort(p, lent); err != nil {
		return errOverloaded.Because(err)
	}
	if old := c.devices[p.key()]; old != nil && !c.private() {
		old.dismiss(warning.RequestTerminated, &leg.Message{})
		c.detach(old)
		if old == c.originator {
			c.originator = p
		}
	}
	c.parties[p.id], c.devices[p.key()] = p, p
	if !c.ambient() {
		c.f.interruptListening(p)
	}
	return nil
}

// detach frees all that a party holds.
func (c *call) detach(p *party) {
	if p.state == joined {
		c.present--
		c.record.Leave(p.user.ID)
		c.conversation.Leave(p.id)
		c.rosterChanged()
	}
	p.state = gone
	delete(c.parties, p.id)
	if c.devices[p.key()] == p {
		delete(c.devices, p.key())
	}
	c.setup.forget(p)
	if p.trunk != nil {
		c.leaveTrunk(p)
	}
	c.leaveFloor(p)
	p.port.Close()
}

// remove sends a party away (TS 24.379 §6.3.3.1.5).
func (c *call) remove(p *party, why *warning.Refusal) {
	if p.state == gone {
		return
	}
	p.dismiss(why, &leg.Message{Warnings: []*warning.Refusal{why}})
	c.conversation.Expel(p.id)
	c.lose(p, why, &leg.Message{})
}

// lose goes on without a party that has left, refused or been removed, if the
// release policy allows (TS 24.379 §6.3.3.2.4, §6.3.8.1, §6.3.8.2). The others
// are told cause if they still await an answer, and else get farewell.
func (c *call) lose(p *party, cause error, farewell *leg.Message) {
	if p == c.above {
		c.loseAbove(p, cause, farewell)
		return
	}
	c.detach(p)
	switch {
	case p == c.originator && (c.setup != nil || c.broadcast()):
		c.end(cause, farewell)
	case c.setup != nil:
		c.setup.refused(p, cause)
		c.review()
	case c.present == 0, c.present == 1 && (!c.chat() || c.above != nil && c.above.state == joined):
		// Someone is always first in a chat call, so being alone there ends nothing.
		c.end(cause, farewell)
	}
}

// release ends the call by a decision of the server (TS 24.379 §11.1.4.4,
// §10.1.1.4.4.2, §10.1.2.4.3.2, §17.4.3.1.1).
func (c *call) release() { c.releaseFor("") }

func (c *call) releaseFor(reason xmldoc.ReleaseReason) {
	c.end(warning.TemporarilyUnavailable.Because(ending("released by the server")), &leg.Message{Info: xmldoc.Info{ReleaseReason: reason}})
}

func (c *call) end(cause error, farewell *leg.Message) {
	if c.over {
		return
	}
	c.over = true
	defer c.host(nil)
	c.endRecord(cause, farewell)
	c.setup.stop()
	for _, t := range []*loop.Timer{c.durationTimer, c.ringTimer, c.floorTimer, c.rosterTimer} {
		t.Stop()
	}
	c.conversation.Close()
	if c.arbiter != nil {
		c.arbiter.Close()
	}
	c.media.Close()
	for _, p := range c.parties {
		if c.listenedTo(p) { // it is told no reason (TS 24.379 §11.1.6.4.3)
			p.dismiss(cause, &leg.Message{})
		} else {
			p.dismiss(cause, farewell)
		}
		p.state = gone
	}
	if c.ended != nil {
		c.ended(farewell)
	}
	for w := range c.watchers {
		w.End()
	}
}

// update takes a party's re-INVITE (TS 24.379 §10.1.1.4.7, §10.1.2.4.1.2).
func (c *call) update(p *party, m *leg.Message) (*leg.Message, error) {
	if m.SDP == nil {
		return nil, warning.NotAcceptableHere.Becausef("the request has no SDP offer")
	}
	if err := c.checkOffer(m.SDP); err != nil {
		return nil, err
	}
	if p.trunk != nil {
		c.heardFromLinked(p.trunk.group, m)
	} else if err := c.policy.modify(p, m); err != nil {
		return nil, err
	}
	c.connect(p, m)
	c.identify(p, m)

	var admission floor.Admission
	raises := emergency.Of(&m.Info).Raises() != emergency.Normal
	implicit := raises && p.seated && p.trunk == nil && m.SDP.Floor != nil && m.SDP.Floor.ImplicitRequest // §6.4
	if implicit {
		var decision floor.Decision
		admission, decision = c.arbiter.Upgrade(time.Now(), p.id, c.urgency(p))
		c.obey(decision)
	}
	return p.reply(c.answerSDP(p, implicit, admission)), nil
}

// settle sends what has to follow a party's answer: the INFO that warning 149
// promised (TS 24.379 §6.3.3.1.18), and a re-INVITE if it is out of step with
// the call's format or priority.
func (c *call) settle(p *party) {
	if p.state != joined {
		return
	}
	if !p.correction.IsZero() {
		info := &leg.Message{}
		p.correction.Into(&info.Info)
		p.correction = emergency.Indications{}
		p.peer.Inform(info)
	}
	if p.level != c.level {
		c.reinvite(p, c.currentPriority(p.level))
	} else if !p.agreed {
		c.reinvite(p, &leg.Message{})
	}
}

// reinvite offers a party the call as it now is (TS 24.379 §6.3.3.1.9).
func (c *call) reinvite(p *party, news *leg.Message) {
	m := *news
	m.SDP, m.Priority = c.offerSDP(p), c.level.ResourcePriority()
	p.level = c.level
	p.peer.Update(&m, func(answer *leg.Message, err error) {
		c.loop.Post(func() {
			if p.state == gone {
				return
			}
			if err == nil && answer.SDP != nil {
				c.connect(p, answer)
			}
			if !p.agreed {
				c.remove(p, c.wrongFormat())
			} else if p == c.above {
				c.obey(c.arbiter.AskAgain())
			}
		})
	})
}
