package leg

import (
	"cmp"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Refer returns the REFER that places, on a pre-established session, the call
// that an INVITE with m would. session is that session's identity, and dialog
// its ID at this end. m.SDP is nil unless it differs from the session's.
func (a *Agent) Refer(session sip.URI, dialog sip.DialogID, m *Message) *sip.Request {
	req := a.refer(session, dialog, &Message{Priority: m.Priority})
	inner := Message{
		SDP: m.SDP, Info: m.Info, Location: m.Location, AnswerMode: m.AnswerMode, PrivAnswerMode: m.PrivAnswerMode,
		Replaces: m.Replaces, // TS 24.379 §11.1.1.2.2.1 step 8 b1
	}
	var beside []multipart.Part
	targets := m.Targets
	switch kind := m.Info.SessionType; {
	case m.Session != "": // TS 24.379 §10.1.1.2.4.2, §17.2.5.2.1
		req.Header.Add("Refer-To", "<"+m.Session+"?"+inner.uriHeaders()+">")
		return req
	case kind == xmldoc.Private, kind == xmldoc.FirstToAnswer: // §11.1.1.2.2.1
		beside, inner.Location = (&Message{Location: m.Location}).parts(), nil
	case len(targets) > 0: // §11.1.6.2.2.1, §17.2.2.2.1 step 7
	case namesGroup(&m.Info): // §10.1.1.2.2.1, §10.1.2.2.2.1, §17.2.2.2.1 step 9
		targets, inner.Info.RequestURI = []string{m.Info.RequestURI}, ""
	default: // §17.2.2.2.1 step 8
		inner.write(&req.Message, "")
		req.Header.Add("Content-ID", "<"+referByID(req)+">")
		return req
	}

	var list xmldoc.ResourceLists
	headers := inner.uriHeaders()
	for _, target := range targets {
		list.URIs = append(list.URIs, target+"?"+headers)
	}
	part := multipart.Part{Type: multipart.ResourceLists, ID: referByID(req), Disposition: multipart.RecipientList, Body: list.Marshal()}
	if len(beside) == 0 {
		req.Header.Add("Content-ID", "<"+part.ID+">")
		req.Header.Add("Content-Disposition", part.Disposition)
	}
	req.SetBody(multipart.Marshal(append([]multipart.Part{part}, beside...)...))
	return req
}

// ReferBye returns the REFER that leaves or releases the call with the session
// identity callSession (TS 24.379 §6.2.4.2, §6.2.5.2). Before that is known, it
// names the pre-established session itself.
func (a *Agent) ReferBye(session sip.URI, dialog sip.DialogID, callSession string, why xmldoc.ReleaseReason) *sip.Request {
	call, err := sip.ParseURI(callSession)
	if err != nil {
		call = session
	}
	call.Params = call.Params.With("method", sip.BYE)
	req := a.refer(session, dialog, &Message{})
	req.Header.Add("Refer-To", sip.Address{URI: call}.String())
	(&Message{Info: xmldoc.Info{ReleaseReason: why}}).write(&req.Message, "")
	return req
}

// ReferAccepted returns the 200 to a REFER, which holds m (TS 24.379 §6.3.2.1.7).
func (a *Agent) ReferAccepted(req *sip.Request, m *Message) *sip.Response {
	resp := a.response(200, m)
	resp.Header.Add("Supported", "norefersub")
	if req.Header.Contains("Refer-Sub", "false") {
		resp.Header.Add("Refer-Sub", "false")
	}
	return resp
}

// refer returns what every REFER has in common.
func (a *Agent) refer(session sip.URI, dialog sip.DialogID, m *Message) *sip.Request {
	req := a.Request(sip.REFER, session, m)
	contact := a.Contact("")
	user := contact.URI.User
	contact.URI = a.Endpoint.Contact(sip.Flow{})
	contact.URI.User = user
	req.Header.Add("Contact", contact.String())
	req.Header.Add("Refer-Sub", "false")
	req.Header.Add("Supported", "norefersub")
	// The tags are named as the receiver sees them (RFC 4538 §3).
	req.Header.Add("Target-Dialog", dialog.CallID+";local-tag="+dialog.RemoteTag+";remote-tag="+dialog.LocalTag)
	return req
}

// referByID points Refer-To at a body (RFC 5368 §4), and returns the Content-ID
// to give it.
func referByID(req *sip.Request) string {
	id := sip.NewID() + "@refer.invalid"
	req.Header.Add("Require", "multiple-refer")
	req.Header.Add("Refer-To", "<cid:"+id+">")
	return id
}

// namesGroup reports whether the entry of a REFER's list is a group, not a user.
func namesGroup(info *xmldoc.Info) bool {
	return info.SessionType == xmldoc.Prearranged || info.SessionType == xmldoc.Chat ||
		info.SessionType == xmldoc.Adhoc && info.AdhocAlertGroup == xmldoc.True
}

// uriHeaders returns m as the headers of a URI (RFC 3261 §19.1.1).
func (m *Message) uriHeaders() string {
	var out sip.Message
	out.Header.Add("Accept-Contact", "*"+mcpttTag+";require;explicit")
	out.Header.Add("Accept-Contact", "*"+icsiTag+";require;explicit")
	m.write(&out, "")
	return out.URIHeaders()
}

// Referral is what a REFER on a pre-established session asks for.
type Referral struct {
	// Dialog is the Target-Dialog, as the receiver's ID of the session.
	Dialog sip.DialogID
	// Bye asks to leave the call Message.Session (TS 24.379 §6.3.2.1.7), or
	// whichever call there is if that is empty. Otherwise Message is what the
	// INVITE to place the call would hold, with no SDP if the session's will do.
	Bye bool
	// Message has, as a server does, only the user part of a session identity.
	Message *Message
}

// ReadRefer returns the content of a REFER, or the refusal that it earns.
func ReadRefer(req *sip.Request) (*Referral, error) {
	callID, tags := sip.SplitParams(req.Header.Get("Target-Dialog"))
	dialog := sip.DialogID{CallID: strings.TrimSpace(callID), LocalTag: tags.Get("local-tag"), RemoteTag: tags.Get("remote-tag")}
	if dialog.CallID == "" || dialog.LocalTag == "" || dialog.RemoteTag == "" {
		return nil, warning.BadRequest.Becausef("the REFER has no complete Target-Dialog")
	}
	values := req.Header.Values("Refer-To")
	if len(values) != 1 { // RFC 3515 §2.4.2
		return nil, warning.BadRequest.Becausef("the REFER has %d Refer-To", len(values))
	}
	to, err := sip.ParseAddress(values[0])
	if err != nil {
		return nil, warning.BadRequest.Because(err)
	}
	parts, err := readParts(req.ContentType(), req.Body)
	if err != nil {
		return nil, err
	}

	r := &Referral{Dialog: dialog}
	method := cmp.Or(to.URI.Params.Get("method"), to.Params.Get("method"), to.URI.Header().Get("method"), sip.INVITE)
	switch method = strings.ToUpper(method); {
	case method == sip.BYE:
		r.Bye = true
		if r.Message, err = invitation(req, nil, parts); err == nil && to.URI.User != req.URI.User {
			r.Message.Session = to.URI.User
		}
	case method != sip.INVITE:
		err = warning.BadRequest.Becausef("a REFER cannot ask for %.20q", method)
	case to.URI.Scheme == "cid":
		err = r.readByID(req, to.URI.Opaque, parts)
	default:
		headers := to.URI.Headers
		to.URI.Headers, to.URI.Params = "", to.URI.Params.Without("method")
		err = r.readEntries(req, []entry{{to.URI.String(), headers}}, parts)
	}
	if err != nil {
		return nil, err
	}
	return r, nil
}

// readByID reads the body that a cid URL points to: one part, or all of them
// (RFC 8262 §3).
func (r *Referral) readByID(req *sip.Request, id string, parts multipart.Parts) (err error) {
	var named multipart.Parts
	for _, p := range parts {
		if multipart.SameID(id, p.ID) {
			named = append(named, p)
		}
	}
	if named == nil && multipart.SameID(id, req.Header.Get("Content-ID")) {
		named = parts
	}
	if body, ok := named.Find(multipart.ResourceLists); ok {
		list, err := xmldoc.ParseResourceLists(body)
		if err != nil {
			return refusalFor(err)
		}
		entries := make([]entry, len(list.URIs))
		for i, uri := range list.URIs {
			entries[i].uri, entries[i].headers = sip.CutHeaders(uri)
		}
		return r.readEntries(req, entries, parts)
	}
	if _, ok := named.Find(multipart.Info); ok { // TS 24.379 §17.3.2.2.1
		if r.Message, err = invitation(req, nil, parts); err != nil || r.Message.Info.SessionType == xmldoc.Adhoc {
			return err
		}
	}
	return warning.CalledPartyUnknown.Becausef("Refer-To points to no list") // §11.1.1.3.1.2 step 4
}

// entry is a URI that a REFER names, split from its headers.
type entry struct{ uri, headers string }

// readEntries takes the call from the first entry that has headers, and whom it
// is to from them all (TS 24.379 §6.3.2.1.4).
func (r *Referral) readEntries(req *sip.Request, entries []entry, beside multipart.Parts) error {
	var uris []string
	seen, described := map[string]bool{}, map[string]bool{"": true}
	for _, e := range entries {
		if !seen[e.uri] {
			seen[e.uri], uris = true, append(uris, e.uri)
		}
		if described[e.headers] {
			continue
		}
		described[e.headers] = true
		header, parts, err := e.content()
		if err != nil {
			return err
		}
		if r.Message == nil {
			parts = append(parts, beside...)
		}
		m, err := invitation(req, header, parts)
		if err != nil {
			return err
		}
		r.Message = cmp.Or(r.Message, m)
		if kind := m.Info.SessionType; kind != "" && kind != r.Message.Info.SessionType {
			return warning.CalledPartyUnknown.Becausef("the entries differ in their session type")
		}
	}
	if r.Message == nil {
		var err error
		if r.Message, err = invitation(req, nil, beside); err != nil {
			return err
		}
	}
	return r.Message.address(uris)
}

// address says whom a call is to (TS 24.379 §11.1.1.3.1.2 steps 5 and 6,
// §10.1.1.3.1.2 step 9).
func (m *Message) address(uris []string) error {
	kind := m.Info.SessionType
	several := kind == xmldoc.FirstToAnswer || kind == xmldoc.Adhoc && !namesGroup(&m.Info)
	if len(uris) == 0 || slices.Contains(uris, "") || kind == "" || len(uris) > 1 && !several {
		return warning.CalledPartyUnknown.Becausef("%d entries for the session type %.20q", len(uris), kind)
	}
	first, _ := sip.ParseURI(uris[0])
	switch {
	case len(uris) == 1 && IsSession(first.User) && (kind == xmldoc.Adhoc || namesGroup(&m.Info)):
		m.Session = first.User
	case namesGroup(&m.Info):
		m.Info.RequestURI = uris[0]
	default:
		m.Targets = uris
	}
	return nil
}

// content returns the header fields and the bodies in an entry's headers.
func (e entry) content() (sip.Header, multipart.Parts, error) {
	m, err := sip.ParseURIHeaders(e.headers)
	if err != nil {
		return nil, nil, warning.BadRequest.Because(err)
	}
	parts, err := readParts(cmp.Or(m.ContentType(), multipart.GuessType(m.Body)), m.Body)
	return m.Header, parts, err
}

// readParts also knows the media types as the clauses on REFER misspell them.
func readParts(contentType string, body []byte) (multipart.Parts, error) {
	parts, err := multipart.Parse(contentType, body)
	for i, p := range parts {
		switch p.Type {
		case "application/vnd.3gpp.mcptt-info":
			parts[i].Type = multipart.Info
		case "application/resources-list", "application/resources-lists+xml":
			parts[i].Type = multipart.ResourceLists
		}
	}
	return parts, refusalFor(err)
}

// invitation reads the Message from the header fields of an entry, or else of
// the REFER, and from the first body of each type. A list is left out: only the
// entries say who is called.
func invitation(req *sip.Request, header sip.Header, parts multipart.Parts) (*Message, error) {
	invite := &sip.Request{Flow: req.Flow, Envelope: req.Envelope}
	for _, name := range []string{"Answer-Mode", "Priv-Answer-Mode", "Resource-Priority", "Replaces"} {
		if header.Has(name) {
			invite.Header.Copy(header, name)
		} else {
			invite.Header.Copy(req.Header, name)
		}
	}
	var bodies []multipart.Part
	for _, mediaType := range []string{multipart.SDP, multipart.Info, multipart.Location} {
		if body, ok := parts.Find(mediaType); ok {
			bodies = append(bodies, multipart.Part{Type: mediaType, Body: body})
		}
	}
	invite.SetBody(multipart.Marshal(bodies...))
	m, err := ReadRequest(invite)
	if err != nil {
		return nil, err
	}
	// The session was set up for MCPTT, and a private call's REFER need not say so.
	m.AsksMCPTT, m.AsksICSI = true, true
	return m, nil
}
