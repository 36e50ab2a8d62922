// Package emergency holds the emergency, imminent peril and alert states of
// TS 24.379 annex G: a group's, which the controlling function owns, and a
// radio's view of its groups. It does no I/O.
package emergency

import (
	"cmp"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Level is the priority of a call.
type Level uint8

// The levels, in rising order.
const (
	Normal Level = iota
	ImminentPeril
	Emergency
)

var resourcePriorities = [...]string{Normal: "mcpttp.0", ImminentPeril: "mcpttp.8", Emergency: "mcpttp.15"}

// ResourcePriority returns the value of that header field for l
// (TS 24.379 §6.2.8.1.15, §6.3.3.1.19; RFC 8101).
func (l Level) ResourcePriority() string { return resourcePriorities[l] }

// Claimed returns the highest level that a Resource-Priority value names.
func Claimed(resourcePriority string) Level {
	highest := Normal
	for value := range strings.SplitSeq(resourcePriority, ",") {
		for level := highest; level <= Emergency; level++ {
			if strings.EqualFold(strings.TrimSpace(value), level.ResourcePriority()) {
				highest = level
			}
		}
	}
	return highest
}

// Indications are the elements of an mcptt-info body that raise (true) or
// cancel (false) a state.
type Indications struct {
	Emergency, Alert, ImminentPeril xmldoc.Flag
	// OriginatedBy is whose alert is cancelled, if not the sender's.
	OriginatedBy string
}

// Of returns the indications in a body.
func Of(info *xmldoc.Info) Indications {
	return Indications{info.Emergency, info.Alert, info.ImminentPeril, info.OriginatedBy}
}

// Into replaces the indications in a body.
func (i Indications) Into(info *xmldoc.Info) {
	info.Emergency, info.Alert, info.ImminentPeril, info.OriginatedBy = i.Emergency, i.Alert, i.ImminentPeril, i.OriginatedBy
}

// IsZero reports whether nothing is indicated.
func (i Indications) IsZero() bool { return i == Indications{} }

// Raises returns the level that i asks for.
func (i Indications) Raises() Level {
	switch {
	case i.Emergency == xmldoc.True:
		return Emergency
	case i.ImminentPeril == xmldoc.True:
		return ImminentPeril
	}
	return Normal
}

// Validate checks the combination in an INVITE (TS 24.379 §6.3.3.1.17).
func (i Indications) Validate() error {
	switch {
	case i.Emergency == xmldoc.True && i.Alert == xmldoc.Absent,
		i.ImminentPeril != xmldoc.Absent && (i.Emergency != xmldoc.Absent || i.Alert != xmldoc.Absent):
		return warning.InvalidCombination
	}
	return nil
}

// Opening returns i as it counts in a call's first INVITE, which can raise a
// state but cancels none.
func (i Indications) Opening() Indications {
	switch i.Raises() {
	case Emergency:
		return Indications{Emergency: xmldoc.True, Alert: i.Alert}
	case ImminentPeril:
		return Indications{ImminentPeril: xmldoc.True}
	}
	return Indications{}
}

// Notification returns news as a MESSAGE puts it (TS 24.379 §10.1.1.4.7,
// §10.1.1.4.8). It leaves out each false that only fills a re-INVITE, since here
// that would announce a cancellation (§12.1.1.3).
func (i Indications) Notification() Indications {
	switch {
	case i.Emergency == xmldoc.True && i.Alert == xmldoc.False:
		i.Alert = xmldoc.Absent
	case i.Emergency == xmldoc.False && i.ImminentPeril == xmldoc.False:
		i.Emergency = xmldoc.Absent
	}
	return i
}

// CancelsAlert reports whether i cancels an alert. Beside a new emergency, false
// only says that no alert goes with it.
func (i Indications) CancelsAlert() bool {
	return i.Alert == xmldoc.False && i.Emergency != xmldoc.True
}

// InProgress returns what an invitation to a call at level l says of it
// (TS 24.379 §6.3.3.1.7).
func (l Level) InProgress() Indications {
	switch l {
	case Emergency:
		return Indications{Emergency: xmldoc.True, Alert: xmldoc.False}
	case ImminentPeril:
		return Indications{ImminentPeril: xmldoc.True}
	}
	return Indications{}
}

// With returns InProgress together with news, which adds an alert to it or the
// end of an imminent peril.
func (l Level) With(news Indications) Indications {
	now := l.InProgress()
	news.Emergency, news.ImminentPeril = now.Emergency, cmp.Or(now.ImminentPeril, news.ImminentPeril)
	news.Alert = cmp.Or(news.Alert, now.Alert)
	return news
}

// CallType returns the Floor Indicator of a call at level l (TS 24.380 §8.2.3.15).
func (l Level) CallType(broadcast bool) rtcpapp.Indicator {
	t := [...]rtcpapp.Indicator{Normal: 0, ImminentPeril: rtcpapp.ImminentPerilCall, Emergency: rtcpapp.EmergencyCall}[l]
	if broadcast {
		t |= rtcpapp.BroadcastCall
	}
	return cmp.Or(t, rtcpapp.NormalCall)
}
