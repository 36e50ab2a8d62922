package multipart

import (
	"bytes"
	"net/url"
	"strings"
)

// SameID compares a cid URL, or its address, with a Content-ID, which some peers
// write as a URL too.
func SameID(address, contentID string) bool {
	plain := func(id string) string {
		if text, err := url.PathUnescape(id); err == nil {
			id = text
		}
		return strings.TrimPrefix(strings.ToLower(strings.Trim(id, "<> \t")), "cid:")
	}
	return contentID != "" && plain(address) == plain(contentID)
}

// GuessType types the "body" header of a URI, for which most clauses of TS 24.379
// ask no Content-Type.
func GuessType(body []byte) string {
	line, _, _ := bytes.Cut(bytes.TrimSpace(body), []byte("\n"))
	if boundary, ok := bytes.CutPrefix(bytes.TrimSpace(line), []byte("--")); ok {
		return Mixed + `;boundary="` + string(boundary) + `"`
	}
	if bytes.HasPrefix(line, []byte("v=")) {
		return SDP
	}
	return Info
}
