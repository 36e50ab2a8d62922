// Package mbsmf gets bearers from a 5G core: it creates, updates and deletes MBS
// sessions (TS 24.379 §5.3.5) at an MB-SMF, over HTTP/2 (TS 29.532).
//
// Each session has a goroutine from its TMGI's allocation until the MB-SMF has
// confirmed that both are gone. A ledger in the store lists them meanwhile, so that
// what a crash or an outage leaves behind is removed after the next start.
package mbsmf

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/bearer"
	"github.com/wilco-mcptt/wilco/internal/network"
)

const (
	// stopTimeout is how long a stopping server waits for its sessions to be deleted.
	stopTimeout = 3 * time.Second
	notifyPath  = "/mbs-status/"
)

// Config describes a Source.
type Config struct {
	Network network.Network
	// Root is the API root, without a final slash.
	Root string
	// Listen takes notifications, and Local sends to the ingress.
	Listen netip.AddrPort
	Local  netip.Addr
	// Multicast asks for sessions that radios join, and not for broadcast.
	Multicast bool
	DNN       string
	// Ledger is what Save was last given, if anything.
	Ledger []byte
	Save   func(context.Context, []byte) error
	Log    *slog.Logger
}

// Source is a bearer.Source.
type Source struct {
	Config
	client    *http.Client
	server    *http.Server
	notifyURL string

	ctx      context.Context // bounds requests
	cancel   context.CancelFunc
	stopping chan struct{}
	running  sync.WaitGroup // the sessions
	serving  sync.WaitGroup

	mu       sync.Mutex
	sessions map[string]*session // by key

	writing sync.Mutex // is held while the ledger is saved
	ledger  map[string]entry
}

// entry is what the MB-SMF holds for a session.
type entry struct {
	TMGI tmgi   `json:"tmgi"`
	Ref  string `json:"ref,omitempty"` // once the session is known to exist
}

// New starts to listen for notifications, and to remove what the ledger lists.
func New(config Config) (*Source, error) {
	s := &Source{Config: config, stopping: make(chan struct{}), sessions: map[string]*session{}, ledger: map[string]entry{}}
	if len(config.Ledger) > 0 {
		if err := json.Unmarshal(config.Ledger, &s.ledger); err != nil {
			return nil, fmt.Errorf("the list of MBS sessions is damaged: %w", err)
		}
	}
	listener, err := config.Network.ListenTCP(config.Listen)
	if err != nil {
		return nil, err
	}
	s.notifyURL = "http://" + listener.Addr().String() + notifyPath
	var protocols http.Protocols
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	s.client = &http.Client{Transport: &http.Transport{
		Protocols: new(protocols), HTTP2: &http.HTTP2Config{SendPingTimeout: requestTimeout, PingTimeout: requestTimeout},
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			return network.DialHost(ctx, config.Network, address)
		},
	}}
	protocols.SetHTTP1(true)
	mux := http.NewServeMux()
	mux.HandleFunc("POST "+notifyPath+"{key}", s.notified)
	s.server = &http.Server{
		Handler: mux, Protocols: &protocols, ReadTimeout: requestTimeout, IdleTimeout: time.Minute,
		ErrorLog: slog.NewLogLogger(config.Log.Handler(), slog.LevelWarn),
	}
	s.serving.Go(func() { _ = s.server.Serve(listener) }) // it ends with Close
	s.ctx, s.cancel = context.WithCancel(context.Background())
	for key, e := range maps.Clone(s.ledger) {
		s.running.Go((&session{Source: s, key: key, entry: e}).remove)
	}
	return s, nil
}

// Open implements bearer.Source.
func (s *Source) Open(demand bearer.Demand, notify func(bearer.Info, error)) bearer.Lease {
	n := &session{
		Source: s, key: rand.Text(), demand: demand, notify: notify,
		demands: make(chan bearer.Demand, 1), events: make(chan event, maxEvents), released: make(chan struct{}),
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sessions[n.key] = n
	s.running.Go(n.run)
	return n
}

// Close implements bearer.Source.
func (s *Source) Close() {
	close(s.stopping)
	impatience := time.AfterFunc(stopTimeout, s.cancel)
	s.running.Wait()
	impatience.Stop()
	s.cancel()
	_ = s.server.Close() // nothing is lost with a socket
	s.serving.Wait()
	s.client.CloseIdleConnections()
}

// record writes a session's entry to the ledger, or with nil strikes it out.
func (s *Source) record(key string, e *entry) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if delete(s.ledger, key); e != nil {
		s.ledger[key] = *e
	}
	data, _ := json.Marshal(s.ledger) // it holds only text
	return s.Save(context.WithoutCancel(s.ctx), data)
}

// claimed reports whether a TMGI in the ledger has since been allocated for another
// session, as one may be that has expired.
func (s *Source) claimed(t tmgi) bool {
	s.mu.Lock()
	live := slices.Collect(maps.Keys(s.sessions))
	s.mu.Unlock()
	s.writing.Lock()
	defer s.writing.Unlock()
	return slices.ContainsFunc(live, func(key string) bool { return s.ledger[key].TMGI == t })
}

// notified takes a StatusNotify (TS 29.532 §5.3.2.8). Only the MB-SMF has been told
// the key in its path.
func (s *Source) notified(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	n := s.sessions[r.PathValue("key")]
	s.mu.Unlock()
	var body struct {
		Events eventList `json:"eventList"`
	}
	status := http.StatusNoContent
	switch {
	case n == nil:
		status = http.StatusNotFound
	case json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBody)).Decode(&body) != nil || len(body.Events.Reports) == 0:
		status = http.StatusBadRequest
	case !n.offer(body.Events.Reports):
		status = http.StatusTooManyRequests
	default:
		w.WriteHeader(status)
		return
	}
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(object{"status": status, "title": http.StatusText(status)}) // the peer may have gone
}
