package sdp

import (
	"net/netip"
	"strings"
	"testing"
)

var bearerText = strings.ReplaceAll(`v=0
o=- 7 1 IN IP4 192.0.2.1
s=-
c=IN IP4 0.0.0.0
t=0 0
m=audio 9 RTP/SAVP 97
i=speech
a=rtpmap:97 AMR-WB/16000
a=rtcp:9
a=rtcp-mux
m=application 5006 udp MCPTT
c=IN IP4 239.192.0.1/255
a=key-mgmt:mikey AQID
`, "\n", "\r\n")

func TestBearer(t *testing.T) {
	b := Bearer{
		Origin:  Origin{SessionID: 7, Version: 1, Addr: netip.MustParseAddr("192.0.2.1")},
		Speech:  Speech{Protocol: SAVP, Formats: []Format{{PayloadType: 97, Name: AMRWB, ClockRate: 16000}}},
		General: netip.MustParseAddrPort("239.192.0.1:5006"), MIKEY: []byte{1, 2, 3},
	}
	if got := string(b.Marshal()); got != bearerText {
		t.Errorf("wrote\n%s", got)
	}
	if got, err := ParseBearer([]byte(bearerText), BearerGeneralLine); err != nil || got.General != b.General || string(got.MIKEY) != string(b.MIKEY) {
		t.Errorf("read %+v, %v", got, err)
	}
}

func FuzzParseBearer(f *testing.F) {
	for line := range 4 {
		f.Add([]byte(bearerText), line)
	}
	f.Add([]byte(strings.Replace(bearerText, "239.192.0.1", "192.0.2.7", 1)), BearerGeneralLine)
	f.Fuzz(func(t *testing.T, data []byte, line int) {
		if b, err := ParseBearer(data, line); err == nil && (!b.General.Addr().IsMulticast() || b.General.Port() == 0) {
			t.Errorf("%v is taken for a subchannel", b.General)
		}
	})
}
