package sip

import (
	"errors"
	"slices"
	"strconv"
	"strings"
)

// allowed starts our Allow field.
const allowed = "INVITE, ACK, CANCEL, BYE, OPTIONS, PRACK, UPDATE, INFO, MESSAGE, REFER, SUBSCRIBE, NOTIFY"

func (e *Endpoint) allow() string {
	return strings.Join(append([]string{allowed}, e.cfg.Methods...), ", ")
}

// receive takes a message from a transport, without the mutex.
func (e *Endpoint) receive(p parsed, flow Flow) {
	switch {
	case p.req != nil && p.via.host != "":
		p.req.Flow = flow
		in := e.newIncoming(p.req, p.via)
		e.locked(func() { e.receiveRequest(in, p.err) })
	case p.err != nil:
		e.drop("malformed")
	default:
		p.resp.Flow = flow
		_, method := p.resp.CSeq()
		key := clientKey{p.via.params.Get("branch"), method}
		e.locked(func() {
			if tx := e.clients[key]; tx != nil { // RFC 3261 §17.1.3
				tx.receive(p.resp)
			} else {
				e.drop("stray_response")
			}
		})
	}
}

func (e *Endpoint) receiveRequest(in *Incoming, fault error) {
	switch known := e.servers[in.tx.key]; {
	case in.Method == ACK && fault != nil:
		e.drop("malformed")
	case in.Method == ACK:
		e.receiveACK(in)
	case errors.Is(fault, ErrTooLarge):
		in.refuse(513, "too_large")
	case errors.Is(fault, errVersion):
		in.refuse(505, "version")
	case fault != nil:
		in.refuse(400, "malformed", Field{"Warning", "399 wilco " + Quote(fault.Error())})
	case known != nil:
		known.repeated(in.tx.reply)
	case len(e.calls) >= MaxBacklog, len(e.servers) >= MaxTransactions && !in.inDialog:
		in.refuse(503, "overload", Field{"Retry-After", "5"})
	default:
		e.receiveNew(in)
	}
}

// receiveNew follows RFC 3261 §8.2.
func (e *Endpoint) receiveNew(in *Incoming) {
	merged := in.tx.register(in)
	switch {
	case in.Method == CANCEL:
		e.receiveCANCEL(in)
	case merged:
		in.refuse(482, "merged")
	case !e.inspect(in):
	case in.inDialog && in.Method != REGISTER && in.Method != PUBLISH:
		if u := e.usages[in.usageKey()]; u == nil {
			in.refuse(481, "no_dialog")
		} else if in.unwrap(u.wrapping()) {
			u.receive(in)
		}
	case slices.Contains([]string{BYE, PRACK, UPDATE, INFO, NOTIFY}, in.Method):
		in.refuse(481, "no_dialog")
	case in.unwrap(e.cfg.Envelope):
		in.handOver(func() { e.cfg.Handler(in) })
	}
}

// inspect refuses a request whose header rules it out (RFC 3261 §8.2.2).
func (e *Endpoint) inspect(in *Incoming) (ok bool) {
	hops, err := strconv.ParseUint(in.Header.Get("Max-Forwards"), 10, 32)
	switch unsupported := e.unsupported(in.Header); {
	case !in.URI.isSIP() && in.URI.Scheme != "tel":
		in.refuse(416, "uri_scheme")
	case err != nil && in.Header.Has("Max-Forwards"):
		in.refuse(400, "malformed")
	case err == nil && hops == 0 && in.Method != OPTIONS && !in.inDialog:
		in.refuse(483, "too_many_hops")
	case len(unsupported) > 0:
		in.refuse(420, "extension", Field{"Unsupported", strings.Join(unsupported, ", ")})
	case !in.inDialog && (in.Method == INVITE || in.Method == SUBSCRIBE) && !canFormDialog(in.Request):
		in.refuse(400, "malformed", Field{"Warning", `399 wilco "bad Contact or Record-Route"`})
	case (in.Method == INVITE || in.Method == UPDATE) && intervalTooSmall(in.Header):
		in.refuse(422, "session_interval", Field{"Min-SE", FormatSeconds(MinInterval)})
	default:
		return true
	}
	return false
}

func (e *Endpoint) unsupported(h Header) (options []string) {
	for option := range h.elements("Require") {
		is := func(s string) bool { return strings.EqualFold(s, option) }
		if !is("timer") && !is("100rel") && !slices.ContainsFunc(e.cfg.Supported, is) {
			options = append(options, option)
		}
	}
	return options
}

func canFormDialog(req *Request) bool {
	contact, ok := req.Contact()
	_, err := req.Header.Addresses("Record-Route")
	return ok && contact.URI.isSIP() && err == nil
}

// advertise states what the endpoint can do.
func (e *Endpoint) advertise(h *Header) {
	h.setDefault("Allow", e.allow())
	h.include("Supported", "timer", "100rel")
	h.include("Supported", e.cfg.Supported...)
}

// invite finds the transaction that an ACK or a CANCEL belongs to.
func (e *Endpoint) invite(in *Incoming) *serverTx {
	key := in.tx.key
	key.method = INVITE
	return e.servers[key]
}

func (e *Endpoint) receiveACK(in *Incoming) {
	tx := e.invite(in)
	if tx == nil { // some peers give even the ACK for a refusal a branch of its own
		o := in.tx.key.origin
		o.method = INVITE
		tx = e.origins[o]
	}
	if tx != nil && tx.status >= 300 {
		tx.acknowledged()
	} else if s, ok := e.usages[in.usageKey()].(*Session); ok {
		in.unwrap(s.envelope)
		s.receiveACK(in)
	} else {
		e.drop("stray_ack")
	}
}

// receiveCANCEL follows RFC 3261 §9.2.
func (e *Endpoint) receiveCANCEL(in *Incoming) {
	tx := e.invite(in)
	if tx == nil {
		in.refuse(481, "no_transaction")
		return
	}
	in.tx.toTag = tx.tag()
	in.send(NewResponse(200))
	invite := tx.pending
	if invite == nil {
		return
	}
	if invite.cancelledBy = in.Request; invite.inDialog {
		invite.cancelChange()
		return
	}
	invite.send(NewResponse(487))
	if invite.session != nil {
		invite.session.finish(Event{Cause: CauseCancelled, Request: in.Request})
	}
}
