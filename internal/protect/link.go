package protect

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// grace is how long a key is accepted once the peer is known to have left it.
// A request under it may be repeated for that long.
const grace = 2 * sip.Timeout

// Policy is the service configuration's say on a link. The zero value has both
// kinds of protection (TS 24.379 §6.6.2.3.1, §6.6.2.3.2, §6.6.3.3.1, §6.6.3.3.2).
type Policy struct {
	NoConfidentiality, NoIntegrity bool
	// Direct starts with the XPK itself as the key for XML, until the peer shows otherwise.
	Direct bool
	// Host is the agent that warnings name.
	Host string
}

// Link is the security association with one peer: a client and its server under
// a CSK, or two servers under an SPK (TS 24.379 §6.6.2.2, §6.6.3.2). It is safe
// for concurrent use.
type Link struct {
	policy Policy
	direct atomic.Bool // the peer does not derive its keys, so neither do we

	mu      sync.Mutex
	current *Key
	next    *Key      // offered to the peer, which may have taken it; or nil
	former  *Key      // or nil
	retired time.Time // when former goes; zero until the peer has left it
}

// NewLink returns a link under a key.
func NewLink(key *Key, policy Policy) *Link {
	l := &Link{current: key, policy: policy}
	l.direct.Store(policy.Direct)
	return l
}

// Direct reports whether the peer uses the XPK itself.
func (l *Link) Direct() bool { return l.direct.Load() }

// Wrap implements sip.Envelope. It encrypts what is sensitive (TS 24.379
// §6.6.1.2), and then signs every XML body (§6.6.1.3).
func (l *Link) Wrap(m sip.Message) sip.Message {
	key, _ := l.Keys()
	w := wrapper{policy: l.policy, key: key, suite: key.derived}
	if l.direct.Load() {
		w.suite = key.direct
	}
	return w.message(m)
}

// Open verifies a message, and then decrypts it (TS 24.379 §6.6.1.4). The error
// is a refusal: warning 139 or 140, or 400 for a body that cannot be read.
func (l *Link) Open(m sip.Message) (sip.Message, error) {
	o := opener{link: l}
	m, err := o.message(m)
	if err == nil && o.proved != nil {
		l.direct.Store(o.direct)
		l.usedByPeer(o.proved)
	}
	return m, err
}

// Unwrap implements sip.Envelope.
func (l *Link) Unwrap(m sip.Message) (sip.Message, *sip.Response) {
	m, err := l.Open(m)
	if err == nil {
		return m, nil
	}
	refusal := warning.From(err)
	resp := sip.NewResponse(refusal.Status)
	if value := refusal.Header(l.policy.Host); value != "" {
		resp.Header.Add("Warning", value)
	}
	return m, resp
}

// Admit opens a request outside a dialog in place, and makes the link its
// envelope. If it cannot, it answers the request and returns false.
func (l *Link) Admit(in *sip.Incoming) bool {
	m, refusal := l.Unwrap(in.Message)
	if refusal != nil {
		in.Respond(refusal)
		return false
	}
	in.Opened(l, m)
	return true
}

// Keys returns the key in use, and the one on offer or nil.
func (l *Link) Keys() (current, next *Key) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.current, l.next
}

// Offer accepts a key that the peer is about to be sent. The link changes to it
// on Confirm, or when the peer uses it.
func (l *Link) Offer(key *Key) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.next = key
}

// Confirm says that the peer has taken the key on offer (TS 33.180 §5.8.2).
func (l *Link) Confirm(key *Key) { l.usedByPeer(key) }

// Replace changes to a key that the peer has offered (TS 33.180 §9.2.1.4). The
// peer may not hear of that at once, so the old key is accepted until it has.
func (l *Link) Replace(key *Key) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if key.ID != l.current.ID {
		l.current, l.former, l.retired = key, l.current, time.Time{}
	}
}

func (l *Link) usedByPeer(key *Key) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if key == l.next {
		l.current, l.next, l.former, l.retired = key, nil, l.current, time.Time{}
	}
	if key == l.current && l.retired.IsZero() {
		l.retired = time.Now().Add(grace)
	}
}

// accepted returns the keys that the peer may use, with nil in the spare places.
func (l *Link) accepted() [3]*Key {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.former != nil && !l.retired.IsZero() && time.Now().After(l.retired) {
		l.former = nil
	}
	return [...]*Key{l.current, l.next, l.former}
}

func (l *Link) byID(id []byte) *Key {
	for _, key := range l.accepted() {
		if key != nil && bytes.Equal(key.name, id) {
			return key
		}
	}
	return nil
}

// byName returns the key with an XPK-ID in base64, or nil. Where none is named,
// it is the one in use (TS 24.379 §F.6.3 note 4).
func (l *Link) byName(name string) *Key {
	if strings.TrimSpace(name) == "" {
		return l.accepted()[0]
	}
	return l.byID(decode64(name))
}

// NamedIn reports whether a message seems to be under one of the link's keys. It
// is for choosing among links, and proves nothing.
func (l *Link) NamedIn(m sip.Message) bool {
	referTo, _ := url.PathUnescape(m.Header.Get("Refer-To"))
	for _, key := range l.accepted() {
		if key == nil {
			continue
		}
		for _, name := range [...]string{"KeyName>" + base64.RawStdEncoding.EncodeToString(key.name), "-id=" + base64.RawURLEncoding.EncodeToString(key.name)} {
			if bytes.Contains(m.Body, []byte(name)) || strings.Contains(referTo, name) {
				return true
			}
		}
	}
	return false
}

// Sending implements srtcp.Keys.
func (l *Link) Sending() *srtcp.Key { return l.accepted()[0].floor }

// Find implements srtcp.Keys. The MKI is the key's ID (TS 33.180 §9.4.6).
func (l *Link) Find(mki []byte) *srtcp.Key { return cmp.Or(l.byID(mki), &noKey).floor }

var noKey Key
