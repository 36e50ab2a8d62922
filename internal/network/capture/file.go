package capture

import (
	"encoding/binary"
	"io"
	"net/netip"
	"time"
)

const (
	pcapMagic   = 0xa1b2c3d4 // timestamps in microseconds
	snapLength  = 1 << 18
	linkTypeRaw = 101 // each packet begins with its IP header

	protocolTCP = 6
	protocolUDP = 17
	hopLimit    = 64

	ipv4HeaderLen = 20
	dontFragment  = 0x4000
	udpHeaderLen  = 8
)

var wire = binary.BigEndian

// path is one direction between two sockets.
type path struct{ from, to netip.AddrPort }

func (p path) reverse() path { return path{from: p.to, to: p.from} }

// file encodes packets in the pcap format.
type file struct {
	w   io.Writer
	err error
	now time.Time // of the packets being written

	unaccepted  map[path]*tcpEnd // server ends of the connections dialled
	connections uint32
}

func newFile(w io.Writer) *file {
	f := &file{w: w, unaccepted: make(map[path]*tcpEnd)}
	b := binary.LittleEndian.AppendUint32(nil, pcapMagic)
	b = append(b, 2, 0, 4, 0)         // version 2.4
	b = append(b, make([]byte, 8)...) // reserved
	b = binary.LittleEndian.AppendUint32(b, snapLength)
	f.write(binary.LittleEndian.AppendUint32(b, linkTypeRaw))
	return f
}

func (f *file) write(b []byte) {
	if f.err == nil {
		_, f.err = f.w.Write(b)
	}
}

// udp writes a datagram (RFC 768).
func (f *file) udp(p path, dscp uint8, data []byte) {
	b := ports(p)
	b = wire.AppendUint16(b, uint16(udpHeaderLen+len(data)))
	b = append(append(b, 0, 0), data...)
	sum := transportChecksum(p, protocolUDP, b)
	if sum == 0 {
		sum = 0xffff // zero would mean that there is none
	}
	wire.PutUint16(b[6:], sum)
	f.ip(p, protocolUDP, dscp, b)
}

func (f *file) ip(p path, protocol, dscp uint8, payload []byte) {
	header := ipv6Header
	if p.to.Addr().Is4() {
		header = ipv4Header
	}
	ip := header(p, protocol, dscp<<2, len(payload))
	length := len(ip) + len(payload)

	b := make([]byte, 0, 16+length)
	for _, field := range []int{int(f.now.Unix()), f.now.Nanosecond() / 1000, length, length} {
		b = binary.LittleEndian.AppendUint32(b, uint32(field))
	}
	f.write(append(append(b, ip...), payload...))
}

// ipv4Header is that of RFC 791 §3.1.
func ipv4Header(p path, protocol, class uint8, payloadLen int) []byte {
	b := wire.AppendUint16([]byte{4<<4 | ipv4HeaderLen/4, class}, uint16(ipv4HeaderLen+payloadLen))
	b = wire.AppendUint32(b, dontFragment) // which needs no identification (RFC 6864 §4.1)
	b = appendAddresses(append(b, hopLimit, protocol, 0, 0), p)
	wire.PutUint16(b[10:], checksum(b))
	return b
}

// ipv6Header is that of RFC 8200 §3.
func ipv6Header(p path, protocol, class uint8, payloadLen int) []byte {
	b := wire.AppendUint32(nil, 6<<28|uint32(class)<<20)
	b = wire.AppendUint16(b, uint16(payloadLen))
	return appendAddresses(append(b, protocol, hopLimit), p)
}

// appendAddresses writes both in the destination's family: a wildcard source
// may be of the other.
func appendAddresses(b []byte, p path) []byte {
	from, to := p.from.Addr().As16(), p.to.Addr().As16()
	start := len(to) - p.to.Addr().BitLen()/8
	return append(append(b, from[start:]...), to[start:]...)
}

func ports(p path) []byte {
	return wire.AppendUint16(wire.AppendUint16(nil, p.from.Port()), p.to.Port())
}

// transportChecksum covers the pseudo-header too, whose words add up to the
// same in the layouts of IPv4 and IPv6.
func transportChecksum(p path, protocol uint8, segment []byte) uint16 {
	pseudo := wire.AppendUint16(append(appendAddresses(nil, p), 0, protocol), uint16(len(segment)))
	return checksum(append(pseudo, segment...))
}

// checksum is the Internet checksum (RFC 1071).
func checksum(b []byte) uint16 {
	var sum uint64
	for i, octet := range b {
		sum += uint64(octet) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}
