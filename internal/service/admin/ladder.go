package admin

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/dissect"
	"github.com/wilco-mcptt/wilco/internal/history"
	"github.com/wilco-mcptt/wilco/internal/network/capture"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

const (
	// lead and tail are how long before and after a call its messages may be: a
	// challenge precedes it, and BYEs are answered or repeated after it.
	lead = 5 * time.Second
	tail = sip.Timeout
	// maxRungs bounds the messages of one call.
	maxRungs = 10_000

	serverLane = "server"
)

// Ladder is what a ladder diagram of a call is drawn from.
type Ladder struct {
	Lanes    []string `json:"lanes" nullable:"false" doc:"The caller, \"server\", and the others: each an MCPTT ID, or else an address."`
	Messages []Rung   `json:"messages" nullable:"false"`
	Complete bool     `json:"complete" doc:"False if the server has forgotten some or all of them, or there are too many."`
}

// Rung is one message.
type Rung struct {
	Time     time.Time `json:"time"`
	From     string    `json:"from"`
	To       string    `json:"to"`
	Protocol string    `json:"protocol" enum:"sip,floor,mcpc"`
	Summary  string    `json:"summary"`
	Text     string    `json:"text" doc:"All of it."`
}

// traced is a packet of a call, and who is at its far end.
type traced struct {
	history.Packet
	peer string
}

func (s *Service) ladder(call *history.Call) Ladder {
	packets, complete := s.packets(call)
	l := Ladder{Lanes: []string{call.Caller, serverLane}, Messages: []Rung{}, Complete: complete}
	drawn := map[string]bool{call.Caller: true}
	for _, p := range packets {
		if !drawn[p.peer] {
			drawn[p.peer], l.Lanes = true, append(l.Lanes, p.peer)
		}
		r := Rung{Time: p.Time, From: p.peer, To: serverLane}
		if p.Sent {
			r.From, r.To = r.To, r.From
		}
		if p.Call == "" {
			r.Protocol, r.Summary, r.Text = dissect.SIP, dissect.Headline(p.Data), string(p.Data)
			l.Messages = append(l.Messages, r)
			continue
		}
		for _, m := range dissect.Control(p.Data) {
			r.Protocol, r.Summary, r.Text = m.Protocol, m.Summary, m.Fields.String()
			l.Messages = append(l.Messages, r)
		}
	}
	return l
}

func (s *Service) pcap(call *history.Call) []byte {
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	packets, _ := s.packets(call)
	for _, p := range packets {
		from, to := p.Remote, p.Local
		if p.Sent {
			from, to = to, from
		}
		if p.Stream {
			w.TCP(p.Time, from, to, p.Data)
		} else {
			w.UDP(p.Time, from, to, p.Data)
		}
	}
	return file.Bytes()
}

// packets returns a call's own, without their secrets. The trace does not know
// which SIP messages those are, which is what makes it cheap: they are those of the
// caller's Call-ID, and of any other in which the session identity occurs.
func (s *Service) packets(call *history.Call) (packets []traced, complete bool) {
	trace := s.cfg.History.Trace
	span := trace.Between(call.Began.Add(-lead), cmp.Or(call.Ended, time.Now()).Add(tail))
	peers := map[string]string{} // by Call-ID
	if call.SIPCallID != "" {
		peers[call.SIPCallID] = call.Caller
	}
	for p := range span {
		if p.Call != "" || !bytes.Contains(p.Data, []byte(call.ID)) {
			continue
		}
		if m, isRequest := parseSIP(p.Data); m != nil && peers[m.CallID()] == "" {
			peers[m.CallID()] = s.peerOf(p, m, isRequest)
		}
	}
	asked := map[string]bool{} // the pre-established sessions whose Acknowledge is due
	for p := range span {
		peer := p.User
		switch {
		case p.Call == "":
			m, _ := parseSIP(p.Data)
			if m == nil || peers[m.CallID()] == "" {
				continue
			}
			peer, p.Data = peers[m.CallID()], dissect.RedactSIP(p.Data)
		case p.Call == call.ID, !p.Sent && asked[p.Call], bytes.Contains(p.Data, []byte(call.ID)):
			asked[p.Call], p.Data = p.Sent, dissect.RedactControl(p.Data)
		default:
			delete(asked, p.Call)
			continue
		}
		if len(packets) == maxRungs {
			return packets, false
		}
		packets = append(packets, traced{p, peer})
	}
	return packets, trace.Reaches(call.Began) && slices.ContainsFunc(packets, func(p traced) bool { return !p.Time.After(call.Began) })
}

func parseSIP(data []byte) (m *sip.Message, isRequest bool) {
	switch req, resp, err := sip.Parse(data); {
	case err != nil:
		return nil, false
	case req != nil:
		return &req.Message, true
	default:
		return &resp.Message, false
	}
}

// peerOf names the far end of a message.
func (s *Service) peerOf(p history.Packet, m *sip.Message, isRequest bool) string {
	far := m.From()
	if p.Sent == isRequest {
		far = m.To()
	}
	return cmp.Or(UserAt(s.cfg.Directory, far.URI.String()), p.Remote.String())
}

// UserAt returns the MCPTT ID of the user behind a public user identity, or "".
func UserAt(d *directory.Directory, uri string) string {
	identity, err := d.Canonical(uri)
	if err != nil {
		return ""
	}
	if b := d.BindingFor(directory.Origin{Identity: identity}); b != nil {
		return b.User
	}
	if u := d.UserByDigestName(directory.UserPart(identity)); u != nil && u.Identity == identity {
		return u.ID
	}
	return ""
}
