package panel

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

// rejoinWait is the pause before a chat call that was cut is joined again.
const rejoinWait = 2 * time.Second

// tune takes the groups one at a time, since a server may refuse all of a request
// for one group too many.
func tune(r *Request) error {
	kinds, names := make(map[string]client.CallKind), r.Groups
	for _, g := range r.radio.Groups() {
		if kinds[g.ID] = g.Kind; g.Callable && len(r.Groups) == 0 {
			names = append(names, g.ID)
		}
	}
	var failures []error
	for _, name := range names {
		id, err := r.radio.Resolve(name)
		if err == nil {
			err = r.radio.Affiliate(r.ctx, id)
		}
		if err == nil && kinds[id] == client.Chat && !r.radio.OffNetwork() { // there every call is announced
			err = r.panel.enterChat(r.ctx, id)
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("cannot listen to %s: %w", name, err))
		}
	}
	return errors.Join(failures...)
}

func (p *Panel) enterChat(ctx context.Context, group string) error {
	call, err := p.radio.Call(ctx, group)
	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil && !p.tuned[group] {
		p.tuned[group] = p.spawnLocked(func() {
			p.stayInChat(group, call)
			p.mu.Lock()
			defer p.mu.Unlock()
			delete(p.tuned, group)
		})
	}
	return err
}

// stayInChat joins again whenever the call ends, until the radio has left the group.
func (p *Panel) stayInChat(group string, call *client.Call) {
	for {
		if call != nil {
			<-call.Done()
		}
		select {
		case <-time.After(rejoinWait):
		case <-p.ctx.Done():
			return
		}
		if !slices.Contains(p.radio.Affiliations(), group) || p.radio.OffNetwork() {
			return
		}
		var err error
		call, err = p.radio.Call(p.ctx, group)
		if refusal, ok := errors.AsType[*client.RefusedError](err); ok && refusal.Status == 403 {
			return
		}
	}
}

func watch(r *Request) error {
	p := r.panel
	id, err := r.radio.Resolve(r.Group)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(p.ctx)
	abandon := context.AfterFunc(r.ctx, stop)
	statuses, err := r.radio.WatchGroup(ctx, id)
	if abandon(); err != nil {
		stop()
		return err
	}
	p.replaceWatch(id, stop)
	p.spawn(func() {
		for status := range statuses {
			m := p.plain(status).(Message)
			m["event"], m["group"] = "group-status", id
			p.emit(m)
		}
	})
	return nil
}

func unwatch(r *Request) error {
	id, err := r.radio.Resolve(r.Group)
	r.panel.replaceWatch(id, nil)
	return err
}

func (p *Panel) replaceWatch(group string, stop context.CancelFunc) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if old := p.watches[group]; old != nil {
		old()
	}
	if p.watches[group] = stop; stop == nil {
		delete(p.watches, group)
	}
}
