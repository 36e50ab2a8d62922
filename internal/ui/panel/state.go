package panel

import (
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

// Floor is where a radio stands with the floor of a call.
type Floor string

// The states of the floor. Others may talk in any of them.
const (
	Listening  Floor = "listening"
	Requesting Floor = "requesting"
	Queued     Floor = "queued"
	Talking    Floor = "talking"
)

// State is all that a display shows.
type State struct {
	User                string
	OnAir               bool
	DirectAddress       string // while off the network
	OffNetwork          bool
	InEmergency         bool
	Groups              []GroupState
	Calls               []CallState
	Alerts              []Alert
	Regroups            []client.Regroup
	SignallingProtected bool
	CallBacks           []client.CallBack
	SelectedGroup       string
	// Aliases are the active ones among AvailableAliases.
	Aliases, AvailableAliases []string
	Position                  *client.Position
	// Pressed names the targets for which the talk key is down.
	Pressed []string
}

// GroupState is one of the user's groups.
type GroupState struct {
	ID, Name   string
	Kind       client.CallKind
	Encrypted  bool
	Affiliated bool
	Level      client.Level
	RaisedBy   string
	Members    int
	// Call is the number of the group's call, or 0.
	Call int
}

// CallState is a call that rings or is in progress.
type CallState struct {
	Call int
	client.CallInfo
	Bearer        string // "" for unicast
	Floor         Floor
	Place         int // in the queue, from 1; 0 is unknown
	Talkers       []string
	TalkerAliases map[string]string // by user
	Participants  []string          // once they have been asked for
}

// Alert is an emergency alert that stands.
type Alert struct {
	User, Group string
	Time        time.Time
	Position    *client.Position
}

// notices is what only events tell of the radio as a whole.
type notices struct {
	offAir   bool
	alerts   []Alert
	raisedBy map[string]string // by group
}

// State returns the present state.
func (p *Panel) State() State {
	s := State{
		User: p.radio.ID(), InEmergency: p.radio.InEmergency(), CallBacks: p.radio.CallBacks(), SelectedGroup: p.radio.SelectedGroup(),
		Aliases: p.radio.Aliases(), AvailableAliases: p.radio.AvailableAliases(), Position: p.radio.Position(),
		Regroups: p.radio.Regroups(), SignallingProtected: p.radio.SignallingProtected(),
	}
	groupCalls := make(map[string]int)
	for _, call := range p.radio.Calls() {
		if l := p.lineOf(call); !l.over() {
			c := p.callState(l)
			s.Calls, groupCalls[c.Group] = append(s.Calls, c), c.Call
		}
	}
	affiliations := p.radio.Affiliations()
	for _, g := range p.radio.Groups() {
		standing := p.radio.EmergencyState(g.ID)
		if standing.Alerting { // no event tells a radio of its own alert
			s.Alerts = append(s.Alerts, Alert{User: s.User, Group: g.ID})
		}
		if g.Callable {
			s.Groups = append(s.Groups, GroupState{
				ID: g.ID, Name: g.Name, Kind: g.Kind, Encrypted: g.Encrypted, Members: len(g.Members), Call: groupCalls[g.ID],
				Affiliated: slices.Contains(affiliations, g.ID), Level: standing.Level,
			})
		}
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	if s.OffNetwork = p.radio.OffNetwork(); s.OffNetwork {
		s.DirectAddress = p.radio.DirectAddress().String()
	}
	s.OnAir = !p.notices.offAir
	for _, a := range p.notices.alerts {
		if !slices.Contains(s.Alerts, Alert{User: a.User, Group: a.Group}) {
			s.Alerts = append(s.Alerts, a)
		}
	}
	for i, g := range s.Groups {
		if g.Level != client.Normal {
			s.Groups[i].RaisedBy = p.notices.raisedBy[g.ID]
		}
	}
	for _, k := range p.keys {
		if k.target != "" && !k.up {
			s.Pressed = append(s.Pressed, k.target)
		}
	}
	return s
}

func (p *Panel) callState(l *line) CallState {
	c := CallState{Call: l.number, CallInfo: l.call.Info(), Bearer: l.call.Bearer(), Floor: Listening}
	p.mu.Lock()
	defer p.mu.Unlock()
	c.Talkers, c.TalkerAliases, c.Participants = l.talkers, l.aliases, l.participants
	switch i := slices.IndexFunc(p.keys, func(k *key) bool { return k.call == l.call }); {
	case l.queued:
		c.Floor, c.Place = Queued, l.place
	case i >= 0 && p.keys[i].granted:
		c.Floor = Talking
	case i >= 0:
		c.Floor = Requesting
	}
	return c
}

// note keeps what State needs of an event.
func (p *Panel) note(e client.Event) {
	l := new(line)
	if e.Call != nil {
		l = p.lineOf(e.Call)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	n := &p.notices
	same := func(a Alert) bool { return a.User == e.User && a.Group == e.Group }
	switch e.Kind {
	case client.FloorTaken, client.FloorIdle:
		l.talkers, l.aliases = e.Users, make(map[string]string)
		for _, t := range e.Talkers {
			if t.Alias != "" {
				l.aliases[t.User] = t.Alias
			}
		}
	case client.FloorQueued:
		l.queued, l.place = true, e.Place
	case client.FloorGranted:
		l.queued, l.talkers = false, e.Users
	case client.FloorDenied, client.FloorReleased, client.FloorRevoked:
		l.queued = false
	case client.ParticipantsChanged:
		l.participants = e.Users
	case client.LevelChanged:
		if n.raisedBy == nil {
			n.raisedBy = make(map[string]string)
		}
		n.raisedBy[e.Group] = e.User
	case client.AlertRaised:
		n.alerts = append(slices.DeleteFunc(n.alerts, same), Alert{User: e.User, Group: e.Group, Time: time.Now(), Position: e.Position})
	case client.AlertCancelled:
		n.alerts = slices.DeleteFunc(n.alerts, same)
	case client.OffAir, client.OnAir, client.WentOffNetwork, client.WentOnNetwork:
		n.offAir = e.Kind == client.OffAir
	}
}

// StateMessage returns the state as a "state" event.
func (p *Panel) StateMessage() Message {
	m := p.plain(p.State()).(Message)
	m["event"] = "state"
	return m
}

// Announce emits a "ready" event, which has the state and the radio's client ID.
func (p *Panel) Announce() {
	m := p.StateMessage()
	m["event"], m["client_id"] = "ready", p.radio.ClientID()
	p.emit(m)
}
