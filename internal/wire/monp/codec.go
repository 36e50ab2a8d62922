package monp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
)

var (
	// ErrTruncated reports a message that ends within its imperative part, or has an
	// element there that is too short (TS 24.379 §I.2.2.6.1).
	ErrTruncated = errors.New("monp: truncated message")
	// ErrUnknown reports a message type that is reserved.
	ErrUnknown = errors.New("monp: unknown message")
	// ErrReserved reports an element with a reserved value, which is neither to be
	// sent nor accepted (TS 24.379 §15.2.1).
	ErrReserved = errors.New("monp: reserved value")
	// ErrRange reports a value that its element cannot hold.
	ErrRange = errors.New("monp: value out of range")
)

const secondsLen = 5

// MarshalBinary returns the message as a UDP payload.
func (m *Message) MarshalBinary() ([]byte, error) {
	const allButSDP = 160
	return m.AppendBinary(make([]byte, 0, allButSDP+len(m.SDP)))
}

// AppendBinary appends the message to b.
func (m *Message) AppendBinary(b []byte) ([]byte, error) {
	if !m.Type.defined() {
		return nil, fmt.Errorf("%w: type %d", ErrUnknown, m.Type)
	}
	b = append(b, byte(m.Type))
	for e := range m.present() {
		if e.iei != 0 {
			b = append(b, e.iei)
		}
		var err error
		if b, err = appendValue(b, e.field(m)); err != nil {
			return nil, fmt.Errorf("%w: %s of %v", err, e.name, m.Type)
		}
	}
	return b, nil
}

func appendValue(b []byte, field any) ([]byte, error) {
	switch v := field.(type) {
	case *string:
		return append(binary.BigEndian.AppendUint16(b, uint16(len(*v))), *v...), unless(len(*v) > 0 && len(*v) <= math.MaxUint16, ErrRange)
	case *remainder:
		return append(b, *v...), unless(len(*v) >= minCarried, ErrRange)
	case *uint16:
		return binary.BigEndian.AppendUint16(b, *v), nil
	case *time.Duration:
		ms := v.Milliseconds()
		return binary.BigEndian.AppendUint16(b, uint16(ms)), unless(ms >= 0 && ms <= math.MaxUint16, ErrRange)
	case *Seconds:
		return binary.BigEndian.AppendUint32(append(b, byte(*v>>32)), uint32(*v)), unless(*v>>(8*secondsLen) == 0, ErrRange)
	case *bool: // its IEI is all of it
		return b, nil
	}
	v, names := enumerated(field)
	return append(b, *v), unless(named(names, *v), ErrReserved)
}

// minCarried is the shortest MCData or MCVideo message.
const minCarried = 2

// enumerated returns a field of one octet, and the names of the values that it has.
func enumerated(field any) (*uint8, []string) {
	switch v := field.(type) {
	case *CallType:
		return (*uint8)(v), callTypes
	case *Mode:
		return (*uint8)(v), modes
	}
	return (*uint8)(field.(*Reason)), reasons
}

func unless(ok bool, err error) error {
	if ok {
		return nil
	}
	return err
}

// Parse reads a UDP payload. The message shares no memory with it.
//
// Of the non-imperative part it takes the first of each element that it knows, in
// any order, and skips the rest (TS 24.379 §I.2.2.7). One that is cut short counts
// as absent, since no message needs any.
func Parse(datagram []byte) (Message, error) {
	if len(datagram) == 0 {
		return Message{}, fmt.Errorf("%w: no type", ErrTruncated)
	}
	m := Message{Type: Type(datagram[0])}
	if !m.Type.defined() {
		return Message{}, fmt.Errorf("%w: type %d", ErrUnknown, datagram[0])
	}
	b, layout := datagram[1:], &layouts[m.Type]
	for _, e := range layout.imperative {
		var err error
		if b, err = readValue(b, e.field(&m)); err != nil && (!errors.Is(err, errEmpty) || e.name != organization.name) {
			return Message{}, fmt.Errorf("%w: %s of %v", err, e.name, m.Type)
		}
	}
	for len(b) > 0 {
		n := optionalLen(b)
		if n > len(b) {
			break
		}
		if i := slices.IndexFunc(layout.optional, func(e element) bool { return e.iei == b[0] }); i >= 0 && !layout.optional[i].set(&m) {
			_, _ = readValue(b[1:n], layout.optional[i].field(&m)) // an empty one stays absent
		}
		b = b[n:]
	}
	return m, nil
}

// errEmpty is an element of no octets. An alert is not lost for want of the name
// of an organization; every other mandatory element has to have a value.
var errEmpty = fmt.Errorf("%w: no value", ErrTruncated)

func readValue(b []byte, field any) (rest []byte, err error) {
	n := valueLen(b, field)
	if n > len(b) {
		return nil, ErrTruncated
	}
	switch v := field.(type) {
	case *string:
		*v, err = string(b[2:n]), unless(n > 2, errEmpty)
	case *remainder:
		*v = remainder(b)
	case *uint16:
		*v = binary.BigEndian.Uint16(b)
	case *time.Duration:
		*v = time.Duration(binary.BigEndian.Uint16(b)) * time.Millisecond
	case *Seconds:
		*v = Seconds(b[0])<<32 | Seconds(binary.BigEndian.Uint32(b[1:]))
	case *bool:
		*v = true
	default:
		octet, names := enumerated(field)
		*octet, err = b[0], unless(named(names, b[0]), ErrReserved)
	}
	return b[n:], err
}

// valueLen returns how many octets a field takes at the start of b, which may be
// more than b has.
func valueLen(b []byte, field any) int {
	switch field.(type) {
	case *string:
		if len(b) < 2 {
			return 2
		}
		return 2 + int(binary.BigEndian.Uint16(b))
	case *remainder:
		return max(len(b), minCarried)
	case *uint16, *time.Duration:
		return 2
	case *Seconds:
		return secondsLen
	case *bool:
		return 0
	}
	return 1
}

// optionalLen is valueLen for an element that starts with its IEI, which tells the
// format even of one that is unknown.
func optionalLen(b []byte) int {
	switch iei := b[0]; {
	case iei&0x80 != 0: // T, or TV in one octet
		return 1
	case iei&0x78 == 0x78: // TLV-E
		return 1 + valueLen(b[1:], (*string)(nil))
	case len(b) < 2:
		return 2
	}
	return 2 + int(b[1]) // TLV
}
