package load

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/wilco-mcptt/wilco/client"
)

// inFlight is how many radios or groups are set up at once.
const inFlight = 8

// Plan is a fleet with numbered names, and the groups that a server should give it.
type Plan struct {
	Prefix    string
	Radios    int
	Groups    int
	GroupSize int // without the latecomer that each group has too
}

// Users returns the fleet, all with one password.
func (p Plan) Users(password string) []User {
	users := make([]User, p.Radios)
	for i := range users {
		users[i] = User{p.name(i), password}
	}
	return users
}

func (p Plan) name(i int) string { return fmt.Sprint(p.Prefix, i+1) }

// WriteConfig writes the users and groups of a wilco.yaml for the fleet.
func (p Plan) WriteConfig(w io.Writer, password string) error {
	size := p.GroupSize + 1
	if size < minGroup || p.Groups*size > p.Radios {
		return fmt.Errorf("%w: %d radios cannot make %d groups, each of %d and a latecomer", ErrMix, p.Radios, p.Groups, p.GroupSize)
	}
	var text strings.Builder
	fmt.Fprintf(&text, "users:\n  - {id: %q, password: &password %q}\n", p.name(0), password)
	for i := 1; i < p.Radios; i++ {
		fmt.Fprintf(&text, "  - {id: %q, password: *password}\n", p.name(i))
	}
	if p.Groups > 0 {
		text.WriteString("groups:\n")
	}
	for g := range p.Groups {
		members := make([]string, size)
		for i := range members {
			members[i] = fmt.Sprintf("%q", p.name(g*size+i))
		}
		fmt.Fprintf(&text, "  - {id: %q, members: [%s]}\n", fmt.Sprint(p.Prefix, "-group", g+1), strings.Join(members, ", "))
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// logIn returns the radios that have come on the air, also if it fails.
func (r *run) logIn(ctx context.Context) ([]*client.Radio, error) {
	fleet, places := make([]*client.Radio, len(r.Users)), make([]int, len(r.Users))
	for i := range places {
		places[i] = i
	}
	return fleet, inParallel(ctx, places, r.stage("logging in"), func(i int) (err error) {
		if fleet[i], err = r.Dial(ctx, r.Users[i], client.StateDir(""), client.Unvoiced(), client.Playout(r.Playout)); err != nil {
			return fmt.Errorf("%s cannot log in: %w", r.Users[i].Name, err)
		}
		return nil
	})
}

// logOff does not wait for each radio in turn if the server has gone.
func (r *run) logOff(fleet []*client.Radio) {
	var all sync.WaitGroup
	turns := make(chan struct{}, inFlight)
	for _, radio := range fleet {
		if radio == nil {
			continue
		}
		select {
		case turns <- struct{}{}:
			all.Go(func() {
				radio.Close()
				<-turns
			})
		case <-time.After(time.Millisecond):
			all.Go(radio.Close)
		}
	}
	all.Wait()
}

func (r *run) stage(name string) func(done, total int) {
	return func(done, total int) { r.Progress(name, done, total) }
}

// inParallel does work for each item, up to the first failure.
func inParallel[T any](ctx context.Context, items []T, progress func(done, total int), work func(T) error) error {
	all, failed := errgroup.WithContext(ctx)
	all.SetLimit(inFlight)
	var mu sync.Mutex
	done := 0
	for _, item := range items {
		if failed.Err() != nil {
			break
		}
		all.Go(func() error {
			err := work(item)
			mu.Lock()
			defer mu.Unlock()
			done++
			progress(done, len(items))
			return err
		})
	}
	if err := all.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}
