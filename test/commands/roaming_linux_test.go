package commands

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/testkit/netns"
)

// Each of the radio's addresses is translated to another public one, with ports at random.
const translation = `table ip nat {
	chain out {
		type nat hook postrouting priority srcnat;
		ip saddr 10.0.1.0/24 snat to 192.0.2.101 random
		ip saddr 10.0.2.0/24 snat to 192.0.2.102 random
	}
}`

func TestRadioBehindANATChangesItsAddressInMidCall(t *testing.T) {
	t.Parallel()
	testkit.Judge(t, "nft")
	outside, inside := netns.NewBridge(t), netns.NewBridge(t)
	station, nat, radio := outside.Host("192.0.2.1/24"), outside.Host("192.0.2.101/24", "192.0.2.102/24"), inside.Host("10.0.1.2/24")
	inside.Attach(nat, "10.0.1.1/24", "10.0.2.1/24")
	nat.Run("1", "tee", "/proc/sys/net/ipv4/ip_forward") // the namespace's own
	nat.Run(translation, "nft", "-f", "-")
	radio.IP("route add default via 10.0.1.1")

	m := newMachine(t)
	s := serve(m.in(station), `
sip: {listen: ["udp://192.0.2.1:5060", "tcp://192.0.2.1:5060"]}
http: {listen: "192.0.2.1:8080"}
media: {address: 192.0.2.1}
tls: {allow_clear: true}`+people)
	bob := s.on(m.in(radio)).listen("bob", "--once", "--require-encryption")
	alice := s.as("alice", "call", "bob", "--play", s.say(speech))

	// The recording grows with each frame that is heard.
	hears := func(d time.Duration) {
		size := func() int64 {
			info, err := os.Stat(filepath.Join(m.dir, "bob.wav"))
			if err != nil {
				return 0
			}
			return info.Size()
		}
		enough, deadline := size()+int64(2*frame*d/(20*time.Millisecond)), time.Now().Add(patience)
		for ; size() < enough; time.Sleep(2 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("the radio hears nothing")
			}
		}
	}
	hears(500 * time.Millisecond)
	radio.IP("address flush dev eth0", "address add 10.0.2.2/24 dev eth0", "route add default via 10.0.2.1")
	changed := time.Now()
	bob.stderr.shows("moved to a new address")
	moved := time.Now()
	hears(100 * time.Millisecond) // more than a jitter buffer holds
	t.Logf("registered again %v after the change, and heard 100 ms of speech %v after it", moved.Sub(changed), time.Since(changed))
	if limit := 250*time.Millisecond + time.Second + 100*time.Millisecond; time.Since(changed) > limit {
		t.Errorf("noticing, a second, and that speech should take %v at most", limit)
	}
	alice.exits(0)
	bob.exits(0).stdout.shows("call ended") // the BYE has found it
}

// in returns the machine with the network of a namespace.
func (m machine) in(host *netns.Host) machine {
	m.command = host.Command
	return m
}
