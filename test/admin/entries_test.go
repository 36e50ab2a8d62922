package admin

import (
	"fmt"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestOnlyAdministratorsGetIn(t *testing.T) {
	atDesk(t, station(), func(d *desk) {
		chief := d.token
		for token, status := range map[string]int{"": 403, "nonsense": 401, d.tokenOf("alice"): 403} {
			d.token = token
			d.raw(status, "GET", "/api/users", "", nil)
			d.raw(status, "DELETE", "/api/users/bob", "", nil)
			d.raw(200, "GET", "/api/openapi.json", "", nil)
		}
		d.token = chief
		d.ask(200, "PATCH", "users/chief", `{"admin": false}`)
		d.raw(403, "GET", "/api/users", "", nil)
	})
}

func TestANewUserTalksAtOnceAndOutlastsARestart(t *testing.T) {
	atDesk(t, station(), func(d *desk) {
		name := `<Dave> "D" & Co`
		dave := d.ask(201, "POST", "users", fmt.Sprintf(`{"id": "dave", "name": %q, "password": "secret", "groups": ["fire"], "priority": 7}`, name))
		d.Want("the answer", []any{dave["id"], dave["name"], dave["groups"], dave["has_password"], dave["password"]},
			[]any{rig.ID("dave"), name, ids("fire"), true, nil})

		bob, radio := d.Member("bob", "fire"), d.Member("dave", "fire")
		speech := radioCheck
		call := radio.MustCall("fire")
		d.Say(call, speech)
		d.Hear(bob.MustAccept(), "dave", speech)
		unit := d.get("units?q=DAVE")["items"]
		d.Want("the unit", []any{column(unit, "name"), column(unit, "groups")}, []any{[]any{name}, []any{ids("fire")}})

		d.ask(200, "PATCH", "groups/fire", `{"remove_members": ["dave"]}`)
		d.Ended(call)
		d.Want("a note for what the file does not undo", d.ask(200, "PATCH", "users/dave", `{"add_groups": "fire", "priority": null}`)["notes"], nil)
		d.wantText("the note", d.ask(200, "PATCH", "users/bob", `{"name": "Robert"}`)["notes"], "will undo this")

		d.Restart()
		dave = d.get("users/dave")
		d.Want("after a restart", []any{dave["groups"], dave["priority"], d.get("users/bob")["name"]}, []any{ids("fire"), 100, nil})

		d.ask(200, "DELETE", "users/dave", "")
		d.Want("the members", column(d.get("groups/fire")["members"], "id"), ids("alice", "bob", "carol"))
		_, err := client.Dial(network.With(d.Context(), d.NewHost()), d.URL(), client.Password("dave", rig.Password), client.StateDir(""))
		d.Want("a removed user logs in", err == nil, false)

		log := d.get("audit")["items"]
		d.Want("the audit log", column(log, "kind"), "[user-removed user-changed user-changed group-changed user-added]")
		d.Want("by whom", column(log, "who")[0], rig.ID("chief"))
		d.Want("the details", column(log, "detail")[2:], []any{
			"priority: 7 -> default; groups: +fire", "members: -dave", "name: " + name + "; priority: 7; password set; groups: +fire",
		})
	})
}

func TestRightsChangeOneByOne(t *testing.T) {
	atDesk(t, station(), func(d *desk) {
		d.Radio("bob")
		guest := d.Radio("guest")
		_, err := guest.Call(d.Context(), "bob")
		d.WantRefusal(err, 403, 107)
		got := d.ask(200, "PATCH", "users/guest", `{"add_allow": ["private-call", "regroup"], "add_deny": ["emergency-group-call"]}`)
		d.Want("allow and deny", []any{got["allow"], got["deny"]}, "[[regroup] [emergency-group-call]]")
		d.Radio("guest").MustCall("bob")

		rights := d.get("rights")
		d.wantText("the rights", rights, "map[default:false name:regroup]", "map[default:true name:private-call]", "name:cancel-alert")
	})
}

func TestLeavingAGroupLeavesNothingPointingAtIt(t *testing.T) {
	atDesk(t, station(), func(d *desk) {
		d.ask(201, "POST", "groups", `{"id": "rescue", "members": [{"id": "bob", "priority": 9}], "hang_time": "2m"}`)
		d.ask(201, "POST", "users", `{"id": "dave", "groups": ["rescue"], "emergency_group": "rescue", "implicit_affiliations": ["rescue"]}`)
		group := d.ask(200, "PATCH", "groups/rescue", `{"members": ["bob", "alice"]}`)
		d.Want("what stays of the group", []any{column(group["members"], "priority"), group["hang_time"]}, "[[9 <nil>] 2m]")
		dave := d.get("users/dave")
		d.Want("dave's groups", []any{dave["groups"], dave["emergency_group"], dave["implicit_affiliations"]}, "[<nil> <nil> <nil>]")
	})
}

func TestChangesThatAreRefused(t *testing.T) {
	atDesk(t, station(), func(d *desk) {
		d.ask(201, "POST", "aliases", `{"id": "medic", "users": ["bob"]}`)
		d.ask(201, "POST", "aliases", `{"id": "driver", "may_call": ["medic"]}`)
		before := d.export("users") + d.export("groups") + d.export("aliases")
		for _, c := range []struct {
			status                   int
			method, path, body, want string
		}{
			{409, "POST", "users", `{"id": "alice"}`, `the user "alice" exists already`},
			{409, "POST", "users", `{"id": "fire"}`, `the group "fire" exists already`},
			{409, "POST", "users", `{"id": "x", "login": "bob"}`, `login: the login name "bob" is already`},
			{422, "POST", "users", `{"name": "x"}`, "id: a name is missing"},
			{422, "POST", "users", `null`, "id: a name is missing"},
			{422, "POST", "users", `{"id": "a b"}`, "without spaces"},
			{422, "POST", "users", `{"id": "controlling"}`, "an identity of the server"},
			{422, "POST", "users", `{"id": "x", "priorty": 1}`, `did you mean "priority"?`},
			{422, "POST", "users", `{"id": "x", "priority": 256}`, "priority: 256 is out of range"},
			{422, "POST", "users", `{"id": "x", "name": {"a": 1}}`, "name: this must be one value"},
			{422, "POST", "users", `{"id": "x", "groups": ["fyre"]}`, `did you mean "fire"?`},
			{422, "POST", "users", `{"id": "x", "emergency_group": "fire"}`, "is not a member"},
			{422, "PATCH", "users/bob", `{"impu": "tel:+15551234"}`, "needs the password again"},
			{422, "PATCH", "users/bob", `{"id": "robert"}`, "an ID cannot change"},
			{422, "PATCH", "groups/fire", `{"add_members": ["nobody"]}`, `unknown user "nobody"`},
			{404, "PATCH", "users/nobody", `{}`, `there is no user "nobody"`},
			{404, "DELETE", "groups/alice", "", `there is no group "alice"`},
			{409, "DELETE", "aliases/medic", "", `"driver" are confined to "medic"`},
			{404, "DELETE", "calls/none", "", "there is no call"},
		} {
			d.wantText(c.method+" "+c.path+" "+c.body, d.ask(c.status, c.method, c.path, c.body)["detail"], c.want)
		}
		d.Want("the directory", d.export("users")+d.export("groups")+d.export("aliases"), before)
		d.Want("the audit log", column(d.get("audit")["items"], "kind"), "[alias-added alias-added]")
	})
}

func TestPagingAndSearch(t *testing.T) {
	atDesk(t, station(), func(d *desk) {
		d.Want("before the import", d.get("users")["total"], 5)
		var file strings.Builder
		file.WriteString("id,name\n")
		for i := range 1200 {
			fmt.Fprintf(&file, "u%04d,Engine %d_\n", i, i%100)
		}
		d.upload(200, "users", file.String())
		page := d.get("users?offset=1203&limit=5")
		d.Want("the last page", []any{page["total"], column(page["items"], "id")}, []any{1205, ids("u1198", "u1199")})

		d.ask(200, "PATCH", "users/u0001", `{"name": "engine 42_"}`)
		d.ask(200, "DELETE", "users/u0042", "")
		d.ask(201, "POST", "users", `{"id": "b42_", "name": "ENGINE"}`)
		page = d.get("users?q=42_+Engine&limit=3")
		d.Want("a search", []any{page["total"], column(page["items"], "id")}, []any{13, ids("b42_", "u0001", "u0142")})

		var numbers []any
		for before := any(0); before != nil; {
			page = d.get(fmt.Sprint("audit?limit=5&q=engine+7_&before=", before))
			numbers, before = append(numbers, column(page["items"], "number")...), page["next"]
		}
		d.Want("a search of the audit log", numbers, "[1108 1008 908 808 708 608 508 408 308 208 108 8]")
	})
}
