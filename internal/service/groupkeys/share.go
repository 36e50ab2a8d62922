package groupkeys

import (
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/mikey"
)

// Shared is a GMK, with the time from which it is sent with.
type Shared struct {
	mikey.Key
	Activation time.Time
}

// share is the wish of a security gateway in this process for one member's keys.
type share struct {
	group, user string
	tell        func(protected bool, keys []Shared)
}

// Share tells a member's keys of a group, oldest first, soon and after each change,
// until stop is called (TS 33.180 §L.4.4). One who is no member gets none. tell must not block.
func (s *Service) Share(group, user string, tell func(protected bool, keys []Shared)) (stop func()) {
	sh := &share{group, user, tell}
	s.loop.Post(func() {
		s.shares = append(s.shares, sh)
		s.tellShare(sh)
	})
	return func() {
		s.loop.Post(func() { s.shares = slices.DeleteFunc(s.shares, func(other *share) bool { return other == sh }) })
	}
}

func (s *Service) publishShares(group string) {
	for _, sh := range s.shares {
		if sh.group == group {
			s.tellShare(sh)
		}
	}
}

func (s *Service) tellShare(sh *share) {
	entry := s.cfg.Directory.Group(sh.group)
	switch {
	case entry.Member(sh.user) == nil || !s.enabled(sh.user):
		sh.tell(true, nil)
	case !entry.ProtectMedia:
		sh.tell(false, nil)
	case contains(s.group(sh.group).holders, sh.user): // else the upkeep that makes it one will publish
		g := s.group(sh.group)
		keys := []Shared{{g.current.Key, g.current.activation}}
		if old := g.previous; old != nil && time.Now().Before(g.current.activation.Add(overlap)) {
			keys = slices.Insert(keys, 0, Shared{old.Key, old.activation})
		}
		sh.tell(true, keys)
	}
}
