package interop_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// The subtypes of TS 24.380 table 8.2.2.1-1.
const (
	floorRequest = 0
	floorGranted = 1
	floorTaken   = 2
	floorDeny    = 3
	floorRelease = 4
	floorIdle    = 5
	floorRevoke  = 6
	floorQueued  = 9
	floorAck     = 10
	ackRequired  = 16
)

// The field IDs of TS 24.380 table 8.2.3.1-2.
const (
	fieldPriority     = 0
	fieldDuration     = 1
	fieldCause        = 2
	fieldQueueInfo    = 3
	fieldGrantedParty = 4
	fieldMayRequest   = 5
	fieldSequence     = 8
	fieldSource       = 10
	fieldMessageType  = 12
	fieldIndicator    = 13
	fieldSSRC         = 14
)

// format is one payload type of an audio line.
type format struct {
	number       int
	name, params string
}

var (
	amrAligned   = format{97, "AMR-WB/16000", "octet-align=1"}
	amrEfficient = format{97, "AMR-WB/16000", "mode-change-capability=2"}
	evs          = format{110, "EVS/16000", "br=9.6-24.4"}
	pcmu         = format{0, "PCMU/8000", ""}
)

// session is a peer's part in one call.
type session struct {
	*exchange
	s       *rig.System
	formats []format
	fmtp    string     // of its floor control line
	sdpIP   netip.Addr // that it claims
	version int
	opening *message // the INVITE or the 200 that it got

	speech, floor     network.PacketConn
	speechIn, floorIn chan datagram
	speechTo, floorTo netip.AddrPort
	ssrc, floorSSRC   uint32
	ownSSRC           bool // it keeps ssrc, whatever a grant says
	sequence          uint16
}

func (p *peer) session() *session {
	c := &session{
		exchange: p.begin(participating, participating), s: p.s, formats: []format{amrAligned}, fmtp: "mc_queueing;mc_priority=5",
		sdpIP: p.addr.Addr(), speechIn: make(chan datagram, 1024), floorIn: make(chan datagram, 1024), ssrc: 0x11223344, floorSSRC: 0x55667788,
	}
	c.speech, c.floor = p.listen(c.speechIn), p.listen(c.floorIn)
	return c
}

// sdp follows TS 24.379 §6.2.1.
func (c *session) sdp() string {
	ip := "IN IP4 " + c.sdpIP.String()
	if c.sdpIP.Is6() {
		ip = "IN IP6 " + c.sdpIP.String()
	}
	var numbers, attributes string
	for _, f := range c.formats {
		numbers += fmt.Sprint(" ", f.number)
		attributes += fmt.Sprintf("a=rtpmap:%d %s\n", f.number, f.name)
		if f.params != "" {
			attributes += fmt.Sprintf("a=fmtp:%d %s\n", f.number, f.params)
		}
	}
	c.version++
	text := fmt.Sprintf("v=0\no=- 1 %d %s\ns=-\nc=%[2]s\nt=0 0\nm=audio %d RTP/AVP%s\ni=speech\n%sm=application %d udp MCPTT\na=fmtp:MCPTT %s\n",
		c.version, ip, c.speech.LocalAddr().Port(), numbers, attributes, c.floor.LocalAddr().Port(), c.fmtp)
	return part(typeSDP, strings.ReplaceAll(text, "\n", "\r\n"))
}

// connect takes the server's SDP.
func (c *session) connect(m *message) {
	c.s.T.Helper()
	sdp := m.parts[typeSDP]
	address := func(media string) netip.AddrPort {
		ip, err := netip.ParseAddr(find(`c=IN IP[46] (\S+)`, sdp))
		c.s.Must(err)
		port, _ := strconv.Atoi(find(`m=`+media+` (\d+)`, sdp))
		return netip.AddrPortFrom(ip, uint16(port))
	}
	c.opening, c.speechTo, c.floorTo = m, address("audio"), address("application")
	if ssrc, err := strconv.ParseUint(find(`mc_floor_ssrc=(\d+)`, sdp), 10, 32); err == nil && !c.ownSSRC {
		c.floorSSRC = uint32(ssrc)
	}
}

// inviteFields are those of TS 24.379 §11.1.1.2.1.1 and §10.1.1.2.1.1.
func (c *session) inviteFields(more ...string) []string {
	return append([]string{
		c.p.contact(), "Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\nAccept-Contact: *;" + icsiTag + ";require;explicit",
		"P-Preferred-Service: " + icsi, "Supported: timer", "Session-Expires: 1800",
	}, more...)
}

func (c *session) invite(lines ...string) *session {
	c.s.T.Helper()
	c.open("INVITE", c.inviteFields(lines...)...)
	return c
}

func (c *session) callUser(user string, lines ...string) *session {
	c.s.T.Helper()
	return c.invite(append(lines, c.sdp(), info(sessionType("private")), recipients(rig.ID(user)))...)
}

func (c *session) callGroup(kind, group string, lines ...string) *session {
	c.s.T.Helper()
	return c.invite(append(lines, c.sdp(),
		info(sessionType(kind), uriParam("mcptt-request-uri", rig.ID(group)), stringParam("mcptt-client-id", c.p.clientID)))...)
}

// answered waits for the 200.
func (c *session) answered() *session {
	c.s.T.Helper()
	c.connect(c.want("200"))
	return c
}

// answer takes the next INVITE (TS 24.379 §6.2.3.1.1).
func (c *session) answer(lines ...string) *session {
	c.s.T.Helper()
	return c.accept(c.p.receive("INVITE"), lines...)
}

// join takes on the dialog and the SDP of an INVITE.
func (c *session) join(invite *message) {
	c.s.T.Helper()
	c.connect(invite)
	c.uri, c.callID, c.to, c.from = invite.contact(), invite.get("Call-ID"), invite.get("From"), strings.TrimPrefix(invite.echo()[2], "To: ")
}

func (c *session) accept(invite *message, lines ...string) *session {
	c.s.T.Helper()
	c.join(invite)
	c.p.respond(invite, "200 OK", append([]string{c.p.contact(), "Require: timer", "Session-Expires: 1800;refresher=uas", c.sdp()}, lines...)...)
	c.request("ACK")
	return c
}

// request returns the next one in the dialog.
func (c *session) request(method string) *message {
	c.s.T.Helper()
	return c.p.await(method, func(m *message) bool { return m.is(method) && m.get("Call-ID") == c.callID })
}

func (c *session) hangUp() {
	c.s.T.Helper()
	c.send("BYE")
	c.want("200")
}

// released answers the server's BYE.
func (c *session) released() *message {
	c.s.T.Helper()
	bye := c.request("BYE")
	c.p.respond(bye, "200 OK")
	return bye
}

// field follows TS 24.380 §8.1.3.
func field(id byte, value ...byte) []byte {
	b := []byte{id, byte(len(value))}
	if id >= 192 {
		b = []byte{id, 0, byte(len(value))}
	}
	b = append(b, value...)
	return append(b, make([]byte, -len(b)&3)...)
}

// floorPacket follows TS 24.380 §8.1.2.
func (c *session) floorPacket(subtype byte, fields ...[]byte) []byte {
	data := bytes.Join(fields, nil)
	b := binary.BigEndian.AppendUint16([]byte{0x80 | subtype, 204}, uint16(2+len(data)/4))
	return append(append(binary.BigEndian.AppendUint32(b, c.floorSSRC), "MCPT"...), data...)
}

func (c *session) sendFloor(subtype byte, fields ...[]byte) {
	c.s.T.Helper()
	c.s.Must(c.floor.WriteTo(c.floorPacket(subtype, fields...), c.floorTo))
}

// wantFloor returns the fields of the next floor message of a subtype. It passes
// over Floor Idle and Floor Taken, which are repeated.
func (c *session) wantFloor(want byte) map[byte][]byte {
	t := c.s.T
	t.Helper()
	for {
		d := next(c.s, fmt.Sprint("floor message ", want, " for ", c.p.user), c.floorIn)
		b := d.data
		if len(b) < 12 || b[0]&0xe0 != 0x80 || b[1] != 204 || len(b) != 4+4*int(binary.BigEndian.Uint16(b[2:])) ||
			string(b[8:12]) != "MCPT" || d.from != c.floorTo {
			t.Fatalf("from %v: % x", d.from, b)
		}
		subtype, fields := b[0]&0x0f, map[byte][]byte{}
		for rest := b[12:]; len(rest) > 0; {
			end := 2 + int(rest[1])
			padded := (end + 3) &^ 3
			if padded > len(rest) || len(bytes.Trim(rest[end:padded], "\x00")) > 0 {
				t.Fatalf("field %d is not padded with zeros: % x", rest[0], b)
			}
			fields[rest[0]], rest = rest[2:end], rest[padded:]
		}
		if b[0]&ackRequired != 0 {
			c.sendFloor(floorAck, field(fieldSource, 0, 0), field(fieldMessageType, subtype, 0))
		}
		if subtype == want {
			return fields
		} else if subtype != floorIdle && subtype != floorTaken {
			t.Fatalf("%s got floor message %d, want %d: % x", c.p.user, subtype, want, b)
		}
	}
}

// press asks for the floor and gets it.
func (c *session) press(fields ...[]byte) map[byte][]byte {
	c.s.T.Helper()
	c.sendFloor(floorRequest, fields...)
	return c.granted()
}

func (c *session) granted() map[byte][]byte {
	c.s.T.Helper()
	grant := c.wantFloor(floorGranted)
	if len(grant[fieldSSRC]) != 6 || len(grant[fieldDuration]) != 2 {
		c.s.T.Fatalf("Floor Granted lacks the SSRC or the duration: %v", grant)
	}
	if !c.ownSSRC {
		c.ssrc = binary.BigEndian.Uint32(grant[fieldSSRC])
	}
	return grant
}

// frame returns the next RTP packet (RFC 3550 §5.1).
func (c *session) frame() []byte {
	c.sequence++
	b := binary.BigEndian.AppendUint16([]byte{0x80, byte(c.formats[0].number)}, c.sequence)
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, 320*uint32(c.sequence)), c.ssrc)
	return fmt.Appendf(b, "frame %d of %s", c.sequence, c.p.user)
}

// speak sends some frames, which each listener must get unchanged.
func (c *session) speak(listeners ...*session) {
	c.s.T.Helper()
	for range 5 {
		frame := c.frame()
		c.s.Must(c.speech.WriteTo(frame, c.speechTo))
		for _, l := range listeners {
			if d := next(c.s, "speech for "+l.p.user, l.speechIn); !bytes.Equal(d.data, frame) || d.from != l.speechTo {
				c.s.T.Fatalf("%s got %q from %v, want %q from %v", l.p.user, d.data, d.from, frame, l.speechTo)
			}
		}
	}
}

// burst is a whole turn at the floor.
func (c *session) burst(listeners ...*session) {
	c.s.T.Helper()
	c.press(field(fieldPriority, 5, 0))
	for _, l := range listeners {
		c.s.Want("the granted party", string(l.wantFloor(floorTaken)[fieldGrantedParty]), rig.ID(c.p.user))
	}
	c.speak(listeners...)
	c.sendFloor(floorRelease)
	for _, l := range append(listeners, c) {
		l.wantFloor(floorIdle)
	}
}

func (c *session) wantSilence() {
	c.s.T.Helper()
	c.s.Pass(100 * time.Millisecond)
	c.s.Want("packets of speech for "+c.p.user, len(c.speechIn), 0)
}

// connectCall sets up a private call.
func connectCall(out, in *session) (_, _ *session) {
	out.s.T.Helper()
	out.callUser(in.p.user)
	in.answer()
	return out.answered(), in
}

// wholeCall is a private call in which each side talks. It returns the INVITE
// that the callee got.
func wholeCall(out, in *session) *message {
	s := out.s
	s.T.Helper()
	connectCall(out, in)
	s.Want("the calling user", in.opening.info("mcptt-calling-user-id"), rig.ID(out.p.user))
	out.burst(in)
	in.burst(out)
	out.hangUp()
	in.released()
	return in.opening
}
