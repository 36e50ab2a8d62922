package cli

import (
	"context"
	"fmt"
	"net"
	"regexp"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/internal/certs"
)

// tlsDirectory is where `wilco init` puts the authority, beside the configuration.
const tlsDirectory = "tls"

var plainName = regexp.MustCompile(`^[a-zA-Z0-9]([a-zA-Z0-9.-]*[a-zA-Z0-9])?$`)

func tlsCertificateCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "certificate HOST...",
		Short: "Issue or renew a TLS certificate from a local authority",
		Long: `Writes a certificate and its key for a server with the given names and IP addresses.
It comes from the authority in ca.pem and ca.key, which is made if there is none.
A running server takes up a renewed certificate by itself.`,
		Example: "  wilco certificate mcptt.example.org 192.0.2.1\n  wilco certificate --name kms kms.example.org",
		Args:    arguments(1, 100, "HOST"),
	}
	dir := cmd.Flags().String("dir", tlsDirectory, "the authority's and the certificate's `DIR`")
	name := cmd.Flags().String("name", "server", "write `NAME`.pem and NAME.key, in place of any that exist")
	cmd.RunE = run(func(_ context.Context, hosts []string) error {
		if !plainName.MatchString(*name) || *name == "ca" {
			return misuse("--name takes letters, digits, dots and hyphens, and cannot be ca")
		}
		if err := checkHosts(hosts); err != nil {
			return err
		}
		return issueCertificate(out, *dir, *name, hosts)
	})
	return cmd
}

func checkHosts(hosts []string) error {
	for _, host := range hosts {
		if !plainName.MatchString(host) && net.ParseIP(host) == nil {
			return misuse("%.80q is no host: write it like mcptt.example.org or 192.0.2.1", host)
		}
	}
	return nil
}

func issueCertificate(out *console, dir, name string, hosts []string) error {
	files, err := certs.Issue(dir, name, hosts...)
	if err != nil {
		return fmt.Errorf("cannot issue a certificate: %w", err)
	}
	out.result("wrote %s and %s", files.Certificate, files.Key)
	out.note("Radios trust it with --ca-file %s", files.CA)
	return nil
}
