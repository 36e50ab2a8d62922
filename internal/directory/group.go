package directory

import (
	"hash/crc32"
	"net/netip"
	"slices"
	"time"
)

// GroupType says how the members of a group come into its calls.
type GroupType string

// The types of group.
const (
	Prearranged GroupType = "prearranged" // affiliated members are invited
	Chat        GroupType = "chat"        // members join by themselves
)

// A group's defaults. The floor's timers are those of TS 24.380 §11.1.3.
const (
	DefaultRequiredTimeout    = 5 * time.Second
	DefaultHangTime           = 30 * time.Second
	DefaultStopTalking        = 30 * time.Second
	DefaultPreemptivePriority = 200
)

// Group is an MCPTT group and its document (TS 24.481 §7.2.2).
type Group struct {
	// ID is the MCPTT group ID.
	ID          string    `json:"id"`
	DisplayName string    `json:"display_name,omitzero"`
	Type        GroupType `json:"type"`
	// Broadcast makes every call one in which only its originator talks.
	Broadcast bool `json:"broadcast,omitzero"`
	Disabled  bool `json:"disabled,omitzero"`
	// PreconfiguredOnly groups lend their settings to others and take no calls.
	PreconfiguredOnly bool        `json:"preconfigured_only,omitzero"`
	Members           []Member    `json:"members"`
	Rights            GroupRights `json:"rights"`

	// MaxParticipants limits a call; 0 is no limit.
	MaxParticipants int `json:"max_participants,omitzero"`
	// MinToStart is how many invited members must answer before a call starts.
	MinToStart int `json:"min_to_start,omitzero"`
	// MinAffiliated is how many members must be affiliated for a call to be made.
	MinAffiliated int `json:"min_affiliated,omitzero"`
	// RequiredTimeout (TNG1) is the wait for the required members. After it the
	// call is abandoned if AbandonWithoutRequired is set, and else proceeds.
	RequiredTimeout        time.Duration `json:"required_timeout"`
	AbandonWithoutRequired bool          `json:"abandon_without_required,omitzero"`
	// EmergencyTimeout (TNG2) ends an in-progress emergency; 0 is never.
	EmergencyTimeout time.Duration `json:"emergency_timeout,omitzero"`
	// MaxDuration (TNG3) ends a call; 0 is never.
	MaxDuration time.Duration `json:"max_duration,omitzero"`
	// HangTime (T4) ends a call in which nobody talks.
	HangTime time.Duration `json:"hang_time"`
	// StopTalking (T2) is the longest talk burst.
	StopTalking time.Duration `json:"stop_talking"`

	// PreferredCodec is an RTP encoding name, such as "AMR-WB", or empty.
	PreferredCodec string `json:"preferred_codec,omitzero"`
	ProtectMedia   bool   `json:"protect_media"`

	Queueing bool `json:"queueing"`
	// PreemptivePriority is the lowest floor priority that pre-empts a talker.
	PreemptivePriority uint8 `json:"preemptive_priority"`
	AudioCutIn         bool  `json:"audio_cut_in,omitzero"`
	DualFloor          bool  `json:"dual_floor,omitzero"`
	MultiTalker        bool  `json:"multi_talker,omitzero"`
	// MaxTalkers is 1 unless MultiTalker is set.
	MaxTalkers int `json:"max_talkers"`

	// OffNetworkAddress, if set, replaces the one that Multicast would derive.
	OffNetworkAddress netip.Addr `json:"off_network_address,omitzero"`

	// FromFile marks a group that Apply made, and will remove.
	FromFile bool `json:"from_file,omitzero"`

	position map[string]int // of each member; set when the directory takes the group
}

// Member is a user's entry in a group.
type Member struct {
	// ID is the member's MCPTT ID.
	ID string `json:"id"`
	// Priority, if set, replaces the user's floor priority in this group.
	Priority *uint8 `json:"priority,omitzero"`
	// Required members are waited for when a call starts.
	Required    bool `json:"required,omitzero"`
	ReceiveOnly bool `json:"receive_only,omitzero"`
	// MultiTalker members may talk beside others in a multi-talker group.
	MultiTalker bool `json:"multi_talker,omitzero"`
	// AffiliationRequired members must be affiliated for a call to be made.
	AffiliationRequired bool   `json:"affiliation_required,omitzero"`
	ParticipantType     string `json:"participant_type,omitzero"`
	// Added marks a member that an administrator has put in a group of the
	// configuration file. Apply keeps it.
	Added bool `json:"added,omitzero"`
}

// GroupRights is what the members of a group may do in it. Where the user
// profile has a matching right, a member needs both.
type GroupRights struct {
	Initiate            bool `json:"initiate"`
	Join                bool `json:"join"`
	ConferenceState     bool `json:"conference_state"`
	EmergencyCall       bool `json:"emergency_call"`
	ImminentPerilCall   bool `json:"imminent_peril_call"`
	EmergencyAlert      bool `json:"emergency_alert"`
	CancelEmergency     bool `json:"cancel_emergency"`
	CancelImminentPeril bool `json:"cancel_imminent_peril"`
	CancelAlert         bool `json:"cancel_alert"`
}

// NewGroup returns a prearranged group with the defaults, for a canonical group
// ID and the MCPTT IDs of its members.
func NewGroup(id string, members ...string) *Group {
	g := &Group{
		ID:   id,
		Type: Prearranged,
		Rights: GroupRights{
			Initiate: true, Join: true, ConferenceState: true,
			EmergencyCall: true, ImminentPerilCall: true, EmergencyAlert: true,
			CancelEmergency: true, CancelImminentPeril: true, CancelAlert: true,
		},
		RequiredTimeout:    DefaultRequiredTimeout,
		HangTime:           DefaultHangTime,
		StopTalking:        DefaultStopTalking,
		ProtectMedia:       true,
		Queueing:           true,
		PreemptivePriority: DefaultPreemptivePriority,
		MaxTalkers:         1,
	}
	for _, member := range members {
		g.Members = append(g.Members, Member{ID: member})
	}
	return g
}

// Member returns a user's entry, or nil. A nil group has no members.
func (g *Group) Member(user string) *Member {
	if g == nil {
		return nil
	}
	i, ok := g.position[user]
	if g.position == nil {
		i = slices.IndexFunc(g.Members, func(m Member) bool { return m.ID == user })
		ok = i >= 0
	}
	if !ok {
		return nil
	}
	return &g.Members[i]
}

// Priority returns the highest floor priority that u may ask for in the group.
func (g *Group) Priority(u *User) uint8 {
	if m := g.Member(u.ID); m != nil && m.Priority != nil {
		return *m.Priority
	}
	return u.Priority
}

// Multicast returns the address of the group's off-network calls. Unless one is set, it
// follows from the ID, within 239.192.0.0/16 (RFC 2365 §6.2). Groups may share one.
func (g *Group) Multicast() netip.Addr {
	if g.OffNetworkAddress.IsValid() {
		return g.OffNetworkAddress
	}
	sum := crc32.ChecksumIEEE([]byte(g.ID))
	return netip.AddrFrom4([4]byte{239, 192, byte(sum >> 8), byte(sum)})
}

// Clone returns a copy whose fields and members may be changed, for PutGroup.
func (g *Group) Clone() *Group {
	c := *g
	c.Members, c.position = slices.Clone(g.Members), nil
	return &c
}

func (g *Group) indexMembers() {
	g.position = make(map[string]int, len(g.Members))
	for i, m := range g.Members {
		g.position[m.ID] = i
	}
}
