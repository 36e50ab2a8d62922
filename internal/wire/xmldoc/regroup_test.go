package xmldoc

import "testing"

const regroupText = `<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>
<preconfig-group-id><preconfigured-group>sip:spare@example.org</preconfigured-group></preconfig-group-id>
<mcptt-regroup-uri><mcptt-regroup-uri>sip:flood@example.org</mcptt-regroup-uri></mcptt-regroup-uri>
<groups-for-regroup><group>sip:fire@example.org</group><group>sip:police@example.net</group></groups-for-regroup>
<users-for-regroup><user>sip:alice@example.org</user></users-for-regroup>
<regroup-action>create</regroup-action>
</mcpttregroup-Params></mcpttregroup>`

func TestRegroup(t *testing.T) {
	doc := &Regroup{
		Action: CreateRegroup, ID: "sip:flood@example.org", Preconfigured: "sip:spare@example.org",
		Groups: []string{"sip:fire@example.org", "sip:police@example.net"}, Users: []string{"sip:alice@example.org"},
	}
	checkBothWays(t, ParseRegroup, doc, regroupText)
	checkHabits(t, ParseRegroup, doc, regroupText, map[string][]string{
		"flat, as the procedures read": {
			"<preconfig-group-id>", "", "</preconfig-group-id>", "",
			"<mcptt-regroup-uri><mcptt-regroup-uri>", "<mcptt-regroup-uri>", "</mcptt-regroup-uri></mcptt-regroup-uri>", "</mcptt-regroup-uri>",
		},
	})
}

const floorRequestText = `<mcptt-floor-request xmlns="urn:3gpp:ns:mcpttFloorRequest:1.0">
<floor-type>dual</floor-type><ssrc>4000000000</ssrc><floor-priority>200</floor-priority><user-id>sip:bob@example.org</user-id>
<track-info><queueing-capability>1</queueing-capability><participant-type>unknown</participant-type>
<floor-participant-reference>7</floor-participant-reference><floor-participant-reference>9</floor-participant-reference></track-info>
<floor-indicator>33280</floor-indicator>
</mcptt-floor-request>`

func TestFloorRequest(t *testing.T) {
	checkBothWays(t, ParseFloorRequest, &FloorRequest{
		Dual: true, SSRC: 4000000000, Priority: 200, UserID: "sip:bob@example.org", Indicator: 0x8200,
		Queueing: true, ParticipantType: "unknown", References: []uint32{7, 9},
	}, floorRequestText)
}

func FuzzParseRegroup(f *testing.F)      { fuzzDocument(f, ParseRegroup, regroupText) }
func FuzzParseFloorRequest(f *testing.F) { fuzzDocument(f, ParseFloorRequest, floorRequestText) }
