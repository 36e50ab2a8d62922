package commands

import (
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"
)

func TestLoginFlags(t *testing.T) {
	s := newSystem(t, people)
	s.write("password", "\ufeffbob-secret\r\n")
	said, sip := s.say(brief), s.server.stdout.shows(`udp://\S+`)

	bob := s.with("WILCO_PASSWORD=overridden").wilco("listen", "--server", s.url, "--user", "bob", "--password-file", "password",
		"--transport", "tcp", "--state-dir", "state", "--dscp", "34", "--verbose", "--once", "--record", "-")
	bob.stderr.shows("ready")
	s.as("alice", "call", "bob", "--play", said, "--sip", sip, "--codec", "opus", "--state-dir", "", "--require-encryption").exits(0)
	bob.exits(0).stderr.shows(`private call from alice, opus, encrypted`)
	s.write("piped.wav", bob.stdout.String())
	s.heard("piped.wav", said)

	clientID := func(args ...string) string {
		defer s.listen("bob", args...).stop()
		return s.as("dispatch", "affiliate", "--for", "bob").exits(0).stdout.shows(`bob on (\S+): canteen`)
	}
	if first, again, other := clientID("--state-dir", "state"), clientID("--state-dir", "state"), clientID(); first != again || first == other {
		t.Errorf("the client IDs are %s and %s in one directory, and %s in another", first, again, other)
	}
	if _, err := os.Stat(s.path("state")); err != nil {
		t.Error(err)
	}
}

func TestPrivateAuthority(t *testing.T) {
	t.Parallel()
	var backend atomic.Pointer[url.URL]
	proxy := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		httputil.NewSingleHostReverseProxy(backend.Load()).ServeHTTP(w, r)
	}))
	defer proxy.Close()

	// A first start finds a free port, which the public URL would hide.
	s := serve(newMachine(t), freePorts)
	s.server.stop()
	backend.Store(&url.URL{Scheme: "http", Host: strings.TrimPrefix(s.url, "http://")})
	s = serve(s.machine, strings.Replace(freePorts, `{listen: "127.0.0.1:0"}`, `{listen: "`+backend.Load().Host+`", url: "`+proxy.URL+`"}`, 1)+people)

	s.as("bob", "listen").failsInOneLine(1, `certificate`)
	s.write("ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: proxy.Certificate().Raw})))
	s.listen("bob", "--ca-file", "ca.pem").stop()
}
