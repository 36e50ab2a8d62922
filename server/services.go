package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/role/location"
	"github.com/wilco-mcptt/wilco/internal/service/documents"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/service/web"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// How long an HTTP peer may take.
const (
	headerTimeout   = 10 * time.Second
	exchangeTimeout = 2 * time.Minute
	idleTimeout     = 2 * time.Minute
)

// services are the parts that speak HTTP.
type services struct {
	base      web.Base
	mux       *http.ServeMux
	identity  *identity.Service
	keys      *keys.Service
	documents *documents.Service
}

func (s *Server) listenHTTP() (net.Listener, error) {
	listener, err := s.network.ListenTCP(s.settings.httpListen)
	if err != nil {
		return nil, cannotListen("http.listen", err)
	}
	s.onClose(func() { _ = listener.Close() }) // the HTTP server may have closed it
	s.url = s.settings.baseURL(listener.Addr().(*net.TCPAddr).AddrPort().Port())
	return listener, nil
}

// baseURL returns the public URL of the services, given the port that they have.
func (s *settings) baseURL(port uint16) string {
	return cmp.Or(s.httpURL, "http://"+netip.AddrPortFrom(s.httpListen.Addr(), port).String())
}

func (s *Server) newServices(ctx context.Context) (_ *services, err error) {
	all := &services{base: web.Base(s.url), mux: http.NewServeMux()}
	all.identity, err = identity.New(ctx, identity.Config{
		Directory: s.directory, Store: s.store, BaseURL: all.base, Log: s.log, Tally: s.tally,
	})
	if err != nil {
		return nil, err
	}
	all.keys, err = keys.New(ctx, keys.Config{
		Directory: s.directory, Store: s.store, Identity: all.identity, BaseURL: all.base,
		Period: s.settings.kms.period, External: s.settings.kms.external, Log: s.log, Tally: s.tally,
	})
	if err != nil {
		return nil, err
	}
	all.documents = documents.New(documents.Config{
		Directory: s.directory, Identity: all.identity, Keys: all.keys, BaseURL: all.base, SIP: s.advertisedSIP(), Tally: s.tally,
	})
	return all, nil
}

// advertisedSIP returns where radios are told to register.
func (s *Server) advertisedSIP() []configdoc.SIPAddress {
	public, _ := sip.ParseURI("sip:" + s.settings.sipAdvertise) // checked, unless it is empty
	var addresses []configdoc.SIPAddress
	for _, a := range s.endpoint.Addrs() {
		addresses = append(addresses, configdoc.SIPAddress{
			Transport: string(a.Transport),
			Host:      cmp.Or(public.Host, a.AddrPort.Addr().String()),
			Port:      cmp.Or(public.Port, a.AddrPort.Port()),
		})
	}
	return addresses
}

func (s *Server) serveHTTP(listener net.Listener, all *services) {
	mux := all.mux
	all.identity.Mount(mux)
	all.keys.Mount(mux)
	all.documents.Mount(mux)
	mux.Handle(location.Path, all.identity.Protect(identity.ScopePTT, s.roles.Load().location.Serve))
	s.mountAdmin(mux)
	mux.Handle("GET /metrics", s.metrics())
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if s.roles.Load() == nil {
			http.Error(w, "stopping", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ready")
	})
	server := &http.Server{
		Handler: mux, ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: headerTimeout, ReadTimeout: exchangeTimeout, WriteTimeout: exchangeTimeout, IdleTimeout: idleTimeout,
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.failed <- fmt.Errorf("the HTTP listener has failed: %w", err)
		}
	})
	s.onClose(func() {
		_ = server.Close() // nothing is lost with a socket
		serving.Wait()
	})
}
