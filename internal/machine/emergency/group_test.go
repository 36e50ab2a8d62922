package emergency

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

var (
	allRights  = Rights{true, true, true, true, true, true}
	onlyCalls  = Rights{Emergency: true, ImminentPeril: true, CancelEmergency: true, CancelImminentPeril: true}
	onlyAlerts = Rights{Alert: true, CancelAlert: true}
)

func TestApply(t *testing.T) {
	var g Group
	for i, step := range []struct {
		user, asked      string
		may              Rights
		news, correction string
		state            string // level, raisers, alerts
	}{
		{"ann", "-e", allRights, "", "", "0 [] []"},
		{"ann", "+p", allRights, "+p", "", "1 [ann] []"},
		{"ann", "+p", allRights, "", "", "1 [ann] []"},
		{"bob", "+p", allRights, "+p", "", "1 [ann bob] []"},
		{"bob", "-e", allRights, "", "", "1 [ann bob] []"},
		{"bob", "-p", allRights, "-e -p", "", "0 [] []"},
		{"ann", "+p", allRights, "+p", "", "1 [ann] []"},
		{"bob", "+e +a", onlyCalls, "+e -a -p", "+e -a", "2 [bob] []"},
		{"ann", "+p", allRights, "", "+e -p", "2 [bob] []"},
		{"ann", "-p", allRights, "", "", "2 [bob] []"},
		{"ann", "+e +a", allRights, "+e +a", "", "2 [bob ann] [ann]"},
		{"ann", "+e -a", allRights, "", "", "2 [bob ann] [ann]"},
		{"bob", "+e +a", allRights, "+a", "", "2 [bob ann] [ann bob]"},
		{"bob", "-e -a", Rights{}, "", "+e +a", "2 [bob ann] [ann bob]"},
		{"bob", "-e -a @ann", onlyAlerts, "-a @ann", "+e", "2 [bob ann] [bob]"},
		{"bob", "-e -a", onlyCalls, "-e", "+a", "0 [] [bob]"},
		{"bob", "-a", allRights, "-a", "", "0 [] []"},
	} {
		before := g.Level()
		got := g.Apply(step.user, ind(step.asked), step.may)
		if want := (Outcome{before, g.Level(), ind(step.news), ind(step.correction)}); got != want {
			t.Errorf("step %d: got %+v, want %+v", i, got, want)
		}
		if state := fmt.Sprint(g.Level(), g.Raisers(), g.Alerts()); state != step.state || g.Calm() != (state == "0 [] []") {
			t.Fatalf("step %d: the state is %s, want %s; calm is %v", i, state, step.state, g.Calm())
		}
	}
}

func TestDenied(t *testing.T) {
	for _, c := range []struct{ before, asked, want string }{
		{"", "", ""},
		{"", "+e +a", "-e -a"},
		{"", "+p", "-p"},
		{"", "-e", ""},
		{"", "-p", "-p"},
		{"+p", "-p", "-p"},
		{"+e -a", "-p", ""},
		{"+e -a", "-e -a", "+e"},
		{"+e +a", "-e", "+e"},
		{"+e +a", "-e -a", "+e +a"},
	} {
		var g Group
		g.Apply("ann", ind(c.before), allRights)
		if got := g.Denied("ann", ind(c.asked), onlyAlerts); got != ind(c.want) {
			t.Errorf("%+v: got %+v", c, got)
		}
		if got := g.Denied("ann", ind(c.asked), onlyCalls); !got.IsZero() {
			t.Errorf("%+v: with the rights, got %+v", c, got)
		}
	}
}

func TestExpiryLeavesAlerts(t *testing.T) {
	var g Group
	g.Apply("ann", ind("+e +a"), allRights)
	if got := g.Expire(); got != (Outcome{Before: Emergency, News: ind("-e")}) || g.RaisedBy() != "" || g.Calm() {
		t.Errorf("got %+v, leaving %+v", got, g)
	}
}

func TestClear(t *testing.T) {
	var g Group
	g.Apply("ann", ind("+p"), allRights)
	g.Apply("bob", ind("+a"), allRights)
	got := g.Clear()
	if len(got) != 2 || got[0].News != ind("-e -p") || got[1].News != ind("-a @bob") || !g.Calm() {
		t.Errorf("got %+v, leaving %+v", got, g)
	}
}

// Whatever is asked with whatever rights, each view ends up agreeing with the group.
func TestViewsFollowTheGroup(t *testing.T) {
	random, requests := rand.New(rand.NewPCG(1, 2)), combinations()
	mostly := func() bool { return random.IntN(4) > 0 }
	users := []string{"ann", "bob", "cy"}
	var g Group
	views := make([]View, len(users))
	for step := range 20000 {
		sender, asked := random.IntN(len(users)), requests[random.IntN(len(requests))]
		if asked.Validate() != nil || asked.Emergency == xmldoc.False && asked.Alert == xmldoc.True {
			continue
		}
		may := Rights{mostly(), mostly(), mostly(), mostly(), mostly(), mostly()}
		own := &views[sender]
		own.Ask(asked)
		if !g.Denied(users[sender], asked, may).IsZero() {
			own.Refused(asked)
		} else {
			out := g.Apply(users[sender], asked, may)
			own.Accepted(asked, !out.Correction.IsZero())
			own.Corrected(out.Correction)
			for i := range views {
				if i != sender {
					views[i].Told([]Indications{out.News, out.News.Notification()}[random.IntN(2)], false)
				}
			}
		}
		for i, v := range views {
			if v.Level() != g.Level() || v.RequestLevel() != g.Level() || (v.Alert == AlertInitiated) != g.alerts[users[i]] {
				t.Fatalf("step %d: %s asked %+v with %+v; %s has %+v of %+v", step, users[sender], asked, may, users[i], v, g)
			}
		}
	}
}
