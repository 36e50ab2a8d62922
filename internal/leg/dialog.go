package leg

import (
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// The INFO packages of TS 24.379 annex J.
const (
	infoPackage  = "g.3gpp.mcptt-info"
	floorPackage = "g.3gpp.mcptt-floor-request"
)

// Dialog is a Peer that lies across the network: its methods become SIP, and
// what comes back becomes calls of the local Peer.
type Dialog struct {
	agent   *Agent
	invite  *sip.Request // the INVITE that was received, if that is how it began
	local   Peer
	inviter Inviter // the local Peer, until our INVITE has its answer
	started sync.Mutex

	// These are for moving it (move.go).
	current    atomic.Pointer[access]
	name       atomic.Pointer[string] // our session identity; nil until we have accepted
	identities []string               // that the far end goes by
	swap       sync.Mutex             // orders a change of session with the end
	over       bool
	moving     *access    // guarded by started, like farewell
	farewell   *sip.Event // the end of the old session, while moving

	// Only the endpoint's callbacks touch inviter and these.
	refused bool
	offer   *sdp.Description // in our INVITE
	early   *sdp.Description // the far end's, if it came before the 2xx
	right   string           // the Resource-Priority that an UPDATE has given before the 2xx
	onEnd   func()
}

// Invite sends an INVITE that Request made from m. onEnd, which may be nil, is
// called once the dialog is over.
func (a *Agent) Invite(req *sip.Request, m *Message, from Inviter, onEnd func()) *Dialog {
	d := &Dialog{agent: a, local: from, inviter: from, offer: m.SDP, onEnd: onEnd, identities: identitiesIn(req.Header, "To")}
	d.name.Store(new(m.Session))
	d.advertise(&req.Header)
	d.started.Lock()
	defer d.started.Unlock()
	first := new(access)
	first.Session = a.Endpoint.Invite(req, d.options(first, a.Contact(m.Session), ""))
	d.current.Store(first)
	a.Anchor.keep(d)
	d.describe(m)
	return d
}

// Answer makes a dialog of a received INVITE, and has open find its local Peer.
// It is called from the endpoint's handler. onEnd is as for Invite.
func (a *Agent) Answer(in *sip.Incoming, open func(*Dialog) Peer, onEnd func()) {
	// A server leaves the refreshing to its caller (TS 24.379 §6.3.2.1.5.2), and
	// a client takes it on itself (§6.2.3.1.1), as does the server in front of it (§6.3.2.2.4.2).
	refresher := sip.RefresherUAS
	if a.Focus && !a.Attends {
		refresher = sip.RefresherUAC
	}
	d := &Dialog{agent: a, invite: in.Request, onEnd: onEnd, local: gone{}}
	d.identities = identitiesIn(in.Header, "P-Asserted-Identity", "P-Preferred-Identity", "From")
	first := new(access)
	first.Session = in.Session(d.options(first, a.Contact(""), refresher))
	d.current.Store(first)
	a.Anchor.keep(d)
	d.local = open(d)
}

// ID identifies the dialog, as in Target-Dialog and Replaces.
func (d *Dialog) ID() sip.DialogID { return d.session().ID() }

// Done is closed when the closing exchange is over.
func (d *Dialog) Done() <-chan struct{} { return d.session().Done() }

// Progress implements Inviter (TS 24.379 §6.2.3.2.1, §6.3.2.1.5.1, §6.3.3.2.3.1).
func (d *Dialog) Progress(status int, m *Message) {
	resp := d.establishing(status, m)
	if !d.agent.Focus && d.invite.Header.Contains("Supported", "timer") {
		resp.Header.Add("Require", "timer")
	}
	d.session().Respond(resp)
}

// Accept implements Inviter (TS 24.379 §6.3.2.1.5.2, §6.3.3.2.3.2).
func (d *Dialog) Accept(m *Message) {
	d.name.Store(new(m.Session))
	d.describe(m)
	if m.Correct != "" && d.invite.Header.Contains("Supported", "100rel") {
		d.correctAndAccept(m)
		return
	}
	d.session().Respond(d.establishing(200, m))
	d.correct(m)
}

// correctAndAccept follows TS 24.379 §6.3.3.1.8, after which the 200 has no SDP.
func (d *Dialog) correctAndAccept(m *Message) {
	progress := d.establishing(183, &Message{Session: m.Session, SDP: m.SDP})
	progress.Header.Add("Require", "100rel")
	d.session().Respond(progress)

	final := *m
	final.SDP = nil
	d.session().Send(sip.UPDATE, d.agent.message(&Message{SDP: m.SDP, Priority: m.Correct}), func(resp *sip.Response) {
		d.session().Respond(d.establishing(200, &final))
		d.takeLateAnswer(ReadResponse(resp))
	})
}

// correct tells the right priority after the answer, where it cannot go before.
func (d *Dialog) correct(answer *Message) {
	if answer.Correct != "" {
		d.session().Send(sip.UPDATE, d.agent.message(&Message{Priority: answer.Correct}), nil)
	}
}

// takeLateAnswer passes on the answer to an offer that the local Peer did not ask for.
func (d *Dialog) takeLateAnswer(m *Message, err error) {
	if err == nil && m.SDP != nil {
		d.local.Update(m, func(*Message, error) {})
	}
}

// Refuse implements Inviter.
func (d *Dialog) Refuse(err error) { d.session().Respond(d.agent.refusal(d.invite, err)) }

// Inform implements Peer.
func (d *Dialog) Inform(m *Message) { d.InformThen(m, func() {}) }

// InformThen is Inform that calls answered once the INFO has had its answer.
func (d *Dialog) InformThen(m *Message, answered func()) {
	out := d.agent.message(m)
	if out.Header.Add("Info-Package", infoPackage); m.FloorRequest != nil {
		out.Header.Set("Info-Package", floorPackage)
	}
	out.Header.Add("Content-Disposition", "Info-Package")
	d.session().Send(sip.INFO, out, func(*sip.Response) { answered() })
}

// Probe asks whether the far end still has the dialog. If not, lost is called, and
// then the local Peer is released.
func (d *Dialog) Probe(lost func(error)) {
	asked := d.session()
	asked.Send(sip.OPTIONS, sip.Message{}, func(resp *sip.Response) {
		if resp.Status == warning.DoesNotExist.Status && resp.Err == nil && d.stays(asked) {
			lost(warning.DoesNotExist.Becausef("the server has lost the call"))
		}
	})
}

// Release implements Peer (TS 24.379 §6.2.4.1, §6.2.5.1, §6.3.2.2.8.1).
func (d *Dialog) Release(m *Message) {
	out := d.agent.message(m)
	if len(m.Warnings) > 0 { // RFC 3326: a BYE has no status of its own
		w := m.Warnings[0]
		out.Header.Add("Reason", fmt.Sprintf("SIP;cause=%d;text=%s", w.Status, sip.Quote(warning.Phrase(w.Status))))
	}
	d.finish().End(sip.Ending{Message: out})
}

func (d *Dialog) establishing(status int, m *Message) *sip.Response {
	resp := d.agent.response(status, m)
	d.advertise(&resp.Header)
	if d.agent.Focus {
		resp.Header.Add("Contact", d.agent.ContactOn(d.invite.Flow, m.Session).String())
	}
	return resp
}

func (d *Dialog) advertise(h *sip.Header) {
	if d.agent.Focus {
		h.Add("Supported", "tdialog, norefersub") // TS 24.379 §6.3.2.2.3
	}
	if d.agent.Trunk {
		h.Add("Recv-Info", floorPackage+", "+infoPackage)
	} else if !d.agent.Focus || d.agent.Attends {
		h.Add("Recv-Info", infoPackage)
	}
	for i := 0; d.agent.Towards != nil && i < len(d.identities); i++ {
		if fields := d.agent.Towards(d.identities[i]); fields != nil {
			*h = append(*h, fields...)
			return
		}
	}
}

// describe keeps the session timer's re-INVITEs to the SDP, so that they repeat
// no indication.
func (d *Dialog) describe(m *Message) {
	if m.SDP != nil {
		d.session().SetDescription(multipart.SDP, m.SDP.Marshal())
	}
}

func (d *Dialog) handle(ev sip.Event) {
	switch ev.Kind {
	case sip.Provisional:
		if m, err := ReadResponse(ev.Response); err == nil {
			d.early = cmp.Or(m.SDP, d.early)
			d.inviter.Progress(ev.Response.Status, m)
		}
	case sip.Answered, sip.Failed:
		d.answered(ev.Response)
	case sip.Confirmed:
		d.takeLateAnswer(ReadRequest(ev.Request))
	case sip.Requested:
		d.requested(ev.Incoming)
	case sip.Ended:
		d.ended(ev)
	}
}

func (d *Dialog) answered(resp *sip.Response) {
	inviter := d.inviter
	d.inviter = nil
	m, err := ReadResponse(resp)
	if err == nil {
		m.SDP, m.Correct = cmp.Or(m.SDP, d.early), d.right // RFC 3262 §5
	}
	if resp.OK() && (err != nil || m.SDP == nil) {
		err = warning.NotAcceptableHere.Becausef("the answer has no usable SDP")
		d.Release(&Message{Warnings: []*warning.Refusal{warning.From(err)}})
	}
	if d.refused = err != nil; d.refused {
		inviter.Refuse(err)
	} else {
		inviter.Accept(m)
	}
}

func (d *Dialog) requested(in *sip.Incoming) {
	m, err := ReadRequest(in.Request)
	switch {
	case err != nil:
		d.agent.Reply(in, err)
	case in.Method == sip.UPDATE && d.inviter != nil: // our offer stands until the call starts
		d.early, d.right = cmp.Or(m.SDP, d.early), m.Priority
		in.Respond(d.agent.response(200, &Message{SDP: d.offer}))
	case in.Method == sip.INVITE || in.Method == sip.UPDATE:
		d.changed(in, m)
	case in.Method == sip.INFO || in.Method == sip.MESSAGE:
		d.agent.Reply(in, nil)
		d.local.Inform(m)
	default:
		in.Unhandled()
	}
}

// ended passes on a BYE or a CANCEL (TS 24.379 §6.2.6, §6.3.2.1.6), or stands in
// for the one that a lost peer never sent.
func (d *Dialog) ended(ev sip.Event) {
	d.finish()
	if d.onEnd != nil {
		d.onEnd()
	}
	switch {
	case d.refused || ev.Cause == sip.CauseLocal:
	case ev.Request != nil:
		m, _ := read(&ev.Request.Message, releaseStatus(ev.Request), ev.Request.Flow) // a bad body does not keep a call up
		d.local.Release(m)
	case ev.Response != nil && ev.Response.Status == warning.DoesNotExist.Status: // its BYE has crossed our request
		d.local.Release(&Message{})
	default:
		d.local.Release(&Message{Warnings: []*warning.Refusal{warning.RequestTimeout.Becausef("the session ended: %s", ev.Cause)}})
	}
}

// releaseStatus returns the status in a Reason header field (RFC 3326).
func releaseStatus(req *sip.Request) int {
	status := 200
	if protocol, params := sip.SplitParams(req.Header.Get("Reason")); protocol == "SIP" {
		_, _ = fmt.Sscan(params.Get("cause"), &status) // what cannot be read stays 200
	}
	return status
}
