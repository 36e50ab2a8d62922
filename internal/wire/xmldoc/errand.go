package xmldoc

import (
	"cmp"
	"slices"
	"strings"
)

// Errand is something that one user asks of another's radio by MESSAGE, and that
// this radio reports on with a MESSAGE of its own. It is the stem that the
// <request-type> and the <response-type> share (TS 24.379 §F.1.2).
type Errand string

// The errands.
const (
	CallBack          Errand = "private-call-call-back"
	CancelCallBack    Errand = "private-call-call-back-cancel"
	SelectGroup       Errand = "group-selection-change"
	RemoteGroupCall   Errand = "remotely-initiated-group-call"
	RemotePrivateCall Errand = "remotely-initiated-private-call"
	TransferCall      Errand = "transfer-private-call"
	ForwardCall       Errand = "forward-private-call"
)

var errands = []Errand{CallBack, CancelCallBack, SelectGroup, RemoteGroupCall, RemotePrivateCall, TransferCall, ForwardCall}

// Request returns the errand's <request-type>.
func (e Errand) Request() string { return string(e) + "-request" }

// Response returns its <response-type>.
func (e Errand) Response() string { return string(e) + "-response" }

// InGroup reports whether the errand is about a group.
func (e Errand) InGroup() bool { return e == SelectGroup || e == RemoteGroupCall }

// Errand returns the errand that a MESSAGE asks for or else reports on, or "".
func (i *Info) Errand() (e Errand, asks bool) {
	stem, known := strings.CutSuffix(i.RequestType, "-request")
	if asks = i.RequestType != ""; !asks {
		stem, known = strings.CutSuffix(i.ResponseType, "-response")
	}
	// §11.1.9.2.2 spells it so, against the schema.
	if e = Errand(strings.Replace(stem, "forwarding-", "forward-", 1)); known && slices.Contains(errands, e) {
		return e, asks
	}
	return "", false
}

// The outcomes of an errand.
const (
	success = "success"
	failure = "fail"
)

// Report makes i the response to an errand.
func (i *Info) Report(e Errand, succeeded bool) {
	i.ResponseType = e.Response()
	switch outcome := i.outcome(e); {
	case outcome == nil:
	case succeeded:
		*outcome = success
	default:
		*outcome = failure
	}
}

// Succeeded reads the response to an errand.
func (i *Info) Succeeded(e Errand) bool {
	outcome := i.outcome(e)
	return outcome == nil || strings.EqualFold(*outcome, success)
}

// outcome is nil for an errand whose response is only a receipt.
func (i *Info) outcome(e Errand) *string {
	switch e {
	case SelectGroup:
		return &i.GroupChangeOutcome
	case RemoteGroupCall, RemotePrivateCall:
		return &i.RemoteCallOutcome
	case TransferCall:
		return &i.TransferOutcome
	case ForwardCall:
		return &i.ForwardingOutcome
	}
	return nil
}

// The values of <ric-commencement-mode>.
const (
	CommenceForced    = "force-auto-mode"
	CommenceAutomatic = "auto-mode"
	CommenceManual    = "manual-mode"
)

// The values of <forwarding-reason>.
const (
	ForwardedAtOnce     = "immediate"
	ForwardedOnNoAnswer = "no-answer"
	ForwardedByHand     = "manual-input"
)

// Forwarded is an entry of a forwarding list: one hop that a call has made
// (TS 24.379 §11.1.1.2.1.1).
type Forwarded struct {
	URI            string  // the user whose call was sent on
	Sequence       *uint32 // from 1, through both lists
	By, ByAlias    string
	OriginalTarget string // a user or a functional alias
	TargetIsAlias  Flag
	Target         string // the user that this came to
	Reason         string
}

func (f *Forwarded) params() []param {
	return []param{
		{"forwarding-sequence-number", bare, &f.Sequence},
		{"forwarded-by-mcptt-id", bare, &f.By},
		{"forwarded-by-functional-alias", bare, &f.ByAlias},
		{"forwarding-target-orig-id", bare, &f.OriginalTarget},
		{"forwarding-target-is-functional-alias", bare, &f.TargetIsAlias},
		{"forwarding-target-id", bare, &f.Target},
		{"forwarding-reason", bare, &f.Reason},
	}
}

func (f *Forwarded) element() *Element {
	ext := New("anyExt")
	for _, p := range f.params() {
		p.addTo(ext)
	}
	return Group("entry", Leaf("uri-entry", f.URI), Group("anyExt", ext.Children...))
}

func (r *infoReader) forwardings(list *Element) (hops []Forwarded) {
	for _, entry := range list.All("entry") {
		uri := r.appendText(nil, entry.Child("uri-entry"))
		if len(uri) == 0 {
			continue
		}
		hop := Forwarded{URI: uri[0]}
		for _, p := range hop.params() {
			if e := entry.Child("anyExt", p.name); e != nil {
				r.read(&p, e)
			}
		}
		hops = append(hops, hop)
	}
	return hops
}

// Forwardings returns the hops of both lists, in the order in which they were made.
func (i *Info) Forwardings() []Forwarded {
	hops := slices.Concat(i.ForwardedImmediately, i.ForwardedOtherwise)
	for n := range i.ForwardedImmediately {
		hops[n].Reason = ForwardedAtOnce
	}
	first := new(uint32(0))
	slices.SortStableFunc(hops, func(a, b Forwarded) int { return cmp.Compare(*cmp.Or(a.Sequence, first), *cmp.Or(b.Sequence, first)) })
	return hops
}
