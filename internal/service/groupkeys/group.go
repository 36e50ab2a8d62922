package groupkeys

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

// A new key reaches every receiver before any sender uses it: it becomes active
// after a hold-off that grows with the messages to be sealed and opened.
const (
	minHoldOff    = time.Second
	memberHoldOff = 15 * time.Millisecond
	maxHoldOff    = 15 * time.Second
	// overlap is how long after that the old key is still given out, for
	// speech from senders who were told late.
	overlap = 5 * time.Second
	// storeRetry is the wait after the store has failed.
	storeRetry = 5 * time.Second
)

// group is the key state of one group.
type group struct {
	id                string
	current, previous *gmk // nil until the store has been read; previous may stay so
	// holders are all who may have been given the current key, sorted. A user
	// is written to the store as one before getting it, so that a removal is
	// noticed whenever it happens.
	holders []string
	// partnersGateway says that the partner whose group it is has given the key to a gateway.
	partnersGateway bool
	gateway         bool      // a member is behind a security gateway
	due             time.Time // when maintain has to run again; zero if it need not
}

// gmk is a key, with the messages that have been made of it.
type gmk struct {
	mikey.Key
	activation time.Time
	gateway    bool                 // the messages say that a security gateway has the key
	period     uint64               // the key period of the messages
	messages   map[recipient][]byte // by MCPTT ID
}

// record is a group in the store, which seals it.
type record struct {
	ID         mikey.KeyID         `json:"id"`
	Secret     [mikey.KeySize]byte `json:"secret"`
	RAND       []byte              `json:"rand"`
	Activation time.Time           `json:"activation"`
	Holders    []string            `json:"holders"`
}

func secretName(groupID string) string { return "groupkeys/" + groupID }

func newGMK(activation time.Time) *gmk {
	return &gmk{Key: mikey.NewKey(mikey.GMK), activation: activation.Truncate(time.Second)}
}

func encode(key *gmk, holders []string) ([]byte, error) {
	return json.Marshal(record{key.ID, key.Secret, key.RAND, key.activation, holders})
}

// group returns a group's state, reading it from the store on first use.
func (s *Service) group(id string) *group {
	g := s.groups[id]
	if g == nil {
		g = &group{id: id}
		s.groups[id] = g
		s.maintain(g)
	}
	return g
}

// maintain makes a group's key fit its members, or arranges to do so later.
func (s *Service) maintain(g *group) {
	g.gateway = g.partnersGateway || s.throughGateway(g.id)
	var err error
	if g.due, err = s.rekey(g); err != nil {
		s.cfg.Log.Error("cannot keep a group's key", "group", g.id, "error", err)
		g.due = time.Now().Add(storeRetry)
	}
	if !g.due.IsZero() {
		s.review.At(s.earliestDue())
	}
}

func (s *Service) earliestDue() (due time.Time) {
	for _, g := range s.groups {
		if !g.due.IsZero() && (due.IsZero() || g.due.Before(due)) {
			due = g.due
		}
	}
	return due
}

// rekey replaces the key if one of its holders has left (TS 33.180 §5.7.3).
func (s *Service) rekey(g *group) (due time.Time, err error) {
	members, now := s.members(g.id), time.Now()
	inUse := g.current != nil
	if s.cfg.Directory.Foreign(g.id) || s.pseudo() { // its own GMS makes the keys
		if inUse {
			g.holders = members
		}
		return time.Time{}, nil
	}
	if !inUse {
		if err := s.load(g, members); err != nil {
			return time.Time{}, err
		}
	}
	left := slices.ContainsFunc(g.holders, func(id string) bool { return !contains(members, id) })
	switch {
	case !left && len(members) == len(g.holders):
		return time.Time{}, nil
	case !left:
		return time.Time{}, s.save(g, g.current, members)
	case inUse && now.Before(g.current.activation):
		// One replacement at a time, so that a run of removals neither piles up
		// keys nor keeps putting the change off.
		return g.current.activation, nil
	}
	old, activation := g.current, now
	if inUse {
		holdOff := min(minHoldOff+time.Duration(len(members))*memberHoldOff, maxHoldOff)
		activation = now.Add(holdOff + time.Second - 1) // newGMK rounds down
	}
	// No two keys have the same activation time (TS 24.481 §7.7.8).
	if next := old.activation.Add(time.Second); activation.Before(next) {
		activation = next
	}
	if err := s.save(g, newGMK(activation), members); err != nil {
		return time.Time{}, err
	}
	if inUse {
		g.previous = old
	}
	s.cfg.Log.Info("group key replaced", "group", g.id, "key", g.current.ID.String())
	return time.Time{}, nil
}

// members returns those of a group who may have its key, sorted.
func (s *Service) members(groupID string) []string {
	var ids []string
	if entry := s.cfg.Directory.Group(groupID); entry != nil {
		for _, m := range entry.Members {
			if holder := s.holderFor(m.ID); holder != m.ID {
				ids = append(ids, m.ID, holder) // the first, so that its leaving is noticed
			} else if s.enabled(m.ID) {
				ids = append(ids, m.ID)
			}
		}
		if s.interworked(entry) {
			ids = append(ids, s.signer.URI())
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func contains(sorted []string, id string) bool {
	_, found := slices.BinarySearch(sorted, id)
	return found
}

func (s *Service) load(g *group, members []string) error {
	data, err := s.cfg.Store.Secret(context.Background(), secretName(g.id), func() ([]byte, error) {
		return encode(newGMK(time.Now()), members)
	})
	if err != nil {
		return err
	}
	var r record
	if err := json.Unmarshal(data, &r); err != nil {
		return err
	}
	g.current = &gmk{Key: mikey.Key{ID: r.ID, Secret: r.Secret, RAND: r.RAND}, activation: r.Activation}
	g.holders = r.Holders
	return nil
}

func (s *Service) save(g *group, key *gmk, holders []string) error {
	data, err := encode(key, holders)
	if err != nil {
		return err
	}
	if err := s.cfg.Store.SetSecret(context.Background(), secretName(g.id), data); err != nil {
		return err
	}
	g.current, g.holders = key, holders
	return nil
}

// throughGateway reports whether a member is behind a security gateway (TS 33.180 §5.7.1).
func (s *Service) throughGateway(groupID string) bool {
	entry := s.cfg.Directory.Group(groupID)
	return entry != nil && slices.ContainsFunc(entry.Members, func(m directory.Member) bool { return s.cfg.Keys.CertificateFor(m.ID).Gateway })
}

// payloads returns the group's keys as I_MESSAGEs for one holder, oldest first.
func (s *Service) payloads(g *group, to recipient) ([]configdoc.Payload, error) {
	now := time.Now()
	if now.After(g.current.activation.Add(overlap)) {
		g.previous = nil
	}
	var payloads []configdoc.Payload
	for _, key := range []*gmk{g.previous, g.current} {
		if key == nil {
			continue
		}
		message, err := s.seal(key, g, to, now)
		if err != nil {
			return nil, err
		}
		payloads = append(payloads, configdoc.Payload{ID: key.CSBID(to.user).String(), Message: message})
	}
	return payloads, nil
}

// seal makes the message of TS 24.481 §7.4.2. It is kept until the key period
// ends, after which its receiver would soon be unable to open it. During the
// hold-off none is kept, so that the timestamp tells how much of that is left.
func (s *Service) seal(key *gmk, g *group, to recipient, now time.Time) ([]byte, error) {
	if period := s.cert.PeriodNumber(now); key.messages == nil || key.period != period || key.gateway != g.gateway {
		key.messages, key.period, key.gateway = map[recipient][]byte{}, period, g.gateway
	}
	if message, ok := key.messages[to]; ok {
		return message, nil
	}
	s.signer.Forget(now)
	if err := s.cfg.Keys.Provision(s.signer, now); err != nil {
		return nil, err
	}
	params := &mikey.Params{Activation: key.activation, Groups: []string{g.id}, SharedWithGateway: g.gateway}
	message, err := s.signer.Seal(key.Key, to.user, now, &mikey.SealOptions{Params: params, HideIdentities: to.hidden, ResponderKMS: s.cfg.Keys.CertificateFor(to.user).KMSURI})
	if err != nil {
		return nil, err
	}
	if !now.Before(key.activation) && !s.cfg.Directory.Foreign(to.user) { // a partner asks seldom, and its KMS may change by a reload
		key.messages[to] = message
	}
	return message, nil
}
