// Package presence is what the servers of the presence event share: affiliation
// (TS 24.379 §9.2.2) and functional aliases (§9A.2.2) read their requests and
// keep their subscribers in the same way.
package presence

import (
	"cmp"
	"errors"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Request is a PUBLISH, SUBSCRIBE or MESSAGE whose sender is known.
type Request struct {
	*sip.Incoming
	Parts  multipart.Parts
	Info   *xmldoc.Info // empty if there is none
	Sender *directory.Binding
	Target string // <mcptt-request-uri>, or else the sender's user
}

// Read finds the client that sent a request, and what the request is about.
func Read(dir *directory.Directory, in *sip.Incoming, origin directory.Origin) (*Request, error) {
	parts, err := multipart.Parse(in.ContentType(), in.Body)
	if err != nil {
		return nil, warning.BadRequest.Because(err)
	}
	info, _, err := Part(parts, multipart.Info, xmldoc.ParseInfo)
	if err != nil {
		return nil, err
	}
	var target string
	if info.RequestURI != "" {
		if target, err = dir.Canonical(info.RequestURI); err != nil {
			return nil, warning.BadRequest.Because(err)
		}
	}
	origin.ClientID = info.ClientID
	b := dir.BindingFor(origin)
	if b == nil {
		return nil, warning.UserUnknown
	}
	if origin.User = target; b.ClientID != info.ClientID {
		// Of several users who share the identity, the one named is the sender.
		b = cmp.Or(dir.BindingFor(origin), b)
	}
	return &Request{Incoming: in, Parts: parts, Info: info, Sender: b, Target: cmp.Or(target, b.User)}, nil
}

// Part returns a body of a request, which is empty unless found.
func Part[T any](parts multipart.Parts, mediaType string, parse func([]byte) (*T, error)) (doc *T, found bool, err error) {
	body, found := parts.Find(mediaType)
	if !found {
		return new(T), false, nil
	}
	switch doc, err = parse(body); {
	case errors.Is(err, xmldoc.ErrEncrypted):
		return nil, true, warning.DecryptionFailed.Because(err)
	case err != nil:
		return nil, true, warning.BadRequest.Because(err)
	}
	return doc, true, nil
}

// Lasting reports whether Expires says "for good" or "no longer". The clauses
// allow nothing in between.
func (r *Request) Lasting() (bool, error) {
	expires, ok := r.Expires()
	if !ok || (expires != 0 && expires < sip.MaxExpires) {
		return false, warning.IntervalTooBrief
	}
	return expires != 0, nil
}

// RefusalFields returns the header fields that go with an error of this package.
func RefusalFields(err error) []sip.Field {
	if errors.Is(err, warning.IntervalTooBrief) {
		return []sip.Field{{Name: "Min-Expires", Value: sip.FormatSeconds(sip.MaxExpires)}}
	}
	return nil
}
