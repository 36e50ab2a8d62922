package iwf

import (
	"context"
	"errors"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// ClientID is the MCPTT client ID of every user who is homed in the IWF.
const ClientID = "urn:wilco:iwf"

// enrol keeps the users bound, and affiliated to their groups, as they and their
// groups come and go.
func (f *Function) enrol(ctx context.Context) error {
	changed := make(chan struct{}, 1)
	unwatch := f.Directory.Watch(func(c directory.Change) {
		if u := c.User; u != nil && (u.New == nil || u.New.Disabled) && f.links[u.Latest().ID] != nil {
			l := f.links[u.Latest().ID]
			l.loop.Post(func() { l.releaseAll(warning.NotFound) })
		}
		if c.Group != nil || c.User != nil || c.Binding != nil && c.Binding.New == nil && c.Binding.Old.ClientID == ClientID {
			select {
			case changed <- struct{}{}:
			default:
			}
		}
	})
	lasting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	f.stop = func() {
		unwatch()
		cancel()
	}
	f.running.Go(func() {
		for {
			select {
			case <-changed:
			case <-lasting.Done():
				return
			}
			if err := f.Directory.Update(lasting, f.bind); err != nil && lasting.Err() == nil {
				f.Log.Error("cannot put the radio links on the air", "error", err)
			}
		}
	})
	return f.Directory.Update(ctx, f.bind)
}

// bind makes the binding between each MCPTT ID and its public user identity. No
// contact is registered for it, so nothing is ever sent there.
func (f *Function) bind(tx *directory.Tx) error {
	for _, l := range f.links {
		u := f.Directory.User(l.User)
		if u == nil || u.Disabled {
			continue
		}
		var err error
		if old := f.Directory.Binding(u.ID, ClientID); old == nil || old.Identity != u.Identity {
			err = tx.Bind(directory.Binding{
				User: u.ID, ClientID: ClientID, Identity: u.Identity, Device: ClientID, ByRegister: true, Authorised: time.Now(),
			})
		}
		if err == nil && l.Group != "" {
			err = tx.Affiliate(directory.Affiliation{User: u.ID, ClientID: ClientID, Group: l.Group, Implicit: true})
		}
		if err != nil && !errors.Is(err, directory.ErrNotMember) {
			return err
		}
	}
	return nil
}

// Retire takes off the air what an earlier run has left of links that are not among
// the given ones, or that were patched otherwise.
func Retire(ctx context.Context, dir *directory.Directory, links []Link) error {
	patched := make(map[string]string)
	for _, l := range links {
		patched[l.User] = l.Group
	}
	return dir.Update(ctx, func(tx *directory.Tx) error {
		for _, u := range dir.Users() {
			if dir.Binding(u.ID, ClientID) == nil {
				continue
			}
			group, linked := patched[u.ID]
			if !linked {
				tx.Unbind(u.ID, ClientID)
			}
			for _, a := range dir.Affiliations(u.ID) {
				if a.ClientID == ClientID && a.Group != group {
					tx.Deaffiliate(u.ID, ClientID, a.Group)
				}
			}
		}
		return nil
	})
}
