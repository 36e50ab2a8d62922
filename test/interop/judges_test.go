package interop_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"mime"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

const floorField = "rtcp.app_data.mcptt."

// decoded are values that tshark must find in a shift.
var decoded = map[string][]string{
	"sip.Method":            {"REGISTER", "PUBLISH", "SUBSCRIBE", "NOTIFY", "INVITE", "ACK", "BYE", "MESSAGE"},
	"sip.Status-Code":       {"180", "200", "401", "403", "480"},
	"sip.Resource-Priority": {"mcpttp.0", "mcpttp.8", "mcpttp.15"},
	"sdp.media.media":       {"audio", "application"},

	"mikey.type":         {"26"}, // RFC 6509 §4.1
	"mikey.sakke.params": {"1"},
	"mikey.sakke.len":    {"273"},
	"mikey.sign.len":     {"129"},

	"rtcp.app.name":                       {"MCPT"},
	"rtcp.app.subtype":                    {"0", "1", "2", "3", "4", "5", "6", "9", "11", "14"},
	"rtcp.mcptt.granted_partys_id":        {rig.ID("alice"), rig.ID("dispatch")},
	floorField + "priority":               {"100", "200"},
	floorField + "duration":               {"30"},
	floorField + "queue_pos_inf":          {"1"},
	floorField + "perm_to_req_floor":      {"0"},
	floorField + "rej_cause.floor_deny":   {"3"},
	floorField + "rej_cause.floor_revoke": {"4"},
}

// roots are the XML bodies that a shift must have, with their root elements.
var roots = map[string]string{
	typeInfo: "mcpttinfo", typeList: "resource-lists", typeSettings: "poc-settings", typePresence: "presence", typeConference: "conference-info",
	"application/vnd.3gpp.mcptt-location-info+xml":       "location-info",
	"application/vnd.3gpp.mcptt-affiliation-command+xml": "command-list",
	"application/simple-filter+xml":                      "filter-set",
	"application/xcap-diff+xml":                          "xcap-diff",
	"application/vnd.3gpp.mcptt-ue-init-config+xml":      "mcptt-UE-initial-configuration",
	"application/vnd.3gpp.mcptt-service-config+xml":      "service-configuration-info",
	"application/vnd.3gpp.mcptt-user-profile+xml":        "mcptt-user-profile",
	"application/vnd.oma.poc.groups+xml":                 "group",
	"application/xml":                                    "KmsResponse",
}

func TestAllThatIsSent(t *testing.T) {
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			testkit.Judge(t, "tshark")
			frames := dissect(t, record(t, transport))
			checkDissection(t, frames)
			checkBodies(t, bodiesIn(t, frames))
		})
	}
}

// dissect returns tshark's fields for each frame. A field's values are separated by "|".
func dissect(t *testing.T, pcap []byte) (frames []map[string]string) {
	file := filepath.Join(t.TempDir(), "shift.pcap")
	if err := os.WriteFile(file, pcap, 0o600); err != nil {
		t.Fatal(err)
	}
	fields := append(slices.Sorted(maps.Keys(decoded)),
		"frame.protocols", "_ws.malformed", "_ws.expert.severity", "_ws.expert.message", "udp.payload", "tcp.payload", "tcp.stream", "tcp.srcport", "tcp.dstport")
	args := []string{"-n", "-r", file, "-T", "fields", "-E", "aggregator=|"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	for line := range strings.Lines(string(testkit.Run(t, "tshark", args...))) {
		frame := map[string]string{}
		for i, value := range strings.Split(strings.TrimSuffix(line, "\n"), "\t") {
			frame[fields[i]] = value
		}
		frames = append(frames, frame)
	}
	return frames
}

func checkDissection(t *testing.T, frames []map[string]string) {
	const warning, fault = "6291456", "8388608" // Wireshark's severities
	found := map[string]bool{}
	for i, frame := range frames {
		if find(`^.{16}(4d435054)`, frame["udp.payload"]) != "" && frame["rtcp.app.name"] != "MCPT" {
			t.Errorf("frame %d is floor control, but is read as %s", i+1, frame["frame.protocols"])
		}
		// tshark 4.0 warns of fields 21 to 24, which it does not know, in these two subtypes.
		severity, newer := frame["_ws.expert.severity"], slices.Contains([]string{"11", "14"}, frame["rtcp.app.subtype"])
		if frame["_ws.malformed"] != "" || strings.Contains(severity, fault) || strings.Contains(severity, warning) && !newer {
			t.Errorf("frame %d, %s: %s\n%.200s", i+1, frame["frame.protocols"], frame["_ws.expert.message"], frame["udp.payload"])
		}
		for field := range decoded {
			for value := range strings.SplitSeq(frame[field], "|") {
				found[field+"="+value] = true
			}
		}
	}
	for field, values := range decoded {
		for _, value := range values {
			if !found[field+"="+value] {
				t.Errorf("tshark finds no %s=%s", field, value)
			}
		}
	}
}

// bodiesIn returns the media type of each body in SIP messages and HTTP responses.
func bodiesIn(t *testing.T, frames []map[string]string) map[string]string {
	streams := map[string][]byte{}
	for i, frame := range frames {
		data, err := hex.DecodeString(frame["udp.payload"] + frame["tcp.payload"])
		switch {
		case err != nil:
			t.Fatal(err)
		case frame["tcp.stream"] != "" && frame["tcp.dstport"] != "80":
			key := frame["tcp.stream"] + " " + frame["tcp.srcport"]
			streams[key] = append(streams[key], data...)
		case frame["tcp.stream"] == "" && bytes.Contains(data, []byte("SIP/2.0")):
			streams[fmt.Sprint(i)] = data
		}
	}
	bodies := map[string]string{}
	for key, data := range streams {
		for r := bufio.NewReader(bytes.NewReader(data)); ; {
			if next, _ := r.Peek(r.Size()); len(bytes.TrimSpace(next)) == 0 {
				break
			}
			if err := readBodies(r, strings.HasSuffix(key, " 80"), bodies); err != nil {
				t.Fatalf("stream %s: %v", key, err)
			}
		}
	}
	return bodies
}

func readBodies(r *bufio.Reader, isHTTP bool, bodies map[string]string) error {
	if !isHTTP {
		m, err := readMessage(r)
		if err == nil {
			for mediaType, body := range m.parts {
				bodies[body] = mediaType
			}
		}
		return err
	}
	resp, err := http.ReadResponse(r, nil)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	bodies[string(body)], _, _ = mime.ParseMediaType(resp.Header.Get("Content-Type"))
	return err
}

// groupKeys is the part of an xcap-diff body that has a schema.
var groupKeys = regexp.MustCompile(`(?s)<GKTPs[^>]*/>|<GKTPs.*?</GKTPs>`)

func checkBodies(t *testing.T, bodies map[string]string) {
	dir, counts := t.TempDir(), map[string]int{}
	var files []string
	for body, mediaType := range bodies {
		if !strings.HasSuffix(mediaType, "xml") {
			continue
		}
		// Any global element passes the schemas as a root.
		if root := find(`<(?:\w+:)?([\w-]+)`, body); root != roots[mediaType] {
			t.Errorf("%s has the root <%s>", mediaType, root)
		}
		documents := []string{body}
		if roots[mediaType] == "xcap-diff" {
			documents = groupKeys.FindAllString(body, -1)
		}
		for _, document := range documents {
			counts[mediaType]++
			files = append(files, filepath.Join(dir, fmt.Sprint(roots[mediaType], len(files))))
			if err := os.WriteFile(files[len(files)-1], []byte(document), 0o600); err != nil {
				t.Fatal(err)
			}
		}
	}
	for mediaType := range roots {
		if counts[mediaType] == 0 {
			t.Errorf("no %s was sent", mediaType)
		}
	}
	testkit.Run(t, "xmllint", append([]string{"--noout", "--nonet", "--schema", testkit.Reference(t, "schemas/all.xsd")}, files...)...)
	t.Logf("%d different documents are valid", len(files))
}

// tshark 4.0 cannot judge this message: it skips two spare octets in List of SSRCs,
// where TS 24.380 table 8.2.3.18-1 has one, and so runs off the end.
func TestFloorTakenBySeveralTalkers(t *testing.T) {
	const fieldGrantedUsers, fieldSSRCs = 15, 16
	config := station()
	config.Groups = []server.GroupConfig{{ID: "canteen", Type: "chat", MaxTalkers: 2, Members: server.Members("alice", "bob", "carol")}}
	rig.Simulate(t, config, func(s *rig.System) {
		var calls []*session
		for i, user := range []string{"alice", "bob", "carol"} {
			calls = append(calls, newPeer(s, user, fmt.Sprint(inCore, i+1)).onAir().session().callGroup("chat", "canteen").answered())
		}
		var taken map[byte][]byte
		users, ssrcs := []byte{0}, []byte{0, 0}
		for _, talker := range calls[:2] {
			talker.press()
			id := rig.ID(talker.p.user)
			users, ssrcs = append(append(users, byte(len(id))), id...), binary.BigEndian.AppendUint32(ssrcs, talker.ssrc)
			users[0]++
			ssrcs[0]++
			taken = calls[2].wantFloor(floorTaken)
		}
		s.Want("List of Granted Users", taken[fieldGrantedUsers], users) // §8.2.3.17
		s.Want("List of SSRCs", taken[fieldSSRCs], ssrcs)
		s.Want("the I-bit", taken[fieldIndicator][1]&0x80, 0x80) // §8.2.3.15
	})
}
