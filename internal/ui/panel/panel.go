// Package panel is the front panel of a radio: one table of commands over the SDK,
// its events as JSON, and the state that a display shows. `wilco radio --json`, the
// terminal radio and the web console are three ways to reach it.
package panel

import (
	"context"
	"slices"
	"sync"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
)

// keptCalls is how many calls that are over can still be named by their number.
const keptCalls = 32

// Message is an event or the outcome of a command, ready for encoding/json. Its
// "event" says which.
type Message map[string]any

// Words puts an event into a line for people, or returns "" if it needs none.
type Words func(client.Event) (line string, trouble bool)

// Config connects a panel. Only Emit must be set.
type Config struct {
	// Emit takes each message, one at a time.
	Emit func(Message)
	// Changed says that State may differ. It must not wait.
	Changed func()
	Words   Words
	// Speaker takes what each call hears, and Tape all of it, burst after burst.
	Speaker func(call int, frame client.Frame)
	Tape    deck.Tape
	// Microphone runs while the floor is held. If it returns, the floor is released.
	// Without one, speech comes from Panel.Speak.
	Microphone client.Microphone
	// ReadFile reads a WAV file for a command. It is nil if whoever gives the
	// commands has no right to this machine's files.
	ReadFile func(path string) ([]int16, error)
	// OwnsLink says that whoever gives the commands may use this machine's link to other radios.
	OwnsLink bool
}

// Panel drives one radio. Its methods are safe for concurrent use.
type Panel struct {
	radio    *client.Radio
	config   Config
	recorder deck.Recorder

	ctx      context.Context
	stop     context.CancelFunc
	workers  sync.WaitGroup
	commands sync.WaitGroup
	emitting sync.Mutex

	mu       sync.Mutex
	lines    []*line // oldest first
	numbered int
	keys     []*key
	running  map[string]*Request           // by ID
	watches  map[string]context.CancelFunc // by group
	tuned    map[string]bool               // the groups whose chat calls are kept up
	hearing  bool                          // speech is emitted as events
	notices  notices
}

// line is a call with its number, and with what its events have said of the floor.
type line struct {
	number       int
	call         *client.Call
	talkers      []string
	aliases      map[string]string
	queued       bool
	place        int
	participants []string
}

// Open takes over a radio, which the panel closes with itself.
func Open(radio *client.Radio, config Config) *Panel {
	p := &Panel{
		radio: radio, config: config, recorder: deck.Recorder{Tape: config.Tape},
		running: make(map[string]*Request), watches: make(map[string]context.CancelFunc), tuned: make(map[string]bool),
	}
	p.ctx, p.stop = context.WithCancel(context.Background())
	events := radio.Events(context.Background())
	p.spawn(func() {
		for e := range events {
			p.report(e)
		}
	})
	p.spawn(func() {
		for {
			call, err := radio.Accept(p.ctx)
			if err != nil {
				return
			}
			p.lineOf(call)
		}
	})
	return p
}

// Close ends the commands in progress, hangs up and logs off. Nothing is emitted
// once it has returned.
func (p *Panel) Close() {
	p.mu.Lock()
	p.stop()
	p.mu.Unlock()
	p.radio.Close()
	p.commands.Wait()
	p.workers.Wait()
}

// spawn starts work that Close waits for, unless the panel is closing.
func (p *Panel) spawn(work func()) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.spawnLocked(work)
}

func (p *Panel) spawnLocked(work func()) bool {
	if p.ctx.Err() != nil {
		return false
	}
	p.workers.Go(work)
	return true
}

func (p *Panel) emit(m Message) {
	p.emitting.Lock()
	defer p.emitting.Unlock()
	p.config.Emit(m)
}

func (p *Panel) changed() {
	if p.config.Changed != nil {
		p.config.Changed()
	}
}

// report passes an event on with the fields that it has, whatever its kind.
func (p *Panel) report(e client.Event) {
	p.note(e)
	m := p.plainEvent(e)
	if p.config.Words != nil {
		if text, trouble := p.config.Words(e); text != "" {
			if m["text"] = text; trouble {
				m["trouble"] = true
			}
		}
	}
	p.emit(m)
	p.changed()
}

// lineOf numbers a call at first sight, and starts to listen to it.
func (p *Panel) lineOf(call *client.Call) *line {
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.IndexFunc(p.lines, func(l *line) bool { return l.call == call }); i >= 0 {
		return p.lines[i]
	}
	p.numbered++
	l := &line{number: p.numbered, call: call}
	p.lines = append(p.lines, l)
	over := 0
	for i, old := range slices.Backward(p.lines) {
		if old.over() {
			if over++; over > keptCalls {
				p.lines = slices.Delete(p.lines, i, i+1)
			}
		}
	}
	p.spawnLocked(func() { p.listen(l) })
	return l
}

func (l *line) over() bool {
	select {
	case <-l.call.Done():
		return true
	default:
		return false
	}
}

func (p *Panel) listen(l *line) {
	observer := deck.Observer{Frame: func(f client.Frame) {
		if p.config.Speaker != nil {
			p.config.Speaker(l.number, f)
		}
		p.mu.Lock()
		hearing := p.hearing
		p.mu.Unlock()
		if hearing {
			p.emit(Message{"event": "speech", "call": l.number, "users": f.Talkers, "audio": deck.Bytes(f.Samples)})
		}
	}}
	if _, err := p.recorder.Record(l.call, observer); err != nil {
		p.emit(Message{"event": "recording-failed", "error": plainError(err), "text": err.Error(), "trouble": true})
		_, _ = new(deck.Recorder).Record(l.call, observer) // without a tape it cannot fail
	}
	p.changed()
}
