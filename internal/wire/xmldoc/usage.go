package xmldoc

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
)

// The media types of a Usage.
const (
	MBMSUsageType = "application/vnd.3gpp.mcptt-mbms-usage-info+xml"
	MBSUsageType  = "application/vnd.3gpp.mcptt-mbs-usage-info+xml"
)

// Usage is a document about multicast bearers, in the coding of LTE (TS 24.379 §F.2)
// or of 5G (§F.2A). Identities of bearers and areas are hexadecimal, in upper case.
type Usage struct {
	MBS           bool
	Listening     *ListeningStatus
	Withdrawal    *Withdrawal
	Join          *SessionJoin // 5G alone
	Announcements []Announcement
	MuSiK         *MuSiKDownload
}

// ListeningStatus says whether a radio hears bearers.
type ListeningStatus struct {
	Listening bool
	Session   string // the call, if it is about that call's subchannel
	General   Flag   // present if it is about the general purpose subchannel
	Bearers   []string
}

// Withdrawal says that bearers are about to be suspended (LTE) or given up (5G), or
// with Pending unset that they no longer are.
type Withdrawal struct {
	Pending bool
	Bearers []string
}

// SessionJoin says that a radio has joined or left a multicast MBS session.
type SessionJoin struct {
	Joined          bool
	Bearer, Session string
}

// Announcement describes a bearer. One without Areas cancels it.
type Announcement struct {
	Bearer string
	Areas  []string
	// GeneralLine is the number of the general purpose subchannel's m-line, or 0.
	GeneralLine int
	// ReportWithdrawal, unless false, asks for a Withdrawal when there is cause.
	ReportWithdrawal Flag
	// Compressed says that the bearer uses ROHC. It is only read.
	Compressed bool

	QCI uint8 // LTE alone

	// 5G alone.
	Multicast      bool // else broadcast
	ReportJoin     Flag
	FrequencyAreas []string
}

// MuSiKDownload says which groups the key beside the document is for.
type MuSiKDownload struct {
	// Default is for all groups that have no key of their own, and takes from Groups
	// the keys that they had.
	Default bool
	Groups  []string
}

// usageTerms are the names in which the codings differ (TS 24.379 §L.3.4).
type usageTerms struct {
	prefix, namespace, bearer    string
	withdrawal, count, withdrawn string
	pending                      string
}

var (
	mbmsTerms = usageTerms{
		prefix: "mbms", namespace: "urn:3gpp:ns:mcpttMbmsUsage:1.0", bearer: "TMGI",
		withdrawal: "mbms-suspension-status", count: "number-of-reported-bearers", withdrawn: "suspended-TMGI", pending: "suspending",
	}
	mbsTerms = usageTerms{
		prefix: "mbs", namespace: "urn:3gpp:ns:mcpttMbsUsage:1.0", bearer: "mbs-session-id",
		withdrawal: "mbs-session-de-announcement-status", count: "number-of-reported-sessions", withdrawn: "deleted-mbs-session-id", pending: "deleting",
	}
)

const (
	listening                 = "listening"
	sessionJoin, sessionLeave = "ue-session-join", "ue-session-leave"
)

func termsOf(mbs bool) *usageTerms {
	if mbs {
		return &mbsTerms
	}
	return &mbmsTerms
}

func (t *usageTerms) root() string { return "mcptt-" + t.prefix + "-usage-info" }

func (t *usageTerms) download(byDefault bool) string {
	return t.prefix + either(byDefault, "-default", "-explicit") + "MuSiK-download"
}

func either(first bool, a, b string) string {
	if first {
		return a
	}
	return b
}

func affirm(yes bool, word string) string { return either(yes, word, "not-"+word) }

func positive(n int) string { return either(n > 0, strconv.Itoa(n), "") }

// MediaType returns that of the document's coding.
func (u *Usage) MediaType() string { return either(u.MBS, MBSUsageType, MBMSUsageType) }

// Marshal returns the document.
func (u *Usage) Marshal() []byte {
	t := termsOf(u.MBS)
	root := New(t.root()).In(t.namespace)
	if s := u.Listening; s != nil {
		root.Add(New(t.prefix+"-listening-status",
			Leaf(t.prefix+"-listening-status", affirm(s.Listening, listening)),
			// A radio keeps its unicast ports open throughout.
			Leaf("unicast-listening-status", either(u.MBS, listening, "")),
			Leaf("session-id", s.Session), Leaf("general-purpose", s.General.String()),
		).Add(leaves(t.bearer, s.Bearers)...))
	}
	if w := u.Withdrawal; w != nil {
		root.Add(New(t.withdrawal, Leaf(t.withdrawal, affirm(w.Pending, t.pending)), Leaf(t.count, positive(len(w.Bearers)))).
			Add(leaves(t.withdrawn, w.Bearers)...))
	}
	if j := u.Join; j != nil && u.MBS {
		root.Add(New("ue-session-join-notification",
			Leaf("mbs-multicast-joining-status", either(j.Joined, sessionJoin, sessionLeave)), Leaf(t.bearer, j.Bearer), Leaf("session-id", j.Session)))
	}
	for i := range u.Announcements {
		root.Add(u.Announcements[i].element(u.MBS))
	}
	root.Add(Leaf("version", "1"))
	if d := u.MuSiK; d != nil {
		root.Add(New("anyExt", New(t.download(d.Default), leaves("group", d.Groups)...)))
	}
	return Encode(root)
}

func (a *Announcement) element(mbs bool) *Element {
	t := termsOf(mbs)
	id, line := Leaf(t.bearer, a.Bearer), Leaf("GPMS", positive(a.GeneralLine))
	areas := Group(t.prefix+"-service-areas", leaves(t.prefix+"-service-area-id", a.Areas)...)
	if !mbs {
		return New("announcement", id, Leaf("QCI", positive(int(a.QCI))), areas, line, Leaf("report-suspension", a.ReportWithdrawal.String()))
	}
	// The group is left out: the schema makes its ID an integer.
	return New("announcement", New("mbs-session-info",
		id, Leaf("mbs-session-mode", either(a.Multicast, "multicast", "broadcast")), line, areas,
		Leaf("report-ue-session-join-notification", a.ReportJoin.String()), New("multicast-mbs-session-related-info"),
	).Add(leaves("mbs-fsa-id", a.FrequencyAreas)...).Add(Leaf("mbs-session-de-announcement-acknowledgement", a.ReportWithdrawal.String())))
}

// ParseUsage reads a document in either coding.
func ParseUsage(data []byte) (*Usage, error) {
	root, err := Decode(data, "")
	if err != nil {
		return nil, err
	}
	u := &Usage{MBS: root.Name == mbsTerms.root()}
	r, t := new(reader), termsOf(u.MBS)
	if root.Name != t.root() {
		return nil, fmt.Errorf("%w: <%.40s> is no usage document", ErrMalformed, root.Name)
	}
	if e := root.Child(t.prefix + "-listening-status"); e != nil {
		u.Listening = &ListeningStatus{
			Listening: r.status(e.Child(e.Name), listening, "not-"+listening), Session: r.text(e.Child("session-id")),
			General: r.flag(r.text(e.Child("general-purpose"))), Bearers: r.hexes(e.All(t.bearer)),
		}
	}
	if e := root.Child(t.withdrawal); e != nil {
		u.Withdrawal = &Withdrawal{Pending: r.status(e.Child(e.Name), t.pending, "not-"+t.pending), Bearers: r.hexes(e.All(t.withdrawn))}
	}
	if e := root.Child("ue-session-join-notification"); e != nil && u.MBS {
		u.Join = &SessionJoin{
			Joined: r.status(e.Child("mbs-multicast-joining-status"), sessionJoin, sessionLeave),
			Bearer: r.hex(e.Child(t.bearer)), Session: r.text(e.Child("session-id")),
		}
	}
	for _, e := range root.All("announcement") {
		if !u.MBS {
			u.Announcements = append(u.Announcements, r.announcement(e, t))
		}
		// Where both generations serve, one element announces a bearer of each.
		if info := e.Child("mbs-session-info"); info != nil {
			u.Announcements = append(u.Announcements, r.announcement(info, &mbsTerms))
		}
		if info := e.Child("eMBMS-bearer-info"); info != nil {
			u.Announcements = append(u.Announcements, r.announcement(info, &mbmsTerms))
		}
	}
	if e := cmp.Or(root.Ext(t.download(false)), root.Ext(t.download(true))); e != nil {
		u.MuSiK = &MuSiKDownload{Default: e.Name == t.download(true)}
		for _, group := range e.All("group") {
			u.MuSiK.Groups = r.appendText(u.MuSiK.Groups, group)
		}
	}
	return result(r, u)
}

func (r *reader) announcement(e *Element, t *usageTerms) Announcement {
	a := Announcement{
		Bearer: r.hex(e.Child(t.bearer)), Areas: r.hexes(e.Child(t.prefix + "-service-areas").All(t.prefix + "-service-area-id")),
		ReportWithdrawal: r.flag(r.text(cmp.Or(e.Child("report-suspension"), e.Child("mbs-session-de-announcement-acknowledgement")))),
		Compressed:       cmp.Or(e.Ext("mcptt-mbms-rohc"), e.Ext("mcptt-mbs-rohc")) != nil,
		Multicast:        strings.EqualFold(r.text(e.Child("mbs-session-mode")), "multicast"),
		ReportJoin:       r.flag(r.text(e.Child("report-ue-session-join-notification"))),
		FrequencyAreas:   r.hexes(e.All("mbs-fsa-id")),
	}
	if n := r.number(r.text(e.Child("GPMS"))); n != nil {
		a.GeneralLine = int(min(*n, MaxEntries))
	}
	if n := r.number(r.text(e.Child("QCI"))); n != nil {
		a.QCI = uint8(min(*n, 255))
	}
	return a
}

// status reads an element that must have one of two values, and reports whether it is yes.
func (r *reader) status(e *Element, yes, no string) bool {
	value := oneOf(r, r.text(e), yes, no)
	if value == "" {
		r.fail(fmt.Errorf("%w: neither %q nor %q is said", ErrMalformed, yes, no))
	}
	return value == yes
}

// hex reads an xs:hexBinary that must be there.
func (r *reader) hex(e *Element) string {
	text := r.text(e)
	if value, err := hex.DecodeString(text); err != nil || len(value) == 0 {
		r.fail(fmt.Errorf("%w: %.40q is no identity in hexadecimal", ErrMalformed, text))
	}
	return strings.ToUpper(text)
}

func (r *reader) hexes(all []*Element) (values []string) {
	for _, e := range all {
		values = append(values, r.hex(e))
	}
	return values
}
