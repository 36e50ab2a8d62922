// Package subchannel is the participating function's state machine for one
// conversation on a multicast bearer (TS 24.380 §10.1, §10.2.1), which is the same
// for an MBS session (§10B). It says when a group is mapped and unmapped.
package subchannel

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// The timers and the counter, at their defaults (TS 24.380 §11).
const (
	T15 = 30 * time.Second       // conversation
	T16 = 500 * time.Millisecond // Map Group To Bearer
	T17 = 200 * time.Millisecond // Unmap Group To Bearer
	C17 = 3
)

// Machine is in 'Start-stop' when it is zero. Its methods return the messages to send.
type Machine struct{ t15, t16, t17 timer.Timer }

// Mapped reports whether the subchannel carries the conversation
// (TS 24.380 §10.2.3.1). It does not once the unmapping has begun.
func (m *Machine) Mapped() bool { return m.t16.Running() }

// Talk takes a Floor Taken or speech. It starts a conversation (TS 24.380 §10.2.2.2),
// or keeps one going (§10.2.3.5).
func (m *Machine) Talk(now time.Time) []rtcpapp.BearerKind {
	if m.t15.Start(now, T15); m.Mapped() {
		return nil
	}
	m.t17.Stop()
	m.t16.Start(now, T16)
	return []rtcpapp.BearerKind{rtcpapp.MapGroup}
}

// Touch takes any other floor control message (TS 24.380 §10.2.3.4).
func (m *Machine) Touch(now time.Time) {
	if m.Mapped() {
		m.t15.Start(now, T15)
	}
}

// Tick handles the timers that are due. heard says that a radio listens to the bearer.
func (m *Machine) Tick(now time.Time, heard bool) []rtcpapp.BearerKind {
	switch {
	case m.t15.Expired(now): // §10.2.3.6
		if m.End(); heard {
			return m.unmap(now)
		}
	case m.t16.Expired(now): // §10.2.3.7
		m.t16.Start(now, T16)
		return []rtcpapp.BearerKind{rtcpapp.MapGroup}
	case m.t17.Expired(now): // §10.2.3.8, and the last time §10.2.3.9
		if m.t17.Count() < C17 {
			m.t17.Again(now, T17)
		}
		return []rtcpapp.BearerKind{rtcpapp.UnmapGroup}
	}
	return nil
}

func (m *Machine) unmap(now time.Time) []rtcpapp.BearerKind {
	m.t17.Start(now, T17)
	return []rtcpapp.BearerKind{rtcpapp.UnmapGroup}
}

// End is for when every radio has gone back to unicast (TS 24.380 §10.2.3.10).
func (m *Machine) End() { *m = Machine{} }

// Release is for the end of the group call (TS 24.380 §10.2.3.11).
func (m *Machine) Release() []rtcpapp.BearerKind {
	active := m.Mapped() || m.t17.Running()
	if m.End(); !active {
		return nil
	}
	return []rtcpapp.BearerKind{rtcpapp.UnmapGroup}
}

// ToUnicast takes a conversation off the bearer (TS 24.380 §10.2.3.12, §4.1.3.6).
func (m *Machine) ToUnicast(now time.Time) []rtcpapp.BearerKind {
	if !m.Mapped() {
		return nil
	}
	m.End()
	return append([]rtcpapp.BearerKind{rtcpapp.Paging}, m.unmap(now)...)
}

// Deadline returns when Tick is next due, or zero.
func (m *Machine) Deadline() time.Time { return timer.Earliest(time.Time{}, m.t15, m.t16, m.t17) }
