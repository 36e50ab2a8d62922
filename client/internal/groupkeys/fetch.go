package groupkeys

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/account"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// Fetch gives an account the present keys of all its groups from a Wilco server, with
// no subscription.
func Fetch(ctx context.Context, a *account.Account, log *slog.Logger) error {
	diff, err := a.FetchGroupKeys(ctx)
	if err != nil {
		return err
	}
	s := &Subscriber{Ring: newRing(a.ID), cfg: Config{Account: a, Log: log}, ctx: ctx}
	for _, state := range diff.Groups {
		group := configdoc.SelectedGroup(state.Selector)
		deliveries := s.openAll(group, &history{}, state.GMKs)
		if state.Withheld || len(deliveries) < len(state.GMKs) {
			return fmt.Errorf("the key of %s is not to be had: try again in a minute", group)
		}
		keys := s.merge(groupKeys{}, deliveries, time.Now())
		keys.unprotected = len(deliveries) == 0
		a.SetGroupKeys(group, keys.stored())
	}
	return nil
}
