package alias

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/presence"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// binding asks to bind a user's alias to groups, or to unbind it.
type binding struct {
	user, alias string
	groups      []string
	bind        bool
	asksICSI    bool // Accept-Contact names the MCPTT service
}

// bind follows TS 24.379 §9A.4.2.2.2.
func (s *Service) bind(r *presence.Request) error {
	if !may(s.dir, r.Sender.User, rights.FunctionalAliasBindingWithGroup) {
		return warning.AliasBindingNotAuthorised
	}
	list, _, err := presence.Part(r.Parts, multipart.ResourceLists, xmldoc.ParseResourceLists)
	if err != nil {
		return err
	}
	name, bind := r.Info.AliasBinding()
	b := binding{user: r.Sender.User, bind: bind, asksICSI: asksICSI(r.Header)}
	if b.alias, err = s.dir.Canonical(name); err != nil || len(list.URIs) == 0 {
		return warning.AliasBindingTargetUnknown
	}
	for _, uri := range list.URIs {
		group, err := s.dir.Canonical(uri)
		if err != nil {
			return warning.AliasBindingTargetUnknown.Because(err)
		}
		b.groups = append(b.groups, group)
	}
	s.owner.bind(b, func(err error) {
		if err != nil {
			s.cfg.Gate.Refuse(r.Incoming, layer, err)
			return
		}
		r.Reply(200, sip.Field{Name: "P-Asserted-Identity", Value: sip.Address{URI: s.cfg.Identity}.String()})
	})
	return nil
}

func asksICSI(h sip.Header) bool {
	return slices.ContainsFunc(h.Values("Accept-Contact"), func(value string) bool {
		return strings.Contains(strings.ToLower(value), "3gpp-service.ims.icsi.mcptt")
	})
}

// bind follows TS 24.379 §9A.4.2.3.2, for all of the groups or none.
func (o *aliases) bind(b binding, done func(error)) {
	if !b.asksICSI {
		done(warning.Forbidden.Becausef("Accept-Contact lacks the MCPTT service"))
		return
	}
	store := func() { done(o.dir.Update(context.Background(), b.record)) }
	if !o.writer.Offer(store) {
		done(warning.ServerInternalError.WithRetryAfter(time.Second))
	}
}

func (b binding) record(tx *directory.Tx) error {
	for _, group := range b.groups {
		if !b.bind {
			tx.UnbindAlias(b.user, b.alias, group)
			continue
		}
		switch err := tx.BindAlias(b.user, b.alias, group); {
		case errors.Is(err, directory.ErrConflict):
			return warning.AliasBindingExists.Because(err)
		case err != nil: // the alias is not active (§9A.4.1), or the group is not the user's
			return warning.AliasBindingTargetUnknown.Because(err)
		}
	}
	return nil
}
