package rtcpapp

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"strconv"
)

// The APP names of subchannel control: on LTE (TS 24.380 §8.4.1) and on 5G (§8.6.1).
const (
	nameMBMS = "MCMC"
	nameMBS  = "MCSC"
)

// BearerKind is the kind of a subchannel control message (TS 24.380 §8.4.2, §8.6.2).
type BearerKind uint8

// The subchannel control messages.
const (
	MapGroup       BearerKind = 0 // §8.4.4, §8.6.4
	UnmapGroup     BearerKind = 1 // §8.4.5, §8.6.5
	Paging         BearerKind = 2 // §8.4.6, §8.6.6
	AnnounceBearer BearerKind = 3 // §8.4.7, §8.6.7
)

var bearerKinds = [...][2]string{
	MapGroup:       {"Map Group To Bearer", "MapGroupToSessionStream"},
	UnmapGroup:     {"Unmap Group To Bearer", "UnMapGroupFromSessionStream"},
	Paging:         {"Application Paging", "MBS Application Paging"},
	AnnounceBearer: {"Bearer Announcement", "Session Announcement"},
}

// String returns the message's name on LTE.
func (k BearerKind) String() string { return (&Bearer{Type: k}).Name() }

// Bearer is a subchannel control message in either coding. A field that is unset
// or empty is not sent.
type Bearer struct {
	Type BearerKind
	MBS  bool   // it is in the coding of 5G
	SSRC uint32 // of the RTCP header

	Group string
	// ID is the TMGI, or the MBS session ID. In an announcement, Others are the TMGIs
	// that follow it under the same field ID.
	ID         []byte
	Others     [][]byte
	Subchannel Optional[Subchannel]
	Monitoring Optional[bool]
}

// Subchannel says where on a bearer a group is (TS 24.380 §8.4.3.3, §8.6.3.3).
type Subchannel struct {
	// AudioLine and FloorLine count the m-lines of the announcement from 1. With a
	// FloorLine of 0 floor control shares MediaPort, and there is no FloorPort.
	AudioLine, FloorLine uint8
	FloorPort, MediaPort uint16
	FloorSSRC            uint32 // on 5G alone
	Addr                 netip.Addr
}

// The field IDs.
const (
	idSubchannel  = 0
	idBearer      = 1 // §8.4.3.4, §8.6.3.4
	idBearerGroup = 2 // §8.4.3.2, §8.6.3.2
	idMonitoring  = 3 // §8.4.3.6, §8.6.3.5

	maxLine = 15
)

// Name returns the message's name in the specification.
func (m *Bearer) Name() string {
	if m.Type > AnnounceBearer {
		return "subtype " + strconv.Itoa(int(m.Type))
	}
	return bearerKinds[m.Type][bit(m.MBS)]
}

// MarshalBinary returns the message as one RTCP APP packet. An announcement has the
// SSRC that its table leaves out, and that §8.1.2 and SRTCP both need.
func (m *Bearer) MarshalBinary() ([]byte, error) {
	if m.Type > AnnounceBearer {
		return nil, fmt.Errorf("%w: subtype %d", ErrUnknown, m.Type)
	}
	name := nameMBMS
	if m.MBS {
		name = nameMBS
	}
	w := newWriter(nil, [4]byte([]byte(name)), uint8(m.Type), m.SSRC)
	w.text(idBearerGroup, m.Group)
	w.text(idBearer, string(m.ID))
	for _, id := range m.Others {
		w.text(idBearer, string(id))
	}
	if s := m.Subchannel.Value; m.Subchannel.Set {
		if max(s.AudioLine, s.FloorLine) > maxLine || !s.Addr.IsValid() {
			return nil, fmt.Errorf("%w: subchannel %+v", ErrTooLong, s)
		}
		w.field(idSubchannel, s.value(m.MBS)...)
	}
	if m.Monitoring.Set {
		w.field(idMonitoring, bit(m.Monitoring.Value))
	}
	return w.finish()
}

func (s Subchannel) value(mbs bool) []byte {
	v := []byte{s.AudioLine<<4 | s.FloorLine, bit(!s.Addr.Is4()) << 4}
	if s.FloorLine != 0 {
		v = binary.BigEndian.AppendUint32(v, uint32(s.FloorPort))
	}
	if mbs {
		v = binary.BigEndian.AppendUint32(v, s.FloorSSRC)
	}
	return append(binary.BigEndian.AppendUint32(v, uint32(s.MediaPort)), s.Addr.AsSlice()...)
}

// Bearer decodes the packet as a subchannel control message, leaving out fields
// that are unknown or badly formed.
func (p Packet) Bearer() (Bearer, error) {
	m := Bearer{Type: BearerKind(p.Subtype), MBS: string(p.Name[:]) == nameMBS, SSRC: p.SSRC}
	if !m.MBS && string(p.Name[:]) != nameMBMS || m.Type > AnnounceBearer {
		return Bearer{}, fmt.Errorf("%w: %q subtype %d", ErrUnknown, p.Name, p.Subtype)
	}
	for id, v := range p.Fields() {
		switch {
		case len(v) == 0:
		case id == idBearerGroup:
			m.Group = readText(v)
		case id == idBearer && m.ID == nil:
			m.ID = bytes.Clone(v)
		case id == idBearer:
			m.Others = append(m.Others, bytes.Clone(v))
		case id == idSubchannel:
			m.Subchannel = readSubchannel(v, m.MBS)
		case id == idMonitoring && v[0] <= 1:
			m.Monitoring = Some(v[0] == 1)
		}
	}
	return m, nil
}

func readSubchannel(v []byte, mbs bool) (none Optional[Subchannel]) {
	if len(v) < 2 || v[1]>>4 > 1 {
		return none
	}
	s := Subchannel{AudioLine: v[0] >> 4, FloorLine: v[0] & maxLine}
	end := 2 + 4*int(1+bit(s.FloorLine != 0)+bit(mbs))
	if len(v) != end+[...]int{4, 16}[v[1]>>4] {
		return none
	}
	words := readWords(v[2:end])
	var floorPort uint32
	if s.FloorLine != 0 {
		floorPort, words = words[0], words[1:]
	}
	if mbs {
		s.FloorSSRC, words = words[0], words[1:]
	}
	if max(floorPort, words[0]) > math.MaxUint16 {
		return none
	}
	s.FloorPort, s.MediaPort = uint16(floorPort), uint16(words[0])
	s.Addr, _ = netip.AddrFromSlice(v[end:])
	return Some(s)
}
