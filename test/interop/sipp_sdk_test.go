package interop_test

import (
	"net"
	"net/netip"
	"testing"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// sippServer has SIPp stand in for the participating function of a radio that
// logs in at s. A front answers the radio's REGISTER and PUBLISH, refuses its
// subscriptions, and passes all else on untouched.
func sippServer(s *rig.System, user, refusal string) (*sipp, *rig.Radio) {
	s.T.Helper()
	front, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	s.Must(err)
	s.T.Cleanup(func() { front.Close() })
	addr := front.LocalAddr().(*net.UDPAddr).AddrPort()
	p := newSIPp(s.T, untrustedIP(), "udp", addr)
	p.ID, p.Identity, p.IsServer = rig.ID(user), participating, true

	go func() {
		var radio netip.AddrPort
		for buf := make([]byte, 64<<10); ; {
			n, from, err := front.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			data, to := buf[:n], radio
			if from != p.addr {
				radio, to = from, p.addr
				if answer := frontAnswer(data, refusal); answer != "" {
					data, to = []byte(answer), radio
				}
			}
			_, _ = front.WriteToUDPAddrPort(data, to) // as lossy as UDP
		}
	}()
	return p, s.Radio(user, client.SIPServer("udp://"+addr.String()), client.PlainSignalling())
}

func frontAnswer(datagram []byte, refusal string) string {
	switch m, err := parseMessage(datagram); {
	case err != nil: // a keep-alive
		return "\r\n"
	case m.is("REGISTER"):
		return habit{}.compose("SIP/2.0 200 OK", append(m.echo(), "Contact: "+m.get("Contact")+";expires="+m.get("Expires"))...)
	case m.is("PUBLISH") && m.get("Event") == "poc-settings":
		return habit{}.compose("SIP/2.0 200 OK", append(m.echo(), "SIP-ETag: 1", "Expires: "+m.get("Expires"))...)
	case m.is("PUBLISH"), m.is("SUBSCRIBE"):
		return habit{}.compose("SIP/2.0 "+refusal, m.echo()...)
	}
	return ""
}

func TestRadioAgainstSIPpAsItsServer(t *testing.T) {
	for name, story := range stories {
		for _, refusal := range []string{"489 Bad Event", "403 Forbidden"} {
			t.Run(name+", subscriptions get "+refusal, func(t *testing.T) {
				t.Parallel()
				s := rig.Loopback(t, station(), nil)
				server, alice := sippServer(s, "alice", refusal)

				wait := server.start("server-answers.xml", story.callee("bob"))
				makeCall(s, alice, "bob", story)
				wait()
				if story.cancels {
					alice.Expect(client.CallEnded)
				}

				wait = server.start("server-calls.xml", story.caller("bob"))
				takeCall(s, alice, "bob", story)
				wait()
			})
		}
	}
}
