package mikey

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/wilco-mcptt/wilco/mikey/eccsi"
	"github.com/wilco-mcptt/wilco/mikey/sakke"
)

// MaxURISize is the length in bytes of the longest URI of a user or a KMS.
const MaxURISize = 1024

// Certificate holds the public values of a KMS (TS 33.180 §D.3.2.2).
type Certificate struct {
	KMSURI     string
	PubEncKey  []byte // the SAKKE public key Z
	PubAuthKey []byte // the ECCSI public key KPAK
	// KeyPeriod is the length of a key period, and KeyOffset the start of the
	// first one after 1900, both in seconds. Some KMSs use periods too long
	// for a time.Duration.
	KeyPeriod, KeyOffset uint64

	_ struct{}
}

// PeriodNumber returns the number of the key period that t lies in (TS 33.180
// §F.2.1.1). The numbers run on when NTP's 32 bits of seconds wrap in 2036. It
// is 0 before the first period, and if KeyPeriod is 0.
func (c Certificate) PeriodNumber(t time.Time) uint64 {
	seconds := t.Unix() + ntpToUnix
	if c.KeyPeriod == 0 || seconds < 0 || uint64(seconds) < c.KeyOffset {
		return 0
	}
	return (uint64(seconds) - c.KeyOffset) / c.KeyPeriod
}

// PeriodStart returns the time at which a key period begins.
func (c Certificate) PeriodStart(period uint64) time.Time {
	return time.Unix(int64(period*c.KeyPeriod+c.KeyOffset)-ntpToUnix, 0).UTC()
}

// UID is the identifier that a user's keys of one period belong to.
type UID [sha256.Size]byte

// UID returns the identifier of a user of this KMS in a key period (TS 33.180
// §F.2.1). The URI is hashed as it is spelt.
func (c Certificate) UID(uri string, period uint64) UID {
	s := []byte{0}
	for _, text := range []string{"MIKEY-SAKKE-UID", uri, c.KMSURI} {
		s = appendParameter(s, []byte(text))
	}
	for _, n := range []uint64{c.KeyPeriod, c.KeyOffset, period} {
		digits := binary.BigEndian.AppendUint64(nil, n)
		for len(digits) > 1 && digits[0] == 0 {
			digits = digits[1:]
		}
		s = appendParameter(s, digits)
	}
	return sha256.Sum256(s)
}

func (c Certificate) clone() Certificate {
	c.PubEncKey, c.PubAuthKey = bytes.Clone(c.PubEncKey), bytes.Clone(c.PubAuthKey)
	return c
}

func (c Certificate) equal(d Certificate) bool {
	return c.KMSURI == d.KMSURI && c.KeyPeriod == d.KeyPeriod && c.KeyOffset == d.KeyOffset &&
		bytes.Equal(c.PubEncKey, d.PubEncKey) && bytes.Equal(c.PubAuthKey, d.PubAuthKey)
}

func (c Certificate) checkNameAndPeriod() error {
	if c.KeyOffset >= c.KeyPeriod {
		return invalid("the key period must be longer than its offset")
	}
	return checkURI(c.KMSURI)
}

func checkURI(uri string) error {
	if uri == "" || len(uri) > MaxURISize || !isText(uri) {
		return invalid(fmt.Sprintf("a URI must be 1 to %d bytes of text", MaxURISize))
	}
	return nil
}

func isText(s string) bool { return utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl) }

// spelling is how a KMS turns a UID into the identifier of SAKKE and ECCSI.
// The standard's way is raw, but there are KMSs that key the UID's text.
type spelling int

const (
	spellRaw spelling = iota
	spellHex
	spellBase64
)

var spellings = [...]spelling{spellRaw, spellHex, spellBase64}

func (s spelling) of(uid UID) []byte {
	switch s {
	case spellHex:
		return hex.AppendEncode(nil, uid[:])
	case spellBase64:
		return base64.StdEncoding.AppendEncode(nil, uid[:])
	}
	return uid[:]
}

// domain is a certificate that has been checked.
type domain struct {
	Certificate
	enc      *sakke.PublicKey
	auth     *eccsi.PublicKey
	spelling spelling
}

func newDomain(c Certificate) (domain, error) {
	if err := c.checkNameAndPeriod(); err != nil {
		return domain{}, err
	}
	enc, err := sakke.ParsePublicKey(c.PubEncKey)
	if err != nil {
		return domain{}, fmt.Errorf("%w: PubEncKey: %w", ErrInvalid, err)
	}
	auth, err := eccsi.ParsePublicKey(c.PubAuthKey)
	if err != nil {
		return domain{}, fmt.Errorf("%w: PubAuthKey: %w", ErrInvalid, err)
	}
	return domain{Certificate: c.clone(), enc: enc, auth: auth}, nil
}

// identifier returns what the keys of a user in a period are bound to.
func (d domain) identifier(uri string, period uint64) []byte {
	return d.spelling.of(d.UID(uri, period))
}
