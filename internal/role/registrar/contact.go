package registrar

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// MaxRouteSize bounds a contact together with its Path, in bytes.
const MaxRouteSize = 8 << 10

// OptionOutbound is the option tag of RFC 5626.
const OptionOutbound = "outbound"

const (
	featureMCPTT  = "+g.3gpp.mcptt"
	paramInstance = "+sip.instance"
)

// contact is what a REGISTER asks for one of its contacts.
type contact struct {
	directory.Registration
	lifetime time.Duration
	// named is set if the request told which device it is about. If not, it is
	// about every device registered with this contact's URI.
	named bool
}

// readContacts reads the contacts of a REGISTER, which may enclose the client's
// own as inner (RFC 3261 §10.3 step 7).
func readContacts(req request, inner *sip.Request) ([]contact, error) {
	addresses, err := req.Header.Addresses("Contact")
	if err != nil {
		return nil, warning.BadRequest.Because(err)
	}
	if len(addresses) > directory.MaxContacts {
		return nil, warning.BadRequest.Becausef("more than %d contacts", directory.MaxContacts)
	}
	if _, err := req.Header.Addresses("Path"); err != nil {
		return nil, warning.BadRequest.Because(err)
	}
	contacts := make([]contact, len(addresses))
	for i, address := range addresses {
		c := newContact(req, address)
		if inner != nil {
			c.describeClient(inner)
		}
		switch {
		case address.URI.Host == "":
			return nil, warning.BadRequest.Becausef("a contact is not a SIP URI")
		case len(c.Device) > MaxRouteSize || len(c.Contact)+len(c.Params)+len(strings.Join(c.Path, "")) > MaxRouteSize:
			return nil, warning.BadRequest.Becausef("a contact and its path are longer than %d bytes", MaxRouteSize)
		case req.tooBrief(c.lifetime):
			return nil, warning.IntervalTooBrief
		}
		contacts[i] = c
	}
	return contacts, nil
}

func newContact(req request, address sip.Address) contact {
	cseq, _ := req.CSeq()
	c := contact{
		Registration: directory.Registration{
			Identity: req.sender.Identity,
			Device:   deviceOf(address),
			Contact:  address.URI.String(),
			Params:   string(address.Params.Without("expires")),
			Path:     req.Header.List("Path"),
			Flow:     req.sender.Flow,
			KeepFlow: keepsFlow(req, address.URI),
			MCPTT:    address.Params.Has(featureMCPTT),
			Trusted:  req.sender.Trusted,
			CallID:   req.CallID(),
			CSeq:     cseq,
		},
		lifetime: contactLifetime(&req.Message, address),
		named:    address.Params.Has(paramInstance),
	}
	if c.Trusted {
		c.PriorityShare = sharesPriority(req.Request)
		c.ThirdParty = address.URI.User == "" && req.From().URI.AOR() != req.To().URI.AOR()
	} else {
		c.lifetime = min(c.lifetime, MaxRegistration)
	}
	return c
}

// describeClient takes from the client's own REGISTER what a third-party one
// lacks: its Contact is the core's, the same for all of a user's devices.
func (c *contact) describeClient(inner *sip.Request) {
	c.ThirdParty, c.PriorityShare = true, sharesPriority(inner)
	address, ok := inner.Contact()
	if !ok {
		return
	}
	c.Device, c.named = deviceOf(address), true
	c.MCPTT = address.Params.Has(featureMCPTT)
	if contactLifetime(&inner.Message, address) == 0 {
		c.lifetime = 0 // this device leaves, though the identity may stay registered
	}
}

func sharesPriority(register *sip.Request) bool {
	return slices.ContainsFunc(register.Header.List("Feature-Caps"), func(value string) bool {
		_, indicators := sip.SplitParams(value)
		return indicators.Has("+g.3gpp.priority-share")
	})
}

// confirmsOutbound reports whether a client has asked for its flow to be kept, and its
// first hop does that: this server, or an edge proxy that says so (RFC 5626 §6).
func confirmsOutbound(req request) bool {
	address, _ := req.Contact()
	path, _ := req.Header.Addresses("Path") // it has been checked
	kept := len(path) == 0 && len(req.Header.List("Via")) == 1 || len(path) > 0 && path[0].URI.Params.Has("ob")
	return kept && req.Header.Contains("Supported", OptionOutbound) && address.Params.Has(paramInstance) && address.Params.Has("reg-id")
}

func contactLifetime(m *sip.Message, address sip.Address) time.Duration {
	if lifetime, ok := sip.ParseSeconds(address.Params.Get("expires")); ok {
		return lifetime
	}
	return lifetimeOf(m)
}

// deviceOf names the device behind a contact. An instance ID stays the same
// when the device's address changes (RFC 5626 §4.1).
func deviceOf(address sip.Address) string {
	return cmp.Or(strings.Trim(address.Params.Get(paramInstance), "<>"), contactKey(address.URI))
}

// contactKey is equal for URIs that lead to the same place.
func contactKey(uri sip.URI) string {
	return uri.AOR() + ";" + strings.ToLower(uri.Params.Get("transport"))
}

// keepsFlow decides whether requests return the way the REGISTER came. A client
// may be behind a NAT; a core is where its contact says.
func keepsFlow(req request, uri sip.URI) bool {
	if addr, ok := uri.Addr(); ok && req.sender.Trusted && addr != req.Flow.Remote {
		return false
	}
	return !sip.ReturnFlow(req.Request, uri).IsZero()
}

// among returns those of an identity's registrations that c is about.
func (c *contact) among(current []*directory.Registration) []*directory.Registration {
	key := storedKey(&c.Registration)
	return slices.DeleteFunc(current, func(r *directory.Registration) bool {
		return r.Device != c.Device && (c.named || storedKey(r) != key)
	})
}

func storedKey(r *directory.Registration) string {
	uri, _ := sip.ParseURI(r.Contact) // it was a URI when it was stored
	return contactKey(uri)
}
