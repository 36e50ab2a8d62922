package rig

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"net/url"
	"regexp"
	"slices"
)

var (
	escaped   = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)
	inBase64  = regexp.MustCompile(`[A-Za-z0-9+/]{24,}`)
	inHex     = regexp.MustCompile(`([0-9A-Fa-f]{2}){12,}`)
	unescapes = func(b []byte) []byte {
		text, _ := url.PathUnescape(string(b)) // it has matched
		return []byte(text)
	}
)

// Shown returns those secrets that can be read in traffic without a key: as they
// are, escaped as in a URI, or within base64 or hexadecimal, as an I_MESSAGE is.
func Shown(traffic []byte, secrets ...string) []string {
	text := escaped.ReplaceAllFunc(traffic, unescapes)
	views := [][]byte{traffic, text}
	for _, run := range inBase64.FindAll(text, -1) {
		decoded, _ := base64.RawStdEncoding.AppendDecode(nil, run[:len(run)&^3])
		views = append(views, decoded)
	}
	for _, run := range inHex.FindAll(text, -1) {
		decoded, _ := hex.AppendDecode(nil, run)
		views = append(views, decoded)
	}
	return slices.DeleteFunc(slices.Clone(secrets), func(secret string) bool {
		return !slices.ContainsFunc(views, func(view []byte) bool { return bytes.Contains(view, []byte(secret)) })
	})
}
