package commands

import (
	"fmt"
	"net"
	"testing"
)

func TestCallWarnsOfARadioGateway(t *testing.T) {
	node, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { node.Close() })
	s := newSystem(t, fmt.Sprintf(`
users: [{id: alice, password: alice-secret}, {id: yard}]
groups: [{id: fire, members: [alice, yard]}]
iwf: {links: [{user: yard, group: fire, usrp: {listen: "127.0.3.1:%d", peer: "%s"}}]}
`, node.LocalAddr().(*net.UDPAddr).Port, node.LocalAddr()))
	for _, target := range []string{"yard", "fire"} {
		s.as("alice", "call", target, "--play", s.say(brief)).exits(0).stderr.shows("only as far as a SECURITY GATEWAY")
	}
}
