package panel

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

const (
	// MaxRequest bounds a command in JSON. It has room for a minute of speech.
	MaxRequest = 4 << 20
	// maxRunning bounds the commands in progress.
	maxRunning = 256
)

// Request is a command with its arguments.
type Request struct {
	// ID comes back with the outcome. It is nil if the command has none.
	ID      json.RawMessage
	command *command
	arguments
	switches []string // the call options that are on

	// These are set when it runs.
	panel  *Panel
	radio  *client.Radio
	ctx    context.Context
	cancel context.CancelFunc
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", client.ErrInvalid, fmt.Sprintf(format, args...))
}

// Parse reads a command in JSON. With an error, the request has as much as was read.
func Parse(text []byte) (*Request, error) {
	r := new(Request)
	var given map[string]json.RawMessage
	if err := json.Unmarshal(text, &given); err != nil || given == nil {
		return r, invalid(`give one JSON object, such as {"command": "help"}`)
	}
	maps.DeleteFunc(given, func(_ string, value json.RawMessage) bool { return string(value) == "null" })
	r.ID = given["id"]
	var name string
	if json.Unmarshal(given["command"], &name) != nil {
		return r, invalid(`"command" must name a command; "help" lists them`)
	}
	delete(given, "id")
	delete(given, "command")
	if err := r.choose(name); err != nil {
		return r, err
	}
	return r, r.take(given)
}

// ParseWords reads a command as a person types it: "call bob ring level=emergency".
// A word without a name is the next argument that is needed; a list takes the rest.
func ParseWords(text string) (*Request, error) {
	r := new(Request)
	words := strings.Fields(text)
	if len(words) == 0 {
		return r, invalid(`type a command; "help" lists them`)
	}
	if err := r.choose(words[0]); err != nil {
		return r, err
	}
	needed, optional := r.command.parameters()
	unnamed, values := slices.Concat(needed, optional), make(map[string][]string)
	for _, word := range words[1:] {
		name, value, named := strings.Cut(word, "=")
		switch {
		case named && r.command.takes(name):
		case r.command.takes(word) && r.field(word).Kind() == reflect.Bool:
			name, value = word, "true"
		case len(unnamed) == 0:
			return r, invalid("%.40q is one word too many: %s", word, r.command.usage())
		default:
			if name, value = unnamed[0], word; r.field(name).Type() != reflect.TypeFor[[]string]() {
				unnamed = unnamed[1:]
			}
		}
		values[name] = append(values[name], value)
	}
	given := make(map[string]json.RawMessage)
	for name, words := range values {
		given[name] = wordsAsJSON(r.field(name).Type(), words)
	}
	return r, r.take(given)
}

func wordsAsJSON(t reflect.Type, words []string) (raw json.RawMessage) {
	last := words[len(words)-1]
	switch {
	case t == reflect.TypeFor[[]string]():
		raw, _ = json.Marshal(strings.Split(strings.Join(words, ","), ","))
	case t.Kind() == reflect.Bool && (last == "on" || last == "off"):
		raw, _ = json.Marshal(last == "on")
	case t.Kind() == reflect.String, t == reflect.TypeFor[level]():
		raw, _ = json.Marshal(last)
	default:
		raw = json.RawMessage(last)
	}
	return raw
}

func (r *Request) choose(name string) error {
	i := slices.IndexFunc(commands, func(c command) bool { return c.name == name })
	if i < 0 {
		return invalid(`there is no command %.40q; "help" lists them`, name)
	}
	r.command = &commands[i]
	return nil
}

// field returns where an argument goes. For a call option that is a scratch value.
func (r *Request) field(name string) reflect.Value {
	if f := reflect.ValueOf(&r.arguments).Elem().FieldByNameFunc(func(f string) bool { return snake(f) == name }); f.IsValid() {
		return f
	}
	return reflect.ValueOf(new(bool)).Elem()
}

func (r *Request) take(given map[string]json.RawMessage) error {
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if !r.command.takes(name) {
			return invalid("%s takes no %.40q: %s", r.command.name, name, r.command.usage())
		}
		f := r.field(name)
		if json.Unmarshal(given[name], f.Addr().Interface()) != nil {
			return invalid("%s must be %s", name, expected(f.Type()))
		}
		if switches[name] != nil && f.Bool() {
			r.switches = append(r.switches, name)
		}
	}
	needed, _ := r.command.parameters()
	for _, name := range needed {
		if given[name] == nil {
			return invalid("%s is missing: %s", name, r.command.usage())
		}
	}
	return nil
}

// Serve starts a command in JSON, and emits its outcome: "done" or "failed". It
// returns at once if the command has an ID, and else with that outcome.
func (p *Panel) Serve(ctx context.Context, text []byte) {
	r, err := Parse(text)
	if err != nil {
		p.emit(p.outcome(r, nil, err))
		return
	}
	if done := p.Start(ctx, r); r.ID == nil {
		<-done
	}
}

// Start starts a command, which ends with ctx at the latest, and emits its outcome
// before the channel is closed. Commands that work the talk key take effect in the
// order of their starts.
func (p *Panel) Start(ctx context.Context, r *Request) <-chan struct{} {
	done := make(chan struct{})
	if err := p.admit(ctx, r); err != nil {
		p.emit(p.outcome(r, nil, err))
		close(done)
		return done
	}
	run := r.command.run
	if r.command.begin != nil {
		run = r.command.begin(r)
	}
	go func() {
		defer p.commands.Done()
		defer close(done)
		stop := context.AfterFunc(p.ctx, r.cancel)
		result, err := run(r)
		stop()
		r.cancel()
		p.mu.Lock()
		delete(p.running, r.key())
		p.mu.Unlock()
		p.emit(p.outcome(r, result, err))
		p.changed()
	}()
	return done
}

// key is the request's place among those that run.
func (r *Request) key() string { return cmp.Or(string(r.ID), fmt.Sprintf("%p", r)) }

func (p *Panel) admit(ctx context.Context, r *Request) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.ctx.Err() != nil:
		return client.ErrClosed
	case len(p.running) == maxRunning:
		return errors.New("too many commands are in progress")
	case p.running[r.key()] != nil:
		return invalid("a command with this id is in progress")
	}
	r.panel, r.radio = p, p.radio
	if r.Timeout > 0 {
		r.ctx, r.cancel = context.WithTimeout(ctx, duration(r.Timeout))
	} else {
		r.ctx, r.cancel = context.WithCancel(ctx)
	}
	p.running[r.key()] = r
	p.commands.Add(1)
	return nil
}

// duration converts seconds, of which a year's are as good as any more.
func duration(seconds float64) time.Duration {
	return time.Duration(min(seconds, 365*24*3600) * float64(time.Second))
}

// Drain waits for the commands in progress. None may be started meanwhile.
func (p *Panel) Drain() { p.commands.Wait() }

func (p *Panel) outcome(r *Request, result any, err error) Message {
	m := Message{"event": "done"}
	if r.ID != nil {
		m["id"] = r.ID
	}
	if r.command != nil {
		m["command"] = r.command.name
	}
	if err != nil {
		m["event"], m["error"] = "failed", plainError(err)
	} else if result != nil {
		m["result"] = p.plain(result)
	}
	return m
}

// line returns the call that the request names, or else the newest that is not over.
func (r *Request) line() (*line, error) { return r.panel.find(r.Call) }

func (p *Panel) find(number int) (*line, error) {
	for _, call := range p.radio.Calls() {
		p.lineOf(call)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range slices.Backward(p.lines) {
		if l.number == number || number == 0 && !l.over() {
			return l, nil
		}
	}
	if number == 0 {
		return nil, fmt.Errorf("%w: the radio is in no call", client.ErrEnded)
	}
	return nil, invalid("there is no call %d", number)
}
