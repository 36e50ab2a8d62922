package sip

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"time"
)

const (
	defaultTLSPort   = 5061
	handshakeTimeout = Timeout / 2
)

var errNoTLS = errors.New("TLS is not configured")

// hop is a place to connect to.
type hop struct {
	Addr
	// name is the host that a TLS peer's certificate must be for (RFC 3261 §26.3.1).
	name string
}

func hopTo(a Addr, host string) hop {
	if a.Transport != TLS {
		return hop{Addr: Addr{TCP, a.AddrPort}}
	}
	return hop{a, host}
}

func (t Transport) valid() bool { return t == UDP || t.isStream() }

func (t Transport) isStream() bool { return t == TCP || t == TLS }

// port returns the transport's own port in place of 0 (RFC 3261 §19.1.2).
func (t Transport) port(port uint16) uint16 {
	if port == 0 && t == TLS {
		return defaultTLSPort
	}
	return portOrDefault(port)
}

// tlsListener starts no handshake: each connection's own goroutine does.
type tlsListener struct {
	net.Listener
	config func() *tls.Config
}

func (l tlsListener) Accept() (net.Conn, error) {
	stream, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return tls.Server(stream, &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return l.config(), nil }}), nil
}

// secure takes a stream over that has been dialled.
func (e *Endpoint) secure(ctx context.Context, stream net.Conn, name string) (net.Conn, error) {
	config := e.cfg.TLS().Clone()
	config.ServerName = name
	secured := tls.Client(stream, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = stream.Close()
		return nil, err
	}
	return secured, nil
}

// handshake reports whether the connection can carry messages.
func (c *conn) handshake() bool {
	secured, ok := c.stream.(*tls.Conn)
	if !ok {
		return true
	}
	_ = secured.SetReadDeadline(time.Now().Add(handshakeTimeout)) // if it fails, so does the read
	if err := secured.HandshakeContext(c.e.ctx); err != nil {
		c.e.drop("tls_handshake")
		c.e.cfg.Log.Debug("TLS handshake failed", "from", c.flow.Remote, "error", err)
		return false
	}
	if chains := secured.ConnectionState().VerifiedChains; len(chains) > 0 {
		c.e.locked(func() { c.peer = chains[0][0] })
	}
	return true
}

// Certifies reports whether the peer on a flow has proved, with a certificate
// from a trusted authority, that it is the host.
func (e *Endpoint) Certifies(f Flow, host string) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	c := e.conns[f]
	return c != nil && c.peer != nil && c.peer.VerifyHostname(host) == nil
}
