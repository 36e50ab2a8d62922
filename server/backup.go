package server

import (
	"context"
	"errors"
	"fmt"

	"github.com/wilco-mcptt/wilco/internal/store"
)

// The refusals of Restore that its options overcome.
var (
	// ErrOccupied says that the system has a store already.
	ErrOccupied = store.ErrOccupied
	// ErrNoKey says that neither the backup nor the data directory has a key file.
	ErrNoKey = store.ErrNoKey
)

// BackupOptions adjust Backup.
type BackupOptions struct {
	// WithoutKey leaves out the key file, under which the store's secrets are sealed.
	WithoutKey bool
}

// Backup writes the store of config, as it is at one moment, to a new file. The
// server may be running.
func Backup(ctx context.Context, config *Config, path string, options BackupOptions) error {
	settings, err := config.resolve()
	if err != nil {
		return err
	}
	return settings.storeLocation().Backup(ctx, path, !options.WithoutKey)
}

// RestoreOptions adjust Restore.
type RestoreOptions struct {
	// Key is the path of the key file for a backup that has none. The default is
	// the one in the data directory.
	Key string
	// Replace lets a store that is in the way be set aside.
	Replace bool
}

// Restore makes the store of config what a backup has, whichever engine that came
// from. The server must be stopped. Nothing is destroyed: what is replaced goes into a
// new directory, whose path is returned, also with an error.
func Restore(ctx context.Context, config *Config, path string, options RestoreOptions) (aside string, err error) {
	settings, err := config.resolve()
	if err != nil {
		return "", err
	}
	lock, err := newLock(settings.data)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	switch alone, err := lock.TryLock(); {
	case err != nil:
		return "", fmt.Errorf("data directory: %w", err)
	case !alone:
		return "", fmt.Errorf("%s: %w; stop it first", settings.data, store.ErrInUse)
	}
	aside, err = settings.storeLocation().Restore(ctx, path, store.RestoreOptions(options))
	if errors.Is(err, store.ErrInUse) {
		err = fmt.Errorf("%w; stop it first", err)
	}
	return aside, err
}
