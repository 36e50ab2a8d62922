package dissect

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/plaintext"
	"github.com/wilco-mcptt/wilco/mikey"
)

// Keys open the I_MESSAGEs that one user has received.
type Keys struct {
	ring      *mikey.Keyring
	cert      mikey.Certificate
	period    uint64
	initiator string
}

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	if *h, err = hex.AppendDecode(nil, text); err != nil {
		return errors.New("a key is not in hex") // the cause would show part of it
	}
	return nil
}

// ParseKeys reads the JSON that docs/decode.md describes.
func ParseKeys(data []byte) (*Keys, error) {
	var file struct {
		KMS struct {
			URI     string   `json:"kms_uri"`
			Period  uint64   `json:"user_key_period"`
			Offset  uint64   `json:"user_key_offset"`
			Number  uint64   `json:"key_period_no"`
			EncKey  hexBytes `json:"pub_enc_key"`
			AuthKey hexBytes `json:"pub_auth_key"`
		}
		Initiator struct{ URI string }
		Responder struct {
			URI           string
			RSK, SSK, PVT hexBytes
		}
	}
	text, err := plaintext.Decode(data)
	if err == nil {
		err = json.Unmarshal(text, &file)
	}
	kms, own := file.KMS, file.Responder
	if err == nil && (kms.URI == "" || own.URI == "") {
		err = errors.New("kms.kms_uri or responder.uri is missing")
	}
	if err != nil {
		return nil, fmt.Errorf(`the keys must be one JSON object with "kms", "initiator" and "responder": %w`, err)
	}
	k := &Keys{
		ring: mikey.NewKeyring(own.URI), period: kms.Number, initiator: file.Initiator.URI,
		cert: mikey.Certificate{KMSURI: kms.URI, PubEncKey: kms.EncKey, PubAuthKey: kms.AuthKey, KeyPeriod: kms.Period, KeyOffset: kms.Offset},
	}
	if err := k.ring.Add(k.cert, mikey.KeySet{URI: own.URI, Period: kms.Number, RSK: own.RSK, SSK: own.SSK, PVT: own.PVT}); err != nil {
		return nil, fmt.Errorf("the responder's keys are not those of this KMS and period: %w", err)
	}
	return k, nil
}

var payloadNames = map[uint8]string{4: "SIGN", 5: "T", 10: "SP", 11: "RAND", 14: "IDR", 21: "EXT", 26: "SAKKE"}

// cryptoSession is one use of a key (TS 33.180 §E.1.3).
type cryptoSession struct {
	id  mikey.CSID
	use string
}

var cryptoSessions = map[mikey.Purpose][]cryptoSession{
	mikey.PCK:   {{mikey.CSCaller, "MCPTT, from the caller"}, {mikey.CSCallee, "MCPTT, from the callee"}, {2, "MCVideo, from the caller"}, {3, "MCVideo, from the callee"}},
	mikey.GMK:   {{mikey.CSGroup, "MCPTT, from the responder"}, {5, "MCVideo, from the responder"}},
	mikey.CSK:   {{mikey.CSCSK, "MCPTT, SRTCP"}, {8, "MCVideo, SRTCP"}},
	mikey.MuSiK: {{mikey.CSMuSiK, "MCPTT, SRTCP"}, {9, "MCVideo, SRTCP"}},
}

var keyManagement = regexp.MustCompile(`(?mi)^a=key-mgmt:\s*mikey\s+(\S+)`)

// addKeyOf adds the I_MESSAGE of an SDP, if it has one (RFC 4567 §3.1).
func (x *explainer) addKeyOf(fields *Fields, sdp []byte) {
	if match := keyManagement.FindSubmatch(sdp); match != nil {
		x.addKey(fields, match[1])
	}
}

// addKey adds an I_MESSAGE, which may be in base64, to the message that carries it.
func (x *explainer) addKey(fields *Fields, message []byte) {
	if decoded, err := base64.StdEncoding.DecodeString(string(message)); err == nil {
		message = decoded
	}
	m, err := mikey.Parse(message)
	if err != nil {
		if x.keys != nil {
			x.misfit = cmp.Or(x.misfit, err)
		}
		fields.add("i_message", Fields{{"problem", err.Error()}})
		return
	}
	fields.add("i_message", x.iMessage(m, message).Fields)
}

func (x *explainer) iMessage(m *mikey.Message, raw []byte) Message {
	var payloads []string
	for _, p := range m.Payloads {
		payloads = append(payloads, cmp.Or(payloadNames[p.Type], fmt.Sprint("type ", p.Type)))
	}
	purpose := m.CSBID.Purpose()
	fields := Fields{
		{"purpose", purpose.String()}, {"csb_id", m.CSBID.String()}, {"time", m.Time.UTC().Format(time.RFC3339)}, {"rand", hex.EncodeToString(m.RAND)},
		{"initiator", party(m.Initiator)}, {"responder", party(m.Responder)}, {"payloads", strings.Join(payloads, " ")},
	}
	if x.keys == nil {
		fields.add("signature", "not checked")
	} else {
		x.open(&fields, m, raw)
	}
	const hidden = "a hidden identity"
	summary := fmt.Sprintf("I_MESSAGE with a %v, from %s to %s", purpose, cmp.Or(m.Initiator.URI, hidden), cmp.Or(m.Responder.URI, hidden))
	return Message{Protocol: MIKEY, Summary: summary, Fields: fields}
}

func party(p mikey.Party) (fields Fields) {
	if fields.addText("uri", p.URI); p.UID != nil {
		fields.add("uid", hex.EncodeToString(p.UID[:]))
	}
	fields.addText("kms", p.KMS)
	return fields
}

// open judges a message as at the time that it bears, with keys of any period.
func (x *explainer) open(fields *Fields, m *mikey.Message, raw []byte) {
	k := x.keys
	got, err := k.ring.Open(raw, m.CSBID.Purpose(), cmp.Or(k.initiator, m.Initiator.URI), m.Time, &mikey.OpenOptions{PeriodSlack: math.MaxUint64})
	signature := "valid"
	switch {
	case errors.Is(err, mikey.ErrSignature):
		signature = "wrong"
		x.fail(errors.New("the signature of an I_MESSAGE is wrong"))
	case errors.Is(err, mikey.ErrDecrypt):
		x.fail(err)
	case err != nil:
		signature, x.misfit = "not checked", cmp.Or(x.misfit, fmt.Errorf("the keys open no I_MESSAGE here: %w", err))
	}
	if fields.add("signature", signature); err != nil {
		fields.add("problem", err.Error())
		return
	}
	x.opened = true
	if due := k.cert.PeriodNumber(m.Time); due != k.period {
		fields.add("warning", fmt.Sprintf("its time is in key period %d, and its keys are of %d; a strict receiver refuses it", due, k.period))
	}
	fields.add("key_id", got.Key.ID.String())
	fields.add("key", hex.EncodeToString(got.Key.Secret[:]))
	fields.add("mki", hex.EncodeToString(got.Key.MKI(m.CSBID)))
	var sessions []any
	for _, cs := range cryptoSessions[m.CSBID.Purpose()] {
		key, salt := got.Key.SRTP(cs.id, m.CSBID)
		sessions = append(sessions, Fields{{"cs_id", cs.id}, {"use", cs.use}, {"master_key", hex.EncodeToString(key)}, {"master_salt", hex.EncodeToString(salt)}})
	}
	if sessions != nil {
		fields.add("srtp", sessions)
	}
	if got.Params != nil {
		fields.add("parameters", parameters(got.Params))
	}
}

// parameters are those of TS 33.180 §E.6.
func parameters(p *mikey.Params) Fields {
	fields := Fields{{"revoked", p.Revoked}, {"shared_with_gateway", p.SharedWithGateway}}
	if !p.Activation.IsZero() {
		fields.add("activation", p.Activation.UTC().Format(time.RFC3339))
	}
	if !p.Expiry.IsZero() {
		fields.add("expiry", p.Expiry.UTC().Format(time.RFC3339))
	}
	fields.addText("text", p.Text)
	fields.addText("groups", strings.Join(p.Groups, " "))
	return fields
}
