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

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/role/location"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

const (
	domain = "mcptt.example.com"
	alice  = "sip:alice@" + domain
	bob    = "sip:bob@" + domain
	boss   = "sip:boss@" + domain
	fire   = "sip:fire@" + domain
	psi    = "sip:participating@" + domain
)

var serverAddr = netip.MustParseAddrPort("10.0.0.1:5060")

// rig is the service behind a core. Alice is the one member of fire, and the boss
// is an administrator.
type rig struct {
	siptest.T
	*location.Service
	cfg    location.Config
	net    *simnet.Net
	dir    *directory.Directory
	deaf   atomic.Bool // the server gets no responses
	radios int
}

// run also checks all XML that the server sends against the schemas.
func run(t *testing.T, cfg location.Config, test func(*rig)) {
	var bodies siptest.Bodies
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: siptest.T{T: t}, net: simnet.New(1)}
		r.net.SetFilter(func(p simnet.Packet) bool {
			if p.From == serverAddr {
				bodies.Add(p)
				return true
			}
			return !r.deaf.Load() || !strings.HasPrefix(string(p.Data), "SIP/")
		})
		var err error
		r.dir, err = directory.Open(t.Context(), nil, domain, nil)
		r.Must(err)
		defer r.dir.Close()
		accounts := []directory.Account{{User: directory.NewUser(boss)}, {User: directory.NewUser(alice)}, {User: directory.NewUser(bob)}}
		accounts[0].User.Admin = true
		r.Must(r.dir.Apply(t.Context(), accounts, []*directory.Group{directory.NewGroup(fire, alice)}))
		gate := access.New(r.dir, []netip.Prefix{netip.MustParsePrefix("10.0.1.0/24")}, nil)
		server, err := sip.Listen(t.Context(), sip.Config{
			Network: r.net.Host(serverAddr.Addr().String()), Listen: []string{"udp://" + serverAddr.String()}, UDPOnly: true,
			Handler: func(in *sip.Incoming) {
				if !location.Takes(in.Request) {
					in.Reply(501)
				} else if sender, ok := gate.Authenticate(in); ok {
					r.Handle(in, sender)
				}
			},
		})
		r.Must(err)
		defer server.Close()
		cfg.Directory, cfg.Gate, cfg.Identity, cfg.Send = r.dir, gate, sip.URI{User: "participating", Host: domain}, server.Send
		r.cfg, r.Service = cfg, location.New(cfg)
		defer func() { r.Close() }()
		test(r)
	})
	bodies.Validate(t)
}

// radio is a client whose requests are written out from TS 24.379 §13.3.4.2.
type radio struct {
	*siptest.Peer
	rig  *rig
	seen map[string]bool // by Call-ID
}

func (r *rig) radio(user, id string) *radio {
	r.radios++
	p := siptest.NewPeer(r.T, r.net.Host(fmt.Sprint("10.0.1.", r.radios)), user, serverAddr, psi)
	if id != "" {
		r.LogOn(r.dir, user, id, serverAddr, p.Addr())
	}
	return &radio{p, r, make(map[string]bool)}
}

func document(content string) string {
	return `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">` + content + `</location-info>`
}

func part(content string) string {
	return siptest.Part("application/vnd.3gpp.mcptt-location-info+xml", document(content))
}

func report(id, current string) string {
	return `<Report ReportID="` + id + `" ReportType="NonEmergency"><CurrentLocation>` + current + `</CurrentLocation></Report>`
}

// north is a point on the prime meridian.
func north(degrees float64) string {
	return fmt.Sprintf(`<CurrentCoordinate><longitude><threebytes>0</threebytes></longitude>`+
		`<latitude><threebytes>%d</threebytes></latitude></CurrentCoordinate>`, int(degrees/90*(1<<23)))
}

func measured(t time.Time) string {
	return "<anyExt><locTimestamp>" + t.Format(time.RFC3339) + "</locTimestamp></anyExt>"
}

func (c *radio) moveTo(degrees float64) {
	c.rig.Helper()
	c.Do("200", sip.MESSAGE, part(report("", north(degrees))))
}

var gist = regexp.MustCompile(`<Configuration|<Request|fire@|[a-z-]+-area-ind>(true|false)`)

// told checks the MESSAGEs that have come since it was last called.
func (c *radio) told(want ...string) {
	c.rig.Helper()
	var got []string
	for _, req := range c.Requests() {
		if !c.seen[req.CallID()] {
			got = append(got, strings.Join(gist.FindAllString(string(req.Body), -1), " "))
		}
		c.seen[req.CallID()] = true
	}
	c.rig.Want("the radio was told", fmt.Sprintf("%q", got), fmt.Sprintf("%q", want))
}

// wantLatitude takes "none" for a client without a position.
func (r *rig) wantLatitude(user, id, want string) {
	r.Helper()
	synctest.Wait()
	got := "none"
	if p := r.Latest(user, id); p != nil {
		got = fmt.Sprintf("%.3f", p.Coordinate.Latitude)
	}
	r.Want("the latitude of "+id, got, want)
}

// wantForm checks what all MESSAGEs to a radio share.
func (r *rig) wantForm(req *sip.Request, user string) {
	r.Helper()
	r.Want("request", []any{req.Method, req.URI}, []any{"MESSAGE", user})
	r.Want("Accept-Contact", req.Header.Values("Accept-Contact"), []string{
		"*;+g.3gpp.mcptt;require;explicit", `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`,
	})
	r.Want("P-Asserted-Identity", req.Header.Get("P-Asserted-Identity"), "<"+psi+">")
	r.Want("P-Asserted-Service", req.Header.Get("P-Asserted-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcptt")
	r.Want("<mcptt-request-uri>", strings.Contains(string(req.Body), user+"</mcpttURI></mcptt-request-uri>"), true)
}

var requestID = regexp.MustCompile(`RequestId="([^"]+)"`)

// asked returns the ID of the next location request.
func (c *radio) asked() string {
	return string(requestID.FindSubmatch(c.Request().Body)[1])
}
