package configdoc

import (
	"encoding/hex"
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// KeyDirectory holds the GKTP documents of all groups (TS 24.481 §7.7.10). As
// an entry of a subscription it selects every one (RFC 5875 §4.1).
const KeyDirectory = "org.3gpp.MCPTT-GKTP/global/byGroupID/"

// MaxPayloads bounds the keys of one group in a notification, each of which
// costs its receiver a pairing to open.
const MaxPayloads = 16

const (
	diffNamespace = "urn:ietf:params:xml:ns:xcap-diff"
	gktpNamespace = "urn:3gpp:ns:mcpttGKTP:1.0"
)

// KeySelector returns the URI of a group's <GKTPs> element, relative to the
// GMS's XCAP root (TS 24.481 §6.3.13.2.1).
func KeySelector(groupID string) string {
	return KeyDirectory + url.PathEscape(groupID) + "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=" + gktpNamespace + ")"
}

// keySelector takes a relative or an absolute URI with any node selector that
// ends at <GKTPs>, or with none.
var keySelector = regexp.MustCompile(`(?:^|/)` + regexp.QuoteMeta(KeyDirectory) +
	`([^/?]+)(?:/(?:~~|%7[eE]%7[eE])/[^?]*GKTPs)?(?:\?.*)?$`)

// SelectedGroup returns the group whose keys a URI selects, or "".
func SelectedGroup(selector string) string {
	match := keySelector.FindStringSubmatch(selector)
	if match == nil {
		return ""
	}
	id, err := url.PathUnescape(match[1])
	if err != nil {
		return ""
	}
	return WithScheme(id)
}

// KeyDiff is an xcap-diff notification (RFC 5875 §4.6) about <GKTPs> elements, and
// about documents.
type KeyDiff struct {
	Root    string // the XCAP root
	Groups  []GroupKeys
	Changes []Change
}

// GroupKeys is the state of one group's <GKTPs> element (TS 24.481 §7.7.2).
type GroupKeys struct {
	// Selector is as the subscriber wrote it. See [SelectedGroup].
	Selector string
	// Gone says that the element no longer exists for the subscriber.
	Gone bool
	// Withheld says that it exists, but that its content is left out of this
	// notification (RFC 5875 §4.7).
	Withheld bool
	GMKs     []Payload
}

// Payload is a <GKTP> element.
type Payload struct {
	ID      string
	Message []byte // an I_MESSAGE (TS 24.481 §7.4.2)
}

// Marshal returns the document.
func (d *KeyDiff) Marshal() []byte {
	root := xmldoc.New("xcap-diff").In(diffNamespace).With("xcap-root", d.Root)
	for _, c := range d.Changes {
		root.Add(c.element())
	}
	for _, g := range d.Groups {
		e := xmldoc.New("element").With("sel", g.Selector)
		switch {
		case g.Gone:
			e.With("exists", "false")
		case !g.Withheld:
			e.Add(g.element())
		}
		root.Add(e)
	}
	return xmldoc.Encode(root)
}

func (g *GroupKeys) element() *element {
	var payloads []*element
	for _, p := range g.GMKs {
		payloads = append(payloads, text("GKTP", fmt.Sprintf("%X", p.Message)).With("id", p.ID))
	}
	return xmldoc.New("GKTPs", xmldoc.Group("GMK-GKTPs", payloads...)).In(gktpNamespace)
}

// ParseKeyDiff reads a notification, leaving out parts of documents but for group keys.
func ParseKeyDiff(data []byte) (*KeyDiff, error) {
	root, err := parse(data, "xcap-diff")
	if err != nil {
		return nil, err
	}
	diff := &KeyDiff{Root: root.Attr("xcap-root"), Changes: readDocumentChanges(root)}
	for _, e := range root.All("element") {
		if SelectedGroup(e.Attr("sel")) == "" {
			continue
		}
		g, err := readGroupKeys(e)
		if err != nil {
			return nil, err
		}
		diff.Groups = append(diff.Groups, g)
	}
	return diff, nil
}

func readGroupKeys(e *element) (GroupKeys, error) {
	g := GroupKeys{Selector: e.Attr("sel"), Gone: !readBoolean(text("", e.Attr("exists")), true)}
	g.Withheld = !g.Gone && e.Child("GKTPs") == nil
	payloads := e.Child("GKTPs", "GMK-GKTPs").All("GKTP")
	if len(payloads) > MaxPayloads {
		return g, fmt.Errorf("%w: more than %d keys for one group", xmldoc.ErrLimit, MaxPayloads)
	}
	for _, p := range payloads {
		message, err := hex.DecodeString(strings.Join(strings.Fields(p.Value()), ""))
		if err != nil {
			return g, fmt.Errorf("%w: a GKTP is not hexadecimal", xmldoc.ErrMalformed)
		}
		g.GMKs = append(g.GMKs, Payload{p.Attr("id"), message})
	}
	return g, nil
}
