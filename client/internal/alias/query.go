package alias

import (
	"context"

	"github.com/wilco-mcptt/wilco/client/internal/presence"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// statusOf is the subscription of TS 24.379 §9A.2.1.3.
func statusOf(target string) presence.Topic[xmldoc.AliasPresence] {
	return presence.Topic[xmldoc.AliasPresence]{Target: target, RequestType: xmldoc.RequestAliasStatus, Parse: parse}
}

func parse(body []byte) (*xmldoc.AliasPresence, string, error) {
	doc, err := xmldoc.ParseAliasPresence(body)
	if err != nil {
		return nil, "", err
	}
	return doc, doc.PID, nil
}

// Query fetches the aliases that a user has active, in order.
func (c *Client) Query(ctx context.Context, user string) ([]string, error) {
	doc, err := presence.Fetch(ctx, c.agent, statusOf(user))
	if err != nil {
		return nil, err
	}
	return aliasesIn(doc, xmldoc.Activated), nil
}

// Holders fetches the users who have an alias active, in the server's order. The
// standard gives this request to servers (TS 24.379 §9A.2.2.2.8); Wilco's takes it
// from a client too.
func (c *Client) Holders(ctx context.Context, alias string) ([]string, error) {
	doc, err := presence.Fetch(ctx, c.agent, presence.Topic[xmldoc.AliasPresence]{Target: alias, Filter: xmldoc.AliasFilter(alias), Parse: parse})
	if err != nil {
		return nil, err
	}
	var users []string
	for _, a := range doc.Activations {
		if a.User != "" && status(a) == xmldoc.Activated {
			users = append(users, a.User)
		}
	}
	return users, nil
}
