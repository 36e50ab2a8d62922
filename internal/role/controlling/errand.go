package controlling

import (
	"cmp"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/audit"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// relayErrand passes on an errand or its response (TS 24.379 §10.1.4.4, §10.1.5.4,
// §11.1.5.4, §11.1.7.4, §11.1.8.4, §11.1.9.4). It needs no room, since nothing of it
// is kept here.
func (f *Function) relayErrand(sender *directory.User, m *leg.Message, reply func(error)) error {
	if len(m.Targets) != 1 {
		return warning.CalledPartyUnknown
	}
	target, err := f.Directory.Canonical(m.Targets[0])
	if err != nil {
		return warning.CalledPartyUnknown.Because(err)
	}
	errand, asks := m.Info.Errand()
	// Only what belongs to the errand goes on. Otherwise a response, which takes no
	// right, could pass for an alert or for a notice of the server's.
	out := &leg.Message{Info: xmldoc.Info{RequestURI: target, CallingUserID: sender.ID, Other: m.Info.Other}}
	var group *directory.Group
	if errand.InGroup() {
		if group, err = f.groupNamed(m.Info.RequestURI); err != nil {
			return err
		}
		if group.PreconfiguredOnly {
			return warning.PreconfiguredGroupCall
		}
		out.Info.CallingGroupID = group.ID
	}
	if asks {
		err = f.describeErrand(errand, group, &m.Info, &out.Info)
	} else {
		out.Info.CalledPartyID = m.Info.CalledPartyID
		out.Info.Report(errand, m.Info.Succeeded(errand))
	}
	switch {
	case err != nil:
	case asks && (errand == xmldoc.RemotePrivateCall || errand == xmldoc.RemoteGroupCall):
		f.deliverOnRecord(errand, out, reply)
	default:
		f.Participating.Deliver(out, reply)
	}
	return err
}

// describeErrand puts into out, which is addressed, the particulars of what is asked.
func (f *Function) describeErrand(errand xmldoc.Errand, g *directory.Group, asked, out *xmldoc.Info) (err error) {
	target := out.RequestURI
	out.RequestType = errand.Request()
	switch errand {
	case xmldoc.CallBack:
		if out.TimeOfRequest = asked.TimeOfRequest; slices.Contains([]string{"low", "normal", "high"}, asked.Urgency) {
			out.Urgency = asked.Urgency
		}
	case xmldoc.SelectGroup:
		if g.Disabled || g.Member(target) == nil { // not eligible (TS 24.379 §9.2.2.3.8)
			return warning.NotAffiliated
		}
		if !f.Affiliations.Affiliated(target, "", g.ID) {
			out.AffiliationRequired = xmldoc.True
		}
	case xmldoc.RemoteGroupCall:
		if !f.Affiliations.Affiliated(target, "", g.ID) {
			return warning.NotAffiliated
		}
		out.NotifyRemoteUser, out.RemotePriority = asked.NotifyRemoteUser, asked.RemotePriority
	case xmldoc.RemotePrivateCall:
		out.NotifyRemoteUser, out.RemotePriority, out.RemoteCommencementMode = asked.NotifyRemoteUser, asked.RemotePriority, asked.RemoteCommencementMode
		out.CalledPartyID, err = f.newCallee(asked.CalledPartyID, false, "", out)
	case xmldoc.TransferCall:
		out.Replaces, out.CallToFunctionalAlias = asked.Replaces, xmldoc.False
		out.CalledPartyID, err = f.newCallee(asked.CalledPartyID, asked.CallToFunctionalAlias == xmldoc.True, asked.ForwardingTarget, out)
	case xmldoc.ForwardCall:
		toAlias := asked.CallToFunctionalAlias == xmldoc.True
		out.ForwardedBy, out.ForwardedByAlias, out.ForwardingReason = asked.ForwardedBy, asked.ForwardedByAlias, asked.ForwardingReason
		out.ForwardingOriginalTarget = cmp.Or(asked.ForwardingOriginalTarget, asked.CalledPartyID)
		out.ForwardingTargetIsAlias, out.CallToFunctionalAlias = xmldoc.FlagOf(toAlias), xmldoc.False
		// §11.1.9.4 writes the one, and §11.1.9.3.2 and §11.1.9.2.2 read the other.
		out.ForwardingTarget, err = f.newCallee(out.ForwardingOriginalTarget, toAlias, asked.ForwardingTarget, out)
		out.CalledPartyID = out.ForwardingTarget
	}
	if target == out.CallingUserID && (errand == xmldoc.TransferCall || errand == xmldoc.ForwardCall) {
		return warning.CalledPartyUnknown.Becausef("a user cannot redirect a call of their own")
	}
	return err
}

// newCallee returns the user whom an errand has its receiver call. For a functional
// alias that is the longest-standing holder who is no party to the errand.
func (f *Function) newCallee(uri string, isAlias bool, resolved string, errand *xmldoc.Info) (string, error) {
	id, err := f.Directory.Canonical(uri)
	if err != nil {
		return "", warning.CalledPartyUnknown.Because(err)
	}
	if !isAlias {
		return id, nil
	}
	if resolved != "" && !f.Serves(errand.CallingUserID) { // the sender's server has the aliases, and has named the holder
		return f.Directory.Canonical(resolved)
	}
	holders := slices.DeleteFunc(f.Aliases.Holders(id), func(user string) bool { return user == errand.RequestURI || user == errand.CallingUserID })
	if len(holders) == 0 {
		return "", warning.CalledPartyUnknown.Becausef("nobody else has the functional alias")
	}
	return holders[0], nil
}

// deliverOnRecord asks a radio to make a call, which opens its microphone, only once
// the audit record is on disk (TS 33.180 §A.5).
func (f *Function) deliverOnRecord(errand xmldoc.Errand, m *leg.Message, reply func(error)) {
	detail := []string{"to " + cmp.Or(m.Info.CallingGroupID, m.Info.CalledPartyID)}
	if m.Info.NotifyRemoteUser == xmldoc.False {
		detail = append(detail, "without notice")
	}
	record := audit.Record{
		Kind: audit.RemotePrivateCall, Who: m.Info.CallingUserID, Whom: m.Info.RequestURI, Session: newSessionID(), Detail: strings.Join(detail, ", "),
	}
	if errand == xmldoc.RemoteGroupCall {
		record.Kind = audit.RemoteGroupCall
	}
	f.Record(record, func(err error) {
		if err != nil {
			reply(warning.ServerInternalError.Because(err))
			return
		}
		f.Participating.Deliver(m, func(err error) {
			if err != nil {
				record.Kind, record.Detail = audit.RemoteCallRefused, warning.From(err).Reason()
				f.Record(record, nil)
			}
			reply(err)
		})
	})
}
