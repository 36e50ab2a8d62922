// Package configdoc holds the documents that configure a radio: the UE initial
// configuration (TS 24.484 §7.2), the user profile (§8.3), the group document
// (TS 24.481 §7.2) and the notifications that carry group keys (§7.7).
//
// Documents are written in the order and namespaces of their schemas. They are
// read by local name in any order, and a value that is absent or makes no sense
// takes its default.
package configdoc

import (
	"net/url"
	"strconv"
	"strings"
)

// Media types of the documents.
const (
	InitialConfigType = "application/vnd.3gpp.mcptt-ue-init-config+xml"
	ProfileType       = "application/vnd.3gpp.mcptt-user-profile+xml"
	GroupType         = "application/vnd.oma.poc.groups+xml"
)

// RootPath is the XCAP root below a Wilco server's base URL.
const RootPath = "/xcap-root"

// The directories below an XCAP root in which the documents lie.
const (
	InitialConfigDirectory = "org.3gpp.mcptt.ue-init-config/users/"
	ProfileDirectory       = "org.3gpp.mcptt.user-profile/users/"
	GroupDirectory         = "org.openmobilealliance.groups/global/byGroupID/"
)

const policyNamespace = "urn:ietf:params:xml:ns:common-policy"

// InitialConfigPath returns the path of a UE's initial configuration, relative
// to the CMS's XCAP root (TS 24.484 §7.2.1.1).
func InitialConfigPath(ueID string) string {
	return InitialConfigDirectory + "sip:" + url.PathEscape(ueID) + "/" + url.PathEscape(ueID)
}

// ProfileName returns the document name of a profile (TS 24.484 §8.3.2.8).
func ProfileName(index uint8) string {
	return "mcptt-user-profile-" + strconv.Itoa(int(index)) + ".xml"
}

// ProfilePath returns the path of a user's profile, relative to the CMS's XCAP
// root (TS 24.484 §8.3.1A).
func ProfilePath(mcpttID string, index uint8) string {
	return ProfileDirectory + url.PathEscape(WithScheme(mcpttID)) + "/" + ProfileName(index)
}

// GroupPath returns the path of a group document, relative to the GMS's XCAP
// root (TS 24.481 §7.2.10.2).
func GroupPath(groupID string) string {
	return GroupDirectory + url.PathEscape(groupID)
}

// WithScheme makes a SIP URI of an identity that a peer wrote as user@domain.
func WithScheme(id string) string {
	id = strings.TrimSpace(id)
	if user, _, ok := strings.Cut(id, "@"); ok && !strings.Contains(user, ":") {
		return "sip:" + id
	}
	return id
}
