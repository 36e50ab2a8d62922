package mikey

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"encoding/xml"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/mikey/eccsi"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

func (h hexBytes) id() KeyID { return KeyID(binary.BigEndian.Uint32(h)) }

func readVectors[T any](t testing.TB, name string) (v T) {
	t.Helper()
	check(t, json.Unmarshal(testkit.ReadReference(t, "vectors/"+name), &v))
	return v
}

type kmsVector struct {
	URI     string   `json:"kms_uri"`
	Period  uint64   `json:"user_key_period"`
	Offset  uint64   `json:"user_key_offset"`
	Number  uint64   `json:"key_period_no"`
	EncKey  hexBytes `json:"pub_enc_key"`
	AuthKey hexBytes `json:"pub_auth_key"`
	Z, KSAK hexBytes
}

func (v kmsVector) certificate() Certificate {
	return Certificate{KMSURI: v.URI, PubEncKey: v.EncKey, PubAuthKey: v.AuthKey, KeyPeriod: v.Period, KeyOffset: v.Offset}
}

type srtpVector struct {
	CS   CSID     `json:"cs_id"`
	Key  hexBytes `json:"master_key"`
	Salt hexBytes `json:"master_salt"`
}

func (v srtpVector) run(t *testing.T, key Key, csb KeyID) {
	t.Helper()
	masterKey, masterSalt := key.SRTP(v.CS, csb)
	same(t, "master key", masterKey, v.Key)
	same(t, "master salt", masterSalt, v.Salt)
}

func TestUIDVectors(t *testing.T) {
	vectors := readVectors[[]struct {
		kmsVector
		Name, URI string
		UID       hexBytes
		Base64    string `json:"uid_base64"`
		NTP       int64  `json:"ntp_seconds"`
	}](t, "uid.json")
	same(t, "vectors", len(vectors), 7)
	for _, v := range vectors {
		uid := v.certificate().UID(v.URI, v.Number)
		same(t, v.Name, uid[:], v.UID)
		same(t, v.Name, string(spellBase64.of(uid)), v.Base64)
		if v.NTP != 0 {
			same(t, "period", v.certificate().PeriodNumber(time.Unix(v.NTP-ntpToUnix, 0)), v.Number)
		}
	}
}

func TestKDFVectors(t *testing.T) {
	vectors := readVectors[struct {
		GUKID []struct {
			URI   string
			GMK   hexBytes
			GMKID hexBytes `json:"gmk_id"`
			Salt  hexBytes `json:"user_salt"`
			GUKID hexBytes `json:"guk_id"`
		} `json:"guk_id"`
		SRTP []struct {
			srtpVector
			Key, RAND hexBytes
			CSB       hexBytes `json:"csb_id"`
		}
		DPCK []struct {
			DPPK, DPCK hexBytes
			ID         hexBytes `json:"dppk_id"`
		}
	}](t, "kdf.json")
	same(t, "vectors", []int{len(vectors.GUKID), len(vectors.SRTP), len(vectors.DPCK)}, []int{4, 5, 1})
	for _, v := range vectors.GUKID {
		key := Key{ID: v.GMKID.id(), Secret: [KeySize]byte(v.GMK)}
		same(t, "user salt", key.diversify(0, v.URI), v.Salt.id())
		same(t, "GUK-ID", key.CSBID(v.URI), v.GUKID.id())
		same(t, "GMK-ID", key.GMKID(v.GUKID.id(), v.URI), key.ID)
	}
	for _, v := range vectors.SRTP {
		v.run(t, Key{Secret: [KeySize]byte(v.Key), RAND: v.RAND}, v.CSB.id())
	}
	for _, v := range vectors.DPCK {
		same(t, "DPCK", Key{Secret: [KeySize]byte(v.DPPK)}.dpck(v.ID.id()), v.DPCK)
	}
}

// TestKMSDocumentKeys has keys that are bound to the hexadecimal text of a UID.
func TestKMSDocumentKeys(t *testing.T) {
	var doc struct {
		Cert struct {
			KMSURI                       string `xml:"KmsUri"`
			UserKeyPeriod, UserKeyOffset uint64
			PubEncKey, PubAuthKey        hexBytes
		} `xml:"KmsMessage>KmsInit>KmsCertificate"`
		Set struct {
			URI                                                        string `xml:"UserUri"`
			KeyPeriodNo                                                uint64
			UserID, UserDecryptKey, UserSigningKeySSK, UserPubTokenPVT hexBytes
		} `xml:"KmsMessage>KmsKeyProv>KmsKeySet"`
	}
	for _, v := range readVectors[[]struct{ XML string }](t, "kms_xml.json") {
		check(t, xml.Unmarshal([]byte(v.XML), &doc))
	}
	c, s := doc.Cert, doc.Set
	cert := kmsVector{URI: c.KMSURI, Period: c.UserKeyPeriod, Offset: c.UserKeyOffset, EncKey: c.PubEncKey, AuthKey: c.PubAuthKey}.certificate()
	same(t, "UID", cert.UID(s.URI, s.KeyPeriodNo), UID(s.UserID))
	ring := NewKeyring(s.URI)
	check(t, ring.Add(cert, KeySet{URI: s.URI, Period: s.KeyPeriodNo, RSK: s.UserDecryptKey, SSK: s.UserSigningKeySSK, PVT: s.UserPubTokenPVT}))
	check(t, ring.Trust(cert))
	when := time.Unix(int64(s.KeyPeriodNo*c.UserKeyPeriod)-ntpToUnix, 0)
	same(t, "spelling", ring.snapshot().keysAt(when).domain.spelling, spellHex)
	same(t, "spelling after Trust", ring.snapshot().domains[0].spelling, spellHex)
}

type userVector struct {
	URI                string
	UID, RSK, SSK, PVT hexBytes
}

type messageVector struct {
	Name, Type           string
	Message              []byte `json:"i_message"`
	KMS                  kmsVector
	Initiator, Responder userVector
	Expected             struct {
		Key, RAND, MKI hexBytes
		ID             hexBytes `json:"key_id"`
		CSB            hexBytes `json:"csb_id"`
		NTP            int64    `json:"ntp_seconds"`
		Period         uint64   `json:"key_period_no_from_timestamp"`
		SignedLength   int      `json:"signed_length"`
		SRTP           []srtpVector
		Params         *struct {
			Form            string
			DPCK, Plaintext hexBytes
		} `json:"key_params"`
	}
	Payloads []struct {
		Type           string
		Offset, Length int
		Role           int
		Data           hexBytes
		CSB            hexBytes `json:"csb_id"`
	}
}

func messageVectors(t testing.TB, kinds ...string) (all []messageVector) {
	for _, kind := range kinds {
		all = append(all, readVectors[[]messageVector](t, "imessage_"+kind+".json")...)
	}
	return all
}

func (v *messageVector) keyring(t *testing.T, u userVector) *Keyring {
	ring := NewKeyring(u.URI)
	check(t, ring.Add(v.KMS.certificate(), KeySet{URI: u.URI, Period: v.KMS.Number, RSK: u.RSK, SSK: u.SSK, PVT: u.PVT}))
	return ring
}

func TestParseVectors(t *testing.T) {
	types := map[string]uint8{"SIGN": 4, "T": 5, "SP": 10, "RAND": 11, "IDR": 14, "EXT": 21, "SAKKE": 26}
	name := func(p Party) []byte {
		if p.UID != nil {
			return p.UID[:]
		}
		return []byte(p.URI)
	}
	vectors := messageVectors(t, "parse_only", "published", "generated")
	same(t, "vectors", len(vectors), 20)
	for _, v := range vectors {
		t.Run(v.Name, func(t *testing.T) {
			m, err := Parse(v.Message)
			check(t, err)
			same(t, "CSB ID", m.CSBID, v.Payloads[0].CSB.id())
			if year := m.Time.Year(); year < 2015 || year > 2035 {
				t.Errorf("time is %v", m.Time)
			}
			fields := map[string][]byte{
				"RAND0": m.RAND, "SAKKE0": m.encapsulated, "EXT0": m.keyParams, "SIGN0": m.signature,
				"IDR1": name(m.Initiator), "IDR8": name(m.Initiator), "IDR6": []byte(m.Initiator.KMS),
				"IDR2": name(m.Responder), "IDR9": name(m.Responder), "IDR7": []byte(m.Responder.KMS),
			}
			var payloads []Payload
			for _, p := range v.Payloads[1:] {
				payloads = append(payloads, Payload{Type: types[p.Type], Data: v.Message[p.Offset:][:p.Length]})
				if p.Role == roleInitiatorKMS || p.Role == roleResponderKMS {
					p.Data = bytes.TrimSuffix(p.Data, []byte{0})
				}
				if p.Type != "T" && p.Type != "SP" {
					same(t, p.Type, fields[p.Type+strconv.Itoa(p.Role)], p.Data)
				}
			}
			same(t, "payloads", m.Payloads, payloads)
		})
	}
}

func TestOpenVectors(t *testing.T) {
	for _, v := range messageVectors(t, "published", "generated") {
		t.Run(v.Name, func(t *testing.T) {
			want, cert, ring := v.Expected, v.KMS.certificate(), v.keyring(t, v.Responder)
			purpose, now := Purpose(slices.Index(purposeNames[:], v.Type)), time.Unix(want.NTP-ntpToUnix, 0)
			same(t, "period", cert.PeriodNumber(now), want.Period)
			same(t, "initiator", cert.UID(v.Initiator.URI, v.KMS.Number), UID(v.Initiator.UID))
			same(t, "responder", cert.UID(v.Responder.URI, v.KMS.Number), UID(v.Responder.UID))
			slack := max(want.Period, v.KMS.Number) - min(want.Period, v.KMS.Number)
			if slack > 0 {
				_, err := ring.Open(v.Message, purpose, v.Initiator.URI, now, &OpenOptions{PeriodSlack: slack - 1})
				refused(t, "keys of another period", err, ErrNoKey)
			}
			got, err := ring.Open(v.Message, purpose, v.Initiator.URI, now, &OpenOptions{PeriodSlack: slack})
			check(t, err)
			same(t, "key", got.Key, Key{ID: want.ID.id(), Secret: [KeySize]byte(want.Key), RAND: want.RAND})
			same(t, "time", got.Time.Unix(), now.Unix())
			csb := got.Key.CSBID(v.Responder.URI)
			same(t, "CSB ID", csb, want.CSB.id())
			same(t, "MKI", got.Key.MKI(csb), want.MKI)
			same(t, "has SRTP keys", len(want.SRTP) > 0, true)
			for _, s := range want.SRTP {
				s.run(t, got.Key, csb)
			}
			auth := must(eccsi.ParsePublicKey(cert.PubAuthKey))
			check(t, auth.Verify(v.Initiator.UID, v.Message[:want.SignedLength], v.Message[len(v.Message)-eccsi.SignatureSize:]))

			switch {
			case want.Params == nil:
				same(t, "parameters", got.Params, nil)
			case want.Params.Form == "protected":
				same(t, "DPCK", got.Key.dpck(csb), want.Params.DPCK)
				same(t, "parameters", must(got.Params.marshal(purpose)), want.Params.Plaintext)
			default:
				same(t, "parameters", got.Params, &Params{})
			}
		})
	}
}

// TestSealVectors reproduces the payloads of another implementation that hold
// nothing random.
func TestSealVectors(t *testing.T) {
	for _, v := range messageVectors(t, "generated") {
		t.Run(v.Name, func(t *testing.T) {
			kms, err := NewKMS(must(ParseMasterSecret(slices.Concat(v.KMS.Z, v.KMS.KSAK))), v.KMS.URI, v.KMS.Period, v.KMS.Offset)
			check(t, err)
			same(t, "certificate", kms.Certificate(), v.KMS.certificate())
			same(t, "RSK", must(kms.Issue(v.Responder.URI, v.KMS.Number)).RSK, v.Responder.RSK)

			key := Key{ID: v.Expected.ID.id(), Secret: [KeySize]byte(v.Expected.Key), RAND: v.Expected.RAND}
			message, err := v.keyring(t, v.Initiator).Seal(key, v.Responder.URI, time.Unix(v.Expected.NTP-ntpToUnix, 0),
				&SealOptions{HideIdentities: true, Params: &Params{}})
			check(t, err)
			same(t, "header", message[:8], v.Message[:8])
			ours, theirs := must(Parse(message)).Payloads, must(Parse(v.Message)).Payloads
			same(t, "payloads", len(ours), len(theirs))
			for i, p := range ours {
				if !slices.Contains([]uint8{payloadSP, payloadExtension, payloadSIGN}, p.Type) {
					same(t, "payload", p, theirs[i])
				}
			}
		})
	}
}

func TestPoliciesAreThoseOfAnotherVendor(t *testing.T) {
	found := 0
	for _, v := range messageVectors(t, "published", "parse_only") {
		if purpose, ok := map[string]Purpose{"alea_gmk": GMK, "alea_csk": CSK, "alea_pck": PCK}[v.Name]; ok {
			found++
			if !bytes.Contains(v.Message, appendSized(nil, defaultPolicy(purpose))) {
				t.Errorf("%s lacks the policy %x", v.Name, defaultPolicy(purpose))
			}
		}
	}
	same(t, "vectors", found, 3)
}
