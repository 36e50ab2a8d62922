package commands

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience bounds every wait for a process. It is the demo's promise too.
const patience = 40 * time.Second

// machine is a place to run commands in: a working directory and a home of its own.
type machine struct {
	t     *testing.T
	dir   string
	env   []string
	stdin io.Reader
	// command, if set, replaces exec.Command, to run a program in a network namespace.
	command func(program string, args ...string) *exec.Cmd
}

func newMachine(t *testing.T) machine {
	home := t.TempDir()
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "WILCO_PASSWORD=") })
	return machine{t: t, dir: t.TempDir(), env: append(env, "HOME="+home, "XDG_CONFIG_HOME="+home, "AppData="+home)}
}

// with returns the machine with more variables.
func (m machine) with(env ...string) machine {
	m.env = slices.Concat(m.env, env)
	return m
}

func (m machine) path(name string) string { return filepath.Join(m.dir, name) }

func (m machine) write(name, text string) {
	m.t.Helper()
	if err := os.WriteFile(m.path(name), []byte(text), 0o600); err != nil {
		m.t.Fatal(err)
	}
}

func (m machine) read(name string) string {
	m.t.Helper()
	data, err := os.ReadFile(m.path(name))
	if err != nil {
		m.t.Fatal(err)
	}
	return string(data)
}

func (m machine) wilco(args ...string) *process { return m.start("wilco", args...) }

func (m machine) start(program string, args ...string) *process {
	m.t.Helper()
	p := &process{t: m.t, name: program + " " + strings.Join(args, " "), done: make(chan struct{})}
	p.stdout.process, p.stderr.process = p, p
	if !filepath.IsAbs(program) {
		program = filepath.Join(binaries, program)
	}
	if p.cmd = exec.Command(program, args...); m.command != nil {
		p.cmd = m.command(program, args...)
	}
	p.cmd.Dir, p.cmd.Env, p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = m.dir, m.env, m.stdin, &p.stdout, &p.stderr
	if err := p.cmd.Start(); err != nil {
		m.t.Fatal(err)
	}
	go func() {
		_ = p.cmd.Wait() // the status is in ProcessState
		close(p.done)
	}()
	m.t.Cleanup(func() {
		_ = p.cmd.Process.Kill() // it may have ended
		<-p.done
		if m.t.Failed() {
			m.t.Logf("$ %s\n-- stdout\n%.3000s-- stderr\n%.3000s", p.name, strings.ToValidUTF8(p.stdout.String(), ""), p.stderr.String())
		}
	})
	return p
}

type process struct {
	t              *testing.T
	name           string
	cmd            *exec.Cmd
	stdout, stderr output
	done           chan struct{}
}

// exits waits for the process to end with a status.
func (p *process) exits(status int) *process {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(patience):
		p.t.Fatalf("%s has not ended", p.name)
	}
	if got := p.cmd.ProcessState.ExitCode(); got != status {
		p.t.Fatalf("%s: exit status %d, want %d", p.name, got, status)
	}
	return p
}

// fails waits for a failure whose last line matches a pattern.
func (p *process) fails(status int, pattern string) {
	p.t.Helper()
	lines := strings.Split(strings.TrimSuffix(p.exits(status).stderr.String(), "\n"), "\n")
	if last := lines[len(lines)-1]; !regexp.MustCompile(pattern).MatchString(last) {
		p.t.Errorf("%s: its last line is %q, want %q", p.name, last, pattern)
	}
}

// failsInOneLine is fails for a process that prints nothing else.
func (p *process) failsInOneLine(status int, pattern string) {
	p.t.Helper()
	p.fails(status, pattern)
	if strings.Count(p.stderr.String(), "\n") != 1 || p.stdout.String() != "" {
		p.t.Errorf("%s has printed more than one line", p.name)
	}
}

func (p *process) signal(s os.Signal) *process {
	p.t.Helper()
	if err := p.cmd.Process.Signal(s); err != nil {
		p.t.Fatalf("%s: %v", p.name, err)
	}
	return p
}

// stop interrupts a process, which must take that well.
func (p *process) stop() *process {
	p.t.Helper()
	return p.signal(os.Interrupt).exits(0)
}

// output is what a process has printed on one stream.
type output struct {
	process *process

	mu    sync.Mutex
	text  []byte
	grown chan struct{}
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.text = append(o.text, p...)
	if o.grown != nil {
		close(o.grown)
		o.grown = nil
	}
	return len(p), nil
}

func (o *output) String() string {
	text, _ := o.snapshot()
	return text
}

func (o *output) snapshot() (string, <-chan struct{}) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.grown == nil {
		o.grown = make(chan struct{})
	}
	return string(o.text), o.grown
}

// shows waits for output that matches a pattern, and returns the pattern's last group.
func (o *output) shows(pattern string) string {
	p := o.process
	p.t.Helper()
	re, timeout := regexp.MustCompile("(?m)"+pattern), time.After(patience)
	for ended := false; ; {
		text, grown := o.snapshot()
		if match := re.FindStringSubmatch(text); match != nil {
			return match[len(match)-1]
		}
		if ended {
			p.t.Fatalf("%s has not printed %q", p.name, pattern)
		}
		select {
		case <-grown:
		case <-p.done:
			ended = true
		case <-timeout:
			ended = true
		}
	}
}

// lacks checks that nothing so far matches a pattern.
func (o *output) lacks(pattern string) {
	o.process.t.Helper()
	if match := regexp.MustCompile("(?m)" + pattern).FindString(o.String()); match != "" {
		o.process.t.Errorf("%s has printed %q", o.process.name, match)
	}
}
