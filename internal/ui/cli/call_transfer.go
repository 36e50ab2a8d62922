package cli

import (
	"cmp"
	"context"
	"slices"

	"github.com/spf13/pflag"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
)

// handover is a pair of flags that name whom a private call goes on to: a user, or a
// functional alias.
type handover struct{ user, alias string }

func (h *handover) addTo(f *pflag.FlagSet, name, usage string) {
	f.StringVar(&h.user, name, "", usage+" to `USER`")
	f.StringVar(&h.alias, name+"-alias", "", "the same, to whoever has the functional `ALIAS`")
}

// target returns "" if neither flag is given.
func (h handover) target() string { return cmp.Or(h.user, h.alias) }

func (h handover) options() []client.CallOption {
	if h.alias != "" {
		return []client.CallOption{client.ToAlias()}
	}
	return nil
}

// handOver is --transfer, and with --announce first says that file to the target.
func (c *caller) handOver(ctx context.Context, call *client.Call) (err error) {
	target := c.transfer.target()
	if c.announcement == nil {
		err = call.Transfer(ctx, target, c.transfer.options()...)
	} else {
		var consultation *client.Call
		if consultation, err = call.Consult(ctx, target, c.transfer.options()...); err == nil {
			_, err = deck.Player{Radio: c.radio, Call: consultation, Patience: c.wait}.Play(ctx, c.announcement)
		}
		if err == nil {
			err = call.TransferTo(ctx, consultation)
		}
	}
	if err == nil {
		c.out.result("%s: transferred to %s", c.names.call(call.Info()), target)
	}
	return withRemedy(err)
}

// successor returns the call that a transfer has put in the place of one, or nil.
func successor(radio *client.Radio, call *client.Call) *client.Call {
	calls := radio.Calls()
	i := slices.IndexFunc(calls, func(next *client.Call) bool { return next != call && next.Info().Transferred })
	if i < 0 {
		return nil
	}
	return calls[i]
}
