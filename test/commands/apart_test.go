package commands

import (
	"fmt"
	"syscall"
	"testing"
)

const patchable = `
users:
  - {id: alice, password: alice-secret}
  - {id: sam, password: sam-secret}
  - {id: dispatch, password: dispatch-secret, allow: [regroup]}
groups:
  - {id: fire, members: [alice]}
  - {id: police, members: [sam]}
  - {id: spare, preconfigured_only: true, members: [alice, sam, dispatch]}
`

// The controlling function has a process of its own, and learns by SIGHUP of the port
// that the other has taken.
func TestRolesInSeparateProcesses(t *testing.T) {
	t.Parallel()
	const coreRoles = freePorts + patchable + "roles: [controlling]\n"
	const peer = "peers: [{address: %q, roles: [%s]}]\n"
	sipOf := func(s *system) string { return s.server.stdout.shows(`(udp://127[0-9.:]+)`) }
	core := serve(newMachine(t), coreRoles)
	s := serve(newMachine(t), freePorts+patchable+"roles: [participating, identity, keys, documents]\n"+fmt.Sprintf(peer, sipOf(core), "controlling"))
	core.write("wilco.yaml", coreRoles+fmt.Sprintf(peer, sipOf(s), "participating"))
	core.server.signal(syscall.SIGHUP).stderr.shows("reloaded")

	said, sam := s.say(brief), s.listen("sam", "--group", "police")
	s.as("alice", "call", "sam", "--play", said).exits(0)
	s.as("alice", "regroup", "--groups", "fire,police").fails(1, `^403 .*160 `)
	s.as("dispatch", "regroup", "flood", "--groups", "fire,police").exits(0).stdout.shows("^sip:flood@wilco.localhost")
	s.as("alice", "call", "fire", "--play", said, "--pre-established", "1").exits(0)
	s.as("dispatch", "regroup", "flood", "--remove").exits(0)
	sam.stdout.shows("regroup flood removed")
	sam.signal(syscall.SIGTERM).exits(0)
	s.heard("sam.wav", said, said)
}
