// Package dissect explains MCPTT traffic to people: captures, SIP with its bodies,
// MIKEY-SAKKE, the control protocols of the media plane, and MONP.
package dissect

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/internal/wire/pcap"
	"github.com/wilco-mcptt/wilco/internal/wire/plaintext"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/mikey"
)

// maxText bounds what is not a capture.
const maxText = 16 << 20

// The protocols, beside those of controlProtocols.
const (
	SIP     = "sip"
	MIKEY   = "mikey"
	MONP    = "monp"
	RTP     = "rtp"
	Capture = "capture" // the last word on a file
)

// ErrUnknown is the error for input in none of the forms that Explain takes.
var ErrUnknown = errors.New("this is not a pcap or pcapng file, a SIP message, a base64 I_MESSAGE, or a floor control or MONP packet in hex")

// Message is one that has been explained. Its strings are the sender's, and need
// care before display.
type Message struct {
	// Where a capture has it.
	Frame int       `json:"frame,omitzero"`
	Time  time.Time `json:"time,omitzero"`
	From  string    `json:"from,omitzero"`
	To    string    `json:"to,omitzero"`

	Protocol string `json:"protocol"`
	Summary  string `json:"summary"`
	Fields   Fields `json:"fields"`
}

// explainer goes through one input.
type explainer struct {
	emit func(Message) error
	keys *Keys // may be nil

	opened  bool  // the keys have fitted an I_MESSAGE
	misfit  error // why they did not fit the first that was another's
	failure error // the first that fails the whole input
}

// Explain gives emit each message of the input, whose form it finds out. With keys
// it opens the I_MESSAGEs, and fails after the last message if one is forged or none
// is for those keys.
func Explain(input io.Reader, keys *Keys, emit func(Message) error) error {
	r := bufio.NewReader(input)
	if head, _ := r.Peek(3); string(head) == "\x1f\x8b\x08" {
		unzipped, err := gzip.NewReader(r)
		if err != nil {
			return err
		}
		r = bufio.NewReader(unzipped)
	}
	x := &explainer{emit: emit, keys: keys}
	explain := x.text
	if head, _ := r.Peek(4); pcap.Is(head) { // a failure to read comes again
		explain = x.capture
	}
	switch err := explain(r); {
	case err != nil:
		return err
	case x.failure == nil && !x.opened:
		return x.misfit
	}
	return x.failure
}

func (x *explainer) fail(err error) {
	if x.failure == nil {
		x.failure = err
	}
}

func (x *explainer) text(r io.Reader) error {
	data, err := io.ReadAll(io.LimitReader(r, maxText+1))
	switch {
	case err != nil:
		return err
	case len(data) > maxText:
		return ErrUnknown
	case len(bytes.TrimSpace(data)) == 0:
		return errors.New("the input is empty")
	}
	messages := x.sipFile(data)
	if text, err := plaintext.Decode(data); messages == nil && err == nil {
		if messages = x.sipFile(text); messages == nil {
			messages = x.encoded(string(text))
		}
	}
	if messages == nil {
		messages = x.binary(data)
	}
	if messages == nil {
		return cmp.Or(x.failure, ErrUnknown)
	}
	for _, m := range messages {
		if err := x.emit(m); err != nil {
			return err
		}
	}
	return nil
}

var (
	// hexNoise is what tools put between the digits.
	hexNoise = regexp.MustCompile(`0[xX]|\\x|[\s:,-]`)
	// label is a name before a packet, or the offset in a dump.
	label     = regexp.MustCompile(`^\S+\s+`)
	sdpPrefix = regexp.MustCompile(`^\s*(a=key-mgmt:)?\s*mikey\s`)
)

// encoded reads packets in hex or base64: one a line, or one over all lines.
func (x *explainer) encoded(text string) (messages []Message) {
	var packets [][]byte
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		packet := unspell(line)
		if packet == nil {
			packet = unspell(label.ReplaceAllString(line, ""))
		}
		if packet == nil {
			packets = [][]byte{unspell(text)}
			break
		}
		packets = append(packets, packet)
	}
	for _, packet := range packets {
		messages = append(messages, x.binary(packet)...)
	}
	if messages == nil {
		x.fail(whyNot(text))
	}
	return messages
}

// spellings returns what text is in hex and in base64, where it is valid as that.
func spellings(text string) (packets [][]byte) {
	if b, err := hex.DecodeString(hexNoise.ReplaceAllString(text, "")); err == nil && len(b) > 0 {
		packets = append(packets, b)
	}
	letters := strings.TrimRight(strings.Join(strings.Fields(sdpPrefix.ReplaceAllString(text, "")), ""), "=")
	if b, err := base64.RawStdEncoding.DecodeString(letters); err == nil && isIMessage(b) {
		packets = append(packets, b)
	}
	return packets
}

// unspell returns the packet that text stands for, or nil.
func unspell(text string) []byte {
	for _, packet := range spellings(text) {
		if new(explainer).binary(packet) != nil {
			return packet
		}
	}
	return nil
}

// isIMessage goes by the version and the data type (RFC 6509 §4.1).
func isIMessage(b []byte) bool { return bytes.HasPrefix(b, []byte{1, 26}) }

// whyNot explains text that has the look of a packet, and is none.
func whyNot(text string) (err error) {
	for _, packet := range spellings(text) {
		switch {
		case isIMessage(packet):
			_, err = mikey.Parse(packet)
		case packet[0]>>6 == 2:
			_, err = rtcpapp.Split(packet)
		default:
			_, err = monp.Parse(packet)
		}
	}
	if err != nil {
		return fmt.Errorf("this is no whole packet: %w", err)
	}
	return ErrUnknown
}

// binary returns nil for what is no I_MESSAGE, control datagram or MONP message.
func (x *explainer) binary(packet []byte) []Message {
	if isIMessage(packet) {
		if m, err := mikey.Parse(packet); err == nil {
			return []Message{x.iMessage(m, packet)}
		}
		return nil
	}
	if messages := x.control(packet); messages != nil {
		return messages
	}
	if m, err := monp.Parse(packet); err == nil {
		return []Message{x.offNetwork(&m)}
	}
	return nil
}

// offNetwork explains a message of TS 24.379 §15.
func (x *explainer) offNetwork(m *monp.Message) Message {
	var fields Fields
	for name, value := range m.Elements() {
		fields.add(strings.ToLower(strings.NewReplacer(" ", "_", "-", "_").Replace(name)), value)
	}
	x.addKeyOf(&fields, []byte(m.SDP))
	return Message{Protocol: MONP, Summary: strings.TrimSpace(m.Type.String() + " " + cmp.Or(m.Group, m.Callee)), Fields: fields}
}
