package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
)

// listener is one run of `wilco listen`.
type listener struct {
	*login
	errandFlags
	record, microphone       string
	ambient                  bool
	once, manual, decline    bool
	noGroups, acceptProposal bool
	groups                   []string
	maxCalls                 int
	position                 position

	radio   *client.Radio
	names   names
	tape    *recording
	stop    context.CancelCauseFunc
	working sync.WaitGroup

	mu       sync.Mutex
	followed map[*client.Call]bool
	first    *client.Call    // in which speech was first heard
	chats    map[string]bool // the chat groups whose calls are kept up
}

// errServed ends a listener that has had its one call.
var errServed = errors.New("the call is over")

func listenCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "listen LOGIN [--record OUT.wav] [--once] [flags]",
		Short: "Answer calls, and record what is heard",
		Long: `Answers private and group calls, prints what happens and records what is heard.

It affiliates to the user's groups and joins the chat groups among them, and then
prints a line that begins with "ready" on standard error. The recording has the
speech alone, burst after burst. Ctrl-C hangs up and logs off.`,
		Example: `  wilco listen --user bob --record heard.wav --once
  wilco listen --user bob --group fire --record - | play -q -`,
		Args: arguments(0, 0, ""),
	}
	l := &listener{followed: make(map[*client.Call]bool), chats: make(map[string]bool)}
	f := cmd.Flags()
	f.StringVar(&l.record, "record", "", "write what is heard to a WAV `FILE`; - is standard output")
	f.BoolVar(&l.once, "once", false, "exit after the first call; a group call is over when its talkers have left")
	f.StringSliceVar(&l.groups, "group", nil, "listen only to `GROUP`; may be repeated (default: all of the user's)")
	f.BoolVar(&l.noGroups, "no-groups", false, "listen to no group")
	f.BoolVar(&l.acceptProposal, "accept-proposals", false, "join and leave groups when another user proposes it")
	f.BoolVar(&l.manual, "manual", false, "be in manual answer mode: calls ring, and are then answered")
	f.BoolVar(&l.decline, "decline", false, "be in manual answer mode, and decline the calls that ring")
	f.IntVar(&l.maxCalls, "max-calls", 16, "be busy while in `N` private calls")
	f.BoolVar(&l.ambient, "ambient", false, "take ambient listening calls in which the caller is heard")
	f.StringVar(&l.microphone, "microphone", "", "let those with the right listen to this radio; they hear the WAV `FILE`")
	f.Var(&l.position, "position", "the radio is at `LAT,LON`, which it reports as the server asks")
	l.addTo(cmd)
	l.login = newLogin(cmd, out)
	cmd.RunE = untilSignal(func(ctx context.Context, _ []string) error {
		if l.maxCalls < 0 {
			return misuse("--max-calls cannot be negative")
		}
		if err := cmp.Or(atMostOne(cmd, "group", "no-groups"), l.check(cmd)); err != nil {
			return err
		}
		return l.run(ctx)
	})
	return cmd
}

func (l *listener) run(ctx context.Context) (err error) {
	l.out.reserve("ready")
	if err := checkOutput("record", l.record, l.microphone, l.callBack, l.track); err != nil {
		return err
	}
	options, err := l.answering(ctx)
	if err != nil {
		return err
	}
	l.offnet.deaf = l.noGroups
	if l.radio, err = l.dial(ctx, options...); err != nil {
		return err
	}
	defer l.radio.Close()
	l.names = namesOf(l.radio)
	events := l.radio.Events(context.WithoutCancel(ctx))
	groups, err := l.chooseGroups()
	if err != nil {
		return err
	}
	if l.tape, err = startRecording(ctx, l.out, l.record); err != nil {
		return err
	}
	defer l.tape.finish(&err)

	ctx, l.stop = context.WithCancelCause(ctx)
	l.working.Go(func() { l.accept(ctx) })
	if err = l.tuneIn(ctx, groups); err == nil {
		err = l.takePost(ctx)
	}
	if err != nil {
		l.stop(err)
	} else {
		if len(l.codecs) == 0 {
			l.out.note("%s", codec.Describe())
		}
		l.out.announce("ready: %s is listening; groups: %s", l.names.of(l.radio.ID()), l.names.list(l.radio.Affiliations()))
		l.working.Go(func() { l.watch(ctx, events) })
	}

	<-ctx.Done()
	l.radio.Close()
	l.working.Wait()
	l.noteDiscarded(l.radio)
	if cause := context.Cause(ctx); !errors.Is(cause, errServed) {
		return cause
	}
	return nil
}

// answering says which calls the radio takes, and how.
func (l *listener) answering(ctx context.Context) ([]client.Option, error) {
	options := []client.Option{client.MaxPrivateCalls(l.maxCalls)}
	if l.manual || l.decline {
		options = append(options, client.ManualAnswer())
	}
	sound, err := readSpeech(ctx, l.microphone)
	if err != nil {
		return nil, err
	}
	switch {
	case sound != nil:
		options = append(options, client.AllowAmbientListening(deck.Microphone(sound)))
	case l.ambient:
		options = append(options, client.AllowAmbientListening(nil))
	}
	more, err := l.radioOptions(ctx, sound)
	return append(options, more...), err
}

// accept follows each incoming call.
func (l *listener) accept(ctx context.Context) {
	for {
		call, err := l.radio.Accept(ctx)
		if err != nil {
			return
		}
		l.working.Go(func() {
			switch info := call.Info(); {
			case info.Ringing && l.decline:
				call.Hangup()
			case info.Ringing && info.Kind == client.Private && l.forward.target() != "":
				l.sendOn(ctx, call)
			default:
				_ = call.Answer(ctx) // a failure is reported with the call's end
			}
			l.follow(ctx, call)
		})
	}
}

// watch prints the radio's events and acts on them, until the radio is closed.
func (l *listener) watch(ctx context.Context, events <-chan client.Event) {
	r := reporter{names: l.names, news: l.out.result, trouble: l.out.note}
	groups := l.radio.Affiliations()
	for e := range events {
		switch e.Kind {
		case client.AffiliationChanged:
			before := groups
			if groups = l.radio.Affiliations(); slices.Equal(before, groups) {
				continue
			}
			e.Groups = groups
			l.enterChats(ctx)
		case client.AffiliationProposed:
			if l.acceptProposal {
				l.working.Go(func() { l.agree(ctx, *e.Change) })
			}
		case client.CallBackRequested:
			if l.reply != nil {
				l.working.Go(func() { l.returnCall(ctx, e.User) })
			}
		case client.CallMissed:
			if l.once && l.shutOut(e) {
				l.stop(fmt.Errorf("missed a call in %s: %w: give this radio and the caller a codec in common", l.names.of(e.Group), e.Err))
				continue
			}
		}
		r.report(e)
	}
}

// shutOut reports whether a missed call is a group's that goes on in a codec that
// this radio lacks, while the radio has nothing else to hear.
func (l *listener) shutOut(e client.Event) bool {
	refusal, refused := errors.AsType[*client.RefusedError](e.Err)
	l.mu.Lock()
	defer l.mu.Unlock()
	return refused && refusal.Status == 488 && !errors.Is(e.Err, client.ErrUnencrypted) && e.Group != "" && l.first == nil
}

// follow records a call to its end, unless that is being done.
func (l *listener) follow(ctx context.Context, call *client.Call) {
	if !l.claim(call) {
		return
	}
	talkers := make(map[string]bool)
	observer := deck.Observer{Frame: func(f client.Frame) {
		l.spokenIn(call)
		for _, user := range f.Talkers {
			if user != "" {
				talkers[user] = true
			}
		}
	}}
	if hasRoster := !call.Info().Kind.TwoParty(); l.once && hasRoster {
		observer.Quiet = func() {
			if hasRoster && len(talkers) > 0 {
				hasRoster = l.leaveAfter(ctx, call, talkers)
			}
		}
	}
	samples, err := l.tape.Record(call, observer)
	if samples > 0 {
		l.out.result("%s: %s", l.names.call(call.Info()), heard(samples, call.Stats()))
	}
	switch isFirst := l.release(call); {
	case err != nil:
		l.stop(err)
	case l.once && isFirst && successor(l.radio, call) == nil:
		l.stop(errServed)
	}
}

// leaveAfter leaves a group call if the talkers have. It returns false if the
// server will not say who is in the call.
func (l *listener) leaveAfter(ctx context.Context, call *client.Call, talkers map[string]bool) bool {
	if call.Info().OffNetwork { // nobody says goodbye there
		call.Hangup()
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, l.timeout)
	defer cancel()
	present, err := call.Participants(ctx)
	// The list names users, so it cannot show that another radio of this one has left.
	if err == nil && !slices.ContainsFunc(present, func(user string) bool { return talkers[user] && user != l.radio.ID() }) {
		call.Hangup()
	}
	return !errors.As(err, new(*client.RefusedError))
}

func (l *listener) claim(call *client.Call) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	fresh := !l.followed[call]
	l.followed[call] = true
	return fresh
}

func (l *listener) spokenIn(call *client.Call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.first == nil {
		l.first = call
	}
}

// release forgets a call, and reports whether it is the one that --once waits
// for: the first with speech, or an incoming one before any had speech, or one that
// either was transferred to.
func (l *listener) release(call *client.Call) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.followed, call)
	return l.first == call || l.first == nil && call.Info().Incoming || call.Info().Transferred
}
