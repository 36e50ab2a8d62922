// Package state gives each radio of a user on one machine a directory of its
// own, which it finds again after a restart.
package state

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strconv"

	"github.com/gofrs/flock"
)

// MaxSlots is how many radios of one user can share a state directory at once.
const MaxSlots = 1024

// Slot is a directory that no other radio uses until it is released.
type Slot struct {
	// Dir is empty for a radio that keeps nothing.
	Dir  string
	lock *flock.Flock
}

// DefaultRoot returns where state is kept unless the application says otherwise,
// or "" for an account without a home.
func DefaultRoot() string {
	dir, err := os.UserConfigDir()
	if err != nil {
		return ""
	}
	return filepath.Join(dir, "wilco")
}

// Claim takes the first free slot of a user under root. The operating system
// frees the slot of a process that dies.
func Claim(root, user string) (Slot, error) {
	if root == "" {
		return Slot{}, nil
	}
	for n := 1; n <= MaxSlots; n++ {
		dir := filepath.Join(root, "radios", url.QueryEscape(user)+"-"+strconv.Itoa(n))
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return Slot{}, unusable(err)
		}
		lock := flock.New(filepath.Join(dir, "lock"))
		switch taken, err := lock.TryLock(); {
		case err != nil:
			return Slot{}, unusable(err)
		case taken:
			return Slot{dir, lock}, nil
		}
	}
	return Slot{}, unusable(fmt.Errorf("%d radios of %s use %s", MaxSlots, user, root))
}

func unusable(cause error) error {
	return fmt.Errorf("cannot keep the radio's state (%w): choose another state directory", cause)
}

// Release frees the slot for the next radio.
func (s Slot) Release() {
	if s.lock != nil {
		_ = s.lock.Unlock() // the lock ends with the process at the latest
	}
}
