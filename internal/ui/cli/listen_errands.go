package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
)

// errandFlags say under which names a listener is on the air, and what it does for others.
type errandFlags struct {
	aliases     []string
	takeOver    bool
	track       string
	forward     handover
	remoteCalls bool
	callBack    string

	reply []int16 // of callBack
}

func (e *errandFlags) addTo(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringVar(&e.track, "track", "", "move to each LAT,LON line of a `FILE` or pipe as it comes; - is standard input")
	f.StringSliceVar(&e.aliases, "alias", nil, "activate the functional `ALIAS`; may be repeated")
	f.BoolVar(&e.takeOver, "take-over", false, "with --alias: displace a holder if the alias is full")
	e.forward.addTo(f, "forward", "be in manual answer mode, and send the private calls that ring on")
	f.BoolVar(&e.remoteCalls, "remote-calls", false, "let those with the right have this radio make calls; it says --microphone")
	f.StringVar(&e.callBack, "call-back", "", "call back each user who asks for it, and say the WAV `FILE`")
}

func (e *errandFlags) check(cmd *cobra.Command) error {
	if e.takeOver && len(e.aliases) == 0 {
		return misuse("--take-over goes with --alias")
	}
	var readers []string
	for _, name := range []string{"track", "microphone", "call-back"} {
		if cmd.Flag(name).Value.String() == standardStream {
			readers = append(readers, name)
		}
	}
	if len(readers) > 1 {
		return misuse("--%s and --%s cannot both read standard input", readers[0], readers[1])
	}
	return atMostOne(cmd, "forward", "forward-alias", "decline")
}

// radioOptions reads what the flags name. sound is that of --microphone.
func (e *errandFlags) radioOptions(ctx context.Context, sound []int16) (options []client.Option, err error) {
	if e.forward.target() != "" {
		options = append(options, client.ManualAnswer())
	}
	switch {
	case e.remoteCalls && sound != nil:
		options = append(options, client.AllowRemoteCalls(deck.Microphone(sound)))
	case e.remoteCalls:
		options = append(options, client.AllowRemoteCalls(nil))
	}
	e.reply, err = readSpeech(ctx, e.callBack)
	return options, err
}

// takePost activates the aliases, and starts to follow the track.
func (l *listener) takePost(ctx context.Context) error {
	err := l.bounded(ctx, func(ctx context.Context) error { return activate(ctx, l.radio, l.takeOver, l.aliases...) })
	if err == nil && l.track != "" {
		l.working.Go(func() {
			if err := followTrack(ctx, l.login, l.radio, l.track); err != nil {
				l.stop(err)
			}
		})
	}
	return err
}

// sendOn forwards a call that rings, and declines it if that is refused.
func (l *listener) sendOn(ctx context.Context, call *client.Call) {
	name := l.names.call(call.Info())
	err := call.Forward(ctx, l.forward.target(), l.forward.options()...)
	if call.Hangup(); err != nil {
		l.out.note("%s: cannot forward the call: %v", name, err)
	} else {
		l.out.result("%s: forwarded to %s", name, l.forward.target())
	}
}

func (l *listener) returnCall(ctx context.Context, user string) {
	call, err := l.radio.CallBack(ctx, user)
	if err == nil {
		l.working.Go(func() { l.follow(ctx, call) })
		_, err = deck.Player{Radio: l.radio, Call: call}.Play(ctx, l.reply)
		call.Hangup()
	}
	if err != nil && ctx.Err() == nil {
		l.out.note("cannot call %s back: %v", l.names.of(user), withRemedy(err))
	}
}
