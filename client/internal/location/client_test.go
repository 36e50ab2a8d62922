package location_test

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/location"
	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/geo"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	server "github.com/wilco-mcptt/wilco/internal/role/location"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	domain = "mcptt.example.com"
	alice  = "sip:alice@" + domain
	fire   = "sip:fire@" + domain
)

var (
	serverAddr, radioAddr = netip.MustParseAddrPort("10.0.0.1:5060"), netip.MustParseAddrPort("10.0.2.1:5060")
	participating         = sip.URI{User: "participating", Host: domain}
)

// rig is Alice's radio.
type rig struct {
	siptest.T
	*location.Client
	net     *simnet.Net
	notices chan string
}

// run also checks all XML that the radio sends against the schemas.
func run(t *testing.T, test func(*rig)) {
	var bodies siptest.Bodies
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: siptest.T{T: t}, net: simnet.New(1), notices: make(chan string, 16)}
		r.net.SetFilter(func(p simnet.Packet) bool {
			if p.From == radioAddr {
				bodies.Add(p)
			}
			return true
		})
		var client atomic.Pointer[location.Client]
		endpoint := r.listen(radioAddr, sip.Config{
			FirstHop: "udp://" + serverAddr.String(), Credentials: sip.Credentials{User: "alice", Password: "secret"},
			Handler: func(in *sip.Incoming) {
				if !client.Load().Handle(in) {
					in.Reply(501)
				}
			},
		})
		r.Client = location.New(location.Config{
			Endpoint: endpoint, Identity: sip.URI{User: "alice", Host: domain}, Service: participating, User: alice, ClientID: "a",
			GroupArea: func(group string, entered bool) { r.notices <- fmt.Sprint(group, " ", entered) },
			AlertArea: func(entered bool) { r.notices <- fmt.Sprint("alert ", entered) },
		})
		client.Store(r.Client)
		defer r.Close()
		test(r)
	})
	if bodies.Validate(t) == 0 {
		t.Error("the radio sent no XML")
	}
}

func (r *rig) listen(addr netip.AddrPort, cfg sip.Config) *sip.Endpoint {
	cfg.Network, cfg.Listen, cfg.UDPOnly = r.net.Host(addr.Addr().String()), []string{"udp://" + addr.String()}, true
	endpoint, err := sip.Listen(r.Context(), cfg)
	r.Must(err)
	r.Cleanup(func() { endpoint.Close() })
	return endpoint
}

func (r *rig) moveTo(latitude float64) {
	r.Must(r.Move(location.Place{Coordinate: &xmldoc.Coordinate{Latitude: latitude}}))
}

// peer is a server whose requests are written out from TS 24.379 §13.2.
func (r *rig) peer() *siptest.Peer {
	return siptest.NewPeer(r.T, r.net.Host(serverAddr.Addr().String()), "sip:other@"+domain, radioAddr, alice)
}

func part(content string) string {
	return siptest.Part("application/vnd.3gpp.mcptt-location-info+xml", `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">`+content+`</location-info>`)
}

func configuration(criteria string) string {
	return part(`<Configuration><NonEmergencyLocationInformation><GeographicalCoordinate/><minimumIntervalLength>10</minimumIntervalLength>` +
		`</NonEmergencyLocationInformation><TriggeringCriteria>` + criteria + `</TriggeringCriteria></Configuration>`)
}

var gist = regexp.MustCompile(`ReportID="\w+"|"\w*Emergency"|<TriggerId>\w+|<latitude|<CurrentLocation/>`)

func gistOf(body []byte) string { return strings.Join(gist.FindAllString(string(body), -1), " ") }

func (r *rig) sent(p *siptest.Peer, want ...string) {
	r.Helper()
	var got []string
	for _, req := range p.Requests() {
		got = append(got, gistOf(req.Body))
	}
	r.Want("reports", fmt.Sprintf("%q", got), fmt.Sprintf("%q", want))
}

func TestRequest(t *testing.T) {
	run(t, func(r *rig) {
		p := r.peer()
		p.Do("200", sip.MESSAGE, part(`<Request RequestId="q1"/>`))
		r.sent(p, `ReportID="q1" "NonEmergency" <CurrentLocation/>`)
		r.Want("off the globe", r.Move(location.Place{Coordinate: &xmldoc.Coordinate{Latitude: 91}}) != nil, true)
		r.moveTo(1)
		r.SetEmergency(true)
		r.Pass(time.Hour)
		r.sent(p)
		p.Do("200", sip.MESSAGE, part(`<Request RequestId="q2"/>`))
		r.sent(p, `ReportID="q2" "Emergency" <latitude`)
	})
}

func TestPeriodicReports(t *testing.T) {
	run(t, func(r *rig) {
		p, start := r.peer(), time.Now()
		r.moveTo(1)
		p.Do("200", sip.MESSAGE, "P-Asserted-Identity: <tel:+1555>, <sip:other@"+domain+">", configuration(`<PeriodicReport TriggerId="t">20</PeriodicReport>`))
		r.Pass(19500 * time.Millisecond)
		r.sent(p)
		req := p.Request()
		r.Want("the report", []any{time.Since(start), req.URI, req.Header.Get("Accept-Contact"), gistOf(req.Body)},
			`[20s sip:other@`+domain+` *;+g.3gpp.mcptt;require;explicit "NonEmergency" <TriggerId>t <latitude]`)

		// A request is answered within the minimum interval, and starts the period again.
		r.Pass(5 * time.Second)
		p.Do("200", sip.MESSAGE, part(`<Request RequestId="q"/>`))
		r.sent(p, `ReportID="q" "NonEmergency" <latitude`)
		r.Pass(19500 * time.Millisecond)
		r.sent(p)
		p.Request()
		r.Want("the next", time.Since(start), 45*time.Second)
		r.Close()
		r.Pass(time.Hour)
		r.sent(p)
	})
}

func TestReportsWithinOtherRequests(t *testing.T) {
	run(t, func(r *rig) {
		p := r.peer()
		r.moveTo(1)
		r.Want("unconfigured", []string{gistOf(r.Attach(xmldoc.OnGroupCall)), gistOf(r.Alert())}, `[ "Emergency" <latitude]`)
		p.Do("200", sip.MESSAGE, configuration(`<McpttSignallingEvent><GroupCallNonEmergency TriggerId="g"/></McpttSignallingEvent>`))
		r.Pass(time.Minute)
		r.Want("another event", r.Attach(xmldoc.OnPrivateCall) == nil, true)
		r.Want("the event", gistOf(r.Attach(xmldoc.OnGroupCall)), `"NonEmergency" <TriggerId>g <latitude`)
		r.Want("too soon", r.Attach(xmldoc.OnGroupCall) == nil, true)
		r.sent(p)
		r.Pass(10 * time.Second)
		r.sent(p, `"NonEmergency" <TriggerId>g <latitude`)
	})
}

func TestLostReportIsMadeAgain(t *testing.T) {
	run(t, func(r *rig) {
		p := r.peer()
		p.Do("200", sip.MESSAGE, configuration(`<TravelledDistance TriggerId="d">100</TravelledDistance>`))
		const report = `"NonEmergency" <TriggerId>d <latitude`
		for i, status := range []int32{503, 403} {
			p.Status.Store(status)
			r.moveTo(float64(i))
			r.Pass(10 * time.Second)
			r.sent(p, report)
			p.Status.Store(200)
			r.Pass(time.Hour)
			r.sent(p, []string{report}[i:]...) // a refusal is final
		}
	})
}

func TestOtherMessages(t *testing.T) {
	run(t, func(r *rig) {
		p, request := r.peer(), part(`<Request RequestId="q"/>`)
		p.Do("501", sip.MESSAGE, siptest.Info("<alert-ind>true</alert-ind>"), request)
		p.Do("501", sip.MESSAGE, part(`<Report ReportType="Emergency"><CurrentLocation/></Report>`))
		p.Do("501", sip.MESSAGE, siptest.Info(""))
		p.Do("501", sip.OPTIONS, request)
		p.Do("400", sip.MESSAGE, configuration(`<PeriodicReport TriggerId="t">often</PeriodicReport>`))
		p.Do("400", sip.MESSAGE, siptest.Info("<anyExt><group-geo-area-ind>true</group-geo-area-ind></anyExt>"))
		r.sent(p)
		p.Do("200", sip.MESSAGE, request)
		r.Want("reports and notices", []int{len(p.Requests()), len(r.notices)}, "[1 0]")
	})
}

func TestWithTheServer(t *testing.T) {
	run(t, func(r *rig) {
		dir, err := directory.Open(r.Context(), nil, domain, nil)
		r.Must(err)
		defer dir.Close()
		r.Must(dir.Apply(r.Context(), []directory.Account{{User: directory.NewUser(alice), Password: "secret"}}, []*directory.Group{directory.NewGroup(fire, alice)}))
		gate := access.New(dir, nil, nil)
		var service *server.Service
		endpoint := r.listen(serverAddr, sip.Config{Handler: func(in *sip.Incoming) {
			if sender, ok := gate.Authenticate(in); ok {
				service.Handle(in, sender)
			}
		}})
		service = server.New(server.Config{
			Directory: dir, Gate: gate, Identity: participating, Send: endpoint.Send,
			Reporting: &xmldoc.LocationConfiguration{Normal: xmldoc.Reporting{Triggers: []xmldoc.Trigger{{Kind: xmldoc.Travelled, ID: "d", Amount: 100}}}},
			Areas: map[string]geo.Area{
				fire:             {geo.Sector(xmldoc.Coordinate{Latitude: 1}, 1000, 0, 360)},
				server.AlertArea: {geo.Sector(xmldoc.Coordinate{Latitude: 3}, 1000, 0, 360)},
			},
		})
		defer service.Close()
		r.LogOn(dir, alice, "a", serverAddr, radioAddr)
		for latitude, want := range []string{fire + " true", fire + " false", "alert true", "alert false"} {
			r.moveTo(float64(latitude + 1))
			r.Want("notice", <-r.notices, want)
		}
		r.Must(r.Move(location.Place{Coordinate: &xmldoc.Coordinate{Latitude: 4}, LocationDetail: xmldoc.LocationDetail{Altitude: new(-20.0)}}))
		positions, err := service.Request(r.Context(), alice)
		r.Must(err)
		r.Want("the answer", fmt.Sprintf("%.4f %v", positions[0].Coordinate.Latitude, *positions[0].Altitude), "4.0000 -20")
	})
}
