package dissect

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const startLinePattern = `(?:[A-Z]+ \S+ SIP/2\.0|SIP/2\.0 \d{3}[^\r\n]*)\r?\n`

var (
	startsAsSIP   = regexp.MustCompile(`^\s*` + startLinePattern)
	startLine     = regexp.MustCompile(`(?m)^` + startLinePattern)
	headEnd       = regexp.MustCompile(`\r?\n\r?\n`)
	contentLength = regexp.MustCompile(`(?mi)^(?:Content-Length|l)[ \t]*:[ \t]*(\d{1,9})[ \t]*\r?(?:\n|$)`)
)

// frameSIP returns the lengths of the header and of the whole of the message that
// data starts with (RFC 3261 §18.3), or zeros if the header is not all there.
func frameSIP(data []byte) (head, whole int) {
	end := headEnd.FindIndex(data)
	if end == nil {
		return 0, 0
	}
	length := 0
	if match := contentLength.FindSubmatch(data[:end[1]]); match != nil {
		length, _ = strconv.Atoi(string(match[1])) // it has nine digits at most
	}
	return end[1], end[1] + length
}

// sipFile explains messages that may have been through an editor. Where a
// Content-Length no longer fits, the body runs to the next message.
func (x *explainer) sipFile(data []byte) (messages []Message) {
	if !startsAsSIP.Match(data) {
		return nil
	}
	for data = bytes.TrimLeft(data, " \t\r\n"); len(data) > 0; data = bytes.TrimLeft(data, " \t\r\n") {
		head, end := frameSIP(data)
		if head == 0 {
			head, end = len(data), len(data)
		}
		if end > len(data) || len(bytes.TrimSpace(data[end:])) > 0 && !startsAsSIP.Match(data[end:]) {
			end = len(data)
			if next := startLine.FindIndex(data[head:]); next != nil {
				end = head + next[0]
			}
		}
		m, err := x.sip(reframe(data[:head], data[head:end]))
		if err != nil {
			x.fail(err)
		}
		if _, claimed := frameSIP(data); claimed > head && claimed != end {
			m.Fields.add("warning", fmt.Sprintf("Content-Length is %d, and the body has %d bytes", claimed-head, end-head))
		}
		messages, data = append(messages, m), data[end:]
	}
	return messages
}

// reframe gives a message the Content-Length of its body.
func reframe(head, body []byte) []byte {
	head = bytes.TrimRight(contentLength.ReplaceAll(head, nil), "\r\n")
	return fmt.Appendf(nil, "%s\r\nContent-Length: %d\r\n\r\n%s", head, len(body), body)
}

// Headline says in a few words what a SIP message is.
func Headline(data []byte) string {
	req, resp, err := sip.Parse(data)
	switch {
	case err != nil:
		return "malformed SIP"
	case req != nil:
		return req.Method
	}
	_, method := resp.CSeq()
	return strings.TrimSuffix(fmt.Sprintf("%d %s (%s): %s", resp.Status, resp.Reason, method, warningOf(resp)), ": ")
}

func warningOf(resp *sip.Response) string {
	if values := resp.Header.List("Warning"); len(values) > 0 {
		return warning.Parse(resp.Status, values[0]).Warning()
	}
	return ""
}

// sip explains a message. One that is malformed is shown all the same.
func (x *explainer) sip(data []byte) (Message, error) {
	m := Message{Protocol: SIP, Summary: Headline(data)}
	req, resp, err := sip.Parse(data)
	var content *sip.Message
	switch {
	case err != nil:
		m.Fields = Fields{{"problem", err.Error()}, {"text", readable(data)}}
		return m, err
	case req != nil:
		m.Summary += " " + req.URI.String()
		m.Fields, content = Fields{{"method", req.Method}, {"uri", req.URI.String()}}, &req.Message
	default:
		m.Fields, content = Fields{{"status", resp.Status}, {"reason", resp.Reason}}, &resp.Message
	}
	headers := make([]any, len(content.Header))
	for i, field := range content.Header {
		headers[i] = field.Name + ": " + field.Value
	}
	m.Fields.add("call_id", content.CallID())
	m.Fields.add("headers", headers)

	parts, err := multipart.Parse(content.ContentType(), content.Body)
	if err != nil {
		m.Fields.add("problem", err.Error())
		parts = multipart.Parts{{Type: content.ContentType(), Body: content.Body}}
	}
	var bodies []any
	for _, part := range parts {
		bodies = append(bodies, x.body(part))
	}
	if bodies != nil {
		m.Fields.add("bodies", bodies)
	}
	if purpose := purposeOf(parts); purpose != "" {
		m.Summary += " (" + purpose + ")"
	}
	return m, nil
}

var groupKey = regexp.MustCompile(`<(?:[\w.-]+:)?GKTP(?:\s[^>]*)?>\s*([^<\s][^<]*)`)

func (x *explainer) body(part multipart.Part) Fields {
	fields := Fields{{"type", part.Type}}
	fields.addText("id", part.ID)
	if part.Type == multipart.MIKEY {
		x.addKey(&fields, part.Body)
		return fields
	}
	fields.add("text", readable(part.Body))
	x.addKeyOf(&fields, part.Body)
	var keys []any
	for _, match := range groupKey.FindAllSubmatch(part.Body, -1) { // TS 24.481 §7.7.2
		var key Fields
		message := bytes.TrimSpace(match[1])
		if decoded, err := hex.AppendDecode(nil, message); err == nil {
			message = decoded
		}
		x.addKey(&key, message)
		keys = append(keys, key)
	}
	if keys != nil {
		fields.add("group_keys", keys)
	}
	return fields
}

// purposeOf says what the mcptt-info body makes of a message.
func purposeOf(parts multipart.Parts) string {
	body, _ := parts.Find(multipart.Info)
	info, err := xmldoc.ParseInfo(body)
	if err != nil || info == nil {
		return ""
	}
	var words []string
	for _, said := range []struct{ word, value string }{
		{"", string(info.SessionType)}, {"from ", info.CallingUserID}, {"to ", cmp.Or(info.CallingGroupID, info.RequestURI)},
	} {
		if said.value != "" {
			words = append(words, said.word+said.value)
		}
	}
	return strings.Join(words, " ")
}

func readable(data []byte) string {
	if utf8.Valid(data) && bytes.IndexByte(data, 0) < 0 {
		return string(data)
	}
	return hex.Dump(data)
}
