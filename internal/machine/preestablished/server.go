package preestablished

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// anonymous stands for an inviter who is private or unknown (TS 24.380
// §9.3.2.3.3), as a URI.
const anonymous = "sip:anonymous@anonymous.invalid"

// ServerConfig describes a Server. Zero selects the default of a timer or a
// counter (TS 24.380 §11.1.4, §11.2.4).
type ServerConfig struct {
	SSRC uint32 // for the header of its messages

	T55      time.Duration // Connect is repeated; 2 s
	T56      time.Duration // Disconnect is repeated; 2 s
	C55, C56 int           // how often each message is sent in all; 3
}

// Server is the participating function's side of one pre-established session
// (TS 24.380 §9.3.1).
//
// The owner gives it the fields of each Connect and Disconnect. It sets their
// type, SSRC and request for an acknowledgement, and cuts a long Warning.
type Server struct {
	config ServerConfig
	state  State

	connect  *rtcpapp.Call // of the call in hand, once sent
	accepted bool
	owed     []rtcpapp.Call // Disconnects that the client may have missed
	t55, t56 timer

	sent, connectSent time.Time // when any message, and a Connect, last went out
	before            struct{ sent, connectSent time.Time }

	now time.Time
	out Output
}

// timer is a timer with its counter. The zero timer is stopped.
type timer struct {
	at    time.Time
	count int
}

func (t *timer) again(now time.Time, d time.Duration) { t.at, t.count = now.Add(d), t.count+1 }

func (t timer) running() bool { return !t.at.IsZero() }

func (t timer) expired(now time.Time) bool { return t.running() && !now.Before(t.at) }

// NewServer returns the Server of a session that has just been set up
// (TS 24.380 §9.3.2.2.2).
func NewServer(config ServerConfig) *Server {
	config.T55, config.C55 = cmp.Or(max(config.T55, 0), 2*time.Second), cmp.Or(max(config.C55, 0), 3)
	config.T56, config.C56 = cmp.Or(max(config.T56, 0), 2*time.Second), cmp.Or(max(config.C56, 0), 3)
	return &Server{config: config, state: NotInUse}
}

// State returns the current state.
func (s *Server) State() State { return s.state }

// Passes reports whether floor control messages (TS 24.380 §9.3.2.4.2) and
// media (§9.3.2.4.3) are to be relayed.
func (s *Server) Passes() bool { return s.state == InUse }

// Session returns the session identity of the call, once its Connect is sent.
func (s *Server) Session() string {
	if s.connect == nil {
		return ""
	}
	return s.connect.Session
}

// Refer takes a REFER that places a call (TS 24.380 §9.3.2.3.2). Answered,
// Release or Left follows. On ErrUnavailable, refuse the REFER.
func (s *Server) Refer() error {
	if s.state != NotInUse && s.state != CallReleasing {
		return ErrUnavailable
	}
	s.state, s.t56 = InUse, timer{}
	return nil
}

// Answered connects that call, on the 200 from the controlling function
// (TS 24.380 §9.3.2.4.10). It fails with ErrNoCall or rtcpapp.ErrTooLong.
func (s *Server) Answered(now time.Time, connect rtcpapp.Call) (Output, error) {
	if s.state != InUse || s.connect != nil {
		return Output{}, ErrNoCall
	}
	connect.Inviter = "" // which is how the client knows the call for its own
	return s.start(now, connect)
}

// Invite connects an incoming call that is answered automatically (TS 24.380
// §9.3.2.3.3). An empty Inviter is sent as anonymous. It fails with
// ErrUnavailable or rtcpapp.ErrTooLong.
func (s *Server) Invite(now time.Time, connect rtcpapp.Call) (Output, error) {
	if s.state != NotInUse {
		return Output{}, ErrUnavailable
	}
	connect.Inviter = cmp.Or(connect.Inviter, anonymous)
	return s.start(now, connect)
}

// Reinvited is Invite for a call that was offered by re-INVITE, on the client's
// 200 (TS 24.380 §9.3.2.3.5). The owner keeps other calls off the session while
// that is out. If the call is over by the time of the 200, Release follows.
func (s *Server) Reinvited(now time.Time, connect rtcpapp.Call) (Output, error) {
	if s.state == CallReleasing {
		s.state = NotInUse
	}
	return s.Invite(now, connect)
}

// Release ends the call because the controlling function has released it
// (TS 24.380 §9.3.2.4.5) or refused it (§9.3.2.4.11). The Disconnect has the
// session identity of the Connect. Where there was none it keeps the one given,
// which should differ from call to call.
func (s *Server) Release(now time.Time, disconnect rtcpapp.Call) Output {
	if s.state == InUse {
		s.now = now
		s.release(disconnect)
	}
	return s.out.flush()
}

// Left takes a REFER with "method=BYE" (TS 24.380 §9.3.2.4.4). The owner has
// checked that it names no other call than Session.
func (s *Server) Left(now time.Time) {
	if s.state != InUse {
		return
	}
	if s.t55.running() { // the REFER may be older than the Connect
		s.owe(rtcpapp.Call{})
	}
	s.state, s.connect, s.t55 = NotInUse, nil, timer{}
	if len(s.owed) > 0 {
		s.t56 = timer{at: now.Add(s.config.T56)}
	}
}

// Stop says that the session has been released (TS 24.380 §9.3.2.3.4,
// §9.3.2.4.6).
func (s *Server) Stop() { *s = Server{} }

// Receive takes a message from the client (TS 24.380 §9.3.2.1).
func (s *Server) Receive(now time.Time, m *rtcpapp.Call) Output {
	s.now = now
	var used bool
	switch {
	case m.Type != rtcpapp.Acknowledge:
	case s.state == InUse:
		used = s.inUse(m)
	case s.state == CallReleasing:
		used = s.callReleasing(m)
	case s.state == NotInUse:
		used = s.notInUse(m)
	}
	s.out.Discarded = !used
	return s.out.flush()
}

// Deadline returns when Tick is next due, or zero if no timer runs.
func (s *Server) Deadline() time.Time { return cmp.Or(s.t55.at, s.t56.at) }

// Tick runs the timer that is due.
func (s *Server) Tick(now time.Time) Output {
	s.now = now
	switch {
	case s.t55.expired(now) && s.t55.count < s.config.C55: // TS 24.380 §9.3.2.4.8
		s.sendConnect()
	case s.t55.expired(now): // §9.3.2.4.9
		s.release(rtcpapp.Call{})
		s.state = NotInUse
		s.out.emit(TimedOut, &rtcpapp.Call{})
	case s.t56.expired(now) && s.t56.count < s.config.C56: // §9.3.2.5.3
		s.sendDisconnects(s.owed)
	case s.t56.expired(now): // §9.3.2.5.4
		s.state, s.owed, s.t56 = NotInUse, nil, timer{}
	}
	return s.out.flush()
}

// notInUse is 'G: Pre-established session not in use' (TS 24.380 §9.3.2.3), in
// which a Disconnect may still await an answer that is beyond doubt.
func (s *Server) notInUse(ack *rtcpapp.Call) bool {
	if s.t56.count == 0 || ack.Reason.Value != rtcpapp.Accepted {
		return false
	}
	if len(s.owed) == 1 && s.clearOf(s.before.sent) {
		s.owed, s.t56 = nil, timer{}
	}
	return true
}

// inUse is 'G: Pre-established session in use' (TS 24.380 §9.3.2.4.7).
func (s *Server) inUse(ack *rtcpapp.Call) bool {
	switch reason := ack.Reason.Value; {
	case !s.t55.running():
		return false
	case reason != rtcpapp.Accepted:
		if !s.clearOf(s.before.connectSent) { // only a Connect is ever refused
			return false
		}
		s.release(rtcpapp.Call{Cause: reason.Cause()})
		s.out.emit(Refused, ack)
		return true
	case s.clearOf(s.before.sent):
		s.owed, s.t55 = nil, timer{}
	default:
		s.t55.count = 0 // the call gets all its tries at a sure answer
	}
	if !s.accepted {
		s.accepted = true
		s.out.emit(Connected, ack)
	}
	return true
}

// callReleasing is 'G: Call releasing' (TS 24.380 §9.3.2.5.2).
func (s *Server) callReleasing(ack *rtcpapp.Call) bool {
	used := s.notInUse(ack)
	if used {
		s.state = NotInUse
	}
	return used
}

// clearOf reports whether what was sent at an earlier time had had all its
// answers when the latest message went out.
func (s *Server) clearOf(earlier time.Time) bool { return s.sent.Sub(earlier) >= straggle }

// start enters 'G: Pre-established session in use' with a Connect.
func (s *Server) start(now time.Time, connect rtcpapp.Call) (Output, error) {
	s.finish(&connect, rtcpapp.Connect)
	if _, err := connect.MarshalBinary(); err != nil {
		return Output{}, err
	}
	s.now, s.state, s.connect, s.accepted, s.t56 = now, InUse, &connect, false, timer{}
	s.before.sent, s.before.connectSent = s.sent, s.connectSent
	s.sendConnect()
	return s.out.flush(), nil
}

// release enters 'G: Call releasing'.
func (s *Server) release(disconnect rtcpapp.Call) {
	s.owe(disconnect)
	s.state, s.connect, s.t55 = CallReleasing, nil, timer{}
	s.sendDisconnects(s.owed[len(s.owed)-1:])
}

// owe adds the Disconnect of the call in hand to those that are repeated.
func (s *Server) owe(given rtcpapp.Call) {
	m := rtcpapp.Call{Cause: given.Cause, Warning: given.Warning}
	if s.connect != nil {
		m.Session, m.SessionType = s.connect.Session, s.connect.SessionType
	} else if len(given.Session) < rtcpapp.MaxValue {
		m.Session = given.Session
	}
	s.finish(&m, rtcpapp.Disconnect)
	s.owed = slices.DeleteFunc(s.owed, func(old rtcpapp.Call) bool { return old.Session == m.Session })
	s.owed = latest(append(s.owed, m))
	s.before.sent = s.sent
}

func (s *Server) finish(m *rtcpapp.Call, kind rtcpapp.CallKind) {
	m.Type, m.AckRequired, m.SSRC = kind, true, s.config.SSRC
	m.Warning = strings.ToValidUTF8(m.Warning[:min(len(m.Warning), rtcpapp.MaxValue)], "")
}

func (s *Server) sendConnect() {
	s.out.Send, s.sent, s.connectSent = append(s.out.Send, *s.connect), s.now, s.now
	s.t55.again(s.now, s.config.T55)
}

func (s *Server) sendDisconnects(messages []rtcpapp.Call) {
	s.out.Send, s.sent = append(s.out.Send, messages...), s.now
	s.t56.again(s.now, s.config.T56)
}
