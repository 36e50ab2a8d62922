// Package registration puts a radio on the air and takes it off again: SIP
// registration, service authorisation and service settings (TS 24.379 §7.2).
package registration

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/account"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// lifetime is what a registration asks for. It bounds how long the server goes
// on inviting a radio that has vanished.
const lifetime = 10 * time.Minute

const settingsEvent = "poc-settings"

// Registration is a radio's standing with its server. It starts no goroutine,
// and is safe for concurrent use.
type Registration struct {
	agent   *leg.Agent
	account *account.Account
	service sip.URI // the participating function
	callID  string
	// instance names this run of the radio, so that its registration follows it to a new
	// address (RFC 5626 §4.1), and one that has restarted can be told from one that has moved.
	instance string
	// Registered, if set, is called after each REGISTER that has succeeded. moved says
	// that the server sees the radio at another address than before.
	Registered func(moved bool)
	anew       atomic.Bool // the next Renew is to authorise

	turn    chan struct{} // held during each exchange, and for the fields below
	mode    xmldoc.AnswerMode
	etag    string        // of the published settings
	expires time.Duration // to ask for
	granted time.Duration // by Register, for the Renew that follows
	way     way
}

// way is where the radio is, as it knows that itself and as its first hop sees it.
type way struct {
	contact sip.URI
	seen    netip.AddrPort
}

// New returns a Registration that has sent nothing yet.
func New(agent *leg.Agent, a *account.Account, service sip.URI, mode xmldoc.AnswerMode) *Registration {
	return &Registration{
		agent: agent, account: a, service: service, callID: sip.NewID(), instance: account.NewInstance(),
		turn: make(chan struct{}, 1), mode: mode, expires: lifetime,
	}
}

// Standing is the outcome of Renew.
type Standing struct {
	// Fresh says that the server did not know the radio, which it has now authorised.
	Fresh bool
	// Lasts is how long the server will remember it.
	Lasts time.Duration
}

// Register is the first half of Renew, for a radio that has more to do between the two.
func (r *Registration) Register(ctx context.Context) error {
	return r.inTurn(ctx, func() (err error) {
		r.granted, err = r.register(ctx)
		return err
	})
}

// Renew registers, or refreshes the registration, and sees that the radio is
// authorised for the service.
func (r *Registration) Renew(ctx context.Context) (s Standing, err error) {
	err = r.inTurn(ctx, func() error {
		registered := r.granted
		if r.granted = 0; registered == 0 {
			if registered, err = r.register(ctx); err != nil {
				return err
			}
		}
		if r.anew.Swap(false) {
			r.etag = ""
		}
		var published time.Duration
		if r.etag != "" {
			published, err = r.publish(ctx, sip.MaxExpires)
		}
		if s.Fresh = r.etag == ""; s.Fresh {
			published, err = r.authorise(ctx)
		}
		s.Lasts = min(registered, published)
		return err
	})
	return s, err
}

// Reauthorise has the next Renew present the access token, and with it the CSK, again.
func (r *Registration) Reauthorise() { r.anew.Store(true) }

// SetAnswerMode publishes new settings (TS 24.379 §7.2.3).
func (r *Registration) SetAnswerMode(ctx context.Context, mode xmldoc.AnswerMode) error {
	return r.inTurn(ctx, func() error {
		_, err := r.publish(ctx, sip.MaxExpires, r.settings(xmldoc.Info{RequestURI: r.account.ID}, mode)...)
		if err == nil {
			r.mode = mode
		}
		return err
	})
}

// Leave logs off (TS 24.379 §7.2.1A) and de-registers.
func (r *Registration) Leave(ctx context.Context) error {
	return r.inTurn(ctx, func() error {
		var loggedOff error
		if r.etag != "" {
			_, loggedOff = r.publish(ctx, 0, r.settings(xmldoc.Info{RequestURI: r.account.ID}, r.mode)[0])
		}
		_, err := r.agent.Do(ctx, r.newRegister(0))
		return errors.Join(loggedOff, err)
	})
}

func (r *Registration) inTurn(ctx context.Context, f func() error) error {
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
		return f()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// register returns the lifetime that the registrar has granted (RFC 3261 §10.2.4).
func (r *Registration) register(ctx context.Context) (time.Duration, error) {
	own := r.contact().URI
	resp, err := r.agent.Do(ctx, r.newRegister(r.expires))
	if errors.Is(err, warning.IntervalTooBrief) { // RFC 3261 §10.2.8
		if least, ok := sip.ParseSeconds(resp.Header.Get("Min-Expires")); ok {
			r.expires = least
			resp, err = r.agent.Do(ctx, r.newRegister(r.expires))
		}
	}
	if err != nil {
		return 0, err
	}
	r.agent.Endpoint.Registered(resp)
	before := r.way
	if r.way = (way{own, sip.SeenAt(resp)}); r.Registered != nil {
		r.Registered(before != way{} && before != r.way)
	}
	granted, _ := resp.Expires()
	contacts, _ := resp.Header.Addresses("Contact") // without them, the header field counts
	for _, c := range contacts {
		if expires, ok := sip.ParseSeconds(c.Params.Get("expires")); ok && c.URI.Host == own.Host && c.URI.Port == own.Port {
			granted = expires
		}
	}
	return cmp.Or(granted, r.expires), nil
}

// newRegister follows TS 24.379 §7.2.1AA, and leaves service authorisation to the
// PUBLISH. Without a token the request is small enough for UDP.
func (r *Registration) newRegister(expires time.Duration) *sip.Request {
	self := r.agent.Identity
	req := sip.NewRequest(sip.REGISTER, sip.URI{Host: cmp.Or(self.Host, r.service.Host)}, self, self)
	req.Header.Add("Call-ID", r.callID)
	contact := r.contact()
	contact.Params = contact.Params.WithQuoted("+sip.instance", "<"+r.instance+">").With("reg-id", "1")
	req.Header.Add("Contact", contact.String())
	req.Header.Add("Supported", "path, outbound")
	req.Header.Add("Expires", sip.FormatSeconds(expires))
	return req
}

func (r *Registration) contact() sip.Address { return r.agent.ContactOn(sip.Flow{}, "") }

// authorise follows TS 24.379 §7.2.2.
func (r *Registration) authorise(ctx context.Context) (time.Duration, error) {
	token, err := r.account.AccessToken(ctx)
	if err != nil {
		return 0, err
	}
	return r.publish(ctx, sip.MaxExpires, r.settings(xmldoc.Info{AccessToken: token}, r.mode)...)
}

func (r *Registration) settings(info xmldoc.Info, mode xmldoc.AnswerMode) []multipart.Part {
	info.ClientID = r.account.ClientID
	settings := xmldoc.Settings{Entities: []xmldoc.SettingsEntity{{
		ID: info.ClientID, AnswerMode: mode, ProfileIndex: new(uint32(r.account.Profile().Index)), Multiplex: xmldoc.False,
	}}}
	return []multipart.Part{{Type: multipart.Info, Body: info.Marshal()}, {Type: multipart.Settings, Body: settings.Marshal()}}
}

// publish follows TS 24.379 §7.2.1A; without parts it is a refresh (RFC 3903
// §4.3). The Contact tells the server which of the identity's devices this is.
func (r *Registration) publish(ctx context.Context, expires time.Duration, parts ...multipart.Part) (time.Duration, error) {
	req := r.agent.Request(sip.PUBLISH, r.service, &leg.Message{})
	req.Header.Add("Event", settingsEvent)
	req.Header.Add("Expires", sip.FormatSeconds(expires))
	req.Header.Add("Contact", r.contact().String())
	if r.etag != "" {
		req.Header.Add("SIP-If-Match", r.etag)
	}
	if len(parts) > 0 {
		req.SetBody(multipart.Marshal(parts...))
	}
	resp, err := r.agent.Do(ctx, req)
	if errors.Is(err, warning.ConditionalRequestFailed) || errors.Is(err, warning.NotFound) {
		r.etag = ""
	}
	if err != nil {
		return 0, err
	}
	r.etag = resp.Header.Get("SIP-ETag")
	granted, _ := resp.Expires()
	return cmp.Or(granted, expires), nil
}
