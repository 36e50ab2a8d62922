package client

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/media/stream"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/mikey"
)

// documentTimeout bounds the wait for the document of a group that calls.
const documentTimeout = 5 * time.Second

// protection says what a call's speech is encrypted under. The zero value is nothing.
type protection struct {
	pck     *mikey.Key
	message []byte // carries our own PCK in the first offer or answer
	group   string // whose GMK it is
	gateway bool   // the peer is behind a security gateway
}

// checkKeys fails once the radio has been without its KMS for too long.
func (r *Radio) checkKeys() error {
	if r.account.Keys.Covers(time.Now()) {
		return nil
	}
	return fmt.Errorf("%w: %s has none for today: log in at the server or get a new key file, and check the clock", ErrKeysExpired, r.ID())
}

// checkGroupKey is checkKeys for a group's key, where none is on its way.
func (r *Radio) checkGroupKey(group string) error {
	if _, ok := r.groupKeys.Sending(group); ok {
		return nil
	}
	for _, key := range r.account.GroupKeys()[group] {
		if !key.Expiry.IsZero() && key.Expiry.Before(time.Now()) {
			return fmt.Errorf("%w: that of %s on %s: log in at the server or get a new key file", ErrKeysExpired, group, key.Expiry.Format(time.DateOnly))
		}
	}
	return errNoGroupKey
}

// makeKey makes the PCK of a call with a user (off the network, TS 24.379 §11.2.2.4.2.1).
func (r *Radio) makeKey(peer string) (protection, error) {
	if err := r.checkKeys(); err != nil {
		return protection{}, err
	}
	kms, err := r.account.KMSOf(r.ctx, peer)
	if err != nil {
		return protection{}, err
	}
	pck, message, err := r.account.Keys.SealNew(mikey.PCK, peer, time.Now(), &mikey.SealOptions{ResponderKMS: kms.KMSURI, HideIdentities: r.SignallingProtected() && !r.OffNetwork()})
	return protection{pck: &pck, message: message, gateway: kms.Gateway}, err
}

// openKey takes the PCK from a message that peer has to have signed.
func (r *Radio) openKey(message []byte, peer string) (protection, error) {
	kms, err := r.account.KMSOf(r.ctx, peer)
	if err != nil {
		return protection{}, warning.MIKEYAuthenticationFailed.Because(err)
	}
	delivery, err := r.account.Keys.Open(message, mikey.PCK, peer, time.Now(), &mikey.OpenOptions{Replays: &r.replays, InitiatorKMS: kms.KMSURI})
	if err != nil {
		return protection{}, warning.MIKEYAuthenticationFailed.Because(cmp.Or(r.checkKeys(), err))
	}
	return protection{pck: &delivery.Key, gateway: kms.Gateway}, nil
}

// signerAmong returns who a message claims to be from, or "". A hidden identity
// can only be recognised among those given (TS 33.180 §E.7).
func (r *Radio) signerAmong(message []byte, ids []string) string {
	m, err := mikey.Parse(message)
	if err != nil {
		return ""
	}
	for _, id := range ids {
		if kms, err := r.account.KMSOf(r.ctx, id); err == nil && m.Initiator.UID != nil {
			if cert := kms.Public(); cert.UID(id, cert.PeriodNumber(m.Time)) == *m.Initiator.UID {
				return id
			}
		}
	}
	return m.Initiator.URI
}

// findKeys finds what an incoming call is encrypted under.
func (c *Call) findKeys(m *leg.Message) (err error) {
	r := c.radio
	switch kind := c.info.Kind; {
	case kind.TwoParty() && m.SDP.MIKEY != nil:
		// The signer has to be the caller that the server has vouched for.
		c.keys, err = r.openKey(m.SDP.MIKEY, c.info.Caller)
	case kind == FirstToAnswer:
		c.info.Encrypted = r.config.mustEncrypt || m.SDP.Speech.Protocol == sdp.SAVP && r.may(rights.PrivateCallMediaProtection)
	case kind == AdHoc:
		c.keys.group = r.spelt(m.Info.PreconfiguredGroupID)
	case !kind.TwoParty():
		ctx, cancel := context.WithTimeout(r.ctx, documentTimeout)
		defer cancel()
		doc, _ := r.group(ctx, c.info.Group)
		if c.cutIn = doc.AudioCutIn; doc.ProtectMedia {
			c.keys.group = c.info.Group
		}
		if c.direct != nil && doc.ProtectMedia {
			err = r.checkGroupKey(doc.ID)
		}
	}
	c.info.Encrypted = c.info.Encrypted || c.keys.pck != nil || c.keys.group != ""
	if err == nil && !c.info.Encrypted && r.config.mustEncrypt {
		return warning.NotAcceptableHere.Because(ErrUnencrypted)
	}
	return err
}

// makeAnswerKey makes the PCK of a first-to-answer call, which falls to whoever
// answers it (TS 24.379 §11.1.1.2.1.2 step 5).
func (c *Call) makeAnswerKey() (err error) {
	if c.info.Kind != FirstToAnswer || !c.info.Encrypted || c.keys.pck != nil {
		return nil
	}
	if c.keys, err = c.radio.makeKey(c.info.Caller); err != nil {
		return warning.NotAcceptableHere.Because(err)
	}
	return nil
}

// throughGateway reports whether a security gateway has the call's key, of which the
// user has to be warned (TS 33.180 §5.7.2, §7.2.2).
func (c *Call) throughGateway() bool {
	return c.keys.gateway || c.keys.group != "" && c.radio.groupKeys.SharedWithGateway(c.radio.regroups.keyGroup(c.keys.group))
}

// privateKey derives the SRTP key of one direction (TS 33.180 §7.4.1).
func privateKey(pck *mikey.Key, cs mikey.CSID) stream.Key {
	master, salt := pck.SRTP(cs, pck.ID)
	return stream.Key{Master: master, Salt: salt, MKI: pck.MKI(pck.ID)}
}
