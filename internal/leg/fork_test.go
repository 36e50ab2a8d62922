package leg

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// diary records what the ends of a fork are told.
type diary struct {
	mu    sync.Mutex
	lines []string
}

// want checks what has been recorded since the last time.
func (d *diary) want(t *testing.T, lines ...string) {
	t.Helper()
	if !slices.Equal(d.lines, lines) {
		t.Errorf("got %q, want %q", d.lines, lines)
	}
	d.lines = nil
}

type end struct {
	name  string
	diary *diary
}

func (e end) note(what ...any) {
	e.diary.mu.Lock()
	defer e.diary.mu.Unlock()
	e.diary.lines = append(e.diary.lines, e.name+" "+strings.TrimSpace(fmt.Sprintln(what...)))
}

func (e end) Inform(*Message)                 { e.note("informed") }
func (e end) Release(*Message)                { e.note("released") }
func (e end) Progress(status int, _ *Message) { e.note("progress", status) }
func (e end) Accept(m *Message)               { e.note("accepted", m.Device) }
func (e end) Refuse(err error)                { e.note("refused", warning.From(err).Status) }

func (e end) Update(m *Message, reply func(*Message, error)) {
	e.note("updated")
	reply(m, nil)
}

// forkTo invites the devices a, b and c. Each does atOnce, if that is set, before
// its invitation returns.
func forkTo(atOnce func(device string, from Inviter)) (*diary, Peer, map[string]Inviter) {
	d, devices := new(diary), map[string]Inviter{}
	var invite []func(Inviter) Peer
	for _, name := range []string{"a", "b", "c"} {
		invite = append(invite, func(from Inviter) Peer {
			if devices[name] = from; atOnce != nil {
				atOnce(name, from)
			}
			return end{name, d}
		})
	}
	return d, Fork(end{"caller", d}, invite...), devices
}

func wantUpdate(t *testing.T, p Peer, want error) {
	t.Helper()
	got := errors.New("no reply")
	p.Update(&Message{}, func(_ *Message, err error) { got = err })
	if !errors.Is(got, want) {
		t.Errorf("Update: got %v, want %v", got, want)
	}
}

func TestForkGivesTheLegToTheFirstToAccept(t *testing.T) {
	d, fork, devices := forkTo(nil)
	wantUpdate(t, fork, warning.DoesNotExist)
	devices["a"].Progress(180, &Message{})
	devices["b"].Accept(&Message{Device: "b"})
	d.want(t, "caller progress 180", "caller accepted b", "a released", "c released")

	devices["a"].Progress(180, &Message{})
	devices["a"].Accept(&Message{Device: "a"})
	devices["a"].Inform(&Message{})
	devices["a"].Release(&Message{})
	wantUpdate(t, devices["a"], warning.DoesNotExist)
	devices["c"].Refuse(warning.RequestTerminated)
	d.want(t)

	wantUpdate(t, fork, nil)
	fork.Inform(&Message{})
	wantUpdate(t, devices["b"], nil)
	devices["b"].Inform(&Message{})
	devices["b"].Release(&Message{})
	d.want(t, "b updated", "b informed", "caller updated", "caller informed", "caller released")
}

func TestForkRefusesAsItsFirstDeviceDid(t *testing.T) {
	d, _, devices := forkTo(nil)
	devices["c"].Refuse(warning.NotFound)
	devices["a"].Refuse(warning.BusyHere)
	d.want(t)
	devices["b"].Refuse(warning.TemporarilyUnavailable)
	d.want(t, "caller refused 486")

	d, _, _ = forkTo(func(_ string, from Inviter) { from.Refuse(warning.NotFound) })
	d.want(t, "caller refused 404")
}

func TestForkIsReleasedWhileRinging(t *testing.T) {
	d, fork, _ := forkTo(nil)
	fork.Release(&Message{})
	d.want(t, "a released", "b released", "c released")
}

func TestForkIsAcceptedBeforeAllAreInvited(t *testing.T) {
	d, fork, _ := forkTo(func(device string, from Inviter) {
		if device == "b" {
			from.Accept(&Message{Device: device})
		}
	})
	d.want(t, "caller accepted b", "a released", "c released")
	fork.Inform(&Message{})
	d.want(t, "b informed")
}

func TestForkHasOneWinnerInARace(t *testing.T) {
	for range 200 {
		var answers sync.WaitGroup
		d, _, _ := forkTo(func(device string, from Inviter) {
			answers.Go(func() { from.Accept(&Message{Device: device}) })
		})
		answers.Wait()
		slices.Sort(d.lines)
		d.lines = slices.Compact(d.lines)
		won := d.lines[len(d.lines)-1]
		losers := strings.Replace("abc", won[len(won)-1:], "", 1)
		d.want(t, losers[:1]+" released", losers[1:]+" released", "caller accepted "+won[len(won)-1:])
	}
}
