package client

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/bearers"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// BearerChanged is an event of a Call: it is now heard on a multicast bearer, or by
// unicast again. See [Call.Bearer].
const BearerChanged EventKind = "bearer-changed"

// UnicastOnly has the radio turn down the multicast bearers that its server announces.
func UnicastOnly() Option { return func(c *config) { c.unicastOnly = true } }

// Bearer returns the TMGI, in hexadecimal, of the multicast bearer that the call is
// heard on, or "" for unicast.
func (c *Call) Bearer() string {
	if id := c.bearer.Load(); id != nil {
		return *id
	}
	return ""
}

// BearerSuspending passes on a modem's word that a bearer is about to be suspended,
// or no longer is, so that the server can turn to unicast in time.
func (r *Radio) BearerSuspending(ctx context.Context, bearer string, suspending bool) error {
	err := bearers.ErrUnknown
	if r.bearers != nil {
		err = r.bearers.Suspending(ctx, strings.ToUpper(bearer), suspending)
	}
	switch {
	case errors.Is(err, bearers.ErrUnknown):
		return invalid("%v: %.40q", err, bearer)
	case err != nil && ctx.Err() == nil:
		return ErrClosed
	}
	return err
}

// shared is the part of a Call that hears a bearer. That brings all to everyone, so
// the radio has to leave out what the server would not have sent it.
type shared struct {
	bearer atomic.Pointer[string]
	muted  bool
	own    [2]uint32 // the SSRCs of its latest bursts
}

func (r *Radio) openBearers() {
	r.bearers = bearers.New(bearers.Config{
		Agent: r.agent, Network: r.network, Service: r.service, Keys: r.account.Keys, User: r.ID(), ClientID: r.ClientID(),
		Refuse: r.config.unicastOnly, Spelt: r.spelt, Call: r.bearerCall, Log: r.config.log,
	})
	r.onClose(r.bearers.Close)
}

func (r *Radio) bearerCall(group string) *bearers.Call {
	c := r.callIn(group)
	if c == nil || !isClosed(c.started) || c.Info().Session == "" {
		return nil
	}
	return &bearers.Call{
		Session: c.Info().Session, Done: c.done,
		Speech: func(packet []byte) { c.loop.Offer(func() { c.receiveSharedSpeech(packet) }) },
		Floor:  func(datagram []byte) { c.loop.Offer(func() { c.receiveSharedFloor(datagram) }) },
		Moved: func(bearer string) {
			c.loop.Post(func() {
				if !c.over && bearer != c.Bearer() {
					c.bearer.Store(&bearer)
					c.emit(Event{Kind: BearerChanged})
				}
			})
		},
	}
}

func (c *Call) receiveSharedSpeech(packet []byte) {
	if !c.muted && !slices.Contains(c.own[:], binary.BigEndian.Uint32(packet[8:])) {
		c.receiveSpeech(packet)
	}
}

func (c *Call) receiveSharedFloor(datagram []byte) {
	messages, _ := rtcpapp.ParseFloor(datagram) // none if malformed
	for i := range messages {
		if m := &messages[i]; c.participant != nil && c.forListeners(m) {
			c.obey(c.participant.Receive(time.Now(), m))
		}
	}
}

// forListeners leaves out the Floor Taken that tells of this radio's own burst, which
// may come before its Floor Granted.
func (c *Call) forListeners(m *rtcpapp.Floor) bool {
	if m.Type != rtcpapp.FloorTaken {
		return m.Type == rtcpapp.FloorIdle || m.Type == rtcpapp.ReleaseMultiTalker
	}
	own := m.AudioSSRC.Set && slices.Contains(c.own[:], m.AudioSSRC.Value) ||
		c.talk != nil && (m.GrantedParty == "" || c.radio.spelt(m.GrantedParty) == c.radio.spelt(c.radio.ID()))
	return !own || m.Indicator.Has(rtcpapp.MultiTalker)
}
