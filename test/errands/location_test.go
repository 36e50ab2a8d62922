package errands_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/server"
)

const aReport = "<Report"

func (r *radio) moveTo(latitude, longitude float64) *radio {
	r.w.T.Helper()
	r.w.Must(r.SetPosition(r.w.Context(), client.Position{Latitude: latitude, Longitude: longitude}))
	return r
}

func degrees(p *client.Position) string {
	if p == nil {
		return "nowhere"
	}
	return fmt.Sprintf("%.3f,%.3f", p.Latitude, p.Longitude)
}

// sees checks what the server last heard from a user's one radio.
func (r *radio) sees(user, want string) client.Sighting {
	r.w.T.Helper()
	r.w.Pass(2 * time.Second)
	sightings, err := r.Sightings(r.w.Context(), user)
	if err != nil || len(sightings) != 1 {
		r.w.T.Fatalf("the sightings of %s: %v, %v", user, sightings, err)
	}
	r.w.Want("the position of "+user, degrees(sightings[0].Position), want)
	return sightings[0]
}

func TestLocationReports(t *testing.T) {
	s := newStation()
	s.user("alice").Admin = true
	s.Location.Normal = server.ReportingConfig{
		Report: []string{"coordinate", "cell"}, MinInterval: time.Second, Distance: 500,
		Changes: []string{"cell"}, Events: []string{"log-on", "private-call", "alias-activation"},
	}
	s.Location.Emergency.Every = 5 * time.Second
	s.run(t, func(w *world) {
		alice, bob, ctx := w.radio("alice"), w.radio("bob").moveTo(50, 8), w.Context()
		w.Want("on logging on", alice.sees("bob", "50.000,8.000").Emergency, false)
		bob.moveTo(50.002, 8)
		alice.sees("bob", "50.000,8.000")
		w.Must(bob.SetPosition(ctx, client.Position{Latitude: 50.01, Longitude: 8, Altitude: 120}))
		w.Want("the altitude", alice.sees("bob", "50.010,8.000").Position.Altitude, 120)

		bob.moveTo(50.011, 8)
		located, err := alice.Locate(ctx, "bob")
		w.Must(err)
		w.Want("on request (§13.3.3)", degrees(located[0].Position), "50.011,8.000")

		for _, cell := range []string{"262001" + strings.Repeat("01", 14), "262001" + strings.Repeat("10", 14)} {
			bob.SetCell(client.Cell{ID: cell})
			w.Pass(2 * time.Second)
		}
		w.Want("on a change of cell", alice.sees("bob", "50.011,8.000").Cell.ID, "262001"+strings.Repeat("10", 14))
		bob.moveTo(50.012, 8).holding("duty")
		alice.sees("bob", "50.012,8.000")
		bob.sent(sip.MESSAGE, aReport).has("§13.3.4.2", "<FunctionalAlias>duty")
		bob.moveTo(50.013, 8).MustCall("alice").Hangup()
		bob.sent(sip.INVITE, "").has("§13.3.4.2, in the request that fires the trigger", aReport)
		alice.sees("bob", "50.013,8.000")

		reportsIn := func(d time.Duration) int {
			before := bob.count(sip.MESSAGE, aReport)
			w.Pass(d)
			return bob.count(sip.MESSAGE, aReport) - before
		}
		w.Must(bob.Alert(ctx, "fire"))
		w.Want("reports in an emergency", reportsIn(16*time.Second), 3)
		w.Want("they say so", alice.sees("bob", "50.013,8.000").Emergency, true)
		w.Must(bob.CancelAlert(ctx, "fire", ""))
		w.Want("reports after it", reportsIn(time.Minute), 0)

		_, err = bob.Sightings(w.Context(), "alice")
		w.Want("for one who is no administrator", strings.Contains(fmt.Sprint(err), "only an administrator"), true)
	})
}

func TestAreas(t *testing.T) {
	s := newStation()
	s.user("bob").EmergencyGroup = "fire"
	s.Location.Normal.MinInterval = time.Second
	s.Location.Areas = []server.AreaConfig{
		{Name: "harbour", Group: "fire", Centre: "50, 8", Radius: 5000},
		{Alert: true, Centre: "50.01, 8", Radius: 200},
	}
	s.Aliases[1].Area, s.Aliases[1].Locked = "harbour", true
	s.run(t, func(w *world) {
		alice, bob := w.radio("alice").in("fire"), w.radio("bob").moveTo(51, 8)
		w.Pass(2 * time.Second)
		bob.moveTo(50, 8)
		w.Pass(2 * time.Second)
		w.is("in the harbour (§6.3.2.4.2, §9A.2.1.4)", []any{bob.Affiliations(), bob.Aliases()}, "[[fire] [duty]]")
		w.Want("giving up a locked alias", errors.Is(bob.DeactivateAlias(w.Context(), "duty"), client.ErrInvalid), true)

		w.Must(bob.moveTo(50.01, 8).Expect(client.AlertAreaEntered).Err)
		w.Want("the alert (§6.3.2.4.1)", degrees(alice.Expect(client.AlertRaised).Position), "50.010,8.000")
		bob.moveTo(51, 8).Expect(client.AlertAreaLeft)
		w.Pass(2 * time.Second)
		w.is("outside", []any{bob.Affiliations(), bob.Aliases()}, "[[] []]")
	})
}

func TestLocationWithTheFloor(t *testing.T) {
	eitherWay(t, func(t *testing.T, way client.Option, placing string) {
		newStation().allow("alice", "location-info-when-talking", "request-locally-initiated-ambient-listening").run(t, func(w *world) {
			alice, bob := w.radio("alice", way).moveTo(50, 8), w.radio("bob", way, client.AllowAmbientListening(nil)).in("fire").moveTo(40, 9)
			talker := func(to *radio) string { return degrees(to.Expect(client.FloorTaken).Talkers[0].Position) }
			for _, target := range []string{"bob", "fire"} {
				call, taken := alice.moveTo(50, 8).MustCall(target, client.TalkFirst()), bob.MustAccept()
				w.speak("alice", call, taken)
				w.Want("with an implicit request", talker(bob), "50.000,8.000")
				alice.sent(placing, "").has("003 §11.1.1.2.1.1 step 13, §11.1.1.2.2.1 step 13; §10.1.1.2.1.1", "mc_implicit_request", aReport, "<latitude")
				alice.moveTo(-33.5, -70.5)
				w.speak("alice", call, taken)
				w.Want("with a Floor Request", talker(bob), "-33.500,-70.500")
				w.speak("bob", taken, call)
				w.Want("without the right", talker(alice), "nowhere")
				call.Hangup()
				w.Ended(taken)
			}
			alice.MustCall("bob").Hangup()
			alice.sent(placing, `uri="bob`).lacks("003 step 13, with no implicit request", aReport)
			bob.MustCall("alice", client.TalkFirst()).Hangup()
			bob.sent(placing, `uri="alice`).lacks("003 step 13a, without the right", aReport)

			_, err := alice.OpenMicrophone(w.Context(), "bob")
			w.Must(err)
			alice.sent(placing, "ambient-listening").has("003 §11.1.6.2.2.1 step 8f ii", aReport)
		})
	})
}
