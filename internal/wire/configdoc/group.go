package configdoc

import (
	"cmp"
	"fmt"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// ICSI identifies the MCPTT service (TS 24.379 §E.2.1).
const ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

const (
	listServiceNamespace   = "urn:oma:xml:poc:list-service"
	resourceListsNamespace = "urn:ietf:params:xml:ns:resource-lists"
	extensionsNamespace    = "urn:oma:xml:xdm:extensions"
	groupInfoNamespace     = "urn:3gpp:ns:mcpttGroupInfo:1.0"

	requiredTimeout  = "on-network-timeout-for-acknowledgement-of-required-members"
	requiredAction   = "on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members"
	emergencyTimeout = "on-network-in-progress-emergency-state-cancellation-timeout"
)

// Group is an MCPTT group document (TS 24.481 §7.2.2). A limit or a time of
// zero is one that the document does not state.
type Group struct {
	ID                string
	Name              string
	Prearranged       bool // or else a chat group
	Disabled          bool
	PreconfiguredOnly bool
	Priority          uint8
	Members           []Member
	Rights            GroupRights

	MaxParticipants, MinToStart, MinAffiliated int

	RequiredTimeout        time.Duration // TNG1
	AbandonWithoutRequired bool
	EmergencyTimeout       time.Duration // TNG2
	MaxDuration            time.Duration // TNG3
	HangTime               time.Duration

	Codecs       []string // RTP encoding names, the preferred one first
	ProtectMedia bool
	ProtectFloor bool

	AudioCutIn  bool
	MultiTalker bool
	MaxTalkers  int
	MixInUE     bool // simultaneous talkers arrive as separate streams

	OffNetwork OffNetworkGroup
}

// Member is an entry of a group's list.
type Member struct {
	Entry
	Priority            uint8
	ParticipantType     string
	Required            bool
	ReceiveOnly         bool
	MultiTalker         bool
	AffiliationRequired bool
}

// GroupRights is what the document's rules let members do.
type GroupRights struct {
	Initiate, Join                                   bool
	EmergencyCall, ImminentPerilCall, EmergencyAlert bool
	MemberList, ConferenceState                      bool
}

// action ties a right to its element.
type action struct {
	space, name string
	allowed     *bool
}

func (r *GroupRights) actions() []action {
	return []action{
		{listServiceNamespace, "allow-initiate-conference", &r.Initiate},
		{listServiceNamespace, "join-handling", &r.Join},
		{groupInfoNamespace, "on-network-allow-getting-member-list", &r.MemberList},
		{groupInfoNamespace, "allow-MCPTT-emergency-call", &r.EmergencyCall},
		{groupInfoNamespace, "allow-imminent-peril-call", &r.ImminentPerilCall},
		{groupInfoNamespace, "allow-MCPTT-emergency-alert", &r.EmergencyAlert},
		{groupInfoNamespace, "on-network-allow-conference-state", &r.ConferenceState},
	}
}

// Marshal returns the document.
func (g *Group) Marshal() []byte {
	list := xmldoc.New("list")
	for _, m := range g.Members {
		list.Add(m.element())
	}
	service := xmldoc.New("list-service",
		xmldoc.Leaf("display-name", g.Name),
		list,
		g.Rights.element(),
		xmldoc.New("supported-services", xmldoc.New("service",
			xmldoc.New("group-media", xmldoc.New("mcptt-speech").In(groupInfoNamespace)),
		).With("enabler", ICSI)).In(extensionsNamespace),
	).With("uri", g.ID).Add(inGroupInfo(append(g.settings(), g.OffNetwork.elements()...)...)...)
	return xmldoc.Encode(xmldoc.New("group", service).In(listServiceNamespace),
		xmldoc.Prefix{Name: "rl", Space: resourceListsNamespace},
		xmldoc.Prefix{Name: "cp", Space: policyNamespace},
		xmldoc.Prefix{Name: "oxe", Space: extensionsNamespace},
		xmldoc.Prefix{Name: "mcpttgi", Space: groupInfoNamespace})
}

func (g *Group) settings() []*element {
	var encodings []*element
	for _, name := range g.Codecs {
		encodings = append(encodings, xmldoc.New("encoding").With("name", name))
	}
	withoutRequired := "proceed"
	if g.AbandonWithoutRequired {
		withoutRequired = "abandon"
	}
	return []*element{
		when(g.Disabled, xmldoc.New("on-network-disabled")),
		boolean("preconfigured-group-use-only", g.PreconfiguredOnly),
		boolean("on-network-invite-members", g.Prearranged),
		positive("on-network-group-priority", int(g.Priority)),
		positive("on-network-max-participant-count", g.MaxParticipants),
		xmldoc.Group("preferred-voice-encodings", encodings...),
		duration(emergencyTimeout, g.EmergencyTimeout),
		duration("on-network-hang-timer", g.HangTime),
		duration("on-network-maximum-duration", g.MaxDuration),
		positive("on-network-minimum-number-to-start", min(g.MinToStart, 1<<16-1)),
		duration(requiredTimeout, g.RequiredTimeout),
		text(requiredAction, withoutRequired),
		boolean("protect-media", g.ProtectMedia),
		boolean("protect-floor-control-signalling", g.ProtectFloor),
		boolean("mcptt-on-network-audio-cut-in", g.AudioCutIn),
		boolean("multi-talker-control", g.MultiTalker),
		positive("max-number-simultaneous-talkers", g.MaxTalkers),
		when(g.MixInUE, text("audio-mixing-entity", "UE")),
		positive("on-network-minimum-number-of-affiliated-members", g.MinAffiliated),
	}
}

func (r *GroupRights) element() *element {
	actions := xmldoc.New("actions")
	for _, a := range r.actions() {
		actions.Add(boolean(a.name, *a.allowed).In(a.space))
	}
	conditions := xmldoc.New("conditions", xmldoc.New("is-list-member").In(listServiceNamespace))
	return xmldoc.New("ruleset", xmldoc.New("rule", conditions, actions).With("id", "members")).In(policyNamespace)
}

func (m *Member) element() *element {
	return xmldoc.New("entry", xmldoc.Leaf("display-name", m.Name).In(resourceListsNamespace)).
		With("uri", m.URI).Add(inGroupInfo(
		number("user-priority", int(m.Priority)),
		xmldoc.Leaf("participant-type", m.ParticipantType),
		when(m.Required, xmldoc.New("on-network-required")),
		when(m.ReceiveOnly, xmldoc.New("on-network-recvonly")),
		when(m.MultiTalker, xmldoc.New("multi-talker-allowed")),
		when(m.AffiliationRequired, xmldoc.New("on-network-affiliation-to-group-required")),
	)...)
}

func inGroupInfo(elements ...*element) []*element {
	for _, e := range elements {
		e.In(groupInfoNamespace)
	}
	return elements
}

// ParseGroup reads a group document, with the defaults of TS 24.481 §7.2.8.
func ParseGroup(data []byte) (*Group, error) {
	root, err := parse(data, "group")
	if err != nil {
		return nil, err
	}
	s := root.Child("list-service")
	if s.Attr("uri") == "" {
		return nil, fmt.Errorf("%w: the group has no ID", xmldoc.ErrMalformed)
	}
	g := &Group{
		ID:                     WithScheme(s.Attr("uri")),
		Name:                   s.Child("display-name").Value(),
		Prearranged:            readBoolean(s.Child("on-network-invite-members"), false),
		Disabled:               s.Child("on-network-disabled") != nil,
		PreconfiguredOnly:      readBoolean(s.Child("preconfigured-group-use-only"), false),
		Priority:               readOctet(s.Child("on-network-group-priority")),
		Rights:                 readGroupRights(s),
		MaxParticipants:        readNumber(cmp.Or(s.Child("on-network-max-participant-count"), s.Child("max-participant-count"))),
		MinToStart:             readNumber(s.Child("on-network-minimum-number-to-start")),
		MinAffiliated:          readNumber(s.Child("on-network-minimum-number-of-affiliated-members")),
		RequiredTimeout:        readDuration(s.Child(requiredTimeout)),
		AbandonWithoutRequired: s.Child(requiredAction).Value() == "abandon",
		EmergencyTimeout:       readDuration(s.Child(emergencyTimeout)),
		MaxDuration:            readDuration(s.Child("on-network-maximum-duration")),
		HangTime:               readDuration(s.Child("on-network-hang-timer")),
		ProtectMedia:           readBoolean(s.Child("protect-media"), true),
		ProtectFloor:           readBoolean(s.Child("protect-floor-control-signalling"), true),
		AudioCutIn:             readBoolean(s.Child("mcptt-on-network-audio-cut-in"), false),
		MultiTalker:            readBoolean(s.Child("multi-talker-control"), false),
		MaxTalkers:             max(readNumber(s.Child("max-number-simultaneous-talkers")), 1),
		MixInUE:                s.Child("audio-mixing-entity").Value() == "UE",
		OffNetwork:             readOffNetworkGroup(s),
	}
	for _, e := range s.Child("preferred-voice-encodings").All("encoding") {
		g.Codecs = append(g.Codecs, e.Attr("name"))
	}
	for _, e := range s.Child("list").All("entry") {
		g.Members = append(g.Members, readMember(e))
	}
	return g, nil
}

// readGroupRights also takes an action that stands outside the ruleset.
func readGroupRights(service *element) GroupRights {
	var r GroupRights
	granted := readRuleset(service)
	for _, a := range r.actions() {
		*a.allowed = granted[a.name] || readBoolean(service.Child(a.name), false)
	}
	return r
}

func readMember(e *element) Member {
	return Member{
		Entry:               Entry{WithScheme(e.Attr("uri")), e.Child("display-name").Value()},
		Priority:            readOctet(e.Child("user-priority")),
		ParticipantType:     e.Child("participant-type").Value(),
		Required:            e.Child("on-network-required") != nil,
		ReceiveOnly:         e.Child("on-network-recvonly") != nil,
		MultiTalker:         e.Child("multi-talker-allowed") != nil,
		AffiliationRequired: e.Child("on-network-affiliation-to-group-required") != nil,
	}
}
