package pcap

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
)

// stream is one direction of a TCP connection.
type stream struct {
	next  uint32 // the sequence number that is due
	gap   bool   // what comes next does not continue anything
	early []segment
}

type segment struct {
	Payload
	sequence uint32
}

// segment returns the data that a segment lets through: none if it is repeated or
// early, and more than its own if it fills a hole.
func (a *assembler) segment(p Payload, sequence uint32, syn bool) (ready []Payload) {
	key := [2]netip.AddrPort{p.From, p.To}
	s := a.streams[key]
	if syn {
		sequence++
	}
	if s == nil || syn {
		if s != nil {
			ready = s.drain(0)
		}
		s = &stream{next: sequence, gap: true}
		a.streams[key] = s
	}
	if len(p.Data) == 0 {
		return ready
	}
	p.Data = bytes.Clone(p.Data)
	s.early = append(s.early, segment{p, sequence})
	slices.SortStableFunc(s.early, func(x, y segment) int { return cmp.Compare(s.ahead(x), s.ahead(y)) })
	return append(ready, s.drain(maxPieces)...)
}

// ahead returns how far a segment starts beyond what is due. Sequence numbers wrap.
func (s *stream) ahead(g segment) int { return int(int32(g.sequence - s.next)) }

// drain passes on what is in order. It takes a hole for lost while more than
// patience segments wait behind it.
func (s *stream) drain(patience int) (ready []Payload) {
	for len(s.early) > 0 {
		g := s.early[0]
		if s.ahead(g) > 0 {
			if len(s.early) <= patience {
				break
			}
			s.next, s.gap = g.sequence, true
		}
		if repeated := -s.ahead(g); repeated < len(g.Data) {
			g.Data, g.Gap, s.gap = g.Data[repeated:], s.gap, false
			s.next += uint32(len(g.Data))
			ready = append(ready, g.Payload)
		}
		s.early = s.early[1:]
	}
	return ready
}

// rest returns what waits behind holes at the end of the capture.
func (a *assembler) rest() (ready []Payload) {
	var streams [][]Payload
	for _, s := range a.streams {
		if waiting := s.drain(0); waiting != nil {
			streams = append(streams, waiting)
		}
	}
	slices.SortFunc(streams, func(x, y []Payload) int { return cmp.Compare(x[0].Frame, y[0].Frame) })
	return slices.Concat(streams...)
}
