// Package controlling is the controlling MCPTT function: it hosts calls, and
// decides who is in them and who may talk (TS 24.379 §6.3.3).
//
// Every kind of call is the same set of legs (call.go, party.go), set up the
// same way (setup.go) with the same media (media.go) and floor (floor.go). What
// differs is a policy: private.go, ambient.go, group.go, adhoc.go or
// temporary.go. A call lives
// in a room, whose loop owns all of its state.
package controlling

import (
	"cmp"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/audit"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/history"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Config is what a Function works with.
type Config struct {
	Directory    *directory.Directory
	Affiliations Affiliations
	Aliases      Aliases
	// Record adds to the audit log, in order and without blocking. done, which may
	// be nil, is told whether the record is on disk.
	Record func(r audit.Record, done func(error))
	// Participating reaches the users.
	Participating leg.Function
	// Hosts reaches the function of any group, this one included. Controls tells those
	// groups that are this one's, and ByServer sorts users by who serves them.
	Hosts    leg.Focus
	Controls func(group string) bool
	Serves   func(user string) bool // in this process, so that Aliases knows of the user
	ByServer func(users []string) [][]string
	Relay    *relay.Relay
	// MediaAddr is written into SDP.
	MediaAddr netip.Addr
	Limits    Limits
	// Multicast, if set, opens the conversation of a group call.
	Multicast func(GroupCall) Conversation
	// OnGroupStatus is told when a group's call or priority state changes. It must
	// not block.
	OnGroupStatus func(group string, status GroupStatus)
	History       *history.Recorder // may be nil
	Log           *slog.Logger
	Tally         *tally.Set
}

// Affiliations knows who is affiliated, before the directory has stored it.
type Affiliations interface {
	// Affiliated is the check of TS 24.379 §6.3.6, for one of a user's radios or
	// with no clientID for any.
	Affiliated(user, clientID, group string) bool
	Affiliates(group string) []*directory.Affiliation
}

// Aliases knows who holds which functional alias.
type Aliases interface {
	Active(user, alias string) bool
	// Holders returns the users, the longest-standing first.
	Holders(alias string) []string
	// Bound returns the alias that a user has bound to a group, or "".
	Bound(user, group string) string
}

// Limits are the parts of the service configuration (TS 24.484 §8.4) that calls
// consult. A zero duration is no limit, or for a floor timer its default.
type Limits struct {
	Ringing        time.Duration // for an invited user to answer
	MaxPrivateCall time.Duration
	MaxAmbientCall time.Duration
	HangTime       time.Duration // T4 of private and ad hoc calls
	StopTalking    time.Duration // T2 of private and ad hoc calls

	Adhoc                bool
	MaxAdhocParticipants int
	MaxAdhocCall         time.Duration
}

// Function is a leg.Focus.
type Function struct {
	Config
	unwatch func()
	running sync.WaitGroup

	mu       sync.Mutex
	closed   bool
	rooms    map[string]*room  // by group ID, or by session identity outside a group
	sessions map[string]string // the key of each call's room
	// listenedTo holds the rooms of the ambient listening calls, by whose microphone is open.
	listenedTo map[string][]*room
}

// New returns a Function, which must be closed.
func New(config Config) *Function {
	f := &Function{Config: config, rooms: make(map[string]*room), sessions: make(map[string]string), listenedTo: make(map[string][]*room)}
	f.Affiliations = regroupAffiliations{f.Affiliations, f.Directory}
	f.unwatch = f.Directory.Watch(f.directoryChanged)
	return f
}

// Close releases every call and waits for its goroutine.
func (f *Function) Close() {
	f.unwatch()
	f.mu.Lock()
	f.closed = true
	for _, r := range f.rooms {
		r.loop.Post(r.endCall)
		r.loop.Stop()
	}
	f.mu.Unlock()
	f.running.Wait()
}

// Invite implements leg.Function.
func (f *Function) Invite(m *leg.Message, from leg.Inviter) leg.Peer {
	caller, err := f.sender(m)
	if err != nil {
		return f.turnAway(m, from, err)
	}
	key, admit, err := f.route(m)
	if err != nil {
		return f.turnAway(m, from, err)
	}
	p := &party{user: caller, device: m.Device, peer: from, inviter: from, request: m, arrived: time.Now()}
	room, err := f.enter(key, func(r *room) {
		if err := admit(r, p); err != nil {
			f.History.Refused(Attempt(m), warning.From(err))
			p.refuse(err)
		}
	})
	if err != nil {
		return f.turnAway(m, from, err)
	}
	return handle{room, p}
}

var errNoFeatureTag = warning.Forbidden.Becausef("Accept-Contact lacks an MCPTT feature tag")

// route tells the kinds of INVITE apart (TS 24.379 §6.3.1.1), and returns the
// room that takes this one and the procedure to run there. The checks are those
// that all group calls make before they look at the group.
func (f *Function) route(m *leg.Message) (key string, admit func(*room, *party) error, err error) {
	kind, key := m.Info.SessionType, f.roomOf(m.Session)
	switch {
	case m.FromFocus && (m.SDP == nil || !hasFloor(m.SDP)):
		return "", nil, warning.NotAcceptableHere.Because(errNoFloor)
	case m.FromFocus && m.AsksMCPTT && m.AsksICSI:
		key, err = f.fromLinked(m)
		return key, (*room).takeTrunk, err
	case m.FromFocus:
		return "", nil, errNoFeatureTag
	case kind == xmldoc.AmbientListening:
		return newSessionID(), (*room).openAmbient, nil
	case leg.TwoParty(kind):
		return newSessionID(), (*room).openPrivate, nil
	case m.Session != "" && key == "":
		return "", nil, warning.GroupCallUnknown
	case m.SDP == nil || !hasFloor(m.SDP):
		return "", nil, warning.NotAcceptableHere.Because(errNoFloor)
	case !m.AsksMCPTT || !m.AsksICSI:
		return "", nil, errNoFeatureTag
	}
	if err := emergency.Of(&m.Info).Validate(); err != nil {
		return "", nil, err
	}
	switch {
	case m.Session != "":
		return key, (*room).rejoin, nil
	case kind == xmldoc.Adhoc:
		return newSessionID(), (*room).openAdhoc, nil
	}
	g, err := f.groupNamed(cmp.Or(m.Info.AssociatedGroupID, m.Info.RequestURI))
	if err != nil {
		return "", nil, err
	}
	return g.ID, (*room).callGroup, nil
}

// sender returns the user that the participating function has vouched for.
func (f *Function) sender(m *leg.Message) (*directory.User, error) {
	u := f.Directory.Profile(m.Info.CallingUserID)
	if m.FromFocus { // its user has been admitted there
		return cmp.Or(u, directory.NewUser(m.Info.CallingUserID)), nil
	}
	if u == nil || u.Disabled {
		return nil, warning.FunctionNotAllowed.WithDetail(warning.UserAuthorisation)
	}
	return u, nil
}

// userNamed returns nil for a URI that is nobody's MCPTT ID.
func (f *Function) userNamed(uri string) *directory.User {
	id, err := f.Directory.Canonical(uri)
	if err != nil {
		return nil
	}
	return f.Directory.Profile(id)
}

func (f *Function) groupNamed(uri string) (*directory.Group, error) {
	id, err := f.Directory.Canonical(uri)
	if err != nil {
		return nil, warning.ControllingFunctionUnknown.Because(err)
	}
	g := f.Directory.Callable(id)
	if g == nil {
		return nil, warning.GroupUnknown // TS 24.379 §6.3.5.2
	}
	return g, nil
}
