package history

// Bearer is the multicast bearer of a call in progress.
type Bearer struct {
	ID        string   `json:"id" doc:"Its TMGI, in hexadecimal."`
	Source    string   `json:"source" enum:"ip,mbsmf,bmsc"`
	Address   string   `json:"address" doc:"The multicast address and port of its speech."`
	Listeners []string `json:"listeners" nullable:"false" doc:"The user of each radio that hears the call there. All others have unicast."`
}

// SetBearer takes the call's bearer, which must not change afterwards, or nil.
func (l *Live) SetBearer(b *Bearer) {
	l.change(func(c *Call) bool {
		was := c.Bearer
		c.Bearer = b
		return was != b
	})
}
