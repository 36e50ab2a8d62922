package bearer

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

// SenderConfig describes a Sender.
type SenderConfig struct {
	Network network.Network
	// Addr is bound, and multicast leaves by its interface.
	Addr netip.Addr
	// Hops is the time to live of IP multicast, or 0 where all goes by tunnel.
	Hops, DSCP uint8
	Tally      *tally.Set
}

// Sender is the socket of one bearer. Sending takes no lock and allocates nothing.
type Sender struct {
	conn    network.PacketConn
	dscp    uint8
	ingress atomic.Pointer[netip.AddrPort]
	failed  *atomic.Uint64
}

// NewSender opens a socket for the bearer with the given Info.Ingress.
func NewSender(config SenderConfig, ingress netip.AddrPort) (*Sender, error) {
	conn, err := config.Network.ListenUDP(netip.AddrPortFrom(config.Addr, 0))
	if err != nil {
		return nil, err
	}
	if err = conn.SetDSCP(config.DSCP); config.Hops > 0 {
		err = errors.Join(err, network.SetHops(conn, config.Hops))
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	s := &Sender{conn: conn, dscp: config.DSCP, failed: config.Tally.Dropped("bearer", "send_failed")}
	s.SetIngress(ingress)
	return s, nil
}

// SetIngress moves the far end of the tunnel.
func (s *Sender) SetIngress(ingress netip.AddrPort) { s.ingress.Store(&ingress) }

// Close frees the socket.
func (s *Sender) Close() { _ = s.conn.Close() } // nothing is lost with a socket

// Subchannel is one address and port on a bearer.
type Subchannel struct {
	*Sender
	To netip.AddrPort
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// Send puts a datagram on the bearer. One that cannot be sent is counted.
func (s Subchannel) Send(datagram []byte) {
	to := s.To
	if ingress := *s.ingress.Load(); ingress.IsValid() {
		buffer := buffers.Get().(*[]byte)
		defer buffers.Put(buffer)
		*buffer = encapsulate((*buffer)[:0], s.conn.LocalAddr(), to, s.dscp, datagram)
		datagram, to = *buffer, ingress
	}
	if s.conn.WriteTo(datagram, to) != nil {
		s.failed.Add(1)
	}
}

const (
	ipv4HeaderLen, udpHeaderLen = 20, 8
	protocolUDP                 = 17
	innerHops                   = 64
	dontFragment                = 0x40
)

// encapsulate appends the IP packet that radios are to get, which is the payload of
// the tunnel to a BM-SC (TS 24.380 §B) or to an MB-UPF (TS 23.247 §8.2).
func encapsulate(b []byte, from, to netip.AddrPort, dscp uint8, payload []byte) []byte {
	be, udpLen := binary.BigEndian, uint16(udpHeaderLen+len(payload))
	var addresses int // where they start
	if to.Addr().Is4() {
		source, group := from.Addr().As4(), to.Addr().As4()
		b = append(be.AppendUint16(append(b, 0x45, dscp<<2), ipv4HeaderLen+udpLen), 0, 0, dontFragment, 0, innerHops, protocolUDP, 0, 0)
		addresses, b = len(b), append(append(b, source[:]...), group[:]...)
		be.PutUint16(b[addresses-2:], checksum(0, b[len(b)-ipv4HeaderLen:]))
	} else {
		source, group := from.Addr().As16(), to.Addr().As16()
		b = append(be.AppendUint16(be.AppendUint32(b, 6<<28|uint32(dscp)<<22), udpLen), protocolUDP, innerHops)
		addresses, b = len(b), append(append(b, source[:]...), group[:]...)
	}
	b = append(be.AppendUint16(be.AppendUint16(be.AppendUint16(b, from.Port()), to.Port()), udpLen), 0, 0)
	field := len(b) - 2
	b = append(b, payload...)
	sum := checksum(protocolUDP+uint32(udpLen), b[addresses:])
	if sum == 0 { // which would mean that there is none (RFC 768)
		sum = 0xffff
	}
	be.PutUint16(b[field:], sum)
	return b
}

// checksum is that of RFC 1071, continued from sum.
func checksum(sum uint32, data []byte) uint16 {
	for i, octet := range data {
		sum += uint32(octet) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}
