// Package alias is the server's side of functional aliases (TS 24.379 §9A).
//
// It has two halves. Service is the server that serves the user (§9A.2.2.2): it
// faces the clients and tells them their status. An owner is the server that owns
// the alias (§9A.2.2.3): it decides who may hold it, and keeps the record.
//
// The directory holds what is activated. Only what is on its way there, or out,
// is kept here, so a restart loses nothing that a client was told is "activated".
package alias

import (
	"cmp"
	"log/slog"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/presence"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const layer = "alias"

// Config describes a Service.
type Config struct {
	Directory *directory.Directory
	Gate      *access.Gate
	// Identity is the participating function's public service identity.
	Identity sip.URI

	Log   *slog.Logger // may be nil
	Tally *tally.Set   // may be nil; the layer is "alias"
}

// owner is all that the serving half asks of the server that owns an alias. No
// method blocks, and each stands for an exchange that SIP can carry.
type owner interface {
	// eligible returns why an activation would be refused now.
	eligible(p publication) error
	// publish asks for changes. done is called later and in order, with the refusal
	// of each, once the directory shows the outcome.
	publish(all []publication, done func(refusals []error))
	// resolve returns the holders of an alias.
	resolve(alias string) []string
	// subscribe answers a client's SUBSCRIBE to them.
	subscribe(r *presence.Request) error
	// bind calls done once, with the outcome.
	bind(b binding, done func(error))
}

// publication is the per-alias information of §9A.3.1.2, for one user.
type publication struct {
	user, alias      string
	active, takeOver bool
}

// Service serves the users of one directory. It is safe for concurrent use, and
// only Close waits.
type Service struct {
	cfg       Config
	dir       *directory.Directory
	owner     owner
	aliases   *aliases // the owner of this system's aliases
	stopWatch func()

	mu sync.Mutex
	// With the directory, these are the information of TS 24.379 §9A.2.2.2.2.
	pending map[string]map[string]*publication // by user and alias: the latest that the owner has
	offers  map[string][]string                // by user: aliases asked for that only a take-over would give

	unanswered  int // PUBLISH requests that are with the owner
	subscribers *presence.Subscribers[xmldoc.AliasPresence]
}

// New starts a Service.
func New(cfg Config) *Service {
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	s := &Service{
		cfg: cfg, dir: cfg.Directory, aliases: newAliases(cfg),
		pending: make(map[string]map[string]*publication), offers: make(map[string][]string),
	}
	s.owner = s.aliases
	s.subscribers = newSubscribers(cfg, userStatus{Service: s}, s.locked)
	s.stopWatch = s.dir.Watch(func(c directory.Change) { s.locked(func() { s.changed(c) }) })
	return s
}

func newSubscribers(cfg Config, topic presence.Topic[xmldoc.AliasPresence], exclusively func(func())) *presence.Subscribers[xmldoc.AliasPresence] {
	return presence.NewSubscribers(presence.Config{
		Directory: cfg.Directory, Identity: cfg.Identity, Exclusively: exclusively, Tally: cfg.Tally, Layer: layer,
	}, topic)
}

// Close stores the changes that are under way and tells subscribers to come
// back. Call it before closing the SIP endpoint and the directory.
func (s *Service) Close() {
	s.stopWatch()
	s.aliases.close()
	s.locked(s.subscribers.Close)
}

func (s *Service) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

// Active reports whether a user holds an alias. Like the other queries, it takes
// canonical URIs.
func (s *Service) Active(user, alias string) bool { return s.dir.Activation(user, alias) != nil }

// Holders returns the MCPTT IDs of those who hold an alias, the longest-standing
// first (TS 24.379 §9A.2.2.2.8).
func (s *Service) Holders(alias string) []string { return s.owner.resolve(alias) }

// Bound returns the alias that a user has bound to a group, or "".
func (s *Service) Bound(user, group string) string {
	if a := s.dir.BoundTo(user, group); a != nil {
		return a.Alias
	}
	return ""
}

// Takes reports whether a request outside a dialog is for Handle. Affiliation
// takes every request of the presence event, so this is to be asked first.
func Takes(req *sip.Request) bool {
	event, _ := req.Event()
	if req.Method != sip.MESSAGE && event != "presence" {
		return false
	}
	parts, _ := multipart.Parse(req.ContentType(), req.Body) // none if malformed
	asks := func(requestType string) bool {
		info, _, err := presence.Part(parts, multipart.Info, xmldoc.ParseInfo)
		return err == nil && info.RequestType == requestType
	}
	aboutAliases := func(mediaType string) bool {
		body, found := parts.Find(mediaType)
		return found && xmldoc.AboutAliases(body)
	}
	switch req.Method {
	case sip.PUBLISH:
		return aboutAliases(multipart.Presence) || isOurTag(req.Header.Get("SIP-If-Match"))
	case sip.SUBSCRIBE:
		return asks(xmldoc.RequestAliasStatus) || aboutAliases(multipart.Filter)
	case sip.MESSAGE:
		return asks(xmldoc.RequestAliasBinding)
	}
	return false
}

// Handle answers a request that Takes accepts.
func (s *Service) Handle(in *sip.Incoming, sender access.Sender) {
	r, err := presence.Read(s.dir, in, sender.Origin)
	switch {
	case err != nil:
	case in.Method == sip.PUBLISH:
		err = s.publish(r)
	case in.Method == sip.SUBSCRIBE:
		err = s.subscribe(r)
	default:
		err = s.bind(r)
	}
	if err != nil {
		s.cfg.Gate.Refuse(in, layer, err, presence.RefusalFields(err)...)
	}
}

func notAuthorised() error { return warning.FunctionNotAllowed.WithDetail(warning.UserAuthorisation) }
