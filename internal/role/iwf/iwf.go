// Package iwf is the interworking function in the participating role. It stands in
// for users and talkgroups on land mobile radio, so it ends each call itself: it is
// the floor participant (TS 29.380 §6.4), it transcodes, and as a security gateway it
// has its users' keys (TS 33.180 §11.2.1).
//
// Call control follows TR 24.883 §111.1.1, and beyond that text what a participating
// function and a client do in TS 24.379.
//
// A link joins one user to one radio channel. Its loop owns its calls, since they
// share that channel.
package iwf

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/lmr"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/mikey"
)

const layer = "iwf"

// Config is what a Function works with.
type Config struct {
	Directory *directory.Directory
	Links     []Link
	// MaxCalls is how many calls there may be at once, emergencies apart.
	MaxCalls int

	// Provision gives a user's keyring the keys of the gateway's own KMS
	// (TS 33.180 §L.3.2), and has it trust the others.
	Provision func(ring *mikey.Keyring, now time.Time) error
	// KMSOf returns the URI of the KMS that keys another user.
	KMSOf func(user string) string
	// GroupKeys tells a member's keys of a group, soon and after each change, until
	// stop is called. Neither it nor tell blocks.
	GroupKeys func(group, user string, tell func(GroupKeys)) (stop func())

	Network network.Network
	// MediaAddr is bound and written into SDP. What is for Advertised, the public
	// address of this machine, is sent there instead.
	MediaAddr, Advertised netip.Addr
	DSCP                  uint8

	Log   *slog.Logger
	Tally *tally.Set
}

// Link describes a user who is homed in the IWF.
type Link struct {
	User string
	Open lmr.Opener
	// Group is the group that the channel is patched to, and Calls the user whom the
	// radio side calls when it names nobody. At most one is set.
	Group, Calls string
	// Manual is the user's commencement mode.
	Manual bool
	// KeepUp holds the path to the radio side open between calls.
	KeepUp bool
}

// Function is the leg.Function by which a controlling function reaches the users
// who are homed in the IWF.
type Function struct {
	Config
	controlling leg.Function

	links   map[string]*link // by MCPTT ID
	calls   atomic.Int32
	replays mikey.ReplayCache

	stop    func()
	running sync.WaitGroup
}

// New binds the links' sockets. The Function must be closed.
func New(config Config) (*Function, error) {
	f := &Function{Config: config, links: make(map[string]*link), stop: func() {}}
	for _, described := range config.Links {
		l, err := f.newLink(described)
		if err != nil {
			f.Close()
			return nil, fmt.Errorf("the link of %s: %w", described.User, err)
		}
		f.links[l.User] = l
	}
	return f, nil
}

// Start puts the users on the air. Their calls go to controlling.
func (f *Function) Start(ctx context.Context, controlling leg.Function) error {
	f.controlling = controlling
	if err := f.enrol(ctx); err != nil {
		return err
	}
	for _, l := range f.links {
		l.loop.Post(l.start)
	}
	return nil
}

// Close releases every call, on both sides.
func (f *Function) Close() {
	f.stop()
	for _, l := range f.links {
		l.loop.Post(l.close)
		l.loop.Stop()
		<-l.loop.Done()
	}
	f.running.Wait()
}

// Serves reports whether a user is homed in the IWF.
func (f *Function) Serves(user string) bool { return f.links[f.canonical(user)] != nil }

// Deliver implements leg.Function. A radio channel has nowhere to show an emergency
// notification, so the log gets it.
func (f *Function) Deliver(m *leg.Message, reply func(error)) {
	if !f.Serves(m.Info.RequestURI) {
		reply(warning.NotFound)
		return
	}
	if m.Regroup != nil {
		f.regrouped(m.Regroup)
		reply(nil)
		return
	}
	f.Log.Info("notification for a radio link", "user", m.Info.RequestURI, "from", m.Info.CallingUserID, "group", m.Info.CallingGroupID)
	reply(nil)
}

// Status is what a link is doing.
type Status struct {
	User      string
	Connected bool
	Calls     int
	Emergency bool
}

// Status describes the links, in the order of the Config.
func (f *Function) Status() []Status {
	all := make([]Status, len(f.Links))
	for i, described := range f.Links {
		l := f.links[described.User]
		all[i].User = l.User
		_ = l.loop.Do(context.Background(), func() error { // a link that is closed does nothing
			all[i].Connected, all[i].Calls, all[i].Emergency = l.path == up, len(l.calls), l.inEmergency()
			return nil
		})
	}
	return all
}

// canonical returns a URI as the directory spells it, or "" if it is none.
func (f *Function) canonical(uri string) string {
	id, _ := f.Directory.Canonical(uri)
	return id
}

func (f *Function) drop(reason string) { f.Tally.Dropped(layer, reason).Add(1) }
