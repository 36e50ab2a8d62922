package cli

import (
	"cmp"
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
)

// asker is one run of `wilco ask`.
type asker struct {
	*login
	callBack, cancelCallBack bool
	urgency, selection       string

	request                       client.RemoteCall
	callMe                        bool
	ring, autoAnswer, forceAnswer bool
	record                        string
	stay                          time.Duration
}

func askCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ask LOGIN USER (--call-back | --call TARGET | --call-me | --select GROUP) [flags]",
		Short: "Ask a user to call back, or a radio to make a call or select a group",
		Long: `Sends a request to another user's radio, and waits for that to report back.

Each request takes a right that is denied by default. A radio makes a call on request only if
it allows that, as 'wilco listen --remote-calls' does, and the server records who has asked.`,
		Example: `  wilco ask --user alice bob --call-back --urgency high
  wilco ask --user dispatch bob --call fire --affiliate
  wilco ask --user dispatch bob --call-me --record heard.wav --stay 30s
  wilco ask --user dispatch bob --select fire`,
		Args: arguments(1, 1, "USER"),
	}
	a := new(asker)
	f := cmd.Flags()
	f.BoolVar(&a.callBack, "call-back", false, "ask USER to call back")
	f.StringVar(&a.urgency, "urgency", "normal", "with --call-back: `low|normal|high`")
	f.BoolVar(&a.cancelCallBack, "cancel-call-back", false, "withdraw that request")
	f.StringVar(&a.selection, "select", "", "make `GROUP` the selected group of USER's radios")
	f.StringVar(&a.request.Target, "call", "", "have USER's radio call `TARGET`, a user or a group")
	f.BoolVar(&a.callMe, "call-me", false, "have it call this radio")
	f.BoolVar(&a.request.Silently, "silently", false, "USER is told of the call only afterwards")
	f.BoolVar(&a.request.Affiliate, "affiliate", false, "group: affiliate USER first, if need be")
	f.StringVar(&a.request.Priority, "resource-priority", "", "the call's Resource-Priority, a `VALUE` such as mcpttp.4")
	f.BoolVar(&a.ring, "ring", false, "private: TARGET has to answer")
	f.BoolVar(&a.autoAnswer, "auto-answer", false, "private: ask TARGET's radio to answer by itself")
	f.BoolVar(&a.forceAnswer, "force-answer", false, "private: make it answer, which takes a right of USER's")
	f.StringVar(&a.record, "record", "", "with --call-me: write what is heard to a WAV `FILE`; - is standard output")
	f.DurationVar(&a.stay, "stay", 0, "with --call-me: hang up after `DURATION` (default: when the call ends)")
	a.login = newLogin(cmd, out)
	offer(cmd, "urgency", "low", "normal", "high")
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		if err := a.check(cmd); err != nil {
			return err
		}
		a.request.User = args[0]
		return a.run(ctx)
	})
	return cmd
}

func (a *asker) check(cmd *cobra.Command) error {
	err := cmp.Or(atMostOne(cmd, "call-back", "cancel-call-back", "select", "call", "call-me"), atMostOne(cmd, "ring", "auto-answer", "force-answer"))
	calls := a.request.Target != ""
	switch {
	case err != nil:
		return err
	case !a.callBack && !a.cancelCallBack && !a.callMe && !calls && a.selection == "":
		return misuse("say what to ask: --call-back, --cancel-call-back, --call, --call-me or --select")
	case cmd.Flag("urgency").Changed && !a.callBack:
		return misuse("--urgency goes with --call-back")
	case (a.request.Silently || a.request.Priority != "") && !calls && !a.callMe:
		return misuse("--silently and --resource-priority go with --call or --call-me")
	case (a.request.Affiliate || a.ring || a.autoAnswer || a.forceAnswer) && !calls:
		return misuse("--affiliate, --ring, --auto-answer and --force-answer go with --call")
	case (a.record != "" || a.stay != 0) && !a.callMe:
		return misuse("--record and --stay go with --call-me")
	case a.stay < 0:
		return misuse("--stay cannot be negative")
	}
	return checkOutput("record", a.record)
}

func (a *asker) run(ctx context.Context) error {
	options := []client.Option{noPrivateCalls, client.ManualAnswer()}
	if a.callMe {
		options = nil
	}
	radio, err := a.dial(ctx, options...)
	if err != nil {
		return err
	}
	defer radio.Close()
	user, done := a.request.User, ""
	switch {
	case a.callMe:
		return a.takeCall(ctx, radio)
	case a.request.Target != "" && isSelf(radio, a.request.Target):
		return misuse("--call names the user who logs in: use --call-me")
	case a.request.Target != "": // it may ring for longer than --timeout
		a.request.Options = (&callFlags{ring: a.ring, autoAnswer: a.autoAnswer, forceAnswer: a.forceAnswer}).callOptions()
		done, err = "is in a call with "+a.request.Target, radio.RequestCall(ctx, a.request)
	default:
		err = a.bounded(ctx, func(ctx context.Context) (err error) {
			switch {
			case a.callBack:
				done, err = "has been asked to call back", radio.RequestCallBack(ctx, user, client.Urgency(a.urgency))
			case a.cancelCallBack:
				done, err = "is no longer asked to call back", radio.CancelCallBack(ctx, user)
			default:
				done, err = "has selected "+a.selection, radio.SelectGroupOf(ctx, user, a.selection)
			}
			return err
		})
	}
	if err == nil {
		a.out.result("%s %s", user, done)
	}
	return withRemedy(err)
}

// takeCall is --call-me.
func (a *asker) takeCall(ctx context.Context, radio *client.Radio) (err error) {
	tape, err := startRecording(ctx, a.out, a.record)
	if err != nil {
		return err
	}
	defer tape.finish(&err)
	if err := radio.RequestCall(ctx, a.request); err != nil {
		return withRemedy(err)
	}
	user, _ := radio.Resolve(a.request.User) // the request has checked it
	var call *client.Call
	for call == nil || call.Info().Peer() != user {
		if call != nil {
			call.Hangup()
		}
		if call, err = radio.Accept(ctx); err != nil {
			return err
		}
	}
	if err := call.Answer(ctx); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, call.Hangup)()
	if a.stay > 0 {
		defer time.AfterFunc(a.stay, call.Hangup).Stop()
	}
	n := namesOf(radio)
	(&reporter{names: n, news: a.out.note, trouble: a.out.note}).report(client.Event{Kind: client.CallStarted, Call: call})
	samples, err := tape.Record(call, deck.Observer{})
	if err = cmp.Or(err, call.Err()); err == nil {
		a.out.result("%s: %s", n.of(user), heard(samples, call.Stats()))
	}
	return err
}
