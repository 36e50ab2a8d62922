package dissect

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/internal/wire/pcap"
)

const (
	rtpHeaderLen = 12
	typeAPP      = 204
	// firstUserPort keeps DNS and its like from being taken for RTP.
	firstUserPort = 1024
)

// session is what a capture's packets are read against.
type session struct {
	*explainer
	unread  map[[2]netip.AddrPort][]byte // of each TCP stream
	talking map[burst]bool
	counts  map[string]int // of packets, by protocol
}

// burst is one talker's speech on one path.
type burst struct {
	from, to netip.AddrPort
	ssrc     uint32
}

func (x *explainer) capture(r io.Reader) error {
	s := &session{x, map[[2]netip.AddrPort][]byte{}, map[burst]bool{}, map[string]int{}}
	for p, err := range pcap.Read(r) {
		if err != nil {
			return err
		}
		for _, m := range s.payload(p) {
			if m.Protocol != RTP {
				s.counts[m.Protocol]++
			}
			m.Frame, m.Time, m.From, m.To = p.Frame, p.Time.UTC(), p.From.String(), p.To.String()
			if err := x.emit(m); err != nil {
				return err
			}
		}
	}
	last := Message{Protocol: Capture}
	var counts []string
	for _, protocol := range slices.Sorted(maps.Keys(s.counts)) {
		last.Fields.add(protocol, s.counts[protocol])
		counts = append(counts, fmt.Sprint(s.counts[protocol], " ", protocol))
	}
	last.Summary = "in all: " + cmp.Or(strings.Join(counts, ", "), "nothing")
	return x.emit(last)
}

// payload goes by content, since only MONP has a port of its own.
func (s *session) payload(p pcap.Payload) []Message {
	data := p.Data
	isRTP := len(data) >= rtpHeaderLen && data[0]>>6 == 2 && min(p.From.Port(), p.To.Port()) >= firstUserPort
	switch {
	case p.Stream:
		return s.stream(p)
	case startsAsSIP.Match(data):
		m, _ := s.sip(data) // a peer's fault is not the capture's
		return []Message{m}
	case p.To.Port() == monp.Port:
		m, err := monp.Parse(data)
		if err != nil {
			return []Message{{Protocol: MONP, Summary: "malformed", Fields: Fields{{"problem", err.Error()}}}}
		}
		return []Message{s.offNetwork(&m)}
	case isRTP && data[1] == typeAPP && s.control(data) == nil:
		return []Message{{Protocol: "srtcp", Summary: "floor or call control, encrypted or malformed", Fields: Fields{{"ssrc", ssrc(binary.BigEndian.Uint32(data[4:]))}}}}
	case isRTP && data[1] >= 192 && data[1] <= 223: // RTCP (RFC 5761 §4)
		if messages := s.control(data); messages != nil {
			return messages
		}
	case isRTP && len(data) > rtpHeaderLen:
		return s.speech(p)
	}
	s.counts["other"]++
	return nil
}

// speech has a message for the first packet of each talker alone.
func (s *session) speech(p pcap.Payload) []Message {
	s.counts[RTP]++
	b := burst{p.From, p.To, binary.BigEndian.Uint32(p.Data[8:])}
	if s.talking[b] {
		return nil
	}
	s.talking[b] = true
	return []Message{{Protocol: RTP, Summary: "speech begins", Fields: Fields{{"ssrc", ssrc(b.ssrc)}, {"payload_type", p.Data[1] & 0x7f}}}}
}

// stream returns the SIP messages that a segment completes. After a gap, and in a
// stream of anything else, it passes over all up to the next start line.
func (s *session) stream(p pcap.Payload) (messages []Message) {
	key := [2]netip.AddrPort{p.From, p.To}
	data := p.Data
	if !p.Gap {
		data = s.unread[key]
		data = append(data, p.Data...)
	}
	for {
		start := startLine.FindIndex(data)
		if start == nil { // but its beginning may be here
			if data = data[bytes.LastIndexByte(data, '\n')+1:]; len(data) > sip.MaxHeaderSize {
				data = nil
			}
			break
		}
		data = data[start[0]:]
		head, end := frameSIP(data)
		if head == 0 && len(data) > sip.MaxHeaderSize || end-head > sip.MaxBodySize {
			data = data[start[1]-start[0]:]
			continue
		}
		if head == 0 || end > len(data) {
			break
		}
		m, _ := s.sip(data[:end])
		messages, data = append(messages, m), data[end:]
	}
	if s.unread[key] = bytes.Clone(data); len(data) == 0 {
		delete(s.unread, key)
	}
	return messages
}
