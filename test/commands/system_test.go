package commands

import (
	"slices"
	"testing"
)

const freePorts = `
sip: {listen: ["udp://127.0.0.1:0", "tcp://127.0.0.1:0"]}
http: {listen: "127.0.0.1:0"}
media: {ports: "0"}
`

const people = `
users:
  - {id: alice, password: alice-secret, emergency_group: fire, allow: &adhoc [adhoc-group-call, adhoc-group-call-participation]}
  - {id: bob, password: bob-secret, allow: *adhoc}
  - {id: carol, password: carol-secret, allow: *adhoc}
  - {id: guest, password: guest-secret, deny: [private-call], max_affiliations: 1}
  - id: dispatch
    password: dispatch-secret
    admin: true
    priority: 200
    allow: [force-auto-answer, request-affiliated-groups, request-to-affiliate-other-users, recommend-to-affiliate-other-users]
groups:
  - {id: canteen, type: chat, members: [alice, bob, carol, guest]}
  - {id: fire, members: [alice, bob, carol, dispatch, {id: guest, receive_only: true}]}
`

// system is a running `wilco serve`, and the machine of its radios.
type system struct {
	machine
	server *process
	url    string
}

// newSystem runs a test in parallel, on a server with free ports.
func newSystem(t *testing.T, config string) *system {
	t.Parallel()
	return serve(newMachine(t), freePorts+config)
}

func serve(m machine, config string) *system {
	m.t.Helper()
	m.write("wilco.yaml", config)
	s := &system{machine: m, server: m.wilco("serve", "--config", "wilco.yaml")}
	s.url = s.server.stdout.shows(`serving at (\S+),`)
	return s
}

// on returns the system as seen from another machine.
func (s system) on(m machine) *system {
	s.machine = m
	return &s
}

// as starts a command that logs in as a user.
func (s *system) as(user, command string, args ...string) *process {
	login := []string{command, "--server", s.url, "--user", user}
	return s.with("WILCO_PASSWORD=" + user + "-secret").wilco(slices.Concat(login, args)...)
}

// listen returns a listener that can be called. It records to USER.wav.
func (s *system) listen(user string, args ...string) *process {
	s.t.Helper()
	p := s.as(user, "listen", append(args, "--record", user+".wav")...)
	p.stderr.shows("ready")
	return p
}
