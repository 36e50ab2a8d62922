package client

import (
	"context"
	"maps"
	"slices"

	"github.com/wilco-mcptt/wilco/client/internal/affiliation"
)

// AffiliationChange names groups to join and groups to leave.
type AffiliationChange struct {
	Affiliate   []string
	Deaffiliate []string
}

func (r *Radio) newAffiliation() *affiliation.Client {
	profile, groups := r.account.Sources()
	rules, err := affiliation.ParseRules(profile, groups...)
	if err != nil {
		r.config.log.Warn("the rules for affiliation by position are ignored", "error", err)
	}
	return affiliation.New(affiliation.Config{
		Endpoint: r.agent.Endpoint, Identity: r.agent.Identity, Service: r.service, Contact: r.agent.Contact(""),
		User: r.ID(), ClientID: r.ClientID(), Rules: rules,
		Changed: func(groups []string) {
			if r.OffNetwork() {
				return
			}
			r.views.keepOnly(groups)
			r.noteEmergency()
			r.events.emit(Event{Kind: AffiliationChanged, Groups: groups})
		},
		Asked: func(from string, c affiliation.Change) {
			r.events.emit(Event{Kind: AffiliationProposed, User: from, Change: &AffiliationChange{c.Affiliate, c.Deaffiliate}})
		},
	})
}

// Affiliate has this radio invited to the calls of the given groups, and told of
// their emergencies. A call in progress invites it at once.
func (r *Radio) Affiliate(ctx context.Context, groups ...string) error {
	return r.ChangeAffiliation(ctx, AffiliationChange{Affiliate: groups})
}

// Deaffiliate undoes Affiliate, and so leaves the calls of those groups.
func (r *Radio) Deaffiliate(ctx context.Context, groups ...string) error {
	return r.ChangeAffiliation(ctx, AffiliationChange{Deaffiliate: groups})
}

// ChangeAffiliation joins and leaves groups in one request. If the server refuses
// some, the error is an *AffiliationError.
func (r *Radio) ChangeAffiliation(ctx context.Context, change AffiliationChange) error {
	resolved, err := r.resolveChange(change)
	if err != nil {
		return err
	}
	if station := r.station.Load(); station != nil {
		return r.retune(station, resolved)
	}
	return r.public(r.affiliation.Apply(ctx, resolved))
}

// Affiliations returns the groups that this radio is affiliated to, in order. Off the
// network they are those that it listens to.
func (r *Radio) Affiliations() []string {
	if station := r.station.Load(); station != nil {
		return station.Groups()
	}
	return r.affiliation.Groups()
}

// AffiliationsOf returns the groups of each radio of a user, by client ID. For
// another user it takes the right request-affiliated-groups.
func (r *Radio) AffiliationsOf(ctx context.Context, user string) (map[string][]string, error) {
	id, err := r.Resolve(user)
	if err != nil {
		return nil, err
	}
	groups, err := r.affiliation.Query(ctx, id)
	return groups, r.public(err)
}

// ImposeAffiliation changes the groups of all of another user's radios. It takes
// the right request-to-affiliate-other-users.
func (r *Radio) ImposeAffiliation(ctx context.Context, user string, change AffiliationChange) error {
	return r.changeFor(ctx, user, change, r.affiliation.Impose)
}

// ProposeAffiliation asks another user to make a change, and returns once that
// is delivered. It takes the right recommend-to-affiliate-other-users.
func (r *Radio) ProposeAffiliation(ctx context.Context, user string, change AffiliationChange) error {
	return r.changeFor(ctx, user, change, r.affiliation.Ask)
}

func (r *Radio) changeFor(ctx context.Context, user string, change AffiliationChange, send func(context.Context, string, affiliation.Change) error) error {
	id, err := r.Resolve(user)
	if err != nil {
		return err
	}
	resolved, err := r.resolveChange(change)
	if err != nil {
		return err
	}
	return r.public(send(ctx, id, resolved))
}

func (r *Radio) resolveChange(change AffiliationChange) (resolved affiliation.Change, err error) {
	if resolved.Affiliate, err = r.resolveAll(change.Affiliate); err == nil {
		resolved.Deaffiliate, err = r.resolveAll(change.Deaffiliate)
	}
	return resolved, err
}

// GroupStatus is how a group stands at one moment.
type GroupStatus struct {
	Affiliated  []string // users, in order
	CallOngoing bool
	Level       Level
	RaisedBy    string // who declared that level
}

// WatchGroup returns a group's present status and then each change, until ctx
// ends or the radio is closed. A reader that falls behind gets the latest.
func (r *Radio) WatchGroup(ctx context.Context, group string) (<-chan GroupStatus, error) {
	id, err := r.Resolve(group)
	if err != nil {
		return nil, err
	}
	latest, out := make(chan GroupStatus, 1), make(chan GroupStatus)
	stop, err := r.affiliation.WatchGroup(ctx, id, func(data affiliation.GroupData) {
		displace(latest, GroupStatus{
			Affiliated: slices.Sorted(maps.Keys(data.Affiliated)), CallOngoing: data.CallOngoing,
			Level: map[string]Level{"in-peril": ImminentPeril, "emergency": Emergency}[data.Status], RaisedBy: data.ModifiedBy,
		})
	})
	if err != nil {
		return nil, r.public(err)
	}
	go func() {
		defer close(out)
		defer stop()
		var status GroupStatus
		for unread := (chan<- GroupStatus)(nil); ; {
			select {
			case status = <-latest:
				unread = out
			case unread <- status:
				unread = nil
			case <-ctx.Done():
				return
			case <-r.ctx.Done():
				return
			}
		}
	}()
	return out, nil
}
