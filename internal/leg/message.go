package leg

import (
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Message is the MCPTT content of a request or a response.
type Message struct {
	SDP      *sdp.Description
	Info     xmldoc.Info
	Targets  []string // the resource list
	Location []byte   // a location-info body, passed on as it came
	Regroup  *xmldoc.Regroup
	// FloorRequest goes in an INFO between two foci.
	FloorRequest *xmldoc.FloorRequest

	AnswerMode     AnswerMode
	PrivAnswerMode AnswerMode
	Priority       string             // Resource-Priority
	Warnings       []*warning.Refusal // of a 2xx, or why a BYE is sent

	// Replaces is the dialog that an INVITE takes the place of, by its receiver's
	// ID of it (RFC 3891).
	Replaces sip.DialogID
	// Quiet is the null Alert-Info (RFC 7462): the user is to notice nothing.
	Quiet bool
	// MayRelease lets a party to an ambient listening call end it (TS 24.379 §D.3).
	MayRelease bool
	// Text is a part for people to read. A server passes it on.
	Text string

	// Correct, in an answer, is the Resource-Priority that the request should have
	// had. It goes to the sender in an UPDATE (TS 24.379 §6.3.3.1.8).
	Correct string

	// AsksMCPTT and AsksICSI say which feature tags Accept-Contact named in a
	// request that was received. Every request that is sent names both.
	AsksMCPTT, AsksICSI bool

	// Session is the MCPTT session identity (TS 24.379 §4.5). A client sees the
	// whole URI; a server only its user part, which is the same on every leg.
	Session string
	// FromFocus says that a request comes from the function of Info.CallingGroupID, and
	// not from a user: it is between a temporary group and one of its constituents
	// (TS 24.379 §6.3.1.1). An invitation then names its sender's session.
	FromFocus bool
	// Device is the MCPTT client ID of the radio that sent the message or is
	// to get it. Empty means all of the user's radios.
	Device string
	// CallID is that of a request that was received, by which its messages are traced.
	CallID string
	// Asserted, in a server's answer, is the public user identity of who has answered,
	// to be asserted in place of the server's own.
	Asserted string
	// Sources are the addresses that the sender's signalling came from.
	Sources []netip.Addr
	// FloorKeys, if the sender's signalling is protected, protect its floor control too.
	FloorKeys srtcp.Keys
	// Port, in an invitation or its answer within one process, is the media path
	// that a pre-established session lends to the call.
	Port *relay.Leg
}

const (
	nullAlert  = "<file:///dev/null>"
	releaseCap = "+g.3gpp.mcptt.ambient-listening-call-release"
)

// ParseReplaces reads the value of a Replaces header field.
func ParseReplaces(value string) sip.DialogID {
	callID, tags := sip.SplitParams(value)
	return sip.DialogID{CallID: strings.TrimSpace(callID), LocalTag: tags.Get("to-tag"), RemoteTag: tags.Get("from-tag")}
}

// FormatReplaces is the inverse of ParseReplaces.
func FormatReplaces(id sip.DialogID) string {
	if id.CallID == "" {
		return ""
	}
	return id.CallID + string(sip.Params("").With("to-tag", id.LocalTag).With("from-tag", id.RemoteTag))
}

// Reversed returns a dialog's ID as its other end has it.
func Reversed(id sip.DialogID) sip.DialogID {
	return sip.DialogID{CallID: id.CallID, LocalTag: id.RemoteTag, RemoteTag: id.LocalTag}
}

// AnswerMode is a commencement mode (RFC 5373).
type AnswerMode string

// The modes.
const (
	Unstated AnswerMode = ""
	Auto     AnswerMode = "Auto"
	Manual   AnswerMode = "Manual"
)

// Warns reports whether m carries a warning.
func (m *Message) Warns(w *warning.Refusal) bool {
	return slices.ContainsFunc(m.Warnings, func(got *warning.Refusal) bool { return got.Is(w) })
}

// MediaTypes are those that a Message is read from.
var MediaTypes = []string{multipart.SDP, multipart.Mixed, multipart.Info, multipart.ResourceLists, multipart.Location}

// ReadRequest returns the content of a request, or the refusal that it earns.
func ReadRequest(req *sip.Request) (*Message, error) {
	m, err := read(&req.Message, 200, req.Flow)
	m.CallID = req.CallID()
	m.FloorKeys, _ = req.Envelope.(srtcp.Keys)
	if err == nil && req.Method == sip.INVITE && len(req.Body) > 0 && !understood(req.ContentType()) {
		err = warning.UnsupportedMediaType // RFC 3261 §8.2.3
	}
	return m, err
}

func understood(contentType string) bool {
	mediaType, _ := sip.SplitParams(strings.ToLower(contentType))
	return strings.HasPrefix(mediaType, "multipart/") || slices.Contains(MediaTypes, mediaType)
}

func read(in *sip.Message, status int, flow sip.Flow) (*Message, error) {
	m := &Message{
		AnswerMode:     answerMode(in.Header.Get("Answer-Mode")),
		PrivAnswerMode: answerMode(in.Header.Get("Priv-Answer-Mode")),
		Priority:       strings.Join(in.Header.Values("Resource-Priority"), ","),
		Replaces:       ParseReplaces(in.Header.Get("Replaces")),
		Quiet:          strings.Contains(in.Header.Get("Alert-Info"), "/dev/null"),
		MayRelease:     strings.Contains(strings.Join(in.Header.Values("Feature-Caps"), ","), releaseCap),
	}
	if !flow.IsZero() {
		m.Sources = []netip.Addr{flow.Remote.Addr()}
	}
	for _, value := range in.Header.Values("Accept-Contact") {
		value = strings.ToLower(value)
		m.AsksMCPTT = m.AsksMCPTT || strings.Contains(value, "g.3gpp.mcptt")
		m.AsksICSI = m.AsksICSI || strings.Contains(value, "3gpp-service.ims.icsi.mcptt")
	}
	for _, value := range in.Header.List("Warning") {
		m.Warnings = append(m.Warnings, warning.Parse(status, value))
	}
	if contact, ok := in.Contact(); ok && contact.Params.Has("isfocus") {
		m.Session = contact.URI.String()
	}
	return m, refusalFor(m.readBody(in))
}

func answerMode(value string) AnswerMode {
	switch mode, _ := sip.SplitParams(value); strings.ToLower(strings.TrimSpace(mode)) {
	case "auto", "automatic":
		return Auto
	case "manual":
		return Manual
	}
	return Unstated
}

// readBody takes the parts in whatever order they come (TS 24.379 §6.5).
func (m *Message) readBody(in *sip.Message) error {
	parts, err := multipart.Parse(in.ContentType(), in.Body)
	if err != nil {
		return err
	}
	if body, ok := parts.Find(multipart.Info); ok {
		info, err := xmldoc.ParseInfo(body)
		if err != nil {
			return err
		}
		m.Info = *info
	}
	if body, ok := parts.Find(multipart.ResourceLists); ok {
		list, err := xmldoc.ParseResourceLists(body)
		if err != nil {
			return err
		}
		m.Targets = list.URIs
	}
	if body, ok := parts.Find(multipart.Regroup); ok {
		if m.Regroup, err = xmldoc.ParseRegroup(body); err != nil {
			return err
		}
	}
	if body, ok := parts.Find(multipart.FloorRequest); ok {
		if m.FloorRequest, err = xmldoc.ParseFloorRequest(body); err != nil {
			return err
		}
	}
	m.Location, _ = parts.Find(multipart.Location)
	if text, ok := parts.Find("text/plain"); ok {
		m.Text = string(text)
	}
	if body, ok := parts.Find(multipart.SDP); ok {
		m.SDP, err = sdp.Parse(body)
	}
	return err
}

func refusalFor(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, sdp.ErrNoSpeech):
		return warning.NotAcceptableHere.Because(err)
	case errors.Is(err, xmldoc.ErrLimit), errors.Is(err, multipart.ErrLimit), errors.Is(err, sdp.ErrLimit):
		return warning.TooLarge.Because(err)
	case errors.Is(err, xmldoc.ErrEncrypted):
		return warning.DecryptionFailed.Because(err)
	}
	return warning.BadRequest.Because(err)
}

// write appends m to a SIP message. host is the agent named in its warnings.
func (m *Message) write(out *sip.Message, host string) {
	add := func(name, value string) {
		if value != "" {
			out.Header.Add(name, value)
		}
	}
	add("Answer-Mode", string(m.AnswerMode))
	add("Priv-Answer-Mode", string(m.PrivAnswerMode))
	add("Resource-Priority", m.Priority)
	add("Replaces", FormatReplaces(m.Replaces))
	if m.Quiet {
		add("Alert-Info", nullAlert)
	}
	if m.MayRelease {
		add("Feature-Caps", "*;"+releaseCap)
	}
	for _, w := range m.Warnings {
		add("Warning", w.Header(host))
	}
	if parts := m.parts(); len(parts) > 0 {
		out.SetBody(multipart.Marshal(parts...))
	}
}

func (m *Message) parts() []multipart.Part {
	var parts []multipart.Part
	if m.SDP != nil {
		parts = append(parts, multipart.Part{Type: multipart.SDP, Body: m.SDP.Marshal()})
	}
	if !reflect.ValueOf(&m.Info).Elem().IsZero() {
		parts = append(parts, multipart.Part{Type: multipart.Info, Body: m.Info.Marshal()})
	}
	if len(m.Targets) > 0 {
		list := xmldoc.ResourceLists{URIs: m.Targets}
		parts = append(parts, multipart.Part{Type: multipart.ResourceLists, Disposition: multipart.RecipientList, Body: list.Marshal()})
	}
	if m.Regroup != nil {
		parts = append(parts, multipart.Part{Type: multipart.Regroup, Body: m.Regroup.Marshal()})
	}
	if m.FloorRequest != nil {
		parts = append(parts, multipart.Part{Type: multipart.FloorRequest, Disposition: "Info-Package", Body: m.FloorRequest.Marshal()})
	}
	if m.Location != nil {
		parts = append(parts, multipart.Part{Type: multipart.Location, Body: m.Location})
	}
	if m.Text != "" {
		parts = append(parts, multipart.Part{Type: "text/plain;charset=UTF-8", Body: []byte(m.Text)})
	}
	return parts
}

// ReadResponse returns the content of a 1xx or 2xx, or the refusal in any other
// response.
func ReadResponse(resp *sip.Response) (*Message, error) {
	m, err := read(&resp.Message, resp.Status, resp.Flow)
	m.FloorKeys, _ = resp.Envelope.(srtcp.Keys)
	if resp.Status < 300 {
		return m, err
	}
	refusal := warning.Parse(resp.Status, resp.Header.Values("Warning")...).Because(resp.Err)
	if wait, ok := sip.ParseSeconds(resp.Header.Get("Retry-After")); ok {
		refusal = refusal.WithRetryAfter(wait)
	}
	return nil, Explain(refusal, m.Info)
}

// The user parts of the identities that Wilco makes start with these: for a call,
// and for a pre-established session.
const (
	SessionPrefix = "session-"
	StandbyPrefix = "pre-established-"
)

// IsSession reports whether the user part of a URI is the identity of a call.
func IsSession(user string) bool { return strings.HasPrefix(user, SessionPrefix) }

// IsStandby reports whether it is that of a pre-established session.
func IsStandby(user string) bool { return strings.HasPrefix(user, StandbyPrefix) }

// TwoParty reports whether a kind of call is between two users.
func TwoParty(kind xmldoc.SessionType) bool {
	return kind == xmldoc.Private || kind == xmldoc.FirstToAnswer || kind == xmldoc.AmbientListening
}
