package xmldoc

const commandNamespace = "urn:3gpp:ns:affiliationCommand:1.0"

// AffiliationCommand is an application/vnd.3gpp.mcptt-affiliation-command+xml
// body (TS 24.379 §F.4): the groups that a user is asked to join and to leave.
type AffiliationCommand struct {
	Affiliate   []string
	Deaffiliate []string
}

// Marshal returns the document.
func (c *AffiliationCommand) Marshal() []byte {
	return Encode(New("command-list",
		Group("affiliate", leaves("group", c.Affiliate)...),
		Group("de-affiliate", leaves("group", c.Deaffiliate)...),
	).In(commandNamespace))
}

func leaves(name string, texts []string) []*Element {
	list := make([]*Element, len(texts))
	for i, text := range texts {
		list[i] = Leaf(name, text)
	}
	return list
}

// ParseAffiliationCommand reads an affiliation command, by the names of the
// schema (TS 24.379 §F.4.2) or by those of the text (§F.4.3).
func ParseAffiliationCommand(data []byte) (*AffiliationCommand, error) {
	root, err := Decode(data, "command-list")
	if err != nil {
		return nil, err
	}
	var (
		r reader
		c AffiliationCommand
	)
	for _, command := range root.Children {
		for _, group := range command.All("group") {
			switch command.Name {
			case "affiliate", "affiliate-command":
				c.Affiliate = r.appendText(c.Affiliate, group)
			case "de-affiliate", "de-affiliate-command":
				c.Deaffiliate = r.appendText(c.Deaffiliate, group)
			}
		}
	}
	return result(&r, &c)
}
