package rtcpapp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
)

// ParseFloor returns the floor control messages of a datagram, in order. It
// passes over other protocols and unknown subtypes (TS 24.380 §8.1.4), so a
// well-formed datagram may give none. The messages share no memory with it.
func ParseFloor(datagram []byte) ([]Floor, error) {
	packets, err := Split(datagram)
	if err != nil {
		return nil, err
	}
	var messages []Floor
	for _, p := range packets {
		switch m, err := p.Floor(); {
		case err == nil:
			messages = append(messages, m)
		case !errors.Is(err, ErrUnknown):
			return nil, err
		}
	}
	return messages, nil
}

// Floor decodes the packet as a floor control message, leaving out fields that
// are unknown or badly formed (TS 24.380 §8.1.4).
func (p Packet) Floor() (Floor, error) {
	m := Floor{Type: Type(p.Subtype &^ ackBit), AckRequired: p.Subtype&ackBit != 0, SSRC: p.SSRC}
	if string(p.Name[:]) != nameFloor || !m.Type.defined(m.AckRequired) {
		return Floor{}, fmt.Errorf("%w: %q subtype %d", ErrUnknown, p.Name, p.Subtype)
	}
	inQueue := false
	for id, value := range p.Fields() {
		switch {
		case id == idQueueSize:
			inQueue = len(value) == 2 && binary.BigEndian.Uint16(value) > 0
		case id == idQueuedUsers:
			// Left out, a damaged list would turn "cancel these" into "cancel all".
			if m.QueuedUsers = readList(value); m.QueuedUsers == nil && !bytes.Equal(value, []byte{0}) {
				return Floor{}, fmt.Errorf("%w: List of Queued Users", ErrMalformed)
			}
		case inQueue && m.readWaiting(id, value):
		default:
			m.readField(id, value)
		}
	}
	return m, nil
}

func (m *Floor) readField(id uint8, v []byte) {
	switch id {
	case idCause:
		if len(v) >= 2 && binary.BigEndian.Uint16(v) != 0 {
			m.Cause, m.Phrase = Cause(binary.BigEndian.Uint16(v)), readText(v[2:])
		}
	case idGrantedParty:
		m.GrantedParty = readText(v)
	case idUserID:
		m.UserID = readText(v)
	case idQueuedUserID:
		m.QueuedUserID = readText(v)
	case idAlias:
		m.Alias = readText(v)
	case idTrackInfo:
		m.Track = readTrack(v)
	case idSSRC:
		m.AudioSSRC = readSSRC(v)
	case idGrantedUsers:
		m.GrantedUsers = readList(v)
	case idAliases:
		m.Aliases = readList(v)
	case idSSRCs:
		if len(v) >= 2 && len(v) == 2+4*int(v[0]) {
			m.AudioSSRCs = readWords(v[2:])
		}
	case idLocation:
		if l, _, ok := cutLocation(v); ok {
			m.Location = Some(l)
		}
	case idLocations:
		m.Locations = readLocations(v)
	default:
		if len(v) == 2 {
			m.readShort(id, v)
		}
	}
}

// readShort reads the fields whose value has two octets.
func (m *Floor) readShort(id uint8, v []byte) {
	n := binary.BigEndian.Uint16(v)
	switch id {
	case idPriority:
		m.Priority = Some(v[0])
	case idDuration:
		m.Duration = Some(n)
	case idQueueInfo:
		m.Queue = Some(QueueInfo{Position: v[0], Priority: v[1]})
	case idMayRequest:
		m.MayRequest = Some(n != 0)
	case idSequence:
		m.Sequence = Some(n)
	case idSource:
		m.Source = Some(Source(n))
	case idMessageType:
		m.Acked = Some(Type(v[0] &^ ackBit)) // some peers echo the bit
	case idIndicator:
		m.Indicator = Indicator(n)
	case idPurpose:
		m.Purpose = Some(Purpose(n))
	case idResult:
		m.Result = Some(Result(n))
	case idMediaFlow:
		m.MediaFlow = Some(v[0]>>7 == 1)
	}
}

// readWaiting reads a field that follows Queue Size, and reports whether it
// describes a queued participant. Each one begins with an SSRC.
func (m *Floor) readWaiting(id uint8, v []byte) bool {
	last := len(m.Waiting) - 1
	switch {
	case id == idSSRC && len(m.Waiting) < MaxWaiting:
		m.Waiting = append(m.Waiting, Waiting{SSRC: readSSRC(v).Value})
	case id == idQueuedUserID && last >= 0:
		m.Waiting[last].UserID = readText(v)
	case id == idQueueInfo && last >= 0 && len(v) == 2:
		m.Waiting[last].Queue = QueueInfo{Position: v[0], Priority: v[1]}
	default:
		return false
	}
	return true
}

// readText drops the padding that some peers count in the length.
func readText(v []byte) string { return strings.TrimRight(string(v), "\x00") }

// readSSRC accepts the value with or without its spare octets.
func readSSRC(v []byte) Optional[uint32] {
	if len(v) != 4 && len(v) != 6 {
		return Optional[uint32]{}
	}
	return Some(binary.BigEndian.Uint32(v))
}

func readWords(v []byte) []uint32 {
	var words []uint32
	for ; len(v) >= 4; v = v[4:] {
		words = append(words, binary.BigEndian.Uint32(v))
	}
	return words
}

func readList(v []byte) []string {
	if len(v) == 0 {
		return nil
	}
	var items []string
	for n, v := v[0], v[1:]; n > 0; n-- {
		if len(v) == 0 || len(v) <= int(v[0]) {
			return nil
		}
		end := 1 + int(v[0])
		items, v = append(items, readText(v[1:end])), v[end:]
	}
	return items
}

func readTrack(v []byte) *TrackInfo {
	if len(v) < 2 {
		return nil
	}
	end := 2 + aligned(int(v[1]))
	if end > len(v) {
		return nil
	}
	return &TrackInfo{
		Queueing:        v[0] == 1,
		ParticipantType: readText(v[2 : 2+int(v[1])]),
		References:      readWords(v[end:]),
	}
}

func readLocations(v []byte) []Location {
	if len(v) == 0 {
		return nil
	}
	var locations []Location
	for n, v := v[0], v[1:]; n > 0; n-- {
		l, rest, ok := cutLocation(v)
		if !ok {
			return nil
		}
		locations, v = append(locations, l), rest
	}
	return locations
}

func cutLocation(v []byte) (l Location, rest []byte, ok bool) {
	if len(v) == 0 || int(v[0]) >= len(locationLen) || len(v) <= locationLen[v[0]] {
		return Location{}, nil, false
	}
	end := 1 + locationLen[v[0]]
	return Location{Type: LocationType(v[0]), Value: append([]byte(nil), v[1:end]...)}, v[end:], true
}
