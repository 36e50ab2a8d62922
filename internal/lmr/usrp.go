package lmr

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/media/narrowband"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/usrp"
)

const (
	// lostUnkey ends a transmission whose last datagram has been lost.
	lostUnkey = time.Second
	// announcement is how long a talker's identity waits for the speech.
	announcement = 2 * time.Second
	// maxReorder is how far back a sequence number shows a late datagram, and not a
	// peer that has started again.
	maxReorder = 16
)

// USRP describes a channel behind a peer that speaks the USRP protocol.
type USRP struct {
	Listen netip.AddrPort
	// Peer is sent to. Only its IP address is heard, from any port, since such
	// programs often send from another than they listen on.
	Peer netip.AddrPort
	// Talkgroup and RadioID go with each transmission. They may be 0.
	Talkgroup, RadioID uint32

	Network network.Network
	Tally   *tally.Set // may be nil
}

// usrpChannel is always connected: the protocol has no calls.
type usrpChannel struct {
	USRP
	loop     *loop.Loop
	listener Listener
	conn     network.PacketConn
	reading  sync.WaitGroup
	dialled  *loop.Timer

	// From the radio side.
	keyed     bool
	last      uint32 // sequence number
	talker    string
	announced time.Time
	framer    framer
	silence   *loop.Timer

	// To it.
	sequence uint32
	narrower narrowband.Narrower
	samples  []int16
	datagram []byte
}

// Open is an Opener.
func (u USRP) Open(l *loop.Loop, listener Listener) (Channel, error) {
	conn, err := u.Network.ListenUDP(u.Listen)
	if err != nil {
		return nil, err
	}
	network.NeverWait(conn)
	c := &usrpChannel{USRP: u, loop: l, listener: listener, conn: conn}
	c.silence, c.dialled = l.NewTimer(c.unkeyed), l.NewTimer(listener.Connected)
	c.reading.Go(c.read)
	return c, nil
}

func (c *usrpChannel) Duplex() bool { return false }
func (c *usrpChannel) Dial(Call)    { c.dialled.At(time.Now()) }
func (c *usrpChannel) Answer()      {}
func (c *usrpChannel) Hangup(error) { c.dialled.Stop() }

func (c *usrpChannel) Close() {
	_ = c.conn.Close() // nothing is lost with a socket
	c.reading.Wait()
}

func (c *usrpChannel) Key(t Transmission) {
	c.narrower = narrowband.Narrower{}
	c.write(usrp.Packet{Type: usrp.Text, Talker: &usrp.Talker{RadioID: c.RadioID, Callsign: t.Talker}})
}

func (c *usrpChannel) Send(frame *Frame) {
	c.samples = c.narrower.Append(c.samples[:0], frame[:])
	c.write(usrp.Packet{Keyed: true, Samples: c.samples})
}

func (c *usrpChannel) Unkey() { c.write(usrp.Packet{}) }

func (c *usrpChannel) write(p usrp.Packet) {
	p.Sequence, p.Talkgroup = c.sequence, c.Talkgroup
	c.sequence++
	if c.datagram = p.Append(c.datagram[:0]); c.conn.WriteTo(c.datagram, c.Peer) != nil {
		c.drop("send_failed")
	}
}

func (c *usrpChannel) read() {
	buffer := make([]byte, usrp.MaxSize+1)
	for {
		n, from, err := c.conn.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		switch p, malformed := usrp.Parse(buffer[:n]); {
		case err != nil: // some systems report an earlier datagram's ICMP error here
			c.drop("read_error")
		case from.Addr() != c.Peer.Addr():
			c.drop("stranger")
		case malformed != nil:
			c.drop("malformed")
		case !c.loop.Offer(func() { c.receive(&p) }):
			c.drop("mailbox_full")
		}
	}
}

func (c *usrpChannel) receive(p *usrp.Packet) {
	switch {
	case p.Talker != nil:
		c.announce(p.Talker)
	case p.Type == usrp.Ping:
	case p.Type != usrp.Voice:
		c.drop("unknown_type")
	case !p.Keyed:
		if c.keyed {
			c.framer.write(p.Samples, c.listener.Heard)
		}
		c.unkeyed()
	case c.keyed && p.Sequence != 0 && c.last-p.Sequence < maxReorder:
		c.drop("late")
	default:
		c.speech(p)
	}
}

// announce takes the identity of a talker. Another than the present one shows that
// the end of that transmission was lost.
func (c *usrpChannel) announce(t *usrp.Talker) {
	var number string
	if t.RadioID != 0 {
		number = strconv.Itoa(int(t.RadioID))
	}
	talker := cmp.Or(t.Callsign, number)
	if talker != c.talker {
		c.unkeyed()
	}
	c.talker, c.announced = talker, time.Now()
}

func (c *usrpChannel) speech(p *usrp.Packet) {
	if !c.keyed {
		if c.keyed = true; time.Since(c.announced) > announcement {
			c.talker = ""
		}
		c.listener.Keyed(c.talker)
	}
	c.last = p.Sequence
	c.silence.After(lostUnkey)
	c.framer.write(p.Samples, c.listener.Heard)
}

func (c *usrpChannel) unkeyed() {
	if c.keyed {
		c.keyed, c.talker = false, ""
		c.silence.Stop()
		c.framer.flush(c.listener.Heard)
		c.listener.Unkeyed()
	}
}

func (c *usrpChannel) drop(reason string) { c.Tally.Dropped(layer, reason).Add(1) }
