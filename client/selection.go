package client

import (
	"context"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// SelectedGroup returns the group that the radio's knob is turned to, or "". It takes
// the alerts that name no group, unless the profile dedicates another to them.
func (r *Radio) SelectedGroup() string {
	if group := r.selected.Load(); group != nil {
		return *group
	}
	return ""
}

// SelectGroup selects a group, and affiliates to it if need be.
func (r *Radio) SelectGroup(ctx context.Context, group string) error {
	id, err := r.Resolve(group)
	if err != nil {
		return err
	}
	return r.selectGroup(ctx, id, r.ID(), false)
}

// selectGroup also affiliates unasked, since the server's word on that may be about
// another of the user's radios.
func (r *Radio) selectGroup(ctx context.Context, group, by string, mustAffiliate bool) error {
	if mustAffiliate || !slices.Contains(r.Affiliations(), group) {
		if err := r.Affiliate(ctx, group); err != nil {
			return err
		}
	}
	r.selected.Store(&group)
	r.events.emit(Event{Kind: GroupSelected, Group: group, User: by})
	return nil
}

// SelectGroupOf has another user's radios select a group, and returns once the first
// has (TS 24.379 §10.1.4.2.1). The profile must list that user for it.
func (r *Radio) SelectGroupOf(ctx context.Context, user, group string) error {
	ids, err := r.resolveAll([]string{user, group})
	if err != nil {
		return err
	}
	t := topic{errand: xmldoc.SelectGroup, user: ids[0], subject: ids[1]}
	if !slices.ContainsFunc(r.account.Profile().GroupSelectionList, func(e configdoc.Entry) bool { return r.spelt(e.URI) == t.user }) {
		return r.public(warning.GroupChangeNotAuthorised)
	}
	if doc := r.groups.get(t.subject); doc != nil && doc.PreconfiguredOnly {
		return r.public(warning.PreconfiguredGroupCall)
	}
	return r.ask(ctx, t, xmldoc.Info{})
}

// takeSelection follows TS 24.379 §10.1.4.2.2.
func (r *Radio) takeSelection(t topic, info *xmldoc.Info) (work func(context.Context)) {
	return func(ctx context.Context) {
		err := r.selectGroup(ctx, t.subject, t.user, info.AffiliationRequired == xmldoc.True)
		if r.report(t, "", err); err != nil {
			r.events.emit(Event{Kind: GroupSelected, Group: t.subject, User: t.user, Err: err})
		}
	}
}
