package history

import (
	"encoding/binary"
	"iter"
	"net/netip"
	"sync"
	"time"
)

const (
	// pageSize is the unit in which a Trace takes memory and forgets.
	pageSize = 256 << 10
	// MaxPacket is where a longer message is cut off.
	MaxPacket = 64 << 10

	addressSize = 16 + 2
	// headerSize covers the time, the flags, both addresses and three lengths.
	headerSize = 8 + 1 + 2*addressSize + 3*4
)

// The flags of a packet.
const (
	flagSent = 1 << iota
	flagStream
)

// Packet is a SIP message or, if it has a Call, a datagram of floor or call control.
// That of a pre-established session has the session's ID there.
// It is as the server's procedures see it, inside any TLS or SRTCP.
type Packet struct {
	Time          time.Time // set by Add
	Sent          bool      // by the server
	Stream        bool      // over TCP
	Local, Remote netip.AddrPort
	Call, User    string
	Data          []byte
}

// Trace keeps the latest packets in a fixed amount of memory. Adding one is a copy:
// it parses nothing, allocates nothing once the pages exist, and gives the garbage
// collector nothing to follow. A nil Trace keeps nothing.
type Trace struct {
	mu    sync.Mutex
	pages []page // page n lies at n % len(pages)
	last  int    // the number of the page being filled
	since time.Time
}

type page struct {
	data        []byte
	first, last time.Time
}

// NewTrace returns a Trace of about size bytes, or nil for 0.
func NewTrace(size int) *Trace {
	if size == 0 {
		return nil
	}
	return &Trace{pages: make([]page, max(size/pageSize, 2)), since: time.Now()}
}

// Add copies a packet.
func (t *Trace) Add(p Packet) {
	if t == nil {
		return
	}
	data := p.Data[:min(len(p.Data), MaxPacket)]
	var flags byte
	if p.Sent {
		flags |= flagSent
	}
	if p.Stream {
		flags |= flagStream
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	page := t.room(headerSize+len(p.Call)+len(p.User)+len(data), now)
	b := append(binary.LittleEndian.AppendUint64(page.data, uint64(now.UnixNano())), flags)
	b = appendAddress(appendAddress(b, p.Local), p.Remote)
	page.data, page.last = appendField(appendField(appendField(b, p.Call), p.User), data), now
}

// room returns a page that can take size bytes more.
func (t *Trace) room(size int, now time.Time) *page {
	p := &t.pages[t.last%len(t.pages)]
	if len(p.data)+size > pageSize {
		t.last++
		if p = &t.pages[t.last%len(t.pages)]; len(p.data) > 0 {
			t.since, p.data = p.last.Add(1), p.data[:0]
		}
	}
	if p.data == nil {
		p.data = make([]byte, 0, pageSize)
	}
	if len(p.data) == 0 {
		p.first = now
	}
	return p
}

func appendAddress(b []byte, a netip.AddrPort) []byte {
	ip := a.Addr().As16()
	return binary.LittleEndian.AppendUint16(append(b, ip[:]...), a.Port())
}

func appendField[T string | []byte](b []byte, field T) []byte {
	return append(binary.LittleEndian.AppendUint32(b, uint32(len(field))), field...)
}

// Reaches reports whether all packets since a time are still there.
func (t *Trace) Reaches(since time.Time) bool {
	if t == nil {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return !since.Before(t.since)
}

// Between yields the packets of a span of time, in order. Their Data is valid until
// the next one. Add waits no longer than it takes to copy one page.
func (t *Trace) Between(from, until time.Time) iter.Seq[Packet] {
	return func(yield func(Packet) bool) {
		if t == nil {
			return
		}
		t.mu.Lock()
		last := t.last
		t.mu.Unlock()
		var buffer []byte
		for n := max(0, last-len(t.pages)+1); n <= last; n++ {
			buffer = t.copyPage(buffer[:0], n, from, until)
			for rest := buffer; len(rest) > 0; {
				var p Packet
				if p, rest = readPacket(rest); !p.Time.Before(from) && !p.Time.After(until) && !yield(p) {
					return
				}
			}
		}
	}
}

func (t *Trace) copyPage(buffer []byte, n int, from, until time.Time) []byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := &t.pages[n%len(t.pages)]
	if overwritten := t.last-n >= len(t.pages); overwritten || p.last.Before(from) || p.first.After(until) {
		return buffer
	}
	return append(buffer, p.data...)
}

func readPacket(b []byte) (p Packet, rest []byte) {
	take := func(n int) (part []byte) {
		part, b = b[:n:n], b[n:]
		return part
	}
	address := func() netip.AddrPort {
		return netip.AddrPortFrom(netip.AddrFrom16([16]byte(take(16))).Unmap(), binary.LittleEndian.Uint16(take(2)))
	}
	field := func() []byte { return take(int(binary.LittleEndian.Uint32(take(4)))) }

	p.Time = time.Unix(0, int64(binary.LittleEndian.Uint64(take(8)))).UTC()
	flags := take(1)[0]
	p.Sent, p.Stream = flags&flagSent != 0, flags&flagStream != 0
	p.Local, p.Remote = address(), address()
	p.Call, p.User, p.Data = string(field()), string(field()), field()
	return p, b
}
