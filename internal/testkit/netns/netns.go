// Package netns gives tests real networks that lead nowhere: Linux network
// namespaces, joined by bridges. Nothing sent in them can reach the machine's own
// network, so they are the place for multicast and NAT. They have no names, and go
// with the test's process however that ends.
//
//	lan := netns.NewBridge(t)
//	radio := lan.Host("192.0.2.1/24", "2001:db8::1/64")
//	out, err := radio.Command(wilco, "version").Output()
package netns

import (
	"bytes"
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

// Host is one namespace. It starts with its loopback alone.
type Host struct {
	t     testing.TB
	pid   string // of the process that keeps it
	links int
}

// NewHost makes a namespace. A test that may not is skipped, or fails under CI=true.
func NewHost(t testing.TB) *Host {
	t.Helper()
	testkit.Judge(t, "ip")
	testkit.Judge(t, "nsenter")
	keeper := exec.Command(testkit.Judge(t, "unshare"), "--net", "cat")
	in, _ := keeper.StdinPipe() // only a command that has started refuses its pipes
	out, _ := keeper.StdoutPipe()
	if err := keeper.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		in.Close()
		_ = keeper.Wait() // a failure has been reported below
	})
	// Only once cat echoes is its process sure to have left the machine's network.
	_, _ = in.Write([]byte{'\n'})
	if n, _ := out.Read(make([]byte, 1)); n == 0 {
		testkit.Missing(t, "the right to make network namespaces (run as root)")
	}
	h := &Host{t: t, pid: strconv.Itoa(keeper.Process.Pid)}
	h.IP("link set lo up")
	return h
}

// Command is exec.Command in the namespace. The program is killed at the end of the test.
func (h *Host) Command(program string, args ...string) *exec.Cmd {
	return exec.CommandContext(h.t.Context(), "nsenter", append([]string{"--target", h.pid, "--net", "--", program}, args...)...)
}

// Run runs a program on the given input, and returns its output. The test fails if
// the program does.
func (h *Host) Run(input, program string, args ...string) []byte {
	h.t.Helper()
	var stderr bytes.Buffer
	cmd := h.Command(program, args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(input), &stderr
	out, err := cmd.Output()
	if err != nil {
		h.t.Fatalf("%s %q: %v\n%s\n%s", program, args, err, input, &stderr)
	}
	return out
}

// IP runs commands of ip(8), such as "route add default via 10.0.0.1".
func (h *Host) IP(commands ...string) string {
	h.t.Helper()
	return string(h.Run(strings.Join(commands, "\n")+"\n", "ip", "-batch", "-"))
}

// Bridge is a link on which every host hears every other. It is the interface
// "lan" of a namespace of its own, Switch, where a test can capture all traffic.
type Bridge struct{ Switch *Host }

// NewBridge makes a bridge that floods multicast.
func NewBridge(t testing.TB) *Bridge {
	t.Helper()
	b := &Bridge{Switch: NewHost(t)}
	b.Switch.IP("link add name lan type bridge mcast_snooping 0", "link set lan up")
	return b
}

// Host makes a namespace on the bridge, with addresses such as "192.0.2.1/24" and
// no route beyond them.
func (b *Bridge) Host(addresses ...string) *Host {
	b.Switch.t.Helper()
	h := NewHost(b.Switch.t)
	b.Attach(h, addresses...)
	return h
}

// Attach gives h one more interface, on the bridge, and returns its name: eth0,
// then eth1. A host on two bridges can be made a router or a NAT.
func (b *Bridge) Attach(h *Host, addresses ...string) string {
	h.t.Helper()
	name, port := fmt.Sprint("eth", h.links), fmt.Sprint("port", b.Switch.links)
	h.links++
	b.Switch.links++
	b.Switch.IP(
		fmt.Sprintf("link add name %s type veth peer name %s netns %s", port, name, h.pid),
		fmt.Sprintf("link set %s master lan up", port))
	commands := []string{"link set " + name + " up"}
	for _, address := range addresses {
		command := "address add " + address + " dev " + name
		if strings.Contains(address, ":") {
			command += " nodad" // usable at once
		}
		commands = append(commands, command)
	}
	h.IP(commands...)
	return name
}
