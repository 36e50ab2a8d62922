package network

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"time"
)

// addressTimeout is one address's share of DialHost.
const addressTimeout = 10 * time.Second

// DialHost connects to "host:port" over TCP, trying each address of the host in turn.
func DialHost(ctx context.Context, n Network, address string) (net.Conn, error) {
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return nil, err
	}
	addrs, err := n.Resolve(ctx, host)
	if err != nil {
		return nil, err
	}
	err = fmt.Errorf("%s has no address", host)
	for _, addr := range addrs {
		var conn net.Conn
		attempt, cancel := context.WithTimeout(ctx, addressTimeout)
		conn, err = n.DialTCP(attempt, netip.Addr{}, netip.AddrPortFrom(addr, uint16(port)))
		cancel()
		if err == nil {
			return conn, nil
		}
	}
	return nil, err
}
