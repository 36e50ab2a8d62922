package security

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func fireBrigade() server.Config {
	return server.Config{Users: rig.Users("alice", "bob", "carol"), Groups: []server.GroupConfig{{ID: "fire", Members: server.Members("alice", "bob")}}}
}

// talkInGroup fails the test unless a call in the group "fire" carries alice's speech.
func talkInGroup(s *rig.System, alice, listener *rig.Radio) {
	s.T.Helper()
	call, speech := alice.MustCall("fire"), voice.Low.Say(voice.RadioCheck)
	heard := listener.MustAccept()
	s.Say(call, speech)
	s.Hear(heard, "alice", speech)
	s.Want("encrypted", heard.Info().Encrypted, true)
	call.Hangup()
	heard.Hangup()
	s.Ended(heard)
	s.Pass(time.Second)
}

func TestKeyPeriodsRollOverWithNoFailedCall(t *testing.T) {
	const period = 10 * time.Minute
	config := fireBrigade()
	config.KMS.Period = period
	rig.Simulate(t, config, func(s *rig.System) {
		alice, bob := s.Member("alice", "fire"), s.Member("bob", "fire")
		s.Sim.SetConditions(simnet.Conditions{Delay: 5 * time.Millisecond})
		for range 3 { // beyond the keys that came with the login
			s.Pass(time.Until(time.Now().Truncate(period).Add(period - time.Millisecond)))
			converse(s, alice, bob) // sealed in one period, opened in the next
			converse(s, bob, alice)
			talkInGroup(s, alice, bob)
		}
		s.Config.KMS.Period = time.Hour
		_, err := server.KMSCertificate(s.Context(), s.Config)
		wantError(s, "another period", err, "cannot change")
	})
}

func TestTheKMSInAProcessOfItsOwn(t *testing.T) {
	const secret = "the same in both files"
	rig.Simulate(t, server.Config{Roles: []string{"keys"}, KMS: server.KMSConfig{Secret: secret},
		Identity: server.IdentityConfig{Issuer: "http://192.0.2.9:8080"}}, func(kms *rig.System) {
		config := fireBrigade()
		config.KMS = server.KMSConfig{URL: kms.URL(), Secret: secret}
		s := kms.Beside("192.0.2.9", config)
		state := []client.Option{client.StateDir(s.T.TempDir()), client.StoreKey([]byte("from the device's keystore"))}
		alice, bob := s.Member("alice", "fire", state...), s.Member("bob", "fire")
		converse(s, alice, bob)

		st, err := store.Open(s.Context(), s.Config.Data)
		s.Must(err)
		defer st.Close()
		none := errors.New("none")
		_, err = st.Secret(s.Context(), "keys/master-secret", func() ([]byte, error) { return nil, none })
		s.Want("the call server's master secret", err, none)
		s.Want("the call server's KMS", status(s, "POST", kmsdoc.KeyProvPath, token(s, "alice")), 404)
		s.Want("a server asking for a user's keys", status(kms, "POST", kmsdoc.KeyProvPath+"/"+rig.ID("alice"), secret), 403)
		s.Want("another secret", status(kms, "POST", kmsdoc.KeyProvPath+"/"+rig.ID("gms"), strings.ToUpper(secret)), 401)

		alice.Close()
		kms.Close()
		s.Restart()
		s.Pass(time.Minute)
		alice = s.Member("alice", "fire", state...)
		converse(s, bob, alice)
		talkInGroup(s, alice, bob)
		wantError(s, "a radio with no stored keys", dial(s, client.Password("carol", rig.Password)), "cannot reach")
	})
}

func TestTransportKeys(t *testing.T) {
	rig.Simulate(t, fireBrigade(), func(s *rig.System) {
		issue := func() string {
			key, err := server.IssueTransportKey(s.Context(), s.Config, "alice")
			s.Must(err)
			return key
		}
		old, key, alice := issue(), issue(), client.Password("alice", rig.Password)
		converse(s, s.Radio("alice", client.TransportKey(key)), s.Radio("bob"))
		wantError(s, "the password alone", dial(s, alice), "transport key")
		wantError(s, "a replaced key", dial(s, alice, client.TransportKey(old)), "transport key")
		wantError(s, "the ID alone", dial(s, alice, client.TransportKey(key[:9]+old[9:])), "forged")
		wantError(s, "no key", dial(s, alice, client.TransportKey("12:34")), "64 hexadecimal digits")
		s.Must(server.RemoveTransportKey(s.Context(), s.Config, "alice"))
		s.Must(dial(s, alice))
		s.Config.KMS.RequireTransportKeys = true
		s.Restart()
		wantError(s, "where one is required", dial(s, alice), "transport key")
	})
}
