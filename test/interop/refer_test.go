package interop_test

import (
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// standBy makes c a pre-established session (TS 24.379 §8.2.1).
func (c *session) standBy() *session {
	c.s.T.Helper()
	return c.invite(c.sdp()).answered()
}

// refer places a call on a session. Later lines replace the usual ones.
func (c *session) refer(entries []string, lines ...string) *exchange {
	usual := []string{
		c.p.contact(), "Refer-Sub: false", "Supported: norefersub", "Require: multiple-refer", "P-Preferred-Service: " + icsi,
		"Target-Dialog: " + c.callID + ";local-tag=" + find(`tag=(.*)`, c.to) + ";remote-tag=" + find(`tag=(.*)`, c.from),
		"Refer-To: <cid:list@peer.invalid>", "Content-ID: <list@peer.invalid>", recipients(entries...),
	}
	return c.p.begin(c.uri, c.uri).open("REFER", append(usual, lines...)...)
}

// entry is a user's URI with header fields and an mcptt-info part in it.
func entry(user, info string, fields ...string) string {
	escape := func(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }
	_, body, _ := strings.Cut(info, "\r\n\r\n")
	uri := rig.ID(user) + "?Content-Type=" + escape(typeInfo)
	for _, field := range fields {
		uri += "&amp;" + strings.Replace(field, ": ", "=", 1)
	}
	return uri + "&amp;body=" + escape(body)
}

func TestBadRefersLeaveTheSessionUsable(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := twoPeers(s)
		session, good := alice.session().standBy(), []string{entry("bob", info(sessionType("private")))}
		for _, c := range []struct {
			name, want     string
			entries, lines []string
		}{
			{"an unknown Target-Dialog", "481", good, []string{"Target-Dialog: other;local-tag=1;remote-tag=2"}},
			{"no Target-Dialog", "400", good, []string{"Target-Dialog:"}},
			{"a dangling cid", "403 145", good, []string{"Refer-To: <cid:nothing@peer.invalid>"}},
			{"a bad escape", "400", []string{good[0] + "%zz"}, nil},
			{"a cut body", "400", []string{good[0][:len(good[0])-15]}, nil},
			{"two callees", "403 145", []string{good[0], entry("carol", info(sessionType("private")))}, nil},
		} {
			s.Want(c.name, session.refer(c.entries, c.lines...).response(200).outcome(), c.want)
		}
		stolen := *session
		stolen.exchange = new(*session.exchange)
		stolen.p = bob
		stolen.refer([]string{entry("alice", info(sessionType("private")))}).want("481")

		session.refer(good).want("200")
		s.Want("the calling user", bob.session().answer().opening.info("mcptt-calling-user-id"), rig.ID("alice"))
	})
}

// The SDK consults its profile first. A peer need not.
func TestRightsAreEnforcedByEitherPath(t *testing.T) {
	private, first := info(sessionType("private")), info(sessionType("first-to-answer"))
	ambient := func(kind string) string {
		return info(sessionType("ambient-listening"), "<anyExt><ambient-listening-type>"+kind+"</ambient-listening-type></anyExt>")
	}
	urgent := info(sessionType("private"), `<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>`,
		`<alert-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></alert-ind>`)
	denied := func(right string) server.UserConfig { return server.UserConfig{Deny: []string{right}} }
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, _ := twoPeers(s)
		session := alice.session().standBy()
		for _, c := range []struct {
			want           string
			caller, callee server.UserConfig
			info           string
			fields         []string
		}{
			{want: "403 107", caller: denied("private-call"), info: private},
			{want: "403 125", caller: denied("automatic-commencement"), info: private, fields: []string{"Answer-Mode: Auto"}},
			{want: "403 126", caller: denied("manual-commencement"), info: private, fields: []string{"Answer-Mode: Manual"}},
			{want: "403 143", info: private, fields: []string{"Priv-Answer-Mode: Auto"}},
			{want: "403 144", caller: server.UserConfig{MayCall: []string{"carol"}}, info: private},
			{want: "403 153", caller: server.UserConfig{MayCall: []string{"carol"}, Allow: []string{"request-first-to-answer-call"}}, info: first},
			{want: "403 154", info: ambient("remote-init")},
			{want: "403 154", caller: server.UserConfig{Allow: []string{"request-remote-initiated-ambient-listening"}}, info: ambient("local-init")},
			{want: "403 156", info: first},
			{want: "later 403", caller: denied("emergency-private-call"), info: urgent, fields: []string{"Resource-Priority: mcpttp.15"}},
			{want: "later 403 127", callee: denied("private-call-participation"), info: private},
			{want: "later 403 159", callee: server.UserConfig{MayBeCalledBy: []string{"carol"}}, info: private},
		} {
			c.caller.ID, c.callee.ID = "alice", "bob"
			s.Config.Users = slices.Concat([]server.UserConfig{c.caller, c.callee}, s.Config.Users[2:])
			s.Reload()
			want, later := strings.CutPrefix(c.want, "later ")
			call := alice.session()
			call.invite(append(c.fields, call.sdp(), c.info, recipients(rig.ID("bob")))...).want(want)
			if !later { // what other functions refuse, they do after the 200 to the REFER
				session.refer([]string{entry("bob", c.info, c.fields...)}).want(want)
			}
		}
	})
}
