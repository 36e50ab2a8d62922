// Package terminal shows a radio's panel in a terminal, and works it by keys.
package terminal

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/wilco-mcptt/wilco/internal/ui/panel"
)

// keptLines is how much of the log is kept.
const keptLines = 500

// Display is a terminal. Its Emit and Changed are for a panel.Config, and never wait.
type Display struct {
	name, printable func(string) string
	changed         chan struct{}

	mu  sync.Mutex
	log []entry
}

type entry struct {
	time    time.Time
	text    string
	trouble bool
}

// New returns a display. name shortens a URI, and printable takes out of a text
// whatever could steer a terminal.
func New(name, printable func(string) string) *Display {
	return &Display{name: name, printable: printable, changed: make(chan struct{}, 1)}
}

// Changed has the display drawn again.
func (d *Display) Changed() {
	select {
	case d.changed <- struct{}{}:
	default:
	}
}

// Note adds a line to the log.
func (d *Display) Note(text string, trouble bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.log = append(d.log[max(0, len(d.log)-keptLines+1):], entry{time.Now(), d.printable(text), trouble})
	d.Changed()
}

// Emit logs a message that has something to say to a person.
func (d *Display) Emit(m panel.Message) {
	failure, _ := m["error"].(panel.Message)
	typed := m["id"] != nil
	switch text, _ := m["text"].(string); {
	case text != "":
		d.Note(text, m["trouble"] == true)
	case m["event"] == "failed" && (typed || !toldByEvent[failure["reason"]]):
		d.Note(fmt.Sprintf("%v: %v", m["command"], failure["message"]), true)
	case m["event"] == "group-status":
		d.Note(compact(m), false)
	case m["event"] == "done" && typed && m["result"] != nil:
		d.Note(fmt.Sprintf("%v: %s", m["command"], compact(m["result"])), false)
	case m["event"] == "done" && typed:
		d.Note(fmt.Sprintf("%v: done", m["command"]), false)
	}
}

// toldByEvent holds the failures of a key that need no line of their own.
var toldByEvent = map[any]bool{"cancelled": true, "denied": true, "dequeued": true}

func compact(value any) string {
	text, _ := json.Marshal(value) // a panel emits only what can be
	return strings.NewReplacer(`"`, "", ",", ", ", `":`, ": ").Replace(string(text))
}

func (d *Display) lastLines(n int) []entry {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.log[max(0, len(d.log)-n):])
}

// Run takes the terminal until the user quits or ctx ends.
func (d *Display) Run(ctx context.Context, p *panel.Panel) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	m := &model{Display: d, ctx: ctx, panel: p, width: 80, height: 24}
	_, err := tea.NewProgram(m, tea.WithContext(ctx), tea.WithoutSignalHandler()).Run()
	if errors.Is(err, tea.ErrProgramKilled) && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}
