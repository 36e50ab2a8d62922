package registrar

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// register serves a client's own REGISTER or a core's third-party one. A token
// in it authorises the client as well (TS 24.379 §7.3.2); if that fails, nothing
// is registered.
func (r *Registrar) register(ctx context.Context, req request) error {
	if slices.Contains(req.Header.List("Contact"), "*") {
		return r.deregisterAll(ctx, req)
	}
	content, inner, err := readRegisterBody(req)
	if err != nil {
		return err
	}
	contacts, err := readContacts(req, inner)
	if err != nil {
		return err
	}
	// A client may leave with the token it came with, which has expired since.
	staying := slices.IndexFunc(contacts, func(c contact) bool { return c.lifetime > 0 })
	var user string
	if staying >= 0 {
		if user, err = r.tokenHolder(content.info.AccessToken, req.sender); err != nil {
			return err
		}
	}
	var binding directory.Binding
	err = r.dir.Update(ctx, func(tx *directory.Tx) error {
		if err := r.updateContacts(tx, req, contacts); err != nil || user == "" {
			return err
		}
		if binding, err = r.registeredBinding(user, content.clientID(), &contacts[staying]); err != nil {
			return err
		}
		if binding.Protection, err = req.sender.Protection(user); err != nil {
			return err
		}
		return bind(tx, binding)
	})
	if err != nil {
		return err
	}
	resp := r.registered(req, contacts)
	if user != "" {
		r.affiliateImplicitly(ctx, &binding)
		r.welcome(resp, &binding)
	}
	req.Respond(resp)
	return nil
}

// readRegisterBody returns the body that the client sent, and the client's own
// REGISTER if a core has enclosed it (TS 24.379 §7.3.1).
func readRegisterBody(req request) (content *body, inner *sip.Request, err error) {
	if content, err = readBody(&req.Message); err != nil || !req.sender.Trusted {
		return content, nil, err
	}
	if inner, _, err = access.ClientRegister(content.parts); err != nil || inner == nil {
		return content, nil, err
	}
	if len(inner.Body) > 0 {
		content, err = readBody(&inner.Message)
	}
	return content, inner, err
}

// deregisterAll serves "Contact: *" (RFC 3261 §10.3 step 6).
func (r *Registrar) deregisterAll(ctx context.Context, req request) error {
	if len(req.Header.List("Contact")) > 1 || lifetimeOf(&req.Message) != 0 {
		return warning.BadRequest.Becausef("Contact * must stand alone, with Expires 0")
	}
	identity := req.sender.Identity
	err := r.dir.Update(ctx, func(tx *directory.Tx) error {
		current := r.dir.Registrations(identity)
		if err := checkOrder(req, current); err != nil {
			return err
		}
		for _, old := range current {
			tx.Deregister(identity, old.Device)
		}
		r.unbindDevice(tx, identity, "")
		return nil
	})
	if err == nil {
		req.Respond(r.registered(req, nil))
	}
	return err
}

// updateContacts adds, refreshes and removes contacts (RFC 3261 §10.3 step 7).
func (r *Registrar) updateContacts(tx *directory.Tx, req request, contacts []contact) error {
	identity := req.sender.Identity
	for _, c := range contacts {
		if err := checkOrder(req, c.among(r.dir.Registrations(identity))); err != nil {
			return err
		}
	}
	now := time.Now()
	for _, c := range contacts {
		c.Updated, c.Expires = now, now.Add(c.lifetime)
		current := c.among(r.dir.Registrations(identity))
		if len(current) == 0 && c.lifetime > 0 {
			tx.Register(c.Registration)
		}
		for _, old := range current {
			r.renew(tx, old, c)
		}
	}
	return nil
}

func (r *Registrar) renew(tx *directory.Tx, old *directory.Registration, c contact) {
	if c.lifetime == 0 {
		tx.Deregister(old.Identity, old.Device)
		return
	}
	c.Device = old.Device
	if old.ThirdParty && !c.named {
		c.ThirdParty, c.MCPTT = true, old.MCPTT // the core says nothing of the client
	}
	if old.MCPTT && !c.MCPTT {
		// Dropping the feature tag logs off from the service (TS 24.379 §7.2.1).
		r.unbindDevice(tx, old.Identity, old.Device)
	}
	tx.Register(c.Registration)
}

func (r *Registrar) unbindDevice(tx *directory.Tx, identity, device string) {
	for _, b := range r.dir.BindingsAt(identity) {
		if b.Device == device {
			tx.Unbind(b.User, b.ClientID)
		}
	}
}

// checkOrder refuses a REGISTER that a later one has overtaken.
func checkOrder(req request, current []*directory.Registration) error {
	cseq, _ := req.CSeq()
	for _, old := range current {
		if old.CallID == req.CallID() && old.CSeq >= cseq {
			return warning.BadRequest.Becausef("CSeq %d does not follow %d", cseq, old.CSeq)
		}
	}
	return nil
}

// registeredBinding returns the binding of a client that has just registered c.
// It keeps the settings of a client that was bound before.
func (r *Registrar) registeredBinding(user, clientID string, c *contact) (directory.Binding, error) {
	current := c.among(r.dir.Registrations(c.Identity))
	if len(current) == 0 {
		return directory.Binding{}, warning.BadRequest.Becausef("the request removes the contact that it adds")
	}
	b := directory.Binding{
		User:       user,
		ClientID:   cmp.Or(clientID, current[0].Device),
		Identity:   c.Identity,
		Device:     current[0].Device,
		Flow:       c.Flow,
		ByRegister: true,
		Authorised: time.Now(),
	}
	if old := r.dir.Binding(b.User, b.ClientID); old != nil {
		b.Settings = old.Settings
	}
	return b, nil
}

// registered returns the 200 that lists an identity's contacts (RFC 3261 §10.3
// step 8).
func (r *Registrar) registered(req request, asked []contact) *sip.Response {
	resp, now := sip.NewResponse(200), time.Now()
	listed := map[string]bool{}
	for _, c := range r.dir.Registrations(req.sender.Identity) {
		// The devices behind one core share its contact.
		if value := "<" + c.Contact + ">" + c.Params; !listed[value] {
			listed[value] = true
			resp.Header.Add("Contact", value+";expires="+sip.FormatSeconds(secondsLeft(c.Expires, now)))
		}
	}
	if len(asked) > 0 {
		resp.Header.Add("Expires", sip.FormatSeconds(asked[0].lifetime))
	}
	if req.Header.Contains("Supported", OptionPath) || req.Header.Contains("Require", OptionPath) {
		resp.Header.Copy(req.Header, "Path")
	}
	if confirmsOutbound(req) {
		resp.Header.Add("Require", OptionOutbound)
	}
	resp.Header.Add("P-Associated-URI", "<"+req.sender.Identity+">")
	resp.Header.Add("Date", now.UTC().Format(http.TimeFormat))
	return resp
}

// secondsLeft is never 0, which would say that the contact has been removed.
func secondsLeft(expires, now time.Time) time.Duration {
	return max(expires.Sub(now), time.Second)
}
