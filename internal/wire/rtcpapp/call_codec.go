package rtcpapp

import (
	"encoding/binary"
	"fmt"
)

// MarshalBinary returns the message as one RTCP APP packet.
func (m *Call) MarshalBinary() ([]byte, error) { return m.AppendBinary(nil) }

// AppendBinary appends the message to b, which may already hold others of the
// same datagram. It fails with ErrTooLong or ErrUnknown.
func (m *Call) AppendBinary(b []byte) ([]byte, error) {
	subtype := uint8(m.Type)
	if m.AckRequired {
		subtype |= ackBit
	}
	if !m.Type.defined(m.AckRequired) {
		return nil, fmt.Errorf("%w: subtype %d", ErrUnknown, subtype)
	}
	if len(m.PCK) > MaxPCK {
		return nil, fmt.Errorf("%w: the I_MESSAGE has %d octets", ErrTooLong, len(m.PCK))
	}
	w := newWriter(b, [4]byte([]byte(nameCall)), subtype, m.SSRC)
	if m.Session != "" || m.SessionType != NoSessionType {
		w.field(idSession, append([]byte{byte(m.SessionType)}, m.Session...)...)
	}
	w.text(idGroup, m.Group)
	if m.Streams.Set {
		w.field(idStreams, m.Streams.Value.Audio, m.Streams.Value.Control)
	}
	w.text(idWarning, m.Warning)
	write16(&w, idAnswerState, m.AnswerState)
	w.text(idInviter, m.Inviter)
	write16(&w, idReasonCode, m.Reason)
	write16(&w, idReasonCause, m.Cause)
	if len(m.PCK) > 0 {
		w.buf = binary.BigEndian.AppendUint16(append(w.buf, idPCK), uint16(len(m.PCK)))
		w.buf = padded(append(w.buf, m.PCK...), w.start)
	}
	return w.finish()
}

// ParseCall returns the call control messages of a datagram, in order. Like
// ParseFloor, which finds the floor control messages of the same datagram, it
// passes over other protocols and unknown subtypes (TS 24.380 §8.3.3.9), and
// the messages share no memory with it.
func ParseCall(datagram []byte) ([]Call, error) {
	packets, err := Split(datagram)
	if err != nil {
		return nil, err
	}
	var messages []Call
	for _, p := range packets {
		if !p.isCall() {
			continue
		}
		m, err := p.Call()
		if err != nil {
			return nil, err
		}
		messages = append(messages, m)
	}
	return messages, nil
}

func (p Packet) isCall() bool {
	return string(p.Name[:]) == nameCall && CallKind(p.Subtype&^ackBit).defined(p.Subtype&ackBit != 0)
}

// Call decodes the packet as a call control message, leaving out fields that
// are unknown or badly formed (TS 24.380 §8.3.3.9).
func (p Packet) Call() (Call, error) {
	if !p.isCall() {
		return Call{}, fmt.Errorf("%w: %q subtype %d", ErrUnknown, p.Name, p.Subtype)
	}
	m := Call{Type: CallKind(p.Subtype &^ ackBit), AckRequired: p.Subtype&ackBit != 0, SSRC: p.SSRC}
	for id, value := range p.Fields() {
		// Left out, a damaged key would turn an encrypted call into a clear one.
		if id == idPCK && value == nil {
			return Call{}, fmt.Errorf("%w: PCK I_MESSAGE", ErrMalformed)
		}
		m.readField(id, value)
	}
	return m, nil
}

func (m *Call) readField(id uint8, v []byte) {
	switch {
	case len(v) == 0:
	case id == idSession:
		m.SessionType, m.Session = SessionType(v[0]), readText(v[1:])
	case id == idGroup:
		m.Group = readText(v)
	case id == idWarning:
		m.Warning = readText(v)
	case id == idInviter:
		m.Inviter = readText(v)
	case id == idPCK:
		m.PCK = append([]byte(nil), v...)
	case id == idStreams && len(v) == 1: // without a control channel
		m.Streams = Some(Streams{Audio: v[0]})
	case len(v) != 2:
	case id == idStreams:
		m.Streams = Some(Streams{Audio: v[0], Control: v[1]})
	case id == idAnswerState:
		m.AnswerState = Some(AnswerState(binary.BigEndian.Uint16(v)))
	case id == idReasonCode:
		m.Reason = Some(ReasonCode(binary.BigEndian.Uint16(v)))
	case id == idReasonCause:
		m.Cause = Some(ReasonCause(binary.BigEndian.Uint16(v)))
	}
}
