package floor

import (
	"cmp"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

const (
	// strangerAfter is how long speech with an unannounced SSRC must last before
	// it counts as a talker. Speech and floor messages use different ports, so a
	// few packets may lead their Floor Taken or trail their Floor Idle.
	strangerAfter = 300 * time.Millisecond
	// strangerGap is the pause after which such speech is counted afresh.
	strangerGap = time.Second
	// reorderWindow is how long a packet may be overtaken for. A lower sequence
	// number after that means that the server counts in some other way.
	reorderWindow = time.Second
)

// roster is a Participant's view of the others who talk.
type roster struct {
	t103       time.Duration
	talkers    []heard
	listenOnly bool
	changed    bool // since news was last called
	known      bool // there has been news

	stranger    uint32
	first, last time.Time // of the stranger's speech
}

// heard is a talker with its instance of T103.
type heard struct {
	Talker
	assigned uint32 // the SSRC in Floor Taken, which an older radio does not use
	spoke    bool
	t103     timer.Timer
}

// same tells talkers apart by SSRC where it can, as one user may have two radios.
func (t Talker) same(u Talker) bool {
	if t.SSRC != 0 && u.SSRC != 0 {
		return t.SSRC == u.SSRC
	}
	return t.UserID != "" && t.UserID == u.UserID
}

func (h heard) is(t Talker) bool {
	return Talker{UserID: h.UserID, SSRC: h.assigned}.same(t)
}

// named returns the talkers that a Floor Taken names (TS 24.380 §8.2.9).
func named(m *rtcpapp.Floor) []Talker {
	n := min(max(len(m.GrantedUsers), len(m.AudioSSRCs)), MaxTalkers)
	locations := locationsIn(m)
	if n == 0 {
		return []Talker{{
			UserID:     unmasked(m.GrantedParty),
			Alias:      m.Alias,
			Location:   at(locations, 0),
			SSRC:       m.AudioSSRC.Value,
			Overriding: m.Indicator.Has(rtcpapp.DualFloor),
		}}
	}
	talkers := make([]Talker, n)
	for i := range talkers {
		talkers[i] = Talker{UserID: unmasked(at(m.GrantedUsers, i)), Alias: at(m.Aliases, i), SSRC: at(m.AudioSSRCs, i)}
		if m.Locations != nil {
			talkers[i].Location = at(locations, i)
		}
		if t := &talkers[i]; t.UserID != "" && t.UserID == m.GrantedParty { // the single fields are about this one
			t.Alias = cmp.Or(t.Alias, m.Alias)
			t.Location = cmp.Or(t.Location, locationOf(m.Location.Value))
		}
	}
	return talkers
}

// at returns s[i], or the zero value beyond the end.
func at[T any](s []T, i int) (v T) {
	if i < len(s) {
		v = s[i]
	}
	return v
}

// taken applies a Floor Taken, and reports whether it lists self among several.
// One of dual floor replaces only the talker in the same role.
func (r *roster) taken(now time.Time, m *rtcpapp.Floor, self Talker) (listed bool) {
	var next []heard
	talkers, dual := named(m), m.Indicator.Has(rtcpapp.DualFloor)
	for _, h := range r.talkers {
		if h.Overriding != dual && !slices.ContainsFunc(talkers, h.is) {
			next = append(next, h)
		}
	}
	for _, t := range talkers {
		if m.Indicator.Has(rtcpapp.MultiTalker) && self.same(t) {
			listed = true
			continue
		}
		h := heard{Talker: t, assigned: t.SSRC}
		if i := slices.IndexFunc(r.talkers, func(old heard) bool { return old.is(t) }); i >= 0 {
			h.SSRC, h.spoke = r.talkers[i].SSRC, r.talkers[i].spoke
		}
		h.t103.Start(now, r.t103)
		next = append(next, h)
	}
	if !slices.EqualFunc(r.talkers, next, func(a, b heard) bool { return a.Talker == b.Talker }) {
		r.changed = true
	}
	r.talkers, r.listenOnly = next, m.MayRequest.Set && !m.MayRequest.Value
	return listed
}

// idle applies a Floor Idle. If it ends the overridden burst, the overriding
// talker goes on as the only one.
func (r *roster) idle(dual bool) {
	r.drop(func(h heard) bool { return h.Overriding == dual })
	for i := range r.talkers {
		r.talkers[i].Overriding = false
	}
	r.changed = r.changed || !r.known
}

func (r *roster) remove(t Talker) { r.drop(func(h heard) bool { return h.is(t) }) }

// yield forgets the others, without news, because this radio has the floor to
// itself. The next Floor Idle is news again.
func (r *roster) yield() { r.talkers, r.changed, r.known = nil, false, false }

// expire drops the talkers whose T103 has run out, and reports if there were any.
func (r *roster) expire(now time.Time) bool {
	return r.drop(func(h heard) bool { return h.t103.Expired(now) })
}

func (r *roster) drop(gone func(heard) bool) bool {
	n := len(r.talkers)
	r.talkers = slices.DeleteFunc(r.talkers, gone)
	r.changed = r.changed || len(r.talkers) < n
	return len(r.talkers) < n
}

// hear restarts a talker's T103. Speech that nobody announced belongs to a
// talker who has not been heard yet, or else to one whose Floor Taken was lost.
func (r *roster) hear(now time.Time, ssrc uint32) {
	i := slices.IndexFunc(r.talkers, func(h heard) bool { return h.SSRC == ssrc })
	if i < 0 {
		if !r.persists(now, ssrc) {
			return
		}
		if i = slices.IndexFunc(r.talkers, func(h heard) bool { return !h.spoke }); i < 0 {
			if i = len(r.talkers); i >= MaxTalkers {
				return
			}
			r.talkers = append(r.talkers, heard{assigned: ssrc})
		}
		r.talkers[i].SSRC, r.changed = ssrc, true
	}
	r.talkers[i].spoke = true
	r.talkers[i].t103.Start(now, r.t103)
}

// persists follows one unannounced SSRC at a time, and reports when it has
// lasted for strangerAfter.
func (r *roster) persists(now time.Time, ssrc uint32) bool {
	if now.Sub(r.last) > strangerGap {
		r.stranger, r.first = ssrc, now
	}
	if ssrc != r.stranger {
		return false
	}
	if r.last = now; now.Sub(r.first) < strangerAfter {
		return false
	}
	r.last = time.Time{}
	return true
}

func (r *roster) empty() bool { return len(r.talkers) == 0 }

func (r *roster) deadline() (deadline time.Time) {
	for _, h := range r.talkers {
		deadline = timer.Earliest(deadline, h.t103)
	}
	return deadline
}

// news returns the talkers if they have changed since it last did.
func (r *roster) news() (talkers []Talker, changed bool) {
	if !r.changed {
		return nil, false
	}
	r.changed, r.known = false, true
	for _, h := range r.talkers {
		talkers = append(talkers, h.Talker)
	}
	return talkers, true
}

// order follows the Message Sequence Number (TS 24.380 §8.2.3.10).
type order struct {
	latest uint16
	at     time.Time
}

// overtaken reports whether a later Floor Taken or Floor Idle has already come.
func (o *order) overtaken(now time.Time, m *rtcpapp.Floor) bool {
	if !m.Sequence.Set || m.Type != rtcpapp.FloorTaken && m.Type != rtcpapp.FloorIdle {
		return false
	}
	if int16(m.Sequence.Value-o.latest) < 0 && now.Sub(o.at) < reorderWindow {
		return true
	}
	o.latest, o.at = m.Sequence.Value, now
	return false
}
