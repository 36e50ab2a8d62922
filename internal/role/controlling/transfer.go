package controlling

import (
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// announceTransfer takes the re-INVITE by which a party asks the other for the name
// of its dialog, so that a transferred user's call can replace it (TS 24.379
// §11.1.8.2.3 step 3). Only the other's answer has that name.
func (c *call) announceTransfer(p *party, m *leg.Message, reply func(*leg.Message, error)) {
	if !c.private() || c.ambient() || !p.user.May(rights.CallTransfer) {
		reply(nil, warning.TransferNotAuthorised)
		return
	}
	answer, err := c.update(p, m)
	if err != nil {
		reply(nil, err)
		return
	}
	other := c.other(p)
	other.peer.Update(&leg.Message{
		SDP: c.offerSDP(other), Priority: c.level.ResourcePriority(),
		Info: xmldoc.Info{SessionType: c.info.SessionType, RequestURI: other.user.ID, CallingUserID: p.user.ID, TransferAnnounced: xmldoc.True},
	}, func(theirs *leg.Message, err error) {
		if err == nil {
			answer.Info.Replaces = theirs.Info.Replaces
		}
		reply(answer, nil)
	})
}

// onHold reports whether a party to a private call has stopped listening (RFC 3264
// §8.4). The silence that follows is not the end of the conversation.
func (c *call) onHold() bool {
	if !c.private() || c.ambient() {
		return false
	}
	for _, p := range c.parties {
		if p.remote != nil && !p.remote.Speech.Direction.Receives() {
			return true
		}
	}
	return false
}
