package leg

import (
	"log/slog"
	"net/netip"
	"testing"
	"testing/synctest"

	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

var described = &Message{Session: SessionPrefix + "1", SDP: &sdp.Description{Speech: sdp.Speech{
	Addr: netip.MustParseAddrPort("192.0.2.9:4000"), Formats: []sdp.Format{{PayloadType: 97, Name: "AMR-WB", ClockRate: 16000}},
}}}

// host lets each re-INVITE ring.
type host struct {
	end
	ringing chan Inviter
}

func (h host) Reinvited(_ *Message, from Inviter) func() {
	from.Progress(180, &Message{})
	h.ringing <- from
	return func() { h.note("cancelled") }
}

// call has a client invite a server, whose local Peer is callee and which accepts with answer.
func call(t *testing.T, caller Inviter, callee Peer, answer *Message) *Dialog {
	sim := simnet.New(1)
	agent := func(ip string, handle func(*Agent, *sip.Incoming)) *Agent {
		a := &Agent{Identity: sip.URI{User: "u", Host: ip}, Focus: handle != nil, Log: slog.New(slog.DiscardHandler)}
		var err error
		a.Endpoint, err = sip.Listen(t.Context(), sip.Config{
			Network: sim.Host(ip), Listen: []string{"udp://" + ip + ":5060"}, UDPOnly: true, Handler: func(in *sip.Incoming) { handle(a, in) },
		})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { a.Endpoint.Close() })
		return a
	}
	server := agent("192.0.2.1", func(a *Agent, in *sip.Incoming) {
		a.Answer(in, func(d *Dialog) Peer {
			d.Accept(answer)
			return callee
		}, nil)
	})
	client := agent("192.0.2.2", nil)
	d := client.Invite(client.Request(sip.INVITE, server.Identity, described), described, caller, nil)
	synctest.Wait()
	return d
}

func TestReinviteRingsAtAHost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := new(diary), new(diary)
		h := host{end{"host", far}, make(chan Inviter, 1)}
		d := call(t, end{"caller", near}, h, described)
		near.want(t, "caller accepted")

		cancel := d.Reinvite(described, end{"first", near})
		<-h.ringing
		cancel()
		synctest.Wait()
		far.want(t, "host cancelled")
		near.want(t, "first progress 180", "first refused 487")

		d.Reinvite(described, end{"second", near})
		(<-h.ringing).Accept(described)
		synctest.Wait()
		far.want(t)
		near.want(t, "second progress 180", "second accepted")
	})
}

func TestCorrectionComesBeforeTheAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far, answer := new(diary), new(diary), *described
		answer.Correct = "mcpttp.15"
		call(t, end{"caller", near}, end{"callee", far}, &answer)
		near.want(t, "caller progress 183", "caller accepted")
		far.want(t, "callee updated")
	})
}
