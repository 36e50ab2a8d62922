// Package console is the web page for dispatchers and administrators. Each login is a
// radio of the SDK in the server's process, whose panel the page works over a
// WebSocket.
package console

import (
	"context"
	"embed"
	"encoding/json"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/ui/panel"
	"github.com/wilco-mcptt/wilco/server"
)

// Path is where the console is, below the server's URL.
const Path = "/console/"

// policy lets the page load and reach nothing but its own origin, and make no markup
// of a string.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"form-action 'none'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed web
var embedded embed.FS

// Narrator returns what puts a radio's events into words, for the page's log.
type Narrator func(*client.Radio) panel.Words

// Console serves the page of one server.
type Console struct {
	narrator Narrator // may be nil
	server   *server.Server
	public   *url.URL

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu       sync.Mutex
	sessions map[[32]byte]*session // by the hash of the cookie
}

// Mount adds a console to a server, whose root then leads to it. Its radios use the
// network of ctx. It must be closed before the server, so that they can log off.
func Mount(ctx context.Context, srv *server.Server, narrator Narrator) *Console {
	c := &Console{narrator: narrator, server: srv, sessions: make(map[[32]byte]*session)}
	c.public, _ = url.Parse(srv.URL()) // the configuration has been checked
	if host, err := netip.ParseAddr(c.public.Hostname()); err == nil && host.IsUnspecified() {
		c.public.Host = net.JoinHostPort("localhost", c.public.Port())
	}
	c.ctx, c.stop = context.WithCancel(context.WithoutCancel(ctx))

	files, _ := fs.Sub(embedded, "web") // the name is valid
	mux := http.NewServeMux()
	mux.Handle("/", http.FileServerFS(files))
	mux.HandleFunc("GET /session", c.describe)
	mux.HandleFunc("POST /session", c.logIn)
	mux.Handle("DELETE /session", c.private(c.logOut))
	mux.Handle("GET /link", c.private(c.link))
	mux.Handle("/api/", c.private(c.administer))

	sameOrigin := http.NewCrossOriginProtection()
	_ = sameOrigin.AddTrustedOrigin(c.publicOrigin()) // for a proxy that changes the Host header
	srv.Handle(Path, http.StripPrefix(strings.TrimSuffix(Path, "/"), guarded(sameOrigin.Handler(mux))))
	srv.Handle("GET /{$}", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", Path[1:]) // relative, since a proxy may have added to the path
		w.WriteHeader(http.StatusFound)
	}))
	return c
}

// URL returns the address of the page.
func (c *Console) URL() string { return c.public.String() + Path }

func (c *Console) publicOrigin() string { return c.public.Scheme + "://" + c.public.Host }

// Close logs everyone out.
func (c *Console) Close() {
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	c.running.Wait()
}

func guarded(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Permissions-Policy", "microphone=(self), camera=()")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// administer passes a request to the admin API, which looks at the user's standing
// each time.
func (c *Console) administer(w http.ResponseWriter, r *http.Request, s *session) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)() // a stream of events ends with the session
	c.server.AdminAPI(s.user).ServeHTTP(w, r.WithContext(ctx))
}

func answer(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // it fails only if the peer has gone
}

// refuse answers as the admin API does.
func refuse(w http.ResponseWriter, status int, detail string) {
	answer(w, status, map[string]any{"status": status, "title": http.StatusText(status), "detail": detail})
}
