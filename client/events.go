package client

import (
	"context"
	"sync"
	"time"
)

// EventKind says what an Event reports. Later releases add kinds.
type EventKind string

// Events of a Call.
const (
	// CallRinging: an incoming call awaits Answer, or the callee's radio rings.
	CallRinging EventKind = "call-ringing"
	CallStarted EventKind = "call-started"
	// CallEnded: the call is over, also if it never started. Err is as Call.Err.
	CallEnded EventKind = "call-ended"
	// CallMissed: this radio has refused a call from User or in Group, for Err.
	// There is no Call.
	CallMissed EventKind = "call-missed"
	// ParticipantsChanged: Users are now in the call. See Call.Participants.
	ParticipantsChanged EventKind = "participants-changed"
	// MembersAbsent: the call has started without Users.
	MembersAbsent EventKind = "members-absent"

	// TransferRequested: User has this radio call Target in place of the Call. The new
	// call comes from Radio.Accept.
	TransferRequested EventKind = "transfer-requested"

	// MemberJoined: off the network, User has accepted the group's call.
	MemberJoined EventKind = "member-joined"

	// FloorGranted: this radio may talk.
	FloorGranted EventKind = "floor-granted"
	// FloorQueued: its request waits at Place, from 1; 0 is unknown.
	FloorQueued EventKind = "floor-queued"
	// FloorDenied: its request has failed, for Err.
	FloorDenied EventKind = "floor-denied"
	// FloorRevoked: it has had to stop talking, for Err.
	FloorRevoked EventKind = "floor-revoked"
	// FloorReleased: it has given the floor back, or withdrawn its request.
	FloorReleased EventKind = "floor-released"
	// FloorExpiring: off the network, it has to stop talking by Time.
	FloorExpiring EventKind = "floor-expiring"
	// FloorTaken: Users now talk. One who is not known is "". Talkers says more of each.
	FloorTaken EventKind = "floor-taken"
	// FloorIdle: nobody else talks any more.
	FloorIdle EventKind = "floor-idle"
)

// Events of a Radio.
const (
	// LevelChanged: Group, or a Call between two, is now at Level, or one more User
	// has declared it.
	LevelChanged EventKind = "level-changed"
	// AlertRaised: User has raised an emergency alert in Group, perhaps at Position.
	AlertRaised EventKind = "alert-raised"
	// AlertAcknowledged: off the network, User has heard this radio's alert in Group.
	AlertAcknowledged EventKind = "alert-acknowledged"
	// AlertCancelled: the alert of User in Group is over, perhaps for [ErrAlertLapsed].
	AlertCancelled EventKind = "alert-cancelled"
	// AlertAreaEntered and AlertAreaLeft: the server has seen the radio cross the
	// edge of an emergency alert area. On entering, the radio raises an alert in
	// its emergency group; Err says if it could not.
	AlertAreaEntered EventKind = "alert-area-entered"
	AlertAreaLeft    EventKind = "alert-area-left"

	// ListenedTo: User has listened to this radio, in a call that began at Time. If
	// nobody reads events just then, the next reader gets it.
	ListenedTo EventKind = "listened-to"

	// RemoteCallRequested: User has this radio call Target, a user or a group. Err is
	// set if the radio has refused. See AllowRemoteCalls.
	RemoteCallRequested EventKind = "remote-call-requested"
	// CallForwarded: this radio's call to User goes to Target instead, as a new Call.
	CallForwarded EventKind = "call-forwarded"
	// ForwardedAway: the server has forwarded a call from User, and Target has taken it.
	ForwardedAway EventKind = "forwarded-away"
	// CallBackRequested: User has asked at Time to be called back, with Urgency.
	CallBackRequested EventKind = "call-back-requested"
	// CallBackCancelled: User no longer asks that.
	CallBackCancelled EventKind = "call-back-cancelled"
	// GroupSelected: User, who may be this one, has selected Group for this radio. Err
	// is set if that has failed.
	GroupSelected EventKind = "group-selected"
	// AliasesChanged: the user's active functional aliases are now Aliases.
	AliasesChanged EventKind = "aliases-changed"

	// Regrouped: User has made the regroup Group, of Groups or else of users.
	Regrouped EventKind = "regrouped"
	// RegroupRemoved: the regroup Group is no more.
	RegroupRemoved EventKind = "regroup-removed"

	// AffiliationChanged: the radio is now affiliated to Groups.
	AffiliationChanged EventKind = "affiliation-changed"
	// AffiliationProposed: User asks for Change. Radio.ChangeAffiliation agrees.
	AffiliationProposed EventKind = "affiliation-proposed"

	// ProfileChanged: the user's rights, limits or groups have been changed at the server.
	ProfileChanged EventKind = "profile-changed"
	// GroupChanged: Group has been changed, or the user has gained or lost it. See Radio.Groups.
	GroupChanged EventKind = "group-changed"

	// OffAir: the server has been lost, for Err. The radio keeps trying.
	OffAir EventKind = "off-air"
	// OnAir: it is back.
	OnAir EventKind = "on-air"
	// WentOffNetwork: the radio now works without its server, by hand or for Err.
	WentOffNetwork EventKind = "off-network"
	// WentOnNetwork: it is on the air at its server again.
	WentOnNetwork EventKind = "on-network"
)

// Event is something that has happened. Its Kind says which fields are set. Its
// slices are shared, and must not be changed.
type Event struct {
	Kind     EventKind
	Call     *Call
	Group    string
	Groups   []string
	User     string
	Users    []string
	Talkers  []Talker
	Target   string
	Aliases  []string
	Urgency  Urgency
	Level    Level
	Place    int
	Time     time.Time
	Position *Position
	Change   *AffiliationChange
	Err      error
}

// eventBuffer is how many events wait for a reader that has fallen behind.
const eventBuffer = 512

// Events returns what happens from now on, in order, until ctx ends or the radio
// is closed. A reader that falls 512 events behind loses the oldest.
func (r *Radio) Events(ctx context.Context) <-chan Event { return r.events.subscribe(ctx) }

// bus hands each event to every reader, and never waits for one.
type bus struct {
	mu      sync.Mutex
	readers map[chan Event]func() bool // with what stops watching its context
	owed    []Event                    // to the next reader
	closed  bool
}

func (b *bus) subscribe(ctx context.Context) <-chan Event {
	events := make(chan Event, eventBuffer)
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		close(events)
		return events
	}
	if b.readers == nil {
		b.readers = make(map[chan Event]func() bool)
	}
	for _, e := range b.owed {
		displace(events, e)
	}
	b.owed = nil
	b.readers[events] = context.AfterFunc(ctx, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.drop(events)
	})
	return events
}

func (b *bus) emit(e Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for events := range b.readers {
		displace(events, e)
	}
}

// insist is emit for what the user must not miss. Such news can come during Dial,
// before anyone could be reading.
func (b *bus) insist(e Event) {
	b.mu.Lock()
	if len(b.readers) == 0 && len(b.owed) < eventBuffer {
		b.owed = append(b.owed, e)
		b.mu.Unlock()
		return
	}
	b.mu.Unlock()
	b.emit(e)
}

func (b *bus) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	for events := range b.readers {
		b.drop(events)
	}
}

func (b *bus) drop(events chan Event) {
	if stop, ok := b.readers[events]; ok {
		stop()
		delete(b.readers, events)
		close(events)
	}
}

// displace sends on a buffered channel, in place of the oldest value if it is full.
func displace[T any](queue chan T, v T) {
	for {
		select {
		case queue <- v:
			return
		default:
		}
		select {
		case <-queue:
		default:
		}
	}
}
