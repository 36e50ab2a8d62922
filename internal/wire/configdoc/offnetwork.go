package configdoc

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// OffNetworkGroup is what a group document says of calls without a server
// (TS 24.481 §7.2.2). A time of zero is one that it does not state.
type OffNetworkGroup struct {
	// Address is the group's multicast address. Without one the rest is left out.
	Address netip.Addr
	NoQueue bool

	HangTime, MaxDuration                  time.Duration
	EmergencyTimeout, ImminentPerilTimeout time.Duration
}

func (g *OffNetworkGroup) times() map[string]*time.Duration {
	return map[string]*time.Duration{
		"off-network-hang-timer":                                            &g.HangTime,
		"off-network-maximum-duration":                                      &g.MaxDuration,
		"off-network-in-progress-emergency-state-cancellation-timeout":      &g.EmergencyTimeout,
		"off-network-in-progress-imminent-peril-state-cancellation-timeout": &g.ImminentPerilTimeout,
	}
}

func (g *OffNetworkGroup) elements() []*element {
	if !g.Address.IsValid() {
		return nil
	}
	version := "IPv6"
	if g.Address.Is4() {
		version = "IPv4"
	}
	elements := []*element{
		text("off-network-PDN-type", version),
		text("off-network-IP-multicast-address", g.Address.String()),
		boolean("off-network-queue-usage", !g.NoQueue),
	}
	for name, d := range g.times() {
		if *d > 0 {
			elements = append(elements, duration(name, *d))
		}
	}
	slices.SortFunc(elements, func(a, b *element) int { return strings.Compare(a.Name, b.Name) })
	return elements
}

func readOffNetworkGroup(service *element) OffNetworkGroup {
	addr, _ := netip.ParseAddr(service.Child("off-network-IP-multicast-address").Value()) // the zero Addr is no multicast
	if !addr.IsMulticast() {
		return OffNetworkGroup{}
	}
	g := OffNetworkGroup{Address: addr.Unmap().WithZone(""), NoQueue: !readBoolean(service.Child("off-network-queue-usage"), true)}
	for name, d := range g.times() {
		*d = readDuration(service.Child(name))
	}
	return g
}

func (p *Profile) offNetwork() *element {
	return when(len(p.OffNetworkGroups) > 0,
		xmldoc.New("OffNetwork", entryList("MCPTTGroupInfo", "entry", p.OffNetworkGroups)).With("index", "0"))
}

// OffNetworkTimers are the off-network timers and counters of a UE initial
// configuration (TS 24.483 §8.2), by name. One that is absent is at its default.
type OffNetworkTimers struct {
	Times  map[string]time.Duration
	Counts map[string]int
}

// offNetworkTimers are in the order of the schema, which requires them all. Those with
// no limit are worked out from other documents, and cannot be set here.
var offNetworkTimers = []struct {
	name         string
	unit         time.Duration
	usual, limit int
}{
	{"TFG1", time.Millisecond, 150, math.MaxUint16}, {"TFG2", time.Millisecond, 10_000, 0},
	{"TFG3", time.Millisecond, 40, math.MaxUint16}, {"TFG4", time.Second, 30, 60}, {"TFG5", time.Second, 30, math.MaxUint8},
	{"TFG11", time.Millisecond, 1000, math.MaxUint16}, {"TFG12", time.Millisecond, 1000, math.MaxUint16},
	{"TFG13", time.Second, math.MaxUint8, 0}, {"TFG14", time.Second, math.MaxUint8, 0},
	{"TFP1", time.Millisecond, 40, math.MaxUint16}, {"TFP2", time.Second, 30, 60},
	{"TFP3", time.Millisecond, 40, math.MaxUint16}, {"TFP4", time.Millisecond, 40, math.MaxUint16},
	{"TFP5", time.Second, math.MaxUint16, math.MaxUint16}, {"TFP6", time.Millisecond, 40, math.MaxUint16},
	{"TFP7", time.Second, 1, math.MaxUint8},
	{"TFB1", time.Second, 300, 600}, {"TFB2", time.Second, 3, 10}, {"TFB3", time.Second, 30, 60},
	{"T201", time.Millisecond, 40, math.MaxUint16}, {"T203", time.Second, 4, 6},
	{"T204", time.Millisecond, 80, math.MaxUint8}, {"T205", time.Millisecond, 80, math.MaxUint8},
	{"T230", time.Second, 30, math.MaxUint8}, {"T233", time.Second, 3, 5},
	{"TFE1", time.Second, 30, 60}, {"TFE2", time.Second, 5, 10},
}

var offNetworkCounters = []struct {
	name  string
	usual int
}{{"CFP1", 3}, {"CFP3", 3}, {"CFP4", 3}, {"CFP6", 3}, {"CFG11", 5}, {"CFG12", 5}, {"C201", 3}, {"C204", 3}, {"C205", 4}}

// Set takes a setting such as "TFP1=100ms" or "CFP1=5", if the document can hold it.
func (o *OffNetworkTimers) Set(setting string) error {
	name, value, _ := strings.Cut(strings.ReplaceAll(setting, " ", ""), "=")
	var names []string
	for _, t := range offNetworkTimers {
		switch d, _ := time.ParseDuration(value); {
		case t.limit == 0:
		case !strings.EqualFold(t.name, name):
			names = append(names, t.name)
		case d < t.unit || d > time.Duration(t.limit)*t.unit || d%t.unit != 0:
			return fmt.Errorf("%s must be from %v to %v, in steps of %[2]v", t.name, t.unit, time.Duration(t.limit)*t.unit)
		default:
			o.Times = with(o.Times, t.name, d)
			return nil
		}
	}
	for _, c := range offNetworkCounters {
		switch n := parseNumber(value); {
		case !strings.EqualFold(c.name, name):
			names = append(names, c.name)
		case n < 1 || n > math.MaxUint8:
			return fmt.Errorf("%s must be from 1 to %d", c.name, math.MaxUint8)
		default:
			o.Counts = with(o.Counts, c.name, n)
			return nil
		}
	}
	return fmt.Errorf("%.40q sets no timer or counter; write it like TFP1=100ms, with one of %s", setting, strings.Join(names, ", "))
}

// Time returns a timer, or zero if there is none of that name.
func (o OffNetworkTimers) Time(name string) time.Duration {
	for _, t := range offNetworkTimers {
		if t.name == name {
			return cmp.Or(o.Times[name], time.Duration(t.usual)*t.unit)
		}
	}
	return 0
}

func (o OffNetworkTimers) element() *element {
	timers, counters := xmldoc.New("Timers"), xmldoc.New("Counters")
	for _, t := range offNetworkTimers {
		timers.Add(number(t.name, int(o.Time(t.name)/t.unit)))
	}
	for _, c := range offNetworkCounters {
		counters.Add(number(c.name, cmp.Or(o.Counts[c.name], c.usual)))
	}
	return xmldoc.New("off-network", timers, counters).With("index", "0")
}

func readOffNetworkTimers(off *element) (o OffNetworkTimers) {
	for _, t := range offNetworkTimers {
		if n := min(readNumber(off.Child("Timers", t.name)), t.limit); n > 0 && n != t.usual {
			o.Times = with(o.Times, t.name, time.Duration(n)*t.unit)
		}
	}
	for _, c := range offNetworkCounters {
		if n := int(readOctet(off.Child("Counters", c.name))); n > 0 && n != c.usual {
			o.Counts = with(o.Counts, c.name, n)
		}
	}
	return o
}

func with[V any](m map[string]V, name string, v V) map[string]V {
	if m == nil {
		m = make(map[string]V)
	}
	m[name] = v
	return m
}
