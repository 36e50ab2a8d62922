package capture_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/capture"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/testkit"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func message(firstLine, callID string, bodyLen int) []byte {
	return fmt.Appendf(nil, "%s\r\nVia: SIP/2.0/TCP a.invalid;branch=z9hG4bK1\r\nFrom: <sip:a@a.invalid>;tag=1\r\n"+
		"To: <sip:b@b.invalid>\r\nCall-ID: %s\r\nCSeq: 1 MESSAGE\r\nContent-Type: text/plain\r\nContent-Length: %d\r\n\r\n%s",
		firstLine, callID, bodyLen, strings.Repeat("x", bodyLen))
}

const requestLine = "MESSAGE sip:b@b.invalid SIP/2.0"

// exchange sends a request in pieces over a new connection, and answers it.
func exchange(t *testing.T, client, server network.Network, addr netip.AddrPort, callID string) {
	t.Helper()
	listener := must(server.ListenTCP(addr))
	defer listener.Close()
	near := must(client.DialTCP(t.Context(), netip.Addr{}, addr))
	defer near.Close()
	request := message(requestLine, callID, 70_001)
	must(near.Write(request[:33]))
	far := must(listener.Accept())
	defer far.Close()
	must(near.Write(request[33:]))
	must(io.ReadFull(far, request))
	must(far.Write(message("SIP/2.0 200 OK", callID, 0)))
}

func TestTsharkReadsIt(t *testing.T) {
	var pcap bytes.Buffer
	c := capture.New(&pcap)
	c.OmitTCP(8080)
	sim := simnet.New(1)
	for _, pair := range [][2]string{{"192.0.2.1", "192.0.2.2"}, {"2001:db8::1", "2001:db8::2"}} {
		a, b := sim.Host(pair[0]), sim.Host(pair[1])
		sip := netip.AddrPortFrom(b.Addr(), 5060)
		conn := must(c.Wrap(a).ListenUDP(netip.AddrPort{}))
		if err := errors.Join(conn.SetDSCP(46), conn.WriteTo(message(requestLine, "udp", 5), sip), conn.Close()); err != nil {
			t.Fatal(err)
		}
		if conn.WriteTo(message(requestLine, "unsent", 0), sip) == nil {
			t.Error("a closed socket sent")
		}
		exchange(t, c.Wrap(a), c.Wrap(b), sip, "both")
		exchange(t, c.Wrap(a), b, sip, "client")
		exchange(t, a, c.Wrap(b), sip, "server")
		exchange(t, c.Wrap(a), c.Wrap(b), netip.AddrPortFrom(b.Addr(), 8080), "secret")
	}
	file := filepath.Join(t.TempDir(), "sent.pcap")
	if err := errors.Join(c.Close(), os.WriteFile(file, pcap.Bytes(), 0o600)); err != nil {
		t.Fatal(err)
	}
	if bytes.Contains(pcap.Bytes(), []byte("secret")) {
		t.Error("the omitted port is in the file")
	}

	// Anything wrong would add a line, which has no Call-ID or repeats one.
	const wrong = "_ws.malformed || _ws.expert.severity >= warning || tcp.analysis.flags || " +
		"ip.checksum.status != 1 || udp.checksum.status != 1 || tcp.checksum.status != 1"
	out := testkit.Run(t, "tshark", "-n", "-r", file, "-T", "fields",
		"-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-o", "tcp.check_checksum:TRUE",
		"-Y", "(sip && !("+wrong+")) || (!sip && (tcp.flags == 2 || "+wrong+"))",
		"-e", "ip.src", "-e", "ipv6.src", "-e", "ip.dsfield.dscp", "-e", "ipv6.tclass.dscp",
		"-e", "sip.Call-ID", "-e", "sip.Content-Length")
	const each = "A 46 udp 5  A 0  A 0 both 70001  B 0 both 0  A 0  A 0 client 70001  A 0  B 0 server 0 "
	want := strings.NewReplacer("A", "192.0.2.1", "B", "192.0.2.2").Replace(each) +
		strings.NewReplacer("A", "2001:db8::1", "B", "2001:db8::2").Replace(each)
	if !slices.Equal(strings.Fields(string(out)), strings.Fields(want)) {
		t.Errorf("tshark says\n%s", out)
	}
}

// TestAnswerFollowsCause plays ping-pong on real sockets, where the answer is
// often sent before the write that caused it has returned.
func TestAnswerFollowsCause(t *testing.T) {
	const games, rounds = 4, 100
	var pcap bytes.Buffer
	c := capture.New(&pcap)
	n := c.Wrap(network.System{})
	var players sync.WaitGroup
	play := func(game, first int, conn, peer network.PacketConn) {
		defer conn.Close()
		for i := range 2 * rounds {
			var err error
			if i%2 == first {
				err = conn.WriteTo(fmt.Appendf(nil, "<game %d ball %d>", game, i), peer.LocalAddr())
			} else {
				_, _, err = conn.ReadFrom(make([]byte, 32))
			}
			if err != nil {
				t.Error(err)
			}
		}
	}
	for game := range games {
		loopback := netip.MustParseAddrPort("127.0.0.1:0")
		a, b := must(n.ListenUDP(loopback)), must(n.ListenUDP(loopback))
		players.Go(func() { play(game, 0, a, b) })
		players.Go(func() { play(game, 1, b, a) })
	}
	players.Wait()
	for game := range games {
		rest := pcap.Bytes()
		for i := range 2 * rounds {
			ball := fmt.Appendf(nil, "<game %d ball %d>", game, i)
			var found bool
			if _, rest, found = bytes.Cut(rest, ball); !found || bytes.Contains(rest, ball) {
				t.Fatalf("%s is missing, out of order or repeated", ball)
			}
		}
	}
}

func TestWriteErrorSparesTraffic(t *testing.T) {
	file := must(os.Create(filepath.Join(t.TempDir(), "closed.pcap")))
	c := capture.New(file)
	file.Close()
	h := simnet.New(1).Host("192.0.2.1")
	conn := must(c.Wrap(h).ListenUDP(netip.AddrPortFrom(h.Addr(), 1)))
	if err := conn.WriteTo([]byte("x"), conn.LocalAddr()); err != nil {
		t.Error(err)
	}
	if _, err := c.Wrap(h).DialTCP(t.Context(), netip.Addr{}, conn.LocalAddr()); !errors.As(err, new(*net.OpError)) {
		t.Errorf("refused dial: %v", err)
	}
	if err := c.Close(); !errors.Is(err, os.ErrClosed) {
		t.Errorf("Close: %v", err)
	}
}
