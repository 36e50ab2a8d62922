package bearer

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/testkit"
)

func TestEncapsulationByTshark(t *testing.T) {
	le := binary.LittleEndian
	const rawIP = 101
	file := le.AppendUint32(le.AppendUint32(append(le.AppendUint32(le.AppendUint32(nil, 0xa1b2c3d4), 4<<16|2), make([]byte, 8)...), 65535), rawIP)
	for _, ends := range [][2]string{{"192.0.2.1:40000", "239.192.0.1:5004"}, {"[2001:db8::1]:40000", "[ff18::3:1]:5004"}} {
		packet := encapsulate(nil, netip.MustParseAddrPort(ends[0]), netip.MustParseAddrPort(ends[1]), 46, []byte("odd"))
		file = append(le.AppendUint32(le.AppendUint32(append(file, make([]byte, 8)...), uint32(len(packet))), uint32(len(packet))), packet...)
	}
	path := filepath.Join(t.TempDir(), "inner.pcap")
	if err := os.WriteFile(path, file, 0o600); err != nil {
		t.Fatal(err)
	}
	args := []string{"-n", "-r", path, "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-T", "fields"}
	for field := range strings.FieldsSeq("ip.dst ipv6.dst ip.dsfield.dscp ipv6.tclass.dscp udp.dstport udp.payload ip.checksum.status udp.checksum.status") {
		args = append(args, "-e", field)
	}
	const want = "239.192.0.1 46 5004 6f6464 1 1 ff18::3:1 46 5004 6f6464 1" // a status of 1 is good
	if got := strings.Join(strings.Fields(string(testkit.Run(t, "tshark", args...))), " "); got != want {
		t.Errorf("tshark reads %q, want %q", got, want)
	}
}

func TestTunnelAllocatesNothing(t *testing.T) {
	loopback := netip.MustParseAddr("127.0.0.1")
	ingress, err := network.System{}.ListenUDP(netip.AddrPortFrom(loopback, 0))
	if err != nil {
		t.Fatal(err)
	}
	defer ingress.Close()
	sender, err := NewSender(SenderConfig{Network: network.System{}, Addr: loopback}, ingress.LocalAddr())
	if err != nil {
		t.Fatal(err)
	}
	defer sender.Close()
	to, packet := Subchannel{Sender: sender, To: netip.MustParseAddrPort("239.192.0.1:5004")}, make([]byte, 100)
	if n := testing.AllocsPerRun(200, func() { to.Send(packet) }); n != 0 {
		t.Errorf("%v allocations a packet", n)
	}
	if n, _, err := ingress.ReadFrom(make([]byte, 1500)); n != ipv4HeaderLen+udpHeaderLen+len(packet) {
		t.Errorf("the ingress has %d octets, %v", n, err)
	}
}

func TestRangeRunsOutAndRecovers(t *testing.T) {
	r := NewRange(netip.MustParsePrefix("239.192.0.0/31"))
	first, _ := r.Take()
	second, _ := r.Take()
	if _, err := r.Take(); first == second || !errors.Is(err, ErrNoneFree) {
		t.Errorf("%v, %v, then %v", first, second, err)
	}
	r.Return(second)
	if again, err := r.Take(); again != second {
		t.Errorf("%v, %v", again, err)
	}
}
