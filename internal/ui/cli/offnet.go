package cli

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/server"
)

// offNetwork holds the flags of a login for work without a server.
type offNetwork struct {
	start, fallback bool
	keyFile, link   string
	peers           []string
	// deaf is for a command that has no use for the calls of other groups than its own.
	deaf bool
}

func (o *offNetwork) declare(f *pflag.FlagSet) {
	f.BoolVar(&o.start, "offnet", false, "use no server: reach other radios directly, with the keys stored at the last login")
	f.BoolVar(&o.fallback, "offnet-fallback", false, "go off the network when the server is lost, and back when it returns")
	f.StringVar(&o.keyFile, "keys", "", "like --offnet, with the keys in a `FILE` from export-keys; the password is its passphrase")
	f.StringVar(&o.link, "link", "", "off the network, use this `ADDRESS` or interface (default: that of the default route)")
	f.StringArrayVar(&o.peers, "peer", nil, "off the network, call `USER=ADDRESS` there; may be repeated (default: where USER was heard)")
}

func (o *offNetwork) options() ([]client.Option, error) {
	link := client.DirectLink{Peers: make(map[string]netip.Addr), NoGroups: o.deaf}
	var err error
	if link.Address, err = netip.ParseAddr(o.link); err != nil {
		link.Interface = o.link
	}
	for _, peer := range o.peers {
		at := strings.LastIndex(peer, "=")
		addr, err := netip.ParseAddr(peer[at+1:])
		if err != nil || at < 1 {
			return nil, misuse("--peer %s is no user and IP address: write it like bob=192.0.2.7", peer)
		}
		link.Peers[peer[:at]] = addr
	}
	options := []client.Option{client.Direct(link)}
	if o.start {
		options = append(options, client.StartOffNetwork())
	}
	if o.fallback {
		options = append(options, client.SwitchAutomatically())
	}
	return options, nil
}

// serverURL is empty where the radio is to take the server of its stored keys.
func (l *login) serverURL() string {
	if l.offnet.start && !l.flags.Changed("server") {
		return ""
	}
	return l.server
}

// keyFileOption opens --keys.
func (l *login) keyFileOption(ctx context.Context) (client.Option, error) {
	passphrase, err := passphraseFor(ctx, l.offnet.keyFile, l.passwordFile)
	return client.KeyFile(l.offnet.keyFile, passphrase), err
}

// noteOffNetwork says where a radio that has no server can be reached.
func (l *login) noteOffNetwork(radio *client.Radio) {
	if radio.OffNetwork() {
		l.out.note("off the network, at %v", radio.DirectAddress())
	}
}

// noteDiscarded says what a radio has dropped off the network, beyond the repetitions
// that are part of the protocol.
func (l *login) noteDiscarded(radio *client.Radio) {
	counts := radio.Discarded()
	if !l.verbose {
		delete(counts, "out_of_state")
	}
	var parts []string
	for _, reason := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprint(reason, " ", counts[reason]))
	}
	if len(parts) > 0 {
		l.out.note("discarded off the network: %s", strings.Join(parts, ", "))
	}
}

func exportKeysCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export-keys USER FILE",
		Short: "Seal a user's keys and profile in a file, for a radio with no server",
		Long: `Writes all that USER needs off the network to FILE, for 'wilco radio --keys FILE'. It is sealed
under the passphrase in $` + passwordVariable + `, in --password-file or typed at a prompt.

The server has to be running. Whoever opens the file can pass for USER off the network, until
the keys expire.`,
		Example: "  wilco export-keys --config wilco.yaml alice alice.keys",
		Args:    arguments(2, 2, "USER FILE"),
	}
	path := configFlag(cmd)
	url := cmd.Flags().String("server", "", "the server's `URL` (default: as the configuration has it)")
	passwordFile := cmd.Flags().String("password-file", "", "take the passphrase from `FILE`")
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		user, file := args[0], args[1]
		config, err := server.LoadConfig(*path)
		if err != nil {
			return err
		}
		if err := checkOutput("FILE", file, *path, *passwordFile); err != nil {
			return err
		}
		token, err := server.IssueToken(ctx, config, user)
		if err != nil {
			return err
		}
		passphrase, err := passphraseFor(ctx, file, *passwordFile)
		if err != nil {
			return err
		}
		if *url == "" {
			*url = localURL(config)
		}
		if err := client.ExportKeys(ctx, *url, client.Token(token), file, passphrase, client.TLS(ownTrust(config.TLS))); err != nil {
			return err
		}
		out.result("%s has the keys of %s", file, user)
		return nil
	})
	return cmd
}

// localURL returns where a server is reached from its own machine.
func localURL(c *server.Config) string {
	scheme := "http://"
	if c.TLS.Certificate != "" {
		scheme = "https://"
	}
	listen, err := netip.ParseAddrPort(c.HTTP.Listen)
	switch {
	case c.HTTP.URL != "":
		return c.HTTP.URL
	case err != nil:
		return scheme + "127.0.0.1:8080"
	case listen.Addr().IsUnspecified():
		return fmt.Sprint(scheme, "localhost:", listen.Port())
	}
	return scheme + listen.String()
}

// ownTrust trusts the system's authorities, and the certificates of a configuration.
func ownTrust(c server.TLSConfig) *tls.Config {
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	for _, path := range []string{c.Certificate, c.CA} {
		if pem, err := os.ReadFile(path); err == nil { // either may be unset
			roots.AppendCertsFromPEM(pem)
		}
	}
	return &tls.Config{RootCAs: roots}
}

// passphraseFor takes a key file's passphrase from where a password would come.
func passphraseFor(ctx context.Context, keyFile, passwordFile string) (string, error) {
	switch passphrase := os.Getenv(passwordVariable); {
	case passwordFile != "":
		return readSecret(ctx, "password-file", passwordFile)
	case passphrase != "":
		return passphrase, nil
	case isTerminal(os.Stdin):
		return prompt(ctx, "Passphrase for "+printable(keyFile)+": ")
	}
	return "", misuse("there is no passphrase for %s: set %s, or give --password-file", keyFile, passwordVariable)
}
