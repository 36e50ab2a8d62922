package client

import (
	"net/netip"

	"github.com/wilco-mcptt/wilco/client/internal/standby"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/media/ports"
)

// dialog is a call's signalling: a SIP dialog of its own, or its share of a
// pre-established session.
type dialog interface {
	leg.Inviter
	// Probe calls lost if the server no longer has the call.
	Probe(lost func(error))
	// Done is closed when the closing exchange is over.
	Done() <-chan struct{}
}

// path is a call's way for speech and floor control: ports of its own, or those of
// a pre-established session.
type path interface {
	SpeechAddr() netip.AddrPort
	FloorAddr() netip.AddrPort
	Connect(ports.Remote)
	SendSpeech(packet []byte)
	SendFloor(datagram []byte)
	Close()
}

// openPath puts the call on the ports of link, or with nil on new ones. If it
// fails, the call has the path that it had.
func (c *Call) openPath(link *standby.Link) error {
	receiver := ports.Receiver{Speech: func(packet []byte) { c.loop.Offer(func() { c.receiveSpeech(packet) }) }}
	if !c.info.Duplex {
		receiver.Floor = func(datagram []byte) { c.loop.Offer(func() { c.receiveFloor(datagram) }) }
	}
	if c.info.PreEstablished = link != nil; link != nil {
		link.Listen(receiver)
		c.ports = link
		c.ssrc, c.floorSSRC = link.SSRCs()
		return nil
	}
	pair, err := ports.Open(c.radio.portsConfig(), receiver)
	if err == nil {
		c.ports, c.ssrc, c.floorSSRC = pair, randomSSRC(), randomSSRC()
	}
	return err
}

func (r *Radio) portsConfig() ports.Config {
	return ports.Config{Network: r.network, Server: r.agent.Endpoint.FirstHop().AddrPort.Addr(), DSCP: r.config.dscp, FloorKeys: r.floorKeys()}
}
