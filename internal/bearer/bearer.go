// Package bearer provides multicast bearers, each for one call: on a plain IP network,
// from those that an LTE BM-SC has activated, or (package mbsmf) from a 5G core.
package bearer

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
)

// QCI is the class of mission critical push-to-talk speech, and its 5QI too.
const QCI = 65

// Everywhere is the service area of a bearer that is confined to none.
const Everywhere = "0000"

// ErrNoneFree reports that every bearer, or every address, is in use.
var ErrNoneFree = errors.New("no bearer is free")

// Source provides bearers. No method of it or of a Lease blocks, except Close.
type Source interface {
	// Open asks for a bearer. notify is told when it is ready and each time that it
	// changes, or at last with an error that it is refused or lost. It must not block,
	// and may be called before Open has returned or after Release.
	Open(demand Demand, notify func(Info, error)) Lease
	// Close follows the release of every lease, and sees that through.
	Close()
}

// Lease is a bearer that has been asked for. It is released once, also after an error.
type Lease interface {
	Update(Demand)
	Release()
}

// Demand is what a call needs of its bearer.
type Demand struct {
	// Group is the multicast address that radios will listen to.
	Group netip.Addr
	// Priority is that of allocation and retention, from 1, the highest, to 15. An
	// Urgent bearer may displace others, and cannot be displaced.
	Priority uint8
	Urgent   bool
	// Areas are where it is wanted, for a source that takes wishes. None is everywhere.
	Areas []string
}

// Info describes a bearer. Identities are hexadecimal, in upper case.
type Info struct {
	// TMGI is also the ID of an MBS session.
	TMGI  string
	Areas []string // at least one
	// Ingress takes the bearer's packets in a UDP tunnel. If it is zero, they are sent
	// as IP multicast.
	Ingress netip.AddrPort
	// Multicast is set for an MBS session that radios have to join.
	Multicast      bool
	FrequencyAreas []string
}

// release is a Lease of a bearer that cannot be changed.
type release func()

func (release) Update(Demand) {}
func (r release) Release()    { r() }

// Plain is IP multicast, where a bearer is nothing but a name.
type Plain struct{ last atomic.Uint32 }

// NewPlain returns a source whose names differ from those of an earlier run.
func NewPlain() *Plain {
	p := new(Plain)
	p.last.Store(rand.Uint32())
	return p
}

// Open implements Source. The TMGI is a service ID without an operator.
func (p *Plain) Open(_ Demand, notify func(Info, error)) Lease {
	notify(Info{TMGI: fmt.Sprintf("%06X", p.last.Add(1)%(1<<24)), Areas: []string{Everywhere}}, nil)
	return release(func() {})
}

// Close implements Source.
func (*Plain) Close() {}

// Activated lends out the bearers that a BM-SC's operator has activated.
type Activated struct {
	mu   sync.Mutex
	free []Info // longest unused first
}

// NewActivated returns a source of the given bearers.
func NewActivated(bearers []Info) *Activated { return &Activated{free: slices.Clone(bearers)} }

// Open implements Source.
func (a *Activated) Open(_ Demand, notify func(Info, error)) Lease {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.free) == 0 {
		notify(Info{}, ErrNoneFree)
		return release(func() {})
	}
	info := a.free[0]
	a.free = a.free[1:]
	notify(info, nil)
	return release(func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.free = append(a.free, info)
	})
}

// Close implements Source.
func (*Activated) Close() {}
