package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/wilco-mcptt/wilco/client"
)

// reportErrand puts into words an event about an errand or an alias, if e is one.
func (r *reporter) reportErrand(e client.Event) bool {
	user, target := r.of(e.User), r.of(e.Target)
	switch {
	case e.Kind == client.AliasesChanged:
		r.news("aliases: %s", r.list(e.Aliases))
	case e.Kind == client.CallBackRequested:
		r.news("%s asks to be called back, with %s urgency", user, e.Urgency)
	case e.Kind == client.CallBackCancelled:
		r.news("%s no longer asks to be called back", user)
	case e.Kind == client.GroupSelected && e.Err != nil:
		r.trouble("cannot select %s for %s: %v", r.of(e.Group), user, e.Err)
	case e.Kind == client.GroupSelected:
		r.news("%s has selected %s", user, r.of(e.Group))
	case e.Kind == client.RemoteCallRequested && e.Err != nil:
		r.trouble("refused to call %s for %s: %v", target, user, e.Err)
	case e.Kind == client.RemoteCallRequested:
		r.news("%s has this radio call %s", user, target)
	case e.Kind == client.TransferRequested:
		r.news("%s: transferring the call to %s", user, target)
	case e.Kind == client.CallForwarded:
		r.news("%s: the call is forwarded to %s", user, target)
	case e.Kind == client.ForwardedAway:
		r.news("a call from %s was forwarded to %s", user, target)
	default:
		return false
	}
	return true
}

// origin reads " as chief, to duty, forwarded by bob".
func (n names) origin(info client.CallInfo) (text string) {
	if info.CallerAlias != "" {
		text += " as " + n.of(info.CallerAlias)
	}
	if info.CalleeAlias != "" {
		text += ", to " + n.of(info.CalleeAlias)
	}
	for _, hop := range info.Forwardings {
		text += fmt.Sprintf(", forwarded by %s (%s)", n.of(hop.By), cmp.Or(hop.Reason, "no reason given"))
	}
	switch {
	case info.Transferred:
		text += ", transferred"
	case info.Consultation:
		text += ", announcing a transfer"
	case info.RemotelyInitiated:
		text += ", remotely initiated"
	}
	return text
}

// talkers reads "alice as chief at 51.50000,-0.12000".
func (n names) talkers(all []client.Talker) string {
	described := make([]string, len(all))
	for i, t := range all {
		if described[i] = n.of(t.User); t.Alias != "" {
			described[i] += " as " + n.of(t.Alias)
		}
		if t.Position != nil {
			described[i] += " at " + (&position{t.Position}).String()
		}
	}
	return strings.Join(described, ", ")
}
