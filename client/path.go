package client

import (
	"context"
	"net/netip"

	"github.com/wilco-mcptt/wilco/client/internal/direct"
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

// carrier is a dialog and a path in one, which exist before their call does: a share
// of a pre-established session, or a link to other radios off the network.
type carrier interface {
	dialog
	path
	Listen(ports.Receiver)
	SSRCs() (speech, floor uint32)
	// Place starts a call, in place of an INVITE.
	Place(*leg.Message, leg.Inviter)
}

// lent returns the carrier of a pre-established session, or nil if there is none.
func lent(link *standby.Link) carrier {
	if link == nil {
		return nil
	}
	return link
}

// carrierFor returns what a call is to be placed on, or nil for a dialog of its own.
func (r *Radio) carrierFor(ctx context.Context, p *plan) (carrier, error) {
	if station := r.station.Load(); station != nil {
		return r.directLink(ctx, station, p)
	}
	if p.options.onDemand || r.callIn(p.info.Group) != nil {
		return nil, nil
	}
	return lent(r.standby.Take()), nil
}

// openPath puts the call on the ports of link, or with nil on new ones. If it
// fails, the call has the path that it had.
func (c *Call) openPath(link carrier) error {
	receiver := ports.Receiver{Speech: func(packet []byte) { c.loop.Offer(func() { c.receiveSpeech(packet) }) }}
	if !c.info.Duplex {
		receiver.Floor = func(datagram []byte) { c.loop.Offer(func() { c.receiveFloor(datagram) }) }
	}
	c.direct, c.info.OffNetwork = link.(*direct.Link)
	if _, c.info.PreEstablished = link.(*standby.Link); link != nil {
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
