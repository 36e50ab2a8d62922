package configdoc

import (
	"cmp"
	"strconv"
	"time"

	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	profileNamespace = "urn:3gpp:mcptt:user-profile:1.0"
	dedicatedGroup   = "DedicatedGroup"
	preconfigured    = "UsePreConfigured"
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

	PrivateCallList         []Entry           // whom the user may call without the right to call anyone
	IncomingPrivateCallList []Entry           // the same for being called
	KMS                     map[string]string // for users in those lists, the KMS URI if it is not the home one
	Groups                  []GroupEntry
	ImplicitAffiliations    []Entry
	OffNetworkGroups        []Entry
	// EmergencyGroup takes emergency and imminent peril calls and alerts: always if
	// it is Dedicated, and else when the user has selected no group.
	EmergencyGroup string
	Dedicated      bool

	// EmergencyRecipient takes emergency private calls, and AlertRecipient the
	// alerts that go with them. If one is empty, the user chooses.
	EmergencyRecipient, AlertRecipient string

	GroupSelectionList []Entry // whose selected group the user may change
	TransferList       []Entry // whom the user may transfer a call to without the right to do so to anyone
	TransferAliasList  []Entry // the same for functional aliases
	Forwarding         Forwarding
	Aliases            []AliasEntry // those that the user may activate

	Rights rights.Set
}

// Forwarding is where the user's private calls go. It is zero unless turned on.
type Forwarding struct {
	Target    string
	ToAlias   bool
	Condition string // "immediate" or "no-answer"
	Timeout   time.Duration
}

// AliasEntry is a functional alias, with the limits of calls under it.
type AliasEntry struct {
	Entry
	CallList, IncomingCallList []Entry // the aliases that it may call and be called from; empty admits all
	MaxEmergencyCalls          int
	// Area, if set, is where the radio activates the alias, until it leaves; if it
	// is Locked, the user cannot give it up there. ParseProfile leaves both unset,
	// since a profile's criteria can say more than they do.
	Area   *xmldoc.Area
	Locked bool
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
		p.offNetwork(),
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
		xmldoc.New("PrivateCall",
			p.callList("PrivateCallList", p.PrivateCallList),
			xmldoc.New("EmergencyCall", xmldoc.New("MCPTTPrivateRecipient",
				recipient(p.EmergencyRecipient),
				xmldoc.New("ProSeUserID-entry", text("User-Info-ID", "")).With("index", "0"),
			)),
		),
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
		optionalList("ImplicitAffiliations", p.ImplicitAffiliations),
		positive("MaxSimultaneousTransmissionsN7", p.MaxTransmissions),
		xmldoc.New("PrivateEmergencyAlert", recipient(p.AlertRecipient)),
		xmldoc.Group("anyExt", append([]*element{
			optionalList("RemoteGroupSelectionURIList", p.GroupSelectionList),
			p.aliases(),
			when(len(p.IncomingPrivateCallList) > 0, p.callList("IncomingPrivateCallList", p.IncomingPrivateCallList)),
			optionalList("AllowedMCPTTIdsForCallTransfer", p.TransferList),
			optionalList("AllowedFunctionalAliasesForCallTransfer", p.TransferAliasList),
			positive("user-max-simultaneous-authorizations", p.MaxAuthorisations),
		}, p.Forwarding.elements()...)...),
	).With("index", "0")
}

func (p *Profile) aliases() *element {
	var entries []*element
	for i, a := range p.Aliases {
		var enter, exit *element
		if a.Area != nil {
			enter, exit = a.Area.InProfile("EnterSpecificArea"), a.Area.InProfile("ExitSpecificArea")
		}
		entries = append(entries, a.element("entry", i).Add(xmldoc.Group("anyExt",
			xmldoc.Group("LocationCriteriaForActivation", enter),
			xmldoc.Group("LocationCriteriaForDeactivation", exit),
			when(a.Locked, boolean("manual-deactivation-not-allowed-if-location-criteria-met", true)),
			positive("MaxSimultaneousEmergencyGroupCalls", a.MaxEmergencyCalls),
			optionalList("ListOfAllowedFAsToCall", a.CallList),
			optionalList("ListOfAllowedFAsToBeCalledFrom", a.IncomingCallList),
		)))
	}
	return xmldoc.Group("FunctionalAliasList", entries...).With("index", "0")
}

func (f Forwarding) elements() []*element {
	if f.Target == "" {
		return nil
	}
	return []*element{
		duration("call-forwarding-no-answer-timeout", f.Timeout),
		text("call-forwarding-condition", f.Condition),
		text("call-forwarding-target", f.Target),
		boolean("call-forwarding-on", true),
		boolean("forward-to-functional-alias", f.ToAlias),
	}
}

// recipient returns the entry of the user to turn to in an emergency. Without one
// that leaves the choice to the user, none may be (TS 24.379 §6.2.8.3.1.1).
func recipient(uri string) *element {
	use := preconfigured
	if uri == "" {
		use = "LocallyDetermined"
	}
	return Entry{URI: uri}.element("entry", 0).With("entry-info", use)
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

func optionalList(name string, entries []Entry) *element {
	return when(len(entries) > 0, entryList(name, "entry", entries))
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
		KMS:                     readKMSs(on.Child("IncomingPrivateCallList"), common.Child("PrivateCall", "PrivateCallList")),
		Groups:                  readGroupEntries(on),
		ImplicitAffiliations:    readEntries(on.Child("ImplicitAffiliations").All("entry")),
		OffNetworkGroups:        readEntries(root.Child("OffNetwork", "MCPTTGroupInfo").All("entry")),
		EmergencyGroup:          readEntry(emergency).URI,
		Dedicated:               emergency.Attr("entry-info") == dedicatedGroup,
		EmergencyRecipient:      readRecipient(common.Child("PrivateCall", "EmergencyCall", "MCPTTPrivateRecipient", "entry")),
		AlertRecipient:          readRecipient(on.Child("PrivateEmergencyAlert", "entry")),
		GroupSelectionList:      readEntries(on.Child("RemoteGroupSelectionURIList").All("entry")),
		TransferList:            readEntries(on.Child("AllowedMCPTTIdsForCallTransfer").All("entry")),
		TransferAliasList:       readEntries(on.Child("AllowedFunctionalAliasesForCallTransfer").All("entry")),
		Forwarding:              readForwarding(on),
		Aliases:                 readAliases(on),
		Rights:                  readRights(root),
	}, nil
}

func readRecipient(e *element) string {
	if e.Attr("entry-info") != preconfigured {
		return ""
	}
	return readEntry(e).URI
}

func readForwarding(on *element) Forwarding {
	target := WithScheme(on.Child("call-forwarding-target").Value())
	if target == "" || !readBoolean(on.Child("call-forwarding-on"), false) {
		return Forwarding{}
	}
	return Forwarding{
		Target:    target,
		ToAlias:   readBoolean(on.Child("forward-to-functional-alias"), false),
		Condition: on.Child("call-forwarding-condition").Value(),
		Timeout:   readDuration(on.Child("call-forwarding-no-answer-timeout")),
	}
}

func readAliases(on *element) []AliasEntry {
	var aliases []AliasEntry
	for _, e := range on.Child("FunctionalAliasList").All("entry") {
		if entry := readEntry(e); entry.URI != "" {
			aliases = append(aliases, AliasEntry{
				Entry:             entry,
				CallList:          readEntries(e.Child("ListOfAllowedFAsToCall").All("entry")),
				IncomingCallList:  readEntries(e.Child("ListOfAllowedFAsToBeCalledFrom").All("entry")),
				MaxEmergencyCalls: readNumber(e.Child("MaxSimultaneousEmergencyGroupCalls")),
			})
		}
	}
	return aliases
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
