package leg

import (
	"errors"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	referBob, referCarol, referGroup = "sip:bob@example.org", "sip:carol@example.org", "sip:fire@example.org"

	referSDP = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n" +
		"m=audio 4000 RTP/AVP 96\r\ni=speech\r\na=rtpmap:96 AMR-WB/16000\r\n"
	referDialog = "Target-Dialog: c1@host ;remote-tag=radio; local-tag=server\r\n"
	referToList = referDialog + "Refer-To: <cid:l@host>\r\nContent-ID: <l@host>\r\nContent-Type: application/resource-lists+xml\r\n"
)

var (
	referSession = sip.URI{Scheme: "sip", User: "pre-1", Host: "example.org"}
	radioDialog  = sip.DialogID{CallID: "c1@host", LocalTag: "radio", RemoteTag: "server"}
	serverDialog = sip.DialogID{CallID: "c1@host", LocalTag: "server", RemoteTag: "radio"}
)

func referrer(t *testing.T) *Agent {
	endpoint, err := sip.Listen(t.Context(), sip.Config{Listen: []string{"udp://127.0.0.1:0"}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { endpoint.Close() })
	return &Agent{Endpoint: endpoint, Identity: sip.URI{User: "alice", Host: "example.org"}}
}

// handWritten returns a REFER with the given header lines.
func handWritten(header, body string) *sip.Request {
	req := &sip.Request{Method: sip.REFER, URI: referSession}
	for line := range strings.Lines(header) {
		name, value, _ := strings.Cut(line, ":")
		req.Header.Add(name, strings.TrimSpace(value))
	}
	req.Body = []byte(body)
	return req
}

func infoOf(kind string) string {
	return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>` + kind + `</session-type></mcptt-Params></mcpttinfo>`
}

func escaped(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") }

func bodyOf(kind string) string { return "body=" + escaped(infoOf(kind)) }

func listOf(uris ...string) string {
	return `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` +
		strings.ReplaceAll(strings.Join(uris, `"/><entry uri="`), "&", "&amp;") + `"/></list></resource-lists>`
}

// mixedOf joins parts, each given as its header lines and its body.
func mixedOf(parts ...string) (s string) {
	for part := range slices.Chunk(parts, 2) {
		s += "--b\r\nContent-Type: " + part[0] + "\r\n\r\n" + part[1] + "\r\n"
	}
	return s + "--b--\r\n"
}

func TestReferIsTheInvite(t *testing.T) {
	a := referrer(t)
	offer, err := sdp.Parse([]byte(referSDP))
	if err != nil {
		t.Fatal(err)
	}
	report := []byte(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"/>`)
	bob, both := []string{referBob}, []string{referBob, referCarol}
	for name, c := range map[string]struct {
		m       Message
		entries []string
	}{
		"private": {Message{SDP: offer, Targets: bob, AnswerMode: Manual, Info: xmldoc.Info{SessionType: xmldoc.Private}}, bob},
		"emergency": {Message{
			Targets: bob, Location: report, Priority: "mcpttp.15", PrivAnswerMode: Auto,
			Info: xmldoc.Info{SessionType: xmldoc.Private, Emergency: xmldoc.True, FunctionalAlias: "sip:a%20b&c+d@example.org"},
		}, bob},
		"transfer":        {Message{Targets: bob, Info: xmldoc.Info{SessionType: xmldoc.Private}, Replaces: ParseReplaces("c2;to-tag=1;from-tag=2")}, bob},
		"first-to-answer": {Message{Targets: both, Info: xmldoc.Info{SessionType: xmldoc.FirstToAnswer}}, both},
		"ambient": {Message{
			SDP: offer, Targets: bob, PrivAnswerMode: Auto, Info: xmldoc.Info{SessionType: xmldoc.AmbientListening, AmbientListeningType: "remote-init"},
		}, bob},
		"chat":     {Message{SDP: offer, Location: report, Info: xmldoc.Info{SessionType: xmldoc.Chat, RequestURI: referGroup}}, []string{referGroup}},
		"ad hoc":   {Message{Targets: both, Info: xmldoc.Info{SessionType: xmldoc.Adhoc, RequestURI: referGroup}}, both},
		"alert":    {Message{Info: xmldoc.Info{SessionType: xmldoc.Adhoc, RequestURI: referGroup, AdhocAlertGroup: xmldoc.True}}, []string{referGroup}},
		"criteria": {Message{SDP: offer, Info: xmldoc.Info{SessionType: xmldoc.Adhoc, ParticipantCriteria: "north"}}, nil},
		"rejoin":   {Message{Session: "sip:session-1@example.org;gr", Info: xmldoc.Info{SessionType: xmldoc.Prearranged, RequestURI: referGroup}}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			want, err := ReadRequest(a.Request(sip.INVITE, referSession, &c.m))
			if err != nil {
				t.Fatal(err)
			}
			req := a.Refer(referSession, radioDialog, &c.m)
			if c.m.Session != "" {
				want.Session = "session-1"
			} else if !req.Header.Contains("Require", "multiple-refer") || !strings.HasPrefix(req.Header.Get("Refer-To"), "<cid:") {
				t.Errorf("the header is %v", req.Header)
			}
			got, err := ReadRefer(req)
			if err != nil || !reflect.DeepEqual(got, &Referral{Dialog: serverDialog, Message: want}) {
				t.Fatalf("got %+v, %v from\n%s", got, err, req.Bytes())
			}
			checkEntries(t, req, c.entries, &c.m)
		})
	}
}

// checkEntries reads a REFER's list without the help of ReadRefer.
func checkEntries(t *testing.T, req *sip.Request, want []string, m *Message) {
	parts, _ := multipart.Parse(req.ContentType(), req.Body)
	body, ok := parts.Find(multipart.ResourceLists)
	if ok != (want != nil) {
		t.Fatalf("the body is %s", req.Body)
	}
	if !ok {
		return
	}
	testkit.ValidXML(t, body)
	id := strings.Trim(strings.Replace(req.Header.Get("Refer-To"), "cid:", "", 1), "<>")
	if parts[0].ID != id && req.Header.Get("Content-ID") != "<"+id+">" {
		t.Errorf("nothing has the Content-ID %s", id)
	}
	list, err := xmldoc.ParseResourceLists(body)
	if err != nil || len(list.URIs) != len(want) {
		t.Fatalf("the list is %v, %v", list, err)
	}
	for i, text := range list.URIs {
		uri, err := sip.ParseURI(text)
		h := uri.Header()
		if err != nil || uri.AOR() != want[i] || len(h.Values("Accept-Contact")) != 2 ||
			h.Get("Answer-Mode") != string(m.AnswerMode) || h.Get("Priv-Answer-Mode") != string(m.PrivAnswerMode) {
			t.Errorf("entry %d is %s, %v", i, text, err)
		}
		inner, _ := multipart.Parse(h.Get("Content-Type"), []byte(h.Get("body")))
		info, _ := inner.Find(multipart.Info)
		testkit.ValidXML(t, info)
	}
}

func TestReferBye(t *testing.T) {
	a := referrer(t)
	req := a.ReferBye(referSession, radioDialog, "sip:session-1@example.org;gr", "")
	for _, line := range []string{
		"REFER sip:pre-1@example.org SIP/2.0", "Refer-To: <sip:session-1@example.org;gr;method=BYE>", "Refer-Sub: false",
		"Supported: norefersub", "Target-Dialog: c1@host;local-tag=server;remote-tag=radio", "P-Preferred-Service: " + ICSI,
		"Contact: <sip:alice@" + a.Endpoint.Addrs()[0].AddrPort.String() + ">" + string(FeatureTags),
	} {
		if !strings.Contains(string(req.Bytes()), line+"\r\n") {
			t.Errorf("no %q in\n%s", line, req.Bytes())
		}
	}
	if resp := a.ReferAccepted(req, &Message{}); resp.Status != 200 || resp.Header.Get("Refer-Sub") != "false" || resp.Header.Get("Supported") != "norefersub" {
		t.Errorf("the response is %s", resp.Bytes())
	}
	if resp := a.ReferAccepted(handWritten("", ""), &Message{}); resp.Header.Has("Refer-Sub") {
		t.Errorf("unasked, the response is %s", resp.Bytes())
	}
	for req, session := range map[*sip.Request]string{
		req: "session-1",
		a.ReferBye(referSession, radioDialog, "", ""):                                   "",
		handWritten(referDialog+"r: sip:session-2@example.org;method=bye", ""):          "session-2",
		handWritten(referDialog+"Refer-To: <sip:session-3@example.org?method=BYE>", ""): "session-3",
	} {
		if got, err := ReadRefer(req); err != nil || !got.Bye || got.Dialog != serverDialog || got.Message.Session != session {
			t.Errorf("got %+v, %v from\n%s", got, err, req.Bytes())
		}
	}
}

var (
	privateEntry = referBob + "?Answer-Mode=Automatic&" + bodyOf("private")
	privateCall  = Message{Targets: []string{referBob}, AnswerMode: Auto, Info: xmldoc.Info{SessionType: xmldoc.Private}}
	chatCall     = Message{Info: xmldoc.Info{SessionType: xmldoc.Chat, RequestURI: referGroup}}
)

var foreignRefers = map[string]struct {
	header, body string
	want         Message
	sdp          bool
}{
	"plain": {referToList, listOf(privateEntry), privateCall, false},
	"escaped upper-case cid": {
		referDialog + "Refer-To: <CID:L%40host>\r\nContent-ID: cid:l@host\r\nContent-Type: application/resources-list", listOf(privateEntry), privateCall, false,
	},
	"list in a multipart": {
		referDialog + "Refer-To: cid:l@host\r\nContent-Type: multipart/mixed;boundary=b",
		mixedOf("application/sdp", referSDP, "application/resource-lists\r\nContent-ID: <l@host>", listOf(privateEntry)), privateCall, true,
	},
	"bodies of Release 13, untyped": {referToList, listOf(referBob + "?answer-mode=Auto&Body=" + escaped(mixedOf(
		"application/sdp", referSDP, "application/vnd.3gpp.mcptt-info", infoOf("private"), "application/resources-list", listOf(referCarol),
	))), privateCall, true},
	"escaped as a form": {referToList, listOf(referGroup + "?body=" + url.QueryEscape(infoOf("chat"))), chatCall, false},
	"group directly": {
		referDialog + "Refer-To: <" + referGroup + ";method=INVITE?Content-Type=application/vnd.3gpp.mcptt-info+xml&" + bodyOf("chat") + ">", "", chatCall, false,
	},
	"info beside the list": {
		referDialog + "Refer-To: <cid:l@host>\r\nContent-ID: <l@host>\r\nAnswer-Mode: Auto\r\nContent-Type: multipart/mixed;boundary=b",
		mixedOf(multipart.Info, infoOf("private"), multipart.ResourceLists, listOf(referBob)), privateCall, false,
	},
	"session in a list": {
		referToList, listOf("sip:session-1@example.org?" + bodyOf("adhoc")), Message{Session: "session-1", Info: xmldoc.Info{SessionType: xmldoc.Adhoc}}, false,
	},
	"one body for all": {
		referToList, listOf("sip:who?@example.org", referBob+"?"+bodyOf("first-to-answer"), referBob),
		Message{Targets: []string{"sip:who?@example.org", referBob}, Info: xmldoc.Info{SessionType: xmldoc.FirstToAnswer}}, false,
	},
}

func TestForeignRefers(t *testing.T) {
	for name, c := range foreignRefers {
		got, err := ReadRefer(handWritten(c.header, c.body))
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		if c.want.AsksMCPTT, c.want.AsksICSI = true, true; c.sdp {
			c.want.SDP, _ = sdp.Parse([]byte(referSDP))
		}
		if !reflect.DeepEqual(got, &Referral{Dialog: serverDialog, Message: &c.want}) {
			t.Errorf("%s: got %+v with %+v", name, got, got.Message)
		}
	}
}

func TestBadRefers(t *testing.T) {
	good := listOf(privateEntry)
	for name, c := range map[string]struct {
		header, body string
		want         *warning.Refusal
	}{
		"no Target-Dialog":   {strings.TrimPrefix(referToList, referDialog), good, warning.BadRequest},
		"one tag":            {strings.Replace(referToList, "local-tag", "x", 1), good, warning.BadRequest},
		"no Refer-To":        {referDialog, "", warning.BadRequest},
		"two Refer-To":       {referToList + "Refer-To: <cid:m@host>", good, warning.BadRequest},
		"another method":     {referDialog + "Refer-To: <" + referBob + ";method=MESSAGE>", "", warning.BadRequest},
		"dangling cid":       {strings.Replace(referToList, "cid:l", "cid:m", 1), good, warning.CalledPartyUnknown},
		"no body":            {referToList, "", warning.CalledPartyUnknown},
		"no list":            {strings.Replace(referToList, multipart.ResourceLists, multipart.Info, 1), infoOf("private"), warning.CalledPartyUnknown},
		"empty list":         {referToList, "<resource-lists/>", warning.CalledPartyUnknown},
		"no session type":    {referToList, listOf(referBob), warning.CalledPartyUnknown},
		"two for private":    {referToList, listOf(privateEntry, referCarol), warning.CalledPartyUnknown},
		"mixed types":        {referToList, listOf(referCarol+"?"+bodyOf("first-to-answer"), privateEntry), warning.CalledPartyUnknown},
		"bad escape":         {referToList, listOf(privateEntry + "%zz"), warning.BadRequest},
		"bad escape, direct": {referDialog + "Refer-To: <" + privateEntry + "%2>", "", warning.BadRequest},
		"escaped twice":      {referToList, listOf(referBob + "?body=" + escaped(escaped(infoOf("private")))), warning.BadRequest},
		"cut-off list":       {referToList, good[:len(good)-5], warning.BadRequest},
	} {
		if got, err := ReadRefer(handWritten(c.header, c.body)); got != nil || !errors.Is(err, c.want) {
			t.Errorf("%s: %v, want %v", name, err, c.want)
		}
	}
}

// FuzzReadRefer checks that a REFER is refused as the sender's fault, or says
// what to do.
func FuzzReadRefer(f *testing.F) {
	for _, c := range foreignRefers {
		f.Add(c.header, c.body)
	}
	f.Fuzz(func(t *testing.T, header, body string) {
		r, err := ReadRefer(handWritten(header, body))
		if err != nil {
			if refusal, ok := errors.AsType[*warning.Refusal](err); !ok || refusal.Status == 500 {
				t.Fatalf("untyped error: %v", err)
			}
			return
		}
		m := r.Message
		if !r.Bye && m.Info.SessionType != xmldoc.Adhoc && m.Session+m.Info.RequestURI+strings.Join(m.Targets, "") == "" {
			t.Fatalf("a call to nobody: %+v", m)
		}
	})
}
