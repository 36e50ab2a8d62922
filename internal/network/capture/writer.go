package capture

import (
	"io"
	"net/netip"
	"time"
)

// Writer makes a pcap file of packets that were sent earlier. It is for a writer
// that cannot fail, such as memory.
type Writer struct {
	file *file
	ends map[path]*tcpEnd
}

// NewWriter starts a pcap file on w.
func NewWriter(w io.Writer) *Writer { return &Writer{file: newFile(w), ends: map[path]*tcpEnd{}} }

// UDP adds a datagram.
func (w *Writer) UDP(at time.Time, from, to netip.AddrPort, data []byte) {
	w.file.now = at
	w.file.udp(path{from, to}, 0, data)
}

// TCP adds data to a connection, after a handshake if it is the first.
func (w *Writer) TCP(at time.Time, from, to netip.AddrPort, data []byte) {
	w.file.now = at
	p := path{from, to}
	if w.ends[p] == nil {
		w.ends[p] = w.file.handshake(p)
		w.ends[p.reverse()] = w.ends[p].peer
	}
	w.file.data(w.ends[p], data)
}
