package sdp

import (
	"encoding/base64"
	"fmt"
	"hash/fnv"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// Parse reads a description. The result does not refer to data.
//
// The speech stream is the audio stream labelled "speech", or else the first
// one that is in use. Optional attributes that cannot be read are ignored, but
// not a=key-mgmt: that would turn an encrypted call into a clear one.
func Parse(data []byte) (*Description, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("%w: more than %d bytes", ErrLimit, MaxSize)
	}
	session, streams, err := split(string(data))
	if err != nil {
		return nil, err
	}
	speech, floor := chooseSpeech(streams), chooseFloor(streams)
	if speech == nil {
		return nil, ErrNoSpeech
	}
	d := &Description{Origin: parseOrigin(session.origin)}
	if d.Speech, err = parseSpeech(session, speech); err != nil {
		return nil, err
	}
	if d.Floor, err = parseFloor(session, floor, speech); err != nil {
		return nil, err
	}
	// The media level overrides the session level (RFC 4567 §3.1). A peer that
	// appends the attribute to its description leaves it in the last section.
	if d.MIKEY, err = findMIKEY(append([]*section{speech, session}, streams...)); err != nil {
		return nil, err
	}
	for _, s := range streams {
		line := mediaLine{rejected: s.media + " 0 " + s.protocol + " " + strings.Join(s.formats, " ")}
		switch s {
		case speech:
			line.kind = speechStream
		case floor:
			line.kind = floorStream
		}
		d.lines = append(d.lines, line)
	}
	return d, nil
}

// section holds the lines of the session level, or of one stream.
type section struct {
	media, protocol string
	port            uint16
	formats         []string

	origin, title, connection string
	bandwidth                 int
	attributes                []attribute
}

type attribute struct {
	name  string // in lower case
	value string
	line  string // both, as they came
}

func split(text string) (session *section, streams []*section, err error) {
	text = strings.TrimLeft(text, "\ufeff \t\r\n")
	if !strings.HasPrefix(text, "v=0") {
		return nil, nil, fmt.Errorf("%w: it does not start with v=0", ErrMalformed)
	}
	session = new(section)
	current := session
	for line := range strings.FieldsFuncSeq(text, func(c rune) bool { return c == '\r' || c == '\n' || c == 0 }) {
		kind, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		value = strings.TrimSpace(value)
		switch {
		case kind != "m":
			err = current.add(kind, value)
		case len(streams) == MaxStreams:
			err = fmt.Errorf("%w: more than %d streams", ErrLimit, MaxStreams)
		default:
			current, err = parseMedia(value)
			streams = append(streams, current)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	return session, streams, nil
}

func (s *section) add(kind, value string) error {
	switch kind {
	case "o":
		s.origin = value
	case "i":
		s.title = value
	case "c":
		s.connection = value
	case "b":
		if rate, ok := strings.CutPrefix(value, "AS:"); ok {
			s.bandwidth = integer(rate)
		}
	case "a":
		if len(s.attributes) == MaxAttributes {
			return fmt.Errorf("%w: more than %d attributes", ErrLimit, MaxAttributes)
		}
		name, rest, _ := strings.Cut(value, ":")
		s.attributes = append(s.attributes, attribute{strings.ToLower(strings.TrimSpace(name)), strings.TrimSpace(rest), value})
	}
	return nil
}

func parseMedia(value string) (*section, error) {
	fields := strings.Fields(value)
	if len(fields) < 3 {
		return nil, fmt.Errorf("%w: incomplete m= line", ErrMalformed)
	}
	first, _, _ := strings.Cut(fields[1], "/") // a count of ports may follow
	port, formats := number[uint16](first), fields[3:]
	switch {
	case port == nil:
		return nil, fmt.Errorf("%w: bad port in an m= line", ErrMalformed)
	case len(formats) > MaxFormats:
		return nil, fmt.Errorf("%w: more than %d formats", ErrLimit, MaxFormats)
	case len(formats) == 0 && *port != 0:
		return nil, fmt.Errorf("%w: an m= line has no format", ErrMalformed)
	case len(formats) == 0: // some peers reject a stream like this; the grammar needs one
		formats = []string{"0"}
	}
	return &section{media: fields[0], port: *port, protocol: fields[2], formats: formats}, nil
}

var speechProtocols = []Protocol{AVP, SAVP, AVP + "F", SAVP + "F"}

func chooseSpeech(streams []*section) (chosen *section) {
	for _, s := range streams {
		switch {
		case !strings.EqualFold(s.media, "audio") || s.port == 0:
		case !slices.Contains(speechProtocols, Protocol(strings.ToUpper(s.protocol))):
		case strings.EqualFold(s.title, "speech"):
			return s
		case chosen == nil:
			chosen = s
		}
	}
	return chosen
}

// chooseFloor returns the first control channel in use, or else a rejected one,
// whose place a later offer may take again.
func chooseFloor(streams []*section) (chosen *section) {
	for _, s := range streams {
		switch {
		case !strings.EqualFold(s.media, "application") || !strings.EqualFold(s.protocol, "udp"):
		case !strings.EqualFold(s.formats[0], "MCPTT"):
		case s.port != 0:
			return s
		case chosen == nil:
			chosen = s
		}
	}
	return chosen
}

func parseFloor(session, s, speech *section) (*Floor, error) {
	if s == nil || s.port == 0 {
		return nil, nil
	}
	addr, err := address(s, session, speech) // some peers give c= for speech only
	if err != nil {
		return nil, err
	}
	f := &Floor{Addr: netip.AddrPortFrom(addr, s.port)}
	for _, a := range s.attributes {
		if a.name == "fmtp" {
			f.readParams(a.value) // skips the format's name like any unknown word
		}
	}
	return f, nil
}

// address reads the c= line of the first section that has one.
func address(sections ...*section) (netip.Addr, error) {
	for _, s := range sections {
		if s.connection != "" {
			return parseConnection(strings.Fields(s.connection))
		}
	}
	return netip.Addr{}, fmt.Errorf("%w: a stream has no c= line", ErrMalformed)
}

// parseConnection reads "IN IP4 192.0.2.1". A host name gives the zero address.
func parseConnection(fields []string) (netip.Addr, error) {
	if len(fields) != 3 || !strings.EqualFold(fields[0], "IN") {
		return netip.Addr{}, fmt.Errorf("%w: bad c= line", ErrMalformed)
	}
	host, _, _ := strings.Cut(fields[2], "/") // a multicast TTL may follow
	addr, err := netip.ParseAddr(strings.Trim(host, "[]"))
	switch {
	case err == nil:
		return plain(addr), nil
	case strings.Contains(host, ":") || strings.Trim(host, "0123456789.") == "":
		return netip.Addr{}, fmt.Errorf("%w: bad address in a c= line", ErrMalformed)
	}
	return netip.Addr{}, nil
}

// parseOrigin reads what it can, as no decision but "has it changed" rests on it.
func parseOrigin(value string) Origin {
	fields := strings.Fields(value)
	if len(fields) < 5 {
		return Origin{}
	}
	user, fields := fields[:len(fields)-5], fields[len(fields)-5:]
	o := Origin{SessionID: identifier(fields[0]), Version: identifier(fields[1])}
	if name := word(strings.Join(user, " ")); name != "-" {
		o.Username = name
	}
	o.Addr, _ = parseConnection(fields[2:])
	return o
}

// identifier reads a number of the o= line. One that is too long is hashed, so
// that a change still shows.
func identifier(s string) uint64 {
	if n, err := strconv.ParseUint(s, 10, 64); err == nil {
		return n
	}
	h := fnv.New64a()
	h.Write([]byte(s))
	return h.Sum64()
}

// findMIKEY returns the first MIKEY message. Key management by other protocols
// alone is refused (RFC 4567 §4.1.2).
func findMIKEY(sections []*section) ([]byte, error) {
	var unsupported error
	for _, s := range sections {
		for _, a := range s.attributes {
			if a.name != "key-mgmt" {
				continue
			}
			protocol, data := cutWord(a.value)
			if !strings.EqualFold(protocol, "mikey") {
				unsupported = fmt.Errorf("%w: its key management is not MIKEY", ErrNoSpeech)
				continue
			}
			message, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(data, "="))
			if err != nil || len(message) == 0 {
				return nil, fmt.Errorf("%w: a=key-mgmt does not hold base64", ErrMalformed)
			}
			return message, nil
		}
	}
	return nil, unsupported
}

func cutWord(s string) (first, rest string) {
	if i := strings.IndexAny(s, " \t"); i >= 0 {
		return s[:i], strings.TrimSpace(s[i:])
	}
	return s, ""
}

// integer returns 0 unless s is a decimal number that fits an int everywhere.
func integer(s string) int {
	n, err := strconv.ParseUint(strings.TrimSpace(s), 10, 31)
	if err != nil {
		return 0
	}
	return int(n)
}
