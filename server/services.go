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
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/peer"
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
	return s.secure(listener), nil
}

// baseURL returns the public URL of the services, given the port that they have.
func (s *settings) baseURL(port uint16) string {
	scheme := "http://"
	if s.tls.Certificate != "" {
		scheme = "https://"
	}
	return cmp.Or(s.httpURL, scheme+netip.AddrPortFrom(s.httpListen.Addr(), port).String())
}

func (s *Server) newServices(ctx context.Context) (_ *services, err error) {
	all := &services{base: web.Base(s.url), mux: http.NewServeMux()}
	all.identity, err = identity.New(ctx, identity.Config{
		Directory: s.directory, Store: s.store, BaseURL: all.base, Log: s.log, Tally: s.tally,
		RedirectURIs: s.settings.identity.RedirectURIs, KeyLifetime: s.settings.identity.KeyLifetime, Provider: s.provider(),
	})
	if err != nil {
		return nil, err
	}
	if all.keys, err = s.newKeys(ctx, all); err != nil {
		return nil, err
	}
	s.onClose(all.keys.Close)
	all.documents = documents.New(documents.Config{
		Directory: s.directory, Identity: all.identity, Keys: all.keys, BaseURL: all.base, SIP: s.advertisedSIP(),
		OffNetwork: s.settings.offNetwork,
		Service:    s.settings.serviceConfig(), Tally: s.tally,
	})
	return all, nil
}

// advertisedSIP returns where radios are told to register, TLS first.
func (s *Server) advertisedSIP() []configdoc.SIPAddress {
	if core := s.settings.core.addresses; len(core) > 0 {
		return core
	}
	public, _ := sip.ParseURI("sip:" + s.settings.sipAdvertise) // checked, unless it is empty
	var addresses []configdoc.SIPAddress
	if !s.settings.runs(string(peer.Participating)) {
		for _, p := range s.settings.peers {
			if !p.Partner && p.Has(peer.Participating) && p.Hop.Port != 0 {
				addresses = append(addresses, configdoc.SIPAddress{Transport: p.Hop.Params.Get("transport"), Host: p.Hop.Host, Port: p.Hop.Port})
			}
		}
		return addresses
	}
	for _, a := range s.endpoint.Addrs() {
		address := configdoc.SIPAddress{Transport: string(a.Transport), Host: cmp.Or(public.Host, a.AddrPort.Addr().String()), Port: a.AddrPort.Port()}
		if a.Transport != sip.TLS {
			address.Port = cmp.Or(public.Port, address.Port)
			addresses = append(addresses, address)
			continue
		}
		// The certificate is sure to be for the host that radios log in at.
		if base, err := url.Parse(s.url); err == nil && s.settings.httpURL != "" {
			address.Host = cmp.Or(public.Host, base.Hostname())
		}
		addresses = slices.Insert(addresses, 0, address)
	}
	return addresses
}

func (s *Server) serveHTTP(listener net.Listener, all *services) {
	mux := all.mux
	if s.settings.runs(roleIdentity) || s.settings.identity.Issuer != "" {
		all.identity.Mount(mux)
	}
	if s.settings.runs(roleKeys) {
		all.keys.Mount(mux)
	}
	if s.settings.runs(roleDocuments) {
		all.documents.Mount(mux)
		s.roles.Load().groupKeys.Mount(mux)
	}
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
		Handler: s.refuseClear(mux), ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: headerTimeout, ReadTimeout: exchangeTimeout, WriteTimeout: exchangeTimeout, IdleTimeout: idleTimeout,
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.fail(fmt.Errorf("the HTTP listener has failed: %w", err))
		}
	})
	s.onClose(func() {
		_ = server.Close() // nothing is lost with a socket
		serving.Wait()
	})
}
