package registrar

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// publication is a PUBLISH of service settings.
type publication struct {
	*body
	origin   directory.Origin
	ifMatch  string // the entity tag that it refers to, or ""
	etag     string // the one that it gets
	lifetime time.Duration
}

// publish serves a PUBLISH of service settings (RFC 3903 §6), which authorises
// the client if it has a token, and logs it off if it expires at once.
func (r *Registrar) publish(ctx context.Context, req request) error {
	p, err := r.readPublication(req)
	if err != nil {
		return err
	}
	resp := sip.NewResponse(200,
		sip.Field{Name: "SIP-ETag", Value: p.etag},
		sip.Field{Name: "Expires", Value: sip.FormatSeconds(p.lifetime)})
	if p.lifetime == 0 {
		err = r.dir.Update(ctx, func(tx *directory.Tx) error { return r.logOff(tx, p) })
	} else {
		err = r.keepSettings(ctx, p, req.sender, resp)
	}
	if err == nil {
		req.Respond(resp)
	}
	return err
}

func (r *Registrar) readPublication(req request) (*publication, error) {
	content, err := readBody(&req.Message)
	if err != nil {
		return nil, err
	}
	p := &publication{body: content, origin: req.sender.Origin, etag: sip.NewID(), lifetime: lifetimeOf(&req.Message)}
	p.origin.ClientID = content.clientID()
	tags := req.Header.List("SIP-If-Match")
	if len(tags) == 1 {
		p.ifMatch = tags[0]
	}
	switch {
	case p.ifMatch == "" && req.Header.Has("SIP-If-Match"):
		return nil, warning.BadRequest.Becausef("SIP-If-Match must hold one entity tag")
	case req.tooBrief(p.lifetime):
		return nil, warning.IntervalTooBrief
	case p.lifetime > 0 && len(p.parts) == 0 && p.ifMatch == "":
		return nil, warning.BadRequest.Becausef("neither a body nor an entity tag")
	case p.lifetime > 0 && len(p.parts) > 0 && p.settings == nil && p.info.AccessToken == "":
		return nil, warning.UnsupportedMediaType.Becausef("no service settings")
	}
	if uri := p.info.RequestURI; uri != "" && p.info.AccessToken == "" {
		if p.origin.User, err = r.dir.Canonical(uri); err != nil {
			return nil, warning.UserUnknown.Because(err)
		}
	}
	return p, nil
}

// keepSettings stores or refreshes a client's settings, with service
// authorisation (TS 24.379 §7.3.3) or for a client that has it (§7.3.4).
func (r *Registrar) keepSettings(ctx context.Context, p *publication, sender access.Sender, resp *sip.Response) error {
	user, err := r.tokenHolder(p.info.AccessToken, sender)
	if err != nil {
		return err
	}
	var b directory.Binding
	err = r.dir.Update(ctx, func(tx *directory.Tx) error {
		publisher, err := r.publisher(p)
		switch {
		case err != nil:
			return err
		case user != "":
			b = r.publishedBinding(user, p.origin)
			if b.Protection, err = sender.Protection(user); err != nil {
				return err
			}
		case publisher != nil:
			b = *publisher
		case p.origin.User == "":
			return warning.ServiceAuthorisationFailed.Becausef("no access token")
		default:
			return warning.UserUnknown // §7.3.4 step 6
		}
		p.apply(&b)
		return bind(tx, b)
	})
	if err != nil {
		return err
	}
	if len(p.parts) > 0 {
		r.affiliateImplicitly(ctx, &b)
	}
	if user != "" {
		r.welcome(resp, &b)
	}
	return nil
}

// logOff removes a client's settings, affiliations and binding (TS 24.379 §7.3.5).
func (r *Registrar) logOff(tx *directory.Tx, p *publication) error {
	b, err := r.publisher(p)
	if b == nil {
		return err
	}
	// A client that has gone already must not take another with it.
	if p.ifMatch != "" || p.origin.ClientID == "" || p.origin.ClientID == b.ClientID {
		tx.Unbind(b.User, b.ClientID)
	}
	return nil
}

// publisher returns the binding that a publication is about, or nil. An entity
// tag that matches none is an error (RFC 3903 §6 step 3).
func (r *Registrar) publisher(p *publication) (*directory.Binding, error) {
	if p.ifMatch == "" {
		return r.dir.BindingFor(p.origin), nil
	}
	for _, b := range r.dir.BindingsAt(p.origin.Identity) {
		if b.Settings.ETag == p.ifMatch && cmp.Or(p.origin.User, b.User) == b.User {
			return b, nil
		}
	}
	return nil, warning.ConditionalRequestFailed
}

// publishedBinding returns the binding of a client that has published a token.
func (r *Registrar) publishedBinding(user string, o directory.Origin) directory.Binding {
	b := directory.Binding{User: user, Identity: o.Identity, Flow: o.Flow, Authorised: time.Now()}
	if registration := r.dir.RegistrationFor(o); registration != nil {
		b.Device = registration.Device
	}
	b.ClientID = cmp.Or(o.ClientID, b.Device, o.Identity)
	old := r.dir.Binding(user, b.ClientID)
	if old == nil || old.Identity != b.Identity {
		return b
	}
	// Behind a core all devices look alike, and the latest is only a guess. It
	// is wrong if another client is known to be there.
	taken := slices.ContainsFunc(r.dir.BindingsAt(b.Identity), func(other *directory.Binding) bool {
		return other.Device == b.Device && other.ClientID != b.ClientID
	})
	if taken {
		b.Device = old.Device
	}
	b.Settings, b.ByRegister = old.Settings, old.ByRegister && old.Device == b.Device
	return b
}

// apply puts the publication into a binding. A refresh leaves the settings alone.
func (p *publication) apply(b *directory.Binding) {
	if p.settings != nil && len(p.settings.Entities) > 0 {
		own := slices.IndexFunc(p.settings.Entities, func(e xmldoc.SettingsEntity) bool { return e.ID == b.ClientID })
		e := p.settings.Entities[max(own, 0)]
		b.Settings = directory.Settings{
			AnswerMode: directory.AnswerMode(e.AnswerMode),
			Multiplex:  e.Multiplex == xmldoc.FlagOf(true),
		}
		if e.ProfileIndex != nil {
			b.Settings.ProfileIndex = int(*e.ProfileIndex)
		}
	}
	b.Settings.ETag, b.Settings.Expires = p.etag, time.Now().Add(p.lifetime)
}
