package rtcpapp

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

// TestTshark has Wireshark's dissector read each fixture that it knows.
func TestTshark(t *testing.T) {
	want := map[string]string{
		"bare request":         "subtype=0",
		"request":              "subtype=0 priority=200 floor_ind=5120 func_alias=sip:f loc_type=6",
		"granted":              "subtype=17 priority=0 duration=30 floor_ind=33280 rtcp=3735928559",
		"granted off-network":  "subtype=1 user_id=sip:a rtcp=1,2,3 queue_size=2 queued_user_id=sip:b,sip:c queue_pos_inf=1,2",
		"taken":                "subtype=2 granted_partys_id=sip:a perm_to_req_floor=0 msg_seq_num=65535 rtcp=9",
		"deny":                 "subtype=3 floor_deny=7 rej_phrase=Full!",
		"release":              "subtype=20 participant_type=chief floor_participant_ref=7,8",
		"idle":                 "subtype=5 floor_ind=16384 msg_seq_num=0",
		"revoke":               "subtype=6 floor_revoke=4",
		"position request":     "subtype=8",
		"position info":        "subtype=9 queued_user_id=sip:b queue_pos_inf=3",
		"ack":                  "subtype=10 source=2 msg_type=4",
		"release multi talker": "subtype=15 user_id=sip:ab",
		"taken by several":     "subtype=2 floor_ind=32896 user_id=sip:a,sip:b func_alias=sip:f,",
	}
	const app = "rtcp.app_data.mcptt."
	fields := []string{
		"rtcp.app.subtype", app + "priority", app + "duration", app + "floor_ind", app + "user_id",
		"rtcp.mcptt.granted_partys_id", app + "perm_to_req_floor", app + "msg_seq_num", app + "rtcp",
		"rtcp.mcptt.func_alias", app + "loc_type", app + "rej_cause.floor_deny", app + "rej_cause.floor_revoke",
		"rtcp.mcptt.rej_phrase", "rtcp.mcptt.participant_type", app + "floor_participant_ref", app + "queue_size",
		"rtcp.mcptt.queued_user_id", app + "queue_pos_inf", app + "source", app + "msg_type",
		"_ws.malformed", "_ws.expert.message",
	}

	var names []string
	var datagrams [][]byte
	for _, f := range fixtures {
		if _, known := want[f.name]; known {
			// tshark 4.0 reads List of SSRCs one octet later than TS 24.380
			// §8.2.3.18 puts it, and loses its place in List of Locations too.
			f.message.AudioSSRCs, f.message.Locations = nil, nil
			datagram, err := f.message.MarshalBinary()
			if err != nil {
				t.Fatal(err)
			}
			names, datagrams = append(names, f.name), append(datagrams, datagram)
		}
	}
	for i, got := range dissect(t, datagrams, fields) {
		if got != want[names[i]] {
			t.Errorf("%s:\n got %s\nwant %s", names[i], got, want[names[i]])
		}
	}
}

// dissect returns, for each datagram, the fields that tshark finds in it.
func dissect(t *testing.T, datagrams [][]byte, fields []string) []string {
	var dump []byte
	for _, datagram := range datagrams {
		dump = fmt.Appendf(dump, "000000 % x\n", datagram)
	}
	dir := t.TempDir()
	text, pcap := filepath.Join(dir, "floor.txt"), filepath.Join(dir, "floor.pcap")
	if err := os.WriteFile(text, dump, 0o600); err != nil {
		t.Fatal(err)
	}
	testkit.Run(t, "text2pcap", "-q", "-u", "40001,40003", text, pcap)
	args := []string{"-n", "-r", pcap, "-d", "udp.port==40003,rtcp", "-T", "fields"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}

	var rows []string
	for line := range strings.Lines(string(testkit.Run(t, "tshark", args...))) {
		var found []string
		for i, value := range strings.Split(strings.TrimSuffix(line, "\n"), "\t") {
			if value != "" {
				found = append(found, fields[i][strings.LastIndex(fields[i], ".")+1:]+"="+value)
			}
		}
		rows = append(rows, strings.Join(found, " "))
	}
	if len(rows) != len(datagrams) {
		t.Fatalf("tshark saw %d of %d packets", len(rows), len(datagrams))
	}
	return rows
}
