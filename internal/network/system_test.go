package network_test

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/network"
)

var loopback = netip.MustParseAddrPort("127.0.0.1:0")

func listen(t testing.TB, addr netip.AddrPort) network.PacketConn {
	t.Helper()
	conn, err := network.System{}.ListenUDP(addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

// eachMode runs a test with a socket that may wait to send and one that may not.
func eachMode(t *testing.T, test func(t *testing.T, conn network.PacketConn)) {
	t.Run("waiting", func(t *testing.T) { test(t, listen(t, loopback)) })
	t.Run("never waiting", func(t *testing.T) {
		conn := listen(t, loopback)
		network.NeverWait(conn)
		test(t, conn)
	})
}

func TestBusyPort(t *testing.T) {
	if _, err := (network.System{}).ListenUDP(listen(t, loopback).LocalAddr()); !network.IsBusy(err) {
		t.Errorf("UDP: %v", err)
	}
	l, err := network.System{}.ListenTCP(loopback)
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	if _, err := (network.System{}).ListenTCP(l.Addr().(*net.TCPAddr).AddrPort()); !network.IsBusy(err) {
		t.Errorf("TCP: %v", err)
	}
	if network.IsBusy(net.ErrClosed) || network.IsBusy(nil) {
		t.Error("another error counts as busy")
	}
}

func TestReaderOutlivesICMPError(t *testing.T) {
	eachMode(t, func(t *testing.T, conn network.PacketConn) {
		gone, peer := listen(t, loopback), listen(t, loopback)
		gone.Close()
		if err := errors.Join(conn.WriteTo([]byte("lost"), gone.LocalAddr()), peer.WriteTo([]byte("hi"), conn.LocalAddr())); err != nil {
			t.Fatal(err)
		}
		b := make([]byte, 16)
		if n, from, err := conn.ReadFrom(b); err != nil || string(b[:n]) != "hi" || from != peer.LocalAddr() {
			t.Errorf("read %q from %v: %v", b[:n], from, err)
		}
	})
}

func TestClosedSocket(t *testing.T) {
	eachMode(t, func(t *testing.T, conn network.PacketConn) {
		if err := conn.SetDSCP(64); !errors.Is(err, network.ErrDSCP) {
			t.Errorf("DSCP 64: %v", err)
		}
		conn.Close()
		_, _, readErr := conn.ReadFrom(make([]byte, 1))
		for i, err := range []error{readErr, conn.WriteTo(nil, conn.LocalAddr()), conn.SetDSCP(1), conn.Close()} {
			if !errors.Is(err, net.ErrClosed) {
				t.Errorf("operation %d: %v", i, err)
			}
		}
	})
}

func TestTCPFromChosenAddress(t *testing.T) {
	var system network.System
	l, err := system.ListenTCP(loopback)
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	addrs, err := system.Resolve(t.Context(), "::ffff:127.0.0.1")
	if err != nil || len(addrs) != 1 || addrs[0] != loopback.Addr() {
		t.Fatalf("resolved to %v: %v", addrs, err)
	}
	source, err := system.SourceFor(addrs[0])
	if err != nil || source != loopback.Addr() {
		t.Fatalf("source %v: %v", source, err)
	}
	client, err := system.DialTCP(t.Context(), source, l.Addr().(*net.TCPAddr).AddrPort())
	if err != nil {
		t.Fatal(err)
	}
	if _, err := io.WriteString(client, "hello"); err != nil {
		t.Fatal(err)
	}
	client.Close()
	server, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	if got, err := io.ReadAll(server); string(got) != "hello" {
		t.Errorf("read %q: %v", got, err)
	}
}
