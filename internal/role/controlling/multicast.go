package controlling

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/history"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

// GroupCall is what a participating function in this process needs in order to put a
// call on a multicast bearer. With one media hop, it has no other sight of the speech.
type GroupCall struct {
	Loop           *loop.Loop
	Session, Group string
	Speech         sdp.Speech
	Encrypted      bool
	Media          *relay.Call
	Record         *history.Live
	Remind         func(floor.ID)
}

// Conversation is that function's part in one call. It is called on the call's loop.
type Conversation interface {
	Join(id floor.ID, user, clientID string, port *relay.Leg)
	Leave(floor.ID)
	// Expel comes before Leave for a member who is sent away.
	Expel(floor.ID)
	SetLevel(level emergency.Level, raisedBy string)
	// Talk says that a talker's speech has been seen.
	Talk()
	// Share returns the messages that it has not sent itself.
	Share([]floor.Message) []floor.Message
	Close()
}

// unicast is the Conversation of a call that can have no bearer.
type unicast struct{}

func (unicast) Join(floor.ID, string, string, *relay.Leg) {}
func (unicast) Leave(floor.ID)                            {}
func (unicast) Expel(floor.ID)                            {}
func (unicast) SetLevel(emergency.Level, string)          {}
func (unicast) Talk()                                     {}
func (unicast) Share(m []floor.Message) []floor.Message   { return m }
func (unicast) Close()                                    {}

func (c *call) openConversation() {
	c.conversation = unicast{}
	g := c.f.Directory.Callable(c.info.CallingGroupID)
	if c.f.Multicast == nil || g == nil || c.temporary || !c.prearranged() && !c.chat() {
		return
	}
	c.conversation = c.f.Multicast(GroupCall{
		Loop: c.loop, Session: c.id, Group: g.ID, Speech: c.speech, Encrypted: g.ProtectMedia, Media: c.media, Record: c.record,
		Remind: func(id floor.ID) { c.obey(c.arbiter.Remind(time.Now(), id)) },
	})
	c.shareLevel()
}

func (c *call) shareLevel() {
	var raisedBy string
	if users := c.priority.Raisers(); len(users) > 0 {
		raisedBy = users[0]
	}
	c.conversation.SetLevel(c.level, raisedBy)
}
