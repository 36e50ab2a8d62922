package client

import (
	"context"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// SetManualAnswer switches between ringing and answering at once, and tells the server.
func (r *Radio) SetManualAnswer(ctx context.Context, manual bool) error {
	if !r.OffNetwork() { // else it is told on the radio's return
		if err := r.registration.SetAnswerMode(ctx, answerMode(manual)); err != nil {
			return r.public(err)
		}
	}
	r.manual.Store(manual)
	return nil
}

func answerMode(manual bool) xmldoc.AnswerMode {
	if manual {
		return xmldoc.AnswerManual
	}
	return xmldoc.AnswerAutomatic
}

// Device is one of the user's radios that are on the air.
type Device struct {
	ClientID     string
	ManualAnswer bool
}

// Devices asks the server for the user's radios, this one among them.
func (r *Radio) Devices(ctx context.Context) ([]Device, error) {
	settings, err := r.registration.Devices(ctx)
	if err != nil {
		return nil, r.public(err)
	}
	var devices []Device
	for _, e := range settings.Entities {
		devices = append(devices, Device{ClientID: e.ID, ManualAnswer: e.AnswerMode == xmldoc.AnswerManual})
	}
	return devices, nil
}
