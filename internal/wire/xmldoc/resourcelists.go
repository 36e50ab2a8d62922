package xmldoc

const resourceListsNamespace = "urn:ietf:params:xml:ns:resource-lists"

// ResourceLists is an application/resource-lists+xml body (RFC 4826 §3) as a
// request carries it (RFC 5366): the entries of all its lists, in order.
type ResourceLists struct {
	// URIs keep their parameters and headers, such as ";method=BYE" when an ad hoc
	// call is modified.
	URIs []string
}

// Marshal returns the document, with one list.
func (l *ResourceLists) Marshal() []byte {
	list := New("list")
	for _, uri := range l.URIs {
		list.Add(New("entry").With("uri", uri))
	}
	return Encode(New("resource-lists", list).In(resourceListsNamespace))
}

// ParseResourceLists reads a resource-lists body. Nested lists are flattened and
// a repeated URI counts once. References to lists elsewhere are not followed.
func ParseResourceLists(data []byte) (*ResourceLists, error) {
	root, err := Decode(data, "resource-lists")
	if err != nil {
		return nil, err
	}
	var (
		r     reader
		lists ResourceLists
		seen  = map[string]bool{}
		walk  func(*Element)
	)
	walk = func(list *Element) {
		for _, e := range list.Children {
			switch e.Name {
			case "list":
				walk(e)
			case "entry":
				if uri := r.requiredURI(e, "uri"); !seen[uri] {
					seen[uri] = true
					lists.URIs = append(lists.URIs, uri)
				}
			}
		}
	}
	walk(root)
	if len(lists.URIs) > MaxEntries {
		r.fail(errTooManyEntries)
	}
	return result(&r, &lists)
}
