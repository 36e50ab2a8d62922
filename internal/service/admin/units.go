package admin

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/wilco-mcptt/wilco/internal/directory"
)

// Unit is a radio on the air: a client on which a user is authorised.
type Unit struct {
	User       string    `json:"user"`
	Name       string    `json:"name,omitzero"`
	ClientID   string    `json:"client_id"`
	Identity   string    `json:"identity" doc:"The public user identity."`
	Transport  string    `json:"transport"`
	Address    string    `json:"address" doc:"Where its SIP comes from."`
	Since      time.Time `json:"since" doc:"When it last presented an access token."`
	AnswerMode string    `json:"answer_mode,omitzero"`
	Groups     []string  `json:"groups,omitempty" doc:"Those that it is affiliated to."`
	Aliases    []string  `json:"aliases,omitempty" doc:"Those that its user has active."`
}

func (s *Service) unitsRoute(api huma.API) {
	huma.Register(api, operation(http.MethodGet, "units", "list-units", "units", "List and search the units on the air"),
		func(_ context.Context, in *Paging) (*reply[Page[Unit]], error) {
			keys, total := s.units.page(in.Query, in.Offset, in.Limit)
			page := Page[Unit]{Items: make([]Unit, 0, len(keys)), Total: total}
			for _, key := range keys {
				if b := s.binding(key); b != nil {
					page.Items = append(page.Items, s.unit(b))
				}
			}
			return &reply[Page[Unit]]{page}, nil
		})
}

func (s *Service) unit(b *directory.Binding) Unit {
	unit := Unit{
		User: b.User, ClientID: b.ClientID, Identity: b.Identity, Transport: b.Flow.Transport, Address: b.Flow.Remote.String(),
		Since: b.Authorised, AnswerMode: string(b.Settings.AnswerMode), Groups: s.affiliations(b.User, b.ClientID),
	}
	if u := s.cfg.Directory.User(b.User); u != nil {
		unit.Name = u.DisplayName
	}
	for _, a := range s.cfg.Directory.Activations(b.User) {
		unit.Aliases = append(unit.Aliases, a.Alias)
	}
	return unit
}

// affiliations returns the groups of one of a user's clients, or with no clientID of any.
func (s *Service) affiliations(user, clientID string) (groups []string) {
	for _, a := range s.cfg.Directory.Affiliations(user) {
		if clientID == "" || a.ClientID == clientID {
			groups = append(groups, a.Group)
		}
	}
	return slices.Compact(groups)
}

// unitKey joins the two by a space, which no MCPTT ID contains.
func unitKey(b *directory.Binding) string { return b.User + " " + b.ClientID }

func (s *Service) binding(key string) *directory.Binding {
	user, clientID, _ := strings.Cut(key, " ")
	return s.cfg.Directory.Binding(user, clientID)
}

func (s *Service) unitKeys() (keys []string) {
	for _, b := range s.cfg.Directory.AllBindings() {
		keys = append(keys, unitKey(b))
	}
	return keys
}

func (s *Service) unitWords(key string) string {
	b := s.binding(key)
	if b == nil {
		return ""
	}
	return s.words(s.lookup(Users, b.User)) + " " + b.Flow.Remote.String()
}
