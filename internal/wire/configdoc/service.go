package configdoc

import (
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// The UE configuration (TS 24.484 §8.2) and the service configuration (§8.4).
const (
	UEConfigType      = "application/vnd.3gpp.mcptt-ue-config+xml"
	UEConfigDirectory = "org.3gpp.mcptt.ue-config/users/"
	ServiceConfigType = "application/vnd.3gpp.mcptt-service-config+xml"
	ServiceConfigPath = "org.3gpp.mcptt.service-config/global/service-config.xml"

	ueConfigNamespace      = "urn:3gpp:mcptt:mcpttUEConfig:1.0"
	serviceConfigNamespace = "urn:3gpp:ns:mcpttServiceConfig:1.0"
)

// UEConfigPath returns the path of a user's configuration of one UE, relative to the
// CMS's XCAP root.
func UEConfigPath(mcpttID, ueID string) string {
	return UEConfigDirectory + url.PathEscape(WithScheme(mcpttID)) + "/" + url.PathEscape(ueID)
}

// UEConfig is what one UE may do at once.
type UEConfig struct {
	Domain, User, UEID string

	MaxPrivateCalls  int // N10
	MaxGroupCalls    int // N4
	MaxTransmissions int // N5
	Priorities       []GroupPriority
	IPv6Preferred    bool
}

// GroupPriority ranks a group for a UE that cannot play them all.
type GroupPriority struct {
	Group string
	Rank  int
}

// Marshal returns the document.
func (c *UEConfig) Marshal() []byte {
	priorities, ranked := c.Priorities, xmldoc.New("Prioritized-MCPTT-Group")
	if len(priorities) == 0 {
		priorities = []GroupPriority{{}} // the schema wants one
	}
	for _, p := range priorities {
		ranked.Add(xmldoc.New("MCPTT-Group-Priority", text("MCPTT-Group-ID", p.Group), number("group-priority-hierarchy", p.Rank)))
	}
	return xmldoc.Encode(xmldoc.New("mcptt-UE-configuration",
		xmldoc.Group("mcptt-UE-id", xmldoc.Leaf("Instance-ID-URN", c.UEID)),
		xmldoc.New("common",
			xmldoc.New("private-call", number("Max-Simul-Call-N10", max(c.MaxPrivateCalls, 1))),
			xmldoc.New("MCPTT-Group-Call",
				number("Max-Simul-Call-N4", max(c.MaxGroupCalls, 1)), number("Max-Simul-Trans-N5", max(c.MaxTransmissions, 1)), ranked),
		),
		xmldoc.New("on-network", boolean("IPv6Preferred", c.IPv6Preferred), boolean("Relay-Service", false)),
	).In(ueConfigNamespace).With("domain", c.Domain).With("XUI-URI", c.User))
}

// ParseUEConfig reads a UE configuration.
func ParseUEConfig(data []byte) (*UEConfig, error) {
	root, err := parse(data, "mcptt-UE-configuration")
	if err != nil {
		return nil, err
	}
	calls := root.Child("common", "MCPTT-Group-Call")
	c := &UEConfig{
		Domain:           root.Attr("domain"),
		User:             WithScheme(root.Attr("XUI-URI")),
		UEID:             root.Child("mcptt-UE-id", "Instance-ID-URN").Value(),
		MaxPrivateCalls:  readNumber(root.Child("common", "private-call", "Max-Simul-Call-N10")),
		MaxGroupCalls:    readNumber(calls.Child("Max-Simul-Call-N4")),
		MaxTransmissions: readNumber(calls.Child("Max-Simul-Trans-N5")),
		IPv6Preferred:    readBoolean(root.Child("on-network", "IPv6Preferred"), false),
	}
	for _, e := range calls.Child("Prioritized-MCPTT-Group").All("MCPTT-Group-Priority") {
		if id := WithScheme(e.Child("MCPTT-Group-ID").Value()); id != "" {
			c.Priorities = append(c.Priorities, GroupPriority{id, readNumber(e.Child("group-priority-hierarchy"))})
		}
	}
	return c, nil
}

// ServiceConfig is what holds for a whole organisation on the network. A limit of
// zero is one that the document does not state.
type ServiceConfig struct {
	Domain string

	EmergencyTimeout time.Duration // of a group
	HangTime         time.Duration // of a private or an ad hoc call
	MaxPrivateCall   time.Duration
	StopTalking      time.Duration
	PriorityLevels   int
	QueueDepth       int
	// Timers and Counters are the server's, by their names in TS 24.380 §11, such as "T1".
	Timers   map[string]time.Duration
	Counters map[string]int

	ConfidentialityProtection, IntegrityProtection bool
	// The values of Resource-Priority, such as "mcpttp.15".
	EmergencyPriority, PerilPriority, NormalPriority string

	MaxForwardings       int
	AdHoc                bool
	MaxAdHocParticipants int
	MaxAdHocCall         time.Duration
}

// The children of <fc-timers-counters>, in order.
var (
	timerElements = []string{
		"T1-end-of-rtp-media", "T3-stop-talking-grace", "T7-floor-idle", "T8-floor-revoke", "T11-end-of-RTP-dual",
		"T12-stop-talking-dual", "T15-conversation", "T16-map-group-to-bearer", "T17-unmap-group-to-bearer", "T20-floor-granted",
		"T25-mbs-conversation", "T26-map-group-to-session-stream", "T27-unmap-group-from-session-stream", "T55-connect", "T56-disconnect",
	}
	counterElements = []string{
		"C7-floor-idle", "C17-unmap-group-to-bearer", "C20-floor-granted", "C27-unmap-group-from-session-stream", "C55-connect", "C56-disconnect",
	}
)

func shortName(element string) string { return element[:strings.IndexByte(element, '-')] }

// Marshal returns the document.
func (c *ServiceConfig) Marshal() []byte {
	floor := xmldoc.New("fc-timers-counters")
	for _, name := range timerElements {
		floor.Add(text(name, formatDuration(c.Timers[shortName(name)])))
	}
	for _, name := range counterElements {
		floor.Add(number(name, c.Counters[shortName(name)]))
	}
	priority := func(name, value string) *element {
		namespace, level, _ := strings.Cut(value, ".")
		return xmldoc.New(name, text("resource-priority-namespace", namespace), text("resource-priority-priority", level))
	}
	on := xmldoc.New("on-network",
		xmldoc.Group("emergency-call", duration("group-time-limit", c.EmergencyTimeout)),
		xmldoc.Group("private-call", duration("hang-time", c.HangTime),
			duration("max-duration-with-floor-control", c.MaxPrivateCall), duration("max-duration-without-floor-control", c.MaxPrivateCall)),
		positive("num-levels-priority-hierarchy", c.PriorityLevels),
		xmldoc.Group("transmit-time", duration("time-limit", c.StopTalking)),
		xmldoc.Group("floor-control-queue", positive("depth", c.QueueDepth)),
		floor,
		xmldoc.New("signalling-protection",
			boolean("confidentiality-protection", c.ConfidentialityProtection), boolean("integrity-protection", c.IntegrityProtection)),
		priority("emergency-resource-priority", c.EmergencyPriority),
		priority("imminent-peril-resource-priority", c.PerilPriority),
		priority("normal-resource-priority", c.NormalPriority),
		xmldoc.Group("anyExt",
			positive("max-immediate-forwardings", c.MaxForwardings),
			when(c.MaxAdHocParticipants > 0, xmldoc.New("adhoc-group-call",
				boolean("allow-adhoc-group-call-support", c.AdHoc), number("max-no-participants", c.MaxAdHocParticipants),
				duration("hang-time", c.HangTime), duration("max-duration-of-call", c.MaxAdHocCall)))),
	)
	return xmldoc.Encode(xmldoc.New("service-configuration-info",
		xmldoc.New("service-configuration-params", on).With("domain", c.Domain)).In(serviceConfigNamespace))
}

// ParseServiceConfig reads a service configuration.
func ParseServiceConfig(data []byte) (*ServiceConfig, error) {
	root, err := parse(data, "service-configuration-info")
	if err != nil {
		return nil, err
	}
	params := root.Child("service-configuration-params")
	on := params.Child("on-network")
	priority := func(name string) string {
		namespace, level := on.Child(name, "resource-priority-namespace").Value(), on.Child(name, "resource-priority-priority").Value()
		if value := namespace + "." + level; resourcePriority.MatchString(value) {
			return value
		}
		return ""
	}
	adhoc := on.Child("adhoc-group-call")
	c := &ServiceConfig{
		Domain:                    params.Attr("domain"),
		EmergencyTimeout:          readDuration(on.Child("emergency-call", "group-time-limit")),
		HangTime:                  readDuration(on.Child("private-call", "hang-time")),
		MaxPrivateCall:            readDuration(on.Child("private-call", "max-duration-with-floor-control")),
		StopTalking:               readDuration(on.Child("transmit-time", "time-limit")),
		PriorityLevels:            readNumber(on.Child("num-levels-priority-hierarchy")),
		QueueDepth:                readNumber(on.Child("floor-control-queue", "depth")),
		Timers:                    map[string]time.Duration{},
		Counters:                  map[string]int{},
		ConfidentialityProtection: readBoolean(on.Child("signalling-protection", "confidentiality-protection"), true),
		IntegrityProtection:       readBoolean(on.Child("signalling-protection", "integrity-protection"), true),
		EmergencyPriority:         priority("emergency-resource-priority"),
		PerilPriority:             priority("imminent-peril-resource-priority"),
		NormalPriority:            priority("normal-resource-priority"),
		MaxForwardings:            readNumber(on.Child("max-immediate-forwardings")),
		AdHoc:                     readBoolean(adhoc.Child("allow-adhoc-group-call-support"), false),
		MaxAdHocParticipants:      readNumber(adhoc.Child("max-no-participants")),
		MaxAdHocCall:              readDuration(adhoc.Child("max-duration-of-call")),
	}
	for _, name := range timerElements {
		if d := readDuration(on.Child("fc-timers-counters", name)); d > 0 {
			c.Timers[shortName(name)] = d
		}
	}
	for _, name := range counterElements {
		if n := readNumber(on.Child("fc-timers-counters", name)); n > 0 {
			c.Counters[shortName(name)] = n
		}
	}
	return c, nil
}

// resourcePriority is a value that can go into a header field (RFC 4412 §3.1).
var resourcePriority = regexp.MustCompile(`^[\w-]{1,32}\.[\w-]{1,32}$`)

// The path and the media type of the document that says what an XCAP
// server has (RFC 4825 §12).
const (
	CapabilitiesPath = "xcap-caps/global/index"
	CapabilitiesType = "application/xcap-caps+xml"
)

// Capabilities returns that document for a server of this package's documents.
func Capabilities() []byte {
	const namespace = "urn:ietf:params:xml:ns:xcap-caps"
	auids, namespaces := xmldoc.New("auids"), xmldoc.New("namespaces")
	for _, path := range []string{CapabilitiesPath, InitialConfigDirectory, UEConfigDirectory, ProfileDirectory, ServiceConfigPath, GroupDirectory} {
		auids.Add(text("auid", path[:strings.IndexByte(path, '/')]))
	}
	for _, space := range []string{
		namespace, initialConfigNamespace, ueConfigNamespace, profileNamespace, serviceConfigNamespace, listServiceNamespace, groupInfoNamespace,
	} {
		namespaces.Add(text("namespace", space))
	}
	return xmldoc.Encode(xmldoc.New("xcap-caps", auids, namespaces).In(namespace))
}
