package simnet_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func at(h *simnet.Host, port uint16) netip.AddrPort { return netip.AddrPortFrom(h.Addr(), port) }

func send(t *testing.T, conn network.PacketConn, text string, to netip.AddrPort) {
	t.Helper()
	if err := conn.WriteTo([]byte(text), to); err != nil {
		t.Fatal(err)
	}
}

// drain returns what conn receives within a second, and closes it.
func drain(conn network.PacketConn) (texts []string) {
	time.AfterFunc(time.Second, func() { conn.Close() })
	b := make([]byte, 64)
	for {
		n, _, err := conn.ReadFrom(b)
		if err != nil {
			return texts
		}
		texts = append(texts, string(b[:n]))
	}
}

// deliver returns which of 1000 numbered datagrams arrive, in order of arrival.
func deliver(t *testing.T, seed uint64, c simnet.Conditions) (numbers []int) {
	synctest.Test(t, func(t *testing.T) {
		sim := simnet.New(seed)
		sim.SetConditions(c)
		a, b := sim.Host("192.0.2.1"), sim.Host("192.0.2.2")
		from, to := must(a.ListenUDP(at(a, 0))), must(b.ListenUDP(at(b, 7)))
		for i := range 1000 {
			send(t, from, strconv.Itoa(i), at(b, 7))
		}
		for _, text := range drain(to) {
			numbers = append(numbers, must(strconv.Atoi(text)))
		}
	})
	return numbers
}

func TestConditions(t *testing.T) {
	for name, c := range map[string]struct {
		simnet.Conditions
		least, most int
	}{
		"perfect":     {simnet.Conditions{}, 1000, 1000},
		"delay":       {simnet.Conditions{Delay: 999 * time.Millisecond}, 1000, 1000},
		"too late":    {simnet.Conditions{Delay: 1001 * time.Millisecond}, 0, 0},
		"loss":        {simnet.Conditions{Loss: 0.2}, 750, 850},
		"duplication": {simnet.Conditions{Duplicate: 0.2}, 1150, 1250},
		"jitter":      {simnet.Conditions{Jitter: 50 * time.Millisecond}, 1000, 1000},
	} {
		got := deliver(t, 1, c.Conditions)
		if len(got) < c.least || len(got) > c.most || slices.IsSorted(got) != (c.Jitter == 0) {
			t.Errorf("%s: %d arrived, in order: %v", name, len(got), slices.IsSorted(got))
		}
	}
}

func TestSeedDecides(t *testing.T) {
	c := simnet.Conditions{Loss: 0.2, Duplicate: 0.2, Jitter: time.Millisecond}
	first := deliver(t, 1, c)
	if !slices.Equal(first, deliver(t, 1, c)) || slices.Equal(first, deliver(t, 2, c)) {
		t.Error("the outcome does not follow the seed")
	}
}

func TestFilterAndSockets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sim := simnet.New(1)
		h := sim.Host("2001:db8::1")
		conn := must(h.ListenUDP(netip.MustParseAddrPort("[::]:5060")))
		if _, err := h.ListenUDP(at(h, 5060)); !network.IsBusy(err) {
			t.Errorf("second bind: %v", err)
		}
		if _, err := h.ListenUDP(netip.MustParseAddrPort("[2001:db8::2]:1")); !errors.Is(err, simnet.ErrNotLocal) {
			t.Errorf("foreign bind: %v", err)
		}
		sim.SetFilter(func(p simnet.Packet) bool { return p.DSCP == 46 && p.From == at(h, 5060) })
		send(t, conn, "unmarked", at(h, 5060))
		if err := conn.SetDSCP(46); err != nil {
			t.Fatal(err)
		}
		send(t, conn, "marked", at(h, 5060))
		open := sim.OpenSockets()
		if got := drain(conn); !slices.Equal(got, []string{"marked"}) || open != 1 || sim.OpenSockets() != 0 {
			t.Errorf("got %q; open sockets %d, then %d", got, open, sim.OpenSockets())
		}
	})
}

func TestNAT(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sim := simnet.New(1)
		server, nat := sim.Host("192.0.2.1"), sim.NAT("198.51.100.1")
		inside := nat.Host("10.0.0.2")
		radio := must(inside.ListenUDP(at(inside, 5060)))
		asked, other := must(server.ListenUDP(at(server, 1))), must(server.ListenUDP(at(server, 2)))

		send(t, radio, "out", at(server, 1))
		_, public, _ := asked.ReadFrom(nil)
		if public.Addr() != nat.Addr() || public.Port() == 5060 {
			t.Fatalf("seen from %v", public)
		}
		send(t, asked, "answer", public)
		send(t, other, "unasked", public)
		send(t, asked, "private", at(inside, 5060))
		nat.Forget()
		send(t, asked, "forgotten", public)
		if got := drain(radio); !slices.Equal(got, []string{"answer"}) {
			t.Errorf("got %q", got)
		}
	})
}

func TestHTTPThroughNAT(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sim := simnet.New(1)
		sim.SetConditions(simnet.Conditions{Loss: 1, Delay: 10 * time.Millisecond})
		host, radio := sim.Host("192.0.2.1", "example.org"), sim.NAT("198.51.100.1").Host("10.0.0.2")
		server := http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Seen-From", r.RemoteAddr)
			must(w.Write(must(io.ReadAll(r.Body))))
		})}
		served := make(chan error)
		listener := must(host.ListenTCP(at(host, 80)))
		go func() { served <- server.Serve(listener) }()
		client := http.Client{Transport: &http.Transport{DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return radio.DialTCP(ctx, netip.Addr{}, netip.AddrPortFrom(must(radio.Resolve(ctx, "Example.org"))[0], 80))
		}}}

		body := bytes.Repeat([]byte("0123456789"), 300_000) // more than the window
		for range 2 {
			response, err := client.Post("http://example.org/", "text/plain", bytes.NewReader(body))
			if err != nil {
				t.Fatal(err)
			}
			if from := response.Header.Get("Seen-From"); !bytes.Equal(must(io.ReadAll(response.Body)), body) || from != "198.51.100.1:1025" {
				t.Errorf("wrong echo, or wrong source %s", from)
			}
			response.Body.Close()
		}
		server.Close()
		if err := <-served; !errors.Is(err, http.ErrServerClosed) {
			t.Errorf("Serve: %v", err)
		}
		time.Sleep(time.Second)
		if n := sim.OpenSockets(); n != 0 {
			t.Errorf("%d sockets open", n)
		}
		if _, err := radio.DialTCP(t.Context(), netip.Addr{}, at(host, 80)); !errors.Is(err, simnet.ErrRefused) {
			t.Errorf("dialling a closed port: %v", err)
		}
	})
}

func TestTCPDeadlinesAndClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := simnet.New(1).Host("192.0.2.1")
		listener := must(h.ListenTCP(at(h, 1)))
		client := must(h.DialTCP(t.Context(), h.Addr(), at(h, 1)))
		server := must(listener.Accept())

		start := time.Now()
		if err := client.SetDeadline(start.Add(time.Second)); err != nil {
			t.Fatal(err)
		}
		must(client.Write(make([]byte, 1<<20)))
		_, writeErr := client.Write([]byte("x"))
		_, readErr := client.Read(make([]byte, 1))
		if !errors.Is(writeErr, os.ErrDeadlineExceeded) || !os.IsTimeout(readErr) || time.Since(start) != time.Second {
			t.Errorf("after %v: %v, %v", time.Since(start), writeErr, readErr)
		}
		client.Close()
		if got := must(io.ReadAll(server)); len(got) != 1<<20 {
			t.Errorf("read %d bytes before the end", len(got))
		}
		if _, err := server.Write([]byte("x")); !errors.Is(err, simnet.ErrReset) {
			t.Errorf("writing to a closed peer: %v", err)
		}
	})
}
