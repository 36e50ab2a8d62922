// Package certs holds a server's X.509 certificates: it follows their files, so
// that a renewal needs no restart, and can be a small authority that issues them.
package certs

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"
)

// recheck is how often, at most, the files are read.
const recheck = time.Second

// Files are paths of PEM files. Any may be empty, but the first two go together.
type Files struct {
	Certificate, Key string
	// CA holds the authorities that vouch for other servers.
	CA string
}

// content is that of Files, in the same order.
type content [3][]byte

func (f Files) read() (c content, err error) {
	for i, path := range []string{f.Certificate, f.Key, f.CA} {
		if path != "" && err == nil {
			c[i], err = os.ReadFile(path)
		}
	}
	return c, err
}

// Source gives the TLS settings of the moment. It is safe for concurrent use.
type Source struct {
	files Files
	log   *slog.Logger

	mu      sync.Mutex
	checked time.Time
	seen    content
	config  *tls.Config
}

// Open reads the files. log may be nil.
func Open(files Files, log *slog.Logger) (*Source, error) {
	s := &Source{files: files, log: cmp.Or(log, slog.New(slog.DiscardHandler)), checked: time.Now()}
	var err error
	if s.seen, err = files.read(); err != nil {
		return nil, err
	}
	s.config, err = s.parse()
	return s, err
}

// Config returns the settings for a new connection, in either direction. They must
// not be changed. A peer that shows a certificate must have it from Files.CA, and
// a server that is dialled from there or from the system's authorities.
//
// Files that do not make sense, as in the middle of a renewal, change nothing.
func (s *Source) Config() *tls.Config {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.checked) < recheck {
		return s.config
	}
	s.checked = time.Now()
	now, err := s.files.read()
	if slices.EqualFunc(now[:], s.seen[:], bytes.Equal) {
		return s.config
	}
	s.seen = now
	var config *tls.Config
	if err == nil {
		config, err = s.parse()
	}
	if err != nil {
		s.log.Warn("the TLS files have changed and cannot be used, so the old ones stay in force", "error", err)
		return s.config
	}
	s.log.Info("the TLS files have been reloaded")
	s.config = config
	return config
}

func (s *Source) parse() (*tls.Config, error) {
	// Without tickets, each connection is judged by the authorities of its day.
	config := &tls.Config{MinVersion: tls.VersionTLS12, SessionTicketsDisabled: true}
	if s.files.Certificate != "" {
		pair, err := tls.X509KeyPair(s.seen[0], s.seen[1])
		if err != nil {
			return nil, fmt.Errorf("%s and %s are not a certificate and its key in PEM (%w)", s.files.Certificate, s.files.Key, err)
		}
		if time.Now().After(pair.Leaf.NotAfter) {
			s.log.Warn("the TLS certificate has expired", "file", s.files.Certificate, "at", pair.Leaf.NotAfter)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if s.files.CA == "" {
		return config, nil
	}
	config.ClientAuth, config.ClientCAs = tls.VerifyClientCertIfGiven, x509.NewCertPool()
	if !config.ClientCAs.AppendCertsFromPEM(s.seen[2]) {
		return nil, errors.New(s.files.CA + " holds no certificate in PEM")
	}
	if config.RootCAs, _ = x509.SystemCertPool(); config.RootCAs == nil { // a system may have none
		config.RootCAs = x509.NewCertPool()
	}
	config.RootCAs.AppendCertsFromPEM(s.seen[2])
	return config, nil
}
