package commands

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/testkit/netns"
	"github.com/wilco-mcptt/wilco/internal/wire/pcap"
)

const (
	multicastServer = "192.0.2.1"
	blockMulticast  = `table ip radio { chain in { type filter hook input priority 0; ip daddr 224.0.0.0/4 drop; }; }`
)

// tap captures the UDP of the server, until its result is asked for. That is
// how many speech packets have gone to each address, and for each frame that has come in,
// how often it has gone out.
func tap(m machine) (result func() (sent map[netip.Addr]int, copies []int)) {
	p := m.start(testkit.Judge(m.t, "dumpcap"), "-q", "-i", "eth0", "-f", "udp and (src host "+multicastServer+" or dst host "+multicastServer+")", "-w", "-")
	p.stderr.shows(`^File: `)
	return func() (map[netip.Addr]int, []int) {
		// The capture is in order, so all has been written once this has.
		m.start(testkit.Judge(m.t, "bash"), "-c", "echo end-of-capture >/dev/udp/192.0.2.10/9").exits(0)
		p.stdout.shows("end-of-capture")
		p.stop()
		sent, place := map[netip.Addr]int{}, map[string]int{}
		var copies []int
		for packet, err := range pcap.Read(bytes.NewReader([]byte(p.stdout.String()))) {
			if err != nil {
				m.t.Fatal(err)
			}
			switch d := packet.Data; {
			case len(d) <= 12 || d[0] != 0x80 || d[1] >= 192 && d[1] <= 223: // a keep-alive, SIP or RTCP
			case packet.To.Addr().String() == multicastServer:
				place[string(d)], copies = len(copies), append(copies, 0)
			default:
				sent[packet.To.Addr()]++
				copies[place[string(d)]]++
			}
		}
		return sent, copies
	}
}

func TestTwentyRadiosOnOneStream(t *testing.T) {
	nft := testkit.Judge(t, "nft")
	lan := netns.NewBridge(t)
	at := func(address string) machine {
		m := newMachine(t)
		m.command = lan.Host(address + "/24").Command
		return m
	}
	users, accounts := []string{"alice"}, ""
	for i := range 20 {
		users = append(users, fmt.Sprint("unit", i))
	}
	for _, user := range users {
		accounts += fmt.Sprintf("  - {id: %s, password: %[1]s-secret}\n", user)
	}
	s := serve(at(multicastServer), fmt.Sprintf(`
sip: {listen: ["udp://%s:5060", "tcp://%[1]s:5060"]}
http: {listen: "%[1]s:8080"}
media: {address: %[1]s}
tls: {allow_clear: true}
multicast: {enabled: true}
groups: [{id: fire, type: chat, members: [%s]}]
users:
%s`, multicastServer, strings.Join(users, ", "), accounts))

	alice := s.on(at("192.0.2.10"))
	var radios []*system
	var listeners []*process
	for i, user := range users[1:] {
		radios = append(radios, s.on(at(fmt.Sprint("192.0.2.", 100+i))))
		listeners = append(listeners, radios[i].listen(user))
	}
	first, long := alice.say(brief), alice.say(sentence)
	alice.as("alice", "call", "fire", "--play", first).exits(0).stderr.shows("encrypted end to end")
	for _, p := range listeners {
		p.stdout.shows("fire: by multicast")
	}
	for patient := 0; !strings.Contains(s.wilco("calls", "list", "--config", "wilco.yaml").exits(0).stdout.String(), "(20)"); patient++ {
		if patient == 20 {
			t.Fatal("the server does not have twenty radios on the bearer")
		}
	}

	frames := (len(alice.sound(long)) + frame - 1) / frame
	result := tap(s.machine)
	alice.as("alice", "call", "fire", "--play", long).exits(0)
	sent, copies := result()
	for to, n := range sent {
		if !to.IsMulticast() || n != frames {
			t.Errorf("%d packets have gone to %v, want %d by multicast", n, to, frames)
		}
	}
	if len(sent) != 1 || !slices.Equal(copies, slices.Repeat([]int{1}, frames)) {
		t.Errorf("of %d frames, %d have come in, and have gone out so often: %v", frames, len(copies), copies)
	}
	t.Logf("%d frames for 20 radios: %v", frames, sent)

	result = tap(s.machine)
	talking := alice.as("alice", "call", "fire", "--play", long)
	listeners[0].stdout.shows(`(?s)(talking: alice.*){3}`)
	radios[0].start(nft, blockMulticast).exits(0)
	listeners[0].stdout.shows("fire: by unicast")
	talking.exits(0)
	alice.as("alice", "call", "fire", "--play", first).exits(0)
	if sent, _ = result(); len(sent) != 2 || sent[netip.MustParseAddr("192.0.2.100")] == 0 {
		t.Errorf("with one radio cut off, speech has gone to %v", sent)
	}
	t.Logf("with one radio cut off: %v", sent)

	for i, p := range listeners {
		p.stop()
		if err := os.Rename(radios[i].path(users[i+1]+".wav"), alice.path(users[i+1]+".wav")); err != nil {
			t.Fatal(err)
		}
	}
	alice.heard("unit0.wav", first, long, long, first)
	alice.heard("unit1.wav", first, long, long, first)
	for _, user := range users[3:] {
		if alice.read(user+".wav") != alice.read("unit1.wav") {
			alice.heard(user+".wav", first, long, long, first)
		}
	}
}
