package participating

import (
	"slices"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// keep adds a new session to its radio's.
func (f *Function) keep(s *standby) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		s.loop.Post(s.release)
		return
	}
	f.running.Go(func() { <-s.loop.Done() })
	f.standbys[s.radio] = append(f.standbys[s.radio], s)
	if sessions := f.standbys[s.radio]; len(sessions) > MaxStandbys {
		oldest := sessions[len(sessions)-MaxStandbys-1]
		oldest.loop.Post(oldest.release)
	}
}

func (f *Function) forget(s *standby) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.standbys[s.radio] = slices.DeleteFunc(f.standbys[s.radio], func(other *standby) bool { return other == s }); len(f.standbys[s.radio]) == 0 {
		delete(f.standbys, s.radio)
	}
}

// directoryChanged releases the sessions of a radio that has logged off, or has
// started afresh.
func (f *Function) directoryChanged(change directory.Change) {
	b := change.Binding
	f.remindOfRegroups(b)
	if b == nil || b.Old == nil || b.New != nil && b.New.Device == b.Old.Device {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, s := range f.standbys[radio{b.Old.User, b.Old.ClientID}] {
		s.ready = sdp.Format{}
		s.loop.Post(s.release)
	}
}

// reserve takes a session of a radio for an invitation, if one is idle and has the
// call's media (TS 24.379 §6.3.2.2.5.1), and leaves in the invitation only that
// session's format.
//
// A first-to-answer call takes none (§11.1.1.2.2.2), since most of those whom it
// rings lose it. Nor does a call that replaces another.
func (f *Function) reserve(b *directory.Binding, m *leg.Message) *standby {
	offer := *m.SDP
	if m.Info.SessionType == xmldoc.FirstToAnswer || offer.Floor == nil || m.Replaces.CallID != "" {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, s := range f.standbys[radio{b.User, b.ClientID}] {
		// Between two parties, the callee's payload type becomes the call's.
		same, found := offer.Speech.Find(s.ready)
		if !s.taken && s.ready.Name != "" && found && (same.PayloadType == s.ready.PayloadType || leg.TwoParty(m.Info.SessionType)) {
			s.taken, offer.Speech.Formats, m.SDP = true, []sdp.Format{s.ready}, &offer
			return s
		}
	}
	return nil
}

// take is reserve for a call that the radio places.
func (s *standby) take() bool {
	s.f.mu.Lock()
	defer s.f.mu.Unlock()
	was := s.taken
	s.taken = true
	return !was
}

func (s *standby) free() {
	s.f.mu.Lock()
	s.taken = false
	s.f.mu.Unlock()
	s.rest()
}

// referred takes a REFER to a pre-established session. Whatever its answer, the
// session stays as it was unless it gets a call.
func (f *Function) referred(in *sip.Incoming, sender access.Sender) error {
	r, err := leg.ReadRefer(in.Request)
	if err != nil {
		return err
	}
	bindings := f.Directory.BindingsAt(sender.Identity)
	if len(bindings) == 0 && r.Bye {
		return warning.UserUnknown.WithStatus(warning.Forbidden.Status) // TS 24.379 §6.3.2.1.7
	}
	binding, s := f.sessionOf(bindings, r.Dialog)
	if s == nil && len(bindings) > 0 {
		return warning.DoesNotExist.Becausef("the Target-Dialog is no pre-established session of this user")
	}
	user, err := f.vouch(binding, r.Message)
	if err != nil {
		return err
	}
	queued := s.loop.Offer(func() {
		if err := s.referred(in, user, r); err != nil {
			f.Agent.Reply(in, err)
		}
	})
	if !queued {
		return warning.DoesNotExist.Because(errSessionEnded)
	}
	return nil
}

// sessionOf finds a session among those of some radios. Stacks disagree on whose
// view the tags of a Target-Dialog give, so either will do.
func (f *Function) sessionOf(bindings []*directory.Binding, id sip.DialogID) (*directory.Binding, *standby) {
	for _, b := range bindings {
		f.mu.Lock()
		sessions := slices.Clone(f.standbys[radio{b.User, b.ClientID}])
		f.mu.Unlock()
		for _, s := range sessions {
			if own := s.dialog.ID(); id == own || id == leg.Reversed(own) {
				return b, s
			}
		}
	}
	return nil, nil
}
