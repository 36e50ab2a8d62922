package sip

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

// startSIPp runs one call on loopback. It returns SIPp's address, and a
// function that waits for its verdict.
func startSIPp(t *testing.T, args ...string) (addr string, wait func()) {
	spare := newNode(t, Config{Listen: []string{"udp://127.0.0.1:0", "tcp://127.0.0.1:0"}})
	free := spare.Addrs()[0].AddrPort
	_ = spare.Close()
	var output bytes.Buffer
	cmd := exec.CommandContext(t.Context(), testkit.Judge(t, "sipp"), append(args,
		"-i", "127.0.0.1", "-ci", "127.0.0.1", "-p", strconv.Itoa(int(free.Port())), "-bind_local",
		"-m", "1", "-r", "100", "-nostdin", "-timeout", "10s", "-timeout_error")...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = t.TempDir(), &output, &output
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	return free.String(), func() {
		if err := cmd.Wait(); err != nil {
			t.Fatalf("sipp: %v\n%s", err, &output)
		}
	}
}

func TestSIPpCallsWithDigest(t *testing.T) {
	for _, transport := range []string{"u1", "t1"} {
		t.Run(transport, func(t *testing.T) {
			admitted := make(chan *Incoming, 1)
			n := newNode(t, Config{
				Listen:  []string{"udp://127.0.0.1:0", "tcp://127.0.0.1:0"},
				Handler: challenging(func(in *Incoming) { admitted <- in }),
			})
			_, wait := startSIPp(t, n.Addrs()[0].AddrPort.String(), "-t", transport, "-sf", must(filepath.Abs("testdata/caller.xml")))
			s := next(t, admitted).Session(n.options())
			s.Respond(ok("offer"))
			n.event(Confirmed)
			s.End(Ending{})
			equal(t, "answer to BYE", n.ended(CauseLocal).Response.Status, 200)
			wait()
		})
	}
}

func TestSIPpTakesALargeInviteOverUDP(t *testing.T) {
	addr, wait := startSIPp(t, "-sf", must(filepath.Abs("testdata/callee.xml")))
	n := newNode(t, Config{Listen: []string{"udp://127.0.0.1:0", "tcp://127.0.0.1:0"}})
	req := request(INVITE, "sip:bob@"+addr)
	req.SetBody("text/plain", []byte(strings.Repeat("offer\r\n", 1000)))
	s := n.Invite(req, n.options()) // repeated until SIPp is up
	n.event(Answered)
	s.End(Ending{})
	equal(t, "answer to BYE", n.ended(CauseLocal).Response.Status, 200)
	wait()
}
