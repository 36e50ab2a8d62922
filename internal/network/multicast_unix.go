//go:build unix

package network

import (
	"net"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// joinGroup binds the group's own address. Package net would bind the wildcard, and
// so clash with a unicast socket on the same port and hear every other group too.
func joinGroup(group netip.AddrPort, link *net.Interface) (*net.UDPConn, error) {
	ip, port := group.Addr(), int(group.Port())
	family, address := syscall.AF_INET6, syscall.Sockaddr(&syscall.SockaddrInet6{Port: port, Addr: ip.As16(), ZoneId: uint32(link.Index)})
	if ip.Is4() {
		family, address = syscall.AF_INET, &syscall.SockaddrInet4{Port: port, Addr: ip.As4()}
	}
	syscall.ForkLock.RLock()
	fd, err := syscall.Socket(family, syscall.SOCK_DGRAM, 0)
	if err == nil {
		syscall.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), group.String())
	defer file.Close()
	if err := syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1); err != nil {
		return nil, err
	}
	if err := syscall.Bind(fd, address); err != nil {
		return nil, err
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	join := ipv6.NewPacketConn(conn).JoinGroup
	if ip.Is4() {
		join = ipv4.NewPacketConn(conn).JoinGroup
	}
	if err := join(link, net.UDPAddrFromAddrPort(group)); err != nil {
		conn.Close()
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}
