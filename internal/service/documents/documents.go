// Package documents is the configuration management server (CMS, TS 24.484) and
// the document side of the group management server (GMS, TS 24.481). It makes
// each document from the directory when it is asked for, at its XCAP URI.
package documents

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/service/web"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xcap"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xmltree"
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
	// Service is the service configuration, but for its domain.
	Service configdoc.ServiceConfig
	// OffNetwork replaces the defaults of the radios' off-network timers.
	OffNetwork configdoc.OffNetworkTimers

	Tally *tally.Set // may be nil; the layer is "documents"
}

// Service serves the documents. It starts no goroutine, and needs no closing.
type Service struct {
	cfg     Config
	service *document
	groups  groupCache
}

// New returns the service.
func New(cfg Config) *Service {
	cfg.Service.Domain = cfg.Directory.Domain()
	s := &Service{
		cfg: cfg, service: newDocument(configdoc.ServiceConfigType, cfg.Service.Marshal()),
		groups: groupCache{documents: map[*directory.Group]*document{}},
	}
	cfg.Directory.Watch(s.groups.directoryChanged)
	return s
}

// Mount adds the service's routes to mux. Documents are changed through the
// directory, so any method that writes gets 405.
func (s *Service) Mount(mux *http.ServeMux) {
	const root = configdoc.RootPath + "/"
	mux.HandleFunc("GET "+root, s.get)
	mux.Handle("POST "+root+configdoc.GroupDirectory+"{group}", s.cfg.Identity.Protect(identity.ScopeGroups, s.operate))
}

// get serves a document, or a part of one (RFC 4825 §8.3).
func (s *Service) get(w http.ResponseWriter, r *http.Request) {
	uri, err := xcap.Parse(strings.TrimPrefix(r.URL.EscapedPath(), configdoc.RootPath+"/") + "?" + r.URL.RawQuery)
	if err != nil {
		s.refuse(w, &refusal{http.StatusBadRequest, "malformed", err.Error()})
		return
	}
	u, names := locate(uri.Document)
	answer := func(w http.ResponseWriter, r *http.Request, user *directory.User) {
		doc, refused := u.find(s, reader{user, r}, names)
		if refused == nil && !uri.Whole() {
			doc, refused = selectIn(doc, uri)
		}
		if refused != nil {
			s.refuse(w, refused)
			return
		}
		// A part has the tag of its document (RFC 4825 §8.5).
		w.Header().Set("Content-Type", doc.mediaType)
		w.Header().Set("ETag", `"`+doc.tag+`"`)
		w.Header().Set("Cache-Control", "private, no-cache")
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(doc.body))
	}
	switch {
	case u == nil:
		s.refuse(w, notFound)
	case u.scope == "":
		answer(w, r, nil)
	default:
		s.cfg.Identity.Protect(u.scope, answer).ServeHTTP(w, r)
	}
}

func selectIn(doc *document, uri *xcap.URI) (*document, *refusal) {
	part, err := uri.Select(doc.body)
	if err != nil {
		return nil, &refusal{http.StatusNotFound, "no_such_node", err.Error()}
	}
	return &document{part.Type, part.Body, doc.tag}, nil
}

// maxOperation bounds the body of a POST.
const maxOperation = 64 << 10

// operate serves a group document without its members (TS 24.481 §6.3.16.3).
func (s *Service) operate(w http.ResponseWriter, r *http.Request, user *directory.User) {
	doc, refused := s.findGroup(reader{user, r}, []string{r.PathValue("group")})
	if refused != nil {
		s.refuse(w, refused)
		return
	}
	body, _ := io.ReadAll(http.MaxBytesReader(w, r.Body, maxOperation)) // what is cut short is malformed
	operation, _ := xmldoc.Decode(body, "document")
	tree, err := xmltree.Parse(doc.body)
	if err != nil || operation.Child("request", "get-excluding-memberlist") == nil {
		s.refuse(w, &refusal{http.StatusBadRequest, "malformed", "the only operation on a group is <get-excluding-memberlist>"})
		return
	}
	if list := tree.Root.Child("list-service").Child("list"); list != nil {
		tree.Replace(list.Start, list.End, nil)
	}
	w.Header().Set("Content-Type", doc.mediaType)
	_, _ = w.Write(tree.Bytes(doc.body)) // fails only if the client has gone
}

func (s *Service) refuse(w http.ResponseWriter, r *refusal) {
	s.cfg.Tally.Refused("documents", r.reason).Add(1)
	http.Error(w, r.text, r.status)
}
