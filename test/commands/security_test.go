package commands

import (
	"strings"
	"testing"
)

func TestASecureSystemFromInit(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	password := m.wilco("init", "--tls").exits(0).stdout.shows(`^password: (\S+)$`)
	s := serve(m, strings.NewReplacer(":5060", ":0", ":5061", ":0", ":8080", ":0").Replace(m.read("wilco.yaml")))
	s.server.stdout.shows(`serving at https://.* tls://`)
	listen := func(more ...string) *process {
		return m.with("WILCO_PASSWORD=" + password).wilco(append([]string{"listen", "--server", s.url, "--user", "admin"}, more...)...)
	}
	listen().failsInOneLine(1, "certificate")
	m.wilco("certificate", "127.0.0.1").exits(0)
	m.wilco("certificate", "--name", "../ca", "localhost").fails(2, "--name")
	m.write("admin.trk", m.wilco("kms", "transport-key", "admin").exits(0).stdout.String())
	listen("--ca-file", "tls/ca.pem").failsInOneLine(1, "transport key")
	listen("--ca-file", "tls/ca.pem", "--transport", "tls", "--transport-key-file", "admin.trk").stderr.shows("ready")

	m.wilco("token", "--revoke", "admin").exits(0).stdout.shows("revoked")
	m.wilco("token", "--rotate-key").exits(0).stdout.shows("new signing key")
	m.wilco("token", "--compromised", "admin").fails(2, "--rotate-key")
	m.wilco("kms", "certificate").exits(0).stdout.shows("<KmsUri>kms.wilco.localhost<")
}
