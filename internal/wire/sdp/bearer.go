package sdp

import (
	"encoding/base64"
	"fmt"
	"net/netip"
	"strings"
)

// Bearer is the description that comes with the announcement of a multicast bearer
// (TS 24.379 §14.2.2.2, step 5).
type Bearer struct {
	Origin Origin
	// Speech is the subchannel for speech and floor control together. Its address
	// comes later, with the group's mapping. ParseBearer leaves it empty, since a
	// radio has the format from its call.
	Speech Speech
	// General is the general purpose subchannel, and MIKEY holds its key, if any.
	General netip.AddrPort
	MIKEY   []byte
}

// The numbers of the m-lines that Bearer.Marshal writes.
const (
	BearerSpeechLine  = 1
	BearerGeneralLine = 2
)

// undecidedPort stands for a port that a mapping will give.
const undecidedPort = 9

// Marshal returns the description.
func (b *Bearer) Marshal() []byte {
	var w writer
	w.line("v=0")
	w.line("o=- %d %d %s", b.Origin.SessionID, b.Origin.Version, connection(b.Origin.Addr))
	w.line("s=-")
	if b.General.Addr().Is4() {
		w.line("c=IN IP4 0.0.0.0")
	} else {
		w.line("c=IN IP6 bearer.invalid")
	}
	w.line("t=0 0")
	speech := b.Speech
	speech.Addr = netip.AddrPortFrom(netip.Addr{}, undecidedPort)
	speech.RTCP, speech.RTCPMux = speech.Addr, true
	w.speech(&speech)
	w.floor(&Floor{Addr: b.General})
	if len(b.MIKEY) > 0 {
		w.line("a=key-mgmt:mikey %s", base64.StdEncoding.EncodeToString(b.MIKEY))
	}
	return w.buf
}

// ParseBearer reads a description whose general purpose subchannel is the m-line
// with the given number, from 1.
func ParseBearer(data []byte, line int) (*Bearer, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("%w: more than %d bytes", ErrLimit, MaxSize)
	}
	session, streams, err := split(string(data))
	if err != nil {
		return nil, err
	}
	if line < 1 || line > len(streams) || !strings.EqualFold(streams[line-1].media, "application") {
		return nil, fmt.Errorf("%w: m-line %d is no general purpose subchannel", ErrMalformed, line)
	}
	s := streams[line-1]
	addr, err := address(s, session)
	if err != nil {
		return nil, err
	}
	if !addr.IsMulticast() || s.port == 0 {
		return nil, fmt.Errorf("%w: the general purpose subchannel has no multicast address and port", ErrMalformed)
	}
	b := &Bearer{Origin: parseOrigin(session.origin), General: netip.AddrPortFrom(addr, s.port)}
	if b.MIKEY, err = findMIKEY([]*section{s, session}); err != nil {
		return nil, err
	}
	return b, nil
}
