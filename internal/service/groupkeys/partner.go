package groupkeys

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/peer"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

// A group that spans systems has one key, which its own GMS makes. That GMS treats a
// partner's as one more member, and the partner's passes the key on to its users
// (TS 33.180 §11.1.2.2). An interworking function in a process of its own gets keys in the
// same way, as a pseudo-GMS (§L.3.3) under the identity of this system's.

const (
	// A partner that has not given a key is asked again after a pause that doubles.
	firstPause   = time.Second
	longestPause = 30 * time.Second
	// A partner keeps its messages for as long as a key period.
	maxMessageAge = 100 * 365 * 24 * time.Hour
)

// SubscribePeer takes a SUBSCRIBE for Event from a partner's GMS (TS 24.481
// §6.3.13.3.3), or passes it on to the server that it is for.
func (s *Service) SubscribePeer(in *sip.Incoming, from *peer.Peer) {
	peers := s.cfg.Peers
	parts, _ := multipart.Parse(in.ContentType(), in.Body) // none if malformed
	selected, ok := s.readSelection(parts)
	switch at, err := peers.Locate(peer.Participating, keys.GMSIdentity(in.URI.Host)); {
	case !ok:
		s.refuse(in, &refusal{400, "malformed"})
	case err != nil || from.Denies(peer.Groups):
		peers.Refuse(in, from, cmp.Or(err, error(warning.InterconnectionRefused)))
	case at != nil:
		if link, err := peers.Onward(in.Request, from, at, peer.GMS); err != nil {
			peers.Refuse(in, from, err)
		} else {
			link.Forward(in, parts)
		}
	default:
		sub := &subscription{recipient: recipient{user: keys.GMSIdentity(from.Domain)}, selection: selected, told: map[string]version{}}
		taken := s.loop.Offer(func() {
			if !from.Partner && !from.Has(peer.IWF) || len(s.selectedGroups(sub)) == 0 {
				s.refuse(in, &refusal{403, "not_member"})
			} else {
				s.add(in, sub)
			}
		})
		if !taken {
			s.refuse(in, &refusal{503, "busy"}, sip.Field{Name: "Retry-After", Value: "5"})
		}
	}
}

// holderFor returns who is given the keys of a member: the user, or a partner's GMS.
func (s *Service) holderFor(member string) string {
	if s.cfg.Directory.Foreign(member) {
		return keys.GMSIdentity(peer.DomainOf(member))
	}
	return member
}

// entitled reports whether a user or a partner's GMS may have a group's key.
func (s *Service) entitled(entry *directory.Group, holder string) bool {
	if holder == s.signer.URI() {
		return s.interworked(entry)
	}
	if !s.cfg.Directory.Foreign(holder) {
		return entry.Member(holder) != nil && s.enabled(holder)
	}
	return entry != nil && !s.cfg.Directory.Foreign(entry.ID) &&
		slices.ContainsFunc(entry.Members, func(m directory.Member) bool { return s.holderFor(m.ID) == holder })
}

// groupsOf returns the groups that a user or a partner's GMS may be entitled to.
func (s *Service) groupsOf(holder string) []*directory.Group {
	if !s.cfg.Directory.Foreign(holder) && holder != s.signer.URI() {
		return s.cfg.Directory.GroupsOf(holder)
	}
	return slices.DeleteFunc(s.cfg.Directory.Groups(), func(g *directory.Group) bool { return !s.entitled(g, holder) })
}

// interworked reports whether a group has a member behind this system's own security gateway.
func (s *Service) interworked(entry *directory.Group) bool {
	return entry != nil && slices.ContainsFunc(entry.Members, func(m directory.Member) bool {
		return s.cfg.Keys.CertificateFor(m.ID).Gateway && !s.cfg.Directory.Foreign(m.ID) && s.enabled(m.ID)
	})
}

// pseudo reports whether this process is an interworking function away from the GMS.
func (s *Service) pseudo() bool {
	return s.cfg.Peers != nil && s.cfg.Peers.Runs(peer.IWF) && !s.cfg.Peers.Runs(peer.Participating)
}

// makerOf returns the GMS that the keys of a group come from.
func (s *Service) makerOf(id string) string {
	if s.pseudo() {
		return s.signer.URI()
	}
	return s.holderFor(id)
}

// source is our subscription to the key of a partner's group.
type source struct {
	subscription *sip.Subscription // nil during a pause
	retry        *loop.Timer
	pause        time.Duration
	sealed       time.Time // the latest timestamp that the partner has signed
}

func (src *source) stop() {
	src.retry.Stop()
	if src.subscription != nil {
		src.subscription.End()
		src.subscription = nil
	}
}

// follow subscribes to the key of a group for as long as that is a partner's and has one.
func (s *Service) follow(id string) {
	entry, src := s.cfg.Directory.Group(id), s.sources[id]
	wanted := entry != nil && entry.ProtectMedia &&
		(s.cfg.Directory.Foreign(id) && s.cfg.Peers.Runs(peer.Participating) || s.pseudo() && slices.ContainsFunc(entry.Members, s.linked))
	switch {
	case wanted && src == nil:
		src = &source{pause: firstPause}
		src.retry = s.loop.NewTimer(func() { s.ask(id, src) })
		s.sources[id] = src
		s.ask(id, src)
	case !wanted && src != nil:
		src.stop()
		delete(s.sources, id)
	}
}

func (s *Service) linked(m directory.Member) bool { return s.cfg.Peers.Interworked(m.ID) }

// ask follows TS 24.481 §6.3.13.3.2.4, for all of the group's members at once.
func (s *Service) ask(id string, src *source) {
	again := func() {
		src.subscription = nil
		src.retry.After(src.pause)
		src.pause = min(2*src.pause, longestPause)
	}
	at, err := s.cfg.Peers.Locate(peer.Participating, s.makerOf(id))
	if err != nil || at == nil || at.Denies(peer.Groups) {
		again()
		return
	}
	link := s.cfg.Peers.Link(at, peer.GMS, peer.GMS)
	req, list := link.Request(sip.SUBSCRIBE), xmldoc.ResourceLists{URIs: []string{configdoc.KeySelector(id)}}
	req.Header.Add("Event", Event)
	req.Header.Add("Accept", multipart.XCAPDiff)
	req.Header.Add("Expires", sip.FormatSeconds(maxExpires))
	info := xmldoc.Info{CallingGroupID: id}
	req.SetBody(multipart.Marshal(
		multipart.Part{Type: multipart.Info, Body: info.Marshal()}, multipart.Part{Type: multipart.ResourceLists, Body: list.Marshal()}))
	var own *sip.Subscription
	own = link.Subscribe(req, func(ev sip.Event) {
		s.loop.Offer(func() { // the next refresh makes up for what is lost
			switch {
			case src.subscription != own:
			case ev.Kind == sip.Ended:
				again()
			case ev.Kind == sip.Notified:
				if err := s.adopt(id, src, ev.Request); err != nil {
					s.cfg.Log.Warn("cannot take the key of a partner's group: check kms.external on both sides", "group", id, "error", err)
					own.End()
				}
			}
		})
	})
	src.subscription = own
}

// adopt opens the keys in a partner's NOTIFY, and passes them on to the members here.
func (s *Service) adopt(id string, src *source, notify *sip.Request) error {
	parts, _ := multipart.Parse(notify.ContentType(), notify.Body) // none if malformed
	body, _ := parts.Find(multipart.XCAPDiff)
	diff, err := configdoc.ParseKeyDiff(body)
	if err != nil {
		return err
	}
	var opened []*gmk
	gateway := false
	for _, state := range diff.Groups {
		if selected, _ := s.cfg.Directory.Canonical(configdoc.SelectedGroup(state.Selector)); selected != id {
			continue
		}
		for _, payload := range state.GMKs {
			d, err := s.open(id, payload.Message)
			if err != nil {
				return err
			}
			if d.Time.After(src.sealed) {
				src.sealed = d.Time
			} else if current := s.group(id).current; current != nil && d.Params.Activation.Before(current.activation) {
				continue // a replay, or the key that the current one has replaced
			}
			opened, gateway = append(opened, &gmk{Key: d.Key, activation: cmp.Or(d.Params.Activation, d.Time)}), gateway || d.Params.SharedWithGateway
		}
	}
	if len(opened) == 0 {
		return nil
	}
	g := s.group(id)
	latest := slices.MaxFunc(opened, func(a, b *gmk) int { return a.activation.Compare(b.activation) })
	if g.current == nil || g.current.ID != latest.ID {
		g.previous, g.current = g.current, latest
	}
	if first := opened[0]; g.previous == nil && first != latest {
		g.previous = first
	}
	src.pause, g.partnersGateway = firstPause, gateway
	s.maintain(g)
	s.publish(s.cfg.Directory.Group(id))
	return nil
}

func (s *Service) open(id string, message []byte) (*mikey.Delivery, error) {
	now, signer := time.Now(), s.makerOf(id)
	if err := s.cfg.Keys.Provision(s.signer, now); err != nil {
		return nil, err
	}
	options := &mikey.OpenOptions{MaxAge: maxMessageAge, InitiatorKMS: s.cfg.Keys.CertificateFor(signer).KMSURI}
	d, err := s.signer.Open(message, mikey.GMK, signer, now, options)
	switch {
	case err != nil:
		return nil, err
	case d.Params == nil:
		d.Params = &mikey.Params{}
	case len(d.Params.Groups) > 0 && !slices.Contains(d.Params.Groups, id):
		return nil, errors.New("the key is for other groups")
	}
	return d, nil
}
