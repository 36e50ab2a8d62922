package controlling

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// The relay changes nothing in a packet, so a call has one speech format and one
// payload type. In a private call the callee picks it from the caller's offer. In
// any other it is picked from the originator's offer at once, and a leg that
// chose otherwise is silent until it has taken it in a re-INVITE.

// openMedia shapes the call's media after the originator's offer. Without a
// floor stream it is a call without floor control (TS 24.379 §11.1.2.4.2).
func (c *call) openMedia(offer *sdp.Description) error {
	formats := slices.DeleteFunc(slices.Clone(offer.Speech.Formats), func(f sdp.Format) bool { return !f.Relayable() })
	controlled := hasFloor(offer)
	switch {
	case len(formats) == 0:
		return warning.NotAcceptableHere.Becausef("no speech codec is offered")
	case c.firstToAnswer(): // its key comes with the answer
	case c.private():
		c.mikey = offer.MIKEY
	default:
		preferred := max(0, slices.IndexFunc(formats, func(f sdp.Format) bool { return f.Is(c.codec) }))
		formats = formats[preferred : preferred+1]
	}
	c.speech = sdp.Speech{
		Protocol: offer.Speech.Protocol, Formats: formats, Attributes: offer.Speech.Attributes,
		Ptime: offer.Speech.Ptime, MaxPtime: offer.Speech.MaxPtime, Bandwidth: offer.Speech.Bandwidth,
	}
	c.media = c.f.Relay.NewCall(controlled)
	if controlled {
		c.floor.CallType = c.callType()
		c.arbiter = floor.NewArbiter(c.floor, rand.NewPCG(rand.Uint64(), rand.Uint64()))
	}
	return nil
}

var errNoFloor = errors.New("this kind of call needs a floor control stream")

func hasFloor(d *sdp.Description) bool { return d.Floor != nil && !d.Floor.NoFloorControl }

func (c *call) format() sdp.Format { return c.speech.Formats[0] }

// wrongFormat tells a leg what it would have had to take.
func (c *call) wrongFormat() *warning.Refusal {
	f := c.format()
	text := fmt.Sprintf("the call uses %s with payload type %d", f, f.PayloadType)
	if f.Params != "" {
		text += " and " + f.Params
	}
	return &warning.Refusal{Status: warning.NotAcceptableHere.Status, Text: text}
}

// closest returns the format in a description that is nearest to the call's: the
// same, or at least the same codec.
func (c *call) closest(d *sdp.Description) (sdp.Format, bool) {
	if f, ok := d.Speech.Find(c.format()); ok {
		return f, true
	}
	i := slices.IndexFunc(d.Speech.Formats, func(f sdp.Format) bool { return f.Is(c.format().Name) })
	if i < 0 {
		return sdp.Format{}, false
	}
	return d.Speech.Formats[i], true
}

// checkOffer refuses an offer that cannot lead to the call's media.
func (c *call) checkOffer(offer *sdp.Description) error {
	if _, ok := c.closest(offer); !ok {
		return c.wrongFormat()
	}
	if c.arbiter != nil && offer.Floor == nil {
		return warning.NotAcceptableHere.Because(errNoFloor)
	}
	return nil
}

// takeAnswer takes the SDP in the 200 to our invitation.
func (c *call) takeAnswer(p *party, answer *leg.Message) error {
	if c.private() {
		i := slices.IndexFunc(answer.SDP.Speech.Formats, func(f sdp.Format) bool {
			_, offered := c.speech.Find(f)
			return offered
		})
		if i < 0 {
			return c.wrongFormat()
		}
		c.speech.Formats = answer.SDP.Speech.Formats[i : i+1]
	} else if _, ok := c.closest(answer.SDP); !ok {
		return c.wrongFormat()
	}
	if own := p.port; answer.Port != nil {
		if err := c.usePort(p, answer.Port); err != nil {
			return err
		}
		own.Close()
	}
	c.connect(p, answer)
	return nil
}

// usePort gives a party the ports that its pre-established session lends, or with
// nil ports of its own.
func (c *call) usePort(p *party, lent *relay.Leg) (err error) {
	events := relay.Events{
		Floor: func(datagram []byte) {
			arrived := time.Now()
			c.fromRelay(p, func() { c.receiveFloor(p, datagram, arrived) })
		},
		Speech: func() { c.fromRelay(p, func() { c.speechSeen(p) }) },
		Moved:  func() { c.fromRelay(p, func() { c.obey(c.arbiter.Remind(time.Now(), p.id)) }) },
	}
	if lent == nil {
		p.port, err = c.media.Open(events)
	} else if err = c.media.Adopt(lent, events); err == nil {
		p.port = lent
	}
	return err
}

func (c *call) fromRelay(p *party, work func()) {
	queued := c.loop.Offer(func() {
		if p.state == joined && p.seated {
			work()
		}
	})
	if !queued {
		c.dropFloor("mailbox_full")
	}
}

// connect points a party's ports at what its latest SDP says.
func (c *call) connect(p *party, m *leg.Message) {
	d := m.SDP
	f, same := d.Speech.Find(c.format())
	// Between two parties the answer alone can settle the number (RFC 3264 §6.1).
	p.remote, p.agreed = d, same && (f.PayloadType == c.format().PayloadType || c.private())

	peer := relay.Peer{
		Speech:     relay.Endpoint{Addr: d.Speech.Addr, SSRCs: present(d.Speech.SSRC)},
		Signalling: m.Sources,
		Inner:      p.trunk != nil && len(m.Sources) == 0,
		Keys:       m.FloorKeys, // on a trunk, the SPK (TS 24.380 §13.3.5)
		Sends:      p.agreed && d.Speech.Direction.Sends() && c.direction(p).Receives(),
		Receives:   p.agreed && d.Speech.Direction.Receives() && c.direction(p).Sends(),
	}
	if d.Floor != nil {
		peer.Floor.Addr = d.Floor.Addr
		if d.Floor.FloorSSRC != nil {
			peer.Floor.SSRCs = []uint32{p.floorSSRC, *d.Floor.FloorSSRC}
		}
	}
	p.port.Connect(peer)
}

// offerSDP follows TS 24.379 §6.3.3.1.1 and TS 24.380 §14.2.
func (c *call) offerSDP(p *party) *sdp.Description {
	d := c.describe(p)
	if p.remote == nil {
		d.MIKEY = c.mikey
	} else {
		d.Speech.Protocol = p.local.Speech.Protocol
		d.Mirror(p.local)
	}
	d.Follow(p.local)
	p.local = d
	return d
}

// answerSDP answers the party's latest offer (TS 24.379 §6.3.3.2.1, TS 24.380 §14.3).
func (c *call) answerSDP(p *party, implicit bool, admission floor.Admission) *sdp.Description {
	offer, d := p.remote, c.describe(p)
	d.Speech.Protocol, d.Speech.Attributes = offer.Speech.Protocol, nil
	d.Speech.Direction = d.Speech.Direction.Within(offer.Speech.Direction.Reverse())
	if c.firstToAnswer() && p.local == nil {
		d.MIKEY = c.mikey
	}
	if !p.agreed {
		f, _ := c.closest(offer)
		d.Speech.Formats = []sdp.Format{f}
	}
	if d.Floor != nil {
		d.Floor.ImplicitRequest, d.Floor.Granted = implicit, admission.Granted
		if d.Floor.Priority != nil && offer.Floor.Priority != nil {
			d.Floor.Priority = new(min(*d.Floor.Priority, *offer.Floor.Priority))
		}
		if admission.SSRC != 0 {
			d.Floor.SSRC = &admission.SSRC
		}
		d.Floor = d.Floor.Within(offer.Floor)
	}
	d.Mirror(offer)
	d.Follow(p.local)
	p.local = d
	return d
}

func (c *call) describe(p *party) *sdp.Description {
	d := &sdp.Description{Speech: c.speech}
	d.Speech.Addr, d.Speech.Direction = netip.AddrPortFrom(c.f.MediaAddr, p.port.SpeechPort()), c.direction(p)
	if c.arbiter == nil {
		return d
	}
	seat := c.standing(p)
	d.Floor = &sdp.Floor{Addr: netip.AddrPortFrom(c.f.MediaAddr, p.port.FloorPort()), Queueing: seat.Queueing, FloorSSRC: &p.floorSSRC}
	if !seat.ReceiveOnly {
		d.Floor.Priority = &seat.MaxPriority
	}
	return d
}

// present returns an optional value as a list of none or one.
func present[T any](v *T) []T {
	if v == nil {
		return nil
	}
	return []T{*v}
}
