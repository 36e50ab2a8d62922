package mikey

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"
)

// The tags are those of TS 33.180 annex G.
func TestPurposeTags(t *testing.T) {
	for tag, name := range []string{"GMK", "PCK", "CSK", "SPK", "MKFC", "MSCCK", "MuSiK", "purpose 7"} {
		same(t, "purpose", KeyID(tag<<28|0x0abcdef1).Purpose().String(), name)
	}
}

func TestEveryPurpose(t *testing.T) {
	for purpose := GMK; purpose <= MuSiK; purpose++ {
		for _, hide := range []bool{false, true} {
			key, message, err := aliceRing().SealNew(purpose, bob, noon, &SealOptions{HideIdentities: hide})
			check(t, err)
			same(t, "purpose", key.ID.Purpose(), purpose)
			same(t, "names visible", bytes.Contains(message, []byte("sip:")), !hide)
			got, err := bobRing().Open(message, purpose, alice, noon, nil)
			check(t, err)
			same(t, "key", got.Key, key)
			same(t, "time", got.Time, noon)
			same(t, "has parameters", got.Params != nil, purpose == GMK)
		}
	}
}

func TestGroupKey(t *testing.T) {
	key := NewKey(GMK)
	params := &Params{
		Activation: noon.Truncate(time.Hour), Expiry: noon.Truncate(time.Hour).AddDate(100, 0, 0),
		Revoked: true, SharedWithGateway: true, Text: "Löschzug", Groups: []string{"sip:a@example.org", "sip:b@example.org"},
	}
	for _, member := range []*Keyring{aliceRing(), bobRing()} {
		message := must(aliceRing().Seal(key, member.URI(), noon, &SealOptions{Params: params}))
		same(t, "CSB ID", must(Parse(message)).CSBID, key.CSBID(member.URI()))
		got, err := member.Open(message, GMK, alice, noon.AddDate(0, 1, 0), &OpenOptions{MaxAge: 1000 * time.Hour})
		check(t, err)
		same(t, "key", got.Key, key)
		same(t, "parameters", got.Params, params)
	}
}

func TestOpenRefuses(t *testing.T) {
	tomorrow := noon.AddDate(0, 0, 1)
	sender := provision(homeKMS(), alice, noon, tomorrow)
	impostor := provision(must(NewKMS(GenerateMasterSecret(), "kms.example.org", day, 0)), alice, noon)
	for _, hide := range []bool{false, true} {
		seal := func(from *Keyring, purpose Purpose, to string, at time.Time) []byte {
			return must(from.Seal(NewKey(purpose), to, at, &SealOptions{HideIdentities: hide, Params: &Params{}}))
		}
		open := func(message []byte, from string, at time.Time) error {
			return errorOf(bobRing().Open(message, PCK, from, at, nil))
		}
		good := seal(sender, PCK, bob, noon)
		m := must(Parse(good))
		spoil := func(field []byte) []byte {
			return resign(good, func(b []byte) []byte { b[bytes.Index(b, field)+len(field)-1] ^= 1; return b })
		}
		check(t, open(good, alice, noon.Add(DefaultWindow)))
		check(t, open(good, alice, noon.Add(-DefaultWindow)))
		refused(t, "old", open(good, alice, noon.Add(DefaultWindow+1)), ErrStale)
		refused(t, "early", open(good, alice, noon.Add(-DefaultWindow-1)), ErrStale)
		refused(t, "truncated", open(good[:100], alice, noon), ErrMalformed)
		refused(t, "MSCCK", open(seal(sender, MSCCK, bob, noon), alice, noon), ErrWrongPurpose)
		refused(t, "for carol", open(seal(sender, PCK, carol, noon), alice, noon), ErrWrongRecipient)
		refused(t, "not from carol", open(good, carol, noon), ErrWrongInitiator)
		refused(t, "from no one", open(good, "", noon), ErrWrongInitiator)
		refused(t, "next period", open(seal(sender, PCK, bob, tomorrow), alice, tomorrow), ErrNoKey)
		refused(t, "impostor", open(seal(impostor, PCK, bob, noon), alice, noon), ErrSignature)
		refused(t, "bad SAKKE data", open(spoil(m.encapsulated), alice, noon), ErrDecrypt)
		refused(t, "bad parameters", open(spoil(m.keyParams), alice, noon), ErrDecrypt)
		refused(t, "empty keyring", errorOf(NewKeyring(bob).Open(good, PCK, alice, noon, nil)), ErrNoKey)
	}
}

func TestEveryByteIsSigned(t *testing.T) {
	good := must(aliceRing().Seal(NewKey(GMK), bob, noon, nil))
	for i := range good {
		bad := bytes.Clone(good)
		bad[i] ^= 1
		if _, err := bobRing().Open(bad, GMK, alice, noon, nil); err == nil || errors.Is(err, ErrDecrypt) {
			t.Errorf("byte %d changed: %v", i, err)
		}
	}
}

func TestSealRefuses(t *testing.T) {
	seal := func(key Key, to string, at time.Time, opts SealOptions) error {
		return errorOf(aliceRing().Seal(key, to, at, &opts))
	}
	key := NewKey(GMK)
	refused(t, "zero key", seal(Key{}, bob, noon, SealOptions{}), ErrInvalid)
	refused(t, "undefined purpose", seal(Key{ID: 7 << purposeShift, RAND: key.RAND}, bob, noon, SealOptions{}), ErrInvalid)
	refused(t, "no responder", seal(key, "", noon, SealOptions{}), ErrInvalid)
	refused(t, "control character", seal(key, bob+"\n", noon, SealOptions{}), ErrInvalid)
	refused(t, "zero time", seal(key, bob, time.Time{}, SealOptions{}), ErrInvalid)
	refused(t, "next period", seal(key, bob, noon.AddDate(0, 0, 1), SealOptions{}), ErrNoKey)
	refused(t, "unknown KMS", seal(key, bob, noon, SealOptions{ResponderKMS: "other"}), ErrUnknownKMS)
	refused(t, "groups of a PCK", seal(NewKey(PCK), bob, noon, SealOptions{Params: &Params{Groups: []string{"g"}}}), ErrInvalid)
	for what, p := range map[string]*Params{
		"256 groups":       {Groups: make([]string, 256)},
		"long text":        {Text: strings.Repeat("x", 1<<16)},
		"long message":     {Text: strings.Repeat("x", MaxMessageSize-100)},
		"expiry before 0s": {Expiry: time.Unix(-1, 0)},
	} {
		refused(t, what, seal(key, bob, noon, SealOptions{Params: p}), ErrInvalid)
	}
}

func TestTwoKMSs(t *testing.T) {
	partner := must(NewKMS(GenerateMasterSecret(), "kms.partner.example", 7*day, 100))
	visitor, host := provision(partner, carol, noon), provision(homeKMS(), bob, noon)
	check(t, visitor.Trust(homeKMS().Certificate()))
	key, message, err := visitor.SealNew(PCK, bob, noon, &SealOptions{ResponderKMS: "kms.example.org", HideIdentities: true})
	check(t, err)
	refused(t, "untrusted", errorOf(host.Open(message, PCK, carol, noon, nil)), ErrUnknownKMS)
	check(t, host.Trust(partner.Certificate()))
	same(t, "key", must(host.Open(message, PCK, carol, noon, nil)).Key, key)
	refused(t, "pinned", errorOf(host.Open(message, PCK, carol, noon, &OpenOptions{InitiatorKMS: "kms.example.org"})), ErrWrongInitiator)

	rekeyed := partner.Certificate()
	rekeyed.KMSURI = "kms.example.org"
	check(t, host.Trust(rekeyed))
	same(t, "keys outlive their certificate", host.Covers(noon), false)
}

func TestPeriodsAcrossTheNTPWrap(t *testing.T) {
	wrap := time.Unix(1<<32-ntpToUnix, 0).UTC()
	times := []time.Time{wrap.AddDate(0, 0, -1), wrap.Add(-1), wrap, wrap.Add(900 * time.Millisecond), wrap.AddDate(0, 0, 1)}
	cert, ring := homeKMS().Certificate(), provision(homeKMS(), alice, times[0], wrap, times[4])
	for _, now := range times {
		key := NewKey(PCK)
		same(t, "key", must(ring.Open(must(ring.Seal(key, alice, now, nil)), PCK, alice, now, nil)).Key, key)
	}
	same(t, "period", cert.PeriodNumber(times[4]), 1<<32/day+1)
	same(t, "start", cert.PeriodStart(1<<32/day+1), time.Date(2036, time.February, 8, 0, 0, 0, 0, time.UTC))
	ring.Forget(wrap)
	same(t, "periods held", []bool{ring.Covers(times[0]), ring.Covers(wrap), ring.Covers(times[4])}, []bool{false, true, true})
}

func TestOtherSpellingsOfTheUID(t *testing.T) {
	kms := homeKMS()
	cert, period := kms.Certificate(), kms.cert.PeriodNumber(noon)
	for _, s := range []spelling{spellHex, spellBase64} {
		id := s.of(cert.UID(alice, period))
		ring, signer := NewKeyring(alice), kms.secret.auth.Issue(id)
		check(t, ring.Add(cert, KeySet{URI: alice, Period: period, RSK: must(kms.secret.enc.Issue(id)).Bytes(), SSK: signer.SSK(), PVT: signer.PVT()}))
		key := NewKey(PCK)
		same(t, "key", must(ring.Open(must(ring.Seal(key, alice, noon, nil)), PCK, alice, noon, nil)).Key, key)
	}
}

func TestProvisioningRefuses(t *testing.T) {
	other := must(homeKMS().Issue(bob, 1))
	for what, spoil := range map[string]func(*Certificate, *KeySet){
		"another user":   func(_ *Certificate, s *KeySet) { *s = other },
		"another period": func(_ *Certificate, s *KeySet) { s.Period++ },
		"another RSK":    func(_ *Certificate, s *KeySet) { s.RSK = other.RSK },
		"another SSK":    func(_ *Certificate, s *KeySet) { s.SSK = other.SSK },
		"no PVT":         func(_ *Certificate, s *KeySet) { s.PVT = nil },
		"bad PubEncKey":  func(c *Certificate, _ *KeySet) { c.PubEncKey[9]++ },
		"bad PubAuthKey": func(c *Certificate, _ *KeySet) { c.PubAuthKey[9]++ },
		"no key period":  func(c *Certificate, _ *KeySet) { c.KeyPeriod = 0 },
	} {
		cert, set := homeKMS().Certificate(), must(homeKMS().Issue(alice, 1))
		spoil(&cert, &set)
		refused(t, what, NewKeyring(alice).Add(cert, set), ErrInvalid)
	}
	refused(t, "offset of a whole period", errorOf(NewKMS(homeKMS().secret, "kms", day, day)), ErrInvalid)
	refused(t, "no user", errorOf(homeKMS().Issue("", 1)), ErrInvalid)
	refused(t, "short secret", errorOf(ParseMasterSecret([]byte{2})), ErrInvalid)
	refused(t, "zero secret", errorOf(ParseMasterSecret(make([]byte, 160))), ErrInvalid)
}

func TestMasterSecretSurvivesStorage(t *testing.T) {
	secret := GenerateMasterSecret()
	stored := must(ParseMasterSecret(secret.Bytes()))
	same(t, "certificate", must(NewKMS(stored, "kms", day, 0)).Certificate(), must(NewKMS(secret, "kms", day, 0)).Certificate())
}

func TestSecretsDoNotPrint(t *testing.T) {
	for want, secret := range map[string]any{
		"PCK 10000007":             Key{ID: 0x10000007, Secret: [KeySize]byte{1}},
		"keys of bob for period 3": KeySet{URI: "bob", Period: 3, SSK: []byte{1}},
	} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s"} {
			same(t, verb, fmt.Sprintf(verb, secret), want)
		}
		same(t, "log", slog.AnyValue(secret).Resolve().Any(), any(want))
	}
}

func BenchmarkSealAndOpen(b *testing.B) {
	from, to := aliceRing(), bobRing()
	for b.Loop() {
		_, message, err := from.SealNew(PCK, bob, noon, nil)
		check(b, err)
		check(b, errorOf(to.Open(message, PCK, alice, noon, nil)))
	}
}
