package keys

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

// others holds the certificates of other KMSs, by where they have come from.
type others struct {
	mu      sync.Mutex
	sources map[string]kmsdoc.Certificates
	cache   kmsdoc.Cache // replaced, never changed
}

func (o *others) set(source string, certificates kmsdoc.Certificates) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.sources == nil {
		o.sources = map[string]kmsdoc.Certificates{}
	}
	o.sources[source] = certificates
	// The number is a checksum, so it holds across restarts.
	var all kmsdoc.Certificates
	sum := crc32.NewIEEE()
	for _, name := range slices.Sorted(maps.Keys(o.sources)) {
		for _, c := range o.sources[name] {
			all = append(all, c)
			sum.Write(c.Marshal())
		}
	}
	o.cache = kmsdoc.Cache{Number: uint64(sum.Sum32() >> 1), Certificates: all}
}

func (o *others) get() kmsdoc.Cache {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.cache
}

// ReadExternal reads the certificate of another KMS, and checks its keys.
func ReadExternal(document []byte) (*kmsdoc.Certificate, error) {
	c, err := kmsdoc.ParseCertificate(document)
	if err != nil {
		return nil, err
	}
	if err := mikey.NewKeyring("").Trust(c.Public()); err != nil {
		return nil, fmt.Errorf("the certificate of %.80q: %w", c.KMSURI, err)
	}
	return c, nil
}

// SetExternal replaces Config.External.
func (s *Service) SetExternal(certificates kmsdoc.Certificates) {
	s.others.set("external", certificates)
}

// CertificateFor returns the certificate of the KMS that keys a user or a server
// (TS 33.180 §5.2.7.2). A keyring that has been through Provision trusts it, if
// it is valid. It must not be changed.
func (s *Service) CertificateFor(id string) *kmsdoc.Certificate {
	return cmp.Or(s.others.get().Certificates.For(id), s.home.certificate())
}
