package mbsmf

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/bearer"
)

// The resources, below the API root (TS 29.532 §6.1.3, §6.2.3).
const (
	tmgiPath     = "/nmbsmf-tmgi/v1/tmgi"
	sessionsPath = "/nmbsmf-mbssession/v1/mbs-sessions"
)

const (
	requestTimeout = 10 * time.Second
	maxBody        = 1 << 20
)

// The events of a session that are subscribed to.
const (
	eventExpiry   = "MBS_REL_TMGI_EXPIRY"
	eventDelivery = "BROADCAST_DELIVERY_STATUS"
	eventIngress  = "INGRESS_TUNNEL_ADD_CHANGE"
)

// object is JSON that is only ever written.
type object = map[string]any

type plmn struct {
	MCC string `json:"mcc"`
	MNC string `json:"mnc"`
}

type tmgi struct {
	Service string `json:"mbsServiceId"`
	PLMN    plmn   `json:"plmnId"`
}

var (
	tmgiForm = regexp.MustCompile(`^[[:xdigit:]]{6}-\d{3}-\d{2,3}$`)
	areaForm = regexp.MustCompile(`^([[:xdigit:]]{2}){2,3}$`)
)

func (t tmgi) valid() bool {
	return tmgiForm.MatchString(t.Service + "-" + t.PLMN.MCC + "-" + t.PLMN.MNC)
}

// octets returns a valid TMGI as radios know it, in hexadecimal: the service ID, and
// then the operator's digits with those of each octet swapped.
func (t tmgi) octets() string {
	c, n := t.PLMN.MCC, t.PLMN.MNC+"F"
	return strings.ToUpper(t.Service) + string([]byte{c[1], c[0], n[2], c[2], n[1], n[0]})
}

type allocation struct {
	TMGIs  []tmgi    `json:"tmgiList"`
	Expiry time.Time `json:"expirationTime"`
}

type tunnel struct {
	IPv4 netip.Addr `json:"ipv4Addr"`
	IPv6 netip.Addr `json:"ipv6Addr"`
	Port uint16     `json:"portNumber"`
}

// ingressAmong returns the first tunnel that can be reached from local.
func ingressAmong(tunnels []tunnel, local netip.Addr) (netip.AddrPort, error) {
	for _, t := range tunnels {
		for _, addr := range []netip.Addr{t.IPv4, t.IPv6} {
			if (addr.IsGlobalUnicast() || addr.IsLoopback()) && addr.Is4() == local.Is4() && t.Port != 0 {
				return netip.AddrPortFrom(addr, t.Port), nil
			}
		}
	}
	return netip.AddrPort{}, fmt.Errorf("the MB-SMF names no ingress that %v can send to", local)
}

// sessionAnswer is what matters of CreateRspData and UpdateRspData.
type sessionAnswer struct {
	Session struct {
		Ingress        []tunnel `json:"ingressTunAddr"`
		FrequencyAreas []string `json:"mbsFsaIdList"`
		Reduced        struct {
			Areas []struct {
				TAC string `json:"tac"`
			} `json:"taiList"`
		} `json:"redMbsServArea"`
	} `json:"mbsSession"`
	Events eventList `json:"eventList"`
}

// areas returns where the session is, which may be less than was wanted.
func (a *sessionAnswer) areas(wanted []string) []string {
	var reduced []string
	for _, area := range a.Session.Reduced.Areas {
		reduced = append(reduced, area.TAC)
	}
	for _, areas := range [][]string{wellFormed(reduced), wanted} {
		if len(areas) > 0 {
			return areas
		}
	}
	return []string{bearer.Everywhere}
}

func wellFormed(areas []string) (kept []string) {
	for _, area := range areas {
		if areaForm.MatchString(area) {
			kept = append(kept, strings.ToUpper(area))
		}
	}
	return kept
}

type eventList struct {
	Reports []event `json:"eventReportList"`
}

type event struct {
	Type     string `json:"eventType"`
	Delivery string `json:"broadcastDelStatus"`
	Tunnels  struct {
		Ingress []tunnel `json:"ingressTunAddr"`
	} `json:"ingressTunAddrInfo"`
}

func serviceArea(operator plmn, areas []string) object {
	list := make([]object, len(areas))
	for i, tac := range areas {
		list[i] = object{"plmnId": operator, "tac": tac}
	}
	return object{"taiList": list}
}

// serviceInfo asks for one talker with floor control, and allows for several.
func serviceInfo(d bearer.Demand) object {
	arp := object{"priorityLevel": d.Priority, "preemptCap": "NOT_PREEMPT", "preemptVuln": "PREEMPTABLE"}
	if d.Urgent {
		arp["preemptCap"], arp["preemptVuln"] = "MAY_PREEMPT", "NOT_PREEMPTABLE"
	}
	return object{"mbsMediaComps": object{"1": object{
		"mbsMedCompNum": 1,
		"mbsFlowDescs":  []string{"permit out 17 from any to " + d.Group.String()},
		"mbsMediaInfo":  object{"mbsMedType": "AUDIO"},
		"mbsQoSReq":     object{"5qi": bearer.QCI, "guarBitRate": "80 Kbps", "maxBitRate": "320 Kbps", "reqMbsArp": arp},
	}}}
}

// problem is a refusal, with its ProblemDetails if it has any.
type problem struct {
	status int
	Cause  string `json:"cause"`
	Detail string `json:"detail"`
}

func (p *problem) Error() string {
	return fmt.Sprintf("the MB-SMF answers %d %.200s", p.status, cmp.Or(strings.TrimSpace(p.Cause+" "+p.Detail), http.StatusText(p.status)))
}

func unknown(err error) bool {
	p, ok := errors.AsType[*problem](err)
	return ok && p.status == http.StatusNotFound
}

// do makes one request. body and answer may be nil.
func (s *Source) do(method, path string, body, answer any) (http.Header, error) {
	ctx, cancel := context.WithTimeout(s.ctx, requestTimeout)
	defer cancel()
	var content []byte
	if body != nil {
		content, _ = json.Marshal(body) // it holds only text and numbers
	}
	req, err := http.NewRequestWithContext(ctx, method, s.Root+path, bytes.NewReader(content))
	if err != nil {
		return nil, err
	}
	req.Header.Set("User-Agent", "AF")
	if method == http.MethodPatch {
		req.Header.Set("Content-Type", "application/json-patch+json")
	} else if body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	resp, err := s.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	decoder := json.NewDecoder(io.LimitReader(resp.Body, maxBody))
	switch {
	case resp.StatusCode >= http.StatusMultipleChoices:
		p := &problem{status: resp.StatusCode}
		_ = decoder.Decode(p) // the status says enough
		return nil, p
	case answer != nil && resp.StatusCode != http.StatusNoContent:
		if err := decoder.Decode(answer); err != nil {
			return resp.Header, fmt.Errorf("the MB-SMF's answer cannot be read: %w", err)
		}
	}
	return resp.Header, nil
}
