package cli

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/wav"
	"github.com/wilco-mcptt/wilco/internal/ui/panel"
	"github.com/wilco-mcptt/wilco/internal/ui/terminal"
)

// handset is one run of `wilco radio`.
type handset struct {
	*login
	sound                  sound
	json, manual, noGroups bool
	ambient, remote        bool
	groups                 []string
	maxCalls               int
	position               position
}

func radioCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "radio LOGIN [--json] [flags]",
		Short: "Be a radio in the terminal, or one that a program drives",
		Long: `A radio in the terminal, with the user's groups, who talks, the queue and emergencies.
Hold the space bar to talk, or tap it to start and again to stop; ? lists the rest.
Sound goes through PulseAudio or PipeWire, or through files and pipes.

With --json it takes commands on standard input and prints events on standard output,
one object a line, until the input ends. {"command": "help"} lists the commands.`,
		Example: `  wilco radio --user alice
  wilco radio --user alice --play hello.wav --record heard.wav
  echo '{"command": "say", "target": "fire", "file": "hello.wav"}' | wilco radio --user alice --json`,
		Args: arguments(0, 0, ""),
	}
	h := new(handset)
	f := cmd.Flags()
	f.BoolVar(&h.json, "json", false, "take commands and print events as JSON")
	f.StringSliceVar(&h.groups, "group", nil, "listen at first only to `GROUP`; may be repeated (default: all of the user's)")
	f.BoolVar(&h.noGroups, "no-groups", false, "listen at first to no group")
	f.BoolVar(&h.manual, "manual", false, "have calls ring until they are answered")
	f.IntVar(&h.maxCalls, "max-calls", 16, "be busy while in `N` private calls")
	f.Var(&h.position, "position", "the radio is at `LAT,LON`")
	f.BoolVar(&h.ambient, "allow-ambient", false, "let users who have that right open this radio's microphone")
	f.BoolVar(&h.remote, "allow-remote-calls", false, "let users who have that right make this radio call, and talk")
	h.sound.addFlags(f)
	h.login = newLogin(cmd, out)
	cmd.RunE = untilSignal(func(ctx context.Context, _ []string) error {
		switch {
		case h.maxCalls < 0:
			return misuse("--max-calls cannot be negative")
		case !h.json && (!isTerminal(os.Stdin) || !isTerminal(os.Stdout)):
			return misuse("this is no terminal: a program drives the radio with --json")
		}
		if err := cmp.Or(atMostOne(cmd, "group", "no-groups"), atMostOne(cmd, "play", "microphone")); err != nil {
			return err
		}
		return h.run(ctx)
	})
	return cmd
}

func (h *handset) run(ctx context.Context) (err error) {
	config := panel.Config{ReadFile: wav.ReadFile}
	defer h.sound.close(&err)
	if err := h.sound.open(ctx, h.out, !h.json, &config); err != nil {
		return err
	}
	options := []client.Option{client.MaxPrivateCalls(h.maxCalls), client.AllowAmbientListening(nil)}
	if h.ambient {
		if config.Microphone == nil {
			return misuse("--allow-ambient needs a microphone: give --microphone or --play")
		}
		options = append(options, client.AllowAmbientListening(config.Microphone))
	}
	if h.remote {
		options = append(options, client.AllowRemoteCalls(config.Microphone))
	}
	if h.manual {
		options = append(options, client.ManualAnswer())
	}
	h.offnet.deaf = h.noGroups || len(h.groups) > 0
	radio, err := h.dial(ctx, options...)
	if err != nil {
		return err
	}
	defer radio.Close()
	if err := h.position.tell(ctx, h.login, radio); err != nil {
		return err
	}
	config.OwnsLink = true
	if config.Words = wordsFor(radio); h.json {
		return h.obey(ctx, radio, config)
	}
	return h.display(ctx, radio, config)
}

// tuneIn starts to listen to the groups that the flags ask for.
func (h *handset) tuneIn(ctx context.Context, p *panel.Panel) {
	if !h.noGroups {
		text, _ := json.Marshal(panel.Message{"command": "tune", "groups": h.groups, "timeout": h.timeout.Seconds()})
		p.Serve(ctx, text)
	}
}

func (h *handset) display(ctx context.Context, radio *client.Radio, config panel.Config) error {
	screen := terminal.New(namesOf(radio).of, printable)
	defer h.out.divert(noteWriter{screen})()
	for _, lack := range h.sound.lacks {
		screen.Note(lack, true)
	}
	config.Changed = screen.Changed
	config.Emit = func(m panel.Message) {
		h.sound.signal(m)
		screen.Emit(m)
	}
	p := panel.Open(radio, config)
	defer p.Close()
	go h.tuneIn(ctx, p)
	return screen.Run(ctx, p)
}

// noteWriter puts the lines of standard error in a display's log.
type noteWriter struct{ screen *terminal.Display }

func (w noteWriter) Write(line []byte) (int, error) {
	w.screen.Note(string(line), false)
	return len(line), nil
}

// divert sends the progress elsewhere, until the result is called.
func (c *console) divert(to io.Writer) (undo func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.progress
	c.progress = to
	return func() { c.divert(before) }
}

// obey runs the commands of standard input.
func (h *handset) obey(ctx context.Context, radio *client.Radio, config panel.Config) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	events := json.NewEncoder(h.out.yieldOutput())
	events.SetEscapeHTML(false)
	config.Emit = func(m panel.Message) {
		if err := events.Encode(m); err != nil {
			stop(cannotWrite("standard output", err))
		}
	}
	p := panel.Open(radio, config)
	defer p.Close()
	h.tuneIn(ctx, p)
	p.Announce()

	_, err := abandonable(ctx, func() (any, error) {
		input := bufio.NewScanner(os.Stdin)
		input.Buffer(nil, panel.MaxRequest)
		for ctx.Err() == nil && input.Scan() {
			if line := bytes.TrimSpace(bytes.TrimPrefix(input.Bytes(), []byte("\ufeff"))); len(line) > 0 {
				p.Serve(ctx, line)
			}
		}
		p.Drain()
		return nil, input.Err()
	})
	if errors.Is(err, bufio.ErrTooLong) {
		return fmt.Errorf("a command is longer than %d MiB: send speech in pieces, or as a file", panel.MaxRequest>>20)
	}
	return cmp.Or(context.Cause(ctx), err)
}

// wordsFor puts a radio's events into the words that the other commands print.
func wordsFor(radio *client.Radio) panel.Words {
	var lines []string
	var trouble bool
	r := reporter{names: namesOf(radio)}
	r.news = func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) }
	r.trouble = func(format string, args ...any) {
		trouble = true
		r.news(format, args...)
	}
	return func(e client.Event) (string, bool) {
		lines, trouble = nil, false
		r.report(e)
		return strings.Join(lines, "; "), trouble
	}
}
