package iwf

import (
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// place starts a call from the radio side to a user, or to the link's group. It makes
// no implicit floor request, since only a Floor Request can say who talks.
func (l *link) place(target string) (*call, error) {
	c := &call{link: l, state: placing, kind: xmldoc.Private, remote: target}
	m := &leg.Message{Device: ClientID, AsksMCPTT: true, AsksICSI: true, Priority: emergency.Normal.ResourcePriority()}
	if target == l.Group {
		c.kind, c.group, c.remote = l.groupKind(), target, ""
		l.address(m)
	} else {
		m.Targets = []string{target}
	}
	m.Info.SessionType, m.Info.CallingUserID, m.Info.ClientID = c.kind, l.User, ClientID

	caller := l.f.Directory.User(l.User)
	if err := l.mayPlace(caller, c); err != nil {
		return nil, err
	}
	var message []byte
	if c.private() && caller.May(rights.PrivateCallMediaProtection) {
		var err error
		if message, err = c.makeKey(); err != nil {
			return nil, err
		}
	}
	if err := c.open(true, l.settingsGroup()); err != nil {
		return nil, err
	}
	m.SDP = c.offer(codec.Formats(), message)
	c.opening, c.peer = m, l.f.controlling.Invite(m, handle{c})
	return c, nil
}

func (l *link) groupKind() xmldoc.SessionType {
	if g := l.f.Directory.Group(l.settingsGroup()); g != nil && g.Type == directory.Chat {
		return xmldoc.Chat
	}
	return xmldoc.Prearranged
}

// mayPlace applies the caller's rights, as a participating function does
// (TS 24.379 §11.1.1.3.1.1, §10.1.1.3.1.1).
func (l *link) mayPlace(caller *directory.User, c *call) error {
	switch {
	case caller == nil || caller.Disabled:
		return warning.UserUnknown
	case l.f.congested():
		return errCongested
	case c.kind == xmldoc.Chat && slices.Contains(caller.Barred, string(c.kind)):
		return warning.ChatCallNotAuthorised
	case slices.Contains(caller.Barred, string(c.kind)):
		return warning.PrearrangedCallNotAuthorised
	case !c.private():
		return nil
	case c.remote == "":
		return warning.CalledPartyUnknown
	case !caller.May(rights.PrivateCall):
		return warning.PrivateCallNotAuthorised
	case !caller.MayCall(c.remote):
		return warning.CalleeNotAuthorised
	}
	return nil
}

// accepted takes the 200 to our invitation (TS 29.380 §6.4.2.2).
func (c *call) accepted(answer *leg.Message) {
	if err := c.takeAnswer(answer.SDP); err != nil {
		c.hangUp(err)
		return
	}
	c.view.Told(emergency.Of(&answer.Info), false)
	c.establish(answer.SDP.Floor, true)
	if c.path == calling {
		c.channel.Answer()
	}
}

// refused takes the failure of our invitation, and tells a radio side that waits.
func (c *call) refused(err error) {
	c.f.Log.Info("a call from a radio link has failed", "user", c.User, "error", err)
	if c.path == calling {
		c.closePath(err)
	}
	c.end()
}
