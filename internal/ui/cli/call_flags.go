package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/client"
)

// callFlags says what call to make, and what to do in it.
type callFlags struct {
	play, record string
	wait, stay   time.Duration

	duplex, ring, autoAnswer, forceAnswer, unencrypted bool
	first, toAlias, listenTo, openMicrophone           bool

	broadcast, adHoc, participants, mute, clearQueue bool
	matching, dequeue                                []string
	rejoin                                           string
	priority                                         uint8
	hasPriority                                      bool

	emergency, imminentPeril, alert bool
	cancelAfter, keepAlert          bool
	position                        position

	as, announce string
	transfer     handover
}

func callCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "call LOGIN TARGET --play IN.wav [flags]",
		Short: "Call a user or a group, and play a WAV file",
		Long: `Calls a user or a group, takes the floor, plays a WAV file and hangs up.

TARGET is a name such as bob or fire, or a SIP URI. While someone else talks, the
call waits its turn. If it loses the floor, it asks again and goes on where it stopped.`,
		Example: `  wilco call --user alice bob --play hello.wav
  espeak-ng --stdout "on my way" | wilco call --user alice fire --play -
  wilco call --user alice fire --play help.wav --emergency --stay 30s --record replies.wav`,
	}
	c := new(callFlags)
	f := cmd.Flags()
	f.StringVar(&c.play, "play", "", "say the WAV `FILE`; - is standard input")
	f.StringVar(&c.record, "record", "", "write what is heard to a WAV `FILE`; - is standard output")
	f.DurationVar(&c.stay, "stay", 0, "stay in the call for `DURATION` after playing")
	f.DurationVar(&c.wait, "wait", 0, "wait no longer than `DURATION` for the answer, or for the floor")
	f.Uint8Var(&c.priority, "priority", 0, "ask for the floor at priority `N`, below the user's own")
	f.StringVar(&c.as, "as", "", "activate the functional `ALIAS`, and call under it")
	f.BoolVar(&c.mute, "mute", false, "have the server send no speech to this radio")

	f.BoolVar(&c.duplex, "duplex", false, "private: no floor control, both may talk at once")
	f.BoolVar(&c.ring, "ring", false, "private: the callee has to answer")
	f.BoolVar(&c.autoAnswer, "auto-answer", false, "private: ask the callee's radio to answer by itself")
	f.BoolVar(&c.forceAnswer, "force-answer", false, "private: make it answer, whatever its settings")
	f.BoolVar(&c.unencrypted, "unencrypted", false, "private or ad hoc: speak in the clear, to a peer without keys")
	f.BoolVar(&c.first, "first", false, "private: ring all TARGETs, and talk to the first who answers")
	f.BoolVar(&c.toAlias, "to-alias", false, "private: TARGET is a functional alias")
	c.transfer.addTo(f, "transfer", "private: in place of hanging up, transfer the call")
	f.StringVar(&c.announce, "announce", "", "with a transfer: first say the WAV `FILE` to the one who is to take the call")
	f.BoolVar(&c.listenTo, "listen-to", false, "ambient: open the microphone of TARGET, for as long as --stay says")
	f.BoolVar(&c.openMicrophone, "open-microphone", false, "ambient: have TARGET listen to this radio")

	f.BoolVar(&c.broadcast, "broadcast", false, "group: nobody else may talk")
	f.BoolVar(&c.participants, "participants", false, "group: print who is in the call, and each change")
	f.BoolVar(&c.clearQueue, "clear-queue", false, "group: take everyone out of the floor queue first")
	f.StringSliceVar(&c.dequeue, "dequeue", nil, "group: take `USER` out of the floor queue first")
	f.StringVar(&c.rejoin, "rejoin", "", "group: return to the call with this `SESSION`, and never start one")
	f.BoolVar(&c.adHoc, "adhoc", false, "make a group of the TARGETs for this one call; implied by several")
	f.StringSliceVar(&c.matching, "matching", nil, "ad hoc: in place of TARGET, all of a group or participant type `NAME`")

	f.BoolVar(&c.emergency, "emergency", false, "make an emergency call")
	f.BoolVar(&c.imminentPeril, "imminent-peril", false, "group: make an imminent peril call")
	f.BoolVar(&c.alert, "alert", false, "with --emergency: raise an emergency alert too")
	f.Var(&c.position, "position", "the radio is at `LAT,LON`, which its alert and its reports say")
	f.BoolVar(&c.cancelAfter, "cancel-after", false, "end the emergency or the peril before leaving")
	f.BoolVar(&c.keepAlert, "keep-alert", false, "with --cancel-after: let the alert stand")

	l := newLogin(cmd, out)
	cmd.RunE = run(func(ctx context.Context, targets []string) error {
		c.hasPriority = f.Changed("priority")
		c.adHoc = c.adHoc || len(targets) > 1 && !c.first || len(c.matching) > 0
		if err := c.check(cmd, targets); err != nil {
			return err
		}
		return (&caller{callFlags: c, login: l, targets: targets}).run(ctx)
	})
	return cmd
}

func (c *callFlags) check(cmd *cobra.Command, targets []string) error {
	for _, rivals := range [][]string{
		{"ring", "auto-answer", "force-answer"},
		{"emergency", "imminent-peril"},
		{"first", "listen-to", "open-microphone", "adhoc", "matching", "rejoin"},
		{"listen-to", "play"},
		{"transfer", "transfer-alias", "listen-to", "open-microphone", "adhoc", "matching", "rejoin", "broadcast"},
		{"as", "rejoin"},
		{"unencrypted", "require-encryption"},
		{"clear-queue", "dequeue", "duplex"},
		{"duplex", "priority"},
		{"duplex", "mute"},
		{"mute", "record"},
		{"rejoin", "matching"},
		{"rejoin", "broadcast", "duplex"},
		{"rejoin", "ring", "auto-answer", "force-answer"},
	} {
		if err := atMostOne(cmd, rivals...); err != nil {
			return err
		}
	}
	switch {
	case len(targets) == 0 && len(c.matching) == 0:
		return misuse("TARGET is missing: name the user or the group to call")
	case len(targets) > 0 && len(c.matching) > 0:
		return misuse("--matching takes the place of TARGET: give only one of them")
	case len(targets) > 1 && c.rejoin != "":
		return misuse("--rejoin takes one TARGET, the call's group")
	case len(targets) > 1 && (c.listenTo || c.openMicrophone):
		return misuse("an ambient listening call takes one TARGET")
	case c.listenTo && c.stay == 0:
		return misuse("--stay is missing: say for how long to listen")
	case c.announce != "" && c.transfer.target() == "":
		return misuse("--announce goes with --transfer or --transfer-alias")
	case c.announce == standardStream && c.play == standardStream:
		return misuse("--play and --announce cannot both read standard input")
	case c.keepAlert && !c.cancelAfter:
		return misuse("--keep-alert goes with --cancel-after")
	case c.play == "" && c.stay == 0 && c.transfer.target() == "" && !c.participants && !c.cancelAfter && !c.clearsQueue() && c.level() == client.Normal:
		return misuse("--play is missing: name the WAV file to say, or just listen with --stay")
	case c.alert && !c.emergency:
		return misuse("--alert goes with --emergency; 'wilco alert' raises one without a call")
	case c.stay < 0 || c.wait < 0:
		return misuse("--stay and --wait cannot be negative")
	}
	return nil
}

func (c *callFlags) clearsQueue() bool { return c.clearQueue || len(c.dequeue) > 0 }

func (c *callFlags) level() client.Level {
	switch {
	case c.emergency:
		return client.Emergency
	case c.imminentPeril:
		return client.ImminentPeril
	}
	return client.Normal
}

func (c *callFlags) callOptions() []client.CallOption {
	options := []client.CallOption{client.AtLevel(c.level()), client.Matching(c.matching...), client.AsAlias(c.as)}
	with := func(wanted bool, option client.CallOption) {
		if wanted {
			options = append(options, option)
		}
	}
	// An implicit request has the user's full priority, and would be in the queue
	// before that is cleared.
	with(c.play != "" && !c.duplex && !c.hasPriority && !c.clearsQueue(), client.TalkFirst())
	with(c.duplex, client.Duplex())
	with(c.ring, client.Ring())
	with(c.autoAnswer, client.AutoAnswer())
	with(c.forceAnswer, client.ForceAnswer())
	with(c.unencrypted, client.Unencrypted())
	with(c.toAlias, client.ToAlias())
	with(c.broadcast, client.Broadcast())
	with(c.alert, client.WithAlert())
	return options
}
