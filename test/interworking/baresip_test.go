package interworking_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/wav"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

const baresipConfig = `
module_path /usr/lib/baresip/modules
net_interface 127.0.0.1
sip_listen %[1]s
audio_source aufile,%[2]s/says.wav
audio_player aubridge,nowhere
audio_alert aubridge,nowhere
snd_path %[2]s
module g711.so
module aufile.so
module aubridge.so
module sndfile.so
module_tmp account.so
module_app menu.so
`

// baresip is a telephone that answers by itself, says loudAndClear at the start of its
// call, and records what it hears.
type baresip struct {
	t         *testing.T
	dir, addr string
	cmd       *exec.Cmd
}

func newBaresip(t *testing.T, codec string) *baresip {
	testkit.Judge(t, "baresip")
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer free.Close()
	b := &baresip{t: t, dir: t.TempDir(), addr: free.Addr().String()}
	// The end of the file would end the call.
	speech, _ := binary.Append(nil, binary.LittleEndian, slices.Concat(make([]int16, 2400), narrow(loudAndClear), make([]int16, 60*8000)))
	for name, content := range map[string][]byte{
		"config":   fmt.Appendf(nil, baresipConfig, b.addr, b.dir),
		"accounts": fmt.Appendf(nil, "<sip:channel1@%s>;regint=0;answermode=auto;audio_codecs=%s\n", b.addr, codec),
		"says.s16": speech,
	} {
		if err := os.WriteFile(filepath.Join(b.dir, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	testkit.Run(t, "sox", "-L", "-r", "8000", "-c", "1", filepath.Join(b.dir, "says.s16"), filepath.Join(b.dir, "says.wav"))
	return b
}

func (b *baresip) station(link server.LinkConfig) server.Config {
	link.SIP = &server.SIPLinkConfig{Peer: "sip:channel1@" + b.addr}
	config := station(link)
	config.IWF.Listen = []string{"udp://127.0.0.1:0"}
	return config
}

func (b *baresip) start(args ...string) {
	var output bytes.Buffer
	b.cmd = exec.CommandContext(b.t.Context(), "baresip", append([]string{"-4", "-f", b.dir}, args...)...)
	b.cmd.Stdout, b.cmd.Stderr = &output, &output
	if err := b.cmd.Start(); err != nil {
		b.t.Fatal(err)
	}
	b.t.Cleanup(func() {
		if _ = b.cmd.Wait(); b.t.Failed() { // it has been stopped
			b.t.Log(&output)
		}
	})
}

// heard hangs up, and returns the recording.
func (b *baresip) heard() []int16 {
	b.t.Helper()
	_ = b.cmd.Process.Signal(os.Interrupt) // one that has died has left no recording
	_ = b.cmd.Wait()
	dumps, _ := filepath.Glob(filepath.Join(b.dir, "dump-*-dec.wav"))
	if len(dumps) != 1 {
		b.t.Fatalf("the recordings are %q", dumps)
	}
	speech, err := wav.ReadFile(dumps[0])
	if err != nil {
		b.t.Fatal(err)
	}
	return speech
}

// converse has each hear the other.
func converse(s *rig.System, phone *baresip, call *client.Call) {
	s.T.Helper()
	wantWarning(s, call)
	hear(s, call, rig.ID("yard"), loudAndClear)
	s.Say(call, slices.Concat(radioCheck, make([]int16, client.SampleRate))) // the silence empties the jitter buffers
	s.Must(contains(phone.heard(), radioCheck))
}

func TestBaresipIsCalled(t *testing.T) {
	t.Parallel()
	phone := newBaresip(t, "PCMU")
	s := rig.Loopback(t, phone.station(server.LinkConfig{}), nil)
	phone.start()
	alice := s.Radio("alice", client.RequireEncryption())
	converse(s, phone, alice.MustCall("yard")) // the INVITE is repeated until baresip listens
}

func TestBaresipCalls(t *testing.T) {
	t.Parallel()
	phone := newBaresip(t, "PCMA")
	s := rig.Loopback(t, phone.station(server.LinkConfig{}), nil)
	alice := s.Radio("alice", client.RequireEncryption())
	phone.start("-e", "/dial sip:alice@"+strings.TrimPrefix(s.LinkAddresses()[0], "udp://"))
	call := alice.MustAccept()
	converse(s, phone, call)
}

func TestBaresipOnAPatchedGroup(t *testing.T) {
	t.Parallel()
	phone := newBaresip(t, "PCMU")
	s := rig.Loopback(t, phone.station(server.LinkConfig{Group: "fire"}), nil)
	alice := s.Member("alice", "fire", client.RequireEncryption())
	phone.start()
	call := alice.MustAccept() // its speech starts the call
	s.Want("the group", call.Info().Group, rig.ID("fire"))
	converse(s, phone, call)
}
