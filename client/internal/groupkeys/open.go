package groupkeys

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

const (
	// maxHoldOff is the longest lead of an activation time that is counted from
	// a message's arrival and not by the calendar. That way a clock that is a
	// little fast cannot make a radio change keys before the others have the
	// new one.
	maxHoldOff = time.Minute
	// A GMS keeps its messages, so only the identity keys that open one limit
	// its age. Its clock may be well ahead of a radio's.
	maxAge   = 100 * 365 * 24 * time.Hour
	maxAhead = 24 * time.Hour
	// maxKeys bounds a group's keys, listed and withdrawn.
	maxKeys = 2 * configdoc.MaxPayloads
)

var errOtherGroup = errors.New("the key is for other groups")

// history is what the subscriber remembers of a group beside its keys.
type history struct {
	opened map[string]*mikey.Delivery // the last notification's, by message
	// The latest timestamp and activation time that the GMS has signed.
	sealed, activation time.Time
	announced          string // the MKI in use when Changed was last called
}

// update takes the new content of a group's <GKTPs> element.
func (s *Subscriber) update(group string, payloads []configdoc.Payload) {
	h, known := s.histories[group]
	if !known {
		h = &history{}
		s.histories[group] = h
	}
	deliveries := s.openAll(group, h, payloads)
	if len(deliveries) > 0 && !h.advance(deliveries) {
		s.drop("replayed", group, mikey.ErrReplay)
		return
	}
	keys := s.merge(s.group(group), deliveries, time.Now())
	keys.unprotected = len(payloads) == 0
	s.cfg.Account.SetGroupKeys(group, keys.stored())
	s.install(group, keys, !known)
}

// openAll returns what the payloads deliver. A refresh of the subscription
// brings the same messages again, and those cost nothing.
func (s *Subscriber) openAll(group string, h *history, payloads []configdoc.Payload) []*mikey.Delivery {
	var deliveries []*mikey.Delivery
	opened := map[string]*mikey.Delivery{}
	for _, p := range payloads {
		d := h.opened[string(p.Message)]
		if d == nil {
			var err error
			if d, err = s.open(group, p.Message); err != nil {
				s.drop("bad_key", group, err)
				continue
			}
		}
		opened[string(p.Message)] = d
		deliveries = append(deliveries, d)
	}
	h.opened = opened
	return deliveries
}

// open makes the checks of TS 33.180 §5.7.2.
func (s *Subscriber) open(group string, message []byte) (*mikey.Delivery, error) {
	signer := s.cfg.Account.Initial.GMSIdentity
	for _, entry := range s.cfg.Account.Profile().Groups {
		if entry.URI == group {
			signer = cmp.Or(entry.GMS, signer)
		}
	}
	kms, err := s.cfg.Account.KMSOf(s.ctx, signer)
	if err != nil {
		return nil, err
	}
	d, err := s.cfg.Account.Keys.Open(message, mikey.GMK, signer, time.Now(), &mikey.OpenOptions{MaxAge: maxAge, MaxAhead: maxAhead, InitiatorKMS: kms.KMSURI})
	if err != nil {
		return nil, err
	}
	if d.Params == nil {
		d.Params = &mikey.Params{}
	}
	if d.Params.Activation.IsZero() {
		d.Params.Activation = d.Time // TS 33.180 §E.6.4
	}
	if len(d.Params.Groups) > 0 && !slices.Contains(d.Params.Groups, group) {
		return nil, errOtherGroup
	}
	return d, nil
}

// advance reports false for old keys in old messages: a replay, which would
// bring back a key that a removed member has. A GMS that has been restored from
// a backup sends old keys in new messages.
func (h *history) advance(deliveries []*mikey.Delivery) bool {
	var sealed, activation time.Time
	for _, d := range deliveries {
		sealed, activation = later(sealed, d.Time), later(activation, d.Params.Activation)
	}
	if !sealed.After(h.sealed) && activation.Before(h.activation) {
		return false
	}
	h.sealed, h.activation = sealed, activation
	return true
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// merge returns the keys that are listed now, and as withdrawn, those that were
// before. A revoked key goes at once (TS 33.180 §5.7.2).
func (s *Subscriber) merge(old groupKeys, deliveries []*mikey.Delivery, now time.Time) groupKeys {
	var keys []gmk
	for _, key := range old.keys {
		if !slices.ContainsFunc(deliveries, func(d *mikey.Delivery) bool { return d.Key.ID == key.ID }) {
			key.withdrawn = earlier(key.withdrawn, now)
			keys = append(keys, key)
		}
	}
	for _, d := range deliveries {
		if d.Params.Revoked {
			continue
		}
		key := s.newGMK(d, now)
		if i := slices.IndexFunc(old.keys, func(k gmk) bool { return k.ID == key.ID && k.activation.Equal(key.activation) }); i >= 0 {
			key.from = old.keys[i].from
		}
		keys = append(keys, key)
	}
	keys = keys[max(len(keys)-maxKeys, 0):]
	slices.SortStableFunc(keys, func(a, b gmk) int { return a.activation.Compare(b.activation) })
	return groupKeys{keys: keys}
}

func (s *Subscriber) newGMK(d *mikey.Delivery, now time.Time) gmk {
	key := gmk{
		Key:        d.Key,
		sending:    srtpKey(d.Key, d.Key.CSBID(s.user)),
		activation: d.Params.Activation,
		from:       d.Params.Activation,
		expiry:     d.Params.Expiry,
		gateway:    d.Params.SharedWithGateway,
	}
	if lead := key.activation.Sub(d.Time); lead <= maxHoldOff {
		key.from = now.Add(max(lead, 0))
	}
	return key
}

// install puts a group's keys in the ring, announces a change of the one for
// sending, and sees that the passing of time does the same.
func (s *Subscriber) install(group string, keys groupKeys, isNew bool) {
	now := time.Now()
	keys = keys.withoutEnded(now)
	s.set(group, &keys)
	s.due = earlier(s.due, keys.nextChange(now))
	s.clock.At(s.due)

	var inUse string
	if key := keys.active(now); key != nil {
		inUse = string(key.sending.MKI)
	}
	if h := s.histories[group]; isNew || inUse != h.announced {
		h.announced = inUse
		s.cfg.Changed(group)
	}
}

func (s *Subscriber) timePassed() {
	s.due = time.Time{}
	for group := range s.histories {
		s.install(group, s.group(group), false)
	}
}

// remove forgets a group that the user has left (TS 33.180 §5.7.3).
func (s *Subscriber) remove(group string) {
	if _, known := s.histories[group]; known {
		delete(s.histories, group)
		s.cfg.Account.SetGroupKeys(group, nil)
		s.set(group, nil)
		s.cfg.Changed(group)
	}
}

func (s *Subscriber) drop(reason, group string, err error) {
	s.cfg.Tally.Dropped("groupkeys", reason).Add(1)
	s.cfg.Log.Warn("group key refused", "group", group, "error", err)
}
