package access

import (
	"bytes"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// opening is an authenticated request on its way out of its protection.
type opening struct {
	in     *sip.Incoming
	sender Sender
	// message is what the client wrote: the request, or the REGISTER within it.
	message sip.Message
	protect.Contents
	// enclose returns the request with message replaced.
	enclose func(sip.Message) sip.Message
}

// open verifies and decrypts a request in place, before any procedure reads it
// (TS 24.379 §7.3.1A). If it returns false, the request has been refused, or will
// be delivered again once the CSK in it is known.
func (k *keeper) open(in *sip.Incoming, sender Sender) (Sender, bool) {
	o := newOpening(in, sender)
	if upload := uploadIn(o.Contents); upload != nil {
		if k.openIfKnown(o, upload) {
			return o.sender, true
		}
		k.putAside(o, upload)
		return Sender{}, false
	}
	a, err := k.associationFor(o)
	if err == nil && a != nil {
		err = o.openWith(a)
	}
	if err != nil {
		k.refuse(o, err)
	}
	return o.sender, err == nil
}

func (k *keeper) refuse(o *opening, err error) {
	k.Log.Info("refused", "method", o.in.Method, "identity", o.sender.Identity, "reason", err)
	k.Refuse(o.in, layer, err)
}

func newOpening(in *sip.Incoming, sender Sender) *opening {
	o := &opening{in: in, sender: sender, message: in.Message, enclose: func(m sip.Message) sip.Message { return m }}
	if sender.Trusted && in.Method == sip.REGISTER {
		o.lookInside()
	}
	o.Contents = protect.Inspect(o.message)
	return o
}

// lookInside turns to the client's own REGISTER in a third-party one. What the core
// has added is not the client's to protect.
func (o *opening) lookInside() {
	parts, _ := multipart.Parse(o.in.ContentType(), o.in.Body) // the registrar refuses what cannot be read
	inner, at, _ := ClientRegister(parts)
	_, hasInfo := parts.Find(multipart.Info)
	switch {
	case inner != nil && len(inner.Body) > 0:
		o.message = inner.Message
		o.enclose = func(m sip.Message) sip.Message {
			outer := sip.Message{Header: o.in.Header.Clone()}
			inner.Message = m
			parts[at].Body = inner.Bytes()
			outer.SetBody(multipart.Marshal(parts...))
			return outer
		}
	case !hasInfo:
		o.message, o.enclose = sip.Message{}, func(sip.Message) sip.Message { return o.in.Message }
	}
}

// ClientRegister returns the client's own REGISTER among the parts of a third-party
// one, and its place, or nil. The core may enclose its answer to it as well
// (TS 24.229 §5.7.1.1), which is passed over unread.
func ClientRegister(parts multipart.Parts) (*sip.Request, int, error) {
	for i, part := range parts {
		message := bytes.TrimLeft(part.Body, "\r\n")
		if part.Type != multipart.SIP || bytes.HasPrefix(message, []byte("SIP/")) {
			continue
		}
		inner, _, err := sip.Parse(message)
		if err != nil {
			return nil, 0, warning.BadRequest.Becausef("enclosed message: %w", err)
		}
		if inner != nil && inner.Method == sip.REGISTER {
			return inner, i, nil
		}
	}
	return nil, 0, nil
}

func (o *opening) openWith(a *association) error {
	m, err := a.Open(o.message)
	if err != nil {
		return err
	}
	o.in.Opened(a.Link, o.enclose(m))
	o.sender.csk, o.sender.Confidential = a, o.Encrypted
	return nil
}

// associationFor returns what a request without a CSK upload has to be under, or
// nil if it may be plain.
func (k *keeper) associationFor(o *opening) (*association, error) {
	bindings := k.dir.BindingsAt(o.sender.Identity)
	for _, b := range bindings {
		if a, _ := k.of(b); a != nil && a.NamedIn(o.message) {
			o.sender.ClientID = b.ClientID
			if !o.Token {
				o.sender.User = b.User
			}
			return a, nil
		}
	}
	origin := o.sender.Origin
	if o.PlainInfo != nil && slices.ContainsFunc(bindings, func(b *directory.Binding) bool { return b.Protection != "" }) {
		if info, err := xmldoc.ParseInfo(o.PlainInfo); err == nil {
			origin.ClientID = info.ClientID
		}
	}
	b := k.dir.BindingFor(origin)
	if o.Token && !o.Signed && b != nil && !k.sameClient(b, origin, o.sender.Trusted) {
		b = nil
	}
	a, err := k.of(b)
	switch {
	case a != nil:
		return a, nil
	case err != nil && o.XML:
		return nil, warning.IntegrityCheckFailed.Because(err)
	case o.Signed && b == nil:
		return nil, warning.UserUnknown.Becausef("the key has gone with the binding")
	case o.Signed:
		return nil, warning.IntegrityCheckFailed.Becausef("the client has uploaded no CSK")
	case k.Required && o.XML:
		return nil, warning.IntegrityCheckFailed.Becausef("this server requires protected signalling")
	}
	return nil, nil
}

// sameClient reports whether a plain access token comes from the running client of
// a binding. Another of the user's radios may be plain, and so may this one when it
// starts anew.
func (k *keeper) sameClient(b *directory.Binding, o directory.Origin, behindCore bool) bool {
	r := k.dir.Registration(b.Identity, b.Device)
	if behindCore {
		return o.ClientID == b.ClientID
	}
	return (o.ClientID == "" || o.ClientID == b.ClientID) && (b.Flow == o.Flow || r != nil && r.Flow == o.Flow)
}
