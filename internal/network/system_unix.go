//go:build unix

package network

import (
	"errors"
	"os"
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
