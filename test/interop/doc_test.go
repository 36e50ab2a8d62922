// Package interop_test has Wilco judged by what shares no code with it: SIPp,
// tshark, xmllint, and a peer that writes its SIP, SDP, XML, RTP and floor control
// by hand.
package interop_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

const (
	participating = "sip:participating@" + rig.Domain
	icsi          = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	icsiTag       = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	featureTags   = ";+g.3gpp.mcptt;" + icsiTag
)

// The media types.
const (
	typeSDP        = "application/sdp"
	typeInfo       = "application/vnd.3gpp.mcptt-info+xml"
	typeList       = "application/resource-lists+xml"
	typeSettings   = "application/poc-settings+xml"
	typePresence   = "application/pidf+xml"
	typeConference = "application/conference-info+xml"
)

// station has a prearranged group fire and a chat group canteen. The public user
// identities of carol and dave are not their MCPTT IDs.
func station() server.Config {
	config := server.Config{
		SIP:   server.SIPConfig{Trusted: []string{"127.0.0.64/26", "203.0.113.0/24"}},
		Users: rig.Users("alice", "bob", "carol", "dave", "dispatch"),
		Groups: []server.GroupConfig{
			{ID: "fire", Members: server.Members("alice", "bob", "carol", "dispatch")},
			{ID: "canteen", Type: "chat", Members: server.Members("alice", "bob", "carol")},
		},
	}
	config.Users[2].IMPU = rig.ID("u1003")
	config.Users[3].IMPU = "tel:+15550104"
	config.Users[4].Admin, config.Users[4].Priority = true, new(200)
	return config
}

func identityOf(s *rig.System, user string) string {
	for _, u := range s.Config.Users {
		if u.ID == user && u.IMPU != "" {
			return u.IMPU
		}
	}
	return rig.ID(user)
}

// digestName is the user part of a public user identity.
func digestName(identity string) string {
	name, _, _ := strings.Cut(identity[len("sip:"):], "@")
	return name
}

func token(s *rig.System, user string) string {
	s.T.Helper()
	token, err := server.IssueToken(s.Context(), s.Config, user)
	s.Must(err)
	return token
}

// sipAddress returns the server's first SIP address, which has UDP and TCP.
func sipAddress(s *rig.System) netip.AddrPort {
	_, addr, _ := strings.Cut(s.SIPAddresses()[0], "://")
	return netip.MustParseAddrPort(addr)
}

// counted returns the sum of the server's metrics whose lines match a pattern.
func counted(s *rig.System, pattern string) (sum int) {
	s.T.Helper()
	host := s.NewHost()
	transport := &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, addr string) (net.Conn, error) {
		return host.DialTCP(ctx, netip.Addr{}, netip.MustParseAddrPort(addr))
	}}
	resp, err := (&http.Client{Transport: transport}).Get(s.URL() + "/metrics")
	s.Must(err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	s.Must(err)
	for _, line := range regexp.MustCompile(`(?m)^wilco_.*`+pattern+`.* (\d+)$`).FindAllSubmatch(text, -1) {
		n, _ := strconv.Atoi(string(line[len(line)-1]))
		sum += n
	}
	return sum
}

// find returns what the first group of a pattern matches, or "".
func find(pattern, text string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}

func wantMatch(s *rig.System, what, text, pattern string) {
	s.T.Helper()
	if !regexp.MustCompile(pattern).MatchString(text) {
		s.T.Errorf("%s does not match %s:\n%s", what, pattern, text)
	}
}
