package server

import (
	"context"
	"errors"
	"fmt"

	"github.com/wilco-mcptt/wilco/internal/store"
)

func (r *resolver) resolveStore(url string, path keyPath) {
	if r.storeURL = url; url == "" {
		return
	}
	if err := store.CheckURL(url); err != nil {
		r.fail(path, "%v", err)
	}
}

func (s *settings) storeLocation() store.Location {
	return store.Location{Dir: s.data, URL: s.storeURL}
}

// claimStore opens the store for the one process that serves it from memory.
func (s *Server) claimStore(ctx context.Context) (err error) {
	if s.store, err = s.settings.storeLocation().Open(ctx); err != nil {
		return err
	}
	s.onClose(func() {
		if err := s.store.Close(); err != nil {
			s.log.Error("cannot close the store", "error", err)
		}
	})
	err = s.store.Claim(ctx, s.log, s.fail)
	if errors.Is(err, store.ErrInUse) {
		return fmt.Errorf("%w, and there can be only one; stop it, or use its /api/", err)
	}
	return err
}

// fail ends Run with err, unless another failure has come first.
func (s *Server) fail(err error) {
	select {
	case s.failed <- err:
	default:
	}
}
