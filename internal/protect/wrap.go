package protect

import (
	"cmp"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmltree"
)

// wrapper protects one message. What it cannot read it leaves out, since it could
// not tell what that would give away.
type wrapper struct {
	policy Policy
	key    *Key
	suite  suite
	// The latest URI headers and their protected form: the entries of a list mostly have the same.
	headers, wrappedHeaders string
}

func (w *wrapper) message(m sip.Message) sip.Message {
	_, method := m.CSeq()
	if m.Header = m.Header.Clone(); method == sip.SUBSCRIBE && m.Header.Has("Accept") && !w.policy.NoIntegrity {
		m.Header.Set("Accept", strings.Join(append(m.Header.Values("Accept"), multipart.Mixed, Signed), ", "))
	}
	if to, ok := referTo(m); ok {
		to.URI.Headers = w.uriHeaders(to.URI.Headers)
		m.Header.Set("Refer-To", to.String())
	}
	w.body(&m, method)
	return m
}

// referTo returns the Refer-To if its URI has headers, among which may be a body.
func referTo(m sip.Message) (sip.Address, bool) {
	value := m.Header.Get("Refer-To")
	if value == "" {
		return sip.Address{}, false
	}
	to, err := sip.ParseAddress(value)
	return to, err == nil && to.URI.Headers != ""
}

// uriHeaders protects the bodies in a URI of a REFER, which have signatures of
// their own (TS 24.379 §6.6.2.1, §6.6.3.1).
func (w *wrapper) uriHeaders(headers string) string {
	if headers != w.headers {
		inner, _ := sip.ParseURIHeaders(headers)
		inner.SetBody(cmp.Or(inner.ContentType(), multipart.GuessType(inner.Body)), inner.Body)
		w.body(&inner, "")
		w.headers, w.wrappedHeaders = headers, inner.URIHeaders()
	}
	return w.wrappedHeaders
}

func (w *wrapper) body(m *sip.Message, method string) {
	parts, err := multipart.Parse(m.ContentType(), m.Body)
	if err != nil {
		m.SetBody("", nil)
	}
	if !slices.ContainsFunc(parts, isXML) {
		return
	}
	if len(parts) == 1 && !w.policy.NoIntegrity {
		describe(&parts[0], &m.Header)
	}
	var kept multipart.Parts
	for _, p := range parts {
		if w.part(&p) {
			kept = append(kept, p)
		}
	}
	if !w.policy.NoIntegrity && slices.ContainsFunc(kept, isXML) {
		kept = append(kept, w.sign(method, kept))
	}
	m.SetBody(multipart.Marshal(kept...))
}

// describe moves to a body what the header said of it while it was the only one.
// That it is an INFO package stays true of the whole (RFC 6086 §4.3.1).
func describe(p *multipart.Part, h *sip.Header) {
	p.ID = cmp.Or(p.ID, strings.Trim(h.Get("Content-ID"), "<> "))
	h.Del("Content-ID")
	if disposition := h.Get("Content-Disposition"); !strings.EqualFold(disposition, "Info-Package") {
		p.Disposition = cmp.Or(p.Disposition, disposition)
		h.Del("Content-Disposition")
	}
}

// part protects a part, and reports whether it is to be sent.
func (w *wrapper) part(p *multipart.Part) bool {
	if p.Type == "text/plain" {
		// It puts in words what the XML beside it says, and cannot be encrypted.
		p.Type += ";charset=UTF-8"
		return w.policy.NoConfidentiality
	}
	if !isXML(*p) {
		return true
	}
	d, err := xmltree.Parse(p.Body)
	if err != nil {
		return false
	}
	w.encrypt(d, d.Root, isList(*p))
	if p.Body = d.Bytes(p.Body); p.ID == "" && !w.policy.NoIntegrity {
		p.ID = sip.NewID() + "@mcptt.invalid"
	}
	return true
}
