package server

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/lmr"
	"github.com/wilco-mcptt/wilco/internal/role/iwf"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

// IWFConfig describes the interworking function, which stands in for users and
// talkgroups on land mobile radio.
type IWFConfig struct {
	// Listen is where the peers of SIP links call, such as "udp://127.0.0.1:5070".
	Listen []string `yaml:"listen"`
	// MaxCalls limits the calls of all links together, emergencies apart.
	MaxCalls int          `yaml:"max_calls"`
	Links    []LinkConfig `yaml:"links"`
}

// LinkConfig joins a user to a radio channel. User must be set, and SIP or USRP.
type LinkConfig struct {
	User string `yaml:"user"`
	// Group patches the channel to one of the user's groups.
	Group string `yaml:"group"`
	// Calls is the user whom the radio side calls when it names nobody.
	Calls string `yaml:"calls"`
	// Answer is "auto" or "manual".
	Answer string          `yaml:"answer"`
	SIP    *SIPLinkConfig  `yaml:"sip"`
	USRP   *USRPLinkConfig `yaml:"usrp"`
}

// SIPLinkConfig describes a radio-over-IP gateway or a desk phone.
type SIPLinkConfig struct {
	// Peer, such as "sip:channel1@192.0.2.7:5060", is called and may call.
	Peer string `yaml:"peer"`
	// KeepUp holds the call to the peer open. The default is true with a Group.
	KeepUp *bool `yaml:"keep_up"`
	// Keying is "voice" or "dtmf".
	Keying string `yaml:"keying"`
	// Threshold, in dB of full scale, and Hang are for "voice".
	Threshold int           `yaml:"threshold"`
	Hang      time.Duration `yaml:"hang"`
	// Key and Unkey are the digits for "dtmf".
	Key   string `yaml:"key"`
	Unkey string `yaml:"unkey"`
}

// USRPLinkConfig describes an AllStarLink, DVSwitch or SvxLink node.
type USRPLinkConfig struct {
	// Listen and Peer are each an IP address and a port. Both must be set.
	Listen string `yaml:"listen"`
	Peer   string `yaml:"peer"`
	// Talkgroup and RadioID go with each transmission to the peer.
	Talkgroup int `yaml:"talkgroup"`
	RadioID   int `yaml:"radio_id"`
}

const (
	defaultIWFListen = "udp://127.0.0.1:5070"
	defaultIWFCalls  = 256
	defaultThreshold = -40
	defaultVoiceHang = 600 * time.Millisecond
	maxRadioID       = 1<<24 - 1
)

type iwfSettings struct {
	listen   []string
	maxCalls int
	links    []linkSettings
}

// linkSettings is a link that has yet to be given its sockets. sip or usrp is set.
type linkSettings struct {
	iwf.Link
	sip  *lmr.SIP
	usrp *lmr.USRP
}

// interworks reports whether a user is homed in the IWF.
func (s *iwfSettings) interworks(user string) bool {
	return slices.ContainsFunc(s.links, func(l linkSettings) bool { return l.User == user })
}

// resolveIWF follows resolveDirectory, whose users and groups the links name.
func (r *resolver) resolveIWF(c IWFConfig, path keyPath) {
	r.iwf.maxCalls = r.count(path.to("max_calls"), c.MaxCalls, defaultIWFCalls)
	for i, text := range c.Listen {
		transport, address, _ := strings.Cut(strings.ToLower(text), "://")
		addr, ok := parseListen(address)
		if !ok || transport != "udp" && transport != "tcp" {
			r.fail(path.to("listen", i), "%.80q is not a SIP address; write it like %s", text, defaultIWFListen)
		}
		r.iwf.listen = append(r.iwf.listen, transport+"://"+addr.String())
	}
	if len(c.Listen) == 0 {
		r.iwf.listen = []string{defaultIWFListen}
	}
	known := roster{users: map[string]*directory.User{}, groups: map[string]*directory.Group{}}
	for _, account := range r.accounts {
		known.users[account.User.ID] = account.User
	}
	for _, g := range r.groups {
		known.groups[g.ID] = g
	}
	for i := range c.Links {
		r.iwf.links = append(r.iwf.links, r.link(&c.Links[i], path.to("links", i), known))
	}
}

func (r *resolver) link(c *LinkConfig, path keyPath, known roster) (l linkSettings) {
	l.User = reference(r, path.to("user"), "user", c.User, known.users)
	l.Manual = r.oneOf(path.to("answer"), cmp.Or(c.Answer, "auto"), "auto", "manual") == "manual"
	switch user := known.users[l.User]; {
	case user == nil:
	case r.iwf.interworks(l.User):
		r.fail(path.to("user"), "%q has a link already; give each link a user of its own", c.User)
	case c.Group != "" && c.Calls != "":
		r.fail(path.to("calls"), `a patched channel calls its group; keep "group" or "calls"`)
	case c.Group != "":
		l.Group = r.ownGroup(path.to("group"), c.Group, user, known)
	case c.Calls != "":
		l.Calls = r.peer(path.to("calls"), c.Calls, known)
	}
	switch {
	case (c.SIP == nil) == (c.USRP == nil):
		r.fail(path, `a link has one radio side; give it "sip" or "usrp"`)
	case c.SIP != nil:
		l.sip, l.KeepUp = r.sipLink(c.SIP, path.to("sip")), l.Group != ""
		if l.sip.User = directory.UserPart(l.User); c.SIP.KeepUp != nil {
			l.KeepUp = *c.SIP.KeepUp
		}
	default:
		l.usrp, l.KeepUp = r.usrpLink(c.USRP, path.to("usrp")), true
	}
	return l
}

func (r *resolver) sipLink(c *SIPLinkConfig, path keyPath) *lmr.SIP {
	s := &lmr.SIP{Threshold: cmp.Or(c.Threshold, defaultThreshold), Hang: r.duration(path.to("hang"), c.Hang, defaultVoiceHang)}
	var err error
	s.Peer, err = sip.ParseURI(c.Peer)
	addr, numeric := s.Peer.Addr()
	if err != nil || s.Peer.Scheme != "sip" || !numeric || !isPeer(addr) {
		r.fail(path.to("peer"), "%.80q is not a SIP URI with an IP address; write it like sip:channel1@192.0.2.7:5060", c.Peer)
	}
	for _, other := range r.iwf.links {
		if other.sip != nil && other.sip.Peer.User == s.Peer.User && other.sip.Peer.Host == s.Peer.Host {
			r.fail(path.to("peer"), "its calls could not be told from those of another link; give each its own user part")
		}
	}
	if s.Threshold > 0 || s.Threshold < -90 {
		r.fail(path.to("threshold"), "%d is out of range; use -90 to -1, in dB of full scale", c.Threshold)
	}
	if r.oneOf(path.to("keying"), cmp.Or(c.Keying, "voice"), "voice", "dtmf") == "dtmf" {
		s.On, s.Off = r.digit(path.to("key"), cmp.Or(c.Key, "*")), r.digit(path.to("unkey"), cmp.Or(c.Unkey, "#"))
	} else if c.Key != "" || c.Unkey != "" {
		r.fail(path.to("keying"), `digits key only with "keying: dtmf"; add that, or leave them out`)
	}
	return s
}

func (r *resolver) digit(path keyPath, text string) byte {
	if len(text) != 1 || !strings.ContainsAny(text, lmr.Digits) {
		r.fail(path, "%.40q is not a DTMF digit; use one of %s", text, lmr.Digits)
	}
	return text[0]
}

func (r *resolver) usrpLink(c *USRPLinkConfig, path keyPath) *lmr.USRP {
	id := func(key string, value int) uint32 {
		if value < 0 || value > maxRadioID {
			r.fail(path.to(key), "%d is out of range; use 0 to %d", value, maxRadioID)
		}
		return uint32(value)
	}
	u := &lmr.USRP{Talkgroup: id("talkgroup", c.Talkgroup), RadioID: id("radio_id", c.RadioID)}
	var ok bool
	if u.Listen, ok = parseListen(c.Listen); !ok || u.Listen.Port() == 0 {
		r.fail(path.to("listen"), "%.80q is not an IP address and port; write it like 127.0.0.1:32001", c.Listen)
	}
	if u.Peer, ok = parseListen(c.Peer); !ok || !isPeer(u.Peer) {
		r.fail(path.to("peer"), "%.80q is not the IP address and port of a host; write it like 127.0.0.1:34001", c.Peer)
	}
	for _, own := range slices.Concat(r.iwf.links, []linkSettings{{usrp: u}}) {
		if own.usrp != nil && (own.usrp.Listen == u.Peer || own.usrp.Peer == u.Listen) {
			r.fail(path.to("peer"), "this server would hear itself; give the address of the radio node")
		}
	}
	return u
}

func isPeer(addr netip.AddrPort) bool {
	return addr.Port() != 0 && !addr.Addr().IsUnspecified() && !addr.Addr().IsMulticast()
}
