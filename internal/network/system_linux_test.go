package network_test

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/network"
)

// receivedDSCP sends a packet marked 46 and returns the mark that arrives.
func receivedDSCP(t *testing.T, sender network.PacketConn, receiver *net.UDPConn, level, option int) byte {
	t.Helper()
	raw, err := receiver.SyscallConn()
	if err != nil {
		t.Fatal(err)
	}
	var optionErr error
	err = raw.Control(func(fd uintptr) { optionErr = syscall.SetsockoptInt(int(fd), level, option, 1) })
	to := receiver.LocalAddr().(*net.UDPAddr).AddrPort()
	if err := errors.Join(err, optionErr, sender.SetDSCP(46), sender.WriteTo([]byte("x"), to)); err != nil {
		t.Fatal(err)
	}
	oob := make([]byte, 64)
	_, n, _, _, err := receiver.ReadMsgUDP(make([]byte, 1), oob)
	if err != nil {
		t.Fatal(err)
	}
	messages, err := syscall.ParseSocketControlMessage(oob[:n])
	if err != nil || len(messages) != 1 {
		t.Fatalf("control messages %v: %v", messages, err)
	}
	var class byte
	for _, b := range messages[0].Data { // an octet, or an int of either byte order
		class |= b
	}
	return class >> 2
}

func TestDSCPArrives(t *testing.T) {
	for name, c := range map[string]struct {
		from, to      string
		level, option int
	}{
		"IPv4":                  {"127.0.0.1:0", "127.0.0.1:0", syscall.IPPROTO_IP, syscall.IP_RECVTOS},
		"IPv6":                  {"[::1]:0", "[::1]:0", syscall.IPPROTO_IPV6, syscall.IPV6_RECVTCLASS},
		"IPv4 on a dual socket": {"[::]:0", "127.0.0.1:0", syscall.IPPROTO_IP, syscall.IP_RECVTOS},
	} {
		t.Run(name, func(t *testing.T) {
			receiver, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(c.to)))
			if err != nil {
				t.Skipf("this host lacks the address: %v", err)
			}
			defer receiver.Close()
			sender := listen(t, netip.MustParseAddrPort(c.from))
			network.NeverWait(sender)
			if got := receivedDSCP(t, sender, receiver, c.level, c.option); got != 46 {
				t.Errorf("DSCP %d", got)
			}
		})
	}
}

func TestNoAllocationPerPacket(t *testing.T) {
	eachMode(t, func(t *testing.T, conn network.PacketConn) {
		b := make([]byte, 64)
		allocations := testing.AllocsPerRun(200, func() {
			if err := conn.WriteTo(b, conn.LocalAddr()); err != nil {
				t.Fatal(err)
			}
			if _, _, err := conn.ReadFrom(b); err != nil {
				t.Fatal(err)
			}
		})
		if allocations != 0 {
			t.Errorf("%v allocations a packet", allocations)
		}
	})
}
