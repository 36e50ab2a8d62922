package account_test

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/account"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	st "github.com/wilco-mcptt/wilco/internal/service/servicetest"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

func TestTheKMSIsChosenByThePeer(t *testing.T) {
	const stranger, unit = "sip:x@other.example.org", "sip:unit7@lmr.example.org"
	s := st.Start(t, st.Options{})
	gateway, err := s.Keys.Gateway(t.Context(), "lmr", "lmr.example.org", st.Guest)
	st.Must(t, err)
	s.ChangeUser(t, st.Alice, "", func(u *directory.User) { u.PrivateCallList = []string{st.Bob, st.Guest} })
	alice, err := account.Login(t.Context(), account.Config{Server: s.URL, User: "alice", Password: st.Password})
	st.Must(t, err)
	defer alice.Close()
	profile, _ := alice.Sources()
	testkit.ValidXML(t, profile)
	if got := alice.Profile().KMS; len(got) != 1 || got[st.Guest] != gateway.Certificate().KMSURI {
		t.Errorf("the profile names %v", got)
	}

	// This one comes after the login, and is revoked.
	other := *gateway.Certificate()
	other.KMSURI, other.Domains, other.Revoked = "kms.other.example.org", []string{"other.example.org"}, true
	s.Keys.SetExternal(kmsdoc.Certificates{other})
	if c, err := alice.KMSOf(t.Context(), stranger); err == nil {
		t.Errorf("a revoked KMS: got %s", c.KMSURI)
	}
	if c, err := alice.KMSOf(t.Context(), st.Bob); err != nil || c.KMSURI != keys.URI(st.Domain) || c.Gateway {
		t.Errorf("bob: got %+v, %v", c, err)
	}
	for _, id := range []string{unit, st.Guest} {
		c, err := alice.KMSOf(t.Context(), id)
		if err != nil || !c.Gateway {
			t.Fatalf("%s: got %+v, %v", id, c, err)
		}
		now, ring := time.Now(), mikey.NewKeyring(id)
		st.Must(t, gateway.Provision(ring, now))
		_, message, err := alice.Keys.SealNew(mikey.PCK, id, now, &mikey.SealOptions{ResponderKMS: c.KMSURI})
		st.Must(t, err)
		_, err = ring.Open(message, mikey.PCK, st.Alice, now, nil)
		st.Must(t, err)
	}
}
