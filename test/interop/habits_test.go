package interop_test

import (
	"encoding/binary"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/test/rig"
)

func replace(pairs ...string) func(string) string { return strings.NewReplacer(pairs...).Replace }

func rewrite(pattern, with string) func(string) string {
	return func(text string) string { return regexp.MustCompile(pattern).ReplaceAllString(text, with) }
}

// only confines a change to the content of the parts whose media type has a word.
func only(word string, changes ...func(string) string) func(string) string {
	return func(text string) string {
		head, content, _ := strings.Cut(text, "\r\n\r\n")
		if strings.Contains(head, word) {
			for _, change := range changes {
				content = change(content)
			}
		}
		return head + "\r\n\r\n" + content
	}
}

func packed(contentType, boundary, preamble, epilogue string) func([]string) (string, string) {
	return func(parts []string) (string, string) { return contentType, preamble + pack(boundary, parts) + epilogue }
}

var habits = map[string]habit{
	"strict": {},
	"compact fields": {header: replace("\nVia:", "\nv:", "\nFrom:", "\nf:", "\nTo:", "\nt:", "\nCall-ID:", "\ni:", "\nContact:", "\nm:",
		"\nContent-Type:", "\nc:", "\nContent-Length:", "\nl:", "\nSupported:", "\nk:", "\nEvent:", "\no:", "\nAccept-Contact:", "\na:", "\nSession-Expires:", "\nx:")},
	"folded fields": {header: replace(": ", ":\r\n ", ">;", ">\r\n\t;", ";branch", "\r\n ;branch", ", ", ",\r\n  ")},
	"lower-case fields": {header: func(text string) string {
		return regexp.MustCompile(`\n[\w-]+:`).ReplaceAllStringFunc(text, strings.ToLower)
	}},
	"spaces round separators":   {header: replace(": ", " :  ", ";tag=", " ; tag = ", ";branch=", " ; branch = ", "SIP/2.0/UDP", "SIP / 2.0 / UDP")},
	"empty reason phrase":       {header: replace("200 OK", "200 ")},
	"no reason phrase":          {header: replace("200 OK", "200")},
	"display names":             {header: rewrite(`\n(From|Contact|P-Asserted-Identity): <`, "\n$1: \"Unit 7, \\\"B\\\"; <x>\" <")},
	"no angle brackets":         {header: rewrite(`\n(From|To|P-Asserted-Identity): <(.*?)>`, "\n$1: $2")},
	"no rport":                  {header: replace(";rport", "")},
	"no Content-Length":         {header: rewrite(`Content-Length: \d+\r\n`, "")},
	"no session timer":          {header: rewrite(`(Supported|Require|Session-Expires): .*\n`, "")},
	"one Accept-Contact":        {header: replace(";require;explicit\r\nAccept-Contact: *", "")},
	"unescaped ICSI":            {header: replace("%3A", ":")},
	"asserted service":          {header: replace("P-Preferred-Service", "P-Asserted-Service")},
	"a route to the server":     {header: replace("\nMax-Forwards:", "\nRoute: <sip:"+rig.ServerIP+";lr>\r\nMax-Forwards:")},
	"upper-case domain":         {header: replace("@"+rig.Domain+">", "@"+strings.ToUpper(rig.Domain)+">")},
	"required extensions":       {header: replace("Supported: timer", "Supported: timer\r\nRequire: recipient-list-invite, answermode, pref")},
	"quoted boundary":           {pack: packed(`multipart/mixed; boundary="a b:c=?"`, "a b:c=?", "", "")},
	"preamble and epilogue":     {pack: packed("multipart/mixed;boundary=b", "b", "This is a message in MIME format.\r\n", "That was all.")},
	"media types in mixed case": {part: replace("application/sdp", "Application/SDP", "mcptt-info+xml", "MCPTT-Info+XML", "Content-Type", "content-type"), pack: packed("Multipart/Mixed; Boundary=b", "b", "", "")},
	"media types with charset":  {part: rewrite(`^(Content-Type: \S+)`, `$1; charset="UTF-8"`)},
	"lengths in the parts":      {part: withLength},
	"SDP last, after an unknown part": {pack: func(parts []string) (string, string) {
		parts = append(parts, part("application/vnd.example.extra\r\nContent-Disposition: render;handling=optional", "\x00\x01"))
		slices.Reverse(parts)
		return "multipart/mixed;boundary=b", pack("b", parts)
	}},

	"SDP with LF":            {part: only("sdp", replace("\r\n", "\n"))},
	"SDP without last CRLF":  {part: only("sdp", strings.TrimSpace)},
	"UDP MCPTT":              {part: only("sdp", replace("udp MCPTT", "UDP MCPTT"))},
	"MCPTT twice in fmtp":    {part: only("sdp", replace("a=fmtp:MCPTT ", "a=fmtp:MCPTT MCPTT "))},
	"unknown mc_ parameters": {part: only("sdp", replace("mc_queueing", "mc_queing; mc_colour=red;", "mc_priority=5", "mc_priority=5;mc_implicit_requets"))},
	"no fmtp":                {part: only("sdp", rewrite(`a=fmtp:MCPTT.*\n`, ""))},
	"c= for each medium":     {part: only("sdp", rewrite(`(?s)(c=.*?\n)(.*i=speech\r\n)(.*udp MCPTT\r\n)`, "$2$1$3$1"))},
	"floor line first":       {part: only("sdp", rewrite(`(?s)(m=audio.*)(m=application.*)`, "$2$1"))},
	"telephone events":       {part: only("sdp", replace("AVP 97", "AVP 97 101", "a=rtpmap:97 AMR-WB/16000", "a=rtpmap:101 telephone-event/16000\r\na=rtpmap:97 amr-wb/16000/1"))},

	"XML with a prefix":     {part: only("xml", rewrite(`<(/?)([\w-]+[ >/])`, "<${1}n0:$2"), replace("xmlns=", "xmlns:n0="))},
	"byte-order mark":       {part: only("xml", rewrite(`^`, "\ufeff"))},
	"no declaration":        {part: only("xml", replace(declaration, ""))},
	"no type attribute":     {part: only("xml", replace(` type="Normal"`, ""))},
	"bare values":           {part: only("xml", rewrite(`</?mcptt(URI|String)>`, ""))},
	"indented values":       {part: only("xml", rewrite(`>([^<\r]+)<`, ">\r\n\t$1\r\n<"))},
	"elements out of order": {part: only("xml", rewrite(`(<mcptt-Params>)(<session-type>.*?</session-type>|<mcptt-access-token.*</mcptt-access-token>)(.*)(</mcptt-Params>)`, "$1$3$2$4"))},
	"unknown elements":      {part: only("xml", rewrite(`(<mcptt-Params>|<list>|<status>|<am-settings>)`, `$1<!-- c --><colour><shade a="b">red</shade></colour><v:x xmlns:v="urn:example"/>`))},
	"extension in anyExt":   {part: only("xml", replace("</mcptt-Params>", "<anyExt><user-requested-priority>1</user-requested-priority></anyExt></mcptt-Params>"))},
	"extension outside it":  {part: only("xml", replace("</mcptt-Params>", "<user-requested-priority>1</user-requested-priority></mcptt-Params>"))},
}

// Each habit is that of both ends: one behind a core, one with digest.
func TestHabitsOfOtherStacks(t *testing.T) {
	for name, habit := range habits {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rig.Simulate(t, station(), func(s *rig.System) {
				alice, carol := newPeer(s, "alice", inCore+"1"), newPeer(s, "carol", outside+"3")
				alice.habit, carol.habit = habit, habit
				alice.onAir("fire")
				carol.onAir("fire")
				wholeCall(alice.session(), carol.session())
				wholeCall(carol.session(), alice.session())

				out := carol.session().callGroup("prearranged", "fire")
				in := alice.session().answer()
				s.Want("the group", in.opening.info("mcptt-calling-group-id"), rig.ID("fire"))
				out.answered().burst(in)
				in.hangUp()
				out.released()
				s.WantIdle()
			})
		})
	}
}

// A habit that changed nothing would test nothing.
func TestHabitsShow(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		c := newPeer(s, "alice", inCore+"1").session()
		lines := c.inviteFields(c.p.via(), "Max-Forwards: 70", "From: "+c.from, c.sdp(),
			info(sessionType("chat"), uriParam("mcptt-request-uri", rig.ID("canteen"))))
		strict := habit{}.compose("SIP/2.0 200 OK", lines...)
		for name, h := range habits {
			s.Want(name+" shows", h.compose("SIP/2.0 200 OK", lines...) != strict, name != "strict")
		}
	})
}

func TestFloorMessagesOfOtherStacks(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		out, in := connectCall(newPeer(s, "alice", inCore+"1").onAir().session(), newPeer(s, "bob", inCore+"2").onAir().session())

		grant := out.press(field(99, 1, 2, 3), field(200, 1, 2, 3, 4, 5, 6), field(fieldPriority, 3, 0), field(fieldIndicator, 0x80, 0))
		s.Want("the granted priority", grant[fieldPriority], []byte{3, 0})
		taken := in.wantFloor(floorTaken)
		s.Want("the talker's SSRC", taken[fieldSSRC], grant[fieldSSRC])
		s.Want("octets of the sequence number", len(taken[fieldSequence]), 2)
		for id, value := range taken {
			known := []byte{fieldGrantedParty, fieldMayRequest, fieldSequence, fieldIndicator, fieldSSRC}
			if !slices.Contains(known, id) || len(value) == 0 {
				t.Errorf("Floor Taken has field %d = %v, for which an older client drops it", id, value)
			}
		}

		in.sendFloor(floorRequest)
		s.Want("the place in the queue", in.wantFloor(floorQueued)[fieldQueueInfo][0], 1)
		out.sendFloor(floorRelease|ackRequired, field(99))
		ack := out.wantFloor(floorAck)
		s.Want("what is acknowledged", ack[fieldMessageType], []byte{floorRelease, 0})
		s.Want("by whom", ack[fieldSource], []byte{0, 2})
		in.granted()
		in.speak(out)

		receiverReport := binary.BigEndian.AppendUint32([]byte{0x80, 201, 0, 1}, in.floorSSRC)
		s.Must(in.floor.WriteTo(append(receiverReport, in.floorPacket(floorRelease)...), in.floorTo))
		in.wantFloor(floorIdle)
	})
}

func withLength(part string) string {
	head, content, _ := strings.Cut(part, "\r\n\r\n")
	return head + "\r\nContent-Length: " + strconv.Itoa(len(content)) + "\r\n\r\n" + content
}
