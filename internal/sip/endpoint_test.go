package sip

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
)

func TestEndpointsOwnAnswers(t *testing.T) {
	for name, c := range map[string]struct {
		method, old, with string
		want              int
	}{
		"bad CSeq":       {MESSAGE, "1 MESSAGE", "1 INVITE", 400},
		"no Call-ID":     {MESSAGE, "Call-ID", "X", 400},
		"short body":     {MESSAGE, "Length: 0", "Length: 9", 400},
		"no Contact":     {INVITE, "Contact", "X", 400},
		"scheme":         {MESSAGE, " sip:", " mailto:", 416},
		"extension":      {MESSAGE, "X: y", "Require: timer, magic", 420},
		"short interval": {INVITE, "X: y", "k: timer\r\nx: 60", 422},
		"no dialog":      {MESSAGE, "alice@example.org>", "alice@example.org>;tag=1", 481},
		"stray BYE":      {BYE, "", "", 481},
		"stray CANCEL":   {CANCEL, "", "", 481},
		"hops":           {MESSAGE, "X: y", "Max-Forwards: 0", 483},
		"unanswered":     {MESSAGE, "", "", 500},
		"version":        {MESSAGE, "SIP/2.0\r", "SIP/3.0\r", 505},
		"many fields":    {MESSAGE, "X: y\r\n", strings.Repeat("X: y\r\n", MaxFields), 513},
	} {
		t.Run(name, func(t *testing.T) {
			scripted(t, func(_ *testing.T, _ *node, p *script, _ *simnet.Net) {
				p.raw(strings.Replace(p.text(c.method, 1, 1, hasContact, "X: y"), c.old, c.with, 1))
				p.status(c.want)
			})
		})
	}
}

func TestUnhandled(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		for method, want := range map[string]int{OPTIONS: 200, MESSAGE: 405, SUBSCRIBE: 489, "DANCE": 501} {
			p.send(method, hasContact)
			next(t, n.requests).Unhandled()
			p.status(want)
		}
	})
}

func TestRepeatedMergedAndUnreadableRequests(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		p.raw("\x01garbage")
		text := p.send(MESSAGE)
		p.raw(text)
		next(t, n.requests).Reply(202)
		synctest.Wait()
		p.skip(time.Second)
		p.raw(text)
		p.status(202)
		p.raw(p.text(MESSAGE, 99, 1))
		p.status(482)
		equal(t, "further requests", len(n.requests), 0)
		equal(t, "drops", n.tally.Dropped("sip", "malformed").Load(), 1)
	})
}

func TestRport(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		p.raw(strings.Replace(p.text(MESSAGE, 1, 1), scriptAddr, "10.0.0.2:9;rport", 1))
		next(t, n.requests).Reply(200)
		equal(t, "Via", p.status(200).Header.Get("Via"), "SIP/2.0/UDP 10.0.0.2:9;branch=z9hG4bK1;rport=5060;received=192.0.2.2")
	})
}

func dial(t *testing.T, sim *simnet.Net) (net.Conn, *bufio.Reader) {
	stream := must(sim.Host("192.0.2.2").DialTCP(t.Context(), netip.Addr{}, netip.MustParseAddrPort(ownAddr)))
	t.Cleanup(func() { _ = stream.Close() })
	return stream, bufio.NewReader(stream)
}

func TestStreamFraming(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, sim *simnet.Net) {
		stream, r := dial(t, sim)
		long := "Subject: " + strings.Repeat("s", 5000)
		for _, b := range []byte(crlfPing + p.text(MESSAGE, 1, 1, long, "=one") + p.text(MESSAGE, 2, 2, "=two")) {
			must(stream.Write([]byte{b}))
		}
		equal(t, "pong", must(r.ReadString('\n')), crlfPong)
		equal(t, "first", string(next(t, n.requests).Body), "one")
		equal(t, "second", string(next(t, n.requests).Body), "two")

		must(io.WriteString(stream, strings.Replace(p.text(MESSAGE, 3, 3), "Length: 0", "Length: 99999999999", 1)))
		if rest := string(must(io.ReadAll(r))); !strings.HasPrefix(rest, "SIP/2.0 513 ") {
			t.Errorf("answer to a huge body: %q", rest)
		}
	})
}

func TestSlowConnectionsAreClosed(t *testing.T) {
	scripted(t, func(t *testing.T, _ *node, _ *script, sim *simnet.Net) {
		for sent, want := range map[string]time.Duration{"": SilenceTimeout, "INVITE sip:": MessageTimeout, "\r\n": IdleTimeout} {
			stream, r := dial(t, sim)
			start := time.Now()
			must(io.WriteString(stream, sent))
			must(io.ReadAll(r))
			equal(t, "wait", time.Since(start), want)
		}
	})
}

func TestLostConnectionFallsBackToContact(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, sim *simnet.Net) {
		stream, r := dial(t, sim)
		must(io.WriteString(stream, p.text(REGISTER, 1, 1)))
		req := request(MESSAGE, scriptURI)
		req.Flow = must(ParseFlow(ReturnFlow(next(t, n.requests).Request, req.URI).String()))
		n.Send(req, n.onAnswer)
		equal(t, "on the connection", must(r.ReadString(' ')), "MESSAGE ")
		_ = stream.Close()
		p.answer(p.expect(MESSAGE), 200)
		equal(t, "status", next(t, n.answers).Status, 200)
	})
}

// firewalled is a network on which connections hang.
type firewalled struct{ network.Network }

func (firewalled) DialTCP(ctx context.Context, _ netip.Addr, _ netip.AddrPort) (net.Conn, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func TestLargeRequestToAPeerWithoutTCP(t *testing.T) {
	for wait, wrap := range map[time.Duration]func(network.Network) network.Network{
		0:           func(n network.Network) network.Network { return n },
		tcpPatience: func(n network.Network) network.Network { return firewalled{n} },
	} {
		synctest.Test(t, func(t *testing.T) {
			sim := simnet.New(1)
			n := newNode(t, Config{Network: wrap(sim.Host("192.0.2.1")), Listen: []string{"udp://" + ownAddr}})
			p := newScript(t, sim.Host("192.0.2.2"), scriptAddr)
			req := request(MESSAGE, scriptURI)
			req.SetBody("text/plain", make([]byte, 30000))
			start := time.Now()
			for range 2 {
				n.Send(req, nil)
				p.answer(p.expect(MESSAGE), 200)
				equal(t, "wait", time.Since(start), wait)
			}
		})
	}
}

func TestKeepAliveHoldsAConnectionAndReportsItsLoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sim := simnet.New(1)
		server := newNode(t, Config{
			Network: sim.Host("192.0.2.1"), Listen: []string{"tcp://" + ownAddr}, Handler: (*Incoming).Unhandled,
		})
		lost := make(chan Flow, 1)
		client := newNode(t, Config{
			Network: sim.Host("192.0.2.2"), FirstHop: "tcp://" + ownAddr,
			KeepAlive: time.Minute, Disconnected: func(f Flow) { lost <- f },
		})
		resp := must(client.Do(t.Context(), request(OPTIONS, "sip:example.org")))
		time.Sleep(2 * IdleTimeout)
		equal(t, "connections lost", len(lost), 0)
		_ = server.Close()
		equal(t, "flow", next(t, lost), resp.Flow)
	})
}

func TestAdvertisedAddress(t *testing.T) {
	for advertise, want := range map[string]string{
		"": "sip:192.0.2.1:5070", "sip.example.org": "sip:sip.example.org:5070",
		"2001:db8::1": "sip:[2001:db8::1]:5070", "203.0.113.1:80": "sip:203.0.113.1:80",
	} {
		synctest.Test(t, func(t *testing.T) {
			n := newNode(t, Config{
				Network: simnet.New(1).Host("192.0.2.1"), Listen: []string{"udp://0.0.0.0:5070"},
				FirstHop: "udp://192.0.2.2", Advertise: advertise,
			})
			equal(t, "Contact", n.Contact(Flow{}).String(), want)
		})
	}
}

func TestBusyPort(t *testing.T) {
	for _, a := range newNode(t, Config{Listen: []string{"udp://127.0.0.1:0", "tcp://127.0.0.1:0"}}).Addrs() {
		if _, err := Listen(t.Context(), Config{Listen: []string{a.String()}}); !errors.Is(err, ErrBusy) || !network.IsBusy(err) {
			t.Errorf("%s: %v", a, err)
		}
	}
}

func TestCallsOnRealSockets(t *testing.T) {
	for name, c := range map[string]struct {
		host, hop string
		size      int
		want      Transport
	}{
		"UDP":       {"127.0.0.1", "udp", 10, UDP},
		"TCP":       {"127.0.0.1", "tcp", 10, TCP},
		"large":     {"127.0.0.1", "udp", 200000, TCP},
		"UDP, IPv6": {"[::1]", "udp", 10, UDP},
		"TCP, IPv6": {"[::1]", "tcp", 10, TCP},
	} {
		t.Run(name, func(t *testing.T) {
			probe, err := net.Listen("tcp", c.host+":0")
			if err != nil {
				t.Skipf("no loopback at %s", c.host)
			}
			_ = probe.Close()
			server := newNode(t, Config{Listen: []string{"udp://" + c.host + ":0", "tcp://" + c.host + ":0"}})
			client := newNode(t, Config{FirstHop: c.hop + "://" + server.Addrs()[0].AddrPort.String()})
			req := request(INVITE, "sip:bob@example.org")
			req.SetBody("text/plain", make([]byte, c.size))
			client.Invite(req, client.options())
			in := next(t, server.requests)
			equal(t, "transport", in.Flow.Transport, c.want)
			equal(t, "size", len(in.Body), c.size)
			s := in.Session(server.options())
			s.Respond(ok(strings.Repeat("a", 4000)))
			equal(t, "answer's transport", client.event(Answered).Response.Flow.Transport, c.want)
			server.event(Confirmed)
			s.End(Ending{})
			client.ended(CausePeer)
			equal(t, "answer to BYE", server.ended(CauseLocal).Response.Status, 200)
		})
	}
}

func TestAnswerAfterTheConnectionHasGone(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, sim *simnet.Net) {
		listener := must(sim.Host("192.0.2.2").ListenTCP(netip.MustParseAddrPort(scriptAddr)))
		defer listener.Close()
		stream, _ := dial(t, sim)
		must(io.WriteString(stream, p.text(MESSAGE, 1, 1)))
		in := next(t, n.requests)
		_ = stream.Close()
		synctest.Wait()
		in.Reply(202)
		back := must(listener.Accept())
		defer back.Close()
		equal(t, "answer", must(bufio.NewReader(back).ReadString('\n')), "SIP/2.0 202 Accepted\r\n")
	})
}

func TestRequestTooLargeForAPeerWithoutTCP(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, _ *script, _ *simnet.Net) {
		req := request(MESSAGE, scriptURI)
		req.SetBody("text/plain", make([]byte, maxDatagram))
		if _, err := n.Do(t.Context(), req); !errors.Is(err, ErrTransport) {
			t.Errorf("got %v", err)
		}
	})
}

func TestCallbacksSurviveAPanic(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		n.Send(request(MESSAGE, scriptURI), func(*Response) { panic("the owner's") })
		p.answer(p.expect(MESSAGE), 200)
		p.to = "<sip:alice@example.org>" // outside any dialog
		p.send(MESSAGE)
		next(t, n.requests)
		equal(t, "panics", n.tally.Dropped("sip", "callback_panic").Swap(0), 1)
	})
}
