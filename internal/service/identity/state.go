package identity

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/store"
)

// staleAfter is how long a change made by another process can go unnoticed.
const staleAfter = time.Second

// shared is a value in the store that other processes, such as `wilco token`, may
// change too. The values that it gives out must not be changed.
type shared[T any] struct {
	store *store.Store
	name  string

	mu    sync.Mutex
	value *T
	read  time.Time
}

// open reads the value, keeping what first returns if there is none.
func (s *shared[T]) open(ctx context.Context, st *store.Store, name string, first func() (*T, error)) error {
	s.store, s.name = st, name
	var err error
	s.value, err = s.load(ctx, first)
	s.read = time.Now()
	return err
}

func (s *shared[T]) load(ctx context.Context, first func() (*T, error)) (*T, error) {
	data, err := s.store.Secret(ctx, s.name, func() ([]byte, error) {
		value, err := first()
		if err != nil {
			return nil, err
		}
		return json.Marshal(value)
	})
	value := new(T)
	if err == nil {
		err = json.Unmarshal(data, value)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.name, err)
	}
	return value, nil
}

func (s *shared[T]) last() (*T, error) { return s.value, nil }

// get returns the value. While the store fails, the last one stays in force.
func (s *shared[T]) get() *T {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.read) >= staleAfter {
		s.reload()
	}
	return s.value
}

// latest is get for when the value is suspected of being out of date.
func (s *shared[T]) latest() *T {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reload()
	return s.value
}

func (s *shared[T]) reload() {
	if value, err := s.load(context.Background(), s.last); err == nil {
		s.value = value
	}
	s.read = time.Now()
}

func (s *shared[T]) update(ctx context.Context, edit func(*T) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	value, err := s.load(ctx, s.last)
	if err != nil {
		return err
	}
	if err := edit(value); err != nil {
		return err
	}
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	if err := s.store.SetSecret(ctx, s.name, data); err != nil {
		return err
	}
	s.value, s.read = value, time.Now()
	return nil
}
