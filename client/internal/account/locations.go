package account

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"time"
)

// Location is a radio's latest report, as a Wilco server shows it to an administrator.
type Location struct {
	User        string    `json:"user"`
	ClientID    string    `json:"client_id"`
	Received    time.Time `json:"received"`
	Emergency   bool      `json:"emergency"`
	Latitude    *float64  `json:"latitude"`
	Longitude   float64   `json:"longitude"`
	Altitude    float64   `json:"altitude"`
	Accuracy    float64   `json:"accuracy"`
	Cell        string    `json:"cell"`
	Neighbours  []string  `json:"neighbours"`
	ServiceArea string    `json:"mbms_area"`
	MBSFNArea   string    `json:"mbsfn_area"`
}

// FetchLocations returns the reports of a user's radios, or with "" of everyone's. With
// fresh, the server asks the radios first.
func (a *Account) FetchLocations(ctx context.Context, user string, fresh bool) ([]Location, error) {
	const what = "positions"
	token, err := a.AccessToken(ctx)
	if err != nil {
		return nil, err
	}
	req := request{url: join(a.web.base.String(), "locations?"+url.Values{"user": {user}}.Encode()), token: token}
	if fresh {
		req.method = http.MethodPost
	}
	reply, err := a.web.do(ctx, req)
	if err != nil {
		return nil, err
	}
	var answer struct {
		Positions []Location `json:"positions"`
		Error     string     `json:"error"`
	}
	switch err := json.Unmarshal(reply.body, &answer); {
	case answer.Error != "":
		return nil, failure(ErrDenied, nil, "the server answered %s when asked for %s: %.200q", reply, what, answer.Error)
	case reply.status != http.StatusOK:
		return nil, reply.unexpected(what)
	case err != nil:
		return nil, unreadable(what, err)
	}
	return answer.Positions, nil
}
