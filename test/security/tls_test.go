// Package security tries the common services as their users meet them: TLS, logins,
// keys and documents, with the right credentials and with the wrong ones.
package security

import (
	"crypto/tls"
	"crypto/x509"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/certs"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// secure restarts a system with TLS alone, and returns what trusts it.
func secure(s *rig.System, dir, host string) *tls.Config {
	files, err := certs.Issue(dir, "server", host)
	s.Must(err)
	s.Config.TLS = server.TLSConfig{Certificate: files.Certificate, Key: files.Key, CA: files.CA}
	s.Config.SIP.Listen = []string{"tls://" + host + ":0"}
	s.Restart()
	return trusting(s, files)
}

func trusting(s *rig.System, files certs.Files) *tls.Config {
	pem, err := os.ReadFile(files.CA)
	s.Must(err)
	trust := &tls.Config{RootCAs: x509.NewCertPool()}
	trust.RootCAs.AppendCertsFromPEM(pem)
	return trust
}

func dial(s *rig.System, credentials client.Credentials, options ...client.Option) error {
	radio, err := client.Dial(network.With(s.Context(), s.NewHost()), s.URL(), credentials, append(options, client.StateDir(""))...)
	if err == nil {
		radio.Close()
	}
	return err
}

func wantError(s *rig.System, what string, err error, text string) {
	s.T.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		s.T.Errorf("%s: got %v, want %q", what, err, text)
	}
}

// converse fails the test unless a private call carries speech.
func converse(s *rig.System, caller, callee *rig.Radio) {
	s.T.Helper()
	call, speech := caller.MustCall(callee.ID()), voice.Low.Say(voice.RadioCheck)
	heard := callee.MustAccept()
	s.Say(call, speech)
	s.Hear(heard, strings.TrimSuffix(strings.TrimPrefix(caller.ID(), "sip:"), "@"+rig.Domain), speech)
	s.Want("encrypted", heard.Info().Encrypted, true)
	call.Hangup()
	s.Ended(heard)
}

func TestCallsOverTLSAndARenewalWithoutARestart(t *testing.T) {
	rig.Simulate(t, server.Config{Users: rig.Users("alice", "bob")}, func(s *rig.System) {
		dir := s.T.TempDir()
		trust := client.TLS(secure(s, dir, rig.ServerIP))
		alice, bob := s.Radio("alice", trust), s.Radio("bob", trust)
		converse(s, alice, bob)
		wantError(s, "an unknown authority", dial(s, client.Password("alice", rig.Password)), "certificate")

		files, err := certs.Issue(dir, "server", "other.example.org")
		s.Must(err)
		s.Pass(time.Second)
		wantError(s, "a certificate for another host", dial(s, client.Password("alice", rig.Password), trust), "certificate")
		converse(s, bob, alice) // on the connections that they have

		_, err = certs.Issue(dir, "server", rig.ServerIP)
		s.Must(err)
		s.Pass(time.Second)
		s.Must(dial(s, client.Password("alice", rig.Password), trust))
		s.Must(os.WriteFile(files.Key, []byte("half a file"), 0o600))
		s.Pass(time.Second)
		s.Must(dial(s, client.Password("alice", rig.Password), trust))
	})
}

func TestNoLoginInTheClearFromAnotherMachine(t *testing.T) {
	rig.Simulate(t, server.Config{Users: rig.Users("alice")}, func(s *rig.System) {
		s.Config.TLS.AllowClear = false
		s.Restart()
		wantError(s, "a password", dial(s, client.Password("alice", rig.Password)), "in the clear")
	})
}

func TestMutualTLS(t *testing.T) {
	dir := t.TempDir()
	endpoint := func(files certs.Files, handler func(*sip.Incoming)) *sip.Endpoint {
		source, err := certs.Open(files, nil)
		if err != nil {
			t.Fatal(err)
		}
		e, err := sip.Listen(t.Context(), sip.Config{Listen: []string{"tls://127.0.0.1:0"}, TLS: source.Config, Handler: handler})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { e.Close() })
		return e
	}
	issue := func(dir, name, host string) certs.Files {
		files, err := certs.Issue(dir, name, host)
		if err != nil {
			t.Fatal(err)
		}
		return files
	}
	self := make(chan *sip.Endpoint, 1)
	own := issue(dir, "own", "127.0.0.1")
	e := endpoint(own, func(in *sip.Incoming) {
		e := <-self
		in.Reply(map[bool]int{true: 200, false: 403}[e.Certifies(in.Flow, "partner.example.net")])
		self <- e
	})
	self <- e
	forged := issue(t.TempDir(), "forged", "partner.example.net")
	forged.CA = own.CA
	for name, c := range map[string]struct {
		files certs.Files
		want  bool
	}{
		"the partner":       {issue(dir, "partner", "partner.example.net"), true},
		"another server":    {issue(dir, "other", "other.example.net"), false},
		"no certificate":    {certs.Files{CA: own.CA}, false},
		"another authority": {forged, false},
	} {
		target, answer := e.Contact(sip.Flow{}), make(chan *sip.Response, 1)
		endpoint(c.files, nil).Send(sip.NewRequest(sip.OPTIONS, target, target, target), func(r *sip.Response) { answer <- r })
		if got := <-answer; got.OK() != c.want {
			t.Errorf("%s: %d, %v", name, got.Status, got.Err)
		}
	}
}

func TestOpenSSLAcceptsBothPorts(t *testing.T) {
	s, dir := rig.Loopback(t, server.Config{}, nil), t.TempDir()
	secure(s, dir, "127.0.0.1")
	for _, address := range []string{s.URL(), s.SIPAddresses()[0]} {
		_, hostPort, _ := strings.Cut(address, "://")
		testkit.Run(t, "openssl", "s_client", "-connect", hostPort, "-CAfile", dir+"/ca.pem", "-verify_ip", "127.0.0.1", "-verify_return_error")
	}
}

func TestAPeerOnTLSIsKnownByItsCertificate(t *testing.T) {
	const coreIP = "192.0.2.9"
	rig.Simulate(t, server.Config{Users: rig.Users("alice", "bob")}, func(s *rig.System) {
		dir, core := s.T.TempDir(), s.Beside(coreIP, server.Config{Users: s.Config.Users})
		join := func(s *rig.System, name, ip, peerIP, peerRole string, roles ...string) certs.Files {
			files, err := certs.Issue(dir, name, ip)
			s.Must(err)
			s.Config.TLS = server.TLSConfig{Certificate: files.Certificate, Key: files.Key, CA: files.CA}
			s.Config.Roles, s.Config.SIP.Listen = roles, []string{"tls://" + ip + ":5061"}
			s.Config.Peers = []server.PeerConfig{{Address: "tls://" + peerIP + ":5061", Roles: []string{peerRole}}}
			s.Restart()
			return files
		}
		join(core, "core", coreIP, rig.ServerIP, "participating", "controlling")
		trust := client.TLS(trusting(s, join(s, "edge", rig.ServerIP, coreIP, "controlling", "participating", "identity", "keys", "documents")))
		alice, bob := s.Radio("alice", trust), s.Radio("bob", trust)
		converse(s, alice, bob)

		// The same address and authority, but a certificate for another host.
		_, err := certs.Issue(dir, "edge", "other.example.org")
		s.Must(err)
		core.Restart()
		s.Pass(2 * time.Second)
		_, err = alice.Call(s.Context(), "bob")
		s.WantRefusal(err, 403, 100)
	})
}
