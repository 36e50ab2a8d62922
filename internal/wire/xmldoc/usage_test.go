package xmldoc

import (
	"errors"
	"reflect"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

func usageDocuments() (all []Usage) {
	const session = "sip:session-1@192.0.2.1;gr"
	bearers := []string{"0A0B0C00F110"}
	for _, mbs := range []bool{false, true} {
		all = append(all,
			Usage{MBS: mbs, Listening: &ListeningStatus{Listening: true, Session: session, Bearers: bearers}},
			Usage{MBS: mbs, Listening: &ListeningStatus{General: False, Bearers: bearers}},
			Usage{MBS: mbs, Withdrawal: &Withdrawal{Pending: true, Bearers: bearers}},
			Usage{MBS: mbs, Announcements: []Announcement{{Bearer: bearers[0]}}},
			Usage{MBS: mbs, MuSiK: &MuSiKDownload{Groups: []string{"sip:fire@example.org"}}},
			Usage{MBS: mbs, MuSiK: &MuSiKDownload{Default: true}})
	}
	return append(all,
		Usage{Announcements: []Announcement{{Bearer: "0A0B0C", Areas: []string{"0001", "0002"}, GeneralLine: 2, QCI: 65, ReportWithdrawal: True}}},
		Usage{MBS: true, Announcements: []Announcement{{
			Bearer: bearers[0], Areas: []string{"000001"}, GeneralLine: 2, Multicast: true, ReportJoin: True, ReportWithdrawal: False, FrequencyAreas: []string{"00000A"},
		}}},
		Usage{MBS: true, Join: &SessionJoin{Joined: true, Bearer: bearers[0], Session: session}})
}

func TestUsageValidates(t *testing.T) {
	for _, want := range usageDocuments() {
		doc := want.Marshal()
		testkit.ValidXML(t, doc)
		if got, err := ParseUsage(doc); err != nil || !reflect.DeepEqual(*got, want) {
			t.Errorf("%s: read %+v, %v", doc, got, err)
		}
	}
}

func TestUsageOfBothGenerations(t *testing.T) {
	got, err := ParseUsage([]byte(`<m:mcptt-mbs-usage-info xmlns:m="urn:3gpp:ns:mcpttMbsUsage:1.0"><m:announcement>
		<m:mbs-session-info><m:mbs-session-id>0a0b0c</m:mbs-session-id></m:mbs-session-info>
		<m:eMBMS-bearer-info><m:TMGI>0d0e0f</m:TMGI><m:anyExt><m:mcptt-mbs-rohc/></m:anyExt></m:eMBMS-bearer-info>
		</m:announcement></m:mcptt-mbs-usage-info>`))
	if want := []Announcement{{Bearer: "0A0B0C"}, {Bearer: "0D0E0F", Compressed: true}}; err != nil || !reflect.DeepEqual(got.Announcements, want) {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestBadUsage(t *testing.T) {
	for _, doc := range []string{
		`<mcpttinfo/>`,
		`<mcptt-mbms-usage-info><announcement><TMGI>xyz</TMGI></announcement></mcptt-mbms-usage-info>`,
		`<mcptt-mbms-usage-info><mbms-listening-status><TMGI>0A0B0C</TMGI></mbms-listening-status></mcptt-mbms-usage-info>`,
	} {
		if _, err := ParseUsage([]byte(doc)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", doc, err)
		}
	}
}

func FuzzParseUsage(f *testing.F) {
	for _, u := range usageDocuments() {
		f.Add(u.Marshal())
	}
	f.Fuzz(func(t *testing.T, doc []byte) {
		if u, err := ParseUsage(doc); err == nil {
			if _, err := ParseUsage(u.Marshal()); err != nil {
				t.Errorf("%s cannot be read again: %v", u.Marshal(), err)
			}
		}
	})
}
