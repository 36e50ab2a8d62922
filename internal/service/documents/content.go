package documents

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/service/web"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// floorTimers keep within TS 24.380 §11.1.1, in the whole seconds that the
// document can hold.
var floorTimers = configdoc.FloorTimers{
	T100: time.Second, T101: time.Second, T103: 4 * time.Second, T104: time.Second, T132: 2 * time.Second,
}

// plainUEID is a UE ID that is sure to be a valid URI, and so can be repeated.
var plainUEID = regexp.MustCompile(`^[a-zA-Z][\w:.@;=-]{0,255}$`)

func (s *Service) initialConfig(r *http.Request, ue string) *configdoc.InitialConfig {
	base, domain := s.cfg.BaseURL.For(r), s.cfg.Directory.Domain()
	login := s.cfg.Identity.LoginFor(r)
	addresses := slices.Clone(s.cfg.SIP)
	for i := range addresses {
		addresses[i].Host = web.Host(r, addresses[i].Host)
	}
	return &configdoc.InitialConfig{
		Domain:        domain,
		UEID:          plainUEID.FindString(ue),
		Timers:        floorTimers,
		OffNetwork:    s.cfg.OffNetwork,
		Issuer:        login.Issuer,
		AuthEndpoint:  login.AuthEndpoint,
		TokenEndpoint: login.TokenEndpoint,
		OAuthClient:   login.ClientID,
		OAuthScope:    login.Scope,
		UserInfo:      login.UserInfo,
		KMS:           s.cfg.Keys.URLFor(r),
		CMSRoot:       base + configdoc.RootPath,
		GMSRoot:       base + configdoc.RootPath,
		GMSIdentity:   keys.GMSIdentity(domain),
		Participating: "sip:participating@" + domain,
		SIP:           addresses,

		ConfidentialityProtection: s.cfg.Service.ConfidentialityProtection,
		IntegrityProtection:       s.cfg.Service.IntegrityProtection,
	}
}

func (s *Service) profile(r *http.Request, user *directory.User) *configdoc.Profile {
	domain := s.cfg.Directory.Domain()
	p := &configdoc.Profile{
		ID:                      user.ID,
		Name:                    user.DisplayName,
		Enabled:                 !user.Disabled,
		Organisation:            domain,
		Priority:                user.Priority,
		MaxGroupCalls:           user.MaxGroupCalls,
		MaxAffiliations:         user.MaxAffiliations,
		MaxTransmissions:        1,
		MaxAuthorisations:       user.MaxAuthorisations,
		PrivateCallList:         s.entries(user.PrivateCallList),
		IncomingPrivateCallList: s.entries(user.IncomingPrivateCallList),
		EmergencyGroup:          user.EmergencyGroup,
		Dedicated:               user.EmergencyGroup != "",
		EmergencyRecipient:      user.EmergencyRecipient,
		AlertRecipient:          user.AlertRecipient,
		GroupSelectionList:      s.entries(user.GroupSelectionList),
		TransferList:            s.entries(user.TransferList),
		TransferAliasList:       s.entries(user.TransferAliasList),
		Rights:                  user.Rights,
	}
	p.KMS = map[string]string{}
	for _, id := range slices.Concat(user.PrivateCallList, user.IncomingPrivateCallList) {
		if uri := s.cfg.Keys.CertificateFor(id).KMSURI; uri != keys.URI(domain) {
			p.KMS[id] = uri
		}
	}
	f := user.Forwarding
	p.Forwarding = configdoc.Forwarding{Target: f.Target, ToAlias: f.ToAlias, Condition: string(f.Condition), Timeout: f.Timeout}
	for _, a := range s.cfg.Directory.AliasesOf(user.ID) {
		p.Aliases = append(p.Aliases, configdoc.AliasEntry{
			Entry:             configdoc.Entry{URI: a.ID, Name: a.DisplayName},
			CallList:          s.entries(a.CallList),
			IncomingCallList:  s.entries(a.IncomingCallList),
			MaxEmergencyCalls: a.MaxEmergencyCalls,
			Area:              area(a.Area),
			Locked:            a.Locked,
		})
	}
	for _, g := range s.cfg.Directory.GroupsOf(user.ID) {
		entry := configdoc.Entry{URI: g.ID, Name: g.DisplayName}
		p.Groups = append(p.Groups, configdoc.GroupEntry{
			Entry:         entry,
			GMS:           keys.GMSIdentity(domain),
			TokenEndpoint: s.cfg.Identity.LoginFor(r).TokenEndpoint,
			KMS:           keys.URI(domain),
		})
		if slices.Contains(user.ImplicitAffiliations, g.ID) {
			p.ImplicitAffiliations = append(p.ImplicitAffiliations, entry)
		}
		if user.Rights.Has(rights.OffNetwork) && !g.PreconfiguredOnly {
			p.OffNetworkGroups = append(p.OffNetworkGroups, entry)
		}
		p.EmergencyGroup = cmp.Or(p.EmergencyGroup, g.ID)
		// N7: a member has to receive all who may talk at once.
		p.MaxTransmissions = max(p.MaxTransmissions, g.MaxTalkers)
		if g.DualFloor {
			p.MaxTransmissions = max(p.MaxTransmissions, 2)
		}
	}
	return p
}

// ueConfig gives a UE the limits of its user, and ranks the emergency group first.
func (s *Service) ueConfig(user *directory.User, ue string) *configdoc.UEConfig {
	profile := s.profile(new(http.Request), user)
	c := &configdoc.UEConfig{
		Domain: s.cfg.Directory.Domain(), User: user.ID,
		MaxPrivateCalls: user.MaxPrivateCalls, MaxGroupCalls: user.MaxGroupCalls, MaxTransmissions: profile.MaxTransmissions,
	}
	if ue != "DEFAULT-MCPTT-UE.xml" { // which is for any
		c.UEID = plainUEID.FindString(ue)
	}
	for _, g := range profile.Groups {
		priority := configdoc.GroupPriority{Group: g.URI}
		if g.URI == user.EmergencyGroup {
			priority.Rank = 7 // the highest
		}
		c.Priorities = append(c.Priorities, priority)
	}
	return c
}

func area(a *directory.Area) *xmldoc.Area {
	switch {
	case a == nil:
		return nil
	case len(a.Corners) == 0:
		return &xmldoc.Area{Arc: &xmldoc.Arc{Centre: xmldoc.Coordinate(a.Centre), Radius: a.Radius, Offset: a.Offset, Included: a.Included}}
	}
	polygon := new(xmldoc.Area)
	for _, corner := range a.Corners {
		polygon.Polygon = append(polygon.Polygon, xmldoc.Coordinate(corner))
	}
	return polygon
}

// entries names users and functional aliases.
func (s *Service) entries(ids []string) []configdoc.Entry {
	entries := make([]configdoc.Entry, len(ids))
	for i, id := range ids {
		entries[i].URI = id
		if user := s.cfg.Directory.User(id); user != nil {
			entries[i].Name = user.DisplayName
		} else if alias := s.cfg.Directory.Alias(id); alias != nil {
			entries[i].Name = alias.DisplayName
		}
	}
	return entries
}

func (s *Service) group(g *directory.Group) *configdoc.Group {
	doc := &configdoc.Group{
		ID:                g.ID,
		Name:              g.DisplayName,
		Prearranged:       g.Type == directory.Prearranged,
		Disabled:          g.Disabled,
		PreconfiguredOnly: g.PreconfiguredOnly,
		Members:           s.members(g),
		Rights: configdoc.GroupRights{
			Initiate:          g.Rights.Initiate,
			Join:              g.Rights.Join,
			EmergencyCall:     g.Rights.EmergencyCall,
			ImminentPerilCall: g.Rights.ImminentPerilCall,
			EmergencyAlert:    g.Rights.EmergencyAlert,
			ConferenceState:   g.Rights.ConferenceState,
			MemberList:        true,
		},
		MaxParticipants:        g.MaxParticipants,
		MinToStart:             g.MinToStart,
		MinAffiliated:          g.MinAffiliated,
		RequiredTimeout:        g.RequiredTimeout,
		AbandonWithoutRequired: g.AbandonWithoutRequired,
		EmergencyTimeout:       g.EmergencyTimeout,
		MaxDuration:            g.MaxDuration,
		HangTime:               g.HangTime,
		ProtectFloor:           s.cfg.Service.ConfidentialityProtection || s.cfg.Service.IntegrityProtection, // under the CSK that either brings
		ProtectMedia:           g.ProtectMedia,
		AudioCutIn:             g.AudioCutIn,
		MultiTalker:            g.MultiTalker,
		MaxTalkers:             g.MaxTalkers,
		MixInUE:                true, // the server has no key to mix with (TS 33.180 §7.3.10)
		OffNetwork: configdoc.OffNetworkGroup{
			Address: g.Multicast(), NoQueue: !g.Queueing, HangTime: g.HangTime, MaxDuration: g.MaxDuration,
			EmergencyTimeout: g.EmergencyTimeout, ImminentPerilTimeout: g.EmergencyTimeout,
		},
	}
	if g.PreferredCodec != "" {
		doc.Codecs = []string{g.PreferredCodec}
	}
	return doc
}

func (s *Service) members(g *directory.Group) []configdoc.Member {
	var members []configdoc.Member
	for _, m := range g.Members {
		user := s.cfg.Directory.User(m.ID)
		if user == nil {
			continue // removed since g was looked up
		}
		members = append(members, configdoc.Member{
			Entry:               configdoc.Entry{URI: m.ID, Name: user.DisplayName},
			Priority:            g.Priority(user),
			ParticipantType:     m.ParticipantType,
			Required:            m.Required,
			ReceiveOnly:         m.ReceiveOnly,
			MultiTalker:         m.MultiTalker,
			AffiliationRequired: m.AffiliationRequired,
		})
	}
	return members
}
