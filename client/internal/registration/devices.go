package registration

import (
	"context"
	"fmt"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Devices fetches the settings of all the user's radios (TS 24.379 §7.2.4).
func (r *Registration) Devices(ctx context.Context) (*xmldoc.Settings, error) {
	req := r.agent.Request(sip.SUBSCRIBE, r.service, &leg.Message{Info: xmldoc.Info{RequestURI: r.account.ID, ClientID: r.account.ClientID}})
	req.Header.Add("Event", settingsEvent)
	req.Header.Add("Accept", multipart.Settings)
	req.Header.Add("Expires", "0")

	outcome := make(chan sip.Event, 1)
	subscription := r.agent.Endpoint.Subscribe(req, sip.SubscriptionOptions{Contact: r.agent.Contact(""), Events: func(ev sip.Event) {
		if ev.Kind != sip.Answered && len(outcome) == 0 {
			outcome <- ev
		}
	}})
	defer subscription.End()
	select {
	case ev := <-outcome:
		return settingsIn(ev)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func settingsIn(ev sip.Event) (*xmldoc.Settings, error) {
	switch ev.Kind {
	case sip.Failed:
		_, err := leg.ReadResponse(ev.Response)
		return nil, err
	case sip.Ended:
		return nil, fmt.Errorf("the server has sent no settings (%s)", ev.Cause)
	}
	parts, err := multipart.Parse(ev.Request.ContentType(), ev.Request.Body)
	if err != nil {
		return nil, err
	}
	body, _ := parts.Find(multipart.Settings)
	return xmldoc.ParseSettings(body)
}
