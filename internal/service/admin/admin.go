// Package admin is the administration API: users, groups and aliases with their
// import and export, the units on the air, calls and their messages, the audit
// log, and a stream of events. /api/openapi.json describes it.
//
// The console and the commands are both its clients, so there is one way to make
// a change (change.go), and that way writes the audit log.
package admin

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/wilco-mcptt/wilco/internal/audit"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/history"
	"github.com/wilco-mcptt/wilco/internal/store"
)

// Path is below the server's base URL, and OpenAPIPath the one document there
// that needs no token.
const (
	Path        = "/api/"
	OpenAPIPath = Path + "openapi.json"
)

// Config describes a Service.
type Config struct {
	Directory *directory.Directory
	Store     *store.Store
	History   *history.Recorder
	Schema    Schema
	Documents Documents
	// Release ends a call, and reports whether there was such a call.
	Release func(call string) bool
	// Stopped says that no server runs, and a command has the store to itself.
	Stopped bool
	Log     *slog.Logger
}

// Service is the API. It must be closed.
type Service struct {
	cfg        Config
	handler    func() http.Handler
	turn       chan struct{} // held while a change is worked out and made
	catalogues map[Kind]*catalogue
	units      *catalogue
	events     *hub
	unwatch    func()
}

// New returns the service.
func New(cfg Config) *Service {
	d := cfg.Directory
	s := &Service{cfg: cfg, turn: make(chan struct{}, 1), events: newHub(cfg.History)}
	s.handler = sync.OnceValue(s.routes) // most servers are never asked, and the schemas take a while
	s.catalogues = map[Kind]*catalogue{
		Users:   {all: func() []string { return slices.Collect(maps.Keys(d.Roster().Users)) }},
		Groups:  {all: func() []string { return slices.Collect(maps.Keys(d.Roster().Groups)) }},
		Aliases: {all: func() []string { return slices.Collect(maps.Keys(d.Roster().Aliases)) }},
	}
	for kind, c := range s.catalogues {
		c.words = func(id string) string { return s.words(s.lookup(kind, id)) }
	}
	s.units = &catalogue{all: s.unitKeys, words: s.unitWords}
	s.unwatch = d.Watch(s.directoryChanged)
	return s
}

// Close ends the streams of events.
func (s *Service) Close() {
	s.unwatch()
	s.events.close()
}

func (s *Service) routes() http.Handler {
	config := huma.DefaultConfig("Wilco administration", "1")
	config.Info.Description = "Users, groups and aliases have the keys of the configuration file. A key that is left out has its default."
	config.OpenAPIPath, config.DocsPath, config.SchemasPath, config.CreateHooks = strings.TrimSuffix(OpenAPIPath, ".json"), "", "", nil
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{
		"token": {Type: "http", Scheme: "bearer", Description: "The access token of an administrator, as `wilco token` prints it."},
	}
	config.Security = []map[string][]string{{"token": {}}}

	mux := http.NewServeMux()
	api := humago.New(mux, config)
	for _, kind := range kinds {
		s.entryRoutes(api, kind)
		s.transferRoutes(api, kind)
	}
	s.rightsRoute(api)
	s.unitsRoute(api)
	s.callRoutes(api)
	s.auditRoute(api)
	s.eventsRoute(api)
	return mux
}

type operatorKey struct{}

// Serve answers a request of someone who has been found to be an administrator.
// who names them in the audit log.
func (s *Service) Serve(w http.ResponseWriter, r *http.Request, who string) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if strings.HasPrefix(r.URL.Path, importPath) {
		// Hashing many passwords takes minutes. A writer without deadlines needs none lifted.
		_ = http.NewResponseController(w).SetWriteDeadline(time.Time{})
	}
	s.handler().ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), operatorKey{}, who)))
}

// ServeUser is Serve for a user who has signed in, and may be no administrator.
func (s *Service) ServeUser(w http.ResponseWriter, r *http.Request, user *directory.User) {
	if !administers(user) {
		http.Error(w, "this is for administrators", http.StatusForbidden)
		return
	}
	s.Serve(w, r, user.ID)
}

func administers(u *directory.User) bool { return u != nil && u.Admin && !u.Disabled }

func operator(ctx context.Context) string { return ctx.Value(operatorKey{}).(string) }

// failure logs a fault of the server's own.
func (s *Service) failure(err error) error {
	if !errors.Is(err, context.Canceled) {
		s.cfg.Log.Error("an administrator's request has failed", "error", err)
	}
	switch {
	case errors.Is(err, store.ErrFull):
		return huma.NewError(http.StatusInsufficientStorage, err.Error())
	case errors.Is(err, store.ErrAway):
		return huma.Error503ServiceUnavailable(err.Error())
	}
	return huma.Error500InternalServerError(err.Error())
}

// operation describes a route below Path.
func operation(method, path, id, tag, summary string) huma.Operation {
	return huma.Operation{Method: method, Path: Path + path, OperationID: id, Tags: []string{tag}, Summary: summary}
}

// reply is a response that is only a body.
type reply[T any] struct{ Body T }

// Paging asks for part of a collection, in the order of its IDs.
type Paging struct {
	Query  string `query:"q" maxLength:"200" doc:"Words that must all occur, in either case."`
	Offset int    `query:"offset" minimum:"0"`
	Limit  int    `query:"limit" minimum:"1" maximum:"10000" default:"100"`
}

// Page is part of a collection.
type Page[T any] struct {
	Items []T `json:"items" nullable:"false"`
	Total int `json:"total" doc:"How many match, on all pages."`
}

// Scrolling asks for part of a journal, newest first.
type Scrolling struct {
	Query  string `query:"q" maxLength:"200" doc:"Text that must occur."`
	Before int64  `query:"before" minimum:"0" doc:"The 'next' of the page before."`
	Limit  int    `query:"limit" minimum:"1" maximum:"10000" default:"100"`
}

// Scroll is part of a journal.
type Scroll[T any] struct {
	Items []T   `json:"items" nullable:"false"`
	Next  int64 `json:"next,omitzero" doc:"Absent on the last page."`
}

// scroll reads part of a journal. number returns where a record keeps its own.
func scroll[T any](ctx context.Context, s *Service, journal store.Table, in *Scrolling, number func(*T) *int64) (*reply[Scroll[T]], error) {
	quoted, _ := json.Marshal(strings.TrimSpace(in.Query)) // as the documents have it
	rows, err := s.cfg.Store.Search(ctx, journal, string(quoted[1:len(quoted)-1]), in.Before, in.Limit+1)
	if err != nil {
		return nil, s.failure(err)
	}
	var page Scroll[T]
	if len(rows) > in.Limit {
		rows, page.Next = rows[:in.Limit], rows[in.Limit-1].Number
	}
	page.Items = make([]T, len(rows))
	for i, row := range rows {
		if err := json.Unmarshal(row.Document, &page.Items[i]); err != nil {
			return nil, s.failure(err)
		}
		*number(&page.Items[i]) = row.Number
	}
	return &reply[Scroll[T]]{page}, nil
}

// AuditRecord is a record with its place in the log.
type AuditRecord struct {
	Number int64 `json:"number"`
	audit.Record
}

func (s *Service) auditRoute(api huma.API) {
	huma.Register(api, operation(http.MethodGet, "audit", "list-audit", "audit", "Read the audit log, newest first"),
		func(ctx context.Context, in *Scrolling) (*reply[Scroll[AuditRecord]], error) {
			return scroll(ctx, s, store.Audit, in, func(r *AuditRecord) *int64 { return &r.Number })
		})
}
