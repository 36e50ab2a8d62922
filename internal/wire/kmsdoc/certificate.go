package kmsdoc

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

// MaxCertificates bounds a cache.
const MaxCertificates = 256

// Certificate holds a KMS's public keys (TS 33.180 §D.3.2.2). Its user ID
// format is 2 and its parameter set 1; no others are read.
type Certificate struct {
	KMSURI     string
	KeyPeriod  uint64 // seconds, above zero
	KeyOffset  uint64 // seconds
	PubEncKey  []byte // SAKKE's Z
	PubAuthKey []byte // ECCSI's KPAK
	Revoked    bool

	ValidFrom, ValidTo time.Time // zero if there is no such limit
	// Domains are those whose users the KMS keys. An entry that is a whole
	// MCPTT ID stands for that one user.
	Domains []string
	// Gateway marks the pseudo-KMS of a security gateway, where encryption ends
	// short of the other user (TS 33.180 annex L).
	Gateway bool
}

// Public returns the values that MIKEY-SAKKE needs.
func (c *Certificate) Public() mikey.Certificate {
	return mikey.Certificate{
		KMSURI: c.KMSURI, PubEncKey: c.PubEncKey, PubAuthKey: c.PubAuthKey, KeyPeriod: c.KeyPeriod, KeyOffset: c.KeyOffset,
	}
}

// ValidAt reports whether the certificate may be used at t.
func (c *Certificate) ValidAt(t time.Time) bool {
	return !c.Revoked && !t.Before(c.ValidFrom) && (c.ValidTo.IsZero() || !t.After(c.ValidTo))
}

// Certificates are those of other KMSs than one's own.
type Certificates []Certificate

// Named returns the certificate of a KMS URI, or nil.
func (cs Certificates) Named(kmsURI string) *Certificate {
	return cs.find(func(c Certificate) bool { return c.KMSURI == kmsURI })
}

// For returns the certificate that lists an MCPTT ID, or else its domain, or nil.
func (cs Certificates) For(id string) *Certificate {
	listing := func(same func(string) bool) *Certificate {
		return cs.find(func(c Certificate) bool { return slices.ContainsFunc(c.Domains, same) })
	}
	return cmp.Or(
		listing(func(entry string) bool { return entry == id }),
		listing(func(entry string) bool { return strings.EqualFold(entry, DomainOf(id)) }),
	)
}

func (cs Certificates) find(match func(Certificate) bool) *Certificate {
	if i := slices.IndexFunc(cs, match); i >= 0 {
		return &cs[i]
	}
	return nil
}

// DomainOf returns the domain of an MCPTT ID, or "".
func DomainOf(id string) string {
	_, domain, _ := strings.Cut(id, "@")
	return domain
}

// Marshal returns the certificate as a document of its own, which is how one
// KMS's operator hands it to another's.
func (c *Certificate) Marshal() []byte { return xmldoc.Encode(c.element(roleRoot).In(namespace)) }

// ParseCertificate reads a certificate that stands alone, signed or not, or is
// in the response to a KMS Initialize request.
func ParseCertificate(data []byte) (*Certificate, error) {
	root, err := xmldoc.Decode(data, "")
	if err != nil {
		return nil, err
	}
	response := cmp.Or(root.Child("KmsResponse"), root)
	found := certificateElements(cmp.Or(response.Child("KmsMessage", "KmsInit"), xmldoc.New("file", root)))
	if len(found) != 1 {
		return nil, fmt.Errorf("%w: no KmsCertificate", ErrInvalid)
	}
	var r reader
	c := r.certificate(found[0])
	return &c, r.err
}

// certificateElements leaves out the signatures of single certificates: it is
// the home KMS that vouches for them (TS 33.180 §5.2.7.3).
func certificateElements(parent *xmldoc.Element) []*xmldoc.Element {
	found := parent.All("KmsCertificate")
	for _, signed := range parent.All("SignedKmsCertificate") {
		found = append(found, signed.All("KmsCertificate")...)
	}
	return found
}

const roleRoot, roleExternal = "Root", "External"

func (c *Certificate) element(role string) *xmldoc.Element {
	var domains []*xmldoc.Element
	for _, domain := range c.Domains {
		domains = append(domains, xmldoc.Leaf("KmsDomain", domain))
	}
	e := xmldoc.New("KmsCertificate",
		xmldoc.Leaf("KmsUri", c.KMSURI),
		timeElement("ValidFrom", c.ValidFrom),
		timeElement("ValidTo", c.ValidTo),
		xmldoc.Leaf("Revoked", strconv.FormatBool(c.Revoked)),
		xmldoc.Leaf("UserIdFormat", userIDFormat),
		xmldoc.Leaf("UserKeyPeriod", strconv.FormatUint(c.KeyPeriod, 10)),
		xmldoc.Leaf("UserKeyOffset", strconv.FormatUint(c.KeyOffset, 10)),
		hexElement("PubEncKey", c.PubEncKey),
		hexElement("PubAuthKey", c.PubAuthKey),
		xmldoc.Leaf("ParameterSet", parameterSet),
		xmldoc.Group("KmsDomainList", domains...),
	).With("Role", role)
	if c.Gateway {
		return e.With("Version", "1.2.0").With("IsSecurityGateway", "true")
	}
	return e.With("Version", "1.1.0")
}

func (r *reader) certificate(e *xmldoc.Element) Certificate {
	c := Certificate{
		KMSURI:     r.text(e, "KmsUri"),
		KeyPeriod:  r.number(e, "UserKeyPeriod"),
		KeyOffset:  r.number(e, "UserKeyOffset"),
		PubEncKey:  r.key(e, "PubEncKey"),
		PubAuthKey: r.key(e, "PubAuthKey"),
		Revoked:    r.flag("Revoked", e.Child("Revoked").Value()),
		ValidFrom:  r.limit(e, "ValidFrom"),
		ValidTo:    r.limit(e, "ValidTo"),
		Gateway:    r.flag("IsSecurityGateway", e.Attr("IsSecurityGateway")),
	}
	for _, domain := range e.Child("KmsDomainList").All("KmsDomain") {
		if domain.Text != "" {
			c.Domains = append(c.Domains, domain.Text)
		}
	}
	r.require(c.KeyPeriod > 0, "UserKeyPeriod")
	r.require(cmp.Or(e.Child("UserIdFormat").Value(), userIDFormat) == userIDFormat, "UserIdFormat")
	r.require(cmp.Or(e.Child("ParameterSet").Value(), parameterSet) == parameterSet, "ParameterSet")
	return c
}

// limit reads an optional time, which must not be lost for being unreadable.
func (r *reader) limit(parent *xmldoc.Element, name string) time.Time {
	t := readTime(parent.Child(name))
	r.require(!t.IsZero() || parent.Child(name).Value() == "", name)
	return t
}
