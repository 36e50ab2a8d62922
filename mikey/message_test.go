package mikey

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/mikey/eccsi"
)

// Positions in a message without key parameters.
const (
	atT = iota
	atRAND
	atInitiator
	atResponder
	atInitiatorKMS
	atResponderKMS
	atSP
	atSAKKE
)

// rebuild returns a message of alice's with its payloads edited, signed anew.
func rebuild(message []byte, edit func([]Payload) []Payload) []byte {
	m := must(Parse(message))
	w := newWriter(m.CSBID)
	for _, p := range edit(m.Payloads[:len(m.Payloads)-1]) {
		w.payload(p.Type, p.Data[1:]...)
	}
	w.b[w.next] = payloadSIGN
	return resign(message, func(signed []byte) []byte { return append(w.b, signed[len(signed)-signHeaderSize:]...) })
}

func identityPayload(role byte, data []byte) Payload {
	return Payload{Type: payloadIDR, Data: appendSized([]byte{0, role, idTypeURI}, data)}
}

func TestHabitsOfOtherSenders(t *testing.T) {
	key, cert := NewKey(PCK), homeKMS().Certificate()
	good, uid := must(aliceRing().Seal(key, bob, noon, nil)), cert.UID(alice, cert.PeriodNumber(noon))
	setByte := func(i int, v byte) []byte {
		return resign(good, func(b []byte) []byte { b[(i+len(b))%len(b)] = v; return b })
	}
	replace := func(from, to int, with ...Payload) []byte {
		return rebuild(good, func(ps []Payload) []Payload { return slices.Replace(ps, from, to+1, with...) })
	}
	seconds := must(Parse(good)).Payloads[atT].Data[2:6]
	headerUnsigned := resign(good, func(b []byte) []byte { return b[:len(b)-signHeaderSize] })
	kms := identityPayload(roleKMS, []byte(cert.KMSURI))
	for what, message := range map[string][]byte{
		"V set and PRF 2":           setByte(3, 0x82),
		"no sessions in map type 2": setByte(9, mapGeneric),
		"signature length 32":       setByte(-1, 32),
		"SIGN header not signed":    slices.Insert(headerUnsigned, len(headerUnsigned)-eccsi.SignatureSize, 0x20, 0x81),
		"seconds in the low half":   replace(atT, atT, Payload{Type: payloadT, Data: append(make([]byte, 6), seconds...)}),
		"32-bit timestamp":          replace(atT, atT, Payload{Type: payloadT, Data: append([]byte{0, timestampNTPUTC32}, seconds...)}),
		"KMS role 3":                replace(atInitiatorKMS, atResponderKMS, kms, kms),
		"no KMS and no policy":      replace(atInitiatorKMS, atSP),
		"UID under role 1":          replace(atInitiator, atInitiator, identityPayload(roleInitiator, uid[:])),
		"UID in hex":                replace(atInitiator, atInitiator, identityPayload(roleInitiatorUID, spellHex.of(uid))),
		"UID in base64":             replace(atInitiator, atInitiator, identityPayload(roleInitiatorUID, spellBase64.of(uid))),
		"another extension":         replace(atSP, atSP, Payload{Type: payloadExtension, Data: []byte{0, 6, 0, 1, 0}}),
		"old key parameters":        replace(atSP, atSP, Payload{Type: payloadExtension, Data: []byte{0, 7, 0, 2, 1, 1}}),
	} {
		got, err := bobRing().Open(message, PCK, alice, noon, nil)
		if err != nil {
			t.Errorf("%s: %v", what, err)
			continue
		}
		same(t, what, got.Key, key)
	}
}

func TestParamsBehindAnIEI(t *testing.T) {
	want := &Params{Text: "fire", Groups: []string{"sip:fire@example.org"}}
	same(t, "parameters", must(parseParams(appendSized([]byte{0x78}, must(want.marshal(GMK))), GMK)), want)
}

func TestParseRefuses(t *testing.T) {
	good := must(aliceRing().Seal(NewKey(GMK), bob, noon, nil))
	for n := range good {
		refused(t, fmt.Sprint("first ", n, " bytes"), errorOf(Parse(good[:n])), ErrMalformed)
	}
	edited := func(what string, edit func([]Payload) []Payload) {
		refused(t, what, errorOf(Parse(rebuild(good, edit))), ErrMalformed)
	}
	for _, i := range []int{atT, atRAND, atInitiator, atResponder, atSAKKE} {
		edited(fmt.Sprint("without payload ", i), func(ps []Payload) []Payload { return slices.Delete(ps, i, i+1) })
	}
	for _, i := range []int{atT, atRAND, atInitiator, atResponder, atInitiatorKMS, atResponderKMS, atSAKKE, atSAKKE + 1} {
		edited(fmt.Sprint("twice payload ", i), func(ps []Payload) []Payload { return append(ps, ps[i]) })
	}
	edited("too many", func(ps []Payload) []Payload { return append(ps, slices.Repeat(ps[atSP:atSP+1], MaxPayloads)...) })
	edited("unknown payload", func(ps []Payload) []Payload { ps[atSP].Type = 99; return ps })
	edited("counter for a time", func(ps []Payload) []Payload { ps[atT].Data[1] = 2; return ps })
	edited("parameter set 2", func(ps []Payload) []Payload { ps[atSAKKE].Data[1] = 2; return ps })
	edited("empty RAND", func(ps []Payload) []Payload { ps[atRAND].Data = []byte{0, 0}; return ps })
	edited("short UID", func(ps []Payload) []Payload { ps[atInitiator].Data[1] = roleInitiatorUID; return ps })
	edited("KMS that is not text", func(ps []Payload) []Payload { ps[atInitiatorKMS].Data[5] = 0x1b; return ps })
	refused(t, "trailing byte", errorOf(Parse(append(good, 0))), ErrMalformed)
}

func TestTshark(t *testing.T) {
	const mikeyPort = "2269"
	var dump strings.Builder
	var want []string
	for _, purpose := range []Purpose{GMK, PCK, CSK} {
		key, message, err := aliceRing().SealNew(purpose, bob, noon, nil)
		check(t, err)
		fmt.Fprintf(&dump, "000000 % x\n", message)
		want = append(want, fmt.Sprintf("0x%v\t%x\t%s,%s,kms.example.org,kms.example.org\t273\t129\t", key.CSBID(bob), key.RAND, alice, bob))
	}
	text, capture := filepath.Join(t.TempDir(), "dump"), filepath.Join(t.TempDir(), "pcap")
	check(t, os.WriteFile(text, []byte(dump.String()), 0o600))
	testkit.Run(t, "text2pcap", "-u", mikeyPort+","+mikeyPort, text, capture)
	args := []string{"-n", "-r", capture, "-T", "fields"}
	for _, field := range []string{"mikey.csb_id", "mikey.rand.data", "mikey.id.data", "mikey.sakke.len", "mikey.sign.len", "_ws.malformed"} {
		args = append(args, "-e", field)
	}
	same(t, "fields", string(testkit.Run(t, "tshark", args...)), strings.Join(want, "\n")+"\n")
}

func FuzzOpen(f *testing.F) {
	key := Key{ID: 7, Secret: [KeySize]byte{1}, RAND: make([]byte, randSize)}
	for _, hide := range []bool{false, true} {
		f.Add(must(aliceRing().Seal(key, bob, noon, &SealOptions{HideIdentities: hide})))
	}
	f.Add(must(hex.DecodeString("011a050100000007010204000100000008000000070000000700")))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Parse(data)
		if err != nil {
			refused(t, "Parse", err, ErrMalformed)
			return
		}
		var payloads []byte
		for _, p := range m.Payloads {
			payloads = append(payloads, p.Data...)
		}
		if !bytes.HasSuffix(data, payloads) {
			t.Error("the payloads do not make up the message")
		}
		if got, err := bobRing().Open(data, GMK, alice, noon, nil); err == nil {
			same(t, "the only key ever signed", got.Key, key)
		}
	})
}

func FuzzParams(f *testing.F) {
	key, params := Key{ID: 7}, &Params{Expiry: noon, Text: "fire", Groups: []string{"sip:fire@example.org"}}
	f.Add(must(params.marshal(GMK)))
	f.Add(must(params.seal(key, key.ID, noon)))
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := openParams(data, key, key.ID); err == nil && p != nil && len(data) < MaxMessageSize/2 {
			same(t, "parameters", must(parseParams(must(p.marshal(GMK)), GMK)), p)
		}
	})
}

func FuzzParseMasterSecret(f *testing.F) {
	f.Add(homeKMS().secret.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := ParseMasterSecret(data); err == nil {
			same(t, "secret", s.Bytes(), data)
		}
	})
}
