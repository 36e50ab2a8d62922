package rtcpapp

import (
	"encoding/binary"
	"fmt"
)

// nameNotify is the APP name of notifications on a bearer (TS 24.380 §8.5.1).
const nameNotify = "MCNC"

// GroupStatus is a group's state of priority (TS 24.380 §8.5.3.2).
type GroupStatus uint16

// The statuses. A group that has neither has no Status field.
const (
	InEmergency GroupStatus = iota
	InPeril
)

// Notify is the Group Dynamic Data Notify message (TS 24.380 §8.5.4).
type Notify struct {
	SSRC           uint32 // of the RTCP header
	Status         Optional[GroupStatus]
	ChangedBy      string
	Group          string
	CallOngoing    Optional[bool]
	BroadcastAlias string
	RegroupAlias   string
}

// The field IDs. The group has none of its own: it is coded as in §8.3.3.5, whose
// ID is also that of the broadcast alias, so only their order tells them apart.
const (
	idStatus         = 0
	idChangedBy      = 1 // §8.5.3.3
	idCallOngoing    = 2 // §8.5.3.4
	idBroadcastAlias = 3 // §8.5.3.5
	idRegroupAlias   = 4 // §8.5.3.6
)

// MarshalBinary returns the message as one RTCP APP packet.
func (m *Notify) MarshalBinary() ([]byte, error) {
	w := newWriter(nil, [4]byte([]byte(nameNotify)), 0, m.SSRC)
	write16(&w, idStatus, m.Status)
	w.text(idChangedBy, m.ChangedBy)
	w.field(idGroup, []byte(m.Group)...)
	if m.CallOngoing.Set {
		w.field(idCallOngoing, bit(m.CallOngoing.Value))
	}
	w.text(idBroadcastAlias, m.BroadcastAlias)
	w.text(idRegroupAlias, m.RegroupAlias)
	return w.finish()
}

// Notify decodes the packet as a notification, leaving out fields that are unknown
// or badly formed.
func (p Packet) Notify() (Notify, error) {
	if string(p.Name[:]) != nameNotify || p.Subtype != 0 {
		return Notify{}, fmt.Errorf("%w: %q subtype %d", ErrUnknown, p.Name, p.Subtype)
	}
	m, named := Notify{SSRC: p.SSRC}, false
	for id, v := range p.Fields() {
		switch {
		case id == idStatus && len(v) == 2:
			m.Status = Some(GroupStatus(binary.BigEndian.Uint16(v)))
		case id == idChangedBy:
			m.ChangedBy = readText(v)
		case id == idGroup && !named:
			m.Group, named = readText(v), true
		case id == idCallOngoing && len(v) > 0 && v[0] <= 1:
			m.CallOngoing = Some(v[0] == 1)
		case id == idBroadcastAlias:
			m.BroadcastAlias = readText(v)
		case id == idRegroupAlias:
			m.RegroupAlias = readText(v)
		}
	}
	return m, nil
}
