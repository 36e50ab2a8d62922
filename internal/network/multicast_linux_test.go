package network_test

import (
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/testkit/netns"
)

func TestMulticastInANamespace(t *testing.T) {
	const inside = "WILCO_TEST_IN_NAMESPACE"
	if os.Getenv(inside) == "" {
		cmd := netns.NewBridge(t).Host("192.0.2.1/24", "2001:db8::1/64").Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), inside+"=yes")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	for local, groups := range map[string][2]string{
		"192.0.2.1:8809":     {"239.255.0.1:8809", "239.255.0.2:8809"},
		"[2001:db8::1]:8809": {"[ff15::1]:8809", "[ff12::2]:8809"},
	} {
		self := netip.MustParseAddrPort(local)
		sender, err := network.System{}.ListenUDP(self)
		if err == nil {
			err = network.SetHops(sender, 255)
		}
		if err != nil {
			t.Fatal(err)
		}
		var members []network.PacketConn
		for _, group := range []string{groups[0], groups[1], groups[1]} {
			member, err := network.System{}.ListenGroup(netip.MustParseAddrPort(group), self.Addr())
			if err != nil {
				t.Fatal(err)
			}
			time.AfterFunc(20*time.Second, func() { member.Close() })
			members = append(members, member)
		}
		for _, group := range groups {
			if err := sender.WriteTo([]byte(group), netip.MustParseAddrPort(group)); err != nil {
				t.Fatal(err)
			}
		}
		for i, member := range members {
			b := make([]byte, 64)
			if n, from, err := member.ReadFrom(b); err != nil || from != self || string(b[:n]) != groups[min(i, 1)] {
				t.Errorf("a member of %s has read %q from %v: %v", groups[min(i, 1)], b[:n], from, err)
			}
		}
	}
}
