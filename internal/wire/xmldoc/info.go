package xmldoc

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

const infoNamespace = "urn:3gpp:ns:mcpttInfo:1.0"

// MaxOpaque limits the bytes that an [Info] keeps without reading them, in MKFCs
// and Other. A namespace is declared once in what arrives but may be repeated
// in what is written, so without it a small body could become a huge one.
const MaxOpaque = 16 << 10

// SessionType is the kind of a call (TS 24.379 §F.1.3).
type SessionType string

// The session types.
const (
	Chat             SessionType = "chat"
	Prearranged      SessionType = "prearranged"
	Private          SessionType = "private"
	FirstToAnswer    SessionType = "first-to-answer"
	AmbientListening SessionType = "ambient-listening"
	Adhoc            SessionType = "adhoc"
)

// The types of an ambient listening call (TS 24.379 §F.1.3).
const (
	InitiatedRemotely = "remote-init" // by the listener
	InitiatedLocally  = "local-init"  // by the user who is listened to
)

// ReleaseReason is why a call ends (TS 24.379 §F.1.3).
type ReleaseReason string

// The release reasons. The schema prescribes the spelling "SAKE".
const (
	ReleaseExpired          ReleaseReason = "private-call-expiry"
	ReleaseByAdministrator  ReleaseReason = "administrator-action"
	ReleaseNotSelected      ReleaseReason = "not selected for call"
	ReleaseListenedToCalled ReleaseReason = "call-request-for-listened-to-client"
	ReleaseListenedToCalls  ReleaseReason = "call-request-initiated-by-listened-to-client"
	ReleaseMIKEYFailed      ReleaseReason = "authentication of the MIKEY-SAKE I_MESSAGE failed"
)

// Info is an application/vnd.3gpp.mcptt-info+xml body (TS 24.379 §F.1): the
// children of <mcptt-Params>. A zero field is an element that is absent.
type Info struct {
	AccessToken         string // a secret: never log an Info whole
	SessionType         SessionType
	RequestURI          string
	CallingUserID       string
	CalledPartyID       string
	CallingGroupID      string
	Required            Flag
	Emergency           Flag
	Alert               Flag
	ImminentPeril       Flag
	Broadcast           Flag
	Organization        string // <mc-org>
	FloorState          string // "floor-idle" or "floor-taken"
	AssociatedGroupID   string
	OriginatedBy        string
	MKFCs               *Element // <MKFC-GKTPs>, as it came
	ClientID            string
	AlertReceived       Flag
	PartnerID           string
	MigrationAuthorised Flag

	// The rest are written in <anyExt>.

	ReleaseReason         ReleaseReason
	MultipleDevices       Flag
	EmergencyReceived     Flag
	EmergencyAlertArea    Flag
	GroupGeoArea          Flag
	NonAcknowledgedUsers  []string
	UserRequestedPriority *uint32
	AmbientListeningType  string // InitiatedRemotely or InitiatedLocally

	FunctionalAlias       string
	CalledFunctionalAlias string
	CallToFunctionalAlias Flag

	EndToEndSecurity     Flag   // of an ad hoc call
	ParticipantCriteria  string // separated by commas
	PreconfiguredGroupID string
	AdhocAlertGroup      Flag // the ad hoc group is that of an emergency alert

	RequestType         string
	ResponseType        string
	Urgency             string // "low", "normal" or "high"
	TimeOfRequest       time.Time
	GroupChangeOutcome  string // like every outcome, "success" or "fail"
	AffiliationRequired Flag

	RemotelyInitiated      Flag
	NotifyRemoteUser       Flag
	RemoteCallOutcome      string
	RemotePriority         string // <ric-app-level-priority>
	RemoteCommencementMode string

	Transfer          Flag
	TransferAnnounced Flag
	TransferOutcome   string
	Replaces          string // Call-ID, from-tag and to-tag, separated by semicolons

	Forwarding               Flag
	ForwardingOutcome        string
	ForwardingReason         string
	ForwardingSequence       *uint32
	ForwardedImmediately     []Forwarded // <forwarding-immediate-list>
	ForwardedOtherwise       []Forwarded // <forwarding-other-list>
	ForwardedBy              string
	ForwardedByAlias         string
	ForwardingTarget         string
	ForwardingTargetIsAlias  Flag
	ForwardingOriginalTarget string

	// Other holds the elements that have no field, so that a server which copies
	// the body passes them on. Those that exceed MaxOpaque are left out.
	Other []*Element
}

// The elements that wrap a value which can be encrypted (TS 24.379 §F.1.3).
const (
	bare      = ""
	asURI     = "mcpttURI"
	asString  = "mcpttString"
	asBoolean = "mcpttBoolean"
)

// param ties an element to a field of Info.
type param struct {
	name    string
	wrapper string
	field   any // a pointer
}

// params lists the children of <mcptt-Params> in the schema's order.
func (i *Info) params() []param {
	return []param{
		{"mcptt-access-token", asString, &i.AccessToken},
		{"session-type", bare, (*string)(&i.SessionType)},
		{"mcptt-request-uri", asURI, &i.RequestURI},
		{"mcptt-calling-user-id", asURI, &i.CallingUserID},
		{"mcptt-called-party-id", asURI, &i.CalledPartyID},
		{"mcptt-calling-group-id", asURI, &i.CallingGroupID},
		{"required", asBoolean, &i.Required},
		{"emergency-ind", asBoolean, &i.Emergency},
		{"alert-ind", asBoolean, &i.Alert},
		{"imminentperil-ind", asBoolean, &i.ImminentPeril},
		{"broadcast-ind", bare, &i.Broadcast},
		{"mc-org", bare, &i.Organization},
		{"floor-state", bare, &i.FloorState},
		{"associated-group-id", bare, &i.AssociatedGroupID}, // §F.1.3 wraps it, but §F.1.2 forbids that
		{"originated-by", asURI, &i.OriginatedBy},
		{"MKFC-GKTPs", bare, &i.MKFCs},
		{"mcptt-client-id", asString, &i.ClientID},
		{"alert-ind-rcvd", asBoolean, &i.AlertReceived},
		{"partner-mcptt-id", asURI, &i.PartnerID},
		{"migration-autho-result", asBoolean, &i.MigrationAuthorised},
	}
}

// extensions lists the children of <anyExt>.
func (i *Info) extensions() []param {
	return []param{
		{"release-reason", bare, (*string)(&i.ReleaseReason)},
		{"multiple-devices-ind", asBoolean, &i.MultipleDevices},
		{"emergency-ind-rcvd", asBoolean, &i.EmergencyReceived},
		{"emergency-alert-area-ind", bare, &i.EmergencyAlertArea},
		{"group-geo-area-ind", bare, &i.GroupGeoArea},
		{"non-acknowledged-user", asURI, &i.NonAcknowledgedUsers},
		{"user-requested-priority", bare, &i.UserRequestedPriority},
		{"ambient-listening-type", bare, &i.AmbientListeningType},
		{"functional-alias-URI", asURI, &i.FunctionalAlias},
		{"called-functional-alias-URI", asURI, &i.CalledFunctionalAlias},
		{"call-to-functional-alias-ind", bare, &i.CallToFunctionalAlias},
		{"end-to-end-security", bare, &i.EndToEndSecurity},
		{"call-participants-criterias", bare, &i.ParticipantCriteria}, //nolint:misspell // the schema's name
		{"preconfigured-group-id", bare, &i.PreconfiguredGroupID},
		{"adhoc-grp-emg-alert-grp-ind", bare, &i.AdhocAlertGroup},
		{"request-type", bare, &i.RequestType},
		{"response-type", bare, &i.ResponseType},
		{"urgency-ind", bare, &i.Urgency},
		{"time-of-request", bare, &i.TimeOfRequest},
		{"selected-group-change-outcome", bare, &i.GroupChangeOutcome},
		{"affiliation-required", bare, &i.AffiliationRequired},
		{"remotely-initiated-call-request-ind", asBoolean, &i.RemotelyInitiated},
		{"notify-remote-user", bare, &i.NotifyRemoteUser},
		{"remotely-initiated-call-outcome", bare, &i.RemoteCallOutcome},
		{"ric-app-level-priority", bare, &i.RemotePriority},
		{"ric-commencement-mode", bare, &i.RemoteCommencementMode},
		{"call-transfer-ind", bare, &i.Transfer},
		{"transfer-announced-ind", bare, &i.TransferAnnounced},
		{"transfer-call-outcome", bare, &i.TransferOutcome},
		{"replaces-header-value", bare, &i.Replaces},
		{"call-forwarding-ind", bare, &i.Forwarding},
		{"forwarding-call-outcome", bare, &i.ForwardingOutcome},
		{"forwarding-reason", bare, &i.ForwardingReason},
		{"forwarding-sequence-number", bare, &i.ForwardingSequence},
		{"forwarding-immediate-list", bare, &i.ForwardedImmediately},
		{"forwarding-other-list", bare, &i.ForwardedOtherwise},
		{"forwarded-by-mcptt-id", bare, &i.ForwardedBy},
		{"forwarded-by-functional-alias", bare, &i.ForwardedByAlias},
		{"forwarding-target-id", bare, &i.ForwardingTarget},
		{"forwarding-target-is-functional-alias", bare, &i.ForwardingTargetIsAlias},
		{"forwarding-target-orig-id", bare, &i.ForwardingOriginalTarget},
	}
}

// spellings maps the names in the text of TS 24.379 to those of its schema.
var spellings = map[string]string{
	"migration-auth-result":          "migration-autho-result",
	"ric-application-level-priority": "ric-app-level-priority",
	"anyEXT":                         "anyExt",
}

// Marshal returns the document.
func (i *Info) Marshal() []byte {
	params, ext := New("mcptt-Params"), New("anyExt")
	for _, p := range i.params() {
		p.addTo(params)
	}
	for _, p := range i.extensions() {
		p.addTo(ext)
	}
	for _, e := range i.Other {
		if e.Space == "" || e.Space == infoNamespace {
			ext.Add(e)
		} else {
			params.Add(e)
		}
	}
	params.Add(Group("anyExt", ext.Children...))
	return Encode(New("mcpttinfo", params).In(infoNamespace))
}

func (p param) addTo(parent *Element) {
	switch v := p.field.(type) {
	case *string:
		parent.Add(p.leaf(*v))
	case *Flag:
		parent.Add(p.leaf(v.String()))
	case **uint32:
		parent.Add(p.leaf(formatNumber(*v)))
	case *time.Time: // §F.1.3 gives it neither a fraction nor a zone
		parent.Add(p.leaf(strings.TrimSuffix(formatTime(v.Truncate(time.Second)), "Z")))
	case *[]string:
		for _, uri := range *v {
			parent.Add(p.leaf(uri))
		}
	case *[]Forwarded:
		var entries []*Element
		for _, hop := range *v {
			entries = append(entries, hop.element())
		}
		parent.Add(Group(p.name, entries...))
	case **Element:
		if e := *v; e != nil {
			parent.Add(&Element{Name: p.name, Attrs: e.Attrs, Children: e.Children})
		}
	}
}

func (p param) leaf(text string) *Element {
	if p.wrapper == bare {
		return Leaf(p.name, text)
	}
	return Group(p.name, Leaf(p.wrapper, text)).With("type", "Normal")
}

// ParseInfo reads an mcptt-info body. If an element is repeated, the first
// counts. Encrypted content gives [ErrEncrypted].
func ParseInfo(data []byte) (*Info, error) {
	root, err := Decode(data, "mcpttinfo")
	if err != nil {
		return nil, err
	}
	info := new(Info)
	r := infoReader{info: info, space: root.Space, params: append(info.params(), info.extensions()...)}
	r.children(root)
	info.SessionType = SessionType(strings.ToLower(string(info.SessionType)))
	if strings.Replace(string(info.ReleaseReason), "SAKKE", "SAKE", 1) == string(ReleaseMIKEYFailed) {
		info.ReleaseReason = ReleaseMIKEYFailed
	}
	return result(&r.reader, info)
}

type infoReader struct {
	reader
	info   *Info
	space  string // of the root, which some peers get wrong throughout
	params []param
	opaque int // bytes kept so far
}

// keep reports whether there is still room for e, and takes it.
func (r *infoReader) keep(e *Element) bool {
	size := e.size()
	if r.opaque+size > MaxOpaque {
		return false
	}
	r.opaque += size
	return true
}

// children reads the parameters under parent, inside <anyExt> or not.
func (r *infoReader) children(parent *Element) {
	for _, e := range parent.Children {
		name := e.Name
		if right, ok := spellings[name]; ok {
			name = right
		}
		ours := e.Space == r.space || e.Space == infoNamespace || e.Space == ""
		container := name == "mcptt-Params" || name == "anyExt"
		i := slices.IndexFunc(r.params, func(p param) bool { return p.name == name })
		switch {
		case name == "EncryptedData":
			r.text(parent)
		case !container && i < 0:
			if r.keep(e) {
				r.info.Other = append(r.info.Other, e)
			}
		case !ours:
			// Not passed on either: a receiver that ignores namespaces would believe it.
		case container:
			r.children(e)
		default:
			r.read(&r.params[i], e)
		}
	}
}

func (r *infoReader) read(p *param, e *Element) {
	switch v := p.field.(type) {
	case *string:
		*v = r.text(e)
	case *Flag:
		*v = r.flag(r.text(e))
	case **uint32:
		*v = r.number(r.text(e))
	case *time.Time:
		*v = r.time(r.text(e))
	case *[]string:
		*v = r.appendText(*v, e)
		return
	case *[]Forwarded:
		*v = r.forwardings(e)
	case **Element:
		if *v = e; !r.keep(e) {
			r.fail(fmt.Errorf("%w: <%s> has more than %d bytes", ErrLimit, p.name, MaxOpaque))
		}
	}
	p.field = nil // a repetition is ignored
}
