package documents_test

import (
	"bytes"
	"reflect"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/rights"
	st "github.com/wilco-mcptt/wilco/internal/service/servicetest"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

const (
	initialPath = "/xcap-root/org.3gpp.mcptt.ue-init-config/users/sip:urn:uuid:1/urn:uuid:1"
	profiles    = "/xcap-root/org.3gpp.mcptt.user-profile/users/"
	profilePath = profiles + st.Alice + "/mcptt-user-profile-0.xml"
	groups      = "/xcap-root/org.openmobilealliance.groups/global/byGroupID/"
)

func read[T any](t *testing.T, r st.Reply, mediaType string, parse func([]byte) (*T, error)) *T {
	t.Helper()
	if r.Status != 200 || r.Header.Get("Content-Type") != mediaType {
		t.Fatalf("got %d %v %s", r.Status, r.Header, r.Body)
	}
	testkit.ValidXML(t, r.Body)
	doc, err := parse(r.Body)
	st.Must(t, err)
	return doc
}

func TestInitialConfigNamesTheHostThatTheClientUsed(t *testing.T) {
	fixed, wildcard := st.Start(t, st.Options{}), st.Start(t, st.Options{Wildcard: true})
	for _, c := range []struct {
		s               *st.System
		host, base, sip string
	}{
		{fixed, "elsewhere.example.org", fixed.URL, "udp://127.0.0.1:5060"},
		{wildcard, "radio.example.org:81", "http://radio.example.org:81", "udp://radio.example.org:5060"},
		{wildcard, "[::1]:81", "http://[::1]:81", "udp://[::1]:5060"},
	} {
		got := read(t, c.s.Do("GET", initialPath, "", "Host", c.host), "application/vnd.3gpp.mcptt-ue-init-config+xml", configdoc.ParseInitialConfig)
		if got.Issuer != c.base || got.AuthEndpoint != c.base+"/idms/authorize" || got.KMS != c.base || got.GMSRoot != c.base+"/xcap-root" ||
			got.SIP[0].String() != c.sip || got.Participating != "sip:participating@"+st.Domain || got.UEID != "urn:uuid:1" {
			t.Errorf("by %s: got %+v", c.host, got)
		}
	}
}

func TestProfileFollowsTheDirectory(t *testing.T) {
	s := st.Start(t, st.Options{})
	bearer := "Bearer " + s.Token(t, st.Alice)
	tag := s.Do("GET", profilePath, "", "Authorization", bearer).Header.Get("ETag")
	if r := s.Do("GET", profilePath, "", "Authorization", bearer, "If-None-Match", tag); r.Status != 304 {
		t.Errorf("unchanged: %d", r.Status)
	}
	desk, gate := configdoc.Entry{URI: "sip:desk@x", Name: "Desk"}, configdoc.Entry{URI: "sip:gate@x", Name: "Gate"}
	s.ChangeUser(t, st.Alice, "", func(u *directory.User) {
		u.DisplayName, u.Priority, u.MaxAffiliations, u.MaxGroupCalls, u.MaxAuthorisations = "A & <B>", 200, 2, 6, 3
		u.ImplicitAffiliations, u.PrivateCallList = []string{st.Fire}, []string{st.Bob}
		u.Rights = rights.Of(rights.PrivateCall, rights.AdHocGroupCall)
		u.EmergencyRecipient, u.AlertRecipient, u.GroupSelectionList = st.Bob, st.Carol, []string{st.Carol}
		u.TransferList, u.TransferAliasList = []string{st.Bob}, []string{gate.URI}
		u.Forwarding = directory.Forwarding{Target: gate.URI, ToAlias: true, Condition: directory.ForwardOnNoAnswer, Timeout: time.Second}
	})
	st.Must(t, s.Directory.PutAlias(t.Context(), &directory.Alias{ID: gate.URI, DisplayName: gate.Name, Users: []string{st.Bob}}))
	st.Must(t, s.Directory.PutAlias(t.Context(), &directory.Alias{
		ID: desk.URI, DisplayName: desk.Name, Users: []string{st.Alice}, CallList: []string{gate.URI}, MaxEmergencyCalls: 2,
	}))
	got := read(t, s.Do("GET", profilePath, "", "Authorization", bearer, "If-None-Match", tag),
		"application/vnd.3gpp.mcptt-user-profile+xml", configdoc.ParseProfile)
	fire := configdoc.Entry{URI: st.Fire}
	want := &configdoc.Profile{
		ID: st.Alice, Name: "A & <B>", Enabled: true, Organisation: st.Domain, Priority: 200,
		MaxAffiliations: 2, MaxGroupCalls: 6, MaxAuthorisations: 3, MaxTransmissions: 1,
		PrivateCallList:      []configdoc.Entry{{URI: st.Bob}},
		Groups:               []configdoc.GroupEntry{{Entry: fire, GMS: "sip:gms@" + st.Domain, TokenEndpoint: s.URL + "/idms/token", KMS: "kms." + st.Domain}},
		ImplicitAffiliations: []configdoc.Entry{fire}, EmergencyGroup: st.Fire,
		EmergencyRecipient: st.Bob, AlertRecipient: st.Carol, GroupSelectionList: []configdoc.Entry{{URI: st.Carol}},
		TransferList: []configdoc.Entry{{URI: st.Bob}}, TransferAliasList: []configdoc.Entry{gate},
		Forwarding: configdoc.Forwarding{Target: gate.URI, ToAlias: true, Condition: "no-answer", Timeout: time.Second},
		Aliases:    []configdoc.AliasEntry{{Entry: desk, CallList: []configdoc.Entry{gate}, MaxEmergencyCalls: 2}},
		Rights:     rights.Of(rights.PrivateCall, rights.AdHocGroupCall),
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestProfileHasTheAreasOfAliases(t *testing.T) {
	s := st.Start(t, st.Options{})
	// 45° south is the sign bit and 2²²; 45° west is -2²¹ in 24 bits (TS 23.032 §6.1).
	point, coded := directory.Point{Latitude: -45, Longitude: -45}, "<Longitude>14680064</Longitude><Latitude>12582912</Latitude>"
	for shape, area := range map[string]*directory.Area{
		"<PolygonArea><Corner>" + coded: {Corners: []directory.Point{point, {Latitude: 1}, {Longitude: 1}}},
		"<EllipsoidArcArea><Center>" + coded + "</Center><Radius>20</Radius><OffsetAngle>5</OffsetAngle><IncludedAngle>44<": {
			Centre: point, Radius: 100, Offset: 10, Included: 90,
		},
	} {
		st.Must(t, s.Directory.PutAlias(t.Context(), &directory.Alias{ID: "sip:gate@x", Users: []string{st.Alice}, Area: area, Locked: true}))
		body := s.Do("GET", profilePath, "", "Authorization", "Bearer "+s.Token(t, st.Alice)).Body
		testkit.ValidXML(t, body)
		for _, want := range []string{
			"<LocationCriteriaForActivation><EnterSpecificArea>" + shape, "<LocationCriteriaForDeactivation><ExitSpecificArea>" + shape,
			"<manual-deactivation-not-allowed-if-location-criteria-met>true<",
		} {
			if !bytes.Contains(body, []byte(want)) {
				t.Errorf("no %s in %s", want, body)
			}
		}
	}
}

func TestGroupDocument(t *testing.T) {
	s := st.Start(t, st.Options{})
	g := directory.NewGroup(st.Fire, st.Alice, st.Bob)
	g.Type, g.PreferredCodec, g.MaxDuration, g.Rights.EmergencyAlert = directory.Chat, "AMR-WB", time.Hour, false
	g.Members[1].Priority, g.Members[1].ReceiveOnly = new(uint8(7)), true
	st.Must(t, s.Directory.PutGroup(t.Context(), g))
	got := read(t, s.Do("GET", groups+st.Fire, "", "Authorization", "Bearer "+s.Token(t, st.Bob)),
		"application/vnd.oma.poc.groups+xml", configdoc.ParseGroup)
	members := []configdoc.Member{
		{Entry: configdoc.Entry{URI: st.Alice}, Priority: directory.DefaultPriority},
		{Entry: configdoc.Entry{URI: st.Bob}, Priority: 7, ReceiveOnly: true},
	}
	if got.Prearranged || got.Codecs[0] != "AMR-WB" || got.MaxDuration != time.Hour || !got.ProtectMedia ||
		got.Rights.EmergencyAlert || !got.Rights.Join || !reflect.DeepEqual(got.Members, members) {
		t.Errorf("got %+v", got)
	}
}

func TestWhoMayRead(t *testing.T) {
	s := st.Start(t, st.Options{})
	for _, c := range []struct {
		user, method, path string
		want               int
	}{
		{st.Alice, "GET", profiles + "sip:" + st.Alice + "/mcptt-user-profile-0.xml", 200},
		{st.Alice, "GET", profiles + "sip%3Aalice%40MCPTT.example.org/mcptt-user-profile-0.xml", 200},
		{st.Alice, "GET", profiles + st.Alice + "/mcptt-user-profile-1.xml", 404},
		{st.Alice, "GET", profiles + "sip:nobody@" + st.Domain + "/mcptt-user-profile-0.xml", 403},
		{st.Alice, "PUT", profilePath, 405},
		{st.Alice, "GET", groups + "sip:none@" + st.Domain, 404},
		{st.Bob, "GET", profilePath, 403},
		{st.Guest, "GET", groups + st.Fire, 403},
		{"sip:nobody@" + st.Domain, "GET", groups + st.Fire, 401},
	} {
		if r := s.Do(c.method, c.path, "", "Authorization", "Bearer "+s.Token(t, c.user)); r.Status != c.want {
			t.Errorf("%s, %s %s: got %d, want %d", c.user, c.method, c.path, r.Status, c.want)
		}
	}
	for _, path := range []string{profilePath, groups + st.Fire} {
		if r := s.Do("GET", path, ""); r.Status != 403 {
			t.Errorf("%s without a token: %d", path, r.Status)
		}
	}
}

func TestOtherDocumentsAndParts(t *testing.T) {
	s := st.Start(t, st.Options{})
	bearer := "Bearer " + s.Token(t, st.Alice)
	get := func(path string) st.Reply { return s.Do("GET", path, "", "Authorization", bearer) }
	ue := read(t, get("/xcap-root/org.3gpp.mcptt.ue-config/users/"+st.Alice+"/urn:uuid:1"), "application/vnd.3gpp.mcptt-ue-config+xml", configdoc.ParseUEConfig)
	service := read(t, get("/xcap-root/org.3gpp.mcptt.service-config/global/service-config.xml"),
		"application/vnd.3gpp.mcptt-service-config+xml", configdoc.ParseServiceConfig)
	if ue.User != st.Alice || ue.UEID != "urn:uuid:1" || ue.Priorities[0].Group != st.Fire || service.Domain != st.Domain {
		t.Errorf("got %+v and %+v", ue, service)
	}
	testkit.ValidXML(t, get("/xcap-root/xcap-caps/global/index").Body)

	const operation = `<document xmlns="urn:3gpp:ns:mcpttGMOP:1.0"><request><get-excluding-memberlist/></request></document>`
	if g := read(t, s.Do("POST", groups+st.Fire, operation, "Authorization", bearer), configdoc.GroupType, configdoc.ParseGroup); g.ID != st.Fire || g.Members != nil {
		t.Errorf("without its members: %+v", g)
	}

	part := get(groups + st.Fire + "/~~/group/list-service/list/entry%5B2%5D/@uri")
	if string(part.Body) != `"`+st.Bob+`"` || part.Header.Get("Content-Type") != "application/xcap-att+xml" ||
		part.Header.Get("ETag") != get(groups+st.Fire).Header.Get("ETag") {
		t.Errorf("got %v %s", part.Header, part.Body)
	}
	for selector, want := range map[string]int{"*/Common": 200, "*/Nothing": 404, "*/cp:ruleset": 400, "*/p:ruleset?xmlns(p=urn:ietf:params:xml:ns:common-policy)": 200} {
		if r := get(profilePath + "/~~/" + selector); r.Status != want {
			t.Errorf("%s: got %d, want %d", selector, r.Status, want)
		}
	}
}

func TestAWatchTellsWhatHasChanged(t *testing.T) {
	s := st.Start(t, st.Options{Wildcard: true})
	profile, status := configdoc.ProfilePath(st.Alice, 0), configdoc.ProfilePath(st.Alice, 0)+"/~~/*/Common/UserAlias/*"
	w := s.Documents.Watch(st.Alice, func(string) bool { return true },
		[]string{profile, status, configdoc.GroupDirectory, configdoc.ProfilePath(st.Bob, 0), "%"})
	first := w.Changes(true)
	tag := s.Do("GET", profilePath, "", "Authorization", "Bearer "+s.Token(t, st.Alice), "Host", "radio.example.org").Header.Get("ETag")
	if len(first) != 3 || `"`+first[0].ETag+`"` != tag || first[1].Content.Value() != st.Alice || w.Changes(false) != nil {
		t.Fatalf("got %+v, and the tag %s", first, tag)
	}
	st.Must(t, s.Directory.PutGroup(t.Context(), directory.NewGroup(st.Fire, st.Bob)))
	next, gone := w.Changes(false), configdoc.Change{Kind: configdoc.Document, Selector: configdoc.GroupPath(st.Fire), Previous: first[2].ETag}
	if len(next) != 2 || next[0].Previous != first[0].ETag || next[0].ETag == "" || next[1] != gone {
		t.Errorf("got %+v", next)
	}
}
