// Package documents is the configuration management server (CMS, TS 24.484) and
// the document side of the group management server (GMS, TS 24.481). It makes
// each document from the directory when it is asked for, at its XCAP URI.
package documents

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/service/web"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// Config describes a Service.
type Config struct {
	Directory *directory.Directory
	Identity  *identity.Service
	Keys      *keys.Service
	BaseURL   web.Base
	// SIP is where clients register, with the ports that were bound. A wildcard
	// host is given to each client as the host by which it came.
	SIP []configdoc.SIPAddress
	// OffNetwork replaces the defaults of the radios' off-network timers.
	OffNetwork configdoc.OffNetworkTimers

	Tally *tally.Set // may be nil; the layer is "documents"
}

// Service serves the documents. It starts no goroutine, and needs no closing.
type Service struct{ cfg Config }

// New returns the service.
func New(cfg Config) *Service { return &Service{cfg} }

// Mount adds the service's routes to mux.
func (s *Service) Mount(mux *http.ServeMux) {
	const get = "GET " + configdoc.RootPath + "/"
	mux.HandleFunc(get+configdoc.InitialConfigDirectory+"{user}/{ue}", s.serveInitialConfig)
	mux.Handle(get+configdoc.ProfileDirectory+"{user}/{name}", s.cfg.Identity.Protect(identity.ScopeConfig, s.serveProfile))
	mux.Handle(get+configdoc.GroupDirectory+"{group}", s.cfg.Identity.Protect(identity.ScopeGroups, s.serveGroup))
}

// serveInitialConfig needs no token, since it says where to get one. Every UE
// has the same document but for its own ID (TS 24.484 §7.2.1.1).
func (s *Service) serveInitialConfig(w http.ResponseWriter, r *http.Request) {
	serve(w, r, configdoc.InitialConfigType, s.initialConfig(r).Marshal())
}

// serveProfile answers alike for another user's profile and for nobody's.
func (s *Service) serveProfile(w http.ResponseWriter, r *http.Request, user *directory.User) {
	// TS 24.484 §8.3.1A puts "sip:" before an ID that may have it already.
	owner := strings.TrimPrefix(r.PathValue("user"), "sip:")
	switch {
	case s.canonical(r.PathValue("user")) != user.ID && s.canonical(owner) != user.ID:
		s.refuse(w, http.StatusForbidden, "not_own_profile", "a user profile is for its user alone")
	case r.PathValue("name") != configdoc.ProfileName(0):
		s.refuse(w, http.StatusNotFound, "no_such_document", "a user has one profile, "+configdoc.ProfileName(0))
	default:
		serve(w, r, configdoc.ProfileType, s.profile(r, user).Marshal())
	}
}

// serveGroup applies TS 24.481 §7.2.12.1.
func (s *Service) serveGroup(w http.ResponseWriter, r *http.Request, user *directory.User) {
	switch group := s.cfg.Directory.Group(s.canonical(r.PathValue("group"))); {
	case group == nil:
		s.refuse(w, http.StatusNotFound, "no_such_document", "there is no such group")
	case group.Member(user.ID) == nil:
		s.refuse(w, http.StatusForbidden, "not_member", "a group document is for the group's members alone")
	default:
		serve(w, r, configdoc.GroupType, s.group(group).Marshal())
	}
}

// canonical returns "" for what is not an identity.
func (s *Service) canonical(id string) string {
	id, _ = s.cfg.Directory.Canonical(configdoc.WithScheme(id))
	return id
}

func (s *Service) refuse(w http.ResponseWriter, status int, reason, text string) {
	s.cfg.Tally.Refused("documents", reason).Add(1)
	http.Error(w, text, status)
}

// serve sends a document with an entity tag (RFC 4825 §8.5), or 304. The tag is
// a hash, so it holds across restarts.
func serve(w http.ResponseWriter, r *http.Request, mediaType string, document []byte) {
	sum := sha256.Sum256(document)
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sum[:12]))
	w.Header().Set("Cache-Control", "private, no-cache")
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(document))
}
