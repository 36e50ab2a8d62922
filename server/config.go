package server

import (
	"time"
)

// Config describes a whole system. The zero value of every field, at every
// level, is its default, so the zero Config is an empty system on loopback.
// docs/configuration.md lists the defaults.
type Config struct {
	// Domain completes bare names to sip:NAME@Domain, and is the digest realm.
	Domain string `yaml:"domain"`
	// Data is the directory of the database and its key file.
	Data string `yaml:"data"`
	// Store is the URL of a PostgreSQL database, in place of the SQLite one in Data.
	Store string `yaml:"store"`
	// Roles are what this process does, if not everything but "gateway", and Peers
	// the other processes and the partner systems.
	Roles      []string         `yaml:"roles"`
	Peers      []PeerConfig     `yaml:"peers"`
	SIP        SIPConfig        `yaml:"sip"`
	Media      MediaConfig      `yaml:"media"`
	HTTP       HTTPConfig       `yaml:"http"`
	Signalling SignallingConfig `yaml:"signalling"`
	TLS        TLSConfig        `yaml:"tls"`
	Identity   IdentityConfig   `yaml:"identity"`
	KMS        KMSConfig        `yaml:"kms"`
	Calls      CallsConfig      `yaml:"calls"`
	Log        LogConfig        `yaml:"log"`
	History    HistoryConfig    `yaml:"history"`
	Users      []UserConfig     `yaml:"users"`
	Groups     []GroupConfig    `yaml:"groups"`
	Aliases    []AliasConfig    `yaml:"aliases"`
	Location   LocationConfig   `yaml:"location"`
	Multicast  MulticastConfig  `yaml:"multicast"`
	IWF        IWFConfig        `yaml:"iwf"`
	OffNetwork OffNetworkConfig `yaml:"offnet"`
}

// SIPConfig says where and with whom the server speaks SIP.
type SIPConfig struct {
	// Listen holds addresses such as "udp://127.0.0.1:5060", "tcp://[::1]:0" and
	// "tls://0.0.0.0:5061". Port 0 takes any free port.
	Listen []string `yaml:"listen"`
	// Advertise is the host, or host:port, that peers are told instead.
	Advertise string `yaml:"advertise"`
	// Trusted holds the addresses and prefixes of SIP cores, which are never
	// challenged and whose P-Asserted-Identity is believed.
	Trusted []string `yaml:"trusted"`
	// Core holds addresses of a SIP core, such as "udp://192.0.2.7:5060", at which
	// radios are told to register instead of here.
	Core []string `yaml:"core"`
	// PrioritySharing, unless set to false, lets a core that can do so carry calls of
	// different priority on one bearer (TS 24.379 §6.7).
	PrioritySharing *bool `yaml:"priority_sharing"`
	// SessionExpires is the session interval of RFC 4028.
	SessionExpires time.Duration `yaml:"session_expires"`
}

// MediaConfig says where speech and floor control are relayed.
type MediaConfig struct {
	// Address is the IP address that is bound.
	Address string `yaml:"address"`
	// Advertise is the IP address that is written into SDP instead.
	Advertise string `yaml:"advertise"`
	// Ports is a range such as "20000-29999", or "0" for any free ports.
	Ports string `yaml:"ports"`
	// DSCP marks speech, and floor control too unless FloorDSCP is set.
	DSCP      *int `yaml:"dscp"`
	FloorDSCP *int `yaml:"floor_dscp"`
}

// HTTPConfig says where the identity, key and document services are.
type HTTPConfig struct {
	// Listen is an IP address and a port; port 0 takes any free port.
	Listen string `yaml:"listen"`
	// URL is the base URL under which clients reach Listen, if it is another.
	URL string `yaml:"url"`
}

// CallsConfig holds the settings of calls that belong to no group.
type CallsConfig struct {
	// MaxPrivateCall ends a private call.
	MaxPrivateCall time.Duration `yaml:"max_private_call"`
	// RingTimeout is how long an invited user has to answer.
	RingTimeout time.Duration `yaml:"ring_timeout"`
	// HangTime ends a call with floor control in which nobody talks (T4).
	HangTime time.Duration `yaml:"hang_time"`
	// StopTalking is the longest talk burst (T2), also in groups that set none.
	StopTalking time.Duration `yaml:"stop_talking"`
	// MaxForwardings limits how often one call is forwarded immediately.
	MaxForwardings int `yaml:"max_forwardings"`
	// MaxAmbientListening ends an ambient listening call.
	MaxAmbientListening time.Duration `yaml:"max_ambient_listening"`
	// NotifyListenedTo, unless set to false, tells a user afterwards of having
	// been listened to (TS 33.180 §A.5).
	NotifyListenedTo *bool       `yaml:"notify_listened_to"`
	AdHoc            AdHocConfig `yaml:"adhoc"`
}

// AdHocConfig holds the settings of ad hoc group calls (TS 24.379 §17).
type AdHocConfig struct {
	Disabled        bool          `yaml:"disabled"`
	MaxParticipants int           `yaml:"max_participants"`
	MaxDuration     time.Duration `yaml:"max_duration"`
}

// LogConfig says what is logged.
type LogConfig struct {
	// Level is "debug", "info", "warn" or "error".
	Level string `yaml:"level"`
	// Format is "json" or "text". The default is text for a terminal, and else JSON.
	Format string `yaml:"format"`
}

// UserConfig describes a user. Wherever it names a user or a group, it takes a
// bare name or a URI.
type UserConfig struct {
	// ID is the MCPTT ID. It is the only field that must be set.
	ID string `yaml:"id"`
	// Login is the name to sign in with; the default is the user part of ID.
	Login string `yaml:"login"`
	// IMPU is the public user identity, sip: or tel:; the default is ID.
	IMPU string `yaml:"impu"`
	// Name is the display name.
	Name string `yaml:"name"`
	// Password serves both the identity server and SIP digest. A user without
	// one can come on the air only through a trusted SIP core.
	Password string `yaml:"password"`
	Admin    bool   `yaml:"admin"`
	Disabled bool   `yaml:"disabled"`
	// Priority is the highest floor priority that the user may ask for.
	Priority *int `yaml:"priority"`
	// Allow and Deny change the default rights. They hold elements of the
	// TS 24.484 ruleset, without "allow-".
	Allow []string `yaml:"allow"`
	Deny  []string `yaml:"deny"`
	// Barred lists the kinds of group call that the user may not start or join:
	// "prearranged", "chat" and "adhoc".
	Barred []string `yaml:"barred"`
	// MayCall and MayBeCalledBy confine private calls to the users listed.
	MayCall           []string      `yaml:"may_call"`
	MayBeCalledBy     []string      `yaml:"may_be_called_by"`
	MaxPrivateCall    time.Duration `yaml:"max_private_call"`
	MaxPrivateCalls   int           `yaml:"max_private_calls"`
	MaxAffiliations   int           `yaml:"max_affiliations"` // N2
	MaxGroupCalls     int           `yaml:"max_group_calls"`  // N6
	MaxAuthorisations int           `yaml:"max_authorisations"`
	// ImplicitAffiliations are the groups joined on coming on the air.
	ImplicitAffiliations []string `yaml:"implicit_affiliations"`
	EmergencyGroup       string   `yaml:"emergency_group"`
	// EmergencyRecipient and AlertRecipient confine emergency private calls, and
	// the alerts that go with them, to one user.
	EmergencyRecipient string `yaml:"emergency_recipient"`
	AlertRecipient     string `yaml:"alert_recipient"`
	// MayTransferTo lists the users and aliases that a private call may be
	// transferred to. It brings the right "call-transfer".
	MayTransferTo []string `yaml:"may_transfer_to"`
	// MaySelectGroupOf lists the users whose selected group this one may change.
	MaySelectGroupOf []string      `yaml:"may_select_group_of"`
	Forward          ForwardConfig `yaml:"forward"`
}

// ForwardConfig sends a user's private calls on to someone else (TS 24.379 §11.1.9).
type ForwardConfig struct {
	// To is a user or an alias. It brings the right "call-forwarding".
	To string `yaml:"to"`
	// When is "immediate" or "no-answer".
	When string `yaml:"when"`
	// After is how long the user has to answer, for "no-answer".
	After time.Duration `yaml:"after"`
}

// GroupConfig describes a group (TS 24.481 §7.2).
type GroupConfig struct {
	// ID is the MCPTT group ID. It is the only field that must be set.
	ID string `yaml:"id"`
	// Name is the display name.
	Name string `yaml:"name"`
	// Type is "prearranged" or "chat".
	Type              string         `yaml:"type"`
	Members           []MemberConfig `yaml:"members"`
	Broadcast         bool           `yaml:"broadcast"`
	Disabled          bool           `yaml:"disabled"`
	PreconfiguredOnly bool           `yaml:"preconfigured_only"`
	// Deny lists what members may not do here, such as "emergency-call".
	Deny            []string `yaml:"deny"`
	MaxParticipants int      `yaml:"max_participants"`
	MinToStart      int      `yaml:"min_to_start"`
	MinAffiliated   int      `yaml:"min_affiliated"`
	// RequiredTimeout is the wait for required members (TNG1), and
	// OnRequiredTimeout what follows it: "proceed" or "abandon".
	RequiredTimeout   time.Duration `yaml:"required_timeout"`
	OnRequiredTimeout string        `yaml:"on_required_timeout"`
	EmergencyTimeout  time.Duration `yaml:"emergency_timeout"` // TNG2
	MaxDuration       time.Duration `yaml:"max_duration"`      // TNG3
	HangTime          time.Duration `yaml:"hang_time"`         // T4
	StopTalking       time.Duration `yaml:"stop_talking"`      // T2
	// Codec is the preferred one: "AMR-WB", "EVS" or "opus".
	Codec string `yaml:"codec"`
	// ProtectMedia and Queueing are on unless set to false.
	ProtectMedia *bool `yaml:"protect_media"`
	Queueing     *bool `yaml:"queueing"`
	// PreemptivePriority is the lowest floor priority that pre-empts a talker.
	PreemptivePriority *int `yaml:"preemptive_priority"`
	AudioCutIn         bool `yaml:"audio_cut_in"`
	DualFloor          bool `yaml:"dual_floor"`
	// MaxTalkers above 1 makes it a multi-talker group.
	MaxTalkers int `yaml:"max_talkers"`
	// OffNetworkAddress is the multicast address of its calls without a server.
	OffNetworkAddress string `yaml:"offnet_address"`
}

// MemberConfig is a user's entry in a group. In a file, a bare name stands for
// an entry with only its ID.
type MemberConfig struct {
	ID string `yaml:"id"`
	// Priority replaces the user's own in this group.
	Priority *int `yaml:"priority"`
	// Required members are waited for when a call starts.
	Required    bool `yaml:"required"`
	ReceiveOnly bool `yaml:"receive_only"`
	// MultiTalker set to false keeps the member from talking beside others in a
	// multi-talker group.
	MultiTalker *bool `yaml:"multi_talker"`
	// AffiliationRequired members must be affiliated for a call to be made.
	AffiliationRequired bool   `yaml:"affiliation_required"`
	ParticipantType     string `yaml:"participant_type"`
}

// Members returns plain entries for the users named.
func Members(ids ...string) []MemberConfig {
	members := make([]MemberConfig, len(ids))
	for i, id := range ids {
		members[i].ID = id
	}
	return members
}

// Validate returns a *ConfigError for the first thing that is wrong, or nil.
func (c *Config) Validate() error {
	_, err := c.resolve()
	return err
}
