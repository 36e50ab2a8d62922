package admin

import (
	"archive/zip"
	"bytes"
	"encoding/csv"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

const cleanCSV = `id,name,groups,password,priority,admin
007,Zoë Müller,"canteen;fire",pw-1,200,true
dave,"Lister, Dave",fire,,,
`

func encoded(e encoding.Encoding, text string) string {
	out, _ := e.NewEncoder().String(text) // the texts fit
	return out
}

var utf16 = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)

func TestAFileImportsTheSameHoweverItWasSaved(t *testing.T) {
	separated := func(by string) string {
		return strings.NewReplacer(", ", ", ", ",", by).Replace(cleanCSV)
	}
	const yaml = "users:\n  - &z {id: 007, name: Zoë Müller, groups: [canteen, fire], password: pw-1, priority: 200, admin: yes}\n" +
		"  - {<<: *z, id: dave, name: 'Lister, Dave', groups: fire, priority: ~, admin: no, password: pw-2}\n"
	files := map[string]string{
		"a byte-order mark":    "\ufeff" + cleanCSV,
		"UTF-16 with tabs":     encoded(utf16, strings.ReplaceAll(separated("\t"), "\n", "\r\n")),
		"UTF-16BE, bare":       encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), cleanCSV),
		"Windows-1252":         encoded(charmap.Windows1252, separated(";")),
		"old Mac line ends":    strings.ReplaceAll(cleanCSV, "\n", "\r"),
		"sep=":                 "sep=;\n" + separated(";"),
		"a title":              "Crew: \"B\" watch,,,,,\n,,,,,\n\n" + cleanCSV + ",,,,,\n\n",
		"pasted, with remarks": "```csv\n" + strings.Replace(strings.Replace(cleanCSV, "admin\n", "admin,Remarks\n", 1), "true", "true,new", 1) + "```\n",
		"two files joined":     strings.Replace(cleanCSV, "\ndave", "\nid,name,groups,password,priority,admin\ndave", 1),
		"a spreadsheet's habits": ",ID, Display Name ,GROUPS,Password,Priority,Admin,\n" +
			`,"=""007""",Zoë Müller ,"fire, canteen",pw-1,200.0,1,` + "\n" + `,dave,"Lister, Dave",fire`,
		"YAML":           yaml,
		"YAML in UTF-16": encoded(utf16, yaml),
		"YAML from 1252": encoded(charmap.Windows1252, strings.ReplaceAll(yaml, "\n", "\r\n")),
	}
	atDesk(t, station(), func(d *desk) {
		d.upload(200, "users", cleanCSV)
		want := d.export("users?id=007&id=dave")
		d.Want("the clean file", want, "id,name,groups,admin,priority\n007,Zoë Müller,canteen;fire,true,200\ndave,\"Lister, Dave\",fire,,\n")
		for name, file := range files {
			d.ask(200, "DELETE", "users/007", "")
			d.ask(200, "DELETE", "users/dave", "")
			d.Want(name+": added", d.upload(200, "users", file)["added"], 2)
			d.Want(name, d.export("users?id=007&id=dave"), want)
			d.Want(name+": the password", d.upload(200, "users", "id,password\n007,pw-1")["unchanged"], 1)
		}
	})
}

func TestWhatIsAmbiguousChangesNothing(t *testing.T) {
	const good = "id,name,password\ndave,Dave,hunter2\n"
	profile := `<mcptt-user-profile XUI-URI="sip:dave@mcptt.example.org"><Common><MCPTT-group-call>%s</MCPTT-group-call></Common></mcptt-user-profile>`
	atDesk(t, station(), func(d *desk) {
		before := d.export("users")
		for file, want := range map[string]string{
			"name\nDave":                                      `no column is called "id"`,
			"title\nid,pasword\nx,y":                          `row 2: unknown column "pasword"; did you mean "password"?`,
			"id,name,Name\n":                                  `two columns are called "name"`,
			good + "erin,Lister, Erin,hunter2":                "row 3: cell 4 is under no column",
			good + "\nerin,\"Erin,hunter2\nx,y\n":             "row 4: a quote is not closed",
			good + ",Erin,hunter2":                            "row 3: id: a name is missing",
			good + "sip:dave@mcptt.example.org":               `row 3: id: "dave" is also in row 2`,
			good + "4.47701E+11,x":                            "row 3: id: a spreadsheet has made",
			good + "erin,Erin,hunter2 ":                       "row 3: password: it starts or ends with a space",
			good + "Total,1":                                  "row 3: id: \"Total\" looks like a sum",
			"id,Enabled\ndave,no":                             `did you mean "disabled"?`,
			good + "fire":                                     `row 3: id: the group "fire" exists already`,
			good + "a,Zoë\nb,Zo\xeb":                          "line 4: this is not UTF-8, but line 3 is",
			"id,priority\ndave,1\nerin,\"1,000\"":             `row 3: priority: "1,000" is not a whole number`,
			"id,login\ndave,x\nerin,x":                        `row 3: login: the login name "x" is already`,
			"id,groups\ndave,Fire Brigade":                    "row 2: groups:",
			"id,groups\ndave,fire\nerin,police":               `row 3: groups: unknown group "police"`,
			"\xd0\xcf\x11\xe0\xa1\xb1":                        "save the sheet as CSV",
			"- {id: dave}\n- {id: erin, password:hunter2}":    `line 2: put a space after the colon that follows "password"`,
			"- id: dave\n  password: #hunter2\n":              "line 2: the password is empty",
			"- &a {id: dave, barred: [*a]}":                   "nested too deep",
			fmt.Sprintf(profile, "<Priority>high</Priority>"): `<Priority> holds "high"`,
			fmt.Sprintf(profile, "<Priority>"):                "malformed XML",
			"<group/>":                                        "users are imported from a <mcptt-user-profile>",
		} {
			status := http.StatusUnprocessableEntity
			if strings.Contains(want, "already") {
				status = http.StatusConflict
			}
			problem := d.upload(status, "users", file)
			if d.wantText(file, problem["detail"], want); strings.Contains(fmt.Sprint(problem), "hunter2") {
				d.T.Errorf("%q: the password is in %v", file, problem)
			}
		}
		dry := d.upload(200, "users?dry_run=true&create_groups=true", "id,groups\ndave,police\nalice,fire\nbob,fire;canteen")
		d.Want("a dry run", dry["changes"], "[group police added user dave added: groups: +police user bob changed: groups: +canteen]")
		d.Want("the users", d.export("users"), before)
		d.Want("the groups, and the audit log", []any{d.get("groups")["total"], d.get("audit")["items"]}, "[2 []]")
	})
}

func TestNamesStayText(t *testing.T) {
	names := []string{`=HYPERLINK("x")`, "+1", "-1", "@home", "'=quoted", "'tis", "a\r\nTo: <sip:x>", "</display-name>&", "null", "#N/B"}
	atDesk(t, station(), func(d *desk) {
		for i, name := range names {
			d.ask(201, "POST", "users", fmt.Sprintf(`{"id": "+%d", "name": %q, "password": "secret", "groups": "fire"}`, i, name))
		}
		rows, err := csv.NewReader(strings.NewReader(d.export("users"))).ReadAll()
		d.Must(err)
		for _, row := range rows {
			for _, cell := range row {
				if strings.IndexAny(cell, "=+-@\t\r") == 0 {
					d.T.Errorf("the cell %q is a formula", cell)
				}
			}
		}
		d.Member("bob", "fire")
		d.Member("+6", "fire").MustCall("fire")
		testkit.ValidXML(d.T, []byte(d.export("groups?format=xml&id=fire")))

		d.ask(200, "DELETE", "users/+6", "") // every format takes CR LF for the end of a line
		for _, format := range []string{"csv", "yaml", "zip"} {
			d.Want("changes from "+format, d.upload(200, "users", d.export("users?format="+format))["changes"], "[]")
			d.Want("changes from "+format, d.upload(200, "groups", d.export("groups?format="+format))["changes"], "[]")
		}
	})
}

func TestAnExportMakesTheSameSystemAgain(t *testing.T) {
	const users = `
- {id: dave, name: Dave, priority: 0, disabled: true, allow: [regroup], deny: [emergency-group-call], may_call: [erin, "sip:far@example.net"],
   max_affiliations: 3, groups: [rescue], emergency_group: rescue, implicit_affiliations: [rescue], may_transfer_to: [erin],
   forward: {to: erin, when: no-answer, after: 9s}, emergency_recipient: erin, may_select_group_of: [erin]}
- {id: erin, groups: [rescue]}`
	const groups = `
- {id: rescue, name: Rescue, type: chat, deny: [join], hang_time: 90s, codec: opus, max_talkers: 3, protect_media: no, on_required_timeout: abandon,
   members: [{id: dave, priority: 9, required: yes, participant_type: "a;b"}, {id: erin, receive_only: yes, multi_talker: no}]}`
	atDesk(t, station(), func(d *desk) {
		load := func(users, groups string) string {
			d.upload(200, "users?create_groups=true", users)
			d.upload(200, "groups", groups)
			return d.export("users?format=yaml") + d.export("groups?format=yaml")
		}
		want := load(users, groups)
		d.wantText("YAML", want, "after: 9s", "hang_time: 1m30s", "priority: 0", "sip:far@example.net", "participant_type: a;b")
		for _, format := range []string{"csv", "yaml", "zip"} {
			users, groups := d.export("users?id=dave&id=erin&format="+format), d.export("groups?id=rescue&format="+format)
			for _, path := range []string{"users/dave", "users/erin", "groups/rescue"} {
				d.ask(200, "DELETE", path, "")
			}
			d.Want("by way of "+format, load(users, groups), want)
		}

		file := d.export("users?id=dave&id=erin&format=zip")
		archive, err := zip.NewReader(strings.NewReader(file), int64(len(file)))
		d.Must(err)
		profile, err := fs.ReadFile(archive, "dave.xml")
		d.Must(err)
		testkit.ValidXML(d.T, profile)
		d.Want("the profile in UTF-16", d.upload(200, "users", encoded(utf16, string(profile)))["unchanged"], 1)
	})
}

func TestDocumentsOfOtherServers(t *testing.T) {
	atDesk(t, server.Config{Users: []server.UserConfig{{ID: "chief", Admin: true}}}, func(d *desk) {
		for _, name := range []string{"mcop/mcpttuserprofiledefault.xml", "vectorcore/user_profile.xml"} {
			d.Want(name, d.upload(200, "users?create_groups=true", string(testkit.ReadReference(d.T, "samples/"+name)))["added"], 1)
		}
		d.ask(201, "POST", "users", `{"id": "bob@mc.test"}`)
		report := d.upload(200, "groups", string(testkit.ReadReference(d.T, "samples/vectorcore/group.xml")))
		d.Want("the group", report["added"].(float64)+report["changed"].(float64), 1)
	})
}

// BenchmarkImport imports 100,000 users without passwords into 100 groups, and then
// reads a page of them after a change, and searches them.
func BenchmarkImport(b *testing.B) {
	const users = 100_000
	file := []byte("id,name,groups\n")
	for i := range users {
		file = fmt.Appendf(file, "unit%06d,Unit %d,group%d\n", i, i, i%100)
	}
	for b.Loop() {
		srv, err := server.New(b.Context(), &server.Config{
			Domain: rig.Domain, Data: b.TempDir(), Users: []server.UserConfig{{ID: "chief", Admin: true}}, Log: server.LogConfig{Level: "error"},
			SIP: server.SIPConfig{Listen: []string{"udp://127.0.0.1:0"}}, HTTP: server.HTTPConfig{Listen: "127.0.0.1:0"},
		})
		if err != nil {
			b.Fatal(err)
		}
		timed := func(unit, method, path string, body []byte, want string) {
			began, w := time.Now(), httptest.NewRecorder()
			srv.AdminAPI(rig.ID("chief")).ServeHTTP(w, httptest.NewRequest(method, "/api/"+path, bytes.NewReader(body)))
			if b.ReportMetric(time.Since(began).Seconds()*1000, unit); !strings.Contains(w.Body.String(), want) {
				b.Fatalf("%s: %.300s", path, w.Body)
			}
		}
		timed("import-ms", http.MethodPost, "import/users?create_groups=true", file, `"added":100000`)
		timed("first-page-ms", http.MethodGet, "users", nil, `"total":100001`)
		timed("add-ms", http.MethodPost, "users", []byte(`{"id": "one-more", "groups": ["group1"]}`), "one-more")
		timed("page-ms", http.MethodGet, "users?offset=99000", nil, `"total":100002`)
		timed("search-ms", http.MethodGet, "users?q=unit+99999", nil, `"total":1}`)
		srv.Close()
	}
}
