package client

// FirstSequence starts each burst's RTP sequence numbers at n, so that a test
// reaches their wrap.
func FirstSequence(n uint16) Option { return func(c *config) { c.firstSequence = &n } }
