package interop_test

import (
	"encoding/base64"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/stream"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/mikey"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// invitation fills in iwf.xml. The zero value is an ordinary private call from alice to yard.
type invitation struct {
	Kind, Caller, Callee, Codec string
	Mode                        string // a whole header field
	Key                         string // an I_MESSAGE in base64
	NoFocus, Duplex, Emergency  bool

	Rings  bool
	Status int      // of the refusal, if it is to be refused
	Says   []string // patterns that the refusal matches
}

// interworked is a system whose user yard is behind a USRP node, with SIPp as a
// controlling function.
type interworked struct {
	*rig.System
	host   *sipp
	node   *net.UDPConn
	listen netip.AddrPort
}

func listenUDP(t *testing.T, ip string) (*net.UDPConn, netip.AddrPort) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(ip)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn, conn.LocalAddr().(*net.UDPAddr).AddrPort()
}

func newInterworked(t *testing.T, adjust func(*server.Config)) *interworked {
	ip := untrustedIP()
	w := &interworked{host: newSIPp(t, ip, "udp", netip.AddrPort{})}
	w.host.Identity, w.host.IsServer = rig.ID("controlling"), true
	var node netip.AddrPort
	w.node, node = listenUDP(t, ip)
	w.listen = netip.AddrPortFrom(node.Addr(), w.host.freePort())
	config := server.Config{
		Users:  append(rig.Users("alice", "bob"), server.UserConfig{ID: "yard", IMPU: "u1009"}),
		Groups: []server.GroupConfig{{ID: "canteen", Type: "chat", Members: server.Members("yard")}},
		Peers:  []server.PeerConfig{{Address: "udp://" + w.host.addr.String(), Roles: []string{"controlling"}}},
		IWF: server.IWFConfig{Links: []server.LinkConfig{
			{User: "yard", USRP: &server.USRPLinkConfig{Listen: w.listen.String(), Peer: node.String()}},
		}},
	}
	if adjust != nil {
		adjust(&config)
	}
	w.System = rig.Loopback(t, config, nil)
	w.host.remote = sipAddress(w.System)
	return w
}

func (w *interworked) invite(i invitation, p plot) (wait func()) {
	w.T.Helper()
	p.IWF = &i
	return w.host.start("iwf.xml", p)
}

// await waits for the link to have a number of calls.
func (w *interworked) await(calls int) server.LinkStatus {
	w.T.Helper()
	for ctx := w.Context(); ; time.Sleep(2 * time.Millisecond) {
		if link := w.Links()[0]; link.Calls == calls {
			return link
		}
		w.Must(ctx.Err())
	}
}

// key has the node send 20 ms of a transmission.
func (w *interworked) key() {
	datagram := append([]byte("USRP"), make([]byte, 348)...)
	datagram[15] = 1
	_, err := w.node.WriteToUDPAddrPort(datagram, w.listen)
	w.Must(err)
}

// cutOff disables the user, so that the IWF sends BYE.
func (w *interworked) cutOff() {
	w.Config.Users[2].Disabled = true
	w.Reload()
}

func (w *interworked) read(conn *net.UDPConn) ([]byte, netip.AddrPort) {
	w.T.Helper()
	buffer := make([]byte, 2048)
	w.Must(conn.SetReadDeadline(time.Now().Add(20 * time.Second)))
	n, from, err := conn.ReadFromUDPAddrPort(buffer)
	w.Must(err)
	return buffer[:n], from
}

// seal returns a PCK from alice to yard, by what the KMS gives alice.
func (w *interworked) seal() (mikey.Key, []byte) {
	ask := func(path string) *kmsdoc.Response {
		req, _ := http.NewRequestWithContext(w.Context(), http.MethodPost, w.URL()+path, nil)
		req.Header.Set("Authorization", "Bearer "+token(w.System, "alice"))
		resp, err := http.DefaultClient.Do(req)
		w.Must(err)
		defer resp.Body.Close()
		body, _ := io.ReadAll(resp.Body) // one that is cut short does not parse
		parsed, err := kmsdoc.ParseResponse(body)
		w.Must(err)
		return parsed
	}
	ring, gateway := mikey.NewKeyring(rig.ID("alice")), ask(kmsdoc.CertCachePath).Cache.Certificates.For(rig.ID("yard"))
	w.Want("IsSecurityGateway", gateway.Gateway, true)
	w.Must(ring.Add(ask(kmsdoc.InitPath).Certificate.Public(), ask(kmsdoc.KeyProvPath).KeySets[0].Keys()))
	w.Must(ring.Trust(gateway.Public()))
	pck, message, err := ring.SealNew(mikey.PCK, rig.ID("yard"), time.Now(), &mikey.SealOptions{ResponderKMS: gateway.KMSURI})
	w.Must(err)
	return pck, message
}

// Each invitation is also at fault in the later steps, so the order of the steps shows.
func TestIWFRefusesStepByStep(t *testing.T) {
	t.Parallel()
	const unsupported, body = `Warning: 399 [^ ]+ "the interworking function does not support `, "mcptt-info[+]xml.*<session-type>"
	full := newInterworked(t, func(c *server.Config) { c.IWF.MaxCalls, c.IWF.Links[0].Group = 1, "canteen" })
	full.await(1)
	barred := newInterworked(t, func(c *server.Config) { c.Users[2].Deny = []string{"private-call-participation"} })
	for _, step := range []struct {
		*interworked
		invitation
	}{
		// TR 24.883 §111.1.1.3.2 step 1
		{full, invitation{Kind: "ambient-listening", NoFocus: true, Status: 606, Says: []string{unsupported + "this session type", body + "ambient-listening"}}},
		{full, invitation{Codec: "EVS/16000", Status: 606, Says: []string{unsupported + "any of the speech codecs", body + "private"}}},
		{full, invitation{Duplex: true, Status: 606, Says: []string{unsupported + "a call without floor control"}}},
		// step 2
		{full, invitation{NoFocus: true, Status: 500, Says: []string{"Retry-After: 5"}}},
		// step 3
		{barred, invitation{NoFocus: true, Callee: "bob", Status: 403, Says: []string{`"104 isfocus not assigned"`}}},
		// steps 4 and 5: a user of the system who has no link, and nobody
		{barred, invitation{Callee: "bob", Status: 404, Says: []string{"^SIP/2.0 404"}}},
		{barred, invitation{Callee: "nobody", Status: 404, Says: []string{"^SIP/2.0 404"}}},
		// step 6
		{barred, invitation{Key: "AQID", Status: 403, Says: []string{`"127 user not authorised to be called in private call"`}}},
	} {
		step.invite(step.invitation, plot{})()
	}
	// The note to step 2.
	full.invite(invitation{Emergency: true}, plot{HangsUp: true})()
	barred.cutOff()
	barred.invite(invitation{Status: 404, Says: []string{"^SIP/2.0 404"}}, plot{})()
}

// TR 24.883 §111.1.1.2.1.2 steps 1 to 3.
func TestIWFIsBusyOrInAnEmergency(t *testing.T) {
	t.Parallel()
	w := newInterworked(t, nil)
	ordinary := w.Radio("bob").MustCall("yard")
	w.Want("the emergency state of an ordinary call", w.await(1).Emergency, false)
	w.invite(invitation{Status: 486, Says: []string{"^SIP/2.0 486"}}, plot{})()

	wait := w.invite(invitation{Emergency: true}, plot{})
	w.Ended(ordinary)
	w.Want("the emergency state", w.await(1).Emergency, true)
	w.cutOff()
	wait()
	w.Want("the emergency state after the call", w.await(0).Emergency, false)
}

// TR 24.883 §111.1.1.2.1.2 step 4, and the media plane that follows the 200.
func TestIWFTakesThePCK(t *testing.T) {
	t.Parallel()
	w := newInterworked(t, nil)
	pck, message := w.seal()
	damaged := slices.Clone(message)
	damaged[len(damaged)-80] ^= 1
	failed := []string{`"136 authentication of the MIKEY-SAKKE I_MESSAGE failed"`}
	w.invite(invitation{Key: base64.StdEncoding.EncodeToString(damaged), Status: 488, Says: failed}, plot{})()
	w.invite(invitation{Key: base64.StdEncoding.EncodeToString(message), Caller: "bob", Status: 488, Says: failed}, plot{})()

	speech, speechAddr := listenUDP(t, w.host.addr.Addr().String())
	floor, floorAddr := listenUDP(t, w.host.addr.Addr().String())
	w.host.Speech, w.host.Floor = speechAddr.Port(), floorAddr.Port()
	wait := w.invite(invitation{Key: base64.StdEncoding.EncodeToString(message), Emergency: true}, plot{})
	w.await(1)
	w.key()

	datagram, iwf := w.read(floor)
	request, err := rtcpapp.ParseFloor(datagram)
	w.Must(err)
	w.Want("the request (TS 29.380 §6.4.4.4)", []any{request[0].Type, request[0].UserID, request[0].Priority.Value, request[0].Indicator.Has(rtcpapp.EmergencyCall)},
		[]any{rtcpapp.FloorRequest, rig.ID("yard"), 5, true})
	grant, _ := (&rtcpapp.Floor{Type: rtcpapp.FloorGranted}).MarshalBinary()
	_, err = floor.WriteToUDPAddrPort(grant, iwf)
	w.Must(err)

	receiver, err := stream.NewReceiver(stream.ReceiverConfig{Formats: []sdp.Format{{PayloadType: 105, Name: sdp.Opus, ClockRate: 48000}}})
	w.Must(err)
	defer receiver.Close()
	master, salt := pck.SRTP(mikey.CSCallee, pck.ID)
	w.Must(receiver.SetPrivateKey(stream.Key{Master: master, Salt: salt, MKI: pck.MKI(pck.ID)}))
	packet, _ := w.read(speech)
	_, opened := receiver.Push(time.Now(), packet)
	w.Want("the speech opens under the PCK and its ID", opened, true)
	w.cutOff()
	wait()
}

// TR 24.883 §111.1.1.2.1.2 steps 9 and 10, its CANCEL and its BYE.
func TestIWFCommencement(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		configured, asked string
		rings             bool
	}{
		{"auto", "Answer-Mode: Auto", false},
		{"manual", "Priv-Answer-Mode: Auto", false},
		{"manual", "Answer-Mode: Manual", true},
		{"auto", "Priv-Answer-Mode: Manual", true},
		{"manual", "Answer-Mode: Auto", true},
		{"auto", "Answer-Mode: Manual", true},
	} {
		t.Run(c.configured+", "+c.asked, func(t *testing.T) {
			t.Parallel()
			w := newInterworked(t, func(config *server.Config) { config.IWF.Links[0].Answer = c.configured })
			wait := w.invite(invitation{Mode: c.asked, Rings: c.rings}, plot{HangsUp: true})
			if c.rings {
				w.read(w.node)
				w.key()
			}
			wait()
			if w.await(0); c.rings {
				w.invite(invitation{Mode: c.asked, Rings: true}, plot{Cancels: true})()
				w.await(0)
			}
		})
	}
}
