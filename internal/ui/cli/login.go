package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/wilco-mcptt/wilco/client"
)

const passwordVariable = "WILCO_PASSWORD"

// browserPatience is how long a person may take to log in.
const browserPatience = 5 * time.Minute

// login holds the flags by which a command goes on the air.
type login struct {
	out   *console
	flags *pflag.FlagSet

	server, user            string
	passwordFile, tokenFile string
	browser                 bool
	transportKeyFile        string
	stateDir, caFile        string
	clientFile              string
	transport, sip          string
	codecs                  []string
	dscp                    uint8
	preEstablished          int
	plain, unicast          bool
	requireEncryption       bool
	timeout                 time.Duration
	verbose                 bool
	offnet                  offNetwork
}

// newLogin adds the flags to a command that has all of its own, and lists them
// apart in its help.
func newLogin(cmd *cobra.Command, out *console) *login {
	f := pflag.NewFlagSet("login", pflag.ContinueOnError)
	l := &login{out: out, flags: f}
	f.SortFlags = false
	f.StringVar(&l.server, "server", "http://127.0.0.1:8080", "the server's `URL`")
	f.StringVar(&l.user, "user", "", "log in as `NAME`, with the password in $"+passwordVariable+" or at a prompt")
	f.StringVar(&l.passwordFile, "password-file", "", "take the password from `FILE`")
	f.StringVar(&l.tokenFile, "token-file", "", "log in with the access token in `FILE`, from an address in sip.trusted")
	f.StringVar(&l.clientFile, "client-file", "", "take addresses and identities from `FILE`, for another vendor's server")
	f.BoolVar(&l.browser, "browser", false, "log in on the identity provider's pages, at a URL that is printed")
	f.StringVar(&l.transportKeyFile, "transport-key-file", "", "protect exchanges with the KMS under the key in `FILE`")
	f.DurationVar(&l.timeout, "timeout", 10*time.Second, "wait no longer than `DURATION` for the server")
	f.StringVar(&l.stateDir, "state-dir", "", "keep the client ID and the keys in `DIR`; '' keeps none (default: the user's configuration directory)")
	f.StringVar(&l.transport, "transport", "", "send SIP over `udp|tcp|tls` (default: as the server prefers)")
	f.StringVar(&l.sip, "sip", "", "send SIP to an `ADDRESS` such as udp://127.0.0.1:5060 (default: as the server says)")
	f.StringSliceVar(&l.codecs, "codec", nil, "use only `AMR-WB|opus`; repeat it to give an order")
	f.IntVar(&l.preEstablished, "pre-established", 0, "keep `N` sessions ready, so that calls need no new ports or SDP")
	f.Uint8Var(&l.dscp, "dscp", 46, "mark speech and floor control with code point `N`")
	f.BoolVar(&l.requireEncryption, "require-encryption", false, "refuse calls that are not encrypted end to end")
	f.BoolVar(&l.plain, "plain", false, "send identities, the token, locations and floor control in the clear")
	f.StringVar(&l.caFile, "ca-file", "", "trust the PEM certificates in `FILE` for https and SIP over TLS")
	f.BoolVar(&l.unicast, "unicast", false, "turn down the multicast bearers that the server offers")
	l.offnet.declare(f)
	f.BoolVarP(&l.verbose, "verbose", "v", false, "log what the radio does")

	cmd.Flags().SortFlags = false
	cmd.SetUsageTemplate("Usage:\n  {{.Use | printf \"wilco %s\"}}\n\nExamples:\n{{.Example}}\n\nFlags:\n" +
		cmd.Flags().FlagUsages() + "\nLOGIN:\n" + f.FlagUsages())
	cmd.Flags().AddFlagSet(f)
	offer(cmd, "transport", "udp", "tcp", "tls")
	offer(cmd, "codec", "AMR-WB", "opus")
	return l
}

// offer gives the shell a flag's values to complete.
func offer(cmd *cobra.Command, flag string, values ...string) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)))
}

// noPrivateCalls is for a radio that has nobody to listen to it. A caller finds it
// busy, and reaches the user's other radios.
var noPrivateCalls = client.MaxPrivateCalls(0)

// dial goes on the air.
func (l *login) dial(ctx context.Context, more ...client.Option) (*client.Radio, error) {
	if _, err := l.options(ctx); err != nil { // before anyone is asked for a password
		return nil, err
	}
	if l.offnet.keyFile != "" {
		keys, err := l.keyFileOption(ctx)
		if err != nil {
			return nil, err
		}
		return l.dialAs(ctx, client.Password(l.user, ""), append(more, keys)...)
	}
	credentials, err := l.credentials(ctx)
	if err != nil {
		return nil, err
	}
	return l.dialAs(ctx, credentials, more...)
}

func (l *login) dialAs(ctx context.Context, credentials client.Credentials, more ...client.Option) (*client.Radio, error) {
	options, err := l.options(ctx)
	if err != nil {
		return nil, err
	}
	if l.browser {
		defer func(usual time.Duration) { l.timeout = usual }(l.timeout)
		l.timeout += browserPatience
	}
	var radio *client.Radio
	err = l.bounded(ctx, func(ctx context.Context) (err error) {
		radio, err = client.Dial(ctx, l.serverURL(), credentials, append(options, more...)...)
		return err
	})
	if refusal, ok := errors.AsType[*client.RefusedError](err); ok && refusal.Status == 401 && l.tokenFile != "" {
		err = fmt.Errorf("%w: a token works only from an address in the server's sip.trusted; log in with a password", err)
	}
	if err == nil {
		l.noteOffNetwork(radio)
	}
	return radio, err
}

// bounded gives the server --timeout for a request.
func (l *login) bounded(ctx context.Context, request func(context.Context) error) error {
	limited, cancel := context.WithTimeout(ctx, l.timeout)
	defer cancel()
	switch err := request(limited); {
	case err != nil && ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, context.DeadlineExceeded):
		return l.unanswered()
	default:
		return err
	}
}

func (l *login) unanswered() error {
	return fmt.Errorf("%w: no answer from %s within %v: check that the server runs and that its HTTP and SIP ports are open, or raise --timeout",
		client.ErrUnreachable, cmp.Or(l.server, "the server"), l.timeout)
}

func (l *login) options(ctx context.Context) ([]client.Option, error) {
	switch {
	case l.timeout <= 0:
		return nil, misuse("--timeout must be above zero, such as 10s")
	case l.sip != "" && l.transport != "" && !strings.HasPrefix(l.sip, l.transport+"://"):
		return nil, misuse("--sip %s does not use --transport %s: leave one out", l.sip, l.transport)
	}
	options := []client.Option{
		client.Transport(l.transport), client.SIPServer(l.sip), client.Codecs(l.codecs...), client.DSCP(l.dscp),
		client.PreEstablished(l.preEstablished),
	}
	direct, err := l.offnet.options()
	if err != nil {
		return nil, err
	}
	options = append(options, direct...)
	if l.clientFile != "" {
		provisioning, err := readClientFile(ctx, l.clientFile)
		if err != nil {
			return nil, err
		}
		if options = append(options, client.Provisioned(provisioning)); !l.flags.Changed("server") {
			l.server = ""
		}
	}
	if l.verbose {
		options = append(options, client.Logger(l.out.log(true)))
	}
	if l.flags.Changed("state-dir") {
		options = append(options, client.StateDir(l.stateDir))
	}
	if l.unicast {
		options = append(options, client.UnicastOnly())
	}
	if l.plain {
		options = append(options, client.PlainSignalling())
	}
	if l.requireEncryption {
		options = append(options, client.RequireEncryption())
	}
	if l.transportKeyFile != "" {
		key, err := readSecret(ctx, "transport-key-file", l.transportKeyFile)
		if err != nil {
			return nil, err
		}
		options = append(options, client.TransportKey(key))
	}
	if l.caFile != "" {
		pem, err := readSmall(ctx, "ca-file", l.caFile)
		if err != nil {
			return nil, err
		}
		roots := x509.NewCertPool()
		if !roots.AppendCertsFromPEM(pem) {
			return nil, misuse("%s holds no PEM certificate: check --ca-file", l.caFile)
		}
		options = append(options, client.TLS(&tls.Config{RootCAs: roots}))
	}
	return options, nil
}

func (l *login) credentials(ctx context.Context) (client.Credentials, error) {
	switch {
	case l.browser && (l.tokenFile != "" || l.passwordFile != "" || l.user != ""):
		return client.Credentials{}, misuse("--browser takes the place of --user, --password-file and --token-file")
	case l.browser:
		return client.Browser(func(url string) error {
			l.out.note("To log in, open this in a browser on this machine: %s", url)
			return nil
		}), nil
	case l.tokenFile != "" && l.passwordFile != "":
		return client.Credentials{}, misuse("--token-file and --password-file exclude each other")
	case l.tokenFile != "":
		token, err := readSecret(ctx, "token-file", l.tokenFile)
		return client.Token(strings.TrimSpace(token)), err
	case l.user == "":
		return client.Credentials{}, misuse("--user is missing: say who logs in")
	}
	password, err := l.password(ctx)
	return client.Password(l.user, password), err
}

func (l *login) password(ctx context.Context) (string, error) {
	switch password := os.Getenv(passwordVariable); {
	case l.passwordFile != "":
		return readSecret(ctx, "password-file", l.passwordFile)
	case password != "":
		return password, nil
	case isTerminal(os.Stdin):
		return prompt(ctx, "Password for "+printable(l.user)+": ")
	}
	return "", misuse("there is no password for %s: set %s, or give --password-file", l.user, passwordVariable)
}

// prompt reads a line from the terminal without echo.
func prompt(ctx context.Context, question string) (string, error) {
	fd := int(os.Stdin.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	fmt.Fprint(os.Stderr, question)
	answer, err := abandonable(ctx, func() ([]byte, error) { return term.ReadPassword(fd) })
	fmt.Fprintln(os.Stderr)
	_ = term.Restore(fd, state) // needed only after an interrupt, and then there is nothing else to try
	if err != nil {
		return "", fmt.Errorf("no password was typed: %w", err)
	}
	return string(answer), nil
}

// position is the value of --position.
type position struct{ at *client.Position }

func (p *position) Type() string { return "position" }

func (p *position) String() string {
	if p.at == nil {
		return ""
	}
	return fmt.Sprintf("%.5f,%.5f", p.at.Latitude, p.at.Longitude)
}

func (p *position) Set(text string) error {
	north, east, _ := strings.Cut(text, ",")
	latitude, err1 := strconv.ParseFloat(strings.TrimSpace(north), 64)
	longitude, err2 := strconv.ParseFloat(strings.TrimSpace(east), 64)
	if onGlobe := -90 <= latitude && latitude <= 90 && -180 <= longitude && longitude <= 180; err1 != nil || err2 != nil || !onGlobe {
		return errors.New("give the latitude and the longitude in degrees, such as 51.5,-0.12")
	}
	p.at = &client.Position{Latitude: latitude, Longitude: longitude}
	return nil
}

// tell gives the radio its position, if there is one.
func (p *position) tell(ctx context.Context, l *login, radio *client.Radio) error {
	if p.at == nil {
		return nil
	}
	return l.bounded(ctx, func(ctx context.Context) error { return radio.SetPosition(ctx, *p.at) })
}
