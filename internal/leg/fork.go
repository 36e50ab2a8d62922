package leg

import "sync"

// Fork invites several devices of one user as if they were one. The first to
// accept gets the leg and the others are released; if all refuse, the refusal
// of the first device stands.
func Fork(from Inviter, invite ...func(Inviter) Peer) Peer {
	if len(invite) == 1 {
		return invite[0](from)
	}
	f := &fork{from: from, branches: make([]*branch, len(invite))}
	for i := range invite {
		f.branches[i] = &branch{fork: f}
	}
	for i, b := range f.branches {
		peer := invite[i](b)
		f.mu.Lock()
		b.peer = peer
		late := f.winner != nil && f.winner != b
		f.mu.Unlock()
		if late {
			peer.Release(&Message{})
		}
	}
	return f
}

type fork struct {
	from     Inviter
	branches []*branch

	mu     sync.Mutex
	winner *branch
}

// branch is the Inviter of one device.
type branch struct {
	fork    *fork
	peer    Peer
	refusal error
}

func (f *fork) Update(m *Message, reply func(*Message, error)) { f.chosen().Update(m, reply) }
func (f *fork) Inform(m *Message)                              { f.chosen().Inform(m) }
func (f *fork) Release(m *Message)                             { f.releaseAllBut(nil, m) }

func (f *fork) chosen() Peer {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.winner == nil {
		return gone{}
	}
	return f.winner.peer
}

func (f *fork) releaseAllBut(kept *branch, m *Message) {
	for _, b := range f.branches {
		f.mu.Lock()
		peer := b.peer
		f.mu.Unlock()
		if b != kept && peer != nil {
			peer.Release(m)
		}
	}
}

// upstream returns the inviter for the winner, and nobody for the others.
func (b *branch) upstream() Peer {
	b.fork.mu.Lock()
	defer b.fork.mu.Unlock()
	if b.fork.winner != b {
		return gone{}
	}
	return b.fork.from
}

func (b *branch) Update(m *Message, reply func(*Message, error)) { b.upstream().Update(m, reply) }
func (b *branch) Inform(m *Message)                              { b.upstream().Inform(m) }
func (b *branch) Release(m *Message)                             { b.upstream().Release(m) }

func (b *branch) Progress(status int, m *Message) {
	f := b.fork
	f.mu.Lock()
	open := f.winner == nil
	f.mu.Unlock()
	if open {
		f.from.Progress(status, m)
	}
}

func (b *branch) Accept(m *Message) {
	f := b.fork
	f.mu.Lock()
	first := f.winner == nil
	if first {
		f.winner = b
	}
	f.mu.Unlock()
	if first {
		f.from.Accept(m)
		f.releaseAllBut(b, &Message{})
	}
}

func (b *branch) Refuse(err error) {
	f := b.fork
	f.mu.Lock()
	b.refusal = err
	all := true
	for _, other := range f.branches {
		all = all && other.refusal != nil
	}
	f.mu.Unlock()
	if all {
		f.from.Refuse(f.branches[0].refusal)
	}
}
