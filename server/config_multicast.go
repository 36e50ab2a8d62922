package server

import (
	"cmp"
	"encoding/hex"
	"math"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/bearer"
	"github.com/wilco-mcptt/wilco/internal/bearer/mbsmf"
	"github.com/wilco-mcptt/wilco/internal/role/multicast"
)

// MulticastConfig lets one stream serve all the radios of a large group call.
type MulticastConfig struct {
	// Enabled must be set for anything here to take effect.
	Enabled bool `yaml:"enabled"`
	// Source is where bearers come from: "ip", "mbsmf" or "bmsc".
	Source string `yaml:"source"`
	// Coding is "mbms" or "mbs". Only the source "ip" leaves a choice.
	Coding string `yaml:"coding"`
	// Threshold is how many radios make a call worth a bearer.
	Threshold int `yaml:"threshold"`
	// Unencrypted lets groups without end-to-end encryption have bearers too.
	Unencrypted bool `yaml:"unencrypted"`
	// Range, such as "239.192.0.0/24", has a multicast address for each bearer, which
	// uses the ports Port and Port+2.
	Range string `yaml:"range"`
	Port  int    `yaml:"port"`
	// Address is this server's, from which bearers are fed. The default is that of media.
	Address string `yaml:"address"`
	// Hops is the time to live for the source "ip".
	Hops    int            `yaml:"hops"`
	MBSMF   MBSMFConfig    `yaml:"mbsmf"`
	Bearers []BearerConfig `yaml:"bearers"`
}

// MBSMFConfig describes the MB-SMF of a 5G core.
type MBSMFConfig struct {
	// URL is its API root.
	URL string `yaml:"url"`
	// Listen is the IP address and port that take its notifications.
	Listen string `yaml:"listen"`
	// Mode is "broadcast" or "multicast".
	Mode string `yaml:"mode"`
	// Areas are tracking area codes, in hexadecimal.
	Areas []string `yaml:"areas"`
	DNN   string   `yaml:"dnn"`
}

// BearerConfig describes a bearer that has been activated at a BM-SC.
type BearerConfig struct {
	// TMGI and the service area identities in Areas are hexadecimal.
	TMGI  string   `yaml:"tmgi"`
	Areas []string `yaml:"areas"`
	// Address is the IP address and port at which the BM-SC takes its packets.
	Address string `yaml:"address"`
}

// The sources of bearers.
const (
	sourceIP    = "ip"
	sourceMBSMF = "mbsmf"
	sourceBMSC  = "bmsc"
)

const (
	defaultBearerThreshold = 8
	defaultBearerRange     = "239.192.0.0/24" // of the organisation's own scope (RFC 2365)
	defaultBearerRange6    = "ff18::3:0/120"
	defaultBearerPort      = 5004
	minBearerPort          = 1024
)

type multicastSettings struct {
	multicast.Policy
	source  string
	local   netip.Addr
	hops    uint8
	mbsmf   mbsmf.Config
	bearers []bearer.Info
}

// resolveMulticast follows resolveMedia, whose address it takes.
func (r *resolver) resolveMulticast(c MulticastConfig, path keyPath) {
	if !c.Enabled {
		return
	}
	m := &multicastSettings{source: r.oneOf(path.to("source"), cmp.Or(c.Source, sourceIP), sourceIP, sourceMBSMF, sourceBMSC)}
	r.multicasting = m
	m.Threshold, m.Clear = r.count(path.to("threshold"), c.Threshold, defaultBearerThreshold), c.Unencrypted
	coding := "mbms"
	if m.source == sourceMBSMF {
		coding = "mbs"
	}
	chosen := r.oneOf(path.to("coding"), cmp.Or(c.Coding, coding), "mbms", "mbs")
	if m.MBS = chosen == "mbs"; chosen != coding && m.source != sourceIP {
		r.fail(path.to("coding"), "the source %s has the coding %s; leave this out", m.source, coding)
	}
	r.bearerAddresses(c, path)
	switch {
	case m.source != sourceMBSMF && c.MBSMF.URL != "":
		r.fail(path.to("mbsmf"), `this is for "source: mbsmf"; add that, or leave it out`)
	case m.source != sourceBMSC && len(c.Bearers) > 0:
		r.fail(path.to("bearers"), `these are for "source: bmsc"; add that, or leave them out`)
	case m.source == sourceMBSMF:
		r.resolveMBSMF(c.MBSMF, path.to("mbsmf"))
	case m.source == sourceBMSC:
		r.resolveBearers(c.Bearers, path)
	case c.Hops < 0 || c.Hops > math.MaxUint8:
		r.fail(path.to("hops"), "%d is out of range; use 1 to 255", c.Hops)
	default:
		m.hops = uint8(cmp.Or(c.Hops, 1))
	}
}

func (r *resolver) bearerAddresses(c MulticastConfig, path keyPath) {
	m := r.multicasting
	if m.local = r.mediaAddress; c.Address != "" {
		m.local = r.address(path.to("address"), c.Address)
	} else if m.local.IsUnspecified() {
		m.local = r.mediaAdvertise
	}
	if m.local.IsUnspecified() {
		r.fail(path.to("address"), "bearers are fed from one interface; give its address")
	}
	example := defaultBearerRange
	if m.local.Is6() {
		example = defaultBearerRange6
	}
	m.Range, _ = netip.ParsePrefix(cmp.Or(c.Range, example))
	if first := m.Range.Masked().Addr(); !first.IsMulticast() || first.Is4() != m.local.Is4() || first.Is4() && first.As4()[0] == 224 {
		r.fail(path.to("range"), "%.80q is not a range of multicast addresses that %v may use; write it like %s", c.Range, m.local, example)
	}
	port := cmp.Or(c.Port, defaultBearerPort)
	if m.Port = uint16(port); port < minBearerPort || port > math.MaxUint16-2 {
		r.fail(path.to("port"), "%d is out of range; use %d to %d", c.Port, minBearerPort, math.MaxUint16-2)
	}
}

func (r *resolver) resolveMBSMF(c MBSMFConfig, path keyPath) {
	m := r.multicasting
	m.mbsmf = mbsmf.Config{
		Root: strings.TrimRight(c.URL, "/"), Listen: netip.AddrPortFrom(m.local, 0), DNN: c.DNN,
		Multicast: r.oneOf(path.to("mode"), cmp.Or(c.Mode, "broadcast"), "broadcast", "multicast") == "multicast",
	}
	if u, err := url.Parse(c.URL); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || u.RawQuery != "" {
		r.fail(path.to("url"), "this is not the API root of an MB-SMF; write it like http://192.0.2.9:7777")
	}
	if c.Listen != "" {
		var ok bool
		if m.mbsmf.Listen, ok = parseListen(c.Listen); !ok || m.mbsmf.Listen.Addr().IsUnspecified() {
			r.fail(path.to("listen"), "%.80q is not an IP address and port that the MB-SMF can reach; write it like 192.0.2.1:7780", c.Listen)
		}
	}
	for i, area := range c.Areas {
		m.Areas = append(m.Areas, r.hexadecimal(path.to("areas", i), area, "tracking area code", 2, 3))
	}
}

func (r *resolver) resolveBearers(all []BearerConfig, path keyPath) {
	if len(all) == 0 {
		r.fail(path.to("source"), `a BM-SC needs its bearers named; list them under "bearers"`)
	}
	for i, c := range all {
		path := path.to("bearers", i)
		b := bearer.Info{TMGI: r.hexadecimal(path.to("tmgi"), c.TMGI, "TMGI", 3, 6)}
		if slices.ContainsFunc(r.multicasting.bearers, func(other bearer.Info) bool { return other.TMGI == b.TMGI }) {
			r.fail(path.to("tmgi"), "%s is listed twice; keep one", b.TMGI)
		}
		if len(c.Areas) == 0 {
			r.fail(path, `a bearer is announced with its service areas; list them under "areas"`)
		}
		for j, area := range c.Areas {
			b.Areas = append(b.Areas, r.hexadecimal(path.to("areas", j), area, "service area identity", 2, 3))
		}
		var ok bool
		if b.Ingress, ok = parseListen(c.Address); !ok || !isPeer(b.Ingress) || b.Ingress.Addr().Is4() != r.multicasting.local.Is4() {
			r.fail(path.to("address"), "%.80q is not the IP address and port of a host that %v can reach; write it like 192.0.2.9:6000", c.Address, r.multicasting.local)
		}
		r.multicasting.bearers = append(r.multicasting.bearers, b)
	}
}

// hexadecimal reads an identity that has one of two lengths, in octets.
func (r *resolver) hexadecimal(path keyPath, text, what string, short, long int) string {
	if value, err := hex.DecodeString(text); err != nil || len(value) != short && len(value) != long {
		r.fail(path, "%.40q is no %s; write %d or %d hexadecimal digits", text, what, 2*short, 2*long)
	}
	return strings.ToUpper(text)
}
