package server

import (
	"cmp"
	"context"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/lmr"
	"github.com/wilco-mcptt/wilco/internal/peer"
	"github.com/wilco-mcptt/wilco/internal/role/iwf"
	"github.com/wilco-mcptt/wilco/internal/service/groupkeys"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/store"
)

// gatewayName is that of the IWF's own KMS (TS 33.180 §L.3.2).
const gatewayName = "lmr"

// startIWF starts the interworking function, if there are links and this process has it.
func (s *Server) startIWF(ctx context.Context, r *roles, services *services) error {
	set := s.settings
	links := make([]iwf.Link, len(set.iwf.links))
	for i, l := range set.iwf.links {
		links[i] = l.Link
	}
	if err := iwf.Retire(ctx, s.directory, links); err != nil || len(links) == 0 || !r.router.Runs(peer.IWF) {
		return err
	}
	gateway, err := services.keys.Gateway(ctx, gatewayName, set.iwf.users()...)
	if err != nil {
		return err
	}
	if err := s.openRadioSides(ctx, r, links); err != nil {
		return err
	}
	local := set.mediaAddress
	if local.IsUnspecified() {
		if local, err = s.network.SourceFor(set.mediaAdvertise); err != nil {
			return cannotListen("media.address", err)
		}
	}
	r.iwf, err = iwf.New(iwf.Config{
		Directory: s.directory, Links: links, MaxCalls: set.iwf.maxCalls,
		Provision: gateway.Provision, GroupKeys: sharing(r.groupKeys),
		KMSOf:   func(user string) string { return services.keys.CertificateFor(user).KMSURI },
		Network: s.network, MediaAddr: local, Advertised: cmp.Or(set.mediaAdvertise, local), DSCP: set.speechDSCP,
		Log: s.log, Tally: s.tally,
	})
	if err != nil {
		return cannotListen("usrp.listen", err)
	}
	s.onClose(r.iwf.Close)
	r.router.Local.IWF = r.iwf
	return r.iwf.Start(ctx, r.router.Hosts(peer.IWF))
}

func (s *iwfSettings) users() (users []string) {
	for _, l := range s.links {
		users = append(users, l.User)
	}
	return users
}

// gatewayCertificate is for an IWF away from the KMS, which has to be given it.
func gatewayCertificate(ctx context.Context, config *Config) (document []byte, err error) {
	err = withStore(ctx, config, func(set *settings, st *store.Store) error {
		cert, err := keys.GatewayCertificate(ctx, st, set.domain, gatewayName, set.iwf.users()...)
		if err == nil {
			document = cert.Marshal()
		}
		return err
	})
	return document, err
}

// openRadioSides gives each link the way to open its channel.
func (s *Server) openRadioSides(ctx context.Context, r *roles, links []iwf.Link) (err error) {
	set := &s.settings.iwf
	if slices.ContainsFunc(set.links, func(l linkSettings) bool { return l.sip != nil }) {
		if r.exchange, err = lmr.Listen(ctx, set.listen, s.log, s.tally); err != nil {
			return cannotListen("iwf.listen", err)
		}
		s.onClose(r.exchange.Close)
	}
	for i, l := range set.links {
		if l.sip != nil {
			links[i].Open = r.exchange.Opener(*l.sip)
			continue
		}
		usrp := *l.usrp
		usrp.Network, usrp.Tally = s.network, s.tally
		links[i].Open = usrp.Open
	}
	return nil
}

func sharing(gms *groupkeys.Service) func(group, user string, tell func(iwf.GroupKeys)) (stop func()) {
	return func(group, user string, tell func(iwf.GroupKeys)) func() {
		return gms.Share(group, user, func(protected bool, keys []groupkeys.Shared) {
			told := iwf.GroupKeys{Protected: protected}
			for _, key := range keys {
				told.Keys = append(told.Keys, iwf.GroupKey(key))
			}
			tell(told)
		})
	}
}

// LinkStatus is what a link of the interworking function is doing at one moment.
type LinkStatus struct {
	User string
	// Connected says that the way to the radio side is open.
	Connected bool
	Calls     int
	// Emergency says that one of its calls is in an emergency.
	Emergency bool
}

// Links describes the links, in the order of the configuration.
func (s *Server) Links() (links []LinkStatus) {
	if r := s.roles.Load(); r != nil && r.iwf != nil {
		for _, status := range r.iwf.Status() {
			links = append(links, LinkStatus(status))
		}
	}
	return links
}

// LinkAddresses returns where the peers of SIP links call, with the ports that were bound.
func (s *Server) LinkAddresses() (addresses []string) {
	if r := s.roles.Load(); r != nil && r.exchange != nil {
		for _, addr := range r.exchange.Addrs() {
			addresses = append(addresses, addr.String())
		}
	}
	return addresses
}
