package capture

import "slices"

const (
	flagFIN = 0x01
	flagSYN = 0x02
	flagPSH = 0x08
	flagACK = 0x10

	tcpHeaderLen = 20
	// maxSegment keeps a packet within the length field of IP.
	maxSegment = 32 << 10
	// isnStep sets the initial sequence numbers of connections apart, by which
	// an analyser tells a new one on the same ports.
	isnStep = 0x01000193
)

// windowScale is a no-operation and the largest scale (RFC 7323 §2.2), so that
// the window never looks full although ACKs ride on data only.
const windowScale = "\x01\x03\x03\x0e"

// tcpEnd is the sending side of one end of a connection.
type tcpEnd struct {
	path     path
	next     uint32 // sequence number
	finished bool
	peer     *tcpEnd
}

// dialled opens a connection and returns its client's end.
func (f *file) dialled(p path) *tcpEnd {
	client := f.handshake(p)
	f.unaccepted[p.reverse()] = client.peer
	return client
}

// accepted returns the server's end of a connection, whose handshake is in the
// file already if the client is recorded too.
func (f *file) accepted(p path) *tcpEnd {
	if server, ok := f.unaccepted[p]; ok {
		delete(f.unaccepted, p)
		return server
	}
	return f.handshake(p.reverse()).peer
}

func (f *file) handshake(p path) (client *tcpEnd) {
	f.connections++
	client = &tcpEnd{path: p, next: f.connections * isnStep}
	client.peer = &tcpEnd{path: p.reverse(), next: ^client.next, peer: client}
	f.segment(client, flagSYN, nil)
	f.segment(client.peer, flagSYN|flagACK, nil)
	f.segment(client, flagACK, nil)
	return client
}

func (f *file) data(e *tcpEnd, data []byte) {
	for chunk := range slices.Chunk(data, maxSegment) {
		f.segment(e, flagPSH|flagACK, chunk)
	}
}

func (f *file) finish(e *tcpEnd) {
	if !e.finished {
		e.finished = true
		f.segment(e, flagFIN|flagACK, nil)
	}
}

// segment writes one (RFC 9293 §3.1) that acknowledges all that the peer sent.
func (f *file) segment(e *tcpEnd, flags uint8, data []byte) {
	var ack uint32
	if flags&flagACK != 0 {
		ack = e.peer.next
	}
	var options string
	if flags&flagSYN != 0 {
		options = windowScale
	}
	b := wire.AppendUint32(wire.AppendUint32(ports(e.path), e.next), ack)
	b = append(b, byte(tcpHeaderLen+len(options))/4<<4, flags)
	b = append(b, 0xff, 0xff, 0, 0, 0, 0) // window, checksum, urgent pointer
	b = append(append(b, options...), data...)
	wire.PutUint16(b[16:], transportChecksum(e.path, protocolTCP, b))
	f.ip(e.path, protocolTCP, 0, b)

	e.next += uint32(len(data))
	if flags&(flagSYN|flagFIN) != 0 {
		e.next++
	}
}
