package multicast

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/bearer"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/mikey"
)

// A call that has been refused a bearer, or has lost it, asks again after these waits.
const minBackoff, maxBackoff = 5 * time.Second, time.Minute

// generalPortOffset is how far the general purpose subchannel is above that of speech.
const generalPortOffset = 2

// priorities are those of allocation and retention.
var priorities = map[emergency.Level]uint8{emergency.Emergency: 2, emergency.ImminentPeril: 4, emergency.Normal: 8}

// carrier is a bearer, from the request for it until its release.
type carrier struct {
	group netip.Addr
	lease bearer.Lease
	info  bearer.Info

	// The rest is set when the bearer is ready, and then stays as it is.
	sender         *bearer.Sender
	general, media bearer.Subchannel
	description    sdp.Bearer
	ssrc           uint32
	mscck, musik   mikey.Key
	control, floor *srtcp.Channel
}

func (c *Conversation) ready() bool { return c.carrier != nil && c.carrier.sender != nil }

func (c *Conversation) demand() bearer.Demand {
	return bearer.Demand{Group: c.carrier.group, Priority: priorities[c.level], Urgent: c.level != emergency.Normal, Areas: c.service.areas()}
}

func (c *Conversation) acquire() {
	group, err := c.service.addresses.Take()
	if err != nil {
		c.fail(err)
		return
	}
	k := &carrier{group: group}
	c.carrier = k
	k.lease = c.service.Source.Open(c.demand(), func(info bearer.Info, err error) {
		c.Loop.Post(func() {
			if c.carrier != k {
				return
			}
			if err == nil {
				err = c.changed(info)
			}
			if err != nil {
				c.fail(err)
			}
		})
	})
}

func (c *Conversation) updateLease() {
	if c.carrier != nil {
		c.carrier.lease.Update(c.demand())
	}
}

// changed takes a bearer that is ready, or news of it.
func (c *Conversation) changed(info bearer.Info) error {
	k, moved := c.carrier, !slices.Equal(info.Areas, c.carrier.info.Areas)
	if k.info = info; c.ready() {
		k.sender.SetIngress(info.Ingress)
	} else if err := c.equip(k); err != nil {
		return err
	}
	if moved {
		for _, l := range c.listeners {
			c.announce(l)
		}
	}
	return nil
}

func (c *Conversation) equip(k *carrier) (err error) {
	s := c.service
	if k.sender, err = bearer.NewSender(s.Sender, k.info.Ingress); err != nil {
		return err
	}
	k.media = bearer.Subchannel{Sender: k.sender, To: netip.AddrPortFrom(k.group, s.Port)}
	k.general = bearer.Subchannel{Sender: k.sender, To: netip.AddrPortFrom(k.group, s.Port+generalPortOffset)}
	k.ssrc, k.mscck, k.musik = rand.Uint32()|1, mikey.NewKey(mikey.MSCCK), mikey.NewKey(mikey.MuSiK)
	k.control, k.floor = protect.NewMulticast(k.mscck), protect.NewMulticast(k.musik)
	k.description = sdp.Bearer{Origin: sdp.Origin{SessionID: uint64(k.ssrc), Version: 1, Addr: s.Sender.Addr}, Speech: c.Speech, General: k.general.To}
	c.Media.SetOutlet(k.media)
	s.list(k.info.TMGI, c)
	c.showSoon()
	s.Log.Info("call has a bearer", "call_id", c.Session, "tmgi", k.info.TMGI, "address", k.media.To)
	return nil
}

// fail goes on by unicast.
func (c *Conversation) fail(err error) {
	c.service.Log.Warn("call has no bearer", "call_id", c.Session, "error", err)
	c.service.Sender.Tally.Refused(layer, "no_bearer").Add(1)
	c.giveUp(relay.MaxRecall)
	c.backoff = min(max(2*c.backoff, minBackoff), maxBackoff)
	c.retry.After(c.backoff)
}

// giveUp releases the bearer, if there is one, with its radios back on unicast first.
func (c *Conversation) giveUp(back time.Duration) {
	k := c.carrier
	if k == nil {
		return
	}
	if c.ready() {
		c.allToUnicast(back)
		c.send(c.machine.ToUnicast(time.Now())...)
		c.machine.End() // the cancellations stand in for the repeats
		for _, l := range c.listeners {
			c.cancel(l)
		}
		c.Media.SetOutlet(nil)
		c.service.unlist(k.info.TMGI, c)
		k.sender.Close()
	}
	c.carrier = nil
	c.tick.Stop()
	c.suspension.Stop()
	c.showSoon()
	k.lease.Release()
	c.service.addresses.Return(k.group)
}
