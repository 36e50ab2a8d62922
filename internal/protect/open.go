package protect

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xmltree"
)

// opener verifies and decrypts one message.
type opener struct {
	link   *Link
	proved *Key // that the sender has shown it holds, or nil
	direct bool // as the XPK itself
	signed bool // the bodies at hand
	inURI  bool // they are in the headers of a URI
}

// prove looks for the form of a key under which a check succeeds.
func (o *opener) prove(keyName string, check func(suite) bool) error {
	key := o.link.byName(keyName)
	switch {
	case key == nil:
		return fmt.Errorf("the key %.20q is not this peer's", keyName)
	case check(key.derived):
		o.proved = key
	case check(key.direct):
		o.proved, o.direct = key, true
	default:
		return fmt.Errorf("it is not authentic under %v", key)
	}
	return nil
}

// mustBeEncrypted reports whether only encryption can show who wrote the body at
// hand. What a peer signs, it may leave in the clear.
func (o *opener) mustBeEncrypted() bool { return !o.signed && !o.link.policy.NoConfidentiality }

func (o *opener) message(m sip.Message) (_ sip.Message, err error) {
	if to, ok := referTo(m); ok {
		if to.URI.Headers, err = o.uriHeaders(to.URI.Headers, false); err != nil {
			return m, err
		}
		m.Header = m.Header.Clone()
		m.Header.Set("Refer-To", to.String())
	}
	return o.body(m, false)
}

// uriHeaders opens the bodies in a URI of a REFER. In a list, the signature of the
// list covers them too.
func (o *opener) uriHeaders(headers string, listed bool) (string, error) {
	inner, err := sip.ParseURIHeaders(headers)
	switch {
	case err != nil:
		return "", warning.BadRequest.Because(err)
	case len(inner.Body) == 0:
		return headers, nil
	case o.inURI:
		return "", warning.BadRequest.Becausef("a body in a URI in a body in a URI")
	}
	outer := o.signed
	o.inURI = true
	inner.SetBody(cmp.Or(inner.ContentType(), multipart.GuessType(inner.Body)), inner.Body)
	inner, err = o.body(inner, listed && outer)
	o.inURI, o.signed = false, outer
	return inner.URIHeaders(), err
}

// body opens the bodies of m. covered says that an outer signature vouches for them.
func (o *opener) body(m sip.Message, covered bool) (sip.Message, error) {
	parts, err := multipart.Parse(m.ContentType(), m.Body)
	if err != nil {
		return m, unreadable(err)
	}
	if !slices.ContainsFunc(parts, isXML) {
		return m, nil
	}
	if parts, err = o.authenticate(m, parts, covered); err != nil {
		return m, warning.IntegrityCheckFailed.Because(err)
	}
	for i, p := range parts {
		if !isXML(p) {
			continue
		}
		d, err := xmltree.Parse(p.Body)
		if err != nil {
			return m, unreadable(err)
		}
		if err := (&decryption{opener: o, Document: d, list: isList(p)}).element(d.Root); err != nil {
			if refusal, ok := errors.AsType[*warning.Refusal](err); ok {
				return m, refusal // of a body in a URI
			}
			return m, warning.DecryptionFailed.Because(err)
		}
		parts[i].Body = d.Bytes(p.Body)
	}
	m.Header = m.Header.Clone()
	if len(parts) == 1 {
		restore(parts[0], &m.Header)
	}
	m.SetBody(multipart.Marshal(parts...))
	return m, nil
}

var nested = regexp.MustCompile(`(?im)^(content-type|c)\s*:\s*multipart/`)

// authenticate returns the parts without their signatures, if those hold
// (TS 24.379 §6.6.3.4.1).
func (o *opener) authenticate(m sip.Message, parts multipart.Parts, covered bool) (multipart.Parts, error) {
	signatures, found := parts.Find(Signed)
	rest := slices.DeleteFunc(slices.Clone(parts), func(p multipart.Part) bool { return p.Type == Signed })
	switch o.signed = found || covered; {
	case !o.signed && !o.link.policy.NoIntegrity:
		return nil, errors.New("the bodies are not signed")
	case !found:
		return rest, nil
	case len(parts)-len(rest) > 1:
		return nil, errors.New("there is more than one body of signatures")
	case bytes.Count(m.Body, []byte("\n--")) > len(parts)+1 && nested.Match(m.Body):
		return nil, errors.New("the signed bodies are wrapped in another")
	}
	_, method := m.CSeq()
	return rest, o.verify(method, rest, signatures)
}

// restore is the inverse of describe.
func restore(p multipart.Part, h *sip.Header) {
	if to, err := sip.ParseAddress(h.Get("Refer-To")); err == nil && multipart.SameID(to.URI.Opaque, p.ID) {
		h.Set("Content-ID", "<"+p.ID+">")
	}
	if p.Disposition != "" && !h.Has("Content-Disposition") {
		h.Add("Content-Disposition", p.Disposition)
	}
}

func unreadable(err error) error {
	if errors.Is(err, xmldoc.ErrLimit) || errors.Is(err, multipart.ErrLimit) {
		return warning.TooLarge.Because(err)
	}
	return warning.BadRequest.Because(err)
}

// Contents is what can be told of a message's bodies without a key.
type Contents struct {
	XML       bool   // there is some
	Signed    bool   // it has signatures
	Token     bool   // it has an access token
	Encrypted bool   // that token is
	MIKEY     []byte // an I_MESSAGE, or nil
	PlainInfo []byte // an mcptt-info body that is not signed, or nil
}

var encryptedToken = regexp.MustCompile(`mcptt-access-token[^<>]*>\s*<([\w.-]+:)?EncryptedData`)

// Inspect looks at a message's bodies, and at those in its Refer-To.
func Inspect(m sip.Message) Contents {
	parts, _ := multipart.Parse(m.ContentType(), m.Body) // what cannot be read holds nothing
	if to, ok := referTo(m); ok {
		inner, _ := sip.ParseURIHeaders(to.URI.Headers)
		more, _ := multipart.Parse(cmp.Or(inner.ContentType(), multipart.GuessType(inner.Body)), inner.Body)
		parts = append(parts, more...)
	}
	c := Contents{XML: slices.ContainsFunc(parts, isXML)}
	info, _ := parts.Find(multipart.Info)
	if _, c.Signed = parts.Find(Signed); !c.Signed {
		c.PlainInfo = info
	}
	c.Token = bytes.Contains(info, []byte("mcptt-access-token"))
	c.Encrypted = c.Token && encryptedToken.Match(info)
	// RFC 3830 §10 has it binary, but some send the base64 that SDP would have.
	if c.MIKEY, _ = parts.Find(multipart.MIKEY); bytes.HasPrefix(bytes.TrimSpace(c.MIKEY), []byte("AR")) {
		c.MIKEY = decode64(string(c.MIKEY))
	}
	return c
}
