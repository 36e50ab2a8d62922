//go:build unix

package network

import (
	"errors"
	"net/netip"
	"os"
	"sync"
	"syscall"
)

func portTaken(err error) bool { return errors.Is(err, syscall.EADDRINUSE) }

// passing reports whether a read failed only because an ICMP error came back
// for something sent earlier, which says nothing about the socket.
func passing(err error) bool {
	return errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.ECONNRESET) ||
		errors.Is(err, syscall.EHOSTUNREACH) || errors.Is(err, syscall.ENETUNREACH)
}

func setTrafficClass(fd uintptr, ipv4 bool, class int) error {
	// An IPv6 socket may carry IPv4 too, which Linux marks by this option.
	// Other systems refuse it there and use the traffic class for both.
	err := syscall.SetsockoptInt(int(fd), syscall.IPPROTO_IP, syscall.IP_TOS, class)
	if !ipv4 {
		err = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_IPV6, syscall.IPV6_TCLASS, class)
	}
	return os.NewSyscallError("setsockopt", err)
}

// sendCall holds the arguments of one sendto. All of them escape to the heap,
// the function value too, so they are pooled.
type sendCall struct {
	data []byte
	to   syscall.Sockaddr // points at to4 or to6
	to4  syscall.SockaddrInet4
	to6  syscall.SockaddrInet6
	err  error
	run  func(fd uintptr)
}

var sendCalls = sync.Pool{New: func() any {
	s := new(sendCall)
	s.run = func(fd uintptr) { s.err = syscall.Sendto(int(fd), s.data, 0, s.to) }
	return s
}}

// writeNow goes round package net, which would park the caller on EAGAIN.
func (c *udpConn) writeNow(b []byte, to netip.AddrPort) error {
	ip, ipv4 := to.Addr(), c.local.Addr().Is4()
	if !ip.IsValid() || ip.Zone() != "" || (ipv4 && !ip.Is4()) {
		return c.write(b, to) // it knows interface names, and words the errors
	}
	s := sendCalls.Get().(*sendCall)
	defer sendCalls.Put(s)
	if ipv4 {
		s.to4.Addr, s.to4.Port, s.to = ip.As4(), int(to.Port()), &s.to4
	} else {
		s.to6.Addr, s.to6.Port, s.to = ip.As16(), int(to.Port()), &s.to6
	}
	s.data = b
	err := c.raw.Control(s.run)
	s.data = nil
	if err != nil {
		return err
	}
	return s.err
}

// Pending goes round package net, whose reader may hold the socket's lock.
func (c *udpConn) Pending() (waiting bool) {
	_ = c.raw.Control(func(fd uintptr) { // a closed socket has nothing
		var first [1]byte
		_, _, err := syscall.Recvfrom(int(fd), first[:], syscall.MSG_PEEK) // the socket never blocks
		waiting = err == nil
	})
	return waiting
}
