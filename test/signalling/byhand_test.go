package signalling_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/mikey"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var participating = sip.URI{Scheme: "sip", User: "participating", Host: rig.Domain}

// core is a SIP core, behind which is a client with a public identity that no user has.
type core struct {
	*world
	endpoint *sip.Endpoint
	tap      *rig.Wiretap
}

var subscriber = sip.URI{Scheme: "sip", User: "subscriber", Host: "ims.example.org"}

func (w *world) core() *core {
	endpoint, err := sip.Listen(w.Context(), sip.Config{Network: w.Sim.Host(coreIP), FirstHop: "udp://" + serverSIP.String(), UDPOnly: true})
	w.Must(err)
	w.T.Cleanup(func() { _ = endpoint.Close() })
	return &core{w, endpoint, w.Wiretap()}
}

// upload returns a new link of a user, and the part that tells a receiver of its key.
func (c *core) upload(user, receiver string, at time.Time, hidden bool) (*protect.Link, multipart.Part) {
	key, message, err := c.tap.Keyring(user).SealNew(mikey.CSK, receiver, at, &mikey.SealOptions{HideIdentities: hidden})
	c.Must(err)
	return protect.NewLink(protect.NewCSK(key, rig.ID(user), protect.Client), protect.Policy{}), multipart.Part{Type: multipart.MIKEY, Body: message}
}

func (c *core) token(user string) multipart.Part {
	token, err := server.IssueToken(c.Context(), c.Config, user)
	c.Must(err)
	return multipart.Part{Type: multipart.Info, Body: (&xmldoc.Info{AccessToken: token, ClientID: "urn:example:1"}).Marshal()}
}

var (
	settings = multipart.Part{Type: multipart.Settings, Body: (&xmldoc.Settings{
		Entities: []xmldoc.SettingsEntity{{ID: "urn:example:1", AnswerMode: "automatic"}},
	}).Marshal()}
	aboutAlice = multipart.Part{Type: multipart.Info, Body: (&xmldoc.Info{RequestURI: rig.ID("alice"), ClientID: "urn:example:1"}).Marshal()}
)

// request is under a link, unless that is nil.
func request(method string, link *protect.Link, parts ...multipart.Part) *sip.Request {
	req := sip.NewRequest(method, participating, subscriber, subscriber)
	req.Header.Add("CSeq", "0 "+method)
	req.Header.Add("Contact", "<sip:"+coreIP+">")
	req.Header.Add("Event", "poc-settings")
	if req.SetBody(multipart.Marshal(parts...)); link != nil {
		req.Message = link.Wrap(req.Message)
	}
	return req
}

// want checks a status, followed by the code of its warning if any.
func (c *core) want(what, want string, req *sip.Request) {
	c.T.Helper()
	resp, err := c.endpoint.Do(c.Context(), req)
	c.Must(err)
	c.Want(what, strings.TrimSuffix(fmt.Sprint(resp.Status, warning.Parse(resp.Status, resp.Header.Values("Warning")...).Code), " 0"), want)
}

func edited(req *sip.Request, old, with string) *sip.Request {
	req.Body = bytes.Replace(req.Body, []byte(old), []byte(with), 1)
	return req
}

func TestUploadsThatAreRefused(t *testing.T) {
	run(t, station(), func(w *world) {
		c, psi, now := w.core(), participating.String(), time.Now()
		link, key := c.upload("alice", psi, now, true)
		token := c.token("alice")
		c.want("no upload", "404 141", request(sip.PUBLISH, link, token, settings))
		c.want("another's token", "403 101", request(sip.PUBLISH, link, c.token("robert"), settings, key))
		c.want("no signatures", "403 139", request(sip.PUBLISH, nil, token, settings, key))
		c.want("changed", "403 139", edited(request(sip.PUBLISH, link, token, settings, key), "automatic", "manual"))

		cut := key
		link, forged := c.upload("alice", psi, now, true)
		forged.Body[len(forged.Body)-100] ^= 1
		cut.Body = cut.Body[:50]
		c.want("a forged I_MESSAGE", "403 140", request(sip.PUBLISH, link, token, settings, forged))
		c.want("half an I_MESSAGE", "403 140", request(sip.PUBLISH, link, token, settings, cut))
		link, key = c.upload("alice", rig.ID("robert"), now, true)
		c.want("for another receiver", "403 140", request(sip.PUBLISH, link, token, settings, key))
		link, key = c.upload("alice", psi, now.Add(10*time.Minute), true)
		c.want("out of time", "403 140", request(sip.PUBLISH, link, token, settings, key))
		c.want("none has authorised the client", "404 141", request(sip.PUBLISH, nil, aboutAlice, settings))
	})
}

func TestAClientThatHasSetUpProtection(t *testing.T) {
	run(t, station(), func(w *world) {
		c := w.core()
		link, key := c.upload("alice", participating.String(), time.Now(), true)
		c.want("the upload", "200", request(sip.PUBLISH, link, c.token("alice"), settings, key))
		c.want("protected", "200", request(sip.PUBLISH, link, aboutAlice, settings))

		other, _ := c.upload("alice", participating.String(), time.Now(), true)
		c.want("plain", "403 139", request(sip.PUBLISH, nil, aboutAlice, settings))
		c.want("plain, with a token", "403 139", request(sip.PUBLISH, nil, c.token("alice"), settings))
		c.want("a plain call", "403 139", request(sip.INVITE, nil, aboutAlice))
		c.want("changed", "403 139", edited(request(sip.PUBLISH, link, aboutAlice, settings), "automatic", "manual"))
		c.want("under another key", "403 139", request(sip.PUBLISH, other, aboutAlice, settings))
	})
}

func TestUploadInAThirdPartyRegister(t *testing.T) {
	config := station()
	config.Signalling.Require = true
	run(t, config, func(w *world) {
		c := w.core()
		thirdParty := func(link *protect.Link, parts ...multipart.Part) *sip.Request {
			inner := request(sip.REGISTER, link, parts...)
			inner.Header.Add("Via", "SIP/2.0/UDP 192.0.2.9;branch=z9hG4bK1")
			inner.Header.Add("Call-ID", "inner")
			return request(sip.REGISTER, nil,
				multipart.Part{Type: "application/3gpp-ims+xml", Body: []byte(`<ims-3gpp version="1"/>`)},
				multipart.Part{Type: multipart.SIP, Body: inner.Bytes()})
		}
		link, key := c.upload("alice", participating.String(), time.Now(), false)
		c.want("without authorisation", "200", thirdParty(nil))
		c.want("a plain token", "403 139", thirdParty(nil, c.token("alice")))
		c.want("the upload", "200", thirdParty(link, c.token("alice"), key))
		c.want("protected", "200", request(sip.PUBLISH, link, aboutAlice, settings))
	})
}

// The test speaks from the server's address, as whoever is on the way could.
func TestARadioRefusesWhatIsNotItsServers(t *testing.T) {
	config := station()
	config.SIP.Listen = []string{"udp://" + rig.ServerIP + ":5070"}
	run(t, config, func(w *world) {
		alice, tap := w.radio("alice"), w.Wiretap()
		var first simnet.Packet
		for _, first = range w.take() {
			if first.To.Port() == 5070 {
				break
			}
		}
		impostor := siptest.NewPeer(w.T, w.Sim.Host(rig.ServerIP), participating.String(), first.From, alice.ID())
		_, download, err := tap.Keyring("robert").SealNew(mikey.CSK, alice.ID(), time.Now(), nil)
		w.Must(err)
		resp := impostor.Do("488", sip.MESSAGE, siptest.Part(multipart.MIKEY, string(download)))
		w.Want("a key from another", warning.Parse(488, resp.Header.Get("Warning")).Code, 136)
		resp = impostor.Do("403", sip.MESSAGE, siptest.Part(multipart.Info, string(aboutAlice.Body)))
		w.Want("a plain message", warning.Parse(403, resp.Header.Get("Warning")).Code, 139)

		// In case the server has another key, the radio uploads its own again.
		uploads := 0
		for _, p := range w.take() {
			if bytes.HasPrefix(p.Data, []byte("PUBLISH ")) && bytes.Contains(p.Data, []byte(multipart.MIKEY)) {
				uploads++
			}
		}
		w.Want("uploads", uploads, 1)
		robert := w.radio("robert")
		w.converse(alice.MustCall("robert"), robert.MustAccept())
	})
}
