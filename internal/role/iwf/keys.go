package iwf

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/stream"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/mikey"
)

// GroupKeys is what a member has of a group.
type GroupKeys struct {
	Protected bool
	// Keys is oldest first. It is empty for a user who is not given any.
	Keys []GroupKey
}

// GroupKey is a GMK, with the time from which it is sent with.
type GroupKey struct {
	mikey.Key
	Activation time.Time
}

// keys is what a call's speech is encrypted under (TS 33.180 §L.3.5).
type keys struct {
	pck *mikey.Key

	group   GroupKeys
	awaited bool // the group's keys have yet to come
	stop    func()
	// The GMK and the talker that the sender has its key for.
	sentID     mikey.KeyID
	sentTalker string
}

var errNoGroupKey = errors.New("the user has no key for the group")

func (k *keys) close() {
	if k.stop != nil {
		k.stop()
	}
}

func (l *link) provision(now time.Time) error {
	l.keyring.Forget(now.Add(-time.Hour))
	return l.f.Provision(l.keyring, now)
}

// openKey checks who has signed a message, and takes its PCK (TS 33.180 §L.4.2). The
// signer has to be the caller that the controlling function has vouched for.
func (c *call) openKey(message []byte) error {
	now := time.Now()
	if err := c.provision(now); err != nil {
		return err
	}
	delivery, err := c.keyring.Open(message, mikey.PCK, c.remote, now, &mikey.OpenOptions{Replays: &c.f.replays, InitiatorKMS: c.f.KMSOf(c.remote)})
	if err != nil {
		return warning.MIKEYAuthenticationFailed.Because(err)
	}
	c.keys.pck = &delivery.Key
	return nil
}

// makeKey makes the PCK of a call from the radio side (TS 33.180 §L.4.3).
func (c *call) makeKey() ([]byte, error) {
	now := time.Now()
	if err := c.provision(now); err != nil {
		return nil, err
	}
	pck, message, err := c.keyring.SealNew(mikey.PCK, c.remote, now, &mikey.SealOptions{ResponderKMS: c.f.KMSOf(c.remote)})
	c.keys.pck = &pck
	return message, err
}

// followGroupKeys holds a call's speech back until it is known what protects it
// (TS 33.180 §L.4.4).
func (c *call) followGroupKeys(group string) {
	c.keys.awaited = true
	c.keys.stop = c.f.GroupKeys(group, c.User, func(keys GroupKeys) {
		handle{c}.in(func() {
			keys.Protected = keys.Protected || c.keys.group.Protected // never from encrypted to clear
			if c.keys.group, c.keys.awaited = keys, false; keys.Protected && len(keys.Keys) == 0 {
				c.hangUp(warning.NotAcceptableHere.Because(errNoGroupKey))
				return
			}
			c.protectGroup()
			c.commence()
			c.pump()
		})
	})
}

func srtpKey(key mikey.Key, cs mikey.CSID, csb mikey.KeyID) stream.Key {
	master, salt := key.SRTP(cs, csb)
	return stream.Key{Master: master, Salt: salt, MKI: key.MKI(csb)}
}

// protect keys the streams of a call that has just got them (TS 33.180 §7.4.1).
func (c *call) protect() error {
	c.protectGroup()
	pck := c.keys.pck
	if pck == nil {
		return nil
	}
	ours, theirs := mikey.CSCaller, mikey.CSCallee
	if c.inviter != nil {
		ours, theirs = theirs, ours
	}
	return errors.Join(c.sender.SetPrivateKey(srtpKey(*pck, ours, pck.ID)), c.receiver.SetPrivateKey(srtpKey(*pck, theirs, pck.ID)))
}

func (c *call) protectGroup() {
	if c.receiver != nil && c.keys.group.Protected {
		c.receiver.SetGroupKeys(c.receivingKey)
	}
}

// receivingKey finds the key of a packet (TS 33.180 §7.4.2). Where its MKI is the GMK-ID
// alone, the rest follows from who talks.
func (c *call) receivingKey(mki []byte) (stream.Key, bool) {
	keys := c.keys.group.Keys
	i := slices.IndexFunc(keys, func(k GroupKey) bool { return k.ID == mikey.KeyID(binary.BigEndian.Uint32(mki)) })
	switch {
	case i < 0:
		return stream.Key{}, false
	case len(mki) == 8:
		return srtpKey(keys[i].Key, mikey.CSGroup, mikey.KeyID(binary.BigEndian.Uint32(mki[4:]))), true
	}
	return srtpKey(keys[i].Key, mikey.CSGroup, keys[i].CSBID(c.talking())), c.talking() != ""
}

// keySender gives the sender a talker's key under the GMK of the moment.
func (c *call) keySender(talker string) error {
	k := &c.keys
	if !k.group.Protected {
		return nil
	}
	active := k.group.Keys[0]
	for _, key := range k.group.Keys {
		if !time.Now().Before(key.Activation) {
			active = key
		}
	}
	if active.ID == k.sentID && talker == k.sentTalker {
		return nil
	}
	if err := c.sender.SetGroupKey(srtpKey(active.Key, mikey.CSGroup, active.CSBID(talker))); err != nil {
		return err
	}
	k.sentID, k.sentTalker = active.ID, talker
	return nil
}
