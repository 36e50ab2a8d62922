// Package calls_test tries the SDK against the server, mostly in virtual time.
package calls_test

import (
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var (
	radioCheck   = voice.Low.Say(voice.RadioCheck)
	loudAndClear = voice.High.Say(voice.LoudAndClear)
)

// station has a prearranged group fire and a chat group canteen.
func station() server.Config {
	config := server.Config{
		Users: rig.Users("alice", "bob", "carol", "dispatch"),
		Groups: []server.GroupConfig{
			{ID: "fire", Members: server.Members("alice", "bob", "carol", "dispatch")},
			{ID: "canteen", Type: "chat", Members: server.Members("alice", "bob", "carol")},
		},
	}
	config.Users[2].IMPU = "sip:u1003@" + rig.Domain
	config.Users[3].Admin, config.Users[3].Priority = true, new(200)
	return config
}
