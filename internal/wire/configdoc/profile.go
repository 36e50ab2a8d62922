package configdoc

import (
	"cmp"
	"strconv"

	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	profileNamespace = "urn:3gpp:mcptt:user-profile:1.0"
	dedicatedGroup   = "DedicatedGroup"
)

// Profile is an MCPTT user profile (TS 24.484 §8.3). A limit of zero is one
// that the document does not state.
type Profile struct {
	ID           string // the MCPTT ID
	Name         string // for display
	Index        uint8
	Enabled      bool
	Organisation string
	Priority     uint8

	MaxGroupCalls     int // N6
	MaxAffiliations   int // N2
	MaxTransmissions  int // N7
	MaxAuthorisations int // devices logged in at once

	PrivateCallList         []Entry // whom the user may call without the right to call anyone
	IncomingPrivateCallList []Entry // the same for being called
	Groups                  []GroupEntry
	ImplicitAffiliations    []Entry
	// EmergencyGroup takes emergency and imminent peril calls and alerts: always if
	// it is Dedicated, and else when the user has selected no group.
	EmergencyGroup string
	Dedicated      bool

	Rights rights.Set
}

// Entry names a user or a group.
type Entry struct {
	URI, Name string
}

// GroupEntry is one of a user's groups, with the servers that look after it.
type GroupEntry struct {
	Entry
	GMS           string // the identity that signs the group's keys
	TokenEndpoint string
	KMS           string // the KMS URI
}

// Marshal returns the document.
func (p *Profile) Marshal() []byte {
	root := xmldoc.New("mcptt-user-profile",
		boolean("Status", p.Enabled),
		text("ProfileName", ProfileName(p.Index)),
		xmldoc.New("Pre-selected-indication"),
		p.common(),
		p.onNetwork(),
		xmldoc.New("ruleset", xmldoc.New("rule", p.actions()).With("id", "rights")).In(policyNamespace),
	).In(profileNamespace).With("XUI-URI", p.ID).With("user-profile-index", strconv.Itoa(int(p.Index)))
	return xmldoc.Encode(root, xmldoc.Prefix{Name: "cp", Space: policyNamespace})
}

func (p *Profile) common() *element {
	calls := xmldoc.New("MCPTT-group-call", positive("MaxSimultaneousCallsN6", p.MaxGroupCalls))
	if p.EmergencyGroup != "" {
		use := "UseCurrentlySelectedGroup"
		if p.Dedicated {
			use = dedicatedGroup
		}
		entry := Entry{URI: p.EmergencyGroup}.element("entry", 0).With("entry-info", use)
		calls.Add(
			xmldoc.New("EmergencyCall", xmldoc.New("MCPTTGroupInitiation", entry)),
			xmldoc.New("ImminentPerilCall", xmldoc.New("MCPTTGroupInitiation", entry)),
			xmldoc.New("EmergencyAlert", entry))
	}
	return xmldoc.New("Common",
		xmldoc.New("UserAlias", text("alias-entry", cmp.Or(p.Name, p.ID)).With("index", "0")),
		Entry{p.ID, p.Name}.element("MCPTTUserID", 0),
		xmldoc.New("PrivateCall", entryList("PrivateCallList", "PrivateCallURI", p.PrivateCallList)),
		calls.Add(number("Priority", int(p.Priority))),
		text("MissionCriticalOrganization", p.Organisation),
	).With("index", "0")
}

func (p *Profile) onNetwork() *element {
	groups := xmldoc.New("MCPTTGroupInfo").With("index", "0")
	for i, g := range p.Groups {
		groups.Add(g.element("entry", i).Add(when(g.GMS != "", xmldoc.New("anyExt", xmldoc.New("GroupServerInfo",
			Entry{URI: g.GMS}.element("GMS-Serv-Id", 0),
			Entry{URI: g.TokenEndpoint}.element("IDMS-token-endpoint", 0),
			Entry{URI: g.KMS}.element("GroupKMSURI", 0),
		)))))
	}
	return xmldoc.New("OnNetwork",
		groups,
		positive("MaxAffiliationsN2", p.MaxAffiliations),
		when(len(p.ImplicitAffiliations) > 0, entryList("ImplicitAffiliations", "entry", p.ImplicitAffiliations)),
		positive("MaxSimultaneousTransmissionsN7", p.MaxTransmissions),
		xmldoc.Group("anyExt",
			when(len(p.IncomingPrivateCallList) > 0, entryList("IncomingPrivateCallList", "PrivateCallURI", p.IncomingPrivateCallList)),
			positive("user-max-simultaneous-authorizations", p.MaxAuthorisations),
		),
	).With("index", "0")
}

func (p *Profile) actions() *element {
	actions, later := xmldoc.New("actions"), xmldoc.New("anyExt").In(profileNamespace)
	for right := range rights.All() {
		place := actions
		if right.Extension() {
			place = later
		}
		place.Add(boolean(right.Element(), p.Rights.Has(right)).In(profileNamespace))
	}
	return actions.Add(later)
}

func (e Entry) element(name string, index int) *element {
	return xmldoc.New(name, text("uri-entry", e.URI), xmldoc.Leaf("display-name", e.Name)).With("index", strconv.Itoa(index))
}

func entryList(name, entryName string, entries []Entry) *element {
	list := xmldoc.New(name).With("index", "0")
	for i, e := range entries {
		list.Add(e.element(entryName, i))
	}
	return list
}

// ParseProfile reads a user profile.
func ParseProfile(data []byte) (*Profile, error) {
	root, err := parse(data, "mcptt-user-profile")
	if err != nil {
		return nil, err
	}
	common, on := root.Child("Common"), root.Child("OnNetwork")
	self, calls := readEntry(common.Child("MCPTTUserID")), common.Child("MCPTT-group-call")
	emergency := calls.Child("EmergencyCall", "MCPTTGroupInitiation", "entry")
	return &Profile{
		ID:                      cmp.Or(self.URI, WithScheme(root.Attr("XUI-URI"))),
		Name:                    self.Name,
		Index:                   uint8(min(parseNumber(root.Attr("user-profile-index")), 255)),
		Enabled:                 readBoolean(root.Child("Status"), true),
		Organisation:            common.Child("MissionCriticalOrganization").Value(),
		Priority:                readOctet(calls.Child("Priority")),
		MaxGroupCalls:           readNumber(calls.Child("MaxSimultaneousCallsN6")),
		MaxAffiliations:         readNumber(on.Child("MaxAffiliationsN2")),
		MaxTransmissions:        readNumber(on.Child("MaxSimultaneousTransmissionsN7")),
		MaxAuthorisations:       readNumber(on.Child("user-max-simultaneous-authorizations")),
		PrivateCallList:         readEntries(common.Child("PrivateCall", "PrivateCallList").All("PrivateCallURI")),
		IncomingPrivateCallList: readEntries(on.Child("IncomingPrivateCallList").All("PrivateCallURI")),
		Groups:                  readGroupEntries(on),
		ImplicitAffiliations:    readEntries(on.Child("ImplicitAffiliations").All("entry")),
		EmergencyGroup:          readEntry(emergency).URI,
		Dedicated:               emergency.Attr("entry-info") == dedicatedGroup,
		Rights:                  readRights(root),
	}, nil
}

func readEntry(e *element) Entry {
	return Entry{WithScheme(cmp.Or(e.Child("uri-entry").Value(), e.Value())), e.Child("display-name").Value()}
}

func readEntries(elements []*element) []Entry {
	var entries []Entry
	for _, e := range elements {
		if entry := readEntry(e); entry.URI != "" {
			entries = append(entries, entry)
		}
	}
	return entries
}

func readGroupEntries(on *element) []GroupEntry {
	var groups []GroupEntry
	for _, list := range on.All("MCPTTGroupInfo") {
		for _, e := range list.All("entry") {
			server := func(name string) string { return readEntry(e.Child("GroupServerInfo", name)).URI }
			if entry := readEntry(e); entry.URI != "" {
				groups = append(groups, GroupEntry{entry, server("GMS-Serv-Id"), server("IDMS-token-endpoint"), server("GroupKMSURI")})
			}
		}
	}
	return groups
}

func readRights(root *element) rights.Set {
	var set rights.Set
	granted := readRuleset(root)
	for right := range rights.All() {
		if granted[right.Element()] {
			set = set.With(right)
		}
	}
	return set
}

// readRuleset returns the actions that any rule grants (RFC 4745 §10.2).
// Conditions are left to the server, which enforces them.
func readRuleset(parent *element) map[string]bool {
	granted := map[string]bool{}
	for _, rule := range parent.Child("ruleset").All("rule") {
		for _, actions := range rule.All("actions") {
			for _, action := range actions.Children {
				granted[action.Name] = granted[action.Name] || readBoolean(action, false)
			}
		}
	}
	return granted
}
