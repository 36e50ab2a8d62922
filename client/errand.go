package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// An errand is something that one user asks of another's radio by MESSAGE: a
// call-back, a remote call, a group selection, a transfer or a forwarding. That radio
// reports the outcome with a MESSAGE of its own.

// ErrNotDone is a request that the other user's radio has taken, and then failed to
// carry out or to report on.
var ErrNotDone = errors.New("the other radio has not done it")

// reportTimeout is how long the report of an errand is awaited. It outlasts the
// ringing of a call that the errand asks for.
const reportTimeout = 3 * time.Minute

// topic is what a MESSAGE is about, as far as whoever waits for it can know.
type topic struct {
	errand  xmldoc.Errand
	asks    bool
	user    string // the other one
	subject string // the group, or the callee of a remote call
}

// topicOf reads a MESSAGE that has come.
func (r *Radio) topicOf(info *xmldoc.Info) topic {
	t := topic{user: r.spelt(cmp.Or(info.CallingUserID, info.ForwardedBy))} // a server names only the latter (TS 24.379 §6.3.2.6)
	switch t.errand, t.asks = info.Errand(); {
	case t.errand.InGroup():
		t.subject = r.spelt(info.CallingGroupID)
	case t.errand == xmldoc.RemotePrivateCall:
		t.subject = r.spelt(info.CalledPartyID)
	}
	return t
}

// waiters hands each MESSAGE to whoever has waited longest for its topic.
type waiters struct {
	mu     sync.Mutex
	queues map[topic][]chan *xmldoc.Info
}

// expect returns a channel for one MESSAGE. After forget, nothing more is put on it.
func (w *waiters) expect(t topic) (arrival chan *xmldoc.Info, forget func()) {
	arrival = make(chan *xmldoc.Info, 1)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.queues == nil {
		w.queues = make(map[topic][]chan *xmldoc.Info)
	}
	w.queues[t] = append(w.queues[t], arrival)
	return arrival, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.drop(t, arrival)
	}
}

// hand reports whether anyone was waiting.
func (w *waiters) hand(t topic, info *xmldoc.Info) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	queue := w.queues[t]
	if len(queue) > 0 {
		queue[0] <- info
		w.drop(t, queue[0])
	}
	return len(queue) > 0
}

func (w *waiters) drop(t topic, arrival chan *xmldoc.Info) {
	if w.queues[t] = slices.DeleteFunc(w.queues[t], func(c chan *xmldoc.Info) bool { return c == arrival }); len(w.queues[t]) == 0 {
		delete(w.queues, t)
	}
}

// ask sends an errand with its particulars, and waits for the report.
func (r *Radio) ask(ctx context.Context, t topic, info xmldoc.Info) error {
	report, forget := r.waiters.expect(t)
	defer forget()
	info.RequestType = t.errand.Request()
	if err := r.message(ctx, t, info); err != nil {
		return err
	}
	return r.awaitReport(ctx, t, report)
}

func (r *Radio) awaitReport(ctx context.Context, t topic, report <-chan *xmldoc.Info) error {
	select {
	case got := <-report:
		if !got.Succeeded(t.errand) {
			return fmt.Errorf("%w: %s reports a failure", ErrNotDone, t.user)
		}
		return nil
	case <-time.After(reportTimeout):
		return fmt.Errorf("%w: %s has not reported back", ErrNotDone, t.user)
	case <-ctx.Done():
		return ctx.Err()
	case <-r.ctx.Done():
		return ErrClosed
	}
}

// report tells whoever has asked how an errand has fared. callee is the user that it
// had this radio call, if any.
func (r *Radio) report(t topic, callee string, outcome error) {
	info := xmldoc.Info{CalledPartyID: callee}
	info.Report(t.errand, outcome == nil)
	// It is sent here and now, so that it is on its way even if the radio closes.
	r.agent.Endpoint.Send(r.errandRequest(t, info), func(resp *sip.Response) {
		if !resp.OK() {
			r.config.log.Debug("a report has not arrived", "errand", t.errand, "to", t.user, "status", resp.Status)
		}
	})
}

func (r *Radio) message(ctx context.Context, t topic, info xmldoc.Info) error {
	_, err := r.agent.Do(ctx, r.errandRequest(t, info))
	return r.public(err)
}

func (r *Radio) errandRequest(t topic, info xmldoc.Info) *sip.Request {
	if info.ClientID = r.ClientID(); t.errand.InGroup() {
		info.RequestURI = t.subject
	}
	return r.agent.Request(sip.MESSAGE, r.service, &leg.Message{Info: info, Targets: []string{t.user}})
}

// takeErrand takes an errand or a report. It returns the refusal, or else the work,
// if any, that is to follow the 200.
func (r *Radio) takeErrand(info *xmldoc.Info) (work func(context.Context), err error) {
	t := r.topicOf(info)
	if !t.asks {
		if !r.waiters.hand(t, info) && t.errand == xmldoc.ForwardCall && info.Succeeded(t.errand) {
			r.events.emit(Event{Kind: ForwardedAway, User: t.user, Target: r.spelt(cmp.Or(info.CalledPartyID, info.ForwardingTarget))})
		}
		return nil, nil
	}
	switch t.errand {
	case xmldoc.CallBack, xmldoc.CancelCallBack:
		return r.takeCallBack(t, info), nil
	case xmldoc.SelectGroup:
		return r.takeSelection(t, info), nil
	case xmldoc.TransferCall:
		return r.takeTransfer(t, info)
	case xmldoc.ForwardCall:
		return nil, r.takeForwarding(t, info)
	}
	return r.takeRemoteCall(t, info)
}
