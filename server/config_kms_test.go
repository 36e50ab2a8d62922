package server_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/wilco-mcptt/wilco/server"
)

func TestAnExternalKMSMustBeForOtherDomains(t *testing.T) {
	document, err := server.KMSCertificate(t.Context(), &server.Config{Domain: "other.example.org", Data: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	file := filepath.Join(t.TempDir(), "other.xml")
	if err := os.WriteFile(file, document, 0o600); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		external server.ExternalKMSConfig
		valid    bool
	}{
		"as printed":     {server.ExternalKMSConfig{Certificate: file}, true},
		"one of ours":    {server.ExternalKMSConfig{Certificate: file, Domains: []string{"lmr1@wilco.localhost"}}, true},
		"all of ours":    {server.ExternalKMSConfig{Certificate: file, Domains: []string{"Wilco.localhost"}}, false},
		"no domain":      {server.ExternalKMSConfig{Certificate: file, Domains: []string{"a b"}}, false},
		"no such file":   {server.ExternalKMSConfig{Certificate: file + "x"}, false},
		"no certificate": {server.ExternalKMSConfig{Certificate: "config_kms.go"}, false},
	} {
		config := server.Config{KMS: server.KMSConfig{External: []server.ExternalKMSConfig{c.external}}}
		if err := config.Validate(); (err == nil) != c.valid {
			t.Errorf("%s: %v", name, err)
		}
	}
}
