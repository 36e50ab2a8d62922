package groupkeys_test

import (
	"context"
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/account"
	"github.com/wilco-mcptt/wilco/client/internal/groupkeys"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/media/stream"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	gms "github.com/wilco-mcptt/wilco/internal/service/groupkeys"
	st "github.com/wilco-mcptt/wilco/internal/service/servicetest"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/service/web"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

var serverAddr = netip.MustParseAddrPort("192.0.2.1:5060")

// rig is the HTTP services and the group management server.
type rig struct {
	siptest.T
	*st.System
	net      *simnet.Net
	service  *gms.Service
	endpoint *sip.Endpoint
	radios   int
}

// run also checks all XML that is sent against the schemas.
func run(t *testing.T, test func(*rig)) {
	var bodies siptest.Bodies
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: siptest.T{T: t}, net: simnet.New(1)}
		r.net.SetFilter(func(p simnet.Packet) bool {
			bodies.Add(p)
			return true
		})
		r.start("")
		defer func() { r.crash() }()
		test(r)
	})
	if bodies.Validate(t) == 0 {
		t.Error("no XML was sent")
	}
}

func (r *rig) start(data string) {
	host := r.net.Host(serverAddr.Addr().String())
	r.System = st.Start(r.T, st.Options{Network: host, Listen: netip.AddrPortFrom(host.Addr(), 80), Data: data})
	service := gms.New(gms.Config{Directory: r.Directory, Store: r.Store, Identity: r.Identity, Keys: r.Keys, BaseURL: web.Base(r.URL)})
	r.service = service
	r.listen(func(in *sip.Incoming) { service.Subscribe(in, in.From().URI.AOR()) })
}

func (r *rig) listen(handler func(*sip.Incoming)) {
	var err error
	r.endpoint, err = sip.Listen(r.Context(), sip.Config{
		Network: r.net.Host(serverAddr.Addr().String()), Listen: []string{"udp://" + serverAddr.String()}, UDPOnly: true, Handler: handler,
	})
	r.Must(err)
}

// crash stops the server without a word to its subscribers.
func (r *rig) crash() {
	r.Must(r.endpoint.Close())
	r.service.Close()
	r.Stop()
}

func (r *rig) setMembers(group string, members ...string) {
	r.Must(r.Directory.PutGroup(r.Context(), directory.NewGroup(group, members...)))
	synctest.Wait()
}

type radio struct {
	*groupkeys.Subscriber
	rig      *rig
	user     string
	changes  atomic.Int32
	counters tally.Set
}

// radio returns a device that has had its first answer.
func (r *rig) radio(user string) *radio {
	r.radios++
	host := r.net.Host(fmt.Sprint("192.0.2.", 1+r.radios))
	a, err := account.Login(r.Context(), account.Config{Server: r.URL, Token: r.Token(r.T, user), Network: host})
	r.Must(err)
	endpoint, err := sip.Listen(r.Context(), sip.Config{Network: host, FirstHop: "udp://" + serverAddr.String(), UDPOnly: true})
	r.Must(err)
	c := &radio{rig: r, user: user}
	c.Subscriber, err = groupkeys.Start(groupkeys.Config{
		Endpoint: endpoint, Account: a, Tally: &c.counters, Changed: func(string) { c.changes.Add(1) },
	})
	r.Must(err)
	r.Cleanup(func() {
		c.Close()
		endpoint.Close()
		a.Close()
	})
	<-c.Ready()
	synctest.Wait()
	return c
}

// key returns the key with which the radio talks in Fire now.
func (c *radio) key() stream.Key {
	c.rig.Helper()
	key, ok := c.Sending(st.Fire)
	if !ok {
		c.rig.Fatalf("%s has no key", c.user)
	}
	return key
}

func (c *radio) gmkID() string { return fmt.Sprintf("%x", c.key().MKI[:4]) }

// opens reports whether the radio derives a talker's key from its MKI.
func (c *radio) opens(key stream.Key) bool {
	got, ok := c.Receiving(st.Fire, "", key.MKI)
	return ok && fmt.Sprint(got) == fmt.Sprint(key)
}

func (c *radio) wait(group string) error {
	ctx, cancel := context.WithTimeout(c.rig.Context(), 2*time.Minute)
	defer cancel()
	return c.Wait(ctx, group)
}

// talker returns a source of the radio's SRTP packets, under the key of the moment.
func (c *radio) talker(ssrc uint32) func() []byte {
	r := c.rig
	sender, err := stream.NewSender(stream.SenderConfig{Format: codec.Formats()[0], FirstSequence: new(uint16)})
	r.Must(err)
	r.Cleanup(sender.Close)
	r.Must(sender.Start(ssrc))
	return func() []byte {
		r.Must(sender.SetGroupKey(c.key()))
		packet, err := sender.Packet(nil, time.Now(), make([]int16, codec.FrameSamples))
		r.Must(err)
		return packet
	}
}

// listener returns a function that reports whether the radio can play a packet.
func (c *radio) listener() func(packet []byte) bool {
	receiver, err := stream.NewReceiver(stream.ReceiverConfig{Formats: codec.Formats()})
	c.rig.Must(err)
	c.rig.Cleanup(receiver.Close)
	receiver.SetGroupKeys(func(mki []byte) (stream.Key, bool) { return c.Receiving(st.Fire, "", mki) })
	return func(packet []byte) bool {
		_, speech := receiver.Push(time.Now(), packet)
		return speech
	}
}
