package access

import (
	"strings"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// NewRequest returns a request from one of the server's identities to the client
// of a binding, with the Request-URI, To, Route and flow that get it there, and its
// protection. It fails with 480 if the client has de-registered meanwhile.
func (g *Gate) NewRequest(method string, from sip.URI, b *directory.Binding) (*sip.Request, error) {
	identity, err := sip.ParseURI(b.Identity)
	if err != nil {
		return nil, err
	}
	req := sip.NewRequest(method, identity, from, identity)
	if a, err := g.keys.of(b); err != nil {
		return nil, err
	} else if a != nil {
		req.Envelope = a.Link
	}
	if b.Device == "" {
		req.Flow = sipFlow(b.Flow)
		return req, nil
	}
	r := g.dir.Registration(b.Identity, b.Device)
	if r == nil {
		return nil, warning.TemporarilyUnavailable.Becausef("%s is not registered", b.Identity)
	}
	contact, err := sip.ParseURI(r.Contact)
	if err != nil {
		return nil, err
	}
	contact.Headers = ""
	for _, hop := range r.Path {
		req.Header.Add("Route", hop)
	}
	if r.ThirdParty {
		// The contact is the core, which finds the client by its identity.
		contact.Params = contact.Params.With("lr", "")
		req.Header.Add("Route", sip.Address{URI: contact}.String())
		if strings.HasPrefix(r.Device, "urn:") { // and not all of the user's others (RFC 3841 §7.2.4)
			req.Header.Add("Accept-Contact", "*"+string(sip.Params("").WithQuoted("+sip.instance", "<"+r.Device+">"))+";require")
		}
	} else {
		req.URI = contact
		req.Header.Add("P-Called-Party-ID", sip.Address{URI: identity}.String())
	}
	if r.KeepFlow {
		req.Flow = sipFlow(r.Flow)
	}
	return req, nil
}

func sipFlow(f directory.Flow) sip.Flow {
	return sip.Flow{Transport: sip.Transport(f.Transport), Local: f.Local, Remote: f.Remote}
}
