package protect

import (
	"encoding/xml"
	"regexp"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmltree"
)

// What is sensitive (TS 24.379 §4.8) is known in two ways: by its name, in the
// tables here, and by its look. Whatever holds a URI of a user, a group or a
// client is encrypted in any body, as is any element marked type="Normal". So a
// new body needs a row only for a secret that looks like neither.

// treatment is what becomes of an element's content.
type treatment uint8

const (
	byLook   treatment = iota
	typed              // encrypted, and marked type="Encrypted"
	untyped            // encrypted, though its schema does not provide for that
	harmless           // left as it is
)

// elements go by their local names, in any body.
var elements = map[string]treatment{
	// TS 24.379 §F.1.3
	"mcptt-access-token": typed, "mcptt-request-uri": typed, "mcptt-calling-user-id": typed,
	"mcptt-called-party-id": typed, "mcptt-calling-group-id": typed, "mcptt-client-id": typed,
	"emergency-ind": typed, "alert-ind": typed, "imminentperil-ind": typed, "originated-by": typed,
	"functional-alias-URI": typed, "called-functional-alias-URI": typed, "non-acknowledged-user": typed,
	"multiple-devices-ind": typed, "associated-group-id": typed, "group-geo-area-ind": typed,
	"migration-auth-result": typed, "migration-autho-result": typed, "partner-mcptt-id": typed,
	"required": harmless, "remotely-initiated-call-request-ind": harmless,
	"call-participants-criterias": untyped, //nolint:misspell // the schema's name

	// TS 24.379 §F.3.3
	"CurrentServingEcgi": typed, "NeighbouringEcgi": typed, "MbmsSaId": typed, "MbsfnArea": typed,
	"longitude": typed, "latitude": typed, "altitude": typed, "horizontalaccuracy": typed, "verticalaccuracy": typed,

	// A filter selects by an MCPTT ID or a client ID (TS 24.379 §9.3.2.2).
	"include": untyped,
}

// typedOnlyWhenEncrypted have a type by TS 24.379 §F.1.3, which their schema does not allow.
var typedOnlyWhenEncrypted = map[string]bool{"associated-group-id": true, "group-geo-area-ind": true}

// attributes are those that identify something whatever they look like, by the
// local names of their element and their own.
var attributes = map[[2]string]bool{
	{"presence", "entity"}: true, {"tuple", "id"}: true, {"affiliation", "group"}: true, {"affiliation", "client"}: true,
	{"entity", "id"}:   true, // the SDK's service settings go by its client ID
	{"entry", "uri"}:   true, // also the path of a user's or a group's document
	{"element", "sel"}: true, {"document", "sel"}: true, {"attribute", "sel"}: true,
}

var identifier = regexp.MustCompile(`(?i)(^|[^a-z])(sips?|tel|urn:uuid)(:|%3A)`)

func identifies(text string) bool {
	return strings.ContainsAny(text, ":%") && identifier.MatchString(text)
}

func treatmentOf(n *xmltree.Node) treatment {
	switch t := elements[n.Name.Local]; {
	case n.ContentStart == n.ContentEnd:
		return harmless
	case t != byLook:
		return t
	case n.Attr("type") == "Normal":
		return typed
	case identifies(n.Text()):
		return untyped
	}
	return harmless
}

func sensitive(n *xmltree.Node, a xml.Attr) bool {
	_, declares := xmltree.Declared(a)
	return !declares && a.Value != "" && (attributes[[2]string{n.Name.Local, a.Name.Local}] || identifies(a.Value))
}

// authorising are the elements of a service authorisation, of which all or none
// are encrypted (TS 24.379 §7.3.1A).
var authorising = map[string]bool{"mcptt-access-token": true, "mcptt-request-uri": true, "mcptt-client-id": true}

// isXML includes the types that some clauses write without their suffix.
func isXML(p multipart.Part) bool {
	return strings.Contains(p.Type, "xml") || strings.HasPrefix(p.Type, "application/vnd.3gpp.mcptt") || isList(p)
}

func isList(p multipart.Part) bool { return strings.HasPrefix(p.Type, "application/resource") }

// mayBeUnsigned is for the one type that clients send and the list of TS 24.379
// §6.6.3.1 leaves out. Wilco signs it all the same.
func mayBeUnsigned(p multipart.Part) bool { return p.Type == multipart.Filter }
