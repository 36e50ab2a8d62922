package direct

import (
	"cmp"
	"hash/crc32"
	"net/netip"
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/machine/offnet"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// grace is how much longer than annex B says a private call waits for a slow peer.
const grace = time.Second

// Profile is the management objects of TS 24.483, in the documents that carry them.
type Profile struct {
	User    string
	Initial *configdoc.InitialConfig
	*configdoc.Profile
}

// machineConfig is for the calls of a group, or with nil for private calls.
func (p *Profile) machineConfig(group *configdoc.Group) offnet.Config {
	may, t, c := p.Rights.Has, p.Initial.OffNetwork.Time, p.Initial.OffNetwork.Counts
	var in configdoc.GroupRights
	if group != nil {
		in = group.Rights
	}
	return offnet.Config{
		User: p.User,
		Rights: offnet.Rights{
			PrivateCall: may(rights.PrivateCall), Automatic: may(rights.AutomaticCommencement), Manual: may(rights.ManualCommencement),
			EmergencyPrivate: may(rights.EmergencyPrivateCall), CancelEmergencyPrivate: may(rights.CancelPrivateEmergencyCall),
			RestrictFailure:       may(rights.FailureRestriction),
			Emergency:             in.EmergencyCall && may(rights.EmergencyGroupCall),
			ChangeToEmergency:     in.EmergencyCall && may(rights.OffNetworkGroupCallChangeToEmergency),
			CancelEmergency:       may(rights.CancelGroupEmergency),
			ImminentPeril:         in.ImminentPerilCall && may(rights.ImminentPerilCall),
			ChangeToImminentPeril: in.ImminentPerilCall && may(rights.ImminentPerilChange),
			CancelImminentPeril:   may(rights.CancelImminentPeril),
			Alert:                 in.EmergencyAlert && may(rights.ActivateEmergencyAlert),
			CancelAlert:           may(rights.CancelEmergencyAlert),
		},
		Timers: offnet.Timers{
			TFG1: t("TFG1"), TFG3: t("TFG3"), TFG4: t("TFG4"), TFG5: t("TFG5"), TFG11: t("TFG11"), TFG12: t("TFG12"),
			TFP1: t("TFP1"), TFP2: t("TFP2"), TFP3: t("TFP3"), TFP4: t("TFP4"), TFP5: t("TFP5"), TFP6: t("TFP6"), TFP7: t("TFP7"),
			TFP9: t("TFP2"), // the document has no place for it, and the caller waits as long as the callee rings
			TFB1: t("TFB1"), TFB2: t("TFB2"), TFB3: t("TFB3"), TFE1: t("TFE1"), TFE2: t("TFE2"),
			CFG11: c["CFG11"], CFG12: c["CFG12"], CFP1: c["CFP1"], CFP3: c["CFP3"], CFP4: c["CFP4"], CFP6: c["CFP6"],
			Grace: grace,
		},
	}
}

// floorConfig is machineConfig for floor control, less the SSRC.
func (p *Profile) floorConfig(group *configdoc.Group) floor.DistributedConfig {
	t, c := p.Initial.OffNetwork.Time, p.Initial.OffNetwork.Counts
	config := floor.DistributedConfig{UserID: p.User, Private: group == nil, Timers: floor.DistributedTimers{
		T201: t("T201"), T203: t("T203"), T204: t("T204"), T205: t("T205"), T230: t("T230"), T233: t("T233"),
		C201: c["C201"], C204: c["C204"], C205: c["C205"],
	}}
	if group == nil { // the other user's limit is not known, so neither pre-empts by priority
		config.MaxPriority = func(string) uint8 { return 0 }
		return config
	}
	config.Timers.T230 = cmp.Or(group.OffNetwork.HangTime, config.Timers.T230)
	priorities := make(map[string]uint8, len(group.Members))
	for _, m := range group.Members {
		priorities[m.URI] = m.Priority
	}
	config.MaxPriority = func(user string) uint8 { return priorities[user] }
	return config
}

// groupAddress returns the multicast address of a group for a radio at local. For one
// with IPv6 alone, an IPv4 group's is ff15::8809:a.b.c.d.
func groupAddress(group *configdoc.Group, local netip.Addr) (netip.Addr, bool) {
	addr := group.OffNetwork.Address
	if addr.Is4() && local.Is6() {
		v4 := addr.As4()
		return netip.AddrFrom16([16]byte{0: 0xff, 1: 0x15, 10: 0x88, 11: 0x09, 12: v4[0], v4[1], v4[2], v4[3]}), true
	}
	return addr, addr.IsValid() && addr.Is4() == local.Is4()
}

// groupPorts returns the ports of the calls that this radio starts in a group. Every
// radio finds the same, so talkers hear of each other even before their calls merge.
func groupPorts(group string, broadcast bool) (speech, floor uint16) {
	const first, groups, each = 9000, 125, 8
	speech = first + each*uint16(crc32.ChecksumIEEE([]byte(group))%groups)
	if broadcast {
		speech += each / 2
	}
	return speech, speech + 2 // the port between is RTCP's
}
