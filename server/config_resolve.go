package server

import (
	"cmp"
	"log/slog"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// The defaults of a Config, beside those of the directory's users and groups.
const (
	defaultDomain            = "wilco.localhost"
	defaultData              = "data"
	defaultSIPAddress        = "127.0.0.1:5060"
	defaultSessionExpires    = 30 * time.Minute
	defaultMediaAddress      = "127.0.0.1"
	defaultMediaPorts        = "20000-29999"
	defaultDSCP              = 46 // expedited forwarding
	defaultHTTPListen        = "127.0.0.1:8080"
	defaultMaxPrivateCall    = time.Hour
	defaultRingTimeout       = time.Minute
	defaultMaxForwardings    = 5
	defaultAmbientListening  = 10 * time.Minute
	defaultAdHocParticipants = 200
	defaultAdHocDuration     = time.Hour
)

const (
	minSessionExpires = 90 * time.Second // RFC 4028 §4
	minMediaPorts     = 8                // speech, RTCP and floor control for two legs, with speech on even ports
	maxDSCP           = 63
)

// settings is a Config that has been checked, with its defaults filled in and
// its text parsed.
type settings struct {
	domain   string
	data     string
	storeURL string // empty for SQLite
	peerSettings

	sipListen      []string // each "TRANSPORT://IP:PORT"
	sipAdvertise   string   // host or host:port; may be empty
	trusted        []netip.Prefix
	sessionExpires time.Duration
	core           coreSettings

	mediaAddress          netip.Addr
	mediaAdvertise        netip.Addr // zero if it is mediaAddress
	firstPort, lastPort   uint16     // both 0 for any
	speechDSCP, floorDSCP uint8

	httpListen netip.AddrPort
	httpURL    string // without a final slash; may be empty

	tls        TLSConfig
	identity   IdentityConfig
	kms        kmsSettings
	offNetwork configdoc.OffNetworkTimers
	signalling access.Protection

	calls    CallsConfig
	logLevel slog.Level
	historySettings

	// accounts, groups and aliases are for Directory.Apply.
	accounts []directory.Account
	groups   []*directory.Group
	aliases  []*directory.Alias

	location     locationSettings
	multicasting *multicastSettings // nil unless it is enabled
	iwf          iwfSettings
}

// resolver makes settings of a Config. It keeps the first error and carries on
// with zero values, so that its steps read straight through.
type resolver struct {
	settings
	err *ConfigError
}

func (c *Config) resolve() (*settings, error) {
	r := &resolver{settings: settings{tls: c.TLS, data: cmp.Or(c.Data, defaultData)}}
	r.domain = strings.ToLower(cmp.Or(c.Domain, defaultDomain))
	if !isHost(r.domain) {
		r.fail(keyPath{"domain"}, "%.80q is not a domain name; write it like mcptt.example.org", c.Domain)
	}
	r.resolveStore(c.Store, keyPath{"store"})
	r.resolvePeers(c)
	r.resolveSIP(c.SIP, keyPath{"sip"})
	r.resolveCore(c.SIP, keyPath{"sip"})
	r.resolveMedia(c.Media, keyPath{"media"})
	r.resolveMulticast(c.Multicast, keyPath{"multicast"})
	r.resolveHTTP(c.HTTP, keyPath{"http"})
	r.resolveTLS(c.TLS, keyPath{"tls"})
	r.resolveSignalling(c.Signalling, keyPath{"signalling"})
	r.resolveCalls(c.Calls, keyPath{"calls"})
	level := r.oneOf(keyPath{"log", "level"}, cmp.Or(c.Log.Level, "info"), "debug", "info", "warn", "error")
	r.logLevel = map[string]slog.Level{"debug": slog.LevelDebug, "warn": slog.LevelWarn, "error": slog.LevelError}[level]
	r.resolveHistory(c)
	r.resolveDirectory(c)
	r.resolveLocation(c, keyPath{"location"})
	r.resolveAliasAreas(c.Aliases, keyPath{"aliases"})
	r.resolveIWF(c.IWF, keyPath{"iwf"})
	r.resolveIdentity(c.Identity, keyPath{"identity"})
	r.resolveOffNetwork(c.OffNetwork, keyPath{"offnet"})
	r.resolveKMS(c.KMS, keyPath{"kms"})
	if r.err != nil {
		return nil, r.err
	}
	return &r.settings, nil
}

func (r *resolver) fail(path keyPath, format string, args ...any) {
	if r.err == nil {
		r.err = path.errorf(format, args...)
	}
}

func (r *resolver) resolveSIP(c SIPConfig, path keyPath) {
	listen := c.Listen
	if len(listen) == 0 {
		listen = []string{"udp://" + defaultSIPAddress, "tcp://" + defaultSIPAddress}
	}
	for i, text := range listen {
		transport, address, _ := strings.Cut(strings.ToLower(text), "://")
		addr, ok := parseListen(address)
		canonical := transport + "://" + addr.String()
		switch {
		case !ok || !slices.Contains([]string{"udp", "tcp", "tls"}, transport):
			r.fail(path.to("listen", i), "%.80q is not a SIP address; write it like udp://127.0.0.1:5060 or tcp://[::1]:5060", text)
		case addr.Port() != 0 && slices.Contains(r.sipListen, canonical):
			r.fail(path.to("listen", i), "%s is listed twice; keep one", canonical)
		}
		r.sipListen = append(r.sipListen, canonical)
	}
	if r.sipAdvertise = c.Advertise; c.Advertise != "" && !isHostPort(c.Advertise) {
		r.fail(path.to("advertise"), "%.80q is not a host; write it like sip.example.org, 192.0.2.1:5060 or [2001:db8::1]", c.Advertise)
	}
	for i, text := range c.Trusted {
		r.trusted = append(r.trusted, r.prefix(path.to("trusted", i), text))
	}
	if r.sessionExpires = cmp.Or(c.SessionExpires, defaultSessionExpires); r.sessionExpires < minSessionExpires {
		r.fail(path.to("session_expires"), "%v is shorter than SIP allows; use 90s or more", c.SessionExpires)
	}
}

func (r *resolver) resolveMedia(c MediaConfig, path keyPath) {
	r.mediaAddress = r.address(path.to("address"), cmp.Or(c.Address, defaultMediaAddress))
	if c.Advertise != "" {
		r.mediaAdvertise = r.address(path.to("advertise"), c.Advertise)
	}
	if told := cmp.Or(r.mediaAdvertise, r.mediaAddress); told.IsUnspecified() {
		r.fail(path.to("address"), "radios cannot send to %v; set media.advertise to the address at which they reach this server", told)
	}
	if ports := cmp.Or(c.Ports, defaultMediaPorts); ports != "0" {
		from, to, _ := strings.Cut(ports, "-")
		first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
		last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
		if firstErr != nil || lastErr != nil || first == 0 || last+1 < first+minMediaPorts {
			r.fail(path.to("ports"), "%.80q is not a range of %d or more ports up to 65535; write it like %s, or 0 for any",
				ports, minMediaPorts, defaultMediaPorts)
		}
		r.firstPort, r.lastPort = uint16(first), uint16(last)
	}
	r.speechDSCP = r.octet(path.to("dscp"), c.DSCP, defaultDSCP, maxDSCP)
	r.floorDSCP = r.octet(path.to("floor_dscp"), c.FloorDSCP, r.speechDSCP, maxDSCP)
}

func (r *resolver) resolveHTTP(c HTTPConfig, path keyPath) {
	var ok bool
	if r.httpListen, ok = parseListen(cmp.Or(c.Listen, defaultHTTPListen)); !ok {
		r.fail(path.to("listen"), "%.80q is not an IP address and port; write it like %s", c.Listen, defaultHTTPListen)
	}
	if c.URL == "" {
		return
	}
	u, err := url.Parse(c.URL)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || !isHostPort(u.Host) || u.User != nil || strings.ContainsAny(c.URL, "?#") {
		r.fail(path.to("url"), "this is not a base URL; write it like https://mcptt.example.org")
		return
	}
	r.httpURL = strings.TrimRight(u.String(), "/")
}

func (r *resolver) resolveCalls(c CallsConfig, path keyPath) {
	r.calls = CallsConfig{
		MaxPrivateCall: r.duration(path.to("max_private_call"), c.MaxPrivateCall, defaultMaxPrivateCall),
		RingTimeout:    r.duration(path.to("ring_timeout"), c.RingTimeout, defaultRingTimeout),
		HangTime:       r.duration(path.to("hang_time"), c.HangTime, directory.DefaultHangTime),
		StopTalking:    r.talkTime(path.to("stop_talking"), c.StopTalking, directory.DefaultStopTalking),

		MaxForwardings:      r.count(path.to("max_forwardings"), c.MaxForwardings, defaultMaxForwardings),
		MaxAmbientListening: r.duration(path.to("max_ambient_listening"), c.MaxAmbientListening, defaultAmbientListening),
		NotifyListenedTo:    new(unlessFalse(c.NotifyListenedTo)),
		AdHoc: AdHocConfig{
			Disabled:        c.AdHoc.Disabled,
			MaxParticipants: r.count(path.to("adhoc", "max_participants"), c.AdHoc.MaxParticipants, defaultAdHocParticipants),
			MaxDuration:     r.duration(path.to("adhoc", "max_duration"), c.AdHoc.MaxDuration, defaultAdHocDuration),
		},
	}
}

func (r *resolver) address(path keyPath, text string) netip.Addr {
	addr, err := netip.ParseAddr(text)
	if err != nil || addr.IsMulticast() {
		r.fail(path, "%.80q is not the IP address of a host; write it like 127.0.0.1 or ::1", text)
	}
	return addr.Unmap()
}

func (r *resolver) octet(path keyPath, value *int, fallback, most uint8) uint8 {
	if value == nil {
		return fallback
	}
	if *value < 0 || *value > int(most) {
		r.fail(path, "%d is out of range; use 0 to %d", *value, most)
	}
	return uint8(*value)
}

func (r *resolver) count(path keyPath, value, fallback int) int {
	if value < 0 {
		r.fail(path, "%d is negative; use a positive number, or leave it out", value)
	}
	return cmp.Or(value, fallback)
}

// duration also catches a Go program that gives a bare number of seconds.
func (r *resolver) duration(path keyPath, value, fallback time.Duration) time.Duration {
	if value != 0 && value < time.Millisecond {
		r.fail(path, "%v is too short; use 1ms or more, or leave it out", value)
	}
	return cmp.Or(value, fallback)
}

// talkTime is a duration that Floor Granted can carry, as 16 bits of seconds.
func (r *resolver) talkTime(path keyPath, value, fallback time.Duration) time.Duration {
	const longest = 65535 * time.Second
	if value != 0 && (value < time.Second || value > longest) {
		r.fail(path, "%v is out of range; use 1s to %v", value, longest)
	}
	return cmp.Or(value, fallback)
}

// oneOf returns the choice that value spells, in any case.
func (r *resolver) oneOf(path keyPath, value string, choices ...string) string {
	for _, choice := range choices {
		if strings.EqualFold(value, choice) {
			return choice
		}
	}
	r.fail(path, "%.40q is not known; use one of: %s", value, strings.Join(choices, ", "))
	return ""
}

// parseListen reads IP:PORT, localhost:PORT, or :PORT for every IPv4 address.
func parseListen(text string) (netip.AddrPort, bool) {
	if port, ok := strings.CutPrefix(text, "localhost:"); ok {
		text = "127.0.0.1:" + port
	} else if strings.HasPrefix(text, ":") {
		text = "0.0.0.0" + text
	}
	addr, err := netip.ParseAddrPort(text)
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port()), err == nil
}

var hostName = regexp.MustCompile(`(?i)^([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.)*[a-z]([a-z0-9-]{0,61}[a-z0-9])?$`)

// isHost reports whether text is a host as a SIP URI has it (RFC 3261 §25.1).
func isHost(text string) bool {
	if addr, err := netip.ParseAddrPort(text + ":0"); err == nil {
		return addr.Addr().Zone() == ""
	}
	const longestName = 253
	return len(text) <= longestName && hostName.MatchString(text)
}

func isHostPort(text string) bool {
	if i := strings.LastIndexByte(text, ':'); i > strings.LastIndexByte(text, ']') {
		port, err := strconv.ParseUint(text[i+1:], 10, 16)
		return err == nil && port != 0 && isHost(text[:i])
	}
	return isHost(text)
}
