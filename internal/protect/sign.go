package protect

import (
	"bytes"
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmltree"
)

// Signed is the media type of the body that holds the signatures (TS 24.379 §F.6).
const Signed = "application/vnd.3gpp.mcptt-signed+xml"

const (
	signedNamespace    = "urn:3gpp:ns:mcpttSignedDoc:1.0"
	signatureNamespace = "http://www.w3.org/2000/09/xmldsig#"
	hmacSHA256         = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
	digestSHA256       = "http://www.w3.org/2001/04/xmlenc#sha256"
)

// Each body has a signature of its own (TS 24.379 §6.6.3.1), so one could be taken
// out with its signature, moved, or brought in from another message. Against that,
// the Id of each <Reference>, which is signed and means nothing to other receivers,
// is setPrefix, a digest of the method and of all XML bodies in order, and a number.
const setPrefix = "wilco-"

func setOf(method string, parts multipart.Parts) string {
	h := sha256.New()
	h.Write([]byte(method))
	for _, p := range parts {
		if isXML(p) {
			fmt.Fprintf(h, "\n%s\n%s\n%d\n%s", p.Type, p.ID, len(p.Body), p.Body)
		}
	}
	return setPrefix + hex.EncodeToString(h.Sum(nil)[:16])
}

// sign returns the signatures of the XML parts (TS 24.379 §6.6.3.3.3). It writes
// <SignedInfo> in its canonical form.
func (w *wrapper) sign(method string, parts multipart.Parts) multipart.Part {
	b, set := []byte(xml.Header+`<signatures xmlns="`+signedNamespace+`">`), setOf(method, parts)
	encode := base64.StdEncoding.EncodeToString
	for i, p := range parts {
		if !isXML(p) {
			continue
		}
		digest := sha256.Sum256(p.Body)
		info := `<CanonicalizationMethod Algorithm="` + xmltree.Inclusive + `"></CanonicalizationMethod>` +
			`<SignatureMethod Algorithm="` + hmacSHA256 + `"></SignatureMethod>` +
			`<Reference Id="` + set + "-" + strconv.Itoa(i) + `" URI="cid:` + strings.ReplaceAll(url.PathEscape(p.ID), "&", "&amp;") + `">` +
			`<DigestMethod Algorithm="` + digestSHA256 + `"></DigestMethod><DigestValue>` + encode(digest[:]) + `</DigestValue>` +
			`</Reference></SignedInfo>`
		value := w.suite.sign([]byte(`<SignedInfo xmlns="` + signatureNamespace + `">` + info))
		b = append(b, `<Signature xmlns="`+signatureNamespace+`"><SignedInfo>`+info+`<SignatureValue>`+encode(value)+
			`</SignatureValue><KeyInfo><KeyName>`+encode(w.key.name)+`</KeyName></KeyInfo></Signature>`...)
	}
	return multipart.Part{Type: Signed, Body: append(b, "</signatures>"...)}
}

// verification is the state of one message's.
type verification struct {
	*opener
	parts   multipart.Parts // without the signatures
	covered []bool
	set     string
}

// verify checks that each XML part has exactly one valid signature, and each
// signature its part (TS 24.379 §6.6.3.4.2).
func (o *opener) verify(method string, parts multipart.Parts, signatures []byte) error {
	d, err := xmltree.Parse(signatures)
	if err != nil {
		return err
	}
	v := verification{opener: o, parts: parts, covered: make([]bool, len(parts)), set: setOf(method, parts)}
	all := d.Root.Elements("Signature")
	if d.Root.Name.Local != "signatures" || len(all) == 0 {
		return errors.New("there are no <signatures>")
	}
	for _, signature := range all {
		if err := v.signature(signature); err != nil {
			return err
		}
	}
	for i, p := range parts {
		if isXML(p) && !v.covered[i] && !mayBeUnsigned(p) {
			return fmt.Errorf("the %.60s body is not signed", p.Type)
		}
	}
	return nil
}

// signature checks the HMAC first, so that no reference is followed on a stranger's word.
func (v *verification) signature(n *xmltree.Node) error {
	info := n.Child("SignedInfo")
	references := info.Elements("Reference")
	if len(n.Elements("SignedInfo")) != 1 || len(n.Elements("SignatureValue")) != 1 || len(references) == 0 {
		return errors.New("a signature needs one <SignedInfo> with a <Reference>, and one <SignatureValue>")
	}
	if algorithm := cmp.Or(info.Child("SignatureMethod").Attr("Algorithm"), hmacSHA256); algorithm != hmacSHA256 {
		return fmt.Errorf("the algorithm %.80q is not supported", algorithm)
	}
	signed, err := xmltree.Canonical(info, info.Child("CanonicalizationMethod"))
	if err != nil {
		return err
	}
	value := decode64(n.Child("SignatureValue").Text())
	err = v.prove(n.Child("KeyInfo").Child("KeyName").Text(), func(s suite) bool { return hmac.Equal(s.sign(signed), value) })
	for _, reference := range references {
		if err == nil {
			err = v.reference(reference)
		}
	}
	return err
}

func (v *verification) reference(n *xmltree.Node) error {
	uri := n.Attr("URI")
	i := slices.IndexFunc(v.parts, func(p multipart.Part) bool { return multipart.SameID(uri, p.ID) })
	switch algorithm := cmp.Or(n.Child("DigestMethod").Attr("Algorithm"), digestSHA256); {
	case i < 0:
		return fmt.Errorf("the signed body %.80q is missing", uri)
	case v.covered[i]:
		return fmt.Errorf("the body %.80q is signed twice", uri)
	case algorithm != digestSHA256:
		return fmt.Errorf("the algorithm %.80q is not supported", algorithm)
	}
	body := v.parts[i].Body
	for _, transform := range n.Child("Transforms").Elements("Transform") {
		d, err := xmltree.Parse(body)
		if err == nil {
			body, err = xmltree.Canonical(d.Root, transform)
		}
		if err != nil {
			return err
		}
	}
	if digest := sha256.Sum256(body); !bytes.Equal(digest[:], decode64(n.Child("DigestValue").Text())) {
		return fmt.Errorf("the body %.80q has changed", uri)
	}
	if id := n.Attr("Id"); strings.HasPrefix(id, setPrefix) && !strings.HasPrefix(id, v.set) {
		return errors.New("the bodies are not those that were signed together")
	}
	v.covered[i] = true
	return nil
}
