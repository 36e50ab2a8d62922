// Package groups_test tries group calls, emergencies and affiliation with the SDK
// and with hand-written SIP, in virtual time.
package groups_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// word is short, since each listener decodes it.
var word = voice.Low.Say(voice.RadioCheck)[:20*320]

// station is a configuration that a test adjusts.
type station struct{ server.Config }

// newStation has a prearranged group fire and a chat group canteen, of everyone
// but erin. Its SIP is all UDP, which the simulated network can show and drop.
func newStation() *station {
	members := []string{"alice", "bob", "carol", "dave"}
	s := &station{server.Config{
		SIP:   server.SIPConfig{Listen: []string{"udp://" + serverSIP.String()}, Trusted: []string{corePrefix}},
		Users: rig.Users(append(members, "erin")...),
		Groups: []server.GroupConfig{
			{ID: "fire", Members: server.Members(members...)},
			{ID: "canteen", Type: "chat", Members: server.Members(members...)},
		},
	}}
	return s
}

func userIn(c *server.Config, id string) *server.UserConfig {
	return &c.Users[slices.IndexFunc(c.Users, func(u server.UserConfig) bool { return u.ID == id })]
}

func (s *station) user(id string) *server.UserConfig { return userIn(&s.Config, id) }
func (s *station) fire() *server.GroupConfig         { return &s.Groups[0] }
func (s *station) canteen() *server.GroupConfig      { return &s.Groups[1] }

// member returns a user's entry in fire.
func (s *station) member(id string) *server.MemberConfig {
	members := s.fire().Members
	return &members[slices.IndexFunc(members, func(m server.MemberConfig) bool { return m.ID == id })]
}

func (s *station) add(g server.GroupConfig) {
	if g.Members == nil {
		g.Members = slices.Clone(s.fire().Members)
	}
	s.Groups = append(s.Groups, g)
}

// run plays a scenario, beside the package's others.
func (s *station) run(t *testing.T, scenario func(*world)) {
	t.Parallel()
	rig.Simulate(t, s.Config, func(system *rig.System) {
		w := &world{System: system, tap: system.Wiretap(), dead: make(map[netip.Addr]bool)}
		w.Sim.SetFilter(w.keep)
		scenario(w)
	})
}

// inBoth runs a test for the prearranged and for the chat group.
func inBoth(t *testing.T, test func(t *testing.T, group string)) {
	t.Parallel()
	for _, group := range []string{"fire", "canteen"} {
		t.Run(group, func(t *testing.T) { test(t, group) })
	}
}

// world is a system whose SIP is watched.
type world struct {
	*rig.System
	tap   *rig.Wiretap
	peers int

	mu   sync.Mutex
	dead map[netip.Addr]bool
	wire []simnet.Packet
}

func (w *world) keep(p simnet.Packet) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.dead[p.From.Addr()] || w.dead[p.To.Addr()] {
		return false
	}
	if p.From == serverSIP || p.To == serverSIP {
		p.Data = w.tap.Clear(p.Data)
		w.wire = append(w.wire, p)
	}
	return true
}

// radio is an SDK radio at a known address.
type radio struct {
	*rig.Radio
	w    *world
	name string
	addr netip.Addr
}

// radio logs a user in, affiliated to a group unless that is "".
func (w *world) radio(user, group string, options ...client.Option) *radio {
	w.T.Helper()
	host := w.NewHost()
	r := &radio{w.RadioOn(host, user, options...), w, user, host.(*simnet.Host).Addr()}
	if group != "" {
		w.Must(r.Affiliate(w.Context(), group))
	}
	return r
}

func (w *world) trio(group string) (alice, bob, carol *radio) {
	w.T.Helper()
	return w.radio("alice", group), w.radio("bob", group), w.radio("carol", group)
}

// die drops all that the radio sends or is sent from now on.
func (r *radio) die() {
	r.w.mu.Lock()
	defer r.w.mu.Unlock()
	r.w.dead[r.addr] = true
}

// seat is a radio's place in a call.
type seat struct {
	*client.Call
	radio *radio
}

func (r *radio) call(target string, options ...client.CallOption) seat {
	r.w.T.Helper()
	return seat{r.MustCall(target, options...), r}
}

func (r *radio) accept() seat {
	r.w.T.Helper()
	return seat{r.MustAccept(), r}
}

func (r *radio) rejoin(left seat) seat {
	r.w.T.Helper()
	call, err := r.Rejoin(r.w.Context(), left.Info())
	r.w.Must(err)
	return seat{call, r}
}

func (r *radio) refused(status, warning int, target string, options ...client.CallOption) {
	r.w.T.Helper()
	_, err := r.Call(r.w.Context(), target, options...)
	r.w.WantRefusal(err, status, warning)
}

// speaksTo fails the test unless each listener hears what is said.
func (s seat) speaksTo(listeners ...seat) {
	w := s.radio.w
	w.T.Helper()
	w.Say(s.Call, word)
	for _, l := range listeners {
		w.Hear(l.Call, s.radio.name, word)
	}
}

// dropped waits for the server to end the call, having sent no more speech, and
// checks the reason. Status 0 is none.
func (s seat) dropped(status, warning int) {
	w := s.radio.w
	w.T.Helper()
	w.Want("frames for "+s.radio.name, len(w.Ended(s.Call)), 0)
	if status == 0 {
		w.Must(s.Err())
	} else {
		w.WantRefusal(s.Err(), status, warning)
	}
}

// end hangs up, after which the server must have nothing left.
func (w *world) end(seats ...seat) {
	w.T.Helper()
	for _, s := range seats {
		s.Hangup()
	}
	w.WantIdle()
}

func (r *radio) wantNoCall() {
	r.w.T.Helper()
	r.w.Pass(time.Second)
	r.w.Want("calls of "+r.name, len(r.Calls()), 0)
}

// takes fails the test unless a step lasts from least to most.
func (w *world) takes(least, most time.Duration, step func()) {
	w.T.Helper()
	start := time.Now()
	step()
	if took := time.Since(start); took < least || took > most {
		w.T.Errorf("it took %v, want %v to %v", took, least, most)
	}
}

// short writes values with bare names for the URIs of the domain.
func short(values ...any) string {
	text := strings.NewReplacer("sip:", "", "@"+rig.Domain, "").Replace(fmt.Sprintln(values...))
	return strings.Join(strings.Fields(text), " ")
}

// saw checks all of the radio's events since it last looked, but those of the
// floor, of affiliation and of calls that start and end.
func (r *radio) saw(want ...string) {
	r.w.T.Helper()
	r.w.Pass(200 * time.Millisecond)
	var got []string
	for _, e := range r.Drain() {
		switch e.Kind {
		case client.LevelChanged:
			got = append(got, short(e.Group, e.Level, e.User))
		case client.AlertRaised, client.AlertCancelled:
			got = append(got, short(e.Group, e.Kind, e.User))
		case client.ParticipantsChanged, client.MembersAbsent:
			got = append(got, short(e.Kind, e.Users))
		case client.AlertAreaEntered, client.AlertAreaLeft, client.CallMissed, client.AffiliationProposed:
			got = append(got, short(e.Kind))
		}
	}
	r.w.Want(r.name+" saw", strings.Join(got, "; "), strings.Join(want, "; "))
}

// isIn checks the states of TS 24.379 annex G, of which want names those that are not 1.
func (r *radio) isIn(group, want string) {
	r.w.T.Helper()
	s := r.EmergencyState(group)
	var got []any
	for i, state := range []int{s.MEG, s.MEGC, s.MIG, s.MIGC, s.MEA} {
		if state != 1 {
			got = append(got, fmt.Sprint([]string{"MEG", "MEGC", "MIG", "MIGC", "MEA"}[i], state))
		}
	}
	r.w.Want("the states of "+r.name, short(got...), want)
}

// got and sent check the INVITE, MESSAGE and INFO requests that the radio has
// received or sent since the last look, as describe writes them.
func (r *radio) got(want ...string) {
	r.w.T.Helper()
	r.wantRequests("got", func(p simnet.Packet) bool { return p.To.Addr() == r.addr }, want)
}

func (r *radio) sent(want ...string) {
	r.w.T.Helper()
	r.wantRequests("sent", func(p simnet.Packet) bool { return p.From.Addr() == r.addr }, want)
}

func (r *radio) wantRequests(verb string, match func(simnet.Packet) bool, want []string) {
	r.w.T.Helper()
	var got []string
	for _, req := range r.w.take(match) {
		if req.Method == sip.INVITE || req.Method == sip.MESSAGE || req.Method == sip.INFO {
			got = append(got, r.w.describe(req))
		}
	}
	r.w.Want(r.name+" "+verb, strings.Join(got, "; "), strings.Join(want, "; "))
}

// take returns the requests among the packets that match, and forgets those.
func (w *world) take(match func(simnet.Packet) bool) (requests []*sip.Request) {
	w.Pass(200 * time.Millisecond)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.wire = slices.DeleteFunc(w.wire, func(p simnet.Packet) bool {
		if !match(p) {
			return false
		}
		if req, _, _ := sip.Parse(p.Data); req != nil {
			requests = append(requests, req)
		}
		return true
	})
	return requests
}

// forget passes over what has been sent and reported so far.
func (w *world) forget(radios ...*radio) {
	w.take(func(simnet.Packet) bool { return true })
	for _, r := range radios {
		r.Drain()
	}
}

// describe gives a request's method, Resource-Priority, calling user and indications.
func (w *world) describe(req *sip.Request) string {
	w.T.Helper()
	m, err := leg.ReadRequest(req)
	w.Must(err)
	method := req.Method
	if method == sip.INVITE && strings.Contains(req.Header.Get("To"), "tag=") {
		method = "re-INVITE"
	}
	return short(method, m.Priority, m.Info.CallingUserID, flags(&m.Info))
}

// flags writes true as +name and false as -name.
func flags(info *xmldoc.Info) string {
	names := []string{"emergency", "alert", "peril", "emergency-rcvd", "alert-rcvd"}
	var all []any
	for i, flag := range []xmldoc.Flag{info.Emergency, info.Alert, info.ImminentPeril, info.EmergencyReceived, info.AlertReceived} {
		if flag != xmldoc.Absent {
			all = append(all, map[xmldoc.Flag]string{xmldoc.True: "+", xmldoc.False: "-"}[flag]+names[i])
		}
	}
	if info.OriginatedBy != "" {
		all = append(all, "of", info.OriginatedBy)
	}
	return short(all...)
}
