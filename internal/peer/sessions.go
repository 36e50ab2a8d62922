package peer

import (
	"crypto/sha256"
	"fmt"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// generation is how many sessions are remembered at least, and half of the most.
const generation = 1 << 15

// sessions maps the session identities that our radios see to those of the peers
// that host the calls (TS 24.379 §4.5). A radio may come back to a call that this
// process has no leg in any more, so an entry goes only to make room.
type sessions struct {
	mu            sync.Mutex
	recent, older map[string]session
}

type session struct {
	host     *Peer
	identity sip.URI
}

// name returns the name here of a session at a peer, or "" if identity is none.
// Within a system a call has one name. A partner does not get to choose it.
func (s *sessions) name(host *Peer, identity string, kind xmldoc.SessionType) string {
	uri, err := sip.ParseURI(identity)
	if err != nil {
		return ""
	}
	name := uri.User
	if host.Partner || !leg.IsSession(name) {
		sum := sha256.Sum256([]byte(host.Domain + " " + uri.AOR() + uri.Params.Get("gr")))
		name = fmt.Sprintf("%s%x", leg.SessionPrefix, sum[:16])
	}
	if !leg.TwoParty(kind) { // nobody comes back to these
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.recent == nil || len(s.recent) == generation {
			s.recent, s.older = make(map[string]session), s.recent
		}
		uri.Headers = ""
		s.recent[name] = session{host, uri}
	}
	return name
}

func (s *sessions) find(name string) (session, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found, ok := s.recent[name]
	if !ok {
		found, ok = s.older[name]
	}
	return found, ok
}
