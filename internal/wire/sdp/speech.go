package sdp

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	maxPayloadType = 127    // RFC 3550 §5.1
	maxPacketTime  = 60_000 // milliseconds; a longer ptime is nonsense
)

func parseSpeech(session, s *section) (Speech, error) {
	addr, err := address(s, session)
	if err != nil {
		return Speech{}, err
	}
	speech := Speech{
		Addr:      netip.AddrPortFrom(addr, s.port),
		Protocol:  Protocol(strings.ToUpper(s.protocol)),
		Bandwidth: s.bandwidth,
	}
	for _, field := range s.formats {
		pt := number[uint8](field)
		if pt == nil || *pt > maxPayloadType {
			return Speech{}, fmt.Errorf("%w: bad payload type", ErrMalformed)
		}
		speech.addFormat(*pt)
	}
	for _, a := range session.attributes {
		speech.readDirection(a)
	}
	for _, a := range s.attributes {
		speech.readAttribute(a)
	}
	return speech, nil
}

func (s *Speech) addFormat(pt uint8) {
	if s.format(pt) != nil {
		return
	}
	f := Format{PayloadType: pt}
	if name, ok := staticFormats[pt]; ok {
		f.Name, f.ClockRate = name, 8000
	}
	s.Formats = append(s.Formats, f)
}

func (s *Speech) format(pt uint8) *Format {
	if i := slices.IndexFunc(s.Formats, func(f Format) bool { return f.PayloadType == pt }); i >= 0 {
		return &s.Formats[i]
	}
	return nil
}

func (s *Speech) readDirection(a attribute) bool {
	i := slices.Index(directionNames, a.name)
	if i >= 0 {
		s.Direction = Direction(i)
	}
	return i >= 0
}

func (s *Speech) readAttribute(a attribute) {
	switch a.name {
	case "rtpmap", "fmtp":
		s.readFormat(a)
	case "ptime":
		s.Ptime = milliseconds(a.value)
	case "maxptime":
		s.MaxPtime = milliseconds(a.value)
	case "ssrc":
		s.readSSRC(a.value)
	case "rtcp":
		s.readRTCP(a.value)
	case "rtcp-mux":
		s.RTCPMux = true
	default:
		if !s.readDirection(a) && a.name != "" && !hopByHop(a.name) {
			s.Attributes = append(s.Attributes, a.line)
		}
	}
}

func (s *Speech) readFormat(a attribute) {
	first, rest := cutWord(a.value)
	pt := number[uint8](first)
	if pt == nil {
		return
	}
	f := s.format(*pt)
	switch {
	case f == nil:
	case a.name == "fmtp":
		f.Params = rest
	default:
		name, rest, _ := strings.Cut(rest, "/")
		rate, channels, _ := strings.Cut(rest, "/")
		if name = strings.TrimSpace(name); name != "" {
			f.Name, f.ClockRate, f.Channels = name, integer(rate), integer(channels)
		}
	}
}

// readSSRC keeps the first source. It accepts the number alone, without the
// attribute that RFC 5576 §4.1 requires.
func (s *Speech) readSSRC(value string) {
	id, rest := cutWord(value)
	ssrc := number[uint32](id)
	if ssrc == nil || s.SSRC != nil && *s.SSRC != *ssrc {
		return
	}
	s.SSRC = ssrc
	if name, ok := strings.CutPrefix(rest, "cname:"); ok {
		s.CNAME = name
	}
}

func (s *Speech) readRTCP(value string) {
	first, rest := cutWord(value)
	port := number[uint16](first)
	if port == nil || *port == 0 {
		return
	}
	addr, _ := parseConnection(strings.Fields(rest))
	if !addr.IsValid() {
		addr = s.Addr.Addr()
	}
	s.RTCP = netip.AddrPortFrom(addr, *port)
}

func milliseconds(value string) time.Duration {
	ms, err := strconv.ParseFloat(value, 64)
	if err != nil || math.IsNaN(ms) || ms < 0 || ms > maxPacketTime {
		return 0
	}
	return time.Duration(math.Round(ms*1000)) * time.Microsecond
}

// hopByHop reports whether an attribute describes its sender's own transport,
// keys or reservations, so that it would be false in a relay's description.
func hopByHop(name string) bool {
	switch name {
	case "candidate", "remote-candidates", "end-of-candidates", "altc", "mid", "ssrc-group",
		"key-mgmt", "crypto", "fingerprint", "setup", "connection", "tls-id", "zrtp-hash", "3ge2ae",
		"curr", "des", "conf", "tcap", "acap", "pcfg", "acfg", "rtcp-mux-only":
		return true
	}
	return strings.HasPrefix(name, "ice-")
}
