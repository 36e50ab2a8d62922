// Package vault keeps one secret value in a file, sealed with AES-256-GCM under a
// password or under a key that the device guards.
package vault

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"os"
	"path/filepath"
)

const (
	// A file is the magic, a salt, and the sealed value, which authenticates both.
	magic    = "wilco vault 1\n"
	saltSize = 16
	keySize  = 32
	// rounds makes each guess at a stolen file cost about a tenth of a second.
	rounds = 600_000
)

// ErrSealed means that the file is damaged, or was sealed under another secret.
var ErrSealed = errors.New("the key store does not open")

// Secret is what a file is sealed under.
type Secret struct {
	Password string
	Key      []byte // random, and used in place of the password
}

// Vault is one file. It is for one goroutine at a time.
type Vault struct {
	path   string
	secret Secret

	header []byte // the one that aead has been derived for
	aead   cipher.AEAD
}

// New returns the vault at path, whether or not there is such a file.
func New(path string, secret Secret) *Vault { return &Vault{path: path, secret: secret} }

// Exists reports whether there is a file, without opening it.
func (v *Vault) Exists() bool {
	_, err := os.Stat(v.path)
	return err == nil
}

// Read returns the value. The error is [ErrSealed] or that of the file.
func (v *Vault) Read() ([]byte, error) {
	data, err := os.ReadFile(v.path)
	if err != nil {
		return nil, err
	}
	const headerSize = len(magic) + saltSize
	if len(data) < headerSize || !bytes.HasPrefix(data, []byte(magic)) {
		return nil, ErrSealed
	}
	if err := v.derive(bytes.Clone(data[:headerSize])); err != nil {
		return nil, err
	}
	value, err := v.aead.Open(nil, nil, data[headerSize:], v.header)
	if err != nil {
		return nil, ErrSealed
	}
	return value, nil
}

// Write replaces the value. After a crash the file holds the old one or the new.
func (v *Vault) Write(value []byte) error {
	if v.aead == nil {
		salt := make([]byte, saltSize)
		rand.Read(salt)
		if err := v.derive(append([]byte(magic), salt...)); err != nil {
			return err
		}
	}
	draft, err := os.CreateTemp(filepath.Dir(v.path), "draft-") // mode 0600
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = draft.Write(v.aead.Seal(bytes.Clone(v.header), nil, value, v.header))
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	return os.Rename(draft.Name(), v.path)
}

func (v *Vault) derive(header []byte) (err error) {
	if bytes.Equal(header, v.header) {
		return nil
	}
	var key []byte
	if len(v.secret.Key) > 0 {
		key, err = hkdf.Key(sha256.New, v.secret.Key, header, "", keySize)
	} else {
		key, err = pbkdf2.Key(sha256.New, v.secret.Password, header, rounds, keySize)
	}
	if err != nil {
		return err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return err
	}
	if v.aead, err = cipher.NewGCMWithRandomNonce(block); err == nil {
		v.header = header
	}
	return err
}
