package relay

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
)

var localhost = netip.MustParseAddr("127.0.0.1")

// realPeer uses one socket for speech and floor control.
type realPeer struct {
	*Leg
	conn *net.UDPConn
}

// realCall returns the members of a call on loopback, the first one talking.
func realCall(t testing.TB, members int, events Events) []realPeer {
	call := must(New(network.System{}, Config{Addr: localhost, SpeechDSCP: 46, FloorDSCP: 40})).NewCall(true)
	t.Cleanup(call.Close)
	peers := make([]realPeer, members)
	for i := range peers {
		conn := must(net.ListenUDP("udp4", &net.UDPAddr{IP: localhost.AsSlice()}))
		t.Cleanup(func() { conn.Close() })
		line := Endpoint{Addr: conn.LocalAddr().(*net.UDPAddr).AddrPort()}
		peers[i] = realPeer{must(call.Open(events)), conn}
		peers[i].Connect(Peer{Speech: line, Floor: line, Sends: true, Receives: true})
	}
	call.SetTalkers(ToAll(peers[0].Leg))
	return peers
}

func (p realPeer) send(packet []byte, port uint16) {
	must(p.conn.WriteToUDPAddrPort(packet, netip.AddrPortFrom(localhost, port)))
}

func TestLoopback(t *testing.T) {
	floor := make(inbox, 1)
	peers := realCall(t, 2, Events{Floor: func(b []byte) { floor <- b }})
	talker, listener := peers[0], peers[1]
	var optionErr error
	err := must(listener.conn.SyscallConn()).Control(func(fd uintptr) {
		optionErr = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_IP, syscall.IP_RECVTOS, 1)
	})
	if err := errors.Join(err, optionErr, listener.conn.SetDeadline(time.Now().Add(time.Minute))); err != nil {
		t.Fatal(err)
	}
	expect := func(want []byte, port uint16, dscp byte) {
		t.Helper()
		b, oob := make([]byte, 64), make([]byte, 64)
		n, oobLen, _, from, err := listener.conn.ReadMsgUDPAddrPort(b, oob)
		if err != nil {
			t.Fatal(err)
		}
		tos := must(syscall.ParseSocketControlMessage(oob[:oobLen]))[0].Data[0]
		if !bytes.Equal(b[:n], want) || from.Port() != port || tos>>2 != dscp {
			t.Errorf("got %q from %v with DSCP %d", b[:n], from, tos>>2)
		}
	}
	talker.send(rtp(1, "speech"), talker.SpeechPort())
	expect(rtp(1, "speech"), listener.SpeechPort(), 46)
	talker.send(floorMessage(1, 4), talker.FloorPort())
	listener.SendFloor(<-floor)
	expect(floorMessage(1, 4), listener.FloorPort(), 40)
}

// frame returns a function that takes one packet from the talker's socket to
// the last listener's. The others never read.
func frame(t testing.TB, listeners int) func() {
	peers := realCall(t, 1+listeners, Events{Speech: func() {}})
	packet, b := rtp(1, string(make([]byte, 80))), make([]byte, 128)
	return func() {
		peers[0].send(packet, peers[0].SpeechPort())
		must(peers[listeners].conn.Read(b))
	}
}

func TestNoAllocationPerPacket(t *testing.T) {
	// One listener, because the race detector makes sync.Pool lose some items.
	if n := testing.AllocsPerRun(500, frame(t, 1)); n != 0 {
		t.Errorf("%v allocations a packet", n)
	}
}

// counting is an Outlet.
type counting chan int

func (c counting) Send(packet []byte) { c <- len(packet) }

func TestNoAllocationOnABearer(t *testing.T) {
	peers, outlet := realCall(t, 3, Events{}), make(counting, 1)
	peers[0].seat.Load().call.SetOutlet(outlet)
	peers[1].ToBearer()
	peers[2].ToBearer()
	packet := rtp(1, "speech")
	n := testing.AllocsPerRun(500, func() {
		peers[0].send(packet, peers[0].SpeechPort())
		<-outlet
	})
	if n != 0 || len(outlet) > 0 {
		t.Errorf("%v allocations a packet, and %d packets too many", n, len(outlet))
	}
}

func BenchmarkForward(b *testing.B) {
	for _, listeners := range []int{1, 200} {
		b.Run(fmt.Sprint(listeners, " listeners"), func(b *testing.B) {
			forward := frame(b, listeners)
			b.ReportAllocs()
			for b.Loop() {
				forward()
			}
		})
	}
}
