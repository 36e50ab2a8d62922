package dissect

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network/capture"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

const floorDeny = "83cc0003112233444d43505402020001"

func sipMessage(start, more, body string) string {
	return fmt.Sprintf("%s\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\nFrom: <sip:a@example.org>;tag=1\r\nTo: <sip:b@example.org>\r\n"+
		"Call-ID: c\r\nCSeq: 1 INVITE\r\n%sContent-Length: %d\r\n\r\n%s", start, more, len(body), body)
}

var (
	invite = sipMessage("INVITE sip:p@example.org SIP/2.0", "Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n",
		"<mcpttinfo>\r\n<mcptt-Params><session-type>chat</session-type></mcptt-Params></mcpttinfo>\r\n")
	refusal = sipMessage("SIP/2.0 403 Forbidden", `Warning: 399 example.org "116 user is not part of the MCPTT group"`+"\r\n", "")
)

const (
	inviteSummary  = "sip INVITE sip:p@example.org (chat)"
	refusalSummary = "sip 403 Forbidden (INVITE): 116 user is not part of the MCPTT group"
)

func explain(input []byte) (summaries []string, text string, err error) {
	err = Explain(bytes.NewReader(input), nil, func(m Message) error {
		summaries, text = append(summaries, m.Protocol+" "+m.Summary), text+m.Fields.String()
		_, err := json.Marshal(m)
		return err
	})
	return summaries, text, err
}

func wantSummaries(t *testing.T, name string, input []byte, want ...string) (text string) {
	t.Helper()
	got, text, err := explain(input)
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("%s: got %q, %v; want %q", name, got, err, want)
	}
	return text
}

func probe() []byte {
	b, _ := (&monp.Message{Type: monp.GroupProbe, Group: "sip:g@example.org"}).MarshalBinary()
	return b
}

func TestTheFormsOfInput(t *testing.T) {
	const deny = "floor Floor Deny: another MCPTT client has permission"
	raw, _ := hex.DecodeString(floorDeny)
	for name, c := range map[string][]string{
		"hex":             {floorDeny + "\n", deny},
		"a dump":          {"83 CC 00 03 11 22 33 44\r\n4D 43 50 54 02 02 00 01\r\n", deny},
		"a C array":       {"0x83, 0xcc, 0x00, 0x03, 0x11, 0x22, 0x33, 0x44, 0x4d, 0x43, 0x50, 0x54, 0x02, 0x02, 0x00, 0x01", deny},
		"bytes":           {string(raw), deny},
		"MCMC":            {"80cc0003112233444d434d4301020007", "mcmc Map Group To Bearer"},
		"MCSC":            {"81cc0005112233444d43534302077369703a674064000000", "mcsc UnMapGroupFromSessionStream: sip:g@d"},
		"MCNC":            {"80cc0005112233444d434e4303077369703a674064000000", "mcnc Group Dynamic Data Notify: sip:g@d"},
		"a new subtype":   {"87cc0003112233444d434d4301020007", "mcmc MCMC subtype 7"},
		"MONP":            {hex.EncodeToString(probe()), "monp GROUP CALL PROBE sip:g@example.org"},
		"SIP":             {invite + refusal, inviteSummary, refusalSummary},
		"SIP, pasted":     {"\ufeff\n" + strings.ReplaceAll(invite+"\n"+refusal, "\r\n", "\n"), inviteSummary, refusalSummary},
		"SIP with no end": {strings.TrimSpace(refusal), refusalSummary},
	} {
		wantSummaries(t, name, []byte(c[0]), c[1:]...)
	}
	for input, want := range map[string]string{"": "empty", "hello there": "not a pcap", floorDeny[:24]: "claims 16 octets", "ARoFAQ==": "no whole packet"} {
		if _, _, err := explain([]byte(input)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", input, err, want)
		}
	}
}

func TestPacketsOfAnotherClient(t *testing.T) {
	text := wantSummaries(t, "MCOP", testkit.ReadReference(t, "samples/mcop/floor-packets.hex"),
		"floor Floor Request", "floor Floor Release", "floor Floor Granted", "floor Floor Taken by sip:alice@example.org",
		"floor Floor Ack of Floor Granted", "mcpc Connect")
	for _, want := range []string{"priority: 7\n", "duration: 30\n", "indicator: normal call, queueing supported\n", "source: floor participant\n",
		"ssrc: 0x11223344\n", "session_type: prearranged\n", "group: sip:grp@example.org\n"} {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in\n%s", want, text)
		}
	}
}

var radio, server = netip.MustParseAddrPort("192.0.2.1:5062"), netip.MustParseAddrPort("192.0.2.2:5060")

// frames returns the IP packets that write makes.
func frames(write func(*capture.Writer)) (packets [][]byte) {
	var file bytes.Buffer
	write(capture.NewWriter(&file))
	for rest := file.Bytes()[24:]; len(rest) > 0; {
		end := 16 + binary.LittleEndian.Uint32(rest[8:])
		packets, rest = append(packets, rest[16:end]), rest[end:]
	}
	return packets
}

// pcapOf returns a big-endian file whose frames each start with a link's header.
func pcapOf(linkType uint32, header string, packets ...[]byte) []byte {
	file := binary.BigEndian.AppendUint32([]byte("\xa1\xb2\xc3\xd4\x00\x02\x00\x04"+strings.Repeat("\x00", 8)+"\x00\x04\x00\x00"), linkType)
	for _, p := range packets {
		length := uint32(len(header) + len(p))
		file = slices.Concat(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(append(file, make([]byte, 8)...), length), length), []byte(header), p)
	}
	return file
}

func fragment(packet []byte, from, to int) []byte {
	piece := slices.Concat(packet[:20], packet[20+from:min(20+to, len(packet))])
	binary.BigEndian.PutUint16(piece[2:], uint16(len(piece)))
	if binary.BigEndian.PutUint16(piece[6:], uint16(from/8)); 20+to < len(packet) {
		piece[6] |= 0x20
	}
	return piece
}

func sampleFrames() [][]byte {
	return frames(func(w *capture.Writer) {
		deny, _ := hex.DecodeString(floorDeny)
		connect, _ := (&rtcpapp.Call{Type: rtcpapp.Acknowledge, Reason: rtcpapp.Some(rtcpapp.Busy)}).MarshalBinary()
		speech := []byte("\x80\x60\x00\x01\x00\x00\x00\x00SSRCspeech")
		for _, datagram := range [][]byte{[]byte(invite), deny, connect, speech, speech, []byte("\r\n\r\n")} {
			w.UDP(time.Time{}, radio, server, datagram)
		}
		w.UDP(time.Time{}, netip.MustParseAddrPort("[2001:db8::1]:8809"), netip.MustParseAddrPort("[ff02::1]:8809"), probe())
	})
}

var sampleSummaries = []string{
	inviteSummary, "floor Floor Deny: another MCPTT client has permission", "mcpc Acknowledge: busy", "rtp speech begins",
	"monp GROUP CALL PROBE sip:g@example.org", "capture in all: 1 floor, 1 mcpc, 1 monp, 1 other, 2 rtp, 1 sip",
}

func TestLinksAndFileFormats(t *testing.T) {
	for name, link := range map[string]struct {
		linkType uint32
		header   string
	}{
		"raw": {101, ""}, "loopback": {0, "\x02\x00\x00\x00"}, "a VLAN": {1, "dddddDsssssS\x81\x00\x00\x07\x08\x00"},
		"any": {113, "14 of no matter"[:14] + "\x08\x00"}, "any, version 2": {276, "\x08\x00" + strings.Repeat("x", 18)},
	} {
		wantSummaries(t, name, pcapOf(link.linkType, link.header, sampleFrames()...), sampleSummaries...)
	}
	file := pcapOf(101, "", sampleFrames()...)
	if got, _, err := explain(file[:len(file)-1]); len(got) != 4 || err == nil {
		t.Errorf("a file that is cut short: %q, %v", got, err)
	}

	path, at := filepath.Join(t.TempDir(), "sample.pcap"), time.Unix(1700000000, 123456000).UTC()
	if err := os.WriteFile(path, file, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, format := range []string{"pcapng", "nsecpcap"} {
		converted := testkit.Run(t, "editcap", "-F", format, "-t", "1700000000.123456", path, "-")
		wantSummaries(t, format, converted, sampleSummaries...)
		_ = Explain(bytes.NewReader(converted), nil, func(m Message) error {
			if m.Frame == 1 && (!m.Time.Equal(at) || m.From != radio.String() || m.To != server.String()) {
				t.Errorf("%s: the first frame is from %s to %s at %v", format, m.From, m.To, m.Time)
			}
			return nil
		})
	}
}

func TestPiecesAreJoined(t *testing.T) {
	whole := sampleFrames()[0]
	wantSummaries(t, "fragments", pcapOf(101, "", fragment(whole, 200, 999), fragment(whole, 0, 104), fragment(whole, 104, 200)),
		inviteSummary, "capture in all: 1 sip")

	segments := frames(func(w *capture.Writer) {
		for piece := range slices.Chunk([]byte(invite+"\r\n\r\n"+refusal), 100) {
			w.TCP(time.Time{}, radio, server, piece)
		}
	})
	shuffled := slices.Concat(segments[:3], segments[4:5], segments[3:])
	wantSummaries(t, "segments out of order, and repeated", pcapOf(101, "", shuffled...), inviteSummary, refusalSummary, "capture in all: 2 sip")
	wantSummaries(t, "a segment lost", pcapOf(101, "", slices.Delete(segments, 4, 5)...), refusalSummary, "capture in all: 1 sip")
}

func TestRedaction(t *testing.T) {
	body := "--b\r\nContent-Type: application/mikey\r\n\r\nSECRET1\r\n--b\r\nContent-Type: application/sdp\r\n\r\n" +
		"a=key-mgmt:mikey SECRET2+/=\r\na=crypto:1 X inline:SECRET3|2^20\r\n\r\n--b\r\nContent-Type: application/xml\r\n\r\n" +
		`<m:mcptt-access-token type="Normal"><m:mcpttString><![CDATA[SECRET4]]></m:mcpttString></m:mcptt-access-token>` +
		`<entry uri="sip:b?body=a%3Dkey-mgmt%3Amikey%20SECRET5%2BSECRET6%0D%0Akept"/>` + "\r\n--b--\r\n"
	message := sipMessage("INVITE sip:p@example.org SIP/2.0",
		"proxy-authorization: Digest username=\"a\",\r\n response=\"SECRET7\"\r\nContent-Type: multipart/mixed;boundary=b\r\n", body)
	got := RedactSIP([]byte(message))
	if bytes.Contains(got, []byte("SECRET")) || len(got) != len(message) || !bytes.Contains(got, []byte("kept")) || Headline(got) != "INVITE" {
		t.Errorf("got %s", got)
	}
	connect, _ := (&rtcpapp.Call{Type: rtcpapp.Connect, Inviter: "kept", PCK: []byte("SECRET")}).MarshalBinary()
	if got := RedactControl(connect); bytes.Contains(got, []byte("SECRET")) || !strings.Contains(Control(got)[0].Fields.String(), "inviter: kept") {
		t.Errorf("got %q", got)
	}
}

func FuzzExplain(f *testing.F) {
	f.Add([]byte(invite))
	f.Add([]byte(floorDeny))
	f.Add(pcapOf(101, "", sampleFrames()...))
	f.Add(pcapOf(101, "", frames(func(w *capture.Writer) { w.TCP(time.Time{}, radio, server, []byte(invite)) })...))
	section := "\n\r\r\n\x00\x00\x00\x10\x1a\x2b\x3c\x4d\x00\x00\x00\x10"
	f.Add([]byte(section + "\x00\x00\x00\x01\x00\x00\x00\x1c\x00\x65\x00\x00\x00\x00\x00\x00\x00\x09\x00\x01\x09\x00\x00\x00\x00\x00\x00\x1c" +
		"\x00\x00\x00\x06\x00\x00\x00\x20" + strings.Repeat("\x00", 23) + "\x20"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, _, err := explain(data); err == nil && len(got) == 0 {
			t.Error("there is neither a message nor an error")
		}
		if len(RedactSIP(data)) != len(data) {
			t.Error("redacting has changed the length")
		}
	})
}
