package sip

import (
	"strconv"
	"strings"
	"time"
)

// The methods.
const (
	ACK       = "ACK"
	BYE       = "BYE"
	CANCEL    = "CANCEL"
	INFO      = "INFO"
	INVITE    = "INVITE"
	MESSAGE   = "MESSAGE"
	NOTIFY    = "NOTIFY"
	OPTIONS   = "OPTIONS"
	PRACK     = "PRACK"
	PUBLISH   = "PUBLISH"
	REFER     = "REFER"
	REGISTER  = "REGISTER"
	SUBSCRIBE = "SUBSCRIBE"
	UPDATE    = "UPDATE"
)

// Message is what requests and responses have in common. Content-Length is
// worked out on encoding.
type Message struct {
	Header Header
	Body   []byte
}

// Request is a SIP request.
type Request struct {
	Method string
	URI    URI
	Message
	// Flow is where a received request came from. In a request to be sent it
	// is where to send it, or zero to go by Route and URI.
	Flow Flow
	// Envelope is what a received request came in. In a request to be sent it is
	// what to send it in, or nil for that of the Config.
	Envelope Envelope
}

// Response is a SIP response.
type Response struct {
	Status int
	Reason string // "" is sent as the usual phrase
	Message
	// Flow is where a received response came from.
	Flow Flow
	// Envelope is what it came in: that of its request.
	Envelope Envelope
	// Err is set in a response that stands in for one that never came: 408 for
	// ErrTimeout, 503 for ErrTransport and ErrClosed, 481 for ErrEnded.
	Err error
}

// NewRequest returns a request to uri from one identity to another. Sending
// adds what is missing of the From tag, Call-ID, CSeq, Max-Forwards and Via.
func NewRequest(method string, uri, from, to URI) *Request {
	r := &Request{Method: method, URI: uri}
	r.Header.Add("From", Address{URI: from}.String())
	r.Header.Add("To", Address{URI: to}.String())
	return r
}

// NewResponse returns a response with the given fields. Sending adds Via,
// From, To with its tag, Call-ID and CSeq.
func NewResponse(status int, fields ...Field) *Response {
	return &Response{Status: status, Reason: StatusText(status), Message: Message{Header: fields}}
}

// OK reports whether the status is 2xx.
func (r *Response) OK() bool { return r.Status/100 == 2 }

// SetBody sets the body and its Content-Type.
func (m *Message) SetBody(contentType string, body []byte) {
	if m.Body = body; len(body) == 0 {
		m.Header.Del("Content-Type")
		return
	}
	m.Header.Set("Content-Type", contentType)
}

// ContentType returns the Content-Type with its parameters.
func (m *Message) ContentType() string { return m.Header.Get("Content-Type") }

// CallID returns the Call-ID.
func (m *Message) CallID() string { return m.Header.Get("Call-ID") }

// From returns the From address, which is valid in every received message.
func (m *Message) From() Address {
	a, _ := ParseAddress(m.Header.Get("From"))
	return a
}

// To returns the To address, which is valid in every received message.
func (m *Message) To() Address {
	a, _ := ParseAddress(m.Header.Get("To"))
	return a
}

// Contact returns the first Contact, if there is one and it is an address.
func (m *Message) Contact() (Address, bool) {
	first, _ := cutOutside(m.Header.Get("Contact"), ',')
	if first == "" {
		return Address{}, false
	}
	a, err := ParseAddress(first)
	return a, err == nil
}

// CSeq returns the sequence number and its method, which is "" if the field is
// missing or malformed.
func (m *Message) CSeq() (uint32, string) { return parseCSeq(m.Header.Get("CSeq")) }

func parseCSeq(s string) (uint32, string) {
	number, method := cutSpace(s)
	n, err := strconv.ParseUint(number, 10, 32)
	if err != nil || !isToken(method) {
		return 0, ""
	}
	return uint32(n), method
}

func formatCSeq(n uint32, method string) string {
	return strconv.FormatUint(uint64(n), 10) + " " + method
}

// Expires returns the Expires field, if there is a valid one.
func (m *Message) Expires() (time.Duration, bool) { return ParseSeconds(m.Header.Get("Expires")) }

// Event returns the event package, in lower case, and its parameters.
func (m *Message) Event() (string, Params) {
	name, params := SplitParams(m.Header.Get("Event"))
	return strings.ToLower(name), params
}

// tag returns the tag of From or To without parsing the URI.
func (m *Message) tag(name string) string {
	_, params := SplitParams(m.Header.Get(name))
	return params.Get("tag")
}

func (m *Message) clone() Message { return Message{m.Header.Clone(), m.Body} }

// Clone returns a copy that shares only the body.
func (r *Request) Clone() *Request {
	return &Request{Method: r.Method, URI: r.URI, Message: r.clone(), Flow: r.Flow, Envelope: r.Envelope}
}

// Bytes returns the request as on the wire.
func (r *Request) Bytes() []byte { return r.encode("") }

// encode puts via, if there is one, on top.
func (r *Request) encode(via string) []byte {
	b := appendText(make([]byte, 0, r.size()+len(via)+128), r.Method)
	b = append(r.URI.append(append(b, ' ')), " SIP/2.0\r\n"...)
	if via != "" {
		b = appendField(b, Field{"Via", via})
	}
	return r.append(b)
}

// Bytes returns the response as on the wire.
func (r *Response) Bytes() []byte {
	reason := r.Reason
	if reason == "" {
		reason = StatusText(r.Status)
	}
	b := append(make([]byte, 0, r.size()+len(reason)+16), "SIP/2.0 "...)
	b = append(strconv.AppendInt(b, int64(r.Status), 10), ' ')
	return r.append(append(appendText(b, reason), "\r\n"...))
}

func (m *Message) size() int {
	n := len(m.Body) + len("Content-Length: 1234567\r\n\r\n")
	for _, f := range m.Header {
		n += len(f.Name) + len(f.Value) + len(": \r\n")
	}
	return n
}

func (m *Message) append(b []byte) []byte {
	for _, f := range m.Header {
		if !f.is("Content-Length") {
			b = appendField(b, f)
		}
	}
	b = strconv.AppendInt(append(b, "Content-Length: "...), int64(len(m.Body)), 10)
	return append(append(b, "\r\n\r\n"...), m.Body...)
}

func appendField(b []byte, f Field) []byte {
	b = append(appendEscaped(b, longName(f.Name), tokenMarks), ": "...)
	return append(appendText(b, f.Value), "\r\n"...)
}

// appendText keeps s on one line.
func appendText(b []byte, s string) []byte {
	b = append(b, s...)
	text := b[len(b)-len(s):]
	for i, c := range text {
		if c < ' ' && c != '\t' || c == 0x7f {
			text[i] = ' '
		}
	}
	return b
}

// StatusText returns the usual reason phrase of a status.
func StatusText(status int) string {
	if text, ok := statusText[status]; ok {
		return text
	}
	return "Status " + strconv.Itoa(status)
}

var statusText = map[int]string{
	100: "Trying", 180: "Ringing", 181: "Call Is Being Forwarded", 182: "Queued", 183: "Session Progress",
	200: "OK", 202: "Accepted",
	300: "Multiple Choices", 301: "Moved Permanently", 302: "Moved Temporarily", 305: "Use Proxy",
	380: "Alternative Service",
	400: "Bad Request", 401: "Unauthorized", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
	406: "Not Acceptable", 407: "Proxy Authentication Required", 408: "Request Timeout", 410: "Gone",
	412: "Conditional Request Failed", 413: "Request Entity Too Large", 414: "Request-URI Too Long",
	415: "Unsupported Media Type", 416: "Unsupported URI Scheme", 417: "Unknown Resource-Priority",
	420: "Bad Extension", 421: "Extension Required", 422: "Session Interval Too Small",
	423: "Interval Too Brief", 469: "Bad Info Package", 480: "Temporarily Unavailable",
	481: "Call/Transaction Does Not Exist", 482: "Loop Detected", 483: "Too Many Hops",
	484: "Address Incomplete", 485: "Ambiguous", 486: "Busy Here", 487: "Request Terminated",
	488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending", 493: "Undecipherable",
	500: "Server Internal Error", 501: "Not Implemented", 502: "Bad Gateway", 503: "Service Unavailable",
	504: "Server Time-out", 505: "Version Not Supported", 513: "Message Too Large",
	600: "Busy Everywhere", 603: "Decline", 604: "Does Not Exist Anywhere", 606: "Not Acceptable",
}
