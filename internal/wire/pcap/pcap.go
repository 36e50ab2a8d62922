// Package pcap reads the UDP datagrams and TCP streams of a capture file, in the
// pcap or the pcapng format.
package pcap

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"
)

// ErrMalformed is wrapped by every error that is not the reader's own.
var ErrMalformed = errors.New("the capture file is damaged")

// maxBlock bounds a frame with what the file wraps it in.
const maxBlock = 1 << 24

// The magic numbers, and the blocks of pcapng.
const (
	magicMicro = 0xa1b2c3d4
	magicNano  = 0xa1b23c4d

	blockSection   = 0x0a0d0d0a
	blockInterface = 1
	blockSimple    = 3
	blockEnhanced  = 6
	byteOrderMagic = 0x1a2b3c4d

	optionResolution = 9
)

// frame is what an interface has captured.
type frame struct {
	time     time.Time
	linkType uint16
	data     []byte // valid until the next frame
}

// Is reports whether a file that starts with head is a capture.
func Is(head []byte) bool {
	return orderOf(head, magicMicro, magicNano, blockSection) != nil
}

// orderOf returns the byte order in which b starts with one of magics, or nil.
func orderOf(b []byte, magics ...uint32) binary.ByteOrder {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		for _, magic := range magics {
			if len(b) >= 4 && order.Uint32(b) == magic {
				return order
			}
		}
	}
	return nil
}

// file reads frames.
type file struct {
	r      *bufio.Reader
	buffer []byte
	order  binary.ByteOrder
	ng     bool
	links  []link
}

// link is an interface. A pcap file has one.
type link struct {
	linkType  uint16
	perSecond float64 // ticks of its clock
}

func open(r io.Reader) (*file, error) {
	f := &file{r: bufio.NewReader(r)}
	head, _ := f.r.Peek(4) // too short a file has no magic number
	if f.ng = orderOf(head, blockSection) != nil; f.ng {
		return f, nil
	}
	if f.order = orderOf(head, magicMicro, magicNano); f.order == nil {
		return nil, fmt.Errorf("%w: it is neither pcap nor pcapng", ErrMalformed)
	}
	header, err := f.read(24)
	if err != nil {
		return nil, err
	}
	f.links = []link{{uint16(f.order.Uint32(header[20:])), 1e6}}
	if f.order.Uint32(header) == magicNano {
		f.links[0].perSecond = 1e9
	}
	return f, nil
}

// read returns bytes that are valid until the next read.
func (f *file) read(n uint32) ([]byte, error) {
	if n > maxBlock {
		return nil, fmt.Errorf("%w: a frame claims %d bytes", ErrMalformed, n)
	}
	if uint32(cap(f.buffer)) < n {
		f.buffer = make([]byte, n)
	}
	_, err := io.ReadFull(f.r, f.buffer[:n])
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%w: it ends in the middle of a frame", ErrMalformed)
	}
	return f.buffer[:n], err
}

// next fails with io.EOF after the last frame.
func (f *file) next() (*frame, error) {
	for {
		if _, err := f.r.Peek(1); err != nil {
			return nil, err
		}
		if !f.ng {
			return f.record()
		}
		if fr, err := f.block(); fr != nil || err != nil {
			return fr, err
		}
	}
}

func (f *file) record() (*frame, error) {
	header, err := f.read(16)
	if err != nil {
		return nil, err
	}
	l := f.links[0]
	at := time.Unix(int64(f.order.Uint32(header)), int64(f.order.Uint32(header[4:]))*int64(1e9/l.perSecond))
	data, err := f.read(f.order.Uint32(header[8:]))
	return &frame{at, l.linkType, data}, err
}

// block returns nil for a block of pcapng that holds no frame.
func (f *file) block() (*frame, error) {
	const envelope = 12 // the type, and the length twice
	head, err := f.r.Peek(envelope)
	if err != nil {
		_, err = f.read(envelope)
		return nil, err
	}
	if orderOf(head, blockSection) != nil {
		f.order, f.links = orderOf(head[8:], byteOrderMagic), nil
	}
	if f.order == nil || f.order.Uint32(head[4:]) < envelope {
		return nil, fmt.Errorf("%w: a block has no valid header", ErrMalformed)
	}
	block, err := f.read(f.order.Uint32(head[4:]))
	if err != nil {
		return nil, err
	}
	switch kind, body := f.order.Uint32(block), block[8:len(block)-4]; {
	case kind == blockInterface && len(body) >= 8:
		f.links = append(f.links, link{f.order.Uint16(body), f.resolution(body[8:])})
	case kind == blockSimple && len(body) >= 4 && len(f.links) > 0:
		return &frame{linkType: f.links[0].linkType, data: body[4:]}, nil
	case kind == blockEnhanced && len(body) >= 20 && f.order.Uint32(body) < uint32(len(f.links)) && f.order.Uint32(body[12:]) <= uint32(len(body)-20):
		l, ticks := f.links[f.order.Uint32(body)], uint64(f.order.Uint32(body[4:]))<<32|uint64(f.order.Uint32(body[8:]))
		unit := uint64(l.perSecond)
		at := time.Unix(int64(ticks/unit), int64(math.Round(float64(ticks%unit)*1e9/l.perSecond)))
		return &frame{at, l.linkType, body[20 : 20+f.order.Uint32(body[12:])]}, nil
	case kind == blockInterface, kind == blockSimple, kind == blockEnhanced:
		return nil, fmt.Errorf("%w: a block is too short, or names no interface", ErrMalformed)
	}
	return nil, nil
}

// resolution returns the ticks a second that an interface's options give.
func (f *file) resolution(options []byte) float64 {
	for len(options) > 4 {
		code, length := f.order.Uint16(options), int(f.order.Uint16(options[2:]))
		if code == optionResolution && length == 1 {
			base := 10.0
			if options[4]&0x80 != 0 {
				base = 2
			}
			return min(math.Pow(base, float64(options[4]&0x7f)), 1e18)
		}
		options = options[min(len(options), 4+(length+3)&^3):]
	}
	return 1e6
}
