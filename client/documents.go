package client

import (
	"context"
	"maps"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/affiliation"
	"github.com/wilco-mcptt/wilco/client/internal/alias"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// versions holds what the server has said of documents that are yet to be looked at.
type versions struct {
	mu   sync.Mutex
	tags map[string]string // by path
	news chan struct{}
}

func (v *versions) add(changes []configdoc.Change) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.tags == nil {
		v.tags = map[string]string{}
	}
	for _, c := range changes {
		v.tags[c.Selector] = c.ETag
	}
	displace(v.news, struct{}{})
}

func (v *versions) take() (tags map[string]string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	tags, v.tags = v.tags, nil
	return tags
}

// followDocuments fetches each document that the server has another version of, and
// applies it (RFC 5875 §4.8).
func (r *Radio) followDocuments(ctx context.Context) {
	var backoff time.Duration
	var retry <-chan time.Time
	pending := map[string]string{}
	for {
		select {
		case <-r.versions.news:
		case <-retry:
		case <-ctx.Done():
			return
		}
		maps.Copy(pending, r.versions.take())
		err := r.catchUp(ctx, pending)
		if retry = nil; err == nil || ctx.Err() != nil {
			backoff = 0
			continue
		}
		r.config.log.Warn("cannot fetch a document that has changed", "error", err)
		var wait time.Duration
		backoff, wait = backOff(backoff)
		retry = time.After(wait)
	}
}

// catchUp removes from pending what it has dealt with, and returns the last failure.
func (r *Radio) catchUp(ctx context.Context, pending map[string]string) (failure error) {
	var events []Event
	for _, path := range slices.Sorted(maps.Keys(pending)) {
		var event Event
		var err error
		switch escaped, isGroup := strings.CutPrefix(path, configdoc.GroupDirectory); {
		case r.account.Has(path, pending[path]):
		case path == configdoc.ServiceConfigPath:
			err = r.account.FetchService(ctx)
		case path == configdoc.ProfilePath(r.ID(), 0):
			event.Kind = ProfileChanged
			_, err = r.account.FetchProfile(ctx)
		case isGroup:
			id, _ := url.PathUnescape(escaped) // nonsense names no group
			event = Event{Kind: GroupChanged, Group: r.spelt(id)}
			_, err = r.fetchGroup(ctx, event.Group)
		}
		if err != nil {
			failure = err
			continue
		}
		if delete(pending, path); event.Kind != "" {
			events = append(events, event)
		}
	}
	if len(events) > 0 {
		r.applyRules(ctx)
	}
	for _, event := range events {
		r.events.emit(event)
	}
	return failure
}

// applyRules keeps the old rules if the new ones cannot be read.
func (r *Radio) applyRules(ctx context.Context) {
	profile, groups := r.account.Sources()
	if rules, err := affiliation.ParseRules(profile, groups...); err == nil {
		r.affiliation.SetRules(rules)
	}
	if rules, err := alias.ParseRules(profile); err == nil {
		r.aliases.SetRules(rules)
	}
	if err := r.syncAliases(ctx); err != nil && ctx.Err() == nil {
		r.config.log.Warn("cannot follow the user's functional aliases", "error", err)
	}
}
