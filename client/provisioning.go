package client

import (
	"cmp"
	"net/url"
	"strings"

	"github.com/wilco-mcptt/wilco/client/internal/account"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// Provisioning gives a radio its addresses and identities directly, for a server that
// does not tell them as Wilco does. Each field that is set takes the place of what the
// server would say. If [Dial] is given no URL, SIP and Participating are needed, ID or
// else the identity server, and KMS or else NoKMS.
type Provisioning struct {
	// SIP is the outbound proxy, such as "udp://pcscf.example.org:5060".
	SIP string `yaml:"sip"`
	// Participating is the public service identity of the participating function.
	Participating string `yaml:"participating"`
	// Domain completes bare names. The default is the host of ID, or of Participating.
	Domain string `yaml:"domain"`

	// ID is the MCPTT ID, and PublicID the public user identity that is registered.
	ID       string `yaml:"id"`
	PublicID string `yaml:"impu"`
	// SIPUser and SIPPassword answer digest challenges. The defaults are the user part
	// of PublicID and the password in the [Credentials].
	SIPUser     string `yaml:"sip_user"`
	SIPPassword string `yaml:"sip_password"`

	// The identity server, for logging in with a password: its OpenID issuer, its two
	// endpoints, and the radio's client ID there.
	Issuer        string `yaml:"issuer"`
	AuthEndpoint  string `yaml:"auth_endpoint"`
	TokenEndpoint string `yaml:"token_endpoint"`
	OAuthClient   string `yaml:"oauth_client"`

	// KMS is the URL below which /keymanagement lies. With NoKMS the radio does
	// without, and nothing is encrypted.
	KMS   string `yaml:"kms"`
	NoKMS bool   `yaml:"no_kms"`
	// CMS and GMS are XCAP roots. Without a CMS the radio takes itself to have the
	// usual rights. GMSIdentity is where group keys are subscribed to.
	CMS         string `yaml:"cms"`
	GMS         string `yaml:"gms"`
	GMSIdentity string `yaml:"gms_identity"`
	// Groups and ChatGroups are the user's prearranged and chat groups, where there
	// is no GMS to describe them. They are encrypted unless NoKMS is set.
	Groups     []string `yaml:"groups"`
	ChatGroups []string `yaml:"chat_groups"`
}

// String keeps the password out of logs.
func (p Provisioning) String() string { return "provisioning of " + cmp.Or(p.ID, p.PublicID) }

// GoString is like String.
func (p Provisioning) GoString() string { return p.String() }

// Provisioned gives the radio its addresses and identities. [SIPServer] overrides p.SIP.
func Provisioned(p Provisioning) Option { return func(c *config) { c.provisioning = &p } }

// given checks the provisioning of a radio that logs in at server, which may be "", and
// settles the options that follow from it.
func (c *config) given(server string) (*account.Given, error) {
	p := c.provisioning
	if p == nil {
		return nil, nil
	}
	c.sipServer, c.plain = cmp.Or(c.sipServer, p.SIP), c.plain || p.NoKMS
	if err := p.check(server, c); err != nil {
		return nil, err
	}
	domain := p.Domain
	if server == "" && domain == "" {
		uri, _ := sip.ParseURI(cmp.Or(p.ID, p.Participating)) // checked
		domain = uri.Host
	}
	given := &account.Given{
		Initial: configdoc.InitialConfig{
			Domain: domain, Participating: p.Participating, GMSIdentity: p.GMSIdentity, KMS: p.KMS, CMSRoot: p.CMS, GMSRoot: p.GMS,
			Issuer: p.Issuer, AuthEndpoint: p.AuthEndpoint, TokenEndpoint: p.TokenEndpoint, OAuthClient: p.OAuthClient,
		},
		ID: p.ID, PublicID: p.PublicID, DigestUser: p.SIPUser, DigestPassword: p.SIPPassword, Keyless: p.NoKMS,
	}
	for prearranged, names := range map[bool][]string{true: p.Groups, false: p.ChatGroups} {
		for _, name := range names {
			if !strings.ContainsAny(name, ":@") {
				name += "@" + domain
			}
			uri, err := sip.ParseURI(configdoc.WithScheme(name))
			if err != nil || uri.User == "" {
				return nil, invalid("%.80q is no group: write it like sip:fire@mcptt.example.org", name)
			}
			given.Groups = append(given.Groups, &configdoc.Group{
				ID: uri.AOR(), Prearranged: prearranged, ProtectMedia: !p.NoKMS,
				Rights: configdoc.GroupRights{EmergencyCall: true, ImminentPerilCall: true, EmergencyAlert: true},
			})
		}
	}
	return given, nil
}

func (p *Provisioning) check(server string, c *config) error {
	for _, identity := range []string{p.Participating, p.ID, p.PublicID, p.GMSIdentity} {
		if uri, err := sip.ParseURI(identity); identity != "" && (err != nil || uri.Host == "" && uri.User == "") {
			return invalid("%.80q is no identity: write it like sip:alice@mcptt.example.org", identity)
		}
	}
	for _, address := range []string{p.Issuer, p.AuthEndpoint, p.TokenEndpoint, p.KMS, p.CMS, p.GMS} {
		if u, err := url.Parse(address); address != "" && (err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil) {
			return invalid("a service's URL is not valid: write each like https://kms.example.org, with no password in it")
		}
	}
	switch {
	case p.NoKMS && (p.KMS != "" || c.mustEncrypt):
		return invalid("no_kms goes with neither a KMS nor a demand for encryption: leave one out")
	case server != "":
	case c.sipServer == "" || p.Participating == "":
		return invalid("without a server's URL, the radio needs sip and participating")
	case p.KMS == "" && !p.NoKMS:
		return invalid("without a server's URL, the radio needs kms, or no_kms to go unencrypted")
	case p.ID == "" && p.Issuer == "":
		return invalid("without a server's URL, the radio needs id, or an issuer to learn it from")
	case p.AuthEndpoint != "" && (p.TokenEndpoint == "" || p.Issuer == ""):
		return invalid("auth_endpoint needs token_endpoint and issuer beside it")
	}
	return nil
}
