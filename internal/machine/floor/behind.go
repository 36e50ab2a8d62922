package floor

import (
	"strings"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// radioParam adds to the MCPTT ID of a land mobile radio channel which of its radios
// talks. The ID stays the channel's own, so no participant can pass for another.
const radioParam = ";radio="

// Behind returns the ID of a radio on the channel of a user, or without one the user's.
func Behind(user, radio string) string {
	if !isRadio(radio) {
		return user
	}
	return user + radioParam + radio
}

// isRadio reports whether a name can stand in a URI parameter, and for nothing else.
func isRadio(name string) bool {
	return name != "" && strings.Trim(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-/._") == ""
}

// AskFor names who is asking in the requests from now on (TS 29.380 §6.4.4.4).
func (p *Participant) AskFor(userID string) { p.asker = ifFits(userID) }

// noteRadio keeps who is behind a member's request, for the others to be told.
func (m *member) noteRadio(msg *rtcpapp.Floor) {
	if m.grant != nil {
		return
	}
	m.radio = ""
	if radio, ok := strings.CutPrefix(msg.UserID, m.UserID+radioParam); ok && isRadio(radio) {
		m.radio = msg.UserID
	}
}
