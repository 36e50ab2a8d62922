package account

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/wilco-mcptt/wilco/client/internal/vault"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// maxKeyFile is far more than the documents and keys of any user.
const maxKeyFile = 64 << 20

// FetchGroupKeys fetches the I_MESSAGEs of all the user's groups from a Wilco server.
func (a *Account) FetchGroupKeys(ctx context.Context) (*configdoc.KeyDiff, error) {
	const what = "the group keys"
	body, err := a.fetch(ctx, what, request{url: join(a.Initial.GMSRoot, configdoc.KeyDirectory)})
	if err != nil {
		return nil, err
	}
	diff, err := configdoc.ParseKeyDiff(body)
	if err != nil {
		return nil, unreadable(what, err)
	}
	return diff, nil
}

// Export writes the account to a file, as [Account.Keep] would, under a passphrase.
func (a *Account) Export(path, passphrase string) error {
	if err := vault.New(path, vault.Secret{Password: passphrase}).Write(a.marshal()); err != nil {
		if e, ok := errors.AsType[*fs.PathError](err); ok {
			err = e.Err // its path is that of a draft
		}
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return nil
}

// Import is [Restore] from a file that Export has written. It leaves the file as it is.
func Import(cfg Config, path, passphrase string) (*Account, error) {
	if info, err := os.Stat(path); err != nil {
		return nil, failure(ErrNoStore, err, "cannot read the key file: %v", err)
	} else if !info.Mode().IsRegular() || info.Size() > maxKeyFile {
		return nil, failure(ErrNoStore, nil, "%s is no key file", path)
	}
	r, err := readRecord(vault.New(path, vault.Secret{Password: passphrase}))
	switch {
	case errors.Is(err, vault.ErrSealed):
		return nil, failure(ErrCredentials, err, "%s does not open: check the passphrase, and that it is a whole key file", path)
	case err != nil:
		return nil, failure(ErrNoStore, err, "cannot read the key file: %v", err)
	}
	cfg.StateDir = "" // whose user it may not be
	return restore(cfg, r)
}

// SetOffline has every request fail at once, or undoes that.
func (a *Account) SetOffline(offline bool) { a.web.offline.Store(offline) }
