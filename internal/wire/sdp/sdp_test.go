package sdp

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

func crlf(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") }

const offerText = `v=0
o=alice 7 8 IN IP4 192.0.2.1
s=-
c=IN IP4 192.0.2.1
t=0 0
a=key-mgmt:mikey AQIDBA==
m=audio 49170 RTP/SAVP 97 111
i=speech
b=AS:38
a=rtpmap:97 AMR-WB/16000
a=fmtp:97 octet-align=1; mode-set=0,2
a=rtpmap:111 opus/48000/2
a=ptime:20
a=maxptime:240
a=ssrc:4294967295 cname:radio
a=rtcp:49180
a=rtcp-mux
a=sendonly
a=label:1
m=application 20032 udp MCPTT
c=IN IP6 2001:db8::1
a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request;mc_ssrc=0;mc_no_floor_ctrl;mc_floor_ssrc=12345678
`

func offer() *Description {
	return &Description{
		Origin: Origin{"alice", 7, 8, netip.MustParseAddr("192.0.2.1")},
		Speech: Speech{
			Addr:     netip.MustParseAddrPort("192.0.2.1:49170"),
			Protocol: SAVP,
			Formats: []Format{
				{97, AMRWB, 16000, 0, "octet-align=1; mode-set=0,2"},
				{111, Opus, 48000, 2, ""},
			},
			Direction: SendOnly,
			Ptime:     20 * time.Millisecond, MaxPtime: 240 * time.Millisecond, Bandwidth: 38,
			SSRC: new(uint32(1<<32 - 1)), CNAME: "radio",
			RTCP: netip.MustParseAddrPort("192.0.2.1:49180"), RTCPMux: true,
			Attributes: []string{"label:1"},
		},
		Floor: &Floor{
			Addr:     netip.MustParseAddrPort("[2001:db8::1]:20032"),
			Queueing: true, Priority: new(uint8(5)), Granted: true, ImplicitRequest: true,
			SSRC: new(uint32(0)), NoFloorControl: true, FloorSSRC: new(uint32(12345678)),
		},
		MIKEY: []byte{1, 2, 3, 4},
	}
}

func mustParse(t *testing.T, text string) *Description {
	t.Helper()
	d, err := Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestMarshal(t *testing.T) {
	if got := string(offer().Marshal()); got != crlf(offerText) {
		t.Errorf("got\n%s", got)
	}
}

// Each habit rewrites the offer without changing its meaning.
var habits = map[string][]string{
	"strict":            {"\n", "\r\n"},
	"LF":                {},
	"no final newline":  {"12345678\n", "12345678"},
	"blank lines":       {"\n", " \r\n\r\n"},
	"UDP":               {"udp MCPTT", "UDP MCPTT"},
	"MCPTT twice":       {"fmtp:MCPTT", "fmtp:MCPTT MCPTT"},
	"unknown mc_":       {"mc_granted;", "mc_granted;mc_quueing;mc_new=3;;"},
	"colons":            {";mc_", ":mc_"},
	"spaces and case":   {";mc_priority=5", "; MC_Priority = 5 "},
	"key-mgmt in audio": {"a=key-mgmt:mikey AQIDBA==\n", "a=key-mgmt:mikey BBBB\n", "a=label", "a=key-mgmt: MIKEY AQIDBA\na=label"},
	"key-mgmt last":     {"a=key-mgmt:mikey AQIDBA==\n", "a=key-mgmt:other AA\n", "12345678\n", "12345678\na=key-mgmt:mikey AQIDBA==\n"},
	"c= in the media":   {"c=IN IP4 192.0.2.1\n", "c=IN IP4 192.0.2.9\n", "i=speech", "c=IN IP4 192.0.2.1"},
	"session direction": {"t=0 0", "t=0 0\na=sendonly", "a=sendonly\n", ""},
	"media direction":   {"t=0 0", "t=0 0\na=inactive"},
	"hop-by-hop":        {"a=label", "a=ice-ufrag:x\na=crypto:1 X inline:secret\na=label"},
	"stray formats":     {"97 111\n", "97 111 97\na=rtpmap:98 AMR/8000\na=fmtp:x\n"},
	"second source":     {"a=rtcp:", "a=ssrc:5 cname:other\na=rtcp:"},
	"rtcp address":      {"49180", "49180 IN IP4 192.0.2.1"},
}

func TestParseHabits(t *testing.T) {
	for name, pairs := range habits {
		t.Run(name, func(t *testing.T) {
			text := strings.NewReplacer(pairs...).Replace(offerText)
			if len(pairs) > 0 && text == offerText {
				t.Fatal("the habit changed nothing")
			}
			got := mustParse(t, text)
			got.lines = nil
			if !reflect.DeepEqual(got, offer()) {
				t.Errorf("got\n%s", got.Marshal())
			}
		})
	}
}

func TestParseSparse(t *testing.T) {
	d := mustParse(t, "v=0\nm=audio 4000 RTP/AVP 0 96\nc=IN IP4 radio.invalid\na=ssrc:9\nm=application 4002 udp MCPTT")
	want := []Format{{PayloadType: 0, Name: "PCMU", ClockRate: 8000}, {PayloadType: 96}}
	if s := d.Speech; s.Addr.IsValid() || s.Addr.Port() != 4000 || *s.SSRC != 9 || !reflect.DeepEqual(s.Formats, want) {
		t.Errorf("speech: %+v", s)
	}
	if *d.Floor != (Floor{Addr: netip.AddrPortFrom(netip.Addr{}, 4002)}) {
		t.Errorf("floor: %+v", d.Floor)
	}
	if d := mustParse(t, strings.Replace(offerText, "priority=5", "priority=256", 1)); d.Floor.Priority != nil {
		t.Errorf("priority 256 was read as %d", *d.Floor.Priority)
	}
	if d := mustParse(t, strings.Replace(offerText, "20032", "0", 1)); d.Floor != nil {
		t.Errorf("rejected floor: %+v", d.Floor)
	}
}

func TestParseRefuses(t *testing.T) {
	for _, c := range []struct {
		old, new string
		want     error
	}{
		{"v=0", "hello", ErrMalformed},
		{"49170", "65536", ErrMalformed},
		{" RTP/SAVP 97 111", "", ErrMalformed},
		{" 97 111", "", ErrMalformed},
		{"97 111", "128", ErrMalformed},
		{"c=IN IP4 192.0.2.1\n", "", ErrMalformed},
		{"c=IN IP4 192.0.2.1", "c=IN IP4 192.0.2.256", ErrMalformed},
		{"c=IN IP6 2001:db8::1", "c=IN", ErrMalformed},
		{"AQIDBA==", "!", ErrMalformed},
		{" AQIDBA==", "", ErrMalformed},
		{"mikey", "other", ErrNoSpeech},
		{"49170", "0", ErrNoSpeech},
		{"m=audio", "m=video", ErrNoSpeech},
		{"RTP/SAVP", "UDP/TLS/RTP/SAVPF", ErrNoSpeech},
		{"97 111", strings.Repeat("97 ", MaxFormats+1), ErrLimit},
		{"t=0 0\n", strings.Repeat("a=x\n", MaxAttributes+1), ErrLimit},
		{"t=0 0\n", strings.Repeat("m=video 0 RTP/AVP 1\n", MaxStreams), ErrLimit},
		{"s=-", strings.Repeat("s", MaxSize), ErrLimit},
	} {
		if _, err := Parse([]byte(strings.Replace(offerText, c.old, c.new, 1))); !errors.Is(err, c.want) {
			t.Errorf("%q as %.30q: got %v, want %v", c.old, c.new, err, c.want)
		}
	}
}

func mediaLines(d *Description) (lines []string) {
	for line := range strings.Lines(string(d.Marshal())) {
		if value, ok := strings.CutPrefix(line, "m="); ok {
			lines = append(lines, strings.TrimSpace(value))
		}
	}
	return lines
}

func TestMirror(t *testing.T) {
	peer := mustParse(t, `v=0
c=IN IP4 192.0.2.2
m=video 1 RTP/AVP 31 32
m=application 2 udp MCPTT
m=audio 3 RTP/AVP 0
m=audio 4 RTP/AVP 97
i=speech`)
	if peer.Speech.Addr.Port() != 4 {
		t.Errorf("speech is at %v", peer.Speech.Addr)
	}
	check := func(d *Description, want ...string) {
		t.Helper()
		if got := mediaLines(d); !reflect.DeepEqual(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	const speech = "audio 49170 RTP/SAVP 97 111"
	d := offer()
	d.Mirror(peer)
	check(d, "video 0 RTP/AVP 31 32", "application 20032 udp MCPTT", "audio 0 RTP/AVP 0", speech)
	d.Floor = nil
	check(d, "video 0 RTP/AVP 31 32", "application 0 udp MCPTT", "audio 0 RTP/AVP 0", speech)
	d.Mirror(offer())
	check(d, speech, "application 0 udp MCPTT")
}

func TestValuesStayOnTheirLine(t *testing.T) {
	const attack = "x\r\nm=video 1 RTP/AVP 0"
	d := offer()
	d.Origin.Username, d.Speech.CNAME, d.Speech.Formats[0].Params = attack, attack, attack
	if got := mediaLines(d); len(got) != 2 {
		t.Errorf("m= lines: %q", got)
	}
}

func TestWithin(t *testing.T) {
	all := offer().Floor
	if got := all.Within(&Floor{}); *got != (Floor{Addr: all.Addr, SSRC: all.SSRC}) {
		t.Errorf("nothing offered: %s", got.params())
	}
	if got := all.Within(all); *got != *all {
		t.Errorf("all offered: %s", got.params())
	}
	if all.Within(nil) != nil {
		t.Error("a channel that was not offered")
	}
}

func TestDirection(t *testing.T) {
	for d, want := range map[Direction]string{
		SendRecv: "sendrecv true true", SendOnly: "recvonly true false",
		RecvOnly: "sendonly false true", Inactive: "inactive false false",
	} {
		if got := fmt.Sprint(d.Reverse(), d.Sends(), d.Receives()); got != want {
			t.Errorf("%v: got %q, want %q", d, got, want)
		}
	}
}

func TestRTCPAddr(t *testing.T) {
	s := offer().Speech
	muxed, stated := s.RTCPAddr(true), s.RTCPAddr(false)
	s.RTCP = netip.AddrPort{}
	if got := fmt.Sprint(muxed.Port(), stated.Port(), s.RTCPAddr(false).Port()); got != "49170 49180 49171" {
		t.Errorf("ports %s", got)
	}
}

func TestTsharkDecodes(t *testing.T) {
	d := offer()
	d.MIKEY = []byte{1, 26, 0, 1, 0x12, 0x34, 0x56, 0x78, 0, 1} // a header with no payloads
	body := d.Marshal()
	packet := fmt.Sprintf(crlf("INVITE sip:b@example.org SIP/2.0\nCall-ID: 1\nCSeq: 1 INVITE\n"+
		"Content-Type: application/sdp\nContent-Length: %d\n\n%s"), len(body), body)
	dir := t.TempDir()
	dump, capture := filepath.Join(dir, "dump"), filepath.Join(dir, "pcap")
	if err := os.WriteFile(dump, fmt.Appendf(nil, "000000 % x\n", packet), 0o600); err != nil {
		t.Fatal(err)
	}
	testkit.Run(t, "text2pcap", "-q", "-u", "5060,5060", dump, capture)
	got := testkit.Run(t, "tshark", "-n", "-r", capture, "-T", "fields", "-E", "separator=|",
		"-e", "sdp.media.port", "-e", "sdp.media.proto", "-e", "sdp.connection_info.address",
		"-e", "sdp.mime.type", "-e", "mikey.csb_id", "-e", "_ws.malformed", "-e", "_ws.expert")
	const want = "49170,20032|RTP/SAVP,udp|192.0.2.1,2001:db8::1|AMR-WB,opus|0x12345678||"
	if string(bytes.TrimSpace(got)) != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func FuzzParse(f *testing.F) {
	for _, pairs := range habits {
		f.Add([]byte(strings.NewReplacer(pairs...).Replace(offerText)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		d, err := Parse(data)
		if err != nil {
			return
		}
		text := d.Marshal()
		again, err := Parse(text)
		if errors.Is(err, ErrLimit) {
			return
		}
		if err != nil || !bytes.Equal(again.Marshal(), text) {
			t.Errorf("not stable (%v):\n%q", err, text)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	data := offer().Marshal()
	for b.Loop() {
		if _, err := Parse(data); err != nil {
			b.Fatal(err)
		}
	}
}
