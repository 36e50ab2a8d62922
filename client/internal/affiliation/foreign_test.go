package affiliation_test

import (
	"bytes"
	"errors"
	"regexp"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// script replaces the server with one that takes every request, and notifies
// status after each. It returns the requests.
func (r *rig) script(status func(pid string) []byte) <-chan *sip.Request {
	r.crash()
	requests := make(chan *sip.Request, 256)
	var notifier *sip.Notifier
	r.listen(func(in *sip.Incoming) {
		requests <- in.Request
		var pid string
		if in.Method == sip.SUBSCRIBE {
			notifier = in.Notifier(sip.SubscriptionOptions{Events: func(sip.Event) {}})
		} else {
			pid = string(regexp.MustCompile(`p-id>([^<]+)`).FindSubmatch(in.Body)[1])
			in.Reply(200)
		}
		var m sip.Message
		m.SetBody("application/pidf+xml", status(pid))
		notifier.Notify(m)
	})
	return requests
}

func affiliatedUntil(expires time.Time, pid string) []byte {
	return []byte(`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:x="urn:3gpp:ns:mcpttPresInfo:1.0" entity="` + alice + `">` +
		`<tuple id="a"><status><x:affiliation group="` + group1 + `" status="affiliated" expires="` + expires.Format(time.RFC3339) +
		`"/></status></tuple><x:p-id>` + pid + `</x:p-id></presence>`)
}

// TS 24.379 §9.2.1.2 and §9.2.1.3.
func TestRequestsOnTheWire(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio(alice, "a")
		requests := r.script(func(pid string) []byte { return affiliatedUntil(time.Now().Add(time.Hour), pid) })
		next := func(method, expires string, texts ...string) *sip.Request {
			t.Helper()
			req := <-requests
			r.Want("request", []any{req.Method, req.URI, req.Header.Get("Event"), req.Header.Get("Expires"), req.Header.Get("P-Preferred-Service")},
				[]any{method, participating, "presence", expires, "urn:urn-7:3gpp-service.ims.icsi.mcptt"})
			for _, text := range append(texts, alice+"</mcpttURI></mcptt-request-uri>") {
				r.Want(text, regexp.MustCompile(text).Match(req.Body), true)
			}
			return req
		}
		r.Must(a.Set(r.Context(), group1))
		subscribe := next(sip.SUBSCRIBE, "4294967295", `<include>//pidf:presence/pidf:tuple\[@id=("|&quot;|&#34;)a("|&quot;|&#34;)]</include>`)
		r.Want("Accept", subscribe.Header.Get("Accept"), "application/pidf+xml")
		next(sip.PUBLISH, "4294967295", `entity="`+alice, `<tuple id="a"><status><mcpttPI10:affiliation group="`+group1+`"/></status>`)
		r.wantRefusal(a.Set(r.Context()), 0, 0, group1) // this server lets nobody leave
		next(sip.PUBLISH, "0", `<tuple id="a"><status/>`)
	})
}

func TestAffiliationIsRenewedBeforeItExpires(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio(alice, "a")
		var expires time.Time
		requests := r.script(func(pid string) []byte {
			if !expires.IsZero() && time.Now().After(expires) {
				t.Errorf("renewed %v late", time.Since(expires))
			}
			expires = time.Now().Add(time.Hour)
			return affiliatedUntil(expires, pid)
		})
		r.Must(a.Sync(r.Context()))
		r.Pass(29 * time.Minute)
		r.offline.Store(true)
		r.Pass(10 * time.Minute)
		r.offline.Store(false)
		r.Pass(2 * time.Hour)
		r.Want("requests", len(requests), 1+4)
		<-requests
		for range len(requests) {
			r.Want("a PUBLISH of the group", bytes.Contains((<-requests).Body, []byte(group1)), true)
		}
		a.Close()
		r.Pass(2 * time.Hour)
		r.Want("requests after Close", len(requests), 0)
	})
}

func TestStatusOfAnotherStack(t *testing.T) {
	const first, second = "urn:uuid:00000000-0000-1000-8000-0123456789ab", "urn:uuid:00000000-0000-1000-8000-0123456789cd"
	sample := testkit.ReadReference(t, "samples/ella/user-notify.xml")
	run(t, func(r *rig) {
		a := r.radio(alice, first)
		r.script(func(string) []byte { return sample })
		groups, err := a.Query(r.Context(), alice)
		r.Must(err)
		r.Want("Query", groups, map[string][]string{first: {group1}, second: nil})
		r.Want("a change that is never decided", errors.Is(a.Apply(r.Context(), join(group2)), sip.ErrTimeout), true)
		a.saw("[group1]")

		r.script(func(string) []byte { return sample[:len(sample)/2] })
		r.Want("a broken status", errors.Is(a.Sync(r.Context()), xmldoc.ErrMalformed), true)
		a.saw()
	})
}
