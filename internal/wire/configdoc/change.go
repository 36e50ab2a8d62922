package configdoc

import "github.com/wilco-mcptt/wilco/internal/wire/xmldoc"

// Kind is what a selector selects, and the name of its element in a notification.
type Kind string

// The kinds.
const (
	Document  Kind = "document"
	Element   Kind = "element"
	Attribute Kind = "attribute"
)

// Change is the state of a document, or of a part of one, in an xcap-diff
// notification (RFC 5875 §4.6).
type Change struct {
	Kind     Kind
	Selector string
	// ETag is empty for what no longer exists, and Previous for what is new to the
	// subscriber. Those of a part are not written.
	ETag, Previous string

	Content *xmldoc.Element // of an Element
	Value   string          // of an Attribute
}

func (c *Change) element() *element {
	e := text(string(c.Kind), c.Value).Add(c.Content).With("sel", c.Selector)
	switch {
	case c.Kind == Document:
		return e.With("new-etag", c.ETag).With("previous-etag", c.Previous)
	case c.ETag == "":
		return e.With("exists", "false")
	}
	return e
}

// readDocumentChanges leaves out any patches: a reader fetches the document.
func readDocumentChanges(root *element) (changes []Change) {
	for _, e := range root.All(string(Document)) {
		changes = append(changes, Change{Kind: Document, Selector: e.Attr("sel"), ETag: e.Attr("new-etag"), Previous: e.Attr("previous-etag")})
	}
	return changes
}
