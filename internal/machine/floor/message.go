package floor

import "github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"

// anonymous keeps a private talker's place in a list (RFC 3323 §4.1.1.3).
const anonymous = "sip:anonymous@anonymous.invalid"

func unmasked(userID string) string {
	if userID == anonymous {
		return ""
	}
	return userID
}

// ifFits returns an identity, or nothing if no field can hold it.
func ifFits(userID string) string {
	if len(userID) > rtcpapp.MaxValue {
		return ""
	}
	return userID
}

// indicate returns the Floor Indicator for a type of call and a mode of the
// floor. A normal call with one talker needs none.
func indicate(callType, mode rtcpapp.Indicator) rtcpapp.Indicator {
	const special = rtcpapp.BroadcastCall | rtcpapp.SystemCall | rtcpapp.EmergencyCall | rtcpapp.ImminentPerilCall
	indicator := callType&(special|rtcpapp.TemporaryGroup) | mode
	if indicator != 0 && !indicator.Has(special) {
		indicator |= rtcpapp.NormalCall
	}
	return indicator
}

func dualIf(dual bool) rtcpapp.Indicator {
	if dual {
		return rtcpapp.DualFloor
	}
	return 0
}

// ack returns the Floor Ack for m (TS 24.380 §8.2.13).
func ack(m *rtcpapp.Floor, from rtcpapp.Source) rtcpapp.Floor {
	return rtcpapp.Floor{Type: rtcpapp.FloorAck, Source: rtcpapp.Some(from), Acked: rtcpapp.Some(m.Type)}
}

func hasPurpose(m *rtcpapp.Floor, purpose rtcpapp.Purpose) bool {
	return m.Type == rtcpapp.QueuedRequests && m.Purpose == rtcpapp.Some(purpose)
}

func notQueued(m *rtcpapp.Floor) bool { return m.Queue.Value.Position == rtcpapp.NotQueued }
