package client

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/client/internal/alias"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// AliasError names the functional aliases that the server has not activated or
// deactivated. The others of the same request are in effect.
type AliasError struct {
	Aliases []string
	// TakeOverPossible holds those of them that [Radio.TakeOverAlias] would give.
	TakeOverPossible []string
	Reason           error // a *RefusedError, or nil if the server gave none
}

func (e *AliasError) Error() string {
	text := "functional alias change refused for " + strings.Join(e.Aliases, ", ")
	if e.Reason != nil {
		text += ": " + e.Reason.Error()
	}
	if len(e.TakeOverPossible) > 0 {
		text += "; it can be taken over"
	}
	return text
}

// Unwrap returns the reason.
func (e *AliasError) Unwrap() error { return e.Reason }

func (r *Radio) aliasError(err error) error {
	if e, ok := errors.AsType[*alias.RefusedError](err); ok {
		return &AliasError{Aliases: e.Aliases, TakeOverPossible: e.TakeOverPossible, Reason: r.public(e.Unwrap())}
	}
	switch {
	case errors.Is(err, alias.ErrClosed):
		return ErrClosed
	case errors.Is(err, alias.ErrRule), errors.Is(err, alias.ErrNotActive):
		return invalid("%v", err)
	}
	return r.public(err)
}

func (r *Radio) newAliases() *alias.Client {
	profile, _ := r.account.Sources()
	rules, err := alias.ParseRules(profile)
	if err != nil {
		r.config.log.Warn("the rules for functional aliases are ignored", "error", err)
	}
	var before []string // Changed is called in order
	return alias.New(alias.Config{
		Endpoint: r.agent.Endpoint, Identity: r.agent.Identity, Service: r.service, Contact: r.agent.Contact(""),
		User: r.ID(), ClientID: r.ClientID(), Rules: rules,
		Changed: func(now []string) {
			r.signalAliases(xmldoc.OnAliasActivation, now, before)
			r.signalAliases(xmldoc.OnAliasDeactivation, before, now)
			before = now
			r.events.emit(Event{Kind: AliasesChanged, Aliases: now})
		},
		Regroup: func(join, leave []string) {
			r.spawn(func(ctx context.Context) {
				if err := r.ChangeAffiliation(ctx, AffiliationChange{join, leave}); err != nil {
					r.config.log.Warn("cannot follow a functional alias's groups", "error", err)
				}
			})
		},
	})
}

func (r *Radio) signalAliases(event xmldoc.TriggerKind, aliases, except []string) {
	for _, a := range aliases {
		if !slices.Contains(except, a) {
			r.location.Signal(event, a)
		}
	}
}

// syncAliases follows each service authorisation. A user who has no alias is spared
// the subscription, and one whose aliases are refused stays on the air.
func (r *Radio) syncAliases(ctx context.Context) error {
	if len(r.account.Profile().Aliases) == 0 && len(r.Aliases()) == 0 {
		return nil
	}
	err := r.aliasError(r.aliases.Sync(ctx))
	if errors.As(err, new(*AliasError)) || errors.As(err, new(*RefusedError)) {
		r.config.log.Warn("functional aliases are lost", "error", err)
		return nil
	}
	return err
}

// Aliases returns the user's active functional aliases (TS 24.379 §9A), in order. They
// belong to the user, and end when the last of the user's radios logs off.
func (r *Radio) Aliases() []string { return r.aliases.Aliases() }

// AvailableAliases returns those that the user's profile lists, active or not.
func (r *Radio) AvailableAliases() (aliases []string) {
	for _, entry := range r.account.Profile().Aliases {
		aliases = append(aliases, r.spelt(entry.URI))
	}
	return aliases
}

// ActivateAlias has calls to the given functional aliases reach this user. If the
// server refuses some, the error is an *AliasError.
func (r *Radio) ActivateAlias(ctx context.Context, aliases ...string) error {
	return r.changeAliases(aliases, func(ids []string) error { return r.aliases.Activate(ctx, false, ids...) })
}

// TakeOverAlias is ActivateAlias that displaces a holder where the alias is full and
// allows that. It takes the right takeover-functional-alias-other-user.
func (r *Radio) TakeOverAlias(ctx context.Context, aliases ...string) error {
	return r.changeAliases(aliases, func(ids []string) error { return r.aliases.Activate(ctx, true, ids...) })
}

// DeactivateAlias undoes ActivateAlias, except where the profile locks an alias to the
// radio's position.
func (r *Radio) DeactivateAlias(ctx context.Context, aliases ...string) error {
	return r.changeAliases(aliases, func(ids []string) error { return r.aliases.Deactivate(ctx, ids...) })
}

// BindAlias makes an active alias the user's name in the calls of the given groups, for
// as long as it is active. It takes the right functional-alias-binding-with-group.
func (r *Radio) BindAlias(ctx context.Context, alias string, groups ...string) error {
	return r.changeBinding(ctx, r.aliases.Bind, alias, groups)
}

// UnbindAlias undoes BindAlias.
func (r *Radio) UnbindAlias(ctx context.Context, alias string, groups ...string) error {
	return r.changeBinding(ctx, r.aliases.Unbind, alias, groups)
}

func (r *Radio) changeBinding(ctx context.Context, change func(context.Context, string, ...string) error, alias string, groups []string) error {
	if len(groups) == 0 {
		return invalid("a functional alias is bound to one or more groups")
	}
	return r.changeAliases(append([]string{alias}, groups...), func(ids []string) error { return change(ctx, ids[0], ids[1:]...) })
}

func (r *Radio) changeAliases(names []string, change func(ids []string) error) error {
	ids, err := r.resolveAll(names)
	if err != nil {
		return err
	}
	return r.aliasError(change(ids))
}

// AliasesOf returns a user's active aliases. For another user it takes the right
// query-functional-alias-other-user.
func (r *Radio) AliasesOf(ctx context.Context, user string) ([]string, error) {
	return r.queryAliases(ctx, r.aliases.Query, user)
}

// AliasHolders returns the users who have an alias active, under the same right.
func (r *Radio) AliasHolders(ctx context.Context, alias string) ([]string, error) {
	return r.queryAliases(ctx, r.aliases.Holders, alias)
}

func (r *Radio) queryAliases(ctx context.Context, query func(context.Context, string) ([]string, error), name string) ([]string, error) {
	id, err := r.Resolve(name)
	if err != nil {
		return nil, err
	}
	found, err := query(ctx, id)
	return found, r.aliasError(err)
}

// AsAlias makes a call under one of the user's active functional aliases, which the
// others see beside the user.
func AsAlias(alias string) CallOption { return func(o *callOptions) { o.as = alias } }
