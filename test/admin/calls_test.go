package admin

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/test/rig"
)

const shortly = 500 * time.Millisecond

var radioCheck = voice.Low.Say(voice.RadioCheck)

// only returns the one item of a collection.
func (d *desk) only(path string) object {
	d.T.Helper()
	items := d.get(path)["items"].([]any)
	if len(items) != 1 {
		d.T.Fatalf("%s: %v", path, items)
	}
	return items[0].(object)
}

// rungs returns a call's messages as "alice>server INVITE".
func (d *desk) rungs(id any) (rungs []string, text string) {
	ladder := d.get(fmt.Sprint("calls/", id, "/messages"))
	d.Want("all messages are there", ladder["complete"], true)
	short := strings.NewReplacer("sip:", "", "@"+rig.Domain, "")
	for _, item := range ladder["messages"].([]any) {
		m := item.(object)
		rungs, text = append(rungs, short.Replace(fmt.Sprint(m["from"], ">", m["to"], " ", m["summary"]))), text+m["text"].(string)
	}
	return rungs, text
}

func (d *desk) wantInOrder(got []string, want ...string) {
	d.T.Helper()
	for rest := got; len(want) > 0; want = want[1:] {
		i := slices.Index(rest, want[0])
		if i < 0 {
			d.T.Fatalf("%q is missing, or out of order, in\n%s", want[0], strings.Join(got, "\n"))
		}
		rest = rest[i+1:]
	}
}

func TestAGroupCallFromBeginningToRecord(t *testing.T) {
	atDesk(t, station(), func(d *desk) {
		alice, bob, carol := d.Member("alice", "fire"), d.Member("bob", "fire"), d.Member("carol", "fire")
		call, heard, left := alice.MustCall("fire"), bob.MustAccept(), carol.MustAccept()
		left.Hangup()
		d.Pass(time.Second)
		d.Say(call, radioCheck)
		d.Pass(time.Second)
		d.Press(heard)
		go call.Talk(d.Context()) //nolint:errcheck // it waits in the queue until the call ends
		d.Pass(shortly)
		live := d.only("calls?q=bob")
		d.Want("the call", []any{live["kind"], live["caller"], live["called"], live["participants"], live["talkers"], live["queue"]},
			[]any{"prearranged", rig.ID("alice"), ids("fire"), ids("alice", "bob"), ids("bob"), ids("alice")})
		carol.MustCall("fire")

		d.ask(204, "DELETE", fmt.Sprint("calls/", live["id"]), "")
		d.Ended(heard)
		d.WantIdle()
		d.ask(409, "DELETE", fmt.Sprint("calls/", live["id"]), "")
		d.Want("the release on record", []any{d.only("audit")["kind"], d.only("audit")["session"]}, []any{"call-released", live["id"]})

		rungs, _ := d.rungs(live["id"])
		d.wantInOrder(rungs, "alice>server INVITE", "server>bob INVITE", "bob>server 200 OK (INVITE)", "server>alice 200 OK (INVITE)", "carol>server BYE",
			"alice>server Floor Request", "server>alice Floor Granted", "alice>server Floor Release", "server>alice Floor Taken by bob",
			"carol>server INVITE", "server>bob BYE", "bob>server 200 OK (BYE)")
		d.wantText("the metrics", string(d.raw(200, "GET", "/metrics", "", nil)), "\nwilco_units 3\n", `wilco_access_seconds_bucket{le="0.3"} 2`+"\n",
			`wilco_end_to_end_access_seconds_bucket{le="1"} 1`+"\n", `wilco_late_entry_seconds_bucket{le="0.15"} 1`+"\n",
			fmt.Sprintf("wilco_relay_seconds_count %d\n", 1+(len(radioCheck)-1)/3200)) // one in 200 ms

		d.Restart()
		record := d.only("records")
		d.Want("the record", []any{record["id"], record["outcome"], record["participants"], record["bursts"], record["talkers"]},
			[]any{live["id"], "administrator-action", ids("alice", "bob", "carol"), 2, "[]"})
		d.Want("its messages after a restart", d.get(fmt.Sprint("calls/", live["id"], "/messages"))["complete"], false)
	})
}

func TestWhyACallFailed(t *testing.T) {
	atDesk(t, station(), func(d *desk) {
		guest, alice := d.Radio("guest"), d.Radio("alice")
		_, err := guest.Call(d.Context(), "alice")
		d.WantRefusal(err, 403, 107)
		record := d.only("records?q=guest")
		d.Want("a call that was not allowed", []any{record["caller"], record["called"], record["answered"], record["outcome"]},
			[]any{rig.ID("guest"), ids("alice"), nil, "403 Forbidden: 107 user not authorised to make private calls"})
		rungs, _ := d.rungs(record["id"])
		d.wantInOrder(rungs, "guest>server INVITE", "server>guest 403 Forbidden (INVITE): 107 user not authorised to make private calls")

		_, err = alice.Call(d.Context(), "bob")
		refusal, _ := errors.AsType[*client.RefusedError](err)
		d.wantText("a call to someone off the air", d.only("records?q=bob")["outcome"], refusal.Error())
	})
}

func TestATraceHasNoSecretsAndNoOtherCall(t *testing.T) {
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			atDesk(t, station(), func(d *desk) {
				alice, bob := d.Radio("alice", client.Transport(transport)), d.Radio("bob", client.Transport(transport))
				d.Radio("carol")
				call := alice.MustCall("bob")
				d.Radio("chief").MustCall("carol")
				d.Say(call, radioCheck)
				bob.MustAccept().Hangup()
				d.Ended(call)
				record := d.only("records")
				d.Want("the outcome", record["outcome"], "released by "+rig.ID("bob"))

				rungs, text := d.rungs(record["id"])
				file := d.raw(200, "GET", fmt.Sprint("/api/calls/", record["id"], "/pcap"), "", nil)
				d.wantText("the messages", text, "a=x-hidden:mikey ****")
				if found := regexp.MustCompile(`response=|mikey [^*]|carol|chief`).FindString(text + string(file)); found != "" {
					d.T.Errorf("the trace has %q", found)
				}

				path := filepath.Join(d.T.TempDir(), "call.pcap")
				d.Must(os.WriteFile(path, file, 0o600))
				read := func(filter string) int {
					return strings.Count(string(testkit.Run(d.T, "tshark", "-n", "-r", path, "-o", "rtcp.heuristic_rtcp:TRUE", "-Y", filter)), "\n")
				}
				d.Want("the messages that tshark finds sound", read(`(sip || rtcp.app.name == "MCPT") && !_ws.malformed`), len(rungs))
			})
		})
	}
}

func TestOldRecordsAndMessagesGo(t *testing.T) {
	config := station()
	config.History.Records, config.History.TraceMiB = 2, new(0)
	atDesk(t, config, func(d *desk) {
		guest := d.Radio("guest")
		for _, user := range []string{"alice", "bob", "carol"} {
			_, err := guest.Call(d.Context(), user)
			d.WantRefusal(err, 403, 107)
		}
		records := d.get("records")["items"]
		d.Want("the records", column(records, "called"), []any{ids("carol"), ids("bob")})
		ladder := d.get(fmt.Sprint("calls/", column(records, "id")[0], "/messages"))
		d.Want("the messages", []any{ladder["messages"], ladder["complete"]}, "[[] false]")
	})
}

func TestEvents(t *testing.T) {
	atDesk(t, station(), func(d *desk) {
		stream := d.open("GET", "/api/events", "", nil)
		defer stream.Body.Close()
		lines := bufio.NewScanner(stream.Body)
		// await passes over events until one of a name has all the parts.
		await := func(name string, parts ...string) {
			d.T.Helper()
			giveUp := time.AfterFunc(time.Minute, func() { stream.Body.Close() })
			defer giveUp.Stop()
			for event := ""; lines.Scan(); event = lines.Text() {
				if event == "event: "+name && !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(lines.Text(), part) }) {
					return
				}
			}
			d.T.Fatalf("no %s event with %q", name, parts)
		}
		await("reset")
		d.Pass(5 * time.Minute) // longer than any other request may take
		d.ask(201, "POST", "users", `{"id": "dave", "password": "secret", "groups": ["fire"]}`)
		await("user", "dave", "added")
		await("group", "fire", "changed")
		d.Member("bob", "fire")
		await("unit", "bob", "added")
		call := d.Member("dave", "fire").MustCall("fire", client.AtLevel(client.Emergency))
		d.Press(call)
		await("call", `"priority":"emergency"`, `"talkers":["`+rig.ID("dave"))
		call.Hangup()
		await("call", `"ended"`)

		d.ask(200, "PATCH", "users/chief", `{"admin": false}`)
		for lines.Scan() {
			d.Want("what a former administrator is sent", lines.Text(), "")
		}
	})
}
