package rtcpapp

import (
	"encoding/binary"
	"fmt"
)

// MarshalBinary returns the message as one RTCP APP packet.
func (m *Floor) MarshalBinary() ([]byte, error) {
	const typical = 96
	return m.AppendBinary(make([]byte, 0, typical))
}

// AppendBinary appends the message to b, which may already hold others of the
// same datagram. It fails with ErrTooLong or ErrUnknown.
func (m *Floor) AppendBinary(b []byte) ([]byte, error) {
	subtype := uint8(m.Type)
	if m.AckRequired {
		subtype |= ackBit
	}
	if !m.Type.defined(m.AckRequired) {
		return nil, fmt.Errorf("%w: subtype %d", ErrUnknown, subtype)
	}
	if len(m.Waiting) > MaxWaiting {
		return nil, fmt.Errorf("%w: %d queued participants", ErrTooLong, len(m.Waiting))
	}
	w := newWriter(b, [4]byte([]byte(nameFloor)), subtype, m.SSRC)
	m.writeDecision(&w)
	m.writeAck(&w)
	if m.Track != nil {
		w.field(idTrackInfo, trackValue(m.Track)...)
	}
	if m.Indicator != 0 {
		w.uint16(idIndicator, uint16(m.Indicator))
	}
	// Fields of later releases come last, for peers that stop reading at the
	// first one they do not know.
	m.writeTalkers(&w)
	m.writeQueue(&w)
	if m.MediaFlow.Set {
		w.field(idMediaFlow, bit(m.MediaFlow.Value)<<7, 0)
	}
	return w.finish()
}

func (m *Floor) writeDecision(w *writer) {
	write16(w, idDuration, m.Duration)
	if m.Priority.Set {
		w.field(idPriority, m.Priority.Value, 0)
	}
	if m.Cause != 0 {
		w.field(idCause, append([]byte{byte(m.Cause >> 8), byte(m.Cause)}, m.Phrase...)...)
	}
	w.text(idGrantedParty, m.GrantedParty)
	if m.MayRequest.Set {
		w.field(idMayRequest, 0, bit(m.MayRequest.Value))
	}
	w.text(idUserID, m.UserID)
	w.text(idQueuedUserID, m.QueuedUserID)
	if m.Queue.Set {
		w.field(idQueueInfo, m.Queue.Value.Position, m.Queue.Value.Priority)
	}
	write16(w, idSequence, m.Sequence)
}

func (m *Floor) writeAck(w *writer) {
	write16(w, idSource, m.Source)
	if m.Acked.Set {
		w.field(idMessageType, byte(m.Acked.Value), 0)
	}
}

func (m *Floor) writeTalkers(w *writer) {
	if m.AudioSSRC.Set {
		writeSSRC(w, m.AudioSSRC.Value)
	}
	w.text(idAlias, m.Alias)
	writeList(w, idGrantedUsers, m.GrantedUsers)
	if len(m.AudioSSRCs) > 0 {
		w.field(idSSRCs, appendWords([]byte{byte(len(m.AudioSSRCs)), 0}, m.AudioSSRCs)...)
	}
	writeList(w, idAliases, m.Aliases)
	if m.Location.Set {
		w.field(idLocation, appendLocation(nil, m.Location.Value)...)
	}
	if len(m.Locations) > 0 {
		value := []byte{byte(len(m.Locations))}
		for _, l := range m.Locations {
			value = appendLocation(value, l)
		}
		w.field(idLocations, value...)
	}
}

func (m *Floor) writeQueue(w *writer) {
	writeList(w, idQueuedUsers, m.QueuedUsers)
	write16(w, idPurpose, m.Purpose)
	write16(w, idResult, m.Result)
	if len(m.Waiting) > 0 {
		w.uint16(idQueueSize, uint16(len(m.Waiting)))
	}
	for _, q := range m.Waiting {
		writeSSRC(w, q.SSRC)
		w.text(idQueuedUserID, q.UserID)
		w.field(idQueueInfo, q.Queue.Position, q.Queue.Priority)
	}
}

func write16[T ~uint16](w *writer, id uint8, v Optional[T]) {
	if v.Set {
		w.uint16(id, uint16(v.Value))
	}
}

func writeSSRC(w *writer, ssrc uint32) {
	var value [6]byte
	binary.BigEndian.PutUint32(value[:], ssrc)
	w.field(idSSRC, value[:]...)
}

// writeList writes a count, then each item after its length. All lengths have
// one octet: the drawing in TS 24.380 §8.2.3.24 shows two, but its padding rule
// and §8.1.3 both say one.
func writeList(w *writer, id uint8, items []string) {
	if len(items) == 0 {
		return
	}
	value := []byte{byte(len(items))}
	for _, item := range items {
		value = append(append(value, byte(len(item))), item...)
	}
	w.field(id, value...)
}

func trackValue(t *TrackInfo) []byte {
	value := append([]byte{bit(t.Queueing), byte(len(t.ParticipantType))}, t.ParticipantType...)
	return appendWords(padded(value, 2), t.References)
}

func appendLocation(b []byte, l Location) []byte {
	return append(append(b, byte(l.Type)), l.Value...)
}

func appendWords(b []byte, words []uint32) []byte {
	for _, word := range words {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	return b
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}
