package access

import (
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/mikey"
)

// maxUploads bounds the CSKs that wait to be decrypted. One takes a few
// milliseconds, so the last has its answer well before its sender gives up.
const maxUploads = 2048

var errBusy = warning.ServiceUnavailable.WithRetryAfter(5 * time.Second)

// uploadIn returns the I_MESSAGE of a CSK among a request's bodies, or nil.
func uploadIn(c protect.Contents) *mikey.Message {
	if c.MIKEY == nil || !c.XML {
		return nil
	}
	m, err := mikey.Parse(c.MIKEY)
	switch {
	case err != nil:
		return new(mikey.Message) // refused when it is opened
	case m.CSBID.Purpose() != mikey.CSK:
		return nil
	}
	return m
}

// openIfKnown spares the pairing where the sender has uploaded the key before.
func (k *keeper) openIfKnown(o *opening, upload *mikey.Message) bool {
	for _, b := range k.dir.BindingsAt(o.sender.Identity) {
		_, _ = k.of(b) // one that cannot be loaded is about to be replaced
	}
	a := k.find(o.sender.Identity, func(a *association) bool {
		current, next := a.Keys()
		return current.ID == upload.CSBID && slices.Equal(current.RAND, upload.RAND) || next != nil && next.ID == upload.CSBID
	})
	return a != nil && o.openWith(a) == nil
}

// putAside takes the CSK out of a request away from the endpoint's callbacks, which
// every call waits for. The uploads of one identity take turns.
func (k *keeper) putAside(o *opening, upload *mikey.Message) {
	select {
	case k.waiting <- struct{}{}:
	default:
		k.refuse(o, errBusy)
		return
	}
	lane := k.lanes[crc32.ChecksumIEEE([]byte(o.sender.Identity))%uint32(len(k.lanes))]
	started := k.spawn(func() {
		lane <- struct{}{}
		defer func() { <-lane; <-k.waiting }()
		if err := k.takeUpload(o, upload); err != nil {
			k.refuse(o, err)
			return
		}
		k.opened.Store(o.in, o.sender)
		o.in.Redeliver()
	})
	if !started {
		k.refuse(o, errBusy)
	}
}

// takeUpload follows TS 33.180 §9.2.1.3.
func (k *keeper) takeUpload(o *opening, upload *mikey.Message) error {
	if k.ctx.Err() != nil {
		return errBusy
	}
	if k.openIfKnown(o, upload) {
		return nil
	}
	user, key, err := k.extract(o, upload)
	if err != nil {
		return warning.DecryptionFailed.Because(err) // TS 24.379 §7.3.3 step 3
	}
	a := k.newAssociation(sip.NewID(), record{User: user, Current: key, Since: time.Now()})
	if err := o.openWith(a); err != nil {
		return err
	}
	k.hold(o.sender.Identity, a)
	return nil
}

func (k *keeper) extract(o *opening, upload *mikey.Message) (user string, _ mikey.Key, err error) {
	now := time.Now()
	if upload.Time.Sub(now).Abs() > mikey.DefaultWindow {
		return "", mikey.Key{}, errors.New("the I_MESSAGE is malformed, or its time is not ours")
	}
	if user = k.initiator(upload, o.sender.Identity); user == "" {
		return "", mikey.Key{}, errors.New("the I_MESSAGE is from no user here")
	}
	canonical, _ := k.dir.Canonical(user) // if it is none, the token will not match
	for _, ring := range k.rings {
		ring.Forget(now.Add(-mikey.DefaultWindow))
		if err := k.Provision(ring, upload.Time); err != nil {
			return "", mikey.Key{}, fmt.Errorf("the keys of %s: %w", ring.URI(), err)
		}
		var delivery *mikey.Delivery
		delivery, err = ring.Open(o.MIKEY, mikey.CSK, user, now, &mikey.OpenOptions{InitiatorKMS: k.Certificate(canonical).KMSURI})
		if err == nil {
			return user, delivery.Key, nil
		}
		if !errors.Is(err, mikey.ErrWrongRecipient) {
			break
		}
	}
	return "", mikey.Key{}, err
}

// initiator returns who an upload claims to be from, or "". A hidden identity is
// looked for among the users: the token that has it is under keys that are derived
// from it (TS 33.180 §E.7, §F.1.4).
func (k *keeper) initiator(upload *mikey.Message, identity string) string {
	hidden := upload.Initiator.UID
	if upload.Initiator.URI != "" || hidden == nil {
		return upload.Initiator.URI
	}
	is := func(u *directory.User) bool {
		if u == nil {
			return false
		}
		cert := k.Certificate(u.ID)
		return cert.UID(u.ID, cert.PeriodNumber(upload.Time)) == *hidden
	}
	if likely := k.dir.UserByDigestName(directory.UserPart(identity)); is(likely) {
		return likely.ID
	}
	users := k.dir.Users()
	if i := slices.IndexFunc(users, is); i >= 0 {
		return users[i].ID
	}
	return ""
}
