// Package participating is the participating MCPTT function: the server that
// faces a user's radios (TS 24.379 §6.3.2). It vouches for who sent a request,
// applies that user's rights, and finds the radios that a call is for.
//
// It keeps no state for a call but a count. Once it has admitted a leg, it joins
// the radio's dialog to the controlling function and steps aside.
package participating

import (
	"sync"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/role/access"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// Config is what a Function works with.
type Config struct {
	Directory *directory.Directory
	Gate      *access.Gate
	// Agent speaks under the function's public service identity.
	Agent *leg.Agent
	// Affiliate starts an implicit affiliation (TS 24.379 §9.2.2.2.12).
	Affiliate func(user, clientID, group string) (Claim, error)
}

// Claim is an implicit affiliation that awaits the outcome of its request. Only
// the first call counts.
type Claim interface {
	Confirm()
	Cancel()
}

// Function takes the requests of radios in Handle, and is the leg.Function by
// which a controlling function reaches them.
type Function struct {
	Config
	// Controlling hosts the calls. It is set before the first request.
	Controlling leg.Focus

	mu         sync.Mutex
	groupCalls map[radio]map[string]int // legs, by group ID
}

// radio is one client of one user.
type radio struct{ user, clientID string }

// New returns a Function. It starts no goroutine, and needs no closing.
func New(config Config) *Function {
	return &Function{Config: config, groupCalls: make(map[radio]map[string]int)}
}

// Handle answers an authenticated request to the function's identity or to that
// of a session. It is called from the SIP endpoint's handler.
func (f *Function) Handle(in *sip.Incoming, sender access.Sender) {
	var serve func(*sip.Incoming, *directory.User, *leg.Message) error
	switch event, _ := in.Event(); {
	case in.Method == sip.INVITE:
		serve = f.originate
	case in.Method == sip.MESSAGE:
		serve = f.relayNotification
	case in.Method == sip.SUBSCRIBE && event == conferenceEvent:
		serve = f.subscribe
	default:
		in.Unhandled()
		return
	}
	user, m, err := f.vouch(in, sender)
	if err == nil {
		err = serve(in, user, m)
	}
	if err != nil {
		f.Agent.Reply(in, err)
	}
}

// vouch finds the user behind a public user identity, and returns the request
// as it may be passed on in that user's name (TS 24.379 §6.3.2.1.3).
func (f *Function) vouch(in *sip.Incoming, sender access.Sender) (*directory.User, *leg.Message, error) {
	m, err := leg.ReadRequest(in.Request)
	if err != nil {
		return nil, nil, err
	}
	sender.ClientID = m.Info.ClientID
	binding := f.Directory.BindingFor(sender.Origin)
	if binding == nil {
		return nil, nil, warning.UserUnknown
	}
	user := f.Directory.User(binding.User)
	if user == nil {
		return nil, nil, warning.UserUnknown
	}
	m.Info.CallingUserID, m.Device, m.Session = user.ID, binding.ClientID, ""
	if leg.IsSession(in.URI.User) {
		m.Session = in.URI.User
	}
	// No functional alias is active, and a secret is for this function alone.
	m.Info.FunctionalAlias, m.Info.AccessToken, m.Info.MKFCs = "", "", nil
	return user, m, nil
}

// groupOf returns the group that a request names, or "".
func (f *Function) groupOf(m *leg.Message) string {
	id, _ := f.Directory.Canonical(m.Info.RequestURI)
	return id
}
