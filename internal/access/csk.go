package access

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/mikey"
)

const (
	// A key that no binding has is remembered for unboundLife, since a client
	// uploads it to several services, and maxUnbound of them for one identity.
	unboundLife = mikey.DefaultWindow
	maxUnbound  = 64
)

// Protection says how a Gate deals with the keys of clients (TS 33.180 §9.2.1).
type Protection struct {
	Policy protect.Policy
	// Required refuses clients that upload no CSK.
	Required bool
	// KeyLifetime is the age at which a client is sent a new CSK.
	KeyLifetime time.Duration
	// Identity is the participating function's, which stands for the domain (the
	// MDSI). Others are those to which a CSK may be sealed as well.
	Identity sip.URI
	Others   []string
	// Provision gives a keyring its keys for a time, and Certificate returns that
	// of a user's KMS.
	Provision   func(*mikey.Keyring, time.Time) error
	Certificate func(user string) mikey.Certificate
	// Secret has 32 bytes. It seals the CSKs in the directory's bindings.
	Secret []byte
	Send   func(*sip.Request, func(*sip.Response))
	Log    *slog.Logger
}

// keeper holds the CSKs.
type keeper struct {
	Protection
	*Gate
	seal  cipher.AEAD
	rings []*mikey.Keyring // the first is that of Identity

	ctx     context.Context
	running sync.WaitGroup
	lanes   []chan struct{} // each takes one upload at a time
	waiting chan struct{}   // a token for each upload that is not done
	opened  sync.Map        // *sip.Incoming to Sender, from an upload until its redelivery

	mu   sync.Mutex
	held map[string][]*association // by public user identity, oldest first
}

// association ties a user at a public user identity to a CSK and to those that
// follow it (TS 33.180 §5.4).
type association struct {
	*protect.Link
	keeper *keeper
	name   string
	user   string // the MCPTT ID, as the client spells it
	loaded time.Time
	since  time.Time // of the key in use; under the keeper's mutex
}

// Protect has the gate take CSKs, and apply them to all that it admits and sends.
// It comes before the first request, and stop after the last.
func (g *Gate) Protect(ctx context.Context, p Protection) (stop func(), err error) {
	block, err := aes.NewCipher(p.Secret)
	if err != nil {
		return nil, err
	}
	k := &keeper{Protection: p, Gate: g, waiting: make(chan struct{}, maxUploads), held: map[string][]*association{}}
	if k.seal, err = cipher.NewGCMWithRandomNonce(block); err != nil {
		return nil, err
	}
	for _, uri := range append([]string{p.Identity.AOR()}, p.Others...) {
		k.rings = append(k.rings, mikey.NewKeyring(uri))
	}
	for range runtime.GOMAXPROCS(0) {
		k.lanes = append(k.lanes, make(chan struct{}, 1))
	}
	if err := k.evictPlain(ctx); err != nil {
		return nil, err
	}
	var cancel context.CancelFunc
	k.ctx, cancel = context.WithCancel(context.WithoutCancel(ctx))
	k.spawn(k.renewKeys)
	g.keys = k
	return func() {
		k.mu.Lock()
		cancel()
		k.mu.Unlock()
		k.running.Wait()
	}, nil
}

// spawn reports false once the keeper has stopped.
func (k *keeper) spawn(work func()) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.ctx.Err() != nil {
		return false
	}
	k.running.Go(work)
	return true
}

// evictPlain logs off the clients that came while protection was not required.
func (k *keeper) evictPlain(ctx context.Context) error {
	if !k.Required {
		return nil
	}
	return k.dir.Update(ctx, func(tx *directory.Tx) error {
		for _, b := range k.bindings() {
			if b.Protection == "" {
				tx.Unbind(b.User, b.ClientID)
			}
		}
		return nil
	})
}

func (k *keeper) bindings() (all []*directory.Binding) {
	for _, u := range k.dir.Users() {
		all = append(all, k.dir.Bindings(u.ID)...)
	}
	return all
}

// Protection returns what the binding of a service authorisation keeps of the
// sender's CSK, which is "" for a plain client. The user is that of the access
// token, and must be the one who signed the upload (TS 33.180 §5.2.6).
func (s Sender) Protection(user string) (string, error) {
	if s.csk == nil {
		return "", nil
	}
	if signer, _ := s.csk.keeper.dir.Canonical(s.csk.user); signer != user {
		return "", warning.ServiceAuthorisationFailed.Becausef("the CSK is %s's and the token %s's", signer, user)
	}
	return s.csk.stored(), nil
}

// record is an association in the store.
type record struct {
	User    string
	Current mikey.Key
	Next    *mikey.Key
	Since   time.Time
	Direct  bool
}

// stored returns the association's name, a dot, and its sealed record.
func (a *association) stored() string {
	current, next := a.Keys()
	r := record{User: a.user, Current: current.Key, Since: a.keyedAt(), Direct: a.Direct()}
	if next != nil {
		r.Next = &next.Key
	}
	plain, _ := json.Marshal(r) // all its types can be
	return a.name + "." + base64.RawStdEncoding.EncodeToString(a.keeper.seal.Seal(nil, nil, plain, []byte(a.name)))
}

func (a *association) keyedAt() time.Time {
	a.keeper.mu.Lock()
	defer a.keeper.mu.Unlock()
	return a.since
}

func (a *association) isOf(b *directory.Binding) bool {
	return b != nil && strings.HasPrefix(b.Protection, a.name+".")
}

func (k *keeper) newAssociation(name string, r record) *association {
	policy := k.Policy
	policy.Direct = r.Direct
	link := protect.NewLink(protect.NewCSK(r.Current, r.User, protect.Server), policy)
	if r.Next != nil {
		link.Offer(protect.NewCSK(*r.Next, r.User, protect.Server))
	}
	return &association{Link: link, keeper: k, name: name, user: r.User, loaded: time.Now(), since: r.Since}
}

// of returns the association of a binding, or nil if there is none or it is plain.
func (k *keeper) of(b *directory.Binding) (*association, error) {
	if k == nil || b == nil || b.Protection == "" {
		return nil, nil
	}
	if a := k.find(b.Identity, func(a *association) bool { return a.isOf(b) }); a != nil {
		return a, nil
	}
	var r record
	name, text, _ := strings.Cut(b.Protection, ".")
	sealed, badText := base64.RawStdEncoding.DecodeString(text)
	plain, badSeal := k.seal.Open(nil, nil, sealed, []byte(name))
	if err := errors.Join(badText, badSeal, json.Unmarshal(plain, &r)); err != nil {
		return nil, fmt.Errorf("the stored CSK of %s is unreadable: %w", b.User, err)
	}
	return k.hold(b.Identity, k.newAssociation(name, r)), nil
}

func (k *keeper) find(identity string, match func(*association) bool) *association {
	k.mu.Lock()
	defer k.mu.Unlock()
	if i := slices.IndexFunc(k.held[identity], match); i >= 0 {
		return k.held[identity][i]
	}
	return nil
}

// hold keeps an association, unless it has one of that name, and returns the one kept.
func (k *keeper) hold(identity string, a *association) *association {
	bindings := k.dir.BindingsAt(identity)
	k.mu.Lock()
	defer k.mu.Unlock()
	if i := slices.IndexFunc(k.held[identity], func(other *association) bool { return other.name == a.name }); i >= 0 {
		return k.held[identity][i]
	}
	k.held[identity] = append(k.held[identity], a)
	k.prune(identity, bindings)
	return a
}

// prune forgets what an identity no longer needs. Dialogs keep their own links.
func (k *keeper) prune(identity string, bindings []*directory.Binding) {
	excess := len(k.held[identity]) - len(bindings) - maxUnbound
	k.held[identity] = slices.DeleteFunc(k.held[identity], func(a *association) bool {
		if slices.ContainsFunc(bindings, a.isOf) {
			return false
		}
		excess--
		return excess >= 0 || time.Since(a.loaded) > unboundLife
	})
	if len(k.held[identity]) == 0 {
		delete(k.held, identity)
	}
}
