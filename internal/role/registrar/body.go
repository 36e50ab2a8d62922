package registrar

import (
	"errors"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// MaxClientID bounds an MCPTT client ID, in bytes. It is normally a UUID.
const MaxClientID = 256

// body is what a request carries for the registrar.
type body struct {
	info     xmldoc.Info      // zero if there is none
	settings *xmldoc.Settings // nil if there are none
	parts    multipart.Parts
}

func readBody(m *sip.Message) (*body, error) {
	parts, err := multipart.Parse(m.ContentType(), m.Body)
	if err != nil {
		return nil, unreadable(err)
	}
	b := &body{parts: parts}
	if data, ok := parts.Find(multipart.Info); ok {
		info, err := xmldoc.ParseInfo(data)
		if err != nil {
			return nil, unreadable(err)
		}
		b.info = *info
	}
	if data, ok := parts.Find(multipart.Settings); ok {
		if b.settings, err = xmldoc.ParseSettings(data); err != nil {
			return nil, unreadable(err)
		}
	}
	if len(b.clientID()) > MaxClientID {
		return nil, warning.BadRequest.Becausef("the client ID is longer than %d bytes", MaxClientID)
	}
	return b, nil
}

func unreadable(err error) error {
	switch {
	case errors.Is(err, xmldoc.ErrEncrypted):
		return warning.DecryptionFailed.Because(err) // TS 24.379 §7.3.3 step 3
	case errors.Is(err, xmldoc.ErrLimit), errors.Is(err, multipart.ErrLimit):
		return warning.TooLarge.Because(err)
	}
	return warning.BadRequest.Because(err)
}

// clientID returns the MCPTT client ID, which the settings repeat, or "".
func (b *body) clientID() string {
	if b.info.ClientID == "" && b.settings != nil && len(b.settings.Entities) > 0 {
		return b.settings.Entities[0].ID
	}
	return b.info.ClientID
}
