package affiliation

import (
	"cmp"
	"errors"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/peer"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// errAlias refuses the requests of TS 24.379 §9A, which share the event package
// and would otherwise read as leaving every group.
var errAlias = warning.FunctionNotAllowed.Becausef("functional aliases are not supported")

// Takes reports whether a request outside a dialog is for Handle: a PUBLISH or
// SUBSCRIBE of the presence event, or a MESSAGE with an affiliation command.
func Takes(req *sip.Request) bool {
	switch req.Method {
	case sip.PUBLISH, sip.SUBSCRIBE:
		event, _ := req.Event()
		return event == "presence"
	case sip.MESSAGE:
		parts, _ := multipart.Parse(req.ContentType(), req.Body) // none if malformed
		_, ok := parts.Find(multipart.AffiliationCommand)
		return ok
	}
	return false
}

// Handle answers a request that Takes accepts. A change that it makes is seen
// by the next request.
func (s *Service) Handle(in *sip.Incoming, sender access.Sender) {
	r, err := s.read(in, sender)
	switch {
	case err != nil:
	case r.target != r.sender.user && s.dir.Group(r.target) == nil && !s.cfg.serves(r.target):
		err = s.cfg.forward(r, peer.Participating)
	default:
		err = s.serve(r)
	}
	if err != nil {
		refuse(s.cfg.Gate, in, err)
	}
}

func (s *Service) serve(r *request) error {
	switch r.Method {
	case sip.PUBLISH:
		return s.publish(r)
	case sip.SUBSCRIBE:
		return s.subscribe(r)
	}
	return s.negotiate(r)
}

func refuse(gate *access.Gate, in *sip.Incoming, err error) {
	var fields []sip.Field
	if errors.Is(err, warning.IntervalTooBrief) {
		fields = append(fields, sip.Field{Name: "Min-Expires", Value: sip.FormatSeconds(sip.MaxExpires)})
	}
	gate.Refuse(in, layer, err, fields...)
}

// request is what the three methods have in common.
type request struct {
	*sip.Incoming
	parts  multipart.Parts
	sender client
	target string // <mcptt-request-uri>, or else the sender's user
	// unnamed is set if the sender was authorised without its client ID, and so
	// is bound under another.
	unnamed bool
}

// parse returns a request without its sender.
func (s *Service) parse(in *sip.Incoming) (*request, *xmldoc.Info, error) {
	parts, err := multipart.Parse(in.ContentType(), in.Body)
	if err != nil {
		return nil, nil, warning.BadRequest.Because(err)
	}
	r := &request{Incoming: in, parts: parts}
	info, _, err := parsePart(parts, multipart.Info, xmldoc.ParseInfo)
	if err == nil && info.RequestURI != "" {
		if r.target, err = s.dir.Canonical(info.RequestURI); err != nil {
			err = warning.BadRequest.Because(err)
		}
	}
	return r, info, err
}

func (s *Service) read(in *sip.Incoming, sender access.Sender) (*request, error) {
	r, info, err := s.parse(in)
	if err != nil {
		return nil, err
	}
	sender.ClientID = info.ClientID
	b := s.dir.BindingFor(sender.Origin)
	if sender.User = r.target; b != nil && b.ClientID != info.ClientID {
		// Of several users who share the identity, the one named is the sender.
		b = cmp.Or(s.dir.BindingFor(sender.Origin), b)
	}
	switch {
	case b == nil:
		return nil, warning.UserUnknown
	case info.RequestType == "functional-alias-status-determination":
		return nil, errAlias
	}
	r.sender, r.target = client{b.User, b.ClientID}, cmp.Or(r.target, b.User)
	r.unnamed = b.ClientID == cmp.Or(b.Device, b.Identity) && b.ClientID != info.ClientID && b.Flow.Remote.Addr() == sender.Flow.Remote.Addr()
	return r, nil
}

// parsePart returns a body of a request, which is empty unless found.
func parsePart[T any](parts multipart.Parts, mediaType string, parse func([]byte) (*T, error)) (doc *T, found bool, err error) {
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

// lasting reports whether Expires says "for good" or "no longer". The clauses
// allow nothing in between.
func lasting(req *sip.Request) (bool, error) {
	expires, ok := req.Expires()
	if !ok || (expires != 0 && expires < sip.MaxExpires) {
		return false, warning.IntervalTooBrief
	}
	return expires != 0, nil
}

func notAuthorised() error { return warning.FunctionNotAllowed.WithDetail(warning.UserAuthorisation) }
