package location_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/geo"
	"github.com/wilco-mcptt/wilco/internal/role/location"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

var everyMinute = location.Config{Reporting: &xmldoc.LocationConfiguration{
	Normal: xmldoc.Reporting{Triggers: []xmldoc.Trigger{{Kind: xmldoc.Periodic, ID: "t", Amount: 60}}},
}}

// The areas reach about a degree north and south of their centres.
var areas = location.Config{Areas: map[string]geo.Area{
	fire:               {geo.Sector(xmldoc.Coordinate{Latitude: 10}, 111_000, 0, 360), geo.Sector(xmldoc.Coordinate{Latitude: 11.5}, 111_000, 0, 360)},
	location.AlertArea: {geo.Sector(xmldoc.Coordinate{Latitude: 20}, 111_000, 0, 360)},
}}

const (
	enteredFire, leftFire   = "fire@ group-geo-area-ind>true", "fire@ group-geo-area-ind>false"
	enteredAlert, leftAlert = "emergency-alert-area-ind>true", "emergency-alert-area-ind>false"
)

func TestNothingUnlessConfigured(t *testing.T) {
	run(t, location.Config{}, func(r *rig) {
		a := r.radio(alice, "a")
		a.moveTo(10)
		r.Pass(time.Hour)
		a.told()
	})
}

func TestConfiguration(t *testing.T) {
	run(t, everyMinute, func(r *rig) {
		a := r.radio(alice, "a")
		req := a.Request()
		r.wantForm(req, alice)
		r.Want("the trigger", strings.Contains(string(req.Body), `<PeriodicReport TriggerId="t">60<`), true)
		r.Pass(time.Hour)
		a.told()

		r.LogOn(r.dir, alice, "a", serverAddr, a.Addr())
		r.Pass(time.Millisecond)
		r.LogOn(r.dir, alice, "a", serverAddr, a.Addr())
		r.Pass(time.Minute)
		a.told("<Configuration")

		r.Close()
		r.Service = location.New(r.cfg)
		r.Pass(time.Minute)
		a.told("<Configuration")
	})
}

func TestConfigurationIsRepeated(t *testing.T) {
	run(t, everyMinute, func(r *rig) {
		early, unwilling, gone := r.radio(alice, "a"), r.radio(bob, "b"), r.radio(boss, "c")
		for _, c := range []*radio{early, unwilling, gone} {
			c.Status.Store(480)
		}
		r.Pass(time.Second)
		early.Status.Store(200)
		r.LogOff(r.dir, boss, "c")
		r.Pass(time.Hour)
		r.Want("configurations", []int{len(early.Requests()), len(unwilling.Requests()), len(gone.Requests())}, "[2 5 1]")
	})
}

func TestReports(t *testing.T) {
	run(t, location.Config{}, func(r *rig) {
		a1, a2 := r.radio(alice, "a1"), r.radio(alice, "a2")
		a1.moveTo(1)
		r.wantLatitude(alice, "a1", "1.000")
		r.wantLatitude(alice, "a2", "none")
		a1.Do("200", sip.MESSAGE, siptest.Info(`<mcptt-client-id><mcpttString>a2</mcpttString></mcptt-client-id>`), part(report("", north(2))))
		r.wantLatitude(alice, "a2", "2.000")

		// Nobody reports for another.
		r.radio(bob, "b").Do("200", sip.MESSAGE, part(report("", north(3))),
			siptest.Info(`<mcptt-request-uri><mcpttURI>`+alice+`</mcpttURI></mcptt-request-uri><mcptt-client-id><mcpttString>a1</mcpttString></mcptt-client-id>`))
		r.wantLatitude(bob, "b", "3.000")
		a1.Do("200", sip.MESSAGE, part(report("", "")))
		r.wantLatitude(alice, "a1", "1.000")

		earlier := measured(time.Now().Add(-time.Second))
		a2.Do("200", sip.MESSAGE, part(report("", north(4)+measured(time.Now()))))
		a2.Do("200", sip.MESSAGE, part(report("", north(5)+earlier)))
		r.wantLatitude(alice, "a2", "4.000")
		r.Pass(time.Minute)
		a2.Do("200", sip.MESSAGE, part(report("", north(5)+earlier)))
		r.wantLatitude(alice, "a2", "5.000")

		r.LogOff(r.dir, alice, "a1")
		r.Carried(alice, "a1", []byte(document(report("", north(6)))))
		r.LogOn(r.dir, alice, "a1", serverAddr, a1.Addr())
		r.wantLatitude(alice, "a1", "none")
	})
}

func TestRefusals(t *testing.T) {
	run(t, location.Config{}, func(r *rig) {
		a, here := r.radio(alice, "a"), part(report("", north(1)))
		r.radio(bob, "").Do("404 141", sip.MESSAGE, here)
		a.Do("400", sip.MESSAGE, part("<Report>"))
		a.Do("403 140", sip.MESSAGE, strings.Replace(here, "<latitude>", `<latitude type="Encrypted">`, 1))
		a.Do("403 100", sip.MESSAGE, part(`<Request RequestId="1"/>`))
		a.Do("403 100", sip.MESSAGE, part(`<Configuration/>`))
		a.Do("413", sip.MESSAGE, part(report(strings.Repeat("x", 17_000), north(1))))

		// These are for other roles.
		for _, params := range []string{"<alert-ind>true</alert-ind>", "<alert-ind>false</alert-ind>", "<emergency-ind>false</emergency-ind>", "<"} {
			a.Do("501", sip.MESSAGE, siptest.Info(params), here)
		}
		a.Do("501", sip.MESSAGE, siptest.Part("text/plain", "hello"), here)
		a.Do("501", sip.MESSAGE, siptest.Info(""))
		a.Do("501", sip.OPTIONS, here)
		r.wantLatitude(alice, "a", "none")
	})
}

func TestCarried(t *testing.T) {
	run(t, areas, func(r *rig) {
		a := r.radio(alice, "a")
		encrypted := strings.Replace(report("", north(1)), "<latitude>", `<latitude type="Encrypted">`, 1)
		for content, passed := range map[string]bool{
			report("", north(10)): true, encrypted: true,
			"<Configuration/>": false, report("", north(1)) + "<Request/>": false, "<": false,
		} {
			r.Want(content, string(r.Carried(alice, "a", []byte(document(content)))) == document(content), passed)
		}
		r.wantLatitude(alice, "a", "10.000")
		a.told(enteredFire)
	})
}

func TestNotices(t *testing.T) {
	run(t, areas, func(r *rig) {
		a, b := r.radio(alice, "a"), r.radio(bob, "b")
		a.moveTo(0)
		a.told()
		a.moveTo(10)
		r.wantForm(a.Request(), alice)
		a.moveTo(10.2)
		a.moveTo(12) // the group's other area
		a.Do("200", sip.MESSAGE, part(report("", "<MbmsSaId><SaId>1</SaId></MbmsSaId>")))
		r.Pass(time.Hour)
		a.told()
		a.moveTo(20)
		a.told(enteredAlert, leftFire)
		a.moveTo(10)
		a.told(leftAlert, enteredFire)

		b.moveTo(10)
		b.told()
		b.moveTo(20)
		b.told(enteredAlert)
	})
}

func TestUnacknowledgedNotices(t *testing.T) {
	run(t, areas, func(r *rig) {
		a := r.radio(alice, "a")
		a.Status.Store(500)
		a.moveTo(10)
		a.told(enteredFire)
		a.Status.Store(200)
		r.Pass(time.Hour)
		a.told(enteredFire)

		// A radio that refused the news that it left need not hear that it is back.
		a.Status.Store(500)
		a.moveTo(0)
		a.told(leftFire)
		a.Status.Store(200)
		a.moveTo(10)
		r.Pass(time.Hour)
		a.told()

		// One whose answer was lost must, and only after the first notice is over.
		r.deaf.Store(true)
		a.moveTo(0)
		a.moveTo(10)
		r.Pass(sip.Timeout - time.Millisecond)
		a.told(leftFire)
		r.deaf.Store(false)
		r.Pass(time.Hour)
		a.told(enteredFire)
	})
}

// request returns a function that waits for the outcome of Request.
func (r *rig) request(ctx context.Context, user string) func() string {
	outcome := make(chan string, 1)
	go func() {
		positions, err := r.Request(ctx, user)
		words := []any{}
		for _, p := range positions {
			words = append(words, p.ClientID, p.Coordinate != nil)
		}
		if refusal, ok := errors.AsType[*warning.Refusal](err); ok {
			words = append(words, refusal.Status)
		} else if err != nil {
			words = append(words, err)
		}
		outcome <- fmt.Sprint(words)
	}()
	synctest.Wait()
	return func() string { return <-outcome }
}

func TestRequest(t *testing.T) {
	run(t, location.Config{}, func(r *rig) {
		ctx := r.Context()
		r.Want("a stranger", r.request(ctx, "sip:nobody@"+domain)(), "[404]")
		r.Want("off the air", r.request(ctx, alice)(), "[480]")
		a1, b := r.radio(alice, "a1"), r.radio(bob, "b")
		r.Pass(time.Second)
		a2 := r.radio(alice, "a2")

		start, outcome := time.Now(), r.request(ctx, alice)
		id := a1.asked()
		b.Do("200", sip.MESSAGE, part(report(id, "")))
		a1.Do("200", sip.MESSAGE, part(report(id, north(1))))
		a2.Do("200", sip.MESSAGE, part(report(a2.asked(), "")))
		r.Want("both answer", []any{outcome(), time.Since(start)}, "[[a2 false a1 true] 0s]")

		outcome = r.request(ctx, alice)
		a1.Do("200", sip.MESSAGE, part(report(a1.asked(), north(1))))
		r.Want("one answers", []any{outcome(), time.Since(start)}, "[[a1 true] 10s]")

		outcome = r.request(ctx, bob)
		r.wantForm(b.Request(), bob)
		b.moveTo(1)
		r.Want("no answer", outcome(), "[408]")

		short, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		r.Want("no patience", r.request(short, bob)(), "[context deadline exceeded]")
		outcome = r.request(ctx, bob)
		r.LogOff(r.dir, bob, "b")
		r.Want("logged off", outcome(), "[480]")
		a1.Status.Store(415)
		a2.Status.Store(415)
		r.Want("refused", r.request(ctx, alice)(), "[415]")
	})
}

func TestServe(t *testing.T) {
	run(t, location.Config{}, func(r *rig) {
		serve := func(by, method, query string) string {
			w := httptest.NewRecorder()
			r.Serve(w, httptest.NewRequestWithContext(r.Context(), method, location.Path+query, nil), r.dir.User(by))
			var body struct {
				Positions []struct {
					User     string
					Latitude float64
				}
				Error string
			}
			r.Must(json.Unmarshal(w.Body.Bytes(), &body))
			r.Want("an error is explained", body.Error != "", w.Code != 200)
			text := fmt.Sprint(w.Code)
			for _, p := range body.Positions {
				text += fmt.Sprintf(" %s %.1f", p.User, p.Latitude)
			}
			return text
		}
		a, b := r.radio(alice, "a"), r.radio(bob, "b")
		a.moveTo(1)
		b.moveTo(2)
		synctest.Wait()
		for _, c := range [][4]string{
			{boss, "GET", "", "200 " + alice + " 1.0 " + bob + " 2.0"}, {boss, "GET", "?user=bob", "200 " + bob + " 2.0"}, {boss, "GET", "?user=boss", "200"},
			{alice, "GET", "", "403"}, {alice, "POST", "?user=bob", "403"}, {boss, "GET", "?user=nobody", "404"},
			{boss, "POST", "", "400"}, {boss, "DELETE", "", "405"}, {boss, "POST", "?user=boss", "409"}, {boss, "POST", "?user=alice", "504"},
		} {
			r.Want(fmt.Sprint(c[:3]), serve(c[0], c[1], c[2]), c[3])
		}
		b.told()
		fresh := make(chan string)
		go func() { fresh <- serve(boss, "POST", "?user=bob") }()
		b.Do("200", sip.MESSAGE, part(report(b.asked(), north(3))))
		r.Want("fresh", <-fresh, "200 "+bob+" 3.0")
	})
}
