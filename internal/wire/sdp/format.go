package sdp

import (
	"slices"
	"strconv"
	"strings"
)

// The encoding names of the speech codecs that Wilco relays.
const (
	AMRWB = "AMR-WB" // RFC 4867
	EVS   = "EVS"    // TS 26.445
	Opus  = "opus"   // RFC 7587
)

// Format is one RTP payload format: its a=rtpmap and a=fmtp lines.
type Format struct {
	PayloadType uint8
	Name        string // as the peer spelt it; "" if it has no rtpmap and is not static
	ClockRate   int
	Channels    int    // 0 if not stated, which means 1
	Params      string // the fmtp value after the payload type, such as "octet-align=1"
}

// Is reports whether the encoding has the given name, in any case.
func (f Format) Is(name string) bool { return strings.EqualFold(f.Name, name) }

// Relayable reports whether f is one of the speech codecs that Wilco relays.
func (f Format) Relayable() bool {
	if f.Is(Opus) {
		return f.ClockRate == 48000
	}
	return (f.Is(AMRWB) || f.Is(EVS)) && f.ClockRate == 16000 && f.Channels <= 1
}

// Param returns the value of an fmtp parameter, and whether it is present.
func (f Format) Param(name string) (string, bool) {
	for param := range strings.SplitSeq(f.Params, ";") {
		key, value, _ := strings.Cut(param, "=")
		if strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.TrimSpace(value), true
		}
	}
	return "", false
}

// flag reads a parameter that is 0 or 1. The bare name counts as 1.
func (f Format) flag(name string) bool {
	value, ok := f.Param(name)
	return ok && value != "0"
}

// OctetAligned reports whether AMR frames are octet-aligned, by request or
// because an option needs it (RFC 4867 §8.2).
func (f Format) OctetAligned() bool {
	return f.flag("octet-align") || f.HasAMROptions()
}

// HasAMROptions reports whether AMR payloads have CRCs, robust sorting or
// interleaving.
func (f Format) HasAMROptions() bool {
	return f.flag("crc") || f.flag("robust-sorting") || f.flag("interleaving")
}

// ModeSet returns the AMR-WB modes that may be sent, in rising order. Nil means
// that all may (RFC 4867 §8.2).
func (f Format) ModeSet() []int {
	const highestMode = 8
	value, _ := f.Param("mode-set")
	var modes []int
	for field := range strings.SplitSeq(value, ",") {
		if mode := number[uint8](strings.TrimSpace(field)); mode != nil && *mode <= highestMode {
			modes = append(modes, int(*mode))
		}
	}
	slices.Sort(modes)
	return slices.Compact(modes)
}

// Same reports whether f and g are the same codec in the same payload format,
// whatever their numbers: whether one's packets can be read as the other's.
// Mode sets are not compared.
func (f Format) Same(g Format) bool {
	switch {
	case f.Name == "" || !f.Is(g.Name) || f.ClockRate != g.ClockRate:
		return false
	case f.Is(Opus): // always declared with two channels, whatever is sent (RFC 7587 §7)
		return true
	case max(f.Channels, 1) != max(g.Channels, 1):
		return false
	case f.Is(AMRWB) || f.Is("AMR"): // RFC 4867 §8.3.1
		return f.OctetAligned() == g.OctetAligned() && f.agrees(g, "crc", "robust-sorting", "interleaving")
	case f.Is(EVS):
		return f.agrees(g, "hf-only", "evs-mode-switch")
	}
	return true
}

func (f Format) agrees(g Format, flags ...string) bool {
	return !slices.ContainsFunc(flags, func(name string) bool { return f.flag(name) != g.flag(name) })
}

// String returns the encoding as a=rtpmap has it, such as "AMR-WB/16000".
func (f Format) String() string {
	s := f.Name + "/" + strconv.Itoa(f.ClockRate)
	if f.Channels > 0 {
		s += "/" + strconv.Itoa(f.Channels)
	}
	return s
}

// Find returns the format of s that is the [Format.Same] as f, preferring one
// that has f's number too.
func (s *Speech) Find(f Format) (Format, bool) {
	i := slices.IndexFunc(s.Formats, func(g Format) bool { return g.PayloadType == f.PayloadType && f.Same(g) })
	if i < 0 {
		i = slices.IndexFunc(s.Formats, f.Same)
	}
	if i < 0 {
		return Format{}, false
	}
	return s.Formats[i], true
}

// staticFormats are the usual speech formats that need no rtpmap (RFC 3551 §6).
var staticFormats = map[uint8]string{0: "PCMU", 3: "GSM", 4: "G723", 8: "PCMA", 9: "G722", 13: "CN", 18: "G729"}
