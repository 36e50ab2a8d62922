package interworking_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestIWFInAServerOfItsOwn(t *testing.T) {
	t.Parallel()
	const ip, secret = "192.0.2.3", "a secret of the two servers"
	config := usrpStation(server.LinkConfig{Group: "fire"})
	config.IWF.Links[0].USRP.Listen = ip + ":32001"
	own := config
	config.Roles, config.KMS.Secret = []string{"participating", "controlling", "identity", "keys", "documents"}, secret
	config.Peers = []server.PeerConfig{{Address: "udp://" + ip + ":5060", Roles: []string{"iwf"}}}
	rig.Simulate(t, config, func(s *rig.System) {
		own.Roles, own.Peers = []string{"iwf"}, []server.PeerConfig{{Address: "udp://" + rig.ServerIP + ":5060"}}
		own.KMS = server.KMSConfig{URL: s.URL(), Secret: secret}
		iwf := s.Beside(ip, own)
		certificate, err := server.KMSCertificate(s.Context(), iwf.Config)
		s.Must(err)
		path := filepath.Join(s.T.TempDir(), "gateway.xml")
		s.Must(os.WriteFile(path, certificate, 0o600))
		s.Config.KMS.External = []server.ExternalKMSConfig{{Certificate: path}}
		s.Reload()
		s.Pass(time.Minute)

		node, alice := newNode(s, nodeIP), s.Member("alice", "fire", client.RequireEncryption())
		node.server = ip + ":32001"
		converse := func(call *client.Call) {
			t.Helper()
			wantWarning(s, call)
			s.Say(call, radioCheck)
			node.hear("alice", radioCheck)
			node.say(loudAndClear)
			hear(s, call, rig.ID("yard"), loudAndClear)
			call.Hangup()
		}
		converse(alice.MustCall("yard"))
		converse(alice.MustCall("fire"))

		s.Config.Groups[0].Members = server.Members("alice", "yard") // the key is replaced
		s.Reload()
		s.Pass(time.Minute)
		node.say(radioCheck)
		call := alice.MustAccept()
		hear(s, call, rig.ID("yard"), radioCheck)
		converse(call)
	})
}
