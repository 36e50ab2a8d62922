package documents

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// document is one version of a document. Its entity tag is a hash, so it holds
// across restarts.
type document struct {
	mediaType string
	body      []byte
	tag       string // without quotes
}

func newDocument(mediaType string, body []byte) *document {
	sum := sha256.Sum256(body)
	return &document{mediaType, body, fmt.Sprintf("%x", sum[:12])}
}

type refusal struct {
	status int
	reason string // for the counter
	text   string
}

var notFound = &refusal{http.StatusNotFound, "no_such_document", "there is no such document"}

// reader is who asks, and by which address.
type reader struct {
	user *directory.User // nil for a document that needs no token
	via  *http.Request   // nil over SIP
}

// usage is an application usage (RFC 4825 §5).
type usage struct {
	prefix string // of its documents' paths
	names  int    // segments after that
	scope  string // "" if no token is needed
	find   func(s *Service, who reader, names []string) (*document, *refusal)
}

var usages = []usage{
	{configdoc.CapabilitiesPath, 0, "", (*Service).findCapabilities},
	{configdoc.InitialConfigDirectory, 2, "", (*Service).findInitialConfig},
	{configdoc.UEConfigDirectory, 2, identity.ScopeConfig, (*Service).findUEConfig},
	{configdoc.ProfileDirectory, 2, identity.ScopeConfig, (*Service).findProfile},
	{configdoc.ServiceConfigPath, 0, identity.ScopeConfig, (*Service).findServiceConfig},
	{configdoc.GroupDirectory, 1, identity.ScopeGroups, (*Service).findGroup},
}

// locate returns the usage of a document selector, or nil, with the names in it.
func locate(segments []string) (*usage, []string) {
	for i, u := range usages {
		prefix := strings.TrimSuffix(u.prefix, "/")
		if n := len(segments) - u.names; n == strings.Count(prefix, "/")+1 && strings.Join(segments[:n], "/") == prefix {
			return &usages[i], segments[n:]
		}
	}
	return nil, nil
}

func (s *Service) findCapabilities(reader, []string) (*document, *refusal) {
	return newDocument(configdoc.CapabilitiesType, configdoc.Capabilities()), nil
}

// findInitialConfig needs no token, since it says where to get one. Every UE has the
// same document but for its own ID (TS 24.484 §7.2.1.1).
func (s *Service) findInitialConfig(who reader, names []string) (*document, *refusal) {
	return s.addressed(who, configdoc.InitialConfigType, func(r *http.Request) []byte { return s.initialConfig(r, names[1]).Marshal() }), nil
}

// addressed makes a document that names the server as its reader has. The tag does
// not depend on that, so that HTTP and a notification give the same.
func (s *Service) addressed(who reader, mediaType string, write func(*http.Request) []byte) *document {
	doc := newDocument(mediaType, write(new(http.Request)))
	if who.via != nil {
		doc.body = write(who.via)
	}
	return doc
}

// checkOwner answers alike for another user's tree and for nobody's.
func (s *Service) checkOwner(who reader, xui string) *refusal {
	// TS 24.484 §8.3.1A puts "sip:" before an ID that may have it already.
	if s.canonical(xui) != who.user.ID && s.canonical(strings.TrimPrefix(xui, "sip:")) != who.user.ID {
		return &refusal{http.StatusForbidden, "not_own_profile", "a user's documents are for that user alone"}
	}
	return nil
}

// findUEConfig has the same document for each of a user's UEs (TS 24.484 §8.2.1).
func (s *Service) findUEConfig(who reader, names []string) (*document, *refusal) {
	if refused := s.checkOwner(who, names[0]); refused != nil {
		return nil, refused
	}
	return newDocument(configdoc.UEConfigType, s.ueConfig(who.user, names[1]).Marshal()), nil
}

func (s *Service) findProfile(who reader, names []string) (*document, *refusal) {
	if refused := s.checkOwner(who, names[0]); refused != nil {
		return nil, refused
	}
	if names[1] != configdoc.ProfileName(0) {
		return nil, &refusal{http.StatusNotFound, notFound.reason, "a user has one profile, " + configdoc.ProfileName(0)}
	}
	return s.addressed(who, configdoc.ProfileType, func(r *http.Request) []byte { return s.profile(r, who.user).Marshal() }), nil
}

// findServiceConfig is for every user (TS 24.484 §8.4.2.9).
func (s *Service) findServiceConfig(reader, []string) (*document, *refusal) { return s.service, nil }

// findGroup applies TS 24.481 §7.2.12.1.
func (s *Service) findGroup(who reader, names []string) (*document, *refusal) {
	switch group := s.cfg.Directory.Group(s.canonical(names[0])); {
	case group == nil:
		return nil, &refusal{http.StatusNotFound, notFound.reason, "there is no such group"}
	case group.Member(who.user.ID) == nil:
		return nil, &refusal{http.StatusForbidden, "not_member", "a group document is for the group's members alone"}
	default:
		return s.groups.get(group, func() *document { return newDocument(configdoc.GroupType, s.group(group).Marshal()) }), nil
	}
}

// canonical returns "" for what is not an identity.
func (s *Service) canonical(id string) string {
	id, _ = s.cfg.Directory.Canonical(configdoc.WithScheme(id))
	return id
}

// groupCache has a group's document written once for all its members.
type groupCache struct {
	mu        sync.Mutex
	documents map[*directory.Group]*document
}

func (c *groupCache) get(g *directory.Group, write func() *document) *document {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.documents[g] == nil {
		c.documents[g] = write()
	}
	return c.documents[g]
}

func (c *groupCache) directoryChanged(change directory.Change) {
	if change.User != nil || change.Group != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		clear(c.documents)
	}
}
