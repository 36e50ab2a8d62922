// Package capture writes what is sent through a network.Network to a pcap
// file, with no need for privileges or a real interface.
//
// Only sending is recorded, so a packet appears once even when both of its
// ends are wrapped. The IP, UDP and TCP headers are made up here: they have
// the true addresses, ports and DSCP, and a TCP connection shows its handshake,
// its data and its FINs, but none of the kernel's retransmissions or bare ACKs.
package capture

import (
	"io"
	"sync"
	"time"
)

// Capture is one pcap file. It is safe for concurrent use.
type Capture struct {
	mu      sync.Mutex
	file    *file
	line    []*entry // in the order of sending; the first is still being sent
	omitted map[uint16]bool
	unseen  sync.Map // the UDP ports that are left out
	closed  bool
}

// entry is a place in the file. It is taken before sending, so that no answer
// can come before its cause, and filled afterwards with what was really sent.
type entry struct {
	at     time.Time
	filled bool
	write  func(*file) // nil if nothing was sent
}

// New starts a pcap file on w, which is written to as packets are sent and so
// should be quick. Errors are kept for Close and never disturb the traffic.
func New(w io.Writer) *Capture {
	return &Capture{file: newFile(w), omitted: make(map[uint16]bool)}
}

// OmitTCP leaves out the TCP connections made from now on to a port, such as
// one whose requests carry passwords.
func (c *Capture) OmitTCP(port uint16) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.omitted[port] = true
}

// OmitUDP leaves out the datagrams that are sent to a port from now on.
func (c *Capture) OmitUDP(port uint16) { c.unseen.Store(port, true) }

// Close ends the recording and returns the first error in writing it. It closes
// neither the writer nor any socket.
func (c *Capture) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, e := range c.line {
		c.emit(e)
	}
	c.closed, c.line = true, nil
	return c.file.err
}

func (c *Capture) omits(port uint16) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.omitted[port]
}

func (c *Capture) reserve() *entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := &entry{at: time.Now()}
	if !c.closed {
		c.line = append(c.line, e)
	}
	return e
}

func (c *Capture) fill(e *entry, write func(*file)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e.filled, e.write = true, write
	for len(c.line) > 0 && c.line[0].filled {
		c.emit(c.line[0])
		c.line[0] = nil
		c.line = c.line[1:]
	}
}

func (c *Capture) emit(e *entry) {
	if e.write != nil {
		c.file.now = e.at
		e.write(c.file)
	}
}
