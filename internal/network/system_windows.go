package network

import (
	"errors"
	"net/netip"
	"syscall"
)

// Winsock errors that package syscall does not name.
const (
	wsaeMsgSize   syscall.Errno = 10040
	wsaeAddrInUse syscall.Errno = 10048
	wsaeNetReset  syscall.Errno = 10052
)

// portTaken includes the ports that Windows reserves or binds exclusively,
// for which it denies access.
func portTaken(err error) bool {
	return errors.Is(err, wsaeAddrInUse) || errors.Is(err, syscall.WSAEACCES)
}

// passing reports whether a read failed because of one datagram: an ICMP error
// for something sent earlier, or a datagram larger than the buffer.
func passing(err error) bool {
	return errors.Is(err, syscall.WSAECONNRESET) || errors.Is(err, wsaeNetReset) || errors.Is(err, wsaeMsgSize)
}

// setTrafficClass does nothing: Windows marks packets by QoS policy alone.
func setTrafficClass(uintptr, bool, int) error { return nil }

// writeNow is an ordinary write: the overlapped sockets that Go uses on Windows
// have no way to refuse a send that would wait.
func (c *udpConn) writeNow(b []byte, to netip.AddrPort) error { return c.write(b, to) }
