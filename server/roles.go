package server

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/audit"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/lmr"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/peer"
	"github.com/wilco-mcptt/wilco/internal/role/affiliation"
	"github.com/wilco-mcptt/wilco/internal/role/alias"
	"github.com/wilco-mcptt/wilco/internal/role/controlling"
	"github.com/wilco-mcptt/wilco/internal/role/iwf"
	"github.com/wilco-mcptt/wilco/internal/role/location"
	"github.com/wilco-mcptt/wilco/internal/role/multicast"
	"github.com/wilco-mcptt/wilco/internal/role/oversight"
	"github.com/wilco-mcptt/wilco/internal/role/participating"
	"github.com/wilco-mcptt/wilco/internal/role/registrar"
	"github.com/wilco-mcptt/wilco/internal/service/groupkeys"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// The user parts of the server's own public service identities.
const (
	participatingName = "participating"
	controllingName   = "controlling"
)

// roles are the parts that speak SIP.
type roles struct {
	gate          *access.Gate
	router        *peer.Router
	registrar     *registrar.Registrar
	affiliation   *affiliation.Service
	aliases       *alias.Service
	location      *location.Service
	groupKeys     *groupkeys.Service
	participating *participating.Function
	controlling   *controlling.Function
	oversight     *oversight.Service
	relay         *relay.Relay
	multicast     *multicast.Service // nil unless it is enabled
	iwf           *iwf.Function      // nil without links
	exchange      *lmr.Exchange      // nil without SIP links
}

func (s *Server) listenSIP(ctx context.Context) (err error) {
	s.endpoint, err = sip.Listen(ctx, sip.Config{
		Listen: s.settings.sipListen, Advertise: s.settings.sipAdvertise, TLS: s.certs.Config, Handler: s.dispatch,
		Supported: []string{
			registrar.OptionPath, registrar.OptionOutbound, "tdialog", "norefersub", "resource-priority", "recipient-list-invite", "answermode", "pref", "replaces", "multiple-refer",
		},
		Methods: []string{sip.PUBLISH, sip.REGISTER}, Events: []string{"poc-settings", "presence", "conference", groupkeys.Event}, Accept: leg.MediaTypes,
		UserAgent: "Wilco", Trace: s.sipTracer(), Log: s.log, Tally: s.tally,
	})
	if err != nil {
		return cannotListen("sip.listen", err)
	}
	s.onClose(func() { _ = s.endpoint.Close() }) // nothing is lost with a socket
	return nil
}

func (s *Server) startRoles(ctx context.Context, services *services) (err error) {
	set := s.settings
	r := &roles{gate: access.New(s.directory, set.trusted, s.tally)}
	r.gate.Password, r.gate.RefuseClear = services.identity.SIPPassword, !set.tls.AllowClear
	r.relay, err = relay.New(s.network, relay.Config{
		Addr: set.mediaAddress, Advertised: set.mediaAdvertise, FirstPort: set.firstPort, LastPort: set.lastPort,
		SpeechDSCP: set.speechDSCP, FloorDSCP: set.floorDSCP, Tally: s.tally,
	})
	if err != nil {
		return cannotListen("media.address", err)
	}
	r.router = s.newRouter(r)
	psi := sip.URI{Scheme: "sip", User: participatingName, Host: set.domain}
	if err := s.protectSignalling(ctx, r.gate, services.keys, psi); err != nil {
		return err
	}

	r.affiliation = affiliation.New(affiliation.Config{
		Directory: s.directory, Gate: r.gate, Peers: r.router, Identity: psi, Send: s.endpoint.Send, Log: s.log, Tally: s.tally,
	})
	s.onClose(r.affiliation.Close)
	r.registrar = registrar.New(registrar.Config{
		Directory: s.directory, Gate: r.gate, Authorised: r.affiliation.Authorised, Log: s.log,
		CheckToken: func(token string) (string, error) { return services.identity.Verify(token, identity.ScopePTT) },
	})
	s.onClose(r.registrar.Close)
	r.groupKeys = groupkeys.New(groupkeys.Config{
		Peers: r.router, Directory: s.directory, Store: s.store, Identity: services.identity, Keys: services.keys, Documents: services.documents,
		Challenged: func(req *sip.Request) bool { return !r.gate.Trusts(req) },
		BaseURL:    services.base, Log: s.log, Tally: s.tally,
	})
	s.onClose(r.groupKeys.Close)

	r.aliases = alias.New(alias.Config{Directory: s.directory, Gate: r.gate, Identity: psi, Log: s.log, Tally: s.tally})
	s.onClose(r.aliases.Close)
	r.location = location.New(location.Config{
		Directory: s.directory, Gate: r.gate, Identity: psi, Send: s.endpoint.Send,
		Reporting: set.location.reporting, Areas: set.location.areas, Log: s.log,
	})
	s.onClose(r.location.Close)
	if err := s.startMulticast(ctx, r, services.keys, psi); err != nil {
		return err
	}
	if err := s.startCalls(ctx, r, psi); err != nil {
		return err
	}
	if err := s.startIWF(ctx, r, services); err != nil {
		return err
	}
	s.roles.Store(r)
	r.oversight.Resume()
	r.controlling.ResumeRegroups()
	return nil
}

// startCalls starts the roles that make calls, on those that know the users.
func (s *Server) startCalls(ctx context.Context, r *roles, psi sip.URI) error {
	set, mediaAddr := s.settings, cmp.Or(s.settings.mediaAdvertise, s.settings.mediaAddress)
	auditLog, err := audit.Open(ctx, s.store)
	if err == nil {
		err = auditLog.Recover(ctx)
	}
	if err != nil {
		return err
	}
	r.participating = participating.New(participating.Config{
		Directory: s.directory, Gate: r.gate, AliasActive: r.aliases.Active, Locations: r.location, Relay: r.relay, MediaAddr: mediaAddr,
		Agent:          &leg.Agent{Endpoint: s.endpoint, Identity: psi, Focus: true, Interval: set.sessionExpires, Refused: s.recordRefusal, Log: s.log, Tally: s.tally},
		MaxForwardings: set.calls.MaxForwardings, NoPrioritySharing: !set.core.prioritySharing, Trace: s.trace,
		Affiliate: func(user, clientID, group string) (participating.Claim, error) {
			return r.affiliation.Implicit(user, clientID, group)
		},
	})
	s.onClose(r.participating.Close)
	r.oversight = oversight.New(oversight.Config{
		Directory: s.directory, Audit: auditLog, Deliver: r.router.Users().Deliver, Notify: *set.calls.NotifyListenedTo, Log: s.log,
	})
	s.onClose(r.oversight.Close)
	r.controlling = controlling.New(controlling.Config{
		Directory: s.directory, Affiliations: r.affiliation, Aliases: r.aliases, Participating: r.router.Users(),
		Hosts: r.router.Hosts(peer.Controlling), Controls: r.router.Controls, Serves: r.router.Serves, ByServer: r.router.ByServer, Record: r.oversight.Record,
		Relay: r.relay, MediaAddr: mediaAddr, Limits: limits(set.calls), Multicast: r.conversations(),
		OnGroupStatus: r.publishGroupStatus, History: s.history, Log: s.log, Tally: s.tally,
	})
	s.onClose(r.controlling.Close)
	r.participating.Reach(r.router.Hosts(peer.Participating), r.aliases)
	r.router.Local = peer.Local{Participating: r.participating, Controlling: r.controlling, Admitting: r.affiliation.Admitting(r.controlling)}
	return nil
}

func limits(c CallsConfig) controlling.Limits {
	return controlling.Limits{
		Ringing: c.RingTimeout, MaxPrivateCall: c.MaxPrivateCall, MaxAmbientCall: c.MaxAmbientListening,
		HangTime: c.HangTime, StopTalking: c.StopTalking,
		Adhoc: !c.AdHoc.Disabled, MaxAdhocParticipants: c.AdHoc.MaxParticipants, MaxAdhocCall: c.AdHoc.MaxDuration,
	}
}

var groupStatuses = map[emergency.Level]affiliation.GroupStatus{
	emergency.ImminentPeril: affiliation.InPeril,
	emergency.Emergency:     affiliation.Emergency,
}

func (r *roles) publishGroupStatus(group string, status controlling.GroupStatus) {
	r.affiliation.SetGroupState(group, affiliation.GroupState{
		CallOngoing: status.CallOngoing, Status: groupStatuses[status.Level], ModifiedBy: status.RaisedBy,
	})
}

// servedMethods are those that a role takes outside a dialog, beside REGISTER.
var servedMethods = []string{sip.INVITE, sip.MESSAGE, sip.PUBLISH, sip.REFER, sip.SUBSCRIBE}

// dispatch gives a request outside any dialog to the role that it is for.
func (s *Server) dispatch(in *sip.Incoming) {
	r := s.roles.Load()
	switch {
	case r == nil:
		in.Reply(warning.ServiceUnavailable.Status, sip.Field{Name: "Retry-After", Value: sip.FormatSeconds(time.Second)})
	case r.routePeer(in):
	case !r.router.Runs(peer.Participating) && in.Method != sip.OPTIONS: // no radio has business here
		r.gate.Refuse(in, "dispatch", warning.FunctionNotAllowed.WithDetail(warning.AccessPolicy))
	case r.registrar.Handle(in):
	case !slices.Contains(servedMethods, in.Method):
		in.Unhandled()
	default:
		if sender, ok := r.gate.Authenticate(in); ok {
			r.route(in, sender)
		}
	}
}

func (r *roles) route(in *sip.Incoming, sender access.Sender) {
	switch event, _ := in.Event(); {
	case in.Method == sip.SUBSCRIBE && event == groupkeys.Event:
		r.groupKeys.Subscribe(in, sender.Identity)
	case in.URI.User == controllingName:
		r.gate.Refuse(in, "dispatch", warning.FunctionNotAllowed.WithDetail(warning.AccessPolicy))
	case in.URI.User != participatingName && !leg.IsSession(in.URI.User) && !leg.IsStandby(in.URI.User):
		r.gate.Refuse(in, "dispatch", warning.NotFound) // TS 24.379 §6.3.7.1
	case r.multicast.Takes(in.Request):
		r.multicast.Handle(in, sender)
	case alias.Takes(in.Request):
		r.aliases.Handle(in, sender)
	case location.Takes(in.Request):
		r.location.Handle(in, sender)
	case affiliation.Takes(in.Request):
		r.affiliation.Handle(in, sender)
	default:
		r.participating.Handle(in, sender)
	}
}
