package affiliation

import (
	"context"
	"errors"

	"github.com/wilco-mcptt/wilco/client/internal/presence"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Query fetches the groups that a user is affiliated to, by client ID
// (TS 24.379 §9.2.1.3).
func (c *Client) Query(ctx context.Context, user string) (map[string][]string, error) {
	doc, err := presence.Fetch(ctx, c.agent, topic(user, nil, nil))
	if err != nil {
		return nil, err
	}
	byClient := make(map[string][]string)
	for _, t := range doc.Tuples {
		byClient[t.ID] = groupsOf(doc, t.ID, xmldoc.Affiliated)
	}
	return byClient, nil
}

// Impose changes the groups of every client of another user, who is not asked:
// the mandatory mode of TS 24.379 §9.2.1.2. It waits as Set does.
func (c *Client) Impose(ctx context.Context, user string, change Change) error {
	change, err := change.canonical()
	if err != nil {
		return err
	}
	return c.agent.InTurn(ctx, func() error {
		w := presence.NewWatch(c.agent, topic(user, nil, nil))
		defer w.Close()
		w.Open()
		doc, err := w.Await(ctx, settled)
		if err != nil {
			return err
		}
		if len(doc.Tuples) == 0 {
			return ErrNoClients
		}
		var failures []error
		for _, t := range doc.Tuples {
			groups := change.applyTo(groupsOf(doc, t.ID, xmldoc.Affiliated))
			failures = append(failures, c.publish(ctx, w, t.ID, groups, change))
		}
		return errors.Join(failures...)
	})
}

// Ask proposes a change to another user: the negotiated mode of TS 24.379
// §9.2.1.4. Success means that it was delivered, not that the user agreed.
func (c *Client) Ask(ctx context.Context, user string, change Change) error {
	change, err := change.canonical()
	if err != nil {
		return err
	}
	command := xmldoc.AffiliationCommand(change)
	part := multipart.Part{Type: multipart.AffiliationCommand, Body: command.Marshal()}
	_, err = c.agent.Do(ctx, c.agent.Request(sip.MESSAGE, xmldoc.Info{RequestURI: user}, part))
	return err
}

// Handle answers a request that is another user's Ask, and passes it to
// Config.Asked (TS 24.379 §9.2.1.5). For any other it returns false. The caller
// must know that the request comes from its server.
func (c *Client) Handle(in *sip.Incoming) bool {
	parts, _ := multipart.Parse(in.ContentType(), in.Body) // none if malformed
	body, ok := parts.Find(multipart.AffiliationCommand)
	if in.Method != sip.MESSAGE || !ok {
		return false
	}
	command, err := xmldoc.ParseAffiliationCommand(body)
	info := new(xmldoc.Info)
	if body, ok := parts.Find(multipart.Info); ok && err == nil {
		info, err = xmldoc.ParseInfo(body)
	}
	if err != nil {
		in.Reply(400)
		return true
	}
	in.Reply(200)
	if c.cfg.Asked != nil {
		c.cfg.Asked(info.CallingUserID, Change(*command))
	}
	return true
}

// GroupData is the dynamic data of a group.
type GroupData struct {
	// Affiliated holds the client IDs of each affiliated user.
	Affiliated  map[string][]string
	CallOngoing bool
	// Status is "emergency", "in-peril" or "", and ModifiedBy the user who set it.
	Status, ModifiedBy           string
	BroadcastAlias, RegroupAlias string
}

// WatchGroup subscribes to a group's dynamic data (TS 24.379 §9.2.1.6), until
// stop or Close. changed is a callback like those of Config, and has been given
// the present data when WatchGroup returns.
func (c *Client) WatchGroup(ctx context.Context, group string, changed func(GroupData)) (stop func(), err error) {
	filter := &xmldoc.Filter{Paths: []string{
		xmldoc.PathGroupStatus, xmldoc.PathBroadcastAlias, xmldoc.PathRegroupAlias,
		xmldoc.PathCallOngoing, xmldoc.PathAffiliatedClients,
	}}
	w := presence.NewWatch(c.agent, topic(group, filter, func(doc *xmldoc.Presence, _ bool) { changed(groupData(doc)) }))
	if _, err := w.Present(ctx); err != nil {
		w.Close()
		return nil, err
	}
	return w.Close, nil
}

func groupData(doc *xmldoc.Presence) GroupData {
	data := GroupData{
		Affiliated:  make(map[string][]string),
		CallOngoing: doc.CallOngoing == xmldoc.True,
		Status:      doc.GroupStatus, ModifiedBy: doc.ModifiedBy,
		BroadcastAlias: doc.BroadcastAlias, RegroupAlias: doc.RegroupAlias,
	}
	for _, t := range doc.Tuples {
		for _, a := range t.Affiliations {
			data.Affiliated[t.ID] = append(data.Affiliated[t.ID], a.Client)
		}
	}
	return data
}
