// Package participating is the participating MCPTT function: the server that
// faces a user's radios (TS 24.379 §6.3.2). It vouches for who sent a request,
// applies that user's rights, and finds the radios that a call is for.
//
// A leg is attached in one of two ways. On demand, the function joins the radio's
// dialog to the controlling function and steps aside. Over a pre-established
// session it stays between them (standby.go, carried.go), and the controlling
// function cannot tell the difference.
package participating

import (
	"cmp"
	"net/netip"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/history"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Config is what a Function works with.
type Config struct {
	Directory *directory.Directory
	Gate      *access.Gate
	// Agent speaks under the function's public service identity.
	Agent *leg.Agent
	// Affiliate starts an implicit affiliation (TS 24.379 §9.2.2.2.12).
	Affiliate func(user, clientID, group string) (Claim, error)
	// AliasActive reports whether a user holds a functional alias.
	AliasActive func(user, alias string) bool
	Locations   Locations
	// MaxForwardings is how often one call may be forwarded immediately.
	MaxForwardings int
	// Relay and MediaAddr are for pre-established sessions.
	Relay     *relay.Relay
	MediaAddr netip.Addr
	// NoPrioritySharing keeps calls of different priority on bearers of their own.
	NoPrioritySharing bool
	// Trace keeps the call control of pre-established sessions. It may be nil.
	Trace *history.Trace
}

// Claim is an implicit affiliation that awaits the outcome of its request. Only
// the first call counts.
type Claim interface {
	Confirm()
	Cancel()
}

// Locations knows where radios are.
type Locations interface {
	// Carried takes the location body of a radio's request, and returns what of it
	// may be passed on.
	Carried(user, clientID string, body []byte) []byte
	// Whereabouts returns a radio's latest report as such a body, or nil.
	Whereabouts(user, clientID string) []byte
}

// Function takes the requests of radios in Handle, and is the leg.Function by
// which a controlling function reaches them.
type Function struct {
	Config
	// Controlling hosts the calls. It is set before the first request.
	Controlling leg.Focus

	unwatch  func()
	counts   counts
	regroups regroups
	permits  permits
	running  sync.WaitGroup

	mu       sync.Mutex
	closed   bool
	standbys map[radio][]*standby // oldest first
}

// radio is one client of one user.
type radio struct{ user, clientID string }

// New returns a Function, which must be closed after its controlling function.
func New(config Config) *Function {
	f := &Function{Config: config, standbys: make(map[radio][]*standby)}
	f.regroups.byUser = make(map[string][]*leg.Message)
	f.Agent.Anchor, f.Agent.Towards = new(leg.Anchor), f.priorityShare
	f.unwatch = f.Directory.Watch(f.directoryChanged)
	return f
}

// Close releases the pre-established sessions.
func (f *Function) Close() {
	f.unwatch()
	f.mu.Lock()
	f.closed = true
	for _, sessions := range f.standbys {
		for _, s := range sessions {
			s.loop.Post(s.release)
		}
	}
	f.mu.Unlock()
	f.running.Wait()
}

// Handle answers an authenticated request to the function's identity or to that
// of a session. It is called from the SIP endpoint's handler.
func (f *Function) Handle(in *sip.Incoming, sender access.Sender) {
	var err error
	switch event, _ := in.Event(); {
	case in.Method == sip.INVITE:
		err = f.invited(in, sender)
	case in.Method == sip.REFER:
		err = f.referred(in, sender)
	case in.Method == sip.MESSAGE:
		err = f.serve(in, sender, f.relayMessage)
	case in.Method == sip.SUBSCRIBE && event == conferenceEvent:
		err = f.serve(in, sender, f.subscribe)
	default:
		in.Unhandled()
	}
	if err != nil {
		f.Agent.Reply(in, err)
	}
}

func (f *Function) serve(in *sip.Incoming, sender access.Sender, procedure func(*sip.Incoming, *directory.User, *leg.Message) error) error {
	m, err := leg.ReadRequest(in.Request)
	if err != nil {
		return err
	}
	sender.ClientID = m.Info.ClientID
	binding := f.Directory.BindingFor(sender.Origin)
	if m.Session = ""; leg.IsSession(in.URI.User) {
		m.Session = in.URI.User
	}
	user, err := f.vouch(binding, m)
	if err != nil {
		return err
	}
	return procedure(in, user, m)
}

// vouch returns the user of a binding, and makes m a request that may be passed
// on in that user's name (TS 24.379 §6.3.2.1.3, §6.3.2.1.4).
func (f *Function) vouch(binding *directory.Binding, m *leg.Message) (*directory.User, error) {
	if binding == nil {
		return nil, warning.UserUnknown
	}
	user := f.Directory.User(binding.User)
	if user == nil {
		return nil, warning.UserUnknown
	}
	m.Info.CallingUserID, m.Device = user.ID, binding.ClientID
	m.Info.AccessToken, m.Info.MKFCs = "", nil // they are for this function alone
	if m.Info.FunctionalAlias = f.canonical(m.Info.FunctionalAlias); !f.AliasActive(user.ID, m.Info.FunctionalAlias) {
		m.Info.FunctionalAlias = ""
	}
	if m.Info.Transfer != xmldoc.True {
		m.Replaces = sip.DialogID{}
	}
	switch m.Location = f.Locations.Carried(user.ID, m.Device, m.Location); {
	case user.May(rights.LocationInfoWhenTalking) && m.Location == nil:
		m.Location = f.Locations.Whereabouts(user.ID, m.Device)
	case !user.May(rights.LocationInfoWhenTalking) && m.Info.SessionType != "" && m.Info.Alert != xmldoc.True:
		m.Location = nil // only an alert takes a call's position on without the right
	}
	return user, nil
}

// canonical returns a URI as the directory spells it, or "" if it is none.
func (f *Function) canonical(uri string) string {
	id, _ := f.Directory.Canonical(uri)
	return id
}

// groupOf returns the group that a request names, or "". Of a regroup, that is the
// constituent by which the user is in it.
func (f *Function) groupOf(m *leg.Message) string {
	return f.canonical(cmp.Or(m.Info.AssociatedGroupID, m.Info.RequestURI))
}
