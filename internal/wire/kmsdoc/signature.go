package kmsdoc

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xmltree"
)

const (
	signatureNamespace = "http://www.w3.org/2000/09/xmldsig#"
	enveloped          = signatureNamespace + "enveloped-signature"
	hmacSHA256         = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256" // TS 33.180 §D.1
	digestSHA256       = encryptionNamespace + "sha256"
)

// encode returns a request or a response, which with a t is in its signed wrapper.
func (t *Transport) encode(content *xmldoc.Element) []byte {
	xsi := xmldoc.Prefix{Name: "xsi", Space: instanceNamespace}
	if t == nil {
		return xmldoc.Encode(content, xsi)
	}
	key, digest, value := t.signer(), xmldoc.New("DigestValue"), xmldoc.New("SignatureValue")
	root := xmldoc.New("Signed"+content.Name, content.Add(t.identifiers()...), xmldoc.New("Signature",
		xmldoc.New("SignedInfo",
			xmldoc.New("CanonicalizationMethod").With("Algorithm", xmltree.Inclusive),
			xmldoc.New("SignatureMethod").With("Algorithm", hmacSHA256),
			xmldoc.New("Reference",
				xmldoc.New("Transforms", xmldoc.New("Transform").With("Algorithm", enveloped)),
				xmldoc.New("DigestMethod").With("Algorithm", digestSHA256), digest,
			).With("URI", "#xmldoc"),
		),
		value, xmldoc.New("KeyInfo", xmldoc.Leaf("KeyName", key.ID)),
	).In(signatureNamespace)).In(namespace).With("Id", "xmldoc")

	// The second value covers the first. What is written here always reads back.
	sum, _, _ := compute(xmldoc.Encode(root, xsi), key)
	digest.Text = base64.StdEncoding.EncodeToString(sum.digest)
	sum, _, _ = compute(xmldoc.Encode(root, xsi), key)
	value.Text = base64.StdEncoding.EncodeToString(sum.signature)
	return xmldoc.Encode(root, xsi)
}

type sums struct{ digest, signature []byte }

// compute returns what a signed document's two values ought to be, and what they
// are. The signature has to cover the message that decode reads, whatever its
// reference says: as the whole document, as in the examples of TS 33.180 §D.3.4, or alone.
func compute(data []byte, key SharedKey) (want, got sums, err error) {
	d, err := xmltree.Parse(data)
	if err != nil {
		return want, got, err
	}
	parts := d.Root.Elements("")
	if len(parts) != 2 || d.Root.Name.Local != "Signed"+parts[0].Name.Local || parts[1].Name.Local != "Signature" {
		return want, got, ErrSignature
	}
	covered, signature := d.Root, parts[1]
	info := signature.Child("SignedInfo")
	reference := info.Child("Reference")
	if reference == nil {
		return want, got, ErrSignature
	}
	if id := parts[0].Attr("Id"); id != "" && reference.Attr("URI") == "#"+id {
		covered = parts[0]
	}
	var method *xmltree.Node
	if methods := slices.DeleteFunc(reference.Child("Transforms").Elements("Transform"),
		func(n *xmltree.Node) bool { return n.Attr("Algorithm") == enveloped }); len(methods) > 0 {
		method = methods[0]
	}
	content, err := xmltree.Canonical(covered, method, signature)
	if err != nil {
		return want, got, err
	}
	signed, err := xmltree.Canonical(info, info.Child("CanonicalizationMethod"))
	digest, mac := sha256.Sum256(content), hmac.New(sha256.New, key.Secret[:])
	mac.Write(signed)
	return sums{digest[:], mac.Sum(nil)}, sums{decode64(reference.Child("DigestValue").Text()), decode64(signature.Child("SignatureValue").Text())}, err
}

// Verify returns [ErrSignature] unless a request or a response is signed with the
// InK, or without one the TrK (TS 33.180 §D.2.2, §D.3.1).
func (t *Transport) Verify(data []byte) error {
	want, got, err := compute(data, t.signer())
	if err != nil || !hmac.Equal(want.signature, got.signature) || !bytes.Equal(want.digest, got.digest) {
		return ErrSignature
	}
	return nil
}
