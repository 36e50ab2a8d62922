package amr

// reader takes bits from the top of each byte down. Past the end it yields
// zeros, so that the length is checked once, afterwards.
type reader struct {
	data []byte
	bit  int
}

// read returns the next n bits, at most 8.
func (r *reader) read(n int) byte {
	var window uint16
	if i := r.bit / 8; i+1 < len(r.data) {
		window = uint16(r.data[i])<<8 | uint16(r.data[i+1])
	} else if i < len(r.data) {
		window = uint16(r.data[i]) << 8
	}
	window <<= r.bit % 8
	r.bit += n
	return byte(window >> (16 - n))
}

func (r *reader) align(packing Packing) {
	if packing == OctetAligned {
		r.bit = (r.bit + 7) &^ 7
	}
}

// writer appends bits; those of the last byte that are still free are zero.
type writer struct {
	data []byte
	free int
}

// write appends the low n bits of v, at most 8.
func (w *writer) write(v byte, n int) {
	v <<= 8 - n
	if w.free > 0 {
		w.data[len(w.data)-1] |= v >> (8 - w.free)
	}
	if n > w.free {
		w.data = append(w.data, v<<w.free)
		w.free += 8
	}
	w.free -= n
}

func (w *writer) flag(set bool) {
	if set {
		w.write(1, 1)
	} else {
		w.write(0, 1)
	}
}

func (w *writer) align(packing Packing) {
	if packing == OctetAligned {
		w.free = 0
	}
}
