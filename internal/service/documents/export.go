package documents

import (
	"net/http"

	"github.com/wilco-mcptt/wilco/internal/directory"
)

// ProfileDocument returns a user's profile as it is served, for an export.
func (s *Service) ProfileDocument(u *directory.User) []byte {
	// No request shows by which name a server on all addresses is known.
	return s.profile(&http.Request{Host: s.cfg.Directory.Domain()}, u).Marshal()
}

// GroupDocument is ProfileDocument for a group.
func (s *Service) GroupDocument(g *directory.Group) []byte { return s.group(g).Marshal() }
