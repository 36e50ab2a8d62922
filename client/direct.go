package client

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/affiliation"
	"github.com/wilco-mcptt/wilco/client/internal/direct"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/offnet"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// openStation starts the radio's work off the network.
func (r *Radio) openStation() error {
	if !r.may(rights.OffNetwork) {
		return r.forbidden("work off the network")
	}
	local, err := r.config.link.localAddress(r.network)
	if err != nil {
		return err
	}
	for name, addr := range r.config.link.Peers {
		if _, err := r.Resolve(name); err != nil {
			return err
		}
		if !unicast(addr) || addr.Unmap().Is4() != local.Is4() {
			return invalid("%s cannot be reached at %v from %v", name, addr, local)
		}
	}
	profile := r.account.Profile()
	station, err := direct.Open(direct.Config{
		Network: r.network, Local: local, DSCP: r.config.dscp,
		Profile: direct.Profile{User: r.ID(), Initial: r.account.Initial, Profile: profile},
		Spell:   r.spelt, Manual: r.manual.Load, Location: r.directLocation, Invited: r.invitedDirectly, Alerted: r.alertedDirectly,
		Tally: &r.switcher.discarded, Log: r.config.log,
	})
	if err != nil {
		return err
	}
	r.station.Store(station)
	for _, entry := range profile.OffNetworkGroups {
		if r.config.link.NoGroups {
			break
		}
		if _, err := r.tuneIn(station, r.spelt(entry.URI)); err != nil {
			r.config.log.Warn("cannot listen to a group", "group", entry.URI, "error", err)
		}
	}
	return nil
}

func unicast(addr netip.Addr) bool {
	return addr.IsValid() && !addr.IsUnspecified() && !addr.IsMulticast()
}

func (l *DirectLink) localAddress(n network.Network) (netip.Addr, error) {
	if l.Address.IsValid() {
		if !unicast(l.Address) {
			return netip.Addr{}, invalid("%v is no address of one radio", l.Address)
		}
		return l.Address.Unmap(), nil
	}
	if l.Interface == "" {
		anyGroup := netip.AddrFrom4([4]byte{239, 192})
		if addr, err := n.SourceFor(anyGroup); err == nil && unicast(addr) {
			return addr, nil
		}
	}
	addrs, err := network.InterfaceAddresses(l.Interface)
	switch {
	case err != nil:
		return netip.Addr{}, err
	case len(addrs) == 0 && l.Interface != "":
		return netip.Addr{}, invalid("there is no interface %.40q with an address", l.Interface)
	case len(addrs) == 0:
		return netip.Addr{}, fmt.Errorf("%w: no interface is up that could reach another radio", ErrUnreachable)
	}
	return addrs[max(0, slices.IndexFunc(addrs, netip.Addr.Is4))], nil
}

// tuneIn listens to one of the groups that the profile has for use off the network.
func (r *Radio) tuneIn(station *direct.Station, group string) (*configdoc.Group, error) {
	listed := slices.ContainsFunc(r.account.Profile().OffNetworkGroups, func(e configdoc.Entry) bool { return r.spelt(e.URI) == group })
	doc := r.groups.get(group)
	if !listed || doc == nil {
		return nil, warning.Forbidden.Becausef("%s is none of the user's off-network groups", group)
	}
	return doc, station.TuneIn(doc)
}

// retune is affiliation off the network, where nobody has to be told.
func (r *Radio) retune(station *direct.Station, change affiliation.Change) error {
	before := station.Groups()
	var refused *AffiliationError
	for _, group := range change.Affiliate {
		if _, err := r.tuneIn(station, group); err != nil {
			refused = cmp.Or(refused, &AffiliationError{Reason: r.public(err)})
			refused.Groups = append(refused.Groups, group)
		}
	}
	for _, group := range change.Deaffiliate {
		station.TuneOut(group)
		r.views.change(group, func(v *emergency.View) { v.Alert = emergency.NoAlert })
	}
	if after := station.Groups(); !slices.Equal(before, after) {
		r.events.emit(Event{Kind: AffiliationChanged, Groups: after})
	}
	if refused != nil {
		return refused
	}
	return nil
}

// directLink returns the link for a plan, if a call of its kind needs no server.
func (r *Radio) directLink(ctx context.Context, station *direct.Station, p *plan) (carrier, error) {
	switch o, kind := p.options, p.info.Kind; {
	case kind != Private && kind != Prearranged && kind != Chat:
		return nil, fmt.Errorf("%w, where there is no %s call", ErrOffNetwork, kind)
	case o.duplex || o.toAlias || o.as != "" || o.announced:
		return nil, fmt.Errorf("%w, where calls have floor control and no functional alias", ErrOffNetwork)
	case kind == Private:
		p.options.alert = false // an alert is a group's
		addr, err := r.addressOf(ctx, station, p.info.Callee)
		if err != nil {
			return nil, err
		}
		link, err := station.Dial(p.info.Callee, addr)
		if err != nil {
			return nil, r.public(err)
		}
		return link, nil
	}
	doc, err := r.tuneIn(station, p.info.Group)
	if err == nil && p.options.alert {
		err = r.mayAsk(doc.ID, p.options.indications())
	}
	if err == nil && doc.ProtectMedia {
		err = r.checkGroupKey(doc.ID)
	}
	if err != nil {
		return nil, r.public(err)
	}
	if other := r.callIn(doc.ID); other != nil && p.options.broadcast && other.direct != nil && other.Info().Level != Emergency {
		other.direct.Lapse()
		other.leave()
	}
	return station.Join(doc, p.options.broadcast), nil
}

func (r *Radio) addressOf(ctx context.Context, station *direct.Station, user string) (netip.Addr, error) {
	if user == r.ID() {
		return netip.Addr{}, invalid("a radio cannot call its own user off the network")
	}
	link := &r.config.link
	for name, addr := range link.Peers {
		if r.spelt(name) == user {
			return addr, nil
		}
	}
	if link.Finder != nil {
		if addr, err := link.Finder.Find(ctx, user); err != nil || unicast(addr) {
			return addr, err
		}
	}
	if addr, ok := station.Heard(user); ok {
		return addr, nil
	}
	return netip.Addr{}, fmt.Errorf("%w: %s has not been heard on this link", ErrNoAddress, user)
}

func (r *Radio) invitedDirectly(m *leg.Message, link *direct.Link) (direct.Peer, error) {
	c, err := r.admit(m, link)
	if err != nil {
		return nil, err
	}
	c.present(link, m)
	return handle{c}, nil
}

func (r *Radio) directLocation() string {
	p := r.Position()
	if p == nil {
		return ""
	}
	return monp.Position{Latitude: p.Latitude, Longitude: p.Longitude, Time: time.Now()}.Element()
}

func (r *Radio) alertedDirectly(group string, e offnet.Event) {
	kinds := map[offnet.EventKind]EventKind{offnet.AlertRaised: AlertRaised, offnet.AlertEnded: AlertCancelled, offnet.AlertHeard: AlertAcknowledged}
	event := Event{Kind: kinds[e.Kind], Group: group, User: e.User}
	if p, ok := (&monp.Message{Location: e.Location}).Position(); ok {
		event.Position = &Position{Latitude: p.Latitude, Longitude: p.Longitude}
	}
	if e.Cause == offnet.NoResponse {
		event.Err = ErrAlertLapsed
	}
	r.events.emit(event)
}

// notifyDirectly is notify off the network. There a group has no emergency outside its
// call, and an alert is its user's alone to cancel.
func (r *Radio) notifyDirectly(station *direct.Station, group string, asked emergency.Indications) error {
	switch {
	case asked.OriginatedBy != "":
		return fmt.Errorf("%w, where only its own user cancels an alert", ErrOffNetwork)
	case asked.Alert == xmldoc.Absent:
		return nil
	}
	asked = emergency.Indications{Alert: asked.Alert}
	_, err := r.tuneIn(station, group)
	if err == nil {
		err = station.Alert(group, asked.Alert == xmldoc.True)
	}
	if err != nil {
		return r.public(err)
	}
	stood := r.EmergencyState(group).Alerting
	r.changeView(nil, group, r.ID(), func(v *emergency.View) {
		v.Ask(asked)
		v.Accepted(asked, false)
	})
	if stood && asked.CancelsAlert() {
		r.events.emit(Event{Kind: AlertCancelled, Group: group, User: r.ID()})
	}
	return nil
}
