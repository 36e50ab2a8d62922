// Package multipart splits the body of a SIP message into its parts and joins
// them again (TS 24.379 §6.5, RFC 2046 §5.1, RFC 5621).
package multipart

import (
	"bytes"
	"crypto/rand"
	"net/url"
	"slices"
	"strings"
)

// The media types that MCPTT carries in SIP.
const (
	SDP                = "application/sdp"
	Info               = "application/vnd.3gpp.mcptt-info+xml"
	Location           = "application/vnd.3gpp.mcptt-location-info+xml"
	AffiliationCommand = "application/vnd.3gpp.mcptt-affiliation-command+xml"
	FloorRequest       = "application/vnd.3gpp.mcptt-floor-request+xml"
	Regroup            = "application/vnd.3gpp.mcptt-regroup+xml"
	ResourceLists      = "application/resource-lists+xml"
	Settings           = "application/poc-settings+xml"
	Presence           = "application/pidf+xml"
	Filter             = "application/simple-filter+xml"
	Conference         = "application/conference-info+xml"
	XCAPDiff           = "application/xcap-diff+xml"
	MIKEY              = "application/mikey"
	SIP                = "message/sip"
	Mixed              = "multipart/mixed"
)

// RecipientList is the disposition of the list of users to invite (RFC 5366 §3).
const RecipientList = "recipient-list"

// Part is one body.
type Part struct {
	Type        string // in lower case, without parameters
	ID          string // Content-ID without its angle brackets, or ""
	Disposition string // Content-Disposition with its parameters, or ""
	Body        []byte
}

// Parts are the bodies of one message.
type Parts []Part

// Find returns the body of the first part of a media type, and whether there
// is one.
func (ps Parts) Find(mediaType string) ([]byte, bool) {
	for _, p := range ps {
		if p.Type == mediaType {
			return p.Body, true
		}
	}
	return nil, false
}

// ByID returns the part that has a Content-ID, which may be given as a cid URL
// (RFC 2392 §2).
func (ps Parts) ByID(id string) (Part, bool) {
	if scheme, rest, _ := strings.Cut(id, ":"); strings.EqualFold(scheme, "cid") {
		id, _ = url.PathUnescape(rest)
	}
	for _, p := range ps {
		if id != "" && p.ID == id {
			return p, true
		}
	}
	return Part{}, false
}

// Marshal returns the Content-Type and the body of a message that holds parts
// (TS 24.379 §6.5). Several become multipart/mixed with SDP first. One is sent as
// it is, so its ID and Disposition are for the caller to put in the SIP header.
// None gives "" and nil.
func Marshal(parts ...Part) (contentType string, body []byte) {
	switch len(parts) {
	case 0:
		return "", nil
	case 1:
		return oneLine.Replace(parts[0].Type), parts[0].Body
	}
	boundary := boundaryFor(parts)
	var b bytes.Buffer
	for _, sdp := range []bool{true, false} {
		for _, p := range parts {
			if (p.Type == SDP) == sdp {
				p.write(&b, boundary)
			}
		}
	}
	b.WriteString("--" + boundary + "--\r\n")
	return Mixed + ";boundary=" + boundary, b.Bytes()
}

var oneLine = strings.NewReplacer("\r", "", "\n", "")

func (p Part) write(b *bytes.Buffer, boundary string) {
	b.WriteString("--" + boundary + "\r\nContent-Type: " + oneLine.Replace(p.Type) + "\r\n")
	if p.ID != "" {
		b.WriteString("Content-ID: <" + oneLine.Replace(p.ID) + ">\r\n")
	}
	if p.Disposition != "" {
		b.WriteString("Content-Disposition: " + oneLine.Replace(p.Disposition) + "\r\n")
	}
	b.WriteString("\r\n")
	b.Write(p.Body)
	b.WriteString("\r\n")
}

// boundaryFor returns a boundary that is in no part: a short one if it can,
// since a long message has to go by TCP.
func boundaryFor(parts []Part) string {
	const short = "mcptt"
	if slices.ContainsFunc(parts, func(p Part) bool { return bytes.Contains(p.Body, []byte("--"+short)) }) {
		return rand.Text()
	}
	return short
}
