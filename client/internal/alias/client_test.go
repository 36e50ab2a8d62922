package alias_test

import (
	"errors"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/alias"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

func TestActivateAndDeactivate(t *testing.T) {
	run(t, func(r *rig) {
		a, second, ctx := r.radio(alice, "a1"), r.radio(alice, "a2"), r.Context()
		r.Must(a.Activate(ctx, false, gate, "sip:crew@MCPTT.example.com"))
		a.has(crew, gate)
		r.Must(second.Activate(ctx, false, desk))
		second.has(crew, desk, gate)
		a.saw("[crew gate]", "[crew desk gate]")
		r.Must(a.Deactivate(ctx, crew))
		a.has(desk, gate)
		r.wantRefusal(a.Activate(ctx, false, fire, crew), "200 100 [fire] []")
		r.Must(a.Deactivate(ctx, desk, gate, crew))
		a.has()
		r.Want("a name that is no URI fails", a.Activate(ctx, false, "crew") != nil, true)
		a.Close()
		r.Want("once closed", a.Activate(ctx, false, crew), alias.ErrClosed)
	})
}

func TestTakeOver(t *testing.T) {
	run(t, func(r *rig) {
		a, b, ctx := r.radio(alice, "a"), r.radio(boss, "b"), r.Context()
		r.Must(a.Activate(ctx, false, desk, gate))
		r.wantRefusal(b.Activate(ctx, false, desk, gate), "200 100 [desk gate] [desk]")
		r.wantRefusal(b.Activate(ctx, true, desk, gate), "200 100 [gate] []")
		b.has(desk)
		a.saw("[desk gate]", "[gate]")
		r.wantRefusal(a.Activate(ctx, true, desk), "200 100 [desk] []")
		r.Must(b.Deactivate(ctx, desk))
		r.Must(a.Sync(ctx))
		a.has(gate)
	})
}

func TestQueries(t *testing.T) {
	run(t, func(r *rig) {
		a, b, ctx := r.radio(alice, "a"), r.radio(boss, "b"), r.Context()
		r.Must(b.Activate(ctx, false, crew))
		r.Must(a.Activate(ctx, false, crew, desk))
		aliases, err := b.Query(ctx, alice)
		r.Want("Alice's", []any{aliases, err}, []any{[]string{crew, desk}, nil})
		users, err := a.Holders(ctx, crew)
		r.Want("the crew", []any{users, err}, []any{[]string{boss, alice}, nil})
		_, err = a.Query(ctx, boss)
		r.wantRefusal(err, "403 100 [] []")
		_, err = b.Holders(ctx, fire)
		r.wantRefusal(err, "403 100 [] []")
	})
}

func TestSyncRestoresWhatEndedWhileAway(t *testing.T) {
	run(t, func(r *rig) {
		a, b, ctx := r.radio(alice, "a"), r.radio(boss, "b"), r.Context()
		r.Must(b.Activate(ctx, false, crew, desk))
		r.LogOff(r.dir, boss, "b")
		r.Must(a.Activate(ctx, false, desk))
		b.logOn()
		r.wantRefusal(b.Sync(ctx), "200 100 [desk] [desk]")
		b.has(crew)
		r.Must(b.Sync(ctx))

		r.crash()
		r.start()
		r.Must(b.Activate(ctx, false, gate)) // over a subscription that the server has forgotten
		b.has(crew, gate)
	})
}

func TestBinding(t *testing.T) {
	run(t, func(r *rig) {
		a, b, ctx := r.radio(alice, "a"), r.radio(boss, "b"), r.Context()
		r.Want("not yet active", errors.Is(b.Bind(ctx, crew, fire), alias.ErrNotActive), true)
		r.Must(b.Activate(ctx, false, crew, desk))
		r.Must(b.Bind(ctx, crew, fire, ems))
		r.wantRefusal(b.Bind(ctx, desk, ems), "403 178 [] []")
		r.wantRefusal(b.Bind(ctx, desk), "403 177 [] []")
		r.Must(b.Unbind(ctx, crew, ems))
		r.Must(b.Bind(ctx, desk, ems))
		r.Want("bound", []string{r.service.Bound(boss, fire), r.service.Bound(boss, ems)}, []string{crew, desk})
		r.offline.Store(true) // the radio itself refuses
		r.wantRefusal(a.Bind(ctx, crew, fire), "403 176 [] []")
		r.wantRefusal(a.Unbind(ctx, crew, fire), "403 176 [] []")
	})
}

// script replaces the server with one that takes every request, and notifies after
// each that the desk is activated for an hour. It returns the requests.
func (r *rig) script() <-chan *sip.Request {
	r.crash()
	requests := make(chan *sip.Request, 256)
	var notifier *sip.Notifier
	r.listen(func(in *sip.Incoming) {
		requests <- in.Request
		if in.Method == sip.SUBSCRIBE {
			notifier = in.Notifier(sip.SubscriptionOptions{Events: func(sip.Event) {}})
		} else {
			in.Reply(200)
		}
		var m sip.Message
		m.SetBody("application/pidf+xml", []byte(`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:x="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="`+boss+`">`+
			`<tuple id="other"><status><x:functionalAlias functionalAliasID="`+desk+`" expires="`+time.Now().Add(time.Hour).Format(time.RFC3339)+`"/>`+
			`<x:functionalAlias functionalAliasID="`+gate+`" status="take-over-possible"/></status></tuple>`+
			`<x:p-id-fa>`+strings.TrimPrefix(string(regexp.MustCompile(`p-id-fa>[^<]+`).Find(in.Body)), "p-id-fa>")+`</x:p-id-fa></presence>`))
		notifier.Notify(m)
	})
	return requests
}

// TS 24.379 §9A.2.1.2, §9A.2.1.3 and §9A.4.2.1.2.
func TestRequestsOnTheWire(t *testing.T) {
	run(t, func(r *rig) {
		b, requests, ctx := r.radio(boss, "b"), r.script(), r.Context()
		next := func(method, expires string, texts ...string) *sip.Request {
			t.Helper()
			req := <-requests
			r.Want("request", []any{req.Method, req.URI, req.Header.Get("Expires"), req.Header.Get("P-Preferred-Service")},
				[]any{method, participating, expires, "urn:urn-7:3gpp-service.ims.icsi.mcptt"})
			for _, text := range texts {
				r.Want(text, strings.Contains(string(req.Body), text), true)
			}
			return req
		}
		const (
			forever = "4294967295"
			target  = boss + "</mcpttURI></mcptt-request-uri>"
			first   = `<tuple id="b"><status><mcpttPIFA10:functionalAlias functionalAliasID="` + desk + `"/>`
			both    = first + `<mcpttPIFA10:functionalAlias functionalAliasID="` + gate + `"/>`
		)
		r.wantRefusal(b.Activate(ctx, true, gate), "0 0 [gate] [gate]") // this server changes nothing
		req := next(sip.SUBSCRIBE, forever, target, "<anyExt><request-type>functional-alias-status-determination<")
		r.Want("SUBSCRIBE", []string{req.Header.Get("Event"), req.Header.Get("Accept")}, "[presence application/pidf+xml]")
		r.Want("Event", next(sip.PUBLISH, forever, target, `entity="`+boss, both+"</status>").Header.Get("Event"), "presence")
		next(sip.PUBLISH, forever, both+"<mcpttPIFA10:take-over>true<")
		r.wantRefusal(b.Deactivate(ctx, desk), "0 0 [desk] [gate]")
		next(sip.PUBLISH, "0", `<tuple id="b"><status/>`)

		r.Pass(29 * time.Minute)
		r.Want("requests before half of the hour", len(requests), 0)
		r.Pass(2 * time.Minute)
		next(sip.PUBLISH, forever, first+"</status>")

		r.Must(b.Bind(ctx, desk, fire))
		req = next(sip.MESSAGE, "", "<binding-ind>true</binding-ind><binding-fa-uri>"+desk, "<mcpttString>b<", `<entry uri="`+fire)
		r.Want("Accept-Contact", req.Header.Values("Accept-Contact"), []string{
			"*;+g.3gpp.mcptt;require;explicit", `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`,
		})
	})
}
