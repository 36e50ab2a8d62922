package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"time"
)

const (
	authorityLifetime = 20 * 365 * 24 * time.Hour
	// Lifetime is that of a server's certificate: the longest that Apple's systems take.
	Lifetime = 825 * 24 * time.Hour
	// backdating allows for clocks that are slow.
	backdating = 24 * time.Hour
)

// Issue writes NAME.pem and NAME.key into dir: a certificate with which a server at
// the hosts both accepts connections and makes them. It comes from the authority in
// dir's ca.pem and ca.key, which is made if there is none.
func Issue(dir, name string, hosts ...string) (Files, error) {
	files := Files{filepath.Join(dir, name+".pem"), filepath.Join(dir, name+".key"), filepath.Join(dir, "ca.pem")}
	if files.Certificate == files.CA {
		return Files{}, errors.New("the name ca is the authority's own")
	}
	authority, err := openAuthority(files.CA, filepath.Join(dir, "ca.key"))
	if err != nil {
		return Files{}, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	return files, create(template, Lifetime, &authority, files.Certificate, files.Key)
}

func openAuthority(certificate, key string) (tls.Certificate, error) {
	if _, err := os.Stat(certificate); errors.Is(err, fs.ErrNotExist) {
		template := &x509.Certificate{
			Subject: pkix.Name{CommonName: "Wilco local authority " + rand.Text()[:8]}, KeyUsage: x509.KeyUsageCertSign,
			IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true,
		}
		if err := create(template, authorityLifetime, nil, certificate, key); err != nil {
			return tls.Certificate{}, err
		}
	}
	authority, err := tls.LoadX509KeyPair(certificate, key)
	if err != nil {
		return authority, fmt.Errorf("cannot use the authority in %s: %w", certificate, err)
	}
	return authority, nil
}

// create writes a new key and its certificate, which without an issuer signs itself.
func create(template *x509.Certificate, lifetime time.Duration, issuer *tls.Certificate, certificatePath, keyPath string) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template.NotBefore = time.Now().Add(-backdating)
	template.NotAfter = template.NotBefore.Add(lifetime)
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
	if err != nil {
		return err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(keyPath), 0o755); err != nil {
		return err
	}
	if err := os.WriteFile(keyPath, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600); err != nil {
		return err
	}
	return os.WriteFile(certificatePath, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o644)
}
