package rig

import (
	"hash/crc32"
	"os"
	"slices"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/server"
)

// signalling makes every other user's radios plain, so that each call has both
// kinds; the test's name decides which. WILCO_SIGNALLING=protected or plain makes
// all alike. A test that needs one kind says so in a radio's own options.
func (s *System) signalling(user string) client.Option {
	place := slices.IndexFunc(s.Config.Users, func(u server.UserConfig) bool { return u.ID == user || u.Login == user })
	plain := (crc32.ChecksumIEEE([]byte(s.T.Name()))+uint32(place))%2 == 0
	switch mode := os.Getenv("WILCO_SIGNALLING"); mode {
	case "":
	case "protected", "plain":
		plain = mode == "plain"
	default:
		s.T.Fatalf("WILCO_SIGNALLING is %q: use protected or plain", mode)
	}
	if plain {
		return client.PlainSignalling()
	}
	return client.ProtectedSignalling()
}
