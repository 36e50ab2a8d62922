package server

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/testkit"
)

func settingsOf(t *testing.T, text string) *settings {
	t.Helper()
	c, err := parseConfig([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	s, err := c.resolve()
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func sameSetting[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}

func TestConfigExample(t *testing.T) {
	path := testkit.Reference(t, "examples/wilco.yaml")
	c, err := LoadConfig(path)
	if err != nil {
		t.Fatal(err)
	}
	s, err := c.resolve()
	if err != nil {
		t.Fatal(err)
	}
	data, _ := filepath.Abs(filepath.Join(filepath.Dir(path), "data"))
	sameSetting(t, "data", s.data, data)
	sameSetting(t, "trusted", s.trusted, []netip.Prefix{netip.MustParsePrefix("127.0.0.64/26")})
	carol, dispatch, guest := s.accounts[2].User, s.accounts[3].User, s.accounts[4].User
	sameSetting(t, "carol", []string{carol.ID, carol.Login, carol.Identity},
		[]string{"sip:carol@mcptt.example.org", "carol", "sip:u1003@mcptt.example.org"})
	sameSetting(t, "priorities", []uint8{carol.Priority, dispatch.Priority}, []uint8{100, 200})
	sameSetting(t, "dispatch", dispatch.Admin && dispatch.May(rights.ForceAutoAnswer), true)
	sameSetting(t, "guest", guest.Rights, rights.Default().Without(rights.PrivateCall, rights.PrivateCallParticipation))
	canteen := directory.NewGroup("sip:canteen@mcptt.example.org", s.accounts[0].User.ID, s.accounts[1].User.ID, guest.ID)
	canteen.Type = directory.Chat
	sameSetting(t, "canteen", s.groups[1], canteen)
}

func TestZeroConfigStaysOnLoopback(t *testing.T) {
	s, err := new(Config).resolve()
	if err != nil {
		t.Fatal(err)
	}
	sameSetting(t, "SIP", s.sipListen, []string{"udp://127.0.0.1:5060", "tcp://127.0.0.1:5060"})
	sameSetting(t, "HTTP", s.httpListen.String(), "127.0.0.1:8080")
	sameSetting(t, "media", s.mediaAddress.String(), "127.0.0.1")
	sameSetting(t, "DSCP", []uint8{s.speechDSCP, s.floorDSCP}, []uint8{46, 46})
	sameSetting(t, "trusted", len(s.trusted), 0)
}

const fullConfig = `
domain: X.org
sip: {listen: "UDP://[::1]:0", advertise: "sip.x.org:5070", trusted: [10.0.0.1, 10.1.2.3/16], session_expires: 120}
media: {address: 0.0.0.0, advertise: 192.0.2.1, ports: 0, dscp: 0, floor_dscp: 40}
http: {listen: ":0", url: "https://x.org/"}
calls: {stop_talking: 1m, adhoc: {disabled: yes}}
users:
  - &first {id: 007, password: 1e3, priority: 0, name: Zoë}
  - <<: *first
    id: null
    password: 0x10
    impu: tel:+1-555
    may_call: [007]
    implicit_affiliations: g
groups:
  - id: g
    deny: [emergency-alert]
    queueing: false
    codec: amr-wb
    max_talkers: 2
    on_required_timeout: abandon
    members:
      - 007
      - {id: null, priority: 9, required: true, multi_talker: false}
`

func TestFullConfig(t *testing.T) {
	s := settingsOf(t, fullConfig)
	sameSetting(t, "SIP", s.sipListen, []string{"udp://[::1]:0"})
	sameSetting(t, "trusted", s.trusted, []netip.Prefix{netip.MustParsePrefix("10.0.0.1/32"), netip.MustParsePrefix("10.1.0.0/16")})
	sameSetting(t, "session", s.sessionExpires, 2*time.Minute)
	sameSetting(t, "media", []int{int(s.firstPort), int(s.lastPort), int(s.speechDSCP), int(s.floorDSCP)}, []int{0, 0, 0, 40})
	sameSetting(t, "URL", s.httpURL, "https://x.org")
	sameSetting(t, "ad hoc", s.calls.AdHoc.Disabled, true)
	sameSetting(t, "passwords", []string{s.accounts[0].Password, s.accounts[1].Password}, []string{"1e3", "0x10"})

	u := directory.NewUser("sip:null@x.org")
	u.Identity, u.DisplayName, u.Priority = "tel:+1555", "Zoë", 0
	u.Rights = u.Rights.Without(rights.PrivateCallToAnyUser)
	u.PrivateCallList, u.ImplicitAffiliations = []string{"sip:007@x.org"}, []string{"sip:g@x.org"}
	sameSetting(t, "user", s.accounts[1].User, u)

	g := directory.NewGroup("sip:g@x.org")
	g.Rights.EmergencyAlert, g.Queueing, g.AbandonWithoutRequired = false, false, true
	g.PreferredCodec, g.MultiTalker, g.MaxTalkers, g.StopTalking = "AMR-WB", true, 2, time.Minute
	g.Members = []directory.Member{{ID: "sip:007@x.org", MultiTalker: true}, {ID: u.ID, Priority: new(uint8(9)), Required: true}}
	sameSetting(t, "group", s.groups[0], g)
}

const privateCallConfig = `
domain: x
calls: {max_forwardings: 2, notify_listened_to: false}
users:
  - id: a
    max_private_calls: 3
    forward: {to: desk, when: no-answer}
    may_transfer_to: [b, desk]
    may_select_group_of: b
    emergency_recipient: b
    alert_recipient: sip:c@y
  - {id: b, forward: {to: a}, deny: call-forwarding}
aliases:
  - {id: desk, name: Desk, users: [a, b], max_holders: 1, take_over: true, may_call: gate, max_emergency_calls: 2}
  - {id: gate, may_be_called_by: desk, area: yard, locked: true}
  - {id: quay, area: port}
location:
  areas:
    - {name: yard, centre: "1, 2", radius: 50}
    - {name: port, polygon: ["0, 0", "0, 1", "1, 0"]}
`

func TestPrivateCallConfig(t *testing.T) {
	const a, b, desk, gate = "sip:a@x", "sip:b@x", "sip:desk@x", "sip:gate@x"
	calls := func(s *settings) []any {
		return []any{s.calls.MaxForwardings, s.calls.MaxAmbientListening, *s.calls.NotifyListenedTo}
	}
	s := settingsOf(t, privateCallConfig)
	sameSetting(t, "calls", calls(s), []any{2, 10 * time.Minute, false})
	sameSetting(t, "defaults", calls(settingsOf(t, "domain: x")), []any{5, 10 * time.Minute, true})

	u := directory.NewUser(a)
	u.Rights = u.Rights.With(rights.CallForwarding, rights.CallTransfer)
	u.Forwarding = directory.Forwarding{Target: desk, ToAlias: true, Condition: directory.ForwardOnNoAnswer, Timeout: 20 * time.Second}
	u.TransferList, u.TransferAliasList, u.GroupSelectionList = []string{b}, []string{desk}, []string{b}
	u.MaxPrivateCalls, u.EmergencyRecipient, u.AlertRecipient = 3, b, "sip:c@y"
	sameSetting(t, "user", s.accounts[0].User, u)
	sameSetting(t, "forwarding", s.accounts[1].User.Forwarding, directory.Forwarding{Target: a, Condition: directory.ForwardImmediately})
	sameSetting(t, "denied forwarding", s.accounts[1].User.MayForward(directory.ForwardImmediately), false)
	sameSetting(t, "aliases", s.aliases, []*directory.Alias{
		{ID: desk, DisplayName: "Desk", Users: []string{a, b}, MaxHolders: 1, TakeOver: true, CallList: []string{gate}, MaxEmergencyCalls: 2},
		{ID: gate, IncomingCallList: []string{desk}, Locked: true, Area: &directory.Area{Centre: directory.Point{Latitude: 1, Longitude: 2}, Radius: 50, Included: 360}},
		{ID: "sip:quay@x", Area: &directory.Area{Corners: []directory.Point{{}, {Longitude: 1}, {Latitude: 1}}}},
	})
}

func TestConfigEncodings(t *testing.T) {
	wide := func(order binary.AppendByteOrder, text string) string {
		var b []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			b = order.AppendUint16(b, unit)
		}
		return string(b)
	}
	crlf := strings.ReplaceAll(fullConfig, "\n", "\r\n")
	for name, text := range map[string]string{
		"CRLF":               crlf,
		"UTF-8 with mark":    "\ufeff" + fullConfig,
		"UTF-16LE with mark": wide(binary.LittleEndian, "\ufeff"+crlf),
		"UTF-16BE with mark": wide(binary.BigEndian, "\ufeff"+crlf),
		"UTF-16LE":           wide(binary.LittleEndian, crlf),
		"UTF-16BE":           wide(binary.BigEndian, crlf),
		"document markers":   "---" + fullConfig + "---\n",
	} {
		sameSetting(t, name, settingsOf(t, text), settingsOf(t, fullConfig))
	}
	sameSetting(t, "Windows-1252", settingsOf(t, "users: [{id: a, name: Zo\xeb \x80}]"), settingsOf(t, "users: [{id: a, name: Zoë €}]"))
}

var badConfigs = []struct {
	text string
	line int
	want string
}{
	{"domain: x\nsip:\n  listn: []", 3, `sip: unknown key "listn"; did you mean "listen"?`},
	{"users:\n- id: a\n  pasword: s3cret", 3, `did you mean "password"?`},
	{"users:\n- id: a\n  allow:\n  - regroup\n  - force-auto-anser", 5, `did you mean "force-auto-answer"?`},
	{"users:\n- id: a\n  allow: [first-to-answer]", 3, `did you mean "request-first-to-answer-call"?`},
	{"users:\n- id: a\n  allow: [regroup]\n  deny: [regroup]", 4, "both allowed and denied"},
	{"users:\n- id: a\n- id: sip:a@wilco.localhost", 3, "already that of users[0]"},
	{"users:\n- id: a\n- id: b\n  impu: a", 4, "public user identity"},
	{"users:\n- id: a\n- id: b\n  impu: a@other", 4, "SIP user name"},
	{"users:\n- id: a\ngroups:\n- id: a", 4, "already that of users[0]"},
	{"users:\n- id: a\n- name: b", 3, "users[1].id: a name is missing"},
	{"users:\n- id: participating", 2, "server itself"},
	{"users:\n- id: a\n  priority: 256", 3, "use 0 to 255"},
	{"users:\n- id: a\n  priority: high", 3, "whole number"},
	{"users:\n- id: a\n  admin: maybe", 3, "neither true nor false"},
	{"users:\n- id: a\n  id: b", 3, "already set on line 2"},
	{"users:\n  id: a", 2, "must be a list"},
	{"users:\n- id: a\n  password: #s3cret", 3, "password is empty"},
	{"users:\n- id: a\n  password: !s3cret", 3, "needs quotes"},
	{"users:\n- id: a\n  password: [s3cret]", 3, "one value"},
	{"users:\n- {id: a, password:s3cret}", 2, "space after the colon"},
	{"users:\n- id: a\n  password: *s3cret", 0, "quote it"},
	{"users:\n- id: a\n  emergency_group: g\ngroups:\n- id: g", 3, "not a member"},
	{"users:\n- id: alice\ngroups:\n- id: g\n  members:\n  - alice\n  - alise", 7, `unknown user "alise"; did you mean "alice"?`},
	{"users:\n- id: a\ngroups:\n- id: g\n  members: [a, a]", 5, "listed twice"},
	{"groups:\n- id: g\n  type: party", 3, "prearranged, chat"},
	{"groups:\n- id: g\n  deny: [joins]", 3, `did you mean "join"?`},
	{"groups:\n- id: g\n  dual_floor: true\n  max_talkers: 2", 2, "keep one"},
	{"users:\n- id: a\n  forward: {to: a}", 3, "name someone else"},
	{"users:\n- id: a\n  forward: {when: no-answer}", 3, "forward.to: a name is missing"},
	{"users:\n- id: a\n- id: b\n  forward: {to: a, when: busy}", 4, "immediate, no-answer"},
	{"users:\n- id: a\n- id: b\n  forward: {to: a, after: 5s}", 4, "when: no-answer"},
	{"users:\n- id: a\n- id: b\n  forward: {to: a, when: no-answer, after: 1m}", 4, "raise calls.ring_timeout"},
	{"users:\n- id: a\n  may_transfer_to: [b]", 3, `unknown user "b"`},
	{"users:\n- id: a\n  emergency_recipient: b", 3, `unknown user "b"`},
	{"users:\n- id: a\naliases:\n- id: a", 4, "already that of users[0]"},
	{"aliases:\n- id: x\n  users: [a]", 3, `unknown user "a"`},
	{"aliases:\n- id: x\n  may_call: [y]", 3, "add it under aliases"},
	{"aliases:\n- id: x\n  take_over: true", 3, "set max_holders"},
	{"aliases:\n- id: x\n  area: y", 3, `unknown area "y"`},
	{"aliases:\n- id: x\n  locked: true", 3, `add an "area"`},
	{"domain: two words", 1, "not a domain name"},
	{"sip:\n  listen:\n  - udp://127.0.0.1:5060\n  - 127.0.0.1:5060", 4, "like udp://"},
	{"sip:\n  trusted: [10.0.0.0/33]", 2, "address or prefix"},
	{"sip:\n  advertise: a b", 2, "not a host"},
	{"sip:\n  session_expires: 30s", 2, "90s or more"},
	{"media:\n  ports: 30000-20000", 2, "like 20000-29999"},
	{"media:\n  ports: 60000-70000", 2, "up to 65535"},
	{"media:\n  address: 0.0.0.0", 2, "set media.advertise"},
	{"media:\n  dscp: 64", 2, "0 to 63"},
	{"http:\n  listen: 8080", 2, "like 127.0.0.1:8080"},
	{"http:\n  url: https://a:s3cret@x.org", 2, "base URL"},
	{"calls:\n  hang_time: soon", 2, "like 500ms"},
	{"calls:\n  hang_time: -1s", 2, "too short"},
	{"sip:\n\tlisten: x", 2, "indent with spaces"},
	{"# café\n# caf\xe9\ndomain: x", 2, "save the whole file as UTF-8"},
	{"```yaml\ndomain: x\n```", 1, "Markdown fence"},
	{"domain:\u00a0x\ndata: y", 1, "no-break"},
	{"sip:\n\u00a0\u00a0listen: x", 2, "no-break"},
	{"users:\n- id: a\n  password:\u00a0s3cret", 3, "no-break"},
	{"domain: x\n---\ndomain: y", 2, "second document"},
	{"sip: &a\n  <<: *a", 2, "too deep"},
	{"# nothing", 0, "wilco init"},
}

func TestConfigErrors(t *testing.T) {
	path := filepath.Join(t.TempDir(), "wilco.yaml")
	if _, err := LoadConfig(path); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), "wilco init") {
		t.Errorf("missing file: %v", err)
	}
	for _, tc := range badConfigs {
		if err := os.WriteFile(path, []byte(tc.text), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := LoadConfig(path)
		got, ok := errors.AsType[*ConfigError](err)
		if !ok || got.File != path || got.Line != tc.line || !strings.Contains(got.Error(), tc.want) || strings.Contains(got.Error(), "s3cret") {
			t.Errorf("%q: got %v, want line %d: %s", tc.text, err, tc.line, tc.want)
		}
	}
}

func TestEveryConfigKeyIsDocumented(t *testing.T) {
	wordsOf := func(name string) []string {
		page, err := os.ReadFile(filepath.Join(testkit.Root(t), "docs", name))
		if err != nil {
			t.Fatal(err)
		}
		return strings.FieldsFunc(string(page), func(r rune) bool { return r == '`' || r == '.' })
	}
	words := wordsOf("configuration.md")
	var check func(reflect.Type, []string)
	check = func(typ reflect.Type, words []string) {
		if typ == reflect.TypeFor[LocationConfig]() {
			words = wordsOf("location.md")
		}
		if typ == reflect.TypeFor[MulticastConfig]() {
			words = wordsOf("multicast.md")
		}
		switch typ.Kind() {
		case reflect.Slice:
			check(typ.Elem(), words)
		case reflect.Struct:
			for i, key := range keysOf(typ) {
				if !slices.Contains(words, key) {
					t.Errorf("the key %q of %v is not documented", key, typ)
				}
				check(typ.Field(i).Type, words)
			}
		}
	}
	check(reflect.TypeFor[Config](), words)
	for r := range rights.All() {
		if !slices.Contains(words, r.String()) {
			t.Errorf("the right %q is not documented", r)
		}
	}
}

func FuzzConfig(f *testing.F) {
	f.Add([]byte(fullConfig))
	f.Add([]byte(privateCallConfig))
	for _, tc := range badConfigs {
		f.Add([]byte(tc.text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		c, err := parseConfig(text)
		if err != nil {
			if _, ok := errors.AsType[*ConfigError](err); !ok {
				t.Fatalf("untyped error: %v", err)
			}
			return
		}
		s, err := c.resolve()
		if err != nil {
			t.Fatal(err)
		}
		d, err := directory.Open(t.Context(), nil, s.domain, nil)
		if err != nil {
			t.Fatal(err)
		}
		defer d.Close()
		if err := d.Apply(t.Context(), s.accounts, s.groups, s.aliases...); err != nil {
			t.Fatalf("a valid file does not apply: %v", err)
		}
	})
}
