package mikey

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/mikey/eccsi"
	"github.com/wilco-mcptt/wilco/mikey/sakke"
)

// Keyring holds the key sets of one user or server, for any number of key
// periods, and the certificates of the KMSs that it trusts. It is safe for
// concurrent use.
//
// A key set takes about 350 kB once it has opened a message, and a certificate
// about 530 kB, which keyrings of the same KMS share.
type Keyring struct {
	uri string

	mu   sync.Mutex
	held holdings
}

// holdings is a keyring's content. Its slices are replaced, never changed, so a
// copy can be used without the lock.
type holdings struct {
	domains []domain
	keys    []*userKeys // in the order of their adding
}

// userKeys is a key set that has been checked.
type userKeys struct {
	domain   domain
	period   uint64
	receiver *sakke.ReceiverKey
	signer   *eccsi.SigningKey
}

// NewKeyring returns an empty keyring for the user or server with this URI.
func NewKeyring(uri string) *Keyring { return &Keyring{uri: uri} }

// URI returns the URI of the keyring's owner.
func (r *Keyring) URI() string { return r.uri }

// Add checks a key set against the certificate of the KMS that issued it
// (RFC 6507 §5.1.2, RFC 6508 §6.1.2), keeps it in place of any other of that
// KMS and period, and trusts the KMS. The error wraps [ErrInvalid].
//
// If the KMS binds its keys to the hexadecimal or base64 text of a UID, the
// keyring does the same with all users of that KMS.
func (r *Keyring) Add(cert Certificate, set KeySet) error {
	if set.URI != r.uri {
		return invalid(fmt.Sprintf("the key set is for %q, not %q", set.URI, r.uri))
	}
	keys, err := newUserKeys(cert, set)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.held.setDomain(keys.domain)
	r.held.keys = append(without(r.held.keys, func(k *userKeys) bool {
		return k.period == set.Period && k.domain.KMSURI == cert.KMSURI
	}), keys)
	return nil
}

func newUserKeys(cert Certificate, set KeySet) (*userKeys, error) {
	if err := checkURI(set.URI); err != nil {
		return nil, err
	}
	d, err := newDomain(cert)
	if err != nil {
		return nil, err
	}
	var signer *eccsi.SigningKey
	for _, d.spelling = range spellings {
		if signer, err = eccsi.NewSigningKey(d.auth, d.identifier(set.URI, set.Period), set.SSK, set.PVT); err == nil {
			break
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%w: SSK and PVT: %w", ErrInvalid, err)
	}
	receiver, err := sakke.NewReceiverKey(d.enc, d.identifier(set.URI, set.Period), set.RSK)
	if err != nil {
		return nil, fmt.Errorf("%w: RSK: %w", ErrInvalid, err)
	}
	return &userKeys{domain: d, period: set.Period, receiver: receiver, signer: signer}, nil
}

// Trust adds the certificate of another KMS, so that messages can go to and
// come from its users. A certificate that differs from an earlier one with the
// same KMSURI replaces it, and drops the key sets that were issued under it.
// The error wraps [ErrInvalid].
func (r *Keyring) Trust(cert Certificate) error {
	d, err := newDomain(cert)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if old, err := r.held.domain(cert.KMSURI); err != nil || !old.equal(cert) {
		r.held.setDomain(d)
	}
	return nil
}

// Covers reports whether the keyring has a key set for the period of t.
func (r *Keyring) Covers(t time.Time) bool { return r.snapshot().keysAt(t) != nil }

// Forget drops the key sets of the periods that ended before or at t.
func (r *Keyring) Forget(t time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.held.keys = without(r.held.keys, func(k *userKeys) bool { return k.period < k.domain.PeriodNumber(t) })
}

func (r *Keyring) snapshot() holdings {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.held
}

func (h *holdings) setDomain(d domain) {
	h.domains = append(without(h.domains, func(old domain) bool { return old.KMSURI == d.KMSURI }), d)
	h.keys = without(h.keys, func(k *userKeys) bool {
		return k.domain.KMSURI == d.KMSURI && !k.domain.equal(d.Certificate)
	})
}

func (h holdings) domain(kmsURI string) (domain, error) {
	for _, d := range h.domains {
		if d.KMSURI == kmsURI {
			return d, nil
		}
	}
	return domain{}, fmt.Errorf("%w: %q", ErrUnknownKMS, kmsURI)
}

// keysAt returns the last added key set for the period of t, or nil.
func (h holdings) keysAt(t time.Time) *userKeys {
	for _, k := range slices.Backward(h.keys) {
		if k.periodsFrom(t) == 0 {
			return k
		}
	}
	return nil
}

// periodsFrom returns how many periods lie between the keys' and that of t.
func (k *userKeys) periodsFrom(t time.Time) uint64 {
	n := k.domain.PeriodNumber(t)
	return max(n, k.period) - min(n, k.period)
}

// without returns a copy of s that lacks the elements to drop.
func without[T any](s []T, drop func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(s), drop)
}
