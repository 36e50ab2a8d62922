package bearers

import (
	"encoding/hex"
	"net/netip"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/subchannel"
	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

const (
	// silence is how long a mapped bearer may bring nothing: two mappings are missed.
	silence = 2*subchannel.T16 + 200*time.Millisecond
	// A bearer that has failed is shunned for these times, doubling.
	minShun, maxShun = 5 * time.Second, time.Minute
	// linger lets speech arrive that an unmapping has overtaken.
	linger = 200 * time.Millisecond
)

// bearer is one that has been announced.
type bearer struct {
	*Client
	announcement
	mscck   *srtcp.Channel     // nil in the clear
	general network.PacketConn // nil if it has no general purpose subchannel
	streams map[string]*stream // by group

	hearing   bool // "listening" is the latest that the server was told
	joined    bool // and likewise "ue-session-join"
	suspended bool
	closed    bool
	shunned   time.Time // until then
	shun      time.Duration
	watchdog  *loop.Timer
}

// stream is a group's subchannel, associated with the radio's call in that group.
type stream struct {
	*bearer
	group string
	call  *Call
	where rtcpapp.Subchannel
	// control opens subchannel control. It is that of the bearer that told of the mapping.
	control *srtcp.Channel
	conns   []network.PacketConn
	quality quality
}

func (c *Client) newBearer(a announcement) *bearer {
	b := &bearer{Client: c, announcement: a, streams: map[string]*stream{}}
	b.watchdog = c.loop.NewTimer(b.fail)
	return b
}

func (b *bearer) close() {
	b.closed = true
	for _, s := range b.streams {
		s.dissociate()
	}
	if b.general != nil {
		_ = b.general.Close() // nothing is lost with a socket
	}
}

// receiveGeneral ignores all that is not under the MSCCK (TS 24.380 §13.3.3).
func (b *bearer) receiveGeneral(packet []byte) {
	datagram, err := b.mscck.Open(packet)
	if err != nil || b.closed {
		return
	}
	packets, _ := rtcpapp.Split(datagram) // none if malformed
	for _, p := range packets {
		if m, err := p.Bearer(); err == nil {
			b.obey(&m, b.mscck)
		}
	}
	if len(packets) > 0 && !b.hearing && b.usable() {
		b.reportListening("")
	}
}

func (b *bearer) usable() bool { return !time.Now().Before(b.shunned) && (!b.mbs || !b.suspended) }

// obey takes a control message that came on this bearer, and may name another. Paging
// needs no deed: without a modem, a radio is never idle.
func (b *bearer) obey(m *rtcpapp.Bearer, key *srtcp.Channel) {
	group, named := b.Spelt(m.Group), b.find(strings.ToUpper(hex.EncodeToString(m.ID)))
	switch {
	case m.Type == rtcpapp.UnmapGroup && b.streams[group] != nil: // TS 24.380 §10.3.4
		s := b.streams[group]
		s.dissociate()
		b.reportUnmapped(s.call.Session)
	case named == nil || !named.usable():
	case m.Type == rtcpapp.MapGroup && m.Subchannel.Set:
		named.associate(group, m.Subchannel.Value, key)
	case m.Type == rtcpapp.AnnounceBearer && m.Monitoring != rtcpapp.Some(false): // §10.3.6
		named.reportListening("")
	}
}

// associate follows TS 24.380 §10.3.2. A mapping that is repeated shows that the bearer
// is still heard.
func (b *bearer) associate(group string, where rtcpapp.Subchannel, key *srtcp.Channel) {
	if s := b.streams[group]; s != nil {
		if s.where == where && !s.over() {
			b.watchdog.After(silence)
			return
		}
		s.dissociate()
	}
	s := &stream{bearer: b, group: group, call: b.Call(group), where: where, control: key}
	if s.call == nil {
		return
	}
	b.streams[group] = s
	ports := []uint16{where.MediaPort}
	if where.FloorLine != 0 && where.FloorPort != where.MediaPort {
		ports = append(ports, where.FloorPort)
	}
	for _, port := range ports {
		conn, err := b.join(netip.AddrPortFrom(where.Addr, port), s.receive)
		if err != nil {
			b.Log.Info("cannot listen to a subchannel", "error", err)
			b.fail()
			return
		}
		s.conns = append(s.conns, conn)
	}
	b.watchdog.After(silence)
	s.call.Moved(b.Bearer)
	b.reportListening(s.call.Session)
}

func (s *stream) over() bool {
	select {
	case <-s.call.Done:
		return true
	default:
		return false
	}
}

func (s *stream) dissociate() {
	if delete(s.streams, s.group); len(s.streams) == 0 {
		s.watchdog.Stop()
	}
	s.call.Moved("")
	s.running.Go(func() {
		select {
		case <-time.After(linger):
		case <-s.ctx.Done():
		}
		for _, conn := range s.conns {
			_ = conn.Close() // nothing is lost with a socket
		}
	})
}

// receive follows TS 24.380 §10.3.3. Speech and control share a port (RFC 5761 §4).
func (s *stream) receive(packet []byte) {
	const headerLen, firstRTCP, lastRTCP = 12, 192, 223
	current := s.streams[s.group] == s
	switch {
	case len(packet) < headerLen:
	case packet[1] < firstRTCP || packet[1] > lastRTCP:
		if s.call.Speech(packet); current && s.quality.poor(packet) {
			s.fail()
		}
	case current:
		s.receiveControl(packet)
	}
}

// receiveControl takes subchannel control under the MSCCK, and floor control under the
// group's MuSiK, and neither under the other's key.
func (s *stream) receiveControl(packet []byte) {
	if datagram, err := s.control.Open(packet); err == nil {
		packets, _ := rtcpapp.Split(datagram) // none if malformed
		for _, p := range packets {
			if m, err := p.Bearer(); err == nil {
				s.obey(&m, s.control)
			}
		}
	}
	musik, known := s.musiks[s.group]
	if !known {
		musik, known = s.musiks[""]
	}
	if !known && s.control != nil { // a server that protects has to say that it does not
		return
	}
	if datagram, err := musik.Open(packet); err == nil {
		s.call.Floor(datagram)
	}
}

// fail is for a bearer that has fallen silent or loses much.
func (b *bearer) fail() {
	b.shun = min(max(2*b.shun, minShun), maxShun)
	b.shunned = time.Now().Add(b.shun)
	b.deafen()
}
