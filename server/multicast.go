package server

import (
	"context"
	"time"

	"github.com/wilco-mcptt/wilco/internal/bearer"
	"github.com/wilco-mcptt/wilco/internal/bearer/mbsmf"
	"github.com/wilco-mcptt/wilco/internal/role/controlling"
	"github.com/wilco-mcptt/wilco/internal/role/multicast"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/mikey"
)

// startMulticast comes before the calls, so that it stops after them.
func (s *Server) startMulticast(ctx context.Context, r *roles, kms *keys.Service, psi sip.URI) error {
	set := s.settings.multicasting
	if set == nil {
		return nil
	}
	source, err := s.bearerSource(ctx, set)
	if err != nil {
		return err
	}
	r.multicast = multicast.New(multicast.Config{
		Policy: set.Policy, Source: source, SourceName: set.source,
		Sender:    bearer.SenderConfig{Network: s.network, Addr: set.local, Hops: set.hops, DSCP: s.settings.speechDSCP, Tally: s.tally},
		Directory: s.directory, Gate: r.gate, Identity: psi, Send: s.endpoint.Send, Log: s.log,
		Provision: func(ring *mikey.Keyring) error { return kms.Provision(ring, time.Now()) },
		KMS:       func(user string) string { return kms.CertificateFor(user).Public().KMSURI },
	})
	s.onClose(r.multicast.Close)
	return nil
}

func (s *Server) bearerSource(ctx context.Context, set *multicastSettings) (bearer.Source, error) {
	switch set.source {
	case sourceIP:
		return bearer.NewPlain(), nil
	case sourceBMSC:
		return bearer.NewActivated(set.bearers), nil
	}
	// Servers that share a store each have an address of their own.
	name, config := "multicast/sessions/"+set.local.String(), set.mbsmf
	ledger, err := s.store.Secret(ctx, name, func() ([]byte, error) { return []byte("{}"), nil })
	if err != nil {
		return nil, err
	}
	config.Network, config.Local, config.Log, config.Ledger = s.network, set.local, s.log, ledger
	config.Save = func(ctx context.Context, ledger []byte) error { return s.store.SetSecret(ctx, name, ledger) }
	source, err := mbsmf.New(config)
	if err != nil {
		return nil, cannotListen("multicast.mbsmf.listen", err)
	}
	return source, nil
}

// conversations returns what puts group calls on bearers, or nil.
func (r *roles) conversations() func(controlling.GroupCall) controlling.Conversation {
	if r.multicast == nil {
		return nil
	}
	return func(call controlling.GroupCall) controlling.Conversation {
		return r.multicast.Open(multicast.Call(call))
	}
}

func (s *Server) reloadMulticast(set *multicastSettings) {
	if r := s.roles.Load(); r != nil && r.multicast != nil && set != nil {
		r.multicast.SetAreas(set.Areas)
	}
}
