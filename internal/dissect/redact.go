package dissect

import (
	"bytes"
	"regexp"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// secrets find, as their first group, what a trace must not give away: digest
// responses, from which a password can be guessed, access tokens, and keys. The SDP
// in the list of a REFER is escaped.
var secrets = []*regexp.Regexp{
	regexp.MustCompile(`(?mi)^(?:(?:Proxy-)?Authorization|Authentication-Info)[ \t]*:[ \t]*(?:Digest |Bearer )?(.*(?:\n[ \t].*)*)`),
	regexp.MustCompile(`(?si)<(?:[^\s<>:/]+:)?mcptt-access-token(?:\s[^>]*)?>(.*?)(?:</(?:[^\s<>:]+:)?mcptt-access-token|\z)`),
	regexp.MustCompile(`(?i)key-mgmt(?::|%3A)(?:\s|%20)*mikey(?:[ \t]|%20)+((?:[a-z0-9+/=]|%2B|%2F|%3D)+)`),
	regexp.MustCompile(`(?i)inline(?::|%3A)((?:[a-z0-9+/=]|%2B|%2F|%3D)+)`),
}

// RedactSIP returns a message with asterisks for its secrets. Its length stays, so
// that its framing does. What held an I_MESSAGE is renamed, or an analyser would
// find that malformed.
func RedactSIP(message []byte) []byte {
	out := bytes.Clone(message)
	for _, secret := range secrets {
		for _, match := range secret.FindAllSubmatchIndex(message, -1) {
			blank(out[match[2]:match[3]])
		}
	}
	if req, resp, err := sip.Parse(message); err == nil {
		var content *sip.Message
		if req != nil {
			content = &req.Message
		} else {
			content = &resp.Message
		}
		parts, _ := multipart.Parse(content.ContentType(), content.Body)
		for _, part := range parts {
			if i := bytes.LastIndex(message, part.Body); i >= 0 && part.Type == multipart.MIKEY {
				blank(out[i : i+len(part.Body)])
			}
		}
	}
	out = bytes.ReplaceAll(out, []byte("a=key-mgmt:"), []byte("a=x-hidden:"))
	return bytes.ReplaceAll(out, []byte(multipart.MIKEY), []byte("application/x-cut"))
}

func blank(secret []byte) {
	for i, b := range secret {
		if b != '\r' && b != '\n' && (i == 0 || secret[i-1] != '\n' || b != ' ' && b != '\t') {
			secret[i] = '*'
		}
	}
}

// RedactControl returns a datagram with zeros for the I_MESSAGE of a Connect.
func RedactControl(datagram []byte) []byte {
	out := bytes.Clone(datagram)
	calls, _ := rtcpapp.ParseCall(datagram) // a malformed one is a client's, and has no key
	for _, m := range calls {
		if i := bytes.Index(out, m.PCK); i >= 0 {
			clear(out[i : i+len(m.PCK)])
		}
	}
	return out
}
