package configdoc

import (
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	initialConfigNamespace = "urn:3gpp:mcptt:mcpttUEinitConfig:1.0"
	// wilcoNamespace holds what a UE otherwise learns from its mobile network.
	wilcoNamespace = "https://github.com/wilco-mcptt/wilco/ns/config"
	// privatePLMN fills the mandatory <HPLMN>: no operator has country code 999.
	privatePLMN = "99999"
)

// InitialConfig is what a UE knows before anyone logs in (TS 24.484 §7.2).
type InitialConfig struct {
	Domain     string
	UEID       string
	Timers     FloorTimers
	OffNetwork OffNetworkTimers

	AuthEndpoint  string // the IdMS's authorisation endpoint
	TokenEndpoint string
	KMS           string // the URL below which /keymanagement lies
	CMSRoot       string // XCAP root of the CMS
	GMSRoot       string // XCAP root of the GMS
	GMSIdentity   string // public service identity of the GMS's subscription proxy
	Participating string // public service identity of the participating function
	IPv6Required  bool

	// Whether the UE has to protect the XML in its SIP requests.
	IntegrityProtection, ConfidentialityProtection bool

	// The rest are extensions, empty in other servers' documents.
	Issuer string       // the IdMS's OpenID Connect issuer
	SIP    []SIPAddress // where to register, in order of preference
	// For an IdMS that is not Wilco's: the client ID to log in as, a scope to ask for
	// in place of 3GPP's, and where a token's holder learns its identities.
	OAuthClient, OAuthScope, UserInfo string
}

// FloorTimers are the floor participant's timers (TS 24.380 §11.1.1). The
// document holds whole seconds; zero leaves a timer at the client's default.
type FloorTimers struct {
	T100, T101, T103, T104, T132 time.Duration
}

// SIPAddress is a place where the server takes SIP.
type SIPAddress struct {
	Transport string // "udp", "tcp" or "tls"
	Host      string // a name or an address, without brackets
	Port      uint16
}

// String returns the address as the configuration file writes it.
func (a SIPAddress) String() string {
	return a.Transport + "://" + net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port)))
}

// Marshal returns the document.
func (c *InitialConfig) Marshal() []byte {
	root := xmldoc.New("mcptt-UE-initial-configuration",
		xmldoc.Group("mcptt-UE-id", xmldoc.Leaf("Instance-ID-URN", c.UEID)),
		xmldoc.New("on-network",
			c.Timers.element(),
			xmldoc.New("HPLMN", xmldoc.New("service",
				text("MCPTT-to-con-ref", c.Domain),
				text("MC-common-core-to-con-ref", c.Domain),
				text("MC-ID-to-con-ref", c.Domain),
			)).With("PLMN", privatePLMN),
			c.servers(),
			text("GMS-URI", c.GMSIdentity),
			text("group-creation-XUI", c.GMSIdentity),
			text("GMS-XCAP-root-URI", c.GMSRoot),
			text("CMS-XCAP-root-URI", c.CMSRoot),
			boolean("integrity-protection-enabled", c.IntegrityProtection),
			boolean("confidentiality-protection-enabled", c.ConfidentialityProtection),
			c.extensions(),
		).With("index", "0"),
		c.OffNetwork.element(),
	).In(initialConfigNamespace).With("domain", c.Domain)
	return xmldoc.Encode(root, xmldoc.Prefix{Name: "wilco", Space: wilcoNamespace})
}

func (t FloorTimers) element() *element {
	seconds := func(name string, d time.Duration) *element { return number(name, int(min(d/time.Second, 255))) }
	return xmldoc.New("Timers",
		seconds("T100", t.T100), seconds("T101", t.T101), seconds("T103", t.T103),
		seconds("T104", t.T104), seconds("T132", t.T132))
}

func (c *InitialConfig) servers() *element {
	return xmldoc.New("App-Server-Info",
		text("idms-auth-endpoint", c.AuthEndpoint),
		text("idms-token-endpoint", c.TokenEndpoint),
		text("http-proxy", ""),
		text("gms", c.GMSRoot),
		text("cms", c.CMSRoot),
		text("kms", c.KMS),
		xmldoc.New("tls-tunnel-auth-method", boolean("mutual-authentication", false)),
	)
}

func (c *InitialConfig) extensions() *element {
	ext := xmldoc.New("anyExt",
		xmldoc.New("MCPTT-Service-Details", boolean("IPv6-Required", c.IPv6Required), text("Server-URI", c.Participating)),
		xmldoc.Leaf("idms-issuer", c.Issuer).In(wilcoNamespace),
		xmldoc.Leaf("idms-client-id", c.OAuthClient).In(wilcoNamespace),
		xmldoc.Leaf("idms-scope", c.OAuthScope).In(wilcoNamespace),
		xmldoc.Leaf("user-info", c.UserInfo).In(wilcoNamespace),
	)
	for _, a := range c.SIP {
		ext.Add(xmldoc.New("sip-address").In(wilcoNamespace).
			With("transport", a.Transport).With("host", a.Host).With("port", strconv.Itoa(int(a.Port))))
	}
	return ext
}

// ParseInitialConfig reads a UE initial configuration.
func ParseInitialConfig(data []byte) (*InitialConfig, error) {
	root, err := parse(data, "mcptt-UE-initial-configuration")
	if err != nil {
		return nil, err
	}
	on := root.Child("on-network")
	servers, service := on.Child("App-Server-Info"), on.Child("MCPTT-Service-Details")
	seconds := func(name string) time.Duration {
		return time.Duration(readOctet(on.Child("Timers", name))) * time.Second
	}
	return &InitialConfig{
		Domain:                    root.Attr("domain"),
		UEID:                      root.Child("mcptt-UE-id", "Instance-ID-URN").Value(),
		Timers:                    FloorTimers{seconds("T100"), seconds("T101"), seconds("T103"), seconds("T104"), seconds("T132")},
		OffNetwork:                readOffNetworkTimers(root.Child("off-network")),
		AuthEndpoint:              servers.Child("idms-auth-endpoint").Value(),
		TokenEndpoint:             servers.Child("idms-token-endpoint").Value(),
		KMS:                       servers.Child("kms").Value(),
		CMSRoot:                   on.Child("CMS-XCAP-root-URI").Value(),
		GMSRoot:                   on.Child("GMS-XCAP-root-URI").Value(),
		GMSIdentity:               on.Child("GMS-URI").Value(),
		Participating:             service.Child("Server-URI").Value(),
		IPv6Required:              readBoolean(service.Child("IPv6-Required"), false),
		IntegrityProtection:       readBoolean(on.Child("integrity-protection-enabled"), true),
		ConfidentialityProtection: readBoolean(on.Child("confidentiality-protection-enabled"), true),
		Issuer:                    on.Child("idms-issuer").Value(),
		OAuthClient:               on.Child("idms-client-id").Value(),
		OAuthScope:                on.Child("idms-scope").Value(),
		UserInfo:                  on.Child("user-info").Value(),
		SIP:                       readSIPAddresses(on),
	}, nil
}

func readSIPAddresses(on *element) []SIPAddress {
	var addresses []SIPAddress
	for _, e := range on.All("sip-address") {
		port, err := strconv.ParseUint(e.Attr("port"), 10, 16)
		if err == nil && port != 0 && e.Attr("host") != "" {
			addresses = append(addresses, SIPAddress{strings.ToLower(e.Attr("transport")), e.Attr("host"), uint16(port)})
		}
	}
	return addresses
}
