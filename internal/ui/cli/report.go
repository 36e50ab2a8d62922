package cli

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
)

// names shortens the URIs of a radio's own domain to what one would type.
type names struct{ suffix string }

func namesOf(radio *client.Radio) names {
	id := radio.ID()
	return names{id[max(0, strings.LastIndex(id, "@")):]}
}

func (n names) of(id string) string {
	if name, local := strings.CutSuffix(id, n.suffix); local {
		id = strings.TrimPrefix(name, "sip:")
	}
	return cmp.Or(id, "someone")
}

func (n names) list(ids []string) string {
	short := make([]string, len(ids))
	for i, id := range ids {
		short[i] = n.of(id)
	}
	return cmp.Or(strings.Join(short, ", "), "none")
}

// call names a call by its group or its other party.
func (n names) call(info client.CallInfo) string {
	switch {
	case info.Kind.TwoParty():
		return n.of(info.Peer())
	case info.Kind == client.AdHoc:
		return cmp.Or(strings.TrimSuffix(strings.TrimPrefix(info.Group, "sip:"), n.suffix), "ad hoc")
	}
	return n.of(info.Group)
}

// reporter puts a radio's events into words.
type reporter struct {
	names
	// news takes what happens, and trouble what goes wrong.
	news, trouble func(format string, args ...any)
	lastDenial    string // a press that is repeated is denied again
}

func (r *reporter) report(e client.Event) {
	switch e.Kind {
	case client.CallMissed:
		r.trouble("missed a call from %s%s: %v", r.of(e.User), r.in(e.Group), e.Err)
	case client.LevelChanged:
		name := r.of(e.Group)
		if e.Call != nil {
			name = r.call(e.Call.Info())
		}
		r.news("%s: %s", name, r.level(e.Level, e.User))
	case client.ListenedTo:
		r.news("%s has listened to this radio, from %s", r.of(e.User), e.Time.Local().Format(time.DateTime))
	case client.Regrouped:
		r.news("regroup %s made by %s: %s", r.of(e.Group), r.of(e.User), cmp.Or(r.list(e.Groups), "this user is in it"))
	case client.RegroupRemoved:
		r.news("regroup %s removed", r.of(e.Group))
	case client.AlertRaised:
		var where string
		if e.Position != nil {
			where = " at " + (&position{e.Position}).String()
		}
		r.news("EMERGENCY ALERT from %s%s%s", r.of(e.User), r.in(e.Group), where)
	case client.AlertCancelled:
		if e.Err != nil {
			r.news("the alert of %s%s is no longer heard", r.of(e.User), r.in(e.Group))
		} else {
			r.news("the alert of %s%s is cancelled", r.of(e.User), r.in(e.Group))
		}
	case client.AlertAcknowledged:
		r.news("%s has heard the alert%s", r.of(e.User), r.in(e.Group))
	case client.WentOffNetwork:
		if e.Err != nil {
			r.trouble("off the network: %v", e.Err)
		} else {
			r.trouble("off the network")
		}
	case client.WentOnNetwork:
		r.trouble("back on the network")
	case client.AlertAreaEntered:
		r.news("entered an emergency alert area")
		if e.Err != nil {
			r.trouble("cannot raise the area's alert: %v", e.Err)
		}
	case client.AlertAreaLeft:
		r.news("left an emergency alert area")
	case client.AffiliationChanged:
		r.news("groups: %s", r.list(e.Groups))
	case client.AffiliationProposed:
		r.news("%s proposes to %s", r.of(e.User), r.change(*e.Change))
	case client.OffAir:
		r.trouble("off the air: %v", e.Err)
	case client.Moved:
		r.trouble("moved to a new address")
	case client.OnAir:
		r.trouble("back on the air")
	default:
		if !r.reportErrand(e) && e.Call != nil {
			r.reportCall(e, e.Call.Info())
		}
	}
}

func (r *reporter) reportCall(e client.Event, info client.CallInfo) {
	name := r.call(info)
	switch e.Kind {
	case client.CallRinging:
		r.news("%s: ringing", name)
	case client.CallStarted:
		r.news("%s: %s", name, r.describe(info))
		if !info.Encrypted {
			r.trouble("WARNING: the call with %s is NOT ENCRYPTED: the server and the network can hear it", name)
		}
	case client.CallEnded:
		switch {
		case e.Err != nil:
			r.trouble("%s: call ended: %v", name, e.Err)
		case info.Reason != "":
			r.news("%s: call ended: %s", name, info.Reason)
		default:
			r.news("%s: call ended", name)
		}
	case client.BearerChanged:
		if bearer := e.Call.Bearer(); bearer != "" {
			r.news("%s: by multicast, on bearer %s", name, bearer)
		} else {
			r.news("%s: by unicast", name)
		}
	case client.ParticipantsChanged:
		r.news("%s: in the call: %s", name, r.list(e.Users))
	case client.MembersAbsent:
		r.news("%s: absent: %s", name, r.list(e.Users))
	case client.MemberJoined:
		r.news("%s: %s has joined", name, r.of(e.User))
	case client.FloorExpiring:
		r.news("%s: the floor ends in %v", name, time.Until(e.Time).Round(time.Second))
	case client.FloorGranted:
		r.lastDenial = ""
		r.news("%s: floor granted", name)
	case client.FloorQueued:
		if e.Place > 0 {
			r.news("%s: queued for the floor, at place %d", name, e.Place)
		} else {
			r.news("%s: queued for the floor", name)
		}
	case client.FloorDenied:
		if text := e.Err.Error(); text != r.lastDenial {
			r.lastDenial = text
			r.news("%s: %s", name, text)
		}
	case client.FloorRevoked:
		r.news("%s: %v", name, e.Err)
	case client.FloorTaken:
		r.news("%s: talking: %s", name, r.talkers(e.Talkers))
	case client.FloorIdle:
		r.news("%s: floor idle", name)
	}
}

// describe reads "emergency private call from alice, AMR-WB, encrypted end to end".
func (n names) describe(info client.CallInfo) string {
	text := string(info.Kind) + " call"
	if info.Broadcast {
		text = "broadcast " + text
	}
	if info.Duplex {
		text = "full-duplex " + text
	}
	if info.Level != client.Normal {
		text = strings.ToUpper(info.Level.String()) + " " + text
	}
	if info.Incoming {
		text += " from " + n.of(info.Caller)
	}
	text += n.origin(info)
	if info.OffNetwork {
		text += " off the network"
	}
	if info.PreEstablished {
		text += " on a pre-established session"
	}
	if info.Gateway {
		return text + ", " + info.Codec + ", encrypted only as far as a SECURITY GATEWAY"
	}
	if info.Encrypted {
		return text + ", " + info.Codec + ", encrypted end to end"
	}
	return text + ", " + info.Codec + ", in the clear"
}

// level reads "EMERGENCY, declared by alice".
func (n names) level(level client.Level, by string) string {
	switch {
	case level == client.Normal:
		return "back to normal"
	case by == "":
		return strings.ToUpper(level.String())
	}
	return strings.ToUpper(level.String()) + ", declared by " + n.of(by)
}

func (n names) in(group string) string {
	if group == "" {
		return ""
	}
	return " in " + n.of(group)
}

// change reads "join fire and leave canteen".
func (n names) change(c client.AffiliationChange) string {
	var parts []string
	if len(c.Affiliate) > 0 {
		parts = append(parts, "join "+n.list(c.Affiliate))
	}
	if len(c.Deaffiliate) > 0 {
		parts = append(parts, "leave "+n.list(c.Deaffiliate))
	}
	return strings.Join(parts, " and ")
}

func seconds(samples int) string { return fmt.Sprintf("%.2f s", deck.Duration(samples).Seconds()) }

// heard reads "heard 2.40 s", and adds what did not arrive.
func heard(samples int, stats client.Stats) string {
	text := "heard " + seconds(samples)
	if stats.Lost+stats.Rejected > 0 {
		text += fmt.Sprintf(" (%d packets lost, %d rejected)", stats.Lost, stats.Rejected)
	}
	return text
}
