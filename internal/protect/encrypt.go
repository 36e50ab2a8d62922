package protect

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/xmltree"
)

const (
	aes128GCM = "http://www.w3.org/2009/xmlenc11#aes128-gcm"
	ivSize    = 12
	// encryptedDomain marks a URI as encrypted (TS 33.180 §9.3.4.3).
	encryptedDomain = "mc1-encryption.3gppnetwork.org"
)

// encrypt protects what is sensitive in n and below. In a list, the URIs may
// carry bodies of their own.
func (w *wrapper) encrypt(d *xmltree.Document, n *xmltree.Node, list bool) {
	changed := false
	for i, a := range n.Attrs {
		if !sensitive(n, a) {
			continue
		}
		value, headers := a.Value, ""
		if list {
			value, headers = sip.CutHeaders(value)
		}
		if !w.policy.NoConfidentiality {
			value = w.encryptURI(value)
		}
		if headers != "" {
			value += "?" + w.uriHeaders(headers)
		}
		n.Attrs[i].Value, changed = value, changed || value != a.Value
	}
	t := harmless
	if !w.policy.NoConfidentiality {
		t = treatmentOf(n)
	}
	if t == typed && !setType(n, "Encrypted") {
		n.Attrs = append(n.Attrs, xml.Attr{Name: xml.Name{Local: "type"}, Value: "Encrypted"})
	}
	if changed || t == typed {
		d.Retag(n)
	}
	if t != harmless {
		d.Replace(n.ContentStart, n.ContentEnd, w.encryptContent(d.Source[n.ContentStart:n.ContentEnd]))
		return
	}
	for _, child := range n.Elements("") {
		w.encrypt(d, child, list)
	}
}

// setType changes the attribute "type", if there is one.
func setType(n *xmltree.Node, value string) bool {
	for i, a := range n.Attrs {
		if _, declares := xmltree.Declared(a); a.Name.Local == "type" && !declares {
			n.Attrs[i].Value = value
			return true
		}
	}
	return false
}

// seal returns a random IV, followed by the cipher text and its tag.
func (w *wrapper) seal(plain []byte) []byte {
	iv := make([]byte, ivSize, ivSize+len(plain)+w.suite.aead.Overhead())
	rand.Read(iv)
	return w.suite.aead.Seal(iv, iv, plain, nil)
}

// encryptContent follows TS 24.379 §6.6.2.3.3 and TS 33.180 §9.3.4.2.
func (w *wrapper) encryptContent(content []byte) []byte {
	b := append(make([]byte, 0, 512+2*len(content)),
		`<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Content">`+
			`<EncryptionMethod Algorithm="`+aes128GCM+`"/><KeyInfo xmlns="`+signatureNamespace+`"><KeyName>`...)
	b = append(base64.StdEncoding.AppendEncode(b, w.key.name), "</KeyName></KeyInfo><CipherData><CipherValue>"...)
	return append(base64.StdEncoding.AppendEncode(b, w.seal(content)), "</CipherValue></CipherData></EncryptedData>"...)
}

// encryptURI follows TS 24.379 §6.6.2.3.4, without padding, as its examples are.
func (w *wrapper) encryptURI(uri string) string {
	sealed, encode := w.seal([]byte(uri)), base64.RawURLEncoding.EncodeToString
	return "sip:" + encode(sealed[ivSize:]) + ";iv=" + encode(sealed[:ivSize]) + ";key-id=" + encode(w.key.name) +
		";alg=128-aes-gcm@" + encryptedDomain
}

// decryption is the state of one document's.
type decryption struct {
	*opener
	*xmltree.Document
	list bool
	// Of the elements that authorise, whether some were encrypted and some not.
	hidden, shown bool
}

var errExposed = errors.New("an identity is in the clear")

// element decrypts n and what is below it (TS 24.379 §6.6.2.4.1).
func (d *decryption) element(n *xmltree.Node) error {
	if n.Name.Local == "EncryptedData" {
		return d.content(n)
	}
	changed, err := d.attributes(n)
	if err != nil {
		return err
	}
	encrypted, marked := n.Child("EncryptedData") != nil, strings.EqualFold(n.Attr("type"), "Encrypted")
	switch {
	case marked && !encrypted: // §6.6.2.4.2 step 1
		return fmt.Errorf("<%.40s> has no <EncryptedData>", n.Name.Local)
	case marked && typedOnlyWhenEncrypted[n.Name.Local]:
		n.Attrs, changed = slices.DeleteFunc(n.Attrs, func(a xml.Attr) bool { return a.Name.Local == "type" }), true
	case marked:
		changed = setType(n, "Normal")
	case !encrypted && d.mustBeEncrypted() && treatmentOf(n) == typed:
		return errExposed
	}
	if authorising[n.Name.Local] {
		if d.hidden, d.shown = d.hidden || encrypted, d.shown || !encrypted; d.hidden && d.shown {
			return errExposed // §7.3.1A step 3
		}
	}
	if changed {
		d.Retag(n)
	}
	for _, child := range n.Elements("") {
		if err := d.element(child); err != nil {
			return err
		}
	}
	return nil
}

// content puts the plain text in place of an <EncryptedData> (TS 24.379 §6.6.2.4.2).
func (d *decryption) content(n *xmltree.Node) error {
	if algorithm := cmp.Or(n.Child("EncryptionMethod").Attr("Algorithm"), aes128GCM); algorithm != aes128GCM {
		return fmt.Errorf("the algorithm %.80q is not supported", algorithm)
	}
	plain, err := d.unseal(n.Child("KeyInfo").Child("KeyName").Text(), decode64(n.Child("CipherData").Child("CipherValue").Text()))
	if err == nil {
		d.Replace(n.Start, n.End, plain)
	}
	return err
}

func (d *decryption) attributes(n *xmltree.Node) (changed bool, err error) {
	for i, a := range n.Attrs {
		value, headers := strings.TrimSpace(a.Value), ""
		if d.list {
			value, headers = sip.CutHeaders(value)
		}
		switch encrypted := isEncryptedURI(value); {
		case encrypted:
			if value, err = d.uri(value); err != nil {
				return false, err
			}
			if d.list && headers == "" { // some encrypt the headers with the rest
				value, headers = sip.CutHeaders(value)
			}
		case d.mustBeEncrypted() && sensitive(n, a) && strings.HasPrefix(value, "sip:"):
			return false, errExposed
		case headers == "":
			continue
		}
		if headers != "" {
			if headers, err = d.uriHeaders(headers, true); err != nil {
				return false, err
			}
			value += "?" + headers
		}
		n.Attrs[i].Value, changed = value, true
	}
	return changed, nil
}

// isEncryptedURI goes by the form, so that any spelling of the domain will do.
func isEncryptedURI(value string) bool {
	return strings.HasPrefix(value, "sip:") && (strings.HasSuffix(value, "@"+encryptedDomain) || strings.Contains(value, ";iv="))
}

// uri follows TS 24.379 §6.6.2.4.3.
func (d *decryption) uri(encrypted string) (string, error) {
	userinfo, _, _ := strings.Cut(strings.TrimPrefix(encrypted, "sip:"), "@")
	data, rest, _ := strings.Cut(userinfo, ";")
	params := map[string]string{}
	for param := range strings.SplitSeq(rest, ";") {
		name, value, _ := strings.Cut(param, "=")
		params[name] = value
	}
	iv := decode64(params["iv"])
	if len(iv) != ivSize || !strings.EqualFold(cmp.Or(params["alg"], "128-aes-gcm"), "128-aes-gcm") {
		return "", errors.New("a URI has no IV of 96 bits, or another algorithm")
	}
	plain, err := d.unseal(cmp.Or(params["key-id"], params["xpk-id"]), append(iv, decode64(data)...))
	return string(plain), err
}

// unseal is the inverse of seal.
func (o *opener) unseal(keyName string, sealed []byte) (plain []byte, err error) {
	if len(sealed) < ivSize {
		return nil, errors.New("the cipher text is missing")
	}
	err = o.prove(keyName, func(s suite) bool {
		plain, err = s.aead.Open(nil, sealed[:ivSize], sealed[ivSize:], nil)
		return err == nil
	})
	return plain, err
}
