package keys_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	st "github.com/wilco-mcptt/wilco/internal/service/servicetest"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

const own = kmsdoc.KeyProvPath + "/sip%3Aalice%40" + st.Domain

func ask(t *testing.T, s *st.System, user, path, body string) (st.Reply, *kmsdoc.Response) {
	t.Helper()
	reply := s.Do("POST", path, body, "Authorization", "Bearer "+s.Token(t, user))
	response, err := kmsdoc.ParseResponse(reply.Body)
	if err != nil {
		t.Fatalf("%v in %d %s", err, reply.Status, reply.Body)
	}
	return reply, response
}

func ntp(t time.Time) string { return fmt.Sprintf("%08X00000000", uint32(t.Unix()+2208988800)) }

func TestKeysOutlastARestartAndOpenTheGMSsMessages(t *testing.T) {
	s := st.Start(t, st.Options{})
	initReply, initial := ask(t, s, st.Alice, kmsdoc.InitPath, "")
	s.Stop()
	s = st.Start(t, st.Options{Data: s.Data})
	request := kmsdoc.Request{UserURI: "alice@" + st.Domain, KMSURI: keys.URI(st.Domain), Time: time.Now(), URL: s.URL}
	keysReply, provision := ask(t, s, st.Alice, kmsdoc.KeyProvPath, string(request.Marshal()))

	c := initial.Certificate
	cert := mikey.Certificate{KMSURI: c.KMSURI, PubEncKey: c.PubEncKey, PubAuthKey: c.PubAuthKey, KeyPeriod: c.KeyPeriod, KeyOffset: c.KeyOffset}
	alice, gms := mikey.NewKeyring(st.Alice), mikey.NewKeyring(keys.GMSIdentity(st.Domain))
	for _, set := range provision.KeySets {
		st.Must(t, alice.Add(cert, mikey.KeySet{URI: set.UserURI, Period: set.Period, RSK: set.RSK, SSK: set.SSK, PVT: set.PVT}))
		if uid := cert.UID(st.Alice, set.Period); !bytes.Equal(set.UID, uid[:]) {
			t.Errorf("UserID %x, want %x", set.UID, uid)
		}
	}
	for _, offset := range []time.Duration{-keys.Period, 0, keys.Period} {
		at := provision.Time.Add(offset)
		st.Must(t, s.Keys.Provision(gms, at))
		message, err := gms.Seal(mikey.NewKey(mikey.GMK), st.Alice, at, nil)
		st.Must(t, err)
		_, err = alice.Open(message, mikey.GMK, gms.URI(), at, nil)
		st.Must(t, err)
	}
	if keysReply.Header.Get("Cache-Control") != "no-store" {
		t.Error("keys may be cached")
	}
	testkit.ValidXML(t, initReply.Body)
	testkit.ValidXML(t, keysReply.Body)
}

func TestPeriods(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := st.Start(t, st.Options{Network: simnet.New(1).Host("192.0.2.1"), Listen: netip.MustParseAddrPort("192.0.2.1:80")})
		// NTP's seconds wrap on 7 February 2036, in period 1775.
		time.Sleep(time.Until(time.Date(2036, 2, 1, 0, 0, 0, 0, time.UTC)))
		for path, want := range map[string][]uint64{
			own:                       {1775, 1776, 1774},
			own + "/D6B4323200000000": {1488}, // the example of TS 33.180 §D.2.4
			own + "/" + ntp(time.Now().Add(keys.Period)):   {1776},
			own + "/" + ntp(time.Now().Add(2*keys.Period)): nil,
		} {
			var got []uint64
			_, response := ask(t, s, st.Alice, path, "")
			for _, set := range response.KeySets {
				got = append(got, set.Period)
			}
			if !slices.Equal(got, want) {
				t.Errorf("%s: got %v, want %v", path, got, want)
			}
		}
	})
}

func TestRefusals(t *testing.T) {
	s, gms := st.Start(t, st.Options{}), keys.GMSIdentity(st.Domain)
	// The directory may refuse the name too; the KMS does not rely on it.
	if s.Directory.PutUser(t.Context(), directory.NewUser(gms), st.Password) == nil {
		if reply, _ := ask(t, s, gms, kmsdoc.KeyProvPath, ""); reply.Status != 403 {
			t.Errorf("a user called gms: %d", reply.Status)
		}
	}
	for _, c := range []struct {
		path, body string
		want       int
	}{
		{kmsdoc.KeyProvPath + "/" + st.Bob, "", 403},
		{kmsdoc.KeyProvPath + "/" + gms, "", 403},
		{kmsdoc.KeyProvPath, string((&kmsdoc.Request{UserURI: st.Bob}).Marshal()), 403},
		{own + "/yesterday", "", 400},
		{own, "<KmsRequest>", 400},
		{own, strings.Repeat(" ", 1<<20), 413},
	} {
		reply, response := ask(t, s, st.Alice, c.path, c.body)
		if reply.Status != c.want || response.Failure == nil || len(response.KeySets) > 0 {
			t.Errorf("%s: got %d %s, want %d", c.path, reply.Status, reply.Body, c.want)
		}
	}
	if reply := s.Do("POST", kmsdoc.KeyProvPath, ""); reply.Status != 403 {
		t.Errorf("without a token: %d", reply.Status)
	}
}

func TestCertificatesOfOtherKMSs(t *testing.T) {
	s := st.Start(t, st.Options{})
	gateway, err := s.Keys.Gateway(t.Context(), "lmr", "lmr.example.org")
	st.Must(t, err)
	uri := gateway.Certificate().KMSURI
	_, whole := ask(t, s, st.Alice, kmsdoc.CertCachePath, "")
	for path, want := range map[string]string{
		kmsdoc.CertCachePath + "/12345":                           uri,
		fmt.Sprint(kmsdoc.CertCachePath, "/", whole.Cache.Number): "",
		kmsdoc.CertPath + "/" + uri:                               uri,
		kmsdoc.CertPath + "/kms.example.net":                      "404",
		kmsdoc.LookupPath + "/unit7%40lmr.example.org":            uri,
		kmsdoc.LookupPath + "/" + st.Bob:                          keys.URI(st.Domain),
		kmsdoc.LookupPath + "/x%40example.net":                    "404",
		kmsdoc.RedirectPath + "/" + st.Bob:                        "400",
	} {
		reply, response := ask(t, s, st.Alice, path, "")
		got := strings.Join(response.Lookup, " ")
		if response.Failure != nil {
			got = fmt.Sprint(reply.Status)
		} else if c := response.Cache; c != nil && len(c.Certificates) == 1 && c.Certificates[0].Gateway {
			got = c.Certificates[0].KMSURI
		}
		if got != want {
			t.Errorf("%s: got %s, want %q", path, reply.Body, want)
		}
		testkit.ValidXML(t, reply.Body)
	}
	const redirect = `<KmsRequest><KrrList><ReceiverKmsUri>kms.example.net</ReceiverKmsUri></KrrList></KmsRequest>`
	if reply := s.Do("POST", kmsdoc.RedirectPath+"/"+st.Bob, redirect, "Authorization", "Bearer "+s.Token(t, st.Alice)); reply.Status != 204 {
		t.Errorf("an upload: %d %s", reply.Status, reply.Body)
	}
}
