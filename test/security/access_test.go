package security

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func token(s *rig.System, user string) string {
	token, err := server.IssueToken(s.Context(), s.Config, user)
	s.Must(err)
	return token
}

func request(s *rig.System, method, path, token, body string) (int, []byte) {
	s.T.Helper()
	host := s.NewHost()
	transport := &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
		return network.DialHost(ctx, host, address)
	}}
	req, err := http.NewRequestWithContext(s.Context(), method, s.URL()+path, strings.NewReader(body))
	s.Must(err)
	if req.Header.Set("Content-Type", "application/json"); token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := transport.RoundTrip(req)
	s.Must(err)
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	s.Must(err)
	return resp.StatusCode, answer
}

func status(s *rig.System, method, path, token string) int {
	s.T.Helper()
	status, _ := request(s, method, path, token, "")
	return status
}

// Alice is a member of the group, and carol the wrong user.
func TestEachHTTPRouteWithNoCredentialsAndTheWrongUsers(t *testing.T) {
	rig.Simulate(t, fireBrigade(), func(s *rig.System) {
		const xcap = configdoc.RootPath + "/"
		id, group := rig.ID("alice"), xcap+configdoc.GroupPath(rig.ID("fire"))
		type outcome struct{ nobody, carol, alice int }
		open, anyUser, alices, admins := outcome{200, 200, 200}, outcome{403, 200, 200}, outcome{403, 403, 200}, outcome{403, 403, 403}
		routes := map[string]outcome{
			"GET /healthz": open, "GET /readyz": open, "GET /metrics": open,
			"GET /.well-known/openid-configuration": open, "GET /idms/keys": open,
			"GET /idms/authorize": {400, 400, 400}, "POST /idms/authorize": {400, 400, 400},
			"POST /idms/token": {400, 400, 400}, "POST /idms/revoke": {400, 400, 400},
			"GET /idms/userinfo": anyUser, "POST /idms/userinfo": anyUser,

			"POST " + kmsdoc.InitPath:                                     anyUser,
			"POST " + kmsdoc.KeyProvPath:                                  anyUser, // for the user's own
			"POST " + kmsdoc.KeyProvPath + "/" + id:                       alices,
			"POST " + kmsdoc.KeyProvPath + "/" + id + "/BC17C20000000000": alices,
			"POST " + kmsdoc.KeyProvPath + "/" + rig.ID("gms"):            admins,
			"POST " + kmsdoc.KeyProvPath + "/" + rig.ID("participating"):  admins,
			"POST " + kmsdoc.CertCachePath:                                anyUser,
			"POST " + kmsdoc.CertCachePath + "/1":                         anyUser,
			"POST " + kmsdoc.CertPath + "/kms.example.net":                {403, 404, 404},
			"POST " + kmsdoc.LookupPath + "/" + id:                        anyUser,
			"POST " + kmsdoc.RedirectPath + "/" + id:                      {403, 400, 400},

			"GET " + xcap + configdoc.CapabilitiesPath:                      open,
			"GET " + xcap + configdoc.InitialConfigPath("urn:uuid:1"):       open,
			"GET " + xcap + configdoc.ServiceConfigPath:                     anyUser,
			"GET " + xcap + configdoc.UEConfigPath(id, "urn:uuid:1"):        alices,
			"GET " + xcap + configdoc.ProfilePath(id, 0):                    alices,
			"GET " + xcap + configdoc.ProfilePath(id, 0) + "/~~/*/@XUI-URI": alices,
			"PUT " + xcap + configdoc.ProfilePath(id, 0):                    {405, 405, 405},
			"GET " + xcap + configdoc.KeyDirectory + rig.ID("fire"):         {404, 404, 404},
			"GET " + group: alices,
			"GET " + group + "/~~/group/list-service": alices,
			"POST " + group:   {403, 403, 400},
			"DELETE " + group: {405, 405, 405},
			"GET /locations":  admins,
		}
		// The admin API lists its own routes, so that none can be forgotten here.
		var api struct{ Paths map[string]map[string]any }
		_, description := request(s, "GET", "/api/openapi.json", "", "")
		if s.Must(json.Unmarshal(description, &api)); len(api.Paths) == 0 {
			t.Error("the admin API has no routes")
		}
		for path, methods := range api.Paths {
			for method := range methods {
				routes[strings.ToUpper(method)+" "+regexp.MustCompile(`{\w+}`).ReplaceAllString(path, "alice")] = admins
			}
		}
		carol, alice := token(s, "carol"), token(s, "alice")
		for route, want := range routes {
			method, path, _ := strings.Cut(route, " ")
			s.Want(route, outcome{status(s, method, path, ""), status(s, method, path, carol), status(s, method, path, alice)}, want)
		}
	})
}

// exchange sends one request from a new machine, in a user's name.
func exchange(s *rig.System, login sip.Credentials, as, method, event string, parts ...multipart.Part) int {
	endpoint, err := sip.Listen(s.Context(), sip.Config{Network: s.NewHost(), FirstHop: s.SIPAddresses()[0], Credentials: login})
	s.Must(err)
	defer endpoint.Close()
	from, target := sip.URI{Scheme: "sip", User: as, Host: rig.Domain}, sip.URI{Scheme: "sip", User: "participating", Host: rig.Domain}
	req := sip.NewRequest(method, target, from, target)
	if method == sip.REGISTER {
		req = sip.NewRequest(method, sip.URI{Host: rig.Domain}, from, from)
	}
	req.Header.Add("P-Asserted-Identity", "<"+rig.ID("alice")+">")
	req.Header.Add("Contact", sip.Address{URI: endpoint.Contact(sip.Flow{})}.String())
	if event != "" {
		req.Header.Add("Event", event)
		req.Header.Add("Expires", sip.FormatSeconds(sip.MaxExpires))
	}
	if method == sip.REFER {
		req.Header.Add("Refer-To", "<"+rig.ID("bob")+">")
	}
	if len(parts) > 0 {
		req.SetBody(multipart.Marshal(parts...))
	}
	answer := make(chan int, 1)
	endpoint.Send(req, func(r *sip.Response) {
		if r.Status >= 200 {
			answer <- r.Status
		}
	})
	return <-answer
}

func login(user string) sip.Credentials { return sip.Credentials{User: user, Password: rig.Password} }

func authorisation(token string) []multipart.Part {
	info := xmldoc.Info{AccessToken: token, ClientID: "urn:uuid:00000000-0000-4000-8000-000000000001"}
	settings := xmldoc.Settings{Entities: []xmldoc.SettingsEntity{{ID: info.ClientID, AnswerMode: xmldoc.AnswerAutomatic}}}
	return []multipart.Part{{Type: multipart.Info, Body: info.Marshal()}, {Type: multipart.Settings, Body: settings.Marshal()}}
}

func TestEachSIPMethodWithNoCredentialsAndTheWrongUsers(t *testing.T) {
	rig.Simulate(t, fireBrigade(), func(s *rig.System) {
		s.Member("alice", "fire")
		type outcome struct{ nobody, carol int }
		guarded, noDialog := outcome{401, 403}, outcome{481, 481}
		for name, want := range map[string]outcome{
			"REGISTER": guarded, "INVITE": guarded, "MESSAGE": guarded, "REFER": guarded,
			"PUBLISH poc-settings": guarded, "PUBLISH presence": guarded,
			"SUBSCRIBE poc-settings": guarded, "SUBSCRIBE presence": guarded, "SUBSCRIBE conference": guarded, "SUBSCRIBE xcap-diff": guarded,
			"BYE": noDialog, "CANCEL": noDialog, "PRACK": noDialog, "UPDATE": noDialog, "INFO": noDialog, "NOTIFY presence": noDialog,
			"OPTIONS": {200, 200},
		} {
			method, event, _ := strings.Cut(name, " ")
			s.Want(name, outcome{exchange(s, sip.Credentials{}, "alice", method, event), exchange(s, login("carol"), "alice", method, event)}, want)
		}

		// Under her own name and password, carol gets nowhere with alice's token, or at her documents.
		list := func(uri string) multipart.Part {
			return multipart.Part{Type: multipart.ResourceLists, Body: (&xmldoc.ResourceLists{URIs: []string{uri}}).Marshal()}
		}
		alices, carols := authorisation(token(s, "alice")), authorisation(token(s, "carol"))
		profile, keys := list(configdoc.ProfilePath(rig.ID("alice"), 0)), list(configdoc.KeySelector(rig.ID("fire")))
		for _, c := range []struct {
			method, event string
			parts         []multipart.Part
		}{
			{"REGISTER", "", nil}, {"PUBLISH", "poc-settings", alices[1:]},
			{"SUBSCRIBE", "xcap-diff", []multipart.Part{profile}}, {"SUBSCRIBE", "xcap-diff", []multipart.Part{keys}},
		} {
			try := func(user string, token multipart.Part) int {
				return exchange(s, login(user), user, c.method, c.event, append([]multipart.Part{token}, c.parts...)...)
			}
			s.Want(c.method+" by alice", try("alice", alices[0]), 200)
			s.Want(c.method+" with alice's token", try("carol", alices[0]), 403)
			if c.method == "SUBSCRIBE" {
				s.Want("SUBSCRIBE to alice's", try("carol", carols[0]), 403)
			}
		}
	})
}

func TestGuessingOverSIPIsThrottled(t *testing.T) {
	rig.Simulate(t, fireBrigade(), func(s *rig.System) {
		alice, bob, guessed := s.Radio("alice"), s.Radio("bob"), 0
		for range 60 {
			if exchange(s, sip.Credentials{User: "alice", Password: "a guess"}, "alice", "REGISTER", "") == 403 {
				guessed++
			}
		}
		s.Want("guesses from many machines", guessed, 50)
		s.Want("a right one", exchange(s, login("alice"), "alice", "REGISTER", ""), 503)
		converse(s, alice, bob)
	})
}

func TestNoTokenInClearSIPFromAnotherMachine(t *testing.T) {
	rig.Simulate(t, fireBrigade(), func(s *rig.System) {
		trust := client.TLS(secure(s, s.T.TempDir(), rig.ServerIP))
		s.Config.TLS.AllowClear, s.Config.SIP.Listen = false, []string{"udp://" + rig.ServerIP + ":5060"}
		s.Restart()
		s.Want("a plain token", exchange(s, login("alice"), "alice", "PUBLISH", "poc-settings", authorisation(token(s, "alice"))...), 403)
		s.Must(dial(s, client.Password("alice", rig.Password), trust)) // under a CSK
	})
}

func TestDisablingAUserEndsEverythingAtOnce(t *testing.T) {
	for route, disable := range map[string]func(*rig.System){
		"the file": func(s *rig.System) { s.Config.Users[1].Disabled = true; s.Reload() },
		"the API": func(s *rig.System) {
			status, body := request(s, "PATCH", "/api/users/bob", token(s, "carol"), `{"disabled": true}`)
			s.Want(string(body), status, 200)
		},
	} {
		t.Run(route, func(t *testing.T) {
			config := fireBrigade()
			config.Users[2].Admin = true
			rig.SimulateBothWays(t, config, func(s *rig.System) {
				alice, bob, bobs := s.Member("alice", "fire"), s.Member("bob", "fire", client.PreEstablished(1)), token(s, "bob")
				private := bob.MustCall("alice")
				hers := alice.MustAccept()
				alice.MustCall("fire")
				calls := []*client.Call{private, hers, bob.MustAccept()}
				disable(s)
				s.Pass(time.Second)
				for i, call := range calls {
					select {
					case <-call.Done():
					default:
						t.Errorf("call %d goes on", i)
					}
				}
				_, err := alice.Call(s.Context(), "bob")
				s.Want("a call to him fails", err != nil, true)
				s.Want("his token", status(s, "POST", kmsdoc.KeyProvPath, bobs), 401)
				wantError(s, "his password", dial(s, client.Password("bob", rig.Password)), "wrong user name or password")
			})
		})
	}
}
