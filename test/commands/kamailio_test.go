package commands

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/capture"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// ims is examples/kamailio as it is shipped, but for its addresses: Kamailio, and the
// participating and the controlling function in a process each.
type ims struct {
	*system
	*rig.System // for its checks; it has no server
	core        string
}

func newIMS(t *testing.T) *ims {
	t.Parallel()
	kamailio, m := testkit.Judge(t, "kamailio"), newMachine(t)
	net := fmt.Sprintf("127.%d.%d.", 1+rand.IntN(254), rand.IntN(256))
	example := func(name string) string {
		text, err := os.ReadFile(filepath.Join(testkit.Root(t), "examples", "kamailio", name))
		if err != nil {
			t.Fatal(err)
		}
		return strings.ReplaceAll(string(text), "127.0.0.", net)
	}
	m.write("kamailio.cfg", example("kamailio.cfg"))
	m.write("site.cfg", example("site.cfg"))
	log, err := os.Create(m.path("kamailio.log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	cmd := exec.CommandContext(t.Context(), kamailio, "-DD", "-E", "-f", m.path("kamailio.cfg"), "-Y", t.TempDir(), "-m", "16")
	cmd.Stderr, cmd.Cancel = log, func() error { return cmd.Process.Signal(syscall.SIGTERM) } // it ends its children
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if _ = cmd.Wait(); t.Failed() { // it has been stopped
			t.Logf("kamailio:\n%s", m.read("kamailio.log"))
		}
	})
	serve(newMachine(t), example("controlling.yaml"))
	return &ims{system: serve(m, example("participating.yaml")), System: &rig.System{T: t}, core: net + "70"}
}

// radio logs in with the SDK. Its traffic goes to a capture, if one is given.
func (s *ims) radio(user string, n network.Network, options ...client.Option) *client.Radio {
	s.T.Helper()
	ctx := s.Context()
	if n != nil {
		ctx = network.With(ctx, n)
	}
	r, err := client.Dial(ctx, s.url, client.Password(user, user+"-secret"), append(options, client.StateDir(""), client.RequireEncryption())...)
	s.Must(err)
	s.T.Cleanup(r.Close)
	return r
}

func (s *ims) call(from *client.Radio, target string, options ...client.CallOption) *client.Call {
	s.T.Helper()
	call, err := from.Call(s.Context(), target, options...)
	s.Must(err)
	return call
}

func (s *ims) accept(r *client.Radio) *client.Call {
	s.T.Helper()
	call, err := r.Accept(s.Context())
	s.Must(err)
	return call
}

var over = voice.Middle.Say(voice.WilcoOut)

func (s *ims) talk(call *client.Call, talker string, listeners ...*client.Call) {
	s.T.Helper()
	s.Say(call, over)
	for _, heard := range listeners {
		s.Hear(heard, talker, over)
	}
}

func TestPrivateCallsThroughKamailio(t *testing.T) {
	s := newIMS(t)
	file, err := os.Create(s.path("alice.pcap"))
	s.Must(err)
	t.Cleanup(func() { file.Close() })
	tap := capture.New(file)
	alice, bob := s.radio("alice", tap.Wrap(network.System{})), s.radio("bob", nil, client.Transport("tcp"), client.ManualAnswer())

	placed := make(chan *client.Call, 1)
	go func() {
		call, _ := alice.Call(s.Context(), "bob")
		placed <- call
	}()
	taken := s.accept(bob)
	s.Want("who calls", taken.Info().Caller, rig.ID("alice"))
	s.Must(taken.Answer(s.Context()))
	call := <-placed
	s.talk(call, "alice", taken)
	s.Must(taken.Upgrade(s.Context(), client.Emergency))
	s.talk(taken, "bob", call)
	s.Want("the level", call.Info().Level, client.Emergency)
	s.Must(taken.Downgrade(s.Context()))
	taken.Hangup()
	s.Ended(call)

	call = s.call(bob, "alice")
	taken = s.accept(alice)
	call.Hangup()
	s.Ended(taken)
	_, err = alice.Call(s.Context(), "carol")
	s.WantRefusal(err, 404, 0)
	alice.Close()
	_, err = bob.Call(s.Context(), "alice")
	s.WantRefusal(err, 404, 0)

	s.Must(tap.Close())
	distinct := func(lines []string) []string { return slices.Compact(slices.Sorted(slices.Values(lines))) }
	sent := testkit.Run(t, "tshark", "-n", "-r", file.Name(), "-Y", "sip", "-T", "fields", "-e", "ip.dst")
	s.Want("where the radio's SIP went", distinct(strings.Fields(string(sent))), []string{s.core})
	shared := regexp.MustCompile(`priority sharing is allowed for \S+`).FindAllString(s.read("kamailio.log"), -1)
	s.Want("the legs, two in each call, that may share a bearer (TS 24.379 §6.7)", len(distinct(shared)), 4)
}

func TestGroupCallsThroughKamailio(t *testing.T) {
	s := newIMS(t)
	alice, bob, bobsOther, bobsIdle, carol := s.radio("alice", nil), s.radio("bob", nil), s.radio("bob", nil), s.radio("bob", nil), s.radio("carol", nil)
	s.Must(bob.Affiliate(s.Context(), "fire"))
	s.Must(bobsOther.Affiliate(s.Context(), "fire"))

	call := s.call(alice, "fire")
	first, second := s.accept(bob), s.accept(bobsOther)
	s.talk(call, "alice", first, second)
	s.Must(carol.Affiliate(s.Context(), "fire"))
	late := s.accept(carol)
	s.talk(late, "carol", call, first, second)
	users, err := call.Participants(s.Context())
	s.Must(err)
	s.Want("the participants", users, []string{rig.ID("alice"), rig.ID("bob"), rig.ID("carol")})
	s.Want("the calls of the radio that is not affiliated", len(bobsIdle.Calls()), 0)

	left := late.Info()
	late.Hangup()
	_, err = carol.Rejoin(s.Context(), left)
	s.Must(err)
	s.talk(s.call(alice, "canteen"), "alice", s.call(bob, "canteen"))
}

func TestPreEstablishedSessionsThroughKamailio(t *testing.T) {
	s := newIMS(t)
	alice, bob := s.radio("alice", nil, client.PreEstablished(1)), s.radio("bob", nil, client.PreEstablished(1))
	s.Must(bob.Affiliate(s.Context(), "fire"))
	for _, target := range []string{"bob", "fire"} {
		call := s.call(alice, target)
		taken := s.accept(bob)
		s.Want("on pre-established sessions", []bool{call.Info().PreEstablished, taken.Info().PreEstablished}, []bool{true, true})
		s.talk(call, "alice", taken)
		call.Hangup()
		s.Ended(taken)
	}
}

// The radio is told everything directly, and has only a token and its SIP password.
func TestAClientFileInPlaceOfTheServersURL(t *testing.T) {
	s := newIMS(t)
	s.write("token", s.wilco("token", "--config", "wilco.yaml", "alice").exits(0).stdout.String())
	told := "sip: udp://" + s.core + ":5060\nparticipating: " + rig.ID("participating") + "\nid: " + rig.ID("alice") +
		"\nimpu: sip:u1001@ims.example.org\nsip_password: alice-secret\ngroups: [fire]\n"
	said, bob := s.say(brief), s.listen("bob", "--group", "fire")
	call := func(file, target string) *process {
		s.write("radio.yaml", file)
		return s.wilco("call", "--client-file", "radio.yaml", "--token-file", "token", target, "--play", said)
	}
	call(told+"kms: "+s.url, "fire").exits(0).stderr.lacks("NOT ENCRYPTED")
	call(told+"no_kms: true", "bob").exits(0).stderr.shows("NOT ENCRYPTED")
	bob.stop()
	s.heard("bob.wav", said, said)

	call(told, "bob").failsInOneLine(2, "needs kms, or no_kms")
	call(told+"kmss: x", "bob").failsInOneLine(2, `line 7: unknown key "kmss"`)
	call(told+"no_kms: alice-secret", "bob").failsInOneLine(2, `line 7: write each key once`)
	call("", "bob").failsInOneLine(2, "is empty")
}
