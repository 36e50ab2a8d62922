package mbsmf

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/bearer"
)

const (
	maxEvents = 16
	// The waits between attempts at a deletion double from minRetry to maxRetry.
	minRetry, maxRetry = time.Second, time.Minute
)

var (
	errExpired    = errors.New("the TMGI has expired")
	errTerminated = errors.New("the broadcast has been terminated")
)

// session is one MBS session and a bearer.Lease. Its goroutine owns all but the channels.
type session struct {
	*Source
	entry
	key    string // names it in the ledger and in notifications
	demand bearer.Demand
	info   bearer.Info
	expiry time.Time // of the TMGI
	notify func(bearer.Info, error)

	demands  chan bearer.Demand
	events   chan event
	released chan struct{}
}

// Update implements bearer.Lease. Only the latest demand counts.
func (n *session) Update(d bearer.Demand) {
	select {
	case <-n.demands:
	default:
	}
	n.demands <- d
}

// Release implements bearer.Lease.
func (n *session) Release() { close(n.released) }

func (n *session) offer(events []event) bool {
	for _, e := range events {
		select {
		case n.events <- e:
		default:
			return false
		}
	}
	return true
}

// run lets a request that is under way finish even after Release, since only its
// answer says what there is to delete.
func (n *session) run() {
	err := n.allocate()
	if err == nil {
		err = n.create()
	}
	if err == nil {
		n.notify(n.info, nil)
		err = n.keep()
	}
	if err != nil {
		n.notify(bearer.Info{}, err)
	}
	n.mu.Lock()
	delete(n.sessions, n.key)
	n.mu.Unlock()
	if n.TMGI.valid() {
		n.remove()
	}
}

// allocate is a step of its own (TS 29.532 §5.2.2.2), so that the TMGI is in the ledger
// before there can be a session.
func (n *session) allocate() error {
	var answer allocation
	if _, err := n.do(http.MethodPost, tmgiPath, object{"tmgiNumber": 1}, &answer); err != nil {
		return err
	}
	if len(answer.TMGIs) == 0 || !answer.TMGIs[0].valid() {
		return errors.New("the MB-SMF has allocated no usable TMGI")
	}
	n.TMGI, n.expiry = answer.TMGIs[0], answer.Expiry
	return n.record(n.key, &n.entry)
}

// create follows TS 29.532 §5.3.2.2, and subscribes to the session's status with it.
func (n *session) create() error {
	id := object{"tmgi": n.TMGI}
	events := []object{{"eventType": eventExpiry}, {"eventType": eventIngress}}
	wanted := object{"mbsSessionId": id, "ingressTunAddrReq": true, "mbsServInfo": serviceInfo(n.demand)}
	if n.Multicast {
		wanted["serviceType"], wanted["activityStatus"], wanted["anyUeInd"] = "MULTICAST", "ACTIVE", true
	} else {
		wanted["serviceType"], events = "BROADCAST", append(events, object{"eventType": eventDelivery})
	}
	wanted["mbsSessionSubsc"] = object{"mbsSessionId": id, "eventList": events, "notifyUri": n.notifyURL + n.key}
	if len(n.demand.Areas) > 0 {
		wanted["mbsServiceArea"] = serviceArea(n.TMGI.PLMN, n.demand.Areas)
	}
	if n.DNN != "" {
		wanted["dnn"] = n.DNN
	}
	var answer sessionAnswer
	header, err := n.do(http.MethodPost, sessionsPath, object{"mbsSession": wanted}, &answer)
	// Whatever host the location names, the session is asked for at the configured one.
	if _, n.Ref, _ = strings.Cut(header.Get("Location"), "mbs-sessions/"); n.Ref == "" {
		return cmp.Or(err, errors.New("the MB-SMF has given the session no location"))
	}
	if err := errors.Join(err, n.record(n.key, &n.entry)); err != nil {
		return err
	}
	n.info = bearer.Info{
		TMGI: n.TMGI.octets(), Areas: answer.areas(n.demand.Areas),
		Multicast: n.Multicast, FrequencyAreas: wellFormed(answer.Session.FrequencyAreas),
	}
	n.offer(answer.Events.Reports)
	n.info.Ingress, err = ingressAmong(answer.Session.Ingress, n.Local)
	return err
}

// keep serves the session until it is released, or fails when it is lost.
func (n *session) keep() (err error) {
	due := func() time.Duration { return max(time.Until(n.expiry)/2, minRetry) }
	refresh := time.NewTimer(due())
	defer refresh.Stop()
	for err == nil {
		select {
		case <-n.released:
			return nil
		case <-n.stopping:
			return nil
		case d := <-n.demands:
			err = n.update(d)
		case e := <-n.events:
			err = n.take(e)
		case <-refresh.C:
			err = n.refresh()
			refresh.Reset(due())
		}
	}
	return err
}

// refresh may fail for as long as the TMGI lasts.
func (n *session) refresh() error {
	var answer allocation
	_, err := n.do(http.MethodPost, tmgiPath, object{"tmgiList": []tmgi{n.TMGI}}, &answer)
	if err == nil {
		n.expiry = answer.Expiry
	}
	if unknown(err) || time.Until(n.expiry) < minRetry {
		return errors.Join(errExpired, err)
	}
	return nil
}

// update follows TS 29.532 §5.3.2.3. A session that cannot be changed stays as it is.
func (n *session) update(d bearer.Demand) error {
	var patch []object
	if d.Priority != n.demand.Priority || d.Urgent != n.demand.Urgent {
		patch = append(patch, object{"op": "replace", "path": "/mbsServInfo", "value": serviceInfo(d)})
	}
	moved := !slices.Equal(d.Areas, n.demand.Areas)
	if moved && len(d.Areas) == 0 {
		patch = append(patch, object{"op": "remove", "path": "/mbsServiceArea"})
	} else if moved { // "add" also replaces
		patch = append(patch, object{"op": "add", "path": "/mbsServiceArea", "value": serviceArea(n.TMGI.PLMN, d.Areas)})
	}
	if patch == nil {
		return nil
	}
	var answer sessionAnswer
	switch _, err := n.do(http.MethodPatch, sessionsPath+"/"+n.Ref, patch, &answer); {
	case unknown(err):
		return err
	case err != nil:
		n.Log.Warn("an MBS session could not be changed", "tmgi", n.info.TMGI, "error", err)
		return nil
	}
	if n.demand = d; moved {
		n.info.Areas = answer.areas(d.Areas)
		n.notify(n.info, nil)
	}
	return nil
}

func (n *session) take(e event) (err error) {
	switch {
	case e.Type == eventExpiry:
		return errExpired
	case e.Type == eventDelivery && e.Delivery == "TERMINATED":
		return errTerminated
	case e.Type == eventIngress:
		if n.info.Ingress, err = ingressAmong(e.Tunnels.Ingress, n.Local); err == nil {
			n.notify(n.info, nil)
		}
	}
	return err
}

// remove tries until the session is gone, or the server stops.
func (n *session) remove() {
	for wait := minRetry; ; wait = min(2*wait, maxRetry) {
		err := n.delete()
		if err == nil {
			return
		}
		n.Log.Warn("an MBS session is not yet deleted", "tmgi", n.TMGI.Service, "error", err)
		select {
		case <-time.After(wait):
		case <-n.stopping:
			return
		}
	}
}

// delete releases the session (TS 29.532 §5.3.2.4) and its TMGI (§5.2.2.3). The TMGI is
// the only hold on a session whose creation was never answered.
func (n *session) delete() error {
	if n.claimed(n.TMGI) {
		return n.record(n.key, nil)
	}
	list, _ := json.Marshal([]tmgi{n.TMGI}) // it holds only text
	paths := []string{tmgiPath + "?tmgi-list=" + url.QueryEscape(string(list))}
	if n.Ref != "" {
		paths = slices.Insert(paths, 0, sessionsPath+"/"+n.Ref)
	}
	for _, path := range paths {
		if _, err := n.do(http.MethodDelete, path, nil, nil); err != nil && !unknown(err) {
			return fmt.Errorf("cannot delete: %w", err)
		}
	}
	return n.record(n.key, nil)
}
