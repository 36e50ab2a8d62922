package multicast

import (
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/history"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/machine/subchannel"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

const (
	// inFlight is the most by which a bearer that works is taken to lag behind unicast.
	inFlight = 300 * time.Millisecond
	// showEvery spares the administrators' view a list for each radio of a crowd.
	showEvery = 100 * time.Millisecond
)

// Call is what a Conversation needs of its group call.
type Call struct {
	Loop           *loop.Loop
	Session, Group string
	Speech         sdp.Speech
	Encrypted      bool
	Media          *relay.Call
	Record         *history.Live
	// Remind has the floor's state sent to a member.
	Remind func(floor.ID)
}

// Conversation is one group call's use of a bearer. It belongs to the call's loop.
type Conversation struct {
	Call
	service  *Service
	level    emergency.Level
	raisedBy string

	listeners map[floor.ID]*listener
	byRadio   map[radio]*listener
	onBearer  int

	carrier *carrier // nil unless a bearer has been asked for
	machine subchannel.Machine
	backoff time.Duration
	closed  bool

	tick, retry, suspension, showing *loop.Timer
}

// listener is a radio in the call.
type listener struct {
	radio
	id       floor.ID
	port     *relay.Leg
	briefing *briefing // nil until it is told of the bearer
	onBearer bool
}

// Open returns the conversation of a call, on that call's loop.
func (s *Service) Open(call Call) *Conversation {
	c := &Conversation{Call: call, service: s, listeners: map[floor.ID]*listener{}, byRadio: map[radio]*listener{}}
	c.retry, c.suspension, c.showing = c.Loop.NewTimer(c.review), c.Loop.NewTimer(c.resume), c.Loop.NewTimer(c.show)
	c.tick = c.Loop.NewTimer(func() {
		messages := c.machine.Tick(time.Now(), c.onBearer > 0)
		if !c.machine.Mapped() {
			c.allToUnicast(0) // nobody has talked for long
		}
		c.send(messages...)
	})
	return c
}

// Join adds a member. One that is no radio of this server stays on unicast.
func (c *Conversation) Join(id floor.ID, user, clientID string, port *relay.Leg) {
	dir := c.service.Directory
	if bindings := dir.Bindings(user); clientID == "" && len(bindings) == 1 {
		clientID = bindings[0].ClientID
	}
	// A user whom the IWF stands in for has a binding, but no device that SIP reaches.
	if b := dir.Binding(user, clientID); b == nil || b.Device != "" && dir.Registration(b.Identity, b.Device) == nil {
		return
	}
	l := &listener{radio: radio{user, clientID}, id: id, port: port}
	c.listeners[id], c.byRadio[l.radio] = l, l
	if c.ready() {
		c.announce(l)
	}
	c.review()
}

// Leave undoes Join.
func (c *Conversation) Leave(id floor.ID) {
	l := c.listeners[id]
	if l == nil {
		return
	}
	c.toUnicast(l, 0)
	c.cancel(l)
	if delete(c.listeners, id); c.byRadio[l.radio] == l {
		delete(c.byRadio, l.radio)
	}
	c.review()
}

// Expel is Leave for a member who must not follow the call any longer. The others
// move to a new bearer, under keys that it has not had.
func (c *Conversation) Expel(id floor.ID) {
	if l := c.listeners[id]; l != nil && l.briefing != nil {
		c.toUnicast(l, 0)
		c.giveUp(inFlight)
	}
	c.Leave(id)
}

// SetLevel takes the priority of the call, and who has raised it.
func (c *Conversation) SetLevel(level emergency.Level, raisedBy string) {
	if c.raisedBy = raisedBy; level != c.level {
		c.level = level
		c.updateLease()
		c.notify()
	}
}

// Close follows the end of the call.
func (c *Conversation) Close() {
	c.closed = true
	c.send(c.machine.Release()...)
	c.giveUp(0)
	c.retry.Stop()
	c.showing.Stop()
}

// review asks for a bearer, or gives it up, by the size of the call.
func (c *Conversation) review() {
	switch s, size := c.service, len(c.listeners); {
	case c.closed || !c.Encrypted && !s.Clear:
	case c.carrier == nil && size >= s.Threshold && !c.retry.Running():
		c.acquire()
	case c.carrier != nil && 2*size < s.Threshold:
		c.giveUp(inFlight)
	}
}

func (c *Conversation) toBearer(l *listener) {
	if c.machine.Mapped() && !l.onBearer {
		l.onBearer = true
		l.port.ToBearer()
		c.onBearer++
		c.showSoon()
	}
}

// toUnicast also makes up for what the radio may have missed in the time before: how
// the floor stands, and then the speech.
func (c *Conversation) toUnicast(l *listener, back time.Duration) {
	if !l.onBearer {
		return
	}
	l.onBearer = false
	c.onBearer--
	c.showSoon()
	if back > 0 {
		c.Remind(l.id)
	}
	l.port.ToUnicast(back)
}

func (c *Conversation) allToUnicast(back time.Duration) {
	for _, l := range c.listeners {
		c.toUnicast(l, back)
	}
}

// lose takes a radio that no longer hears the bearer.
func (c *Conversation) lose(l *listener) {
	if !l.onBearer {
		return
	}
	if c.toUnicast(l, relay.MaxRecall); c.onBearer == 0 {
		c.machine.End()
		c.tick.Stop()
	}
}

func (c *Conversation) showSoon() {
	if !c.showing.Running() {
		c.showing.After(showEvery)
	}
}

func (c *Conversation) show() {
	if !c.ready() {
		c.Record.SetBearer(nil)
		return
	}
	b := &history.Bearer{
		ID: c.carrier.info.TMGI, Source: c.service.SourceName, Address: c.carrier.media.To.String(), Listeners: make([]string, 0, c.onBearer),
	}
	for _, l := range c.listeners {
		if l.onBearer {
			b.Listeners = append(b.Listeners, l.user)
		}
	}
	slices.Sort(b.Listeners)
	c.Record.SetBearer(b)
}
