package demo

import (
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/wilco-mcptt/wilco/internal/network"
)

// Wireshark takes no port of this range for another protocol's.
const (
	firstPlainPort = 38000
	plainPortCount = 1000 // even ones
)

// plainPorts is a network that chooses its free ports so that a capture of it reads
// right. An analyser goes by port numbers: it has a protocol for dozens of the ports
// that a system hands out, takes the one above a speech port for its RTCP, and
// remembers what a port was used for. So these are even, and are used in turn.
type plainPorts struct {
	network.Network
	next atomic.Uint32
}

func newPlainPorts(n network.Network) *plainPorts {
	p := &plainPorts{Network: n}
	p.next.Store(rand.Uint32N(plainPortCount))
	return p
}

func (p *plainPorts) ListenUDP(addr netip.AddrPort) (network.PacketConn, error) {
	if addr.Port() == 0 {
		for range plainPortCount {
			port := firstPlainPort + 2*(p.next.Add(1)%plainPortCount)
			conn, err := p.Network.ListenUDP(netip.AddrPortFrom(addr.Addr(), uint16(port)))
			if !network.IsBusy(err) {
				return conn, err
			}
		}
	}
	return p.Network.ListenUDP(addr)
}

// DialTCP connects again if the system has picked a port that belongs to another
// protocol.
func (p *plainPorts) DialTCP(ctx context.Context, local netip.Addr, remote netip.AddrPort) (net.Conn, error) {
	for {
		conn, err := p.Network.DialTCP(ctx, local, remote)
		if err != nil || !claimedTCP[conn.LocalAddr().(*net.TCPAddr).Port] {
			return conn, err
		}
		defer conn.Close() // not yet, or the same port could come again
	}
}

// claimedTCP holds the ephemeral TCP ports that Wireshark has a protocol for.
var claimedTCP = map[int]bool{34980: true, 44321: true, 44322: true, 44818: true, 48049: true, 48898: true, 57000: true}
