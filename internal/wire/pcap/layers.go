package pcap

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"iter"
	"net/netip"
	"time"
)

const (
	protocolTCP      = 6
	protocolUDP      = 17
	protocolFragment = 44

	// Bounds on what waits for a missing piece.
	maxDatagrams = 1024
	maxPieces    = 128
)

var wire = binary.BigEndian

// Payload is a UDP datagram, or the next bytes of one direction of a TCP connection.
type Payload struct {
	Frame    int // the one that completes it; the first is 1
	Time     time.Time
	From, To netip.AddrPort
	// Stream is set for TCP, and Gap if the data does not continue what came before.
	Stream, Gap bool
	Data        []byte // valid until the next Payload
}

// Read yields the payloads of a capture, with fragments joined and segments in
// order. For any other frame it yields one without addresses. An error ends it.
func Read(r io.Reader) iter.Seq2[Payload, error] {
	return func(yield func(Payload, error) bool) {
		f, err := open(r)
		a := assembler{datagrams: map[datagramKey]*datagram{}, streams: map[[2]netip.AddrPort]*stream{}}
		for number := 1; err == nil; number++ {
			var fr *frame
			if fr, err = f.next(); err != nil {
				break
			}
			for _, p := range a.take(Payload{Frame: number, Time: fr.time}, ipOf(fr)) {
				if !yield(p, nil) {
					return
				}
			}
		}
		for _, p := range a.rest() {
			if !yield(p, nil) {
				return
			}
		}
		if !errors.Is(err, io.EOF) {
			yield(Payload{}, err)
		}
	}
}

// ipOf takes off the header of the link.
func ipOf(f *frame) []byte {
	var typeAt, length int
	switch f.linkType {
	case 12, 14, 101, 228, 229: // raw IP
		return f.data
	case 0, 108: // BSD loopback
		return f.data[min(4, len(f.data)):]
	case 1: // Ethernet
		typeAt, length = 12, 14
	case 113: // Linux "any"
		typeAt, length = 14, 16
	case 276: // its second version
		typeAt, length = 0, 20
	default:
		return nil
	}
	for len(f.data) > length {
		switch wire.Uint16(f.data[typeAt:]) {
		case 0x0800, 0x86dd:
			return f.data[length:]
		case 0x8100, 0x88a8: // a VLAN tag
			typeAt, length = length+2, length+4
		default:
			return nil
		}
	}
	return nil
}

// packet is an IP packet, or a fragment of one.
type packet struct {
	datagramKey
	offset int
	more   bool
	data   []byte
}

type datagramKey struct {
	from, to netip.Addr
	protocol uint8
	id       uint32
}

// parseIP returns the zero packet for what is not one. A length of 0 is what a
// capture shows of a segment that the network card will split.
func parseIP(b []byte) (p packet) {
	switch {
	case len(b) >= 20 && b[0]>>4 == 4:
		start, end := 4*int(b[0]&0xf), min(int(wire.Uint16(b[2:])), len(b))
		if end == 0 {
			end = len(b)
		}
		if start < 20 || start > end {
			return p
		}
		p.datagramKey = datagramKey{netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:])), b[9], uint32(wire.Uint16(b[4:]))}
		p.offset, p.more, p.data = 8*int(wire.Uint16(b[6:])&0x1fff), b[6]&0x20 != 0, b[start:end]
	case len(b) >= 40 && b[0]>>4 == 6:
		p.datagramKey = datagramKey{from: netip.AddrFrom16([16]byte(b[8:])), to: netip.AddrFrom16([16]byte(b[24:])), protocol: b[6]}
		if p.data = b[40:]; wire.Uint16(b[4:]) != 0 {
			p.data = p.data[:min(int(wire.Uint16(b[4:])), len(p.data))]
		}
		p.skipExtensions()
	}
	return p
}

// skipExtensions follows the headers of RFC 8200 §4.
func (p *packet) skipExtensions() {
	for len(p.data) >= 8 {
		switch h := p.data; p.protocol {
		case 0, 43, 60: // hop-by-hop options, routing, destination options
			p.protocol, p.data = h[0], h[min(8+8*int(h[1]), len(h)):]
		case protocolFragment:
			p.protocol, p.data = h[0], h[8:]
			p.offset, p.more, p.id = int(wire.Uint16(h[2:])&^7), h[3]&1 != 0, wire.Uint32(h[4:])
			return
		default:
			return
		}
	}
}

// assembler holds the pieces that cannot be passed on yet.
type assembler struct {
	datagrams map[datagramKey]*datagram
	streams   map[[2]netip.AddrPort]*stream
}

type datagram struct {
	pieces map[int][]byte // by offset
	length int            // 0 until the last piece has come
}

func (a *assembler) take(p Payload, ip []byte) []Payload {
	in := parseIP(ip)
	data := in.data
	if in.more || in.offset > 0 {
		if data = a.join(in); data == nil {
			return nil
		}
	}
	isUDP, isTCP := in.protocol == protocolUDP && len(data) >= 8, in.protocol == protocolTCP && len(data) >= 20
	if !isUDP && !isTCP {
		return []Payload{p}
	}
	p.From, p.To = netip.AddrPortFrom(in.from, wire.Uint16(data)), netip.AddrPortFrom(in.to, wire.Uint16(data[2:]))
	if isUDP {
		p.Data = data[8:]
		return []Payload{p}
	}
	p.Stream, p.Data = true, data[min(4*int(data[12]>>4), len(data)):]
	return a.segment(p, wire.Uint32(data[4:]), data[13]&0x02 != 0)
}

// join returns a whole datagram once its last missing fragment has come.
func (a *assembler) join(p packet) (whole []byte) {
	d := a.datagrams[p.datagramKey]
	if d == nil || len(d.pieces) == maxPieces {
		if len(a.datagrams) == maxDatagrams {
			clear(a.datagrams)
		}
		d = &datagram{pieces: map[int][]byte{}}
		a.datagrams[p.datagramKey] = d
	}
	if d.pieces[p.offset] = bytes.Clone(p.data); !p.more {
		d.length = p.offset + len(p.data)
	}
	for len(d.pieces[len(whole)]) > 0 {
		whole = append(whole, d.pieces[len(whole)]...)
	}
	if d.length == 0 || len(whole) < d.length {
		return nil
	}
	delete(a.datagrams, p.datagramKey)
	return whole
}
