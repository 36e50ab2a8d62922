package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

// A listener returns to a chat call after these waits, doubling.
const minRejoinWait, maxRejoinWait = 500 * time.Millisecond, 8 * time.Second

// chooseGroups returns the groups that the flags ask for.
func (l *listener) chooseGroups() (chosen []string, err error) {
	var callable []string
	for _, g := range l.radio.Groups() {
		if g.Callable {
			callable = append(callable, g.ID)
		}
	}
	if len(l.groups) == 0 && !l.noGroups {
		return callable, nil
	}
	for _, name := range l.groups {
		id, err := l.radio.Resolve(name)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(callable, id) {
			return nil, fmt.Errorf("%s has no group %s to listen to: check --group against the user's groups (%s)",
				l.names.of(l.radio.ID()), name, l.names.list(callable))
		}
		chosen = append(chosen, id)
	}
	return chosen, nil
}

// tuneIn leaves the radio in the given groups and no others, and in the calls of
// the chat groups among them.
func (l *listener) tuneIn(ctx context.Context, groups []string) error {
	unwanted := slices.DeleteFunc(l.radio.Affiliations(), func(g string) bool { return slices.Contains(groups, g) })
	if len(unwanted) > 0 {
		l.agree(ctx, client.AffiliationChange{Deaffiliate: unwanted})
	}
	// One at a time, since a server may refuse all of a request for one group too many.
	for _, group := range groups {
		err := l.bounded(ctx, func(ctx context.Context) error { return l.enter(ctx, group) })
		if err == nil {
			continue
		}
		refused := errors.As(err, new(*client.RefusedError)) || errors.As(err, new(*client.AffiliationError)) ||
			errors.Is(err, client.ErrUnencrypted)
		if err = fmt.Errorf("cannot listen to %s: %w", l.names.of(group), withRemedy(err)); !refused || len(l.groups) > 0 {
			return err
		}
		l.out.note("%v", err)
	}
	for _, call := range l.radio.Calls() {
		if info := call.Info(); info.Kind == client.Chat {
			l.keepChat(ctx, info.Group)
		}
	}
	return l.position.tell(ctx, l.login, l.radio)
}

func (l *listener) enter(ctx context.Context, group string) error {
	err := l.radio.Affiliate(ctx, group)
	if err == nil && l.isChat(group) {
		_, err = l.radio.Call(ctx, group)
	}
	return err
}

// isChat reports whether a group's call has to be joined. Off the network every call is announced.
func (l *listener) isChat(group string) bool {
	return !l.radio.OffNetwork() && slices.ContainsFunc(l.radio.Groups(), func(g client.Group) bool { return g.ID == group && g.Kind == client.Chat })
}

func (l *listener) agree(ctx context.Context, change client.AffiliationChange) {
	err := l.bounded(ctx, func(ctx context.Context) error { return l.radio.ChangeAffiliation(ctx, change) })
	if err != nil && ctx.Err() == nil {
		l.out.note("cannot %s: %v", l.names.change(change), err)
	}
}

// enterChats joins the calls of the chat groups that the radio has come into.
func (l *listener) enterChats(ctx context.Context) {
	for _, group := range l.radio.Affiliations() {
		if l.isChat(group) {
			l.keepChat(ctx, group)
		}
	}
}

// keepChat has the radio in a chat group's call from now on, unless it is seen to.
func (l *listener) keepChat(ctx context.Context, group string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.chats[group] {
		return
	}
	l.chats[group] = true
	l.working.Go(func() {
		l.stayInChat(ctx, group)
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.chats, group)
	})
}

// stayInChat joins again whenever the call is cut, until the radio is shut out of
// the group.
func (l *listener) stayInChat(ctx context.Context, group string) {
	for wait := minRejoinWait; ; wait = min(2*wait, maxRejoinWait) {
		var call *client.Call
		err := l.bounded(ctx, func(ctx context.Context) (err error) {
			call, err = l.radio.Call(ctx, group)
			return err
		})
		if err == nil {
			l.follow(ctx, call)
			<-call.Done()
			err, wait = call.Err(), minRejoinWait
		}
		if refusal, ok := errors.AsType[*client.RefusedError](err); ok && refusal.Status == 403 {
			return
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return
		}
		if !slices.Contains(l.radio.Affiliations(), group) || l.radio.OffNetwork() {
			return
		}
	}
}
