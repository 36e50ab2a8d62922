package siptest

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
)

// T is a test in a bubble, with the checks that every rig needs.
type T struct{ *testing.T }

// Must ends the test on an error.
func (t T) Must(err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Want fails the test unless two values print alike.
func (t T) Want(what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

// Pass lets virtual time pass, and all that is due by then happen.
func (T) Pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// LogOn binds a user's client at an address, as service authorisation does.
func (t T) LogOn(dir *directory.Directory, user, clientID string, server, client netip.AddrPort) *directory.Binding {
	t.Helper()
	b := directory.Binding{
		User: user, ClientID: clientID, Identity: dir.User(user).Identity, Authorised: time.Now(),
		Flow:     directory.Flow{Transport: string(sip.UDP), Local: server, Remote: client},
		Settings: directory.Settings{Expires: time.Now().Add(sip.MaxExpires)},
	}
	t.Must(dir.Update(t.Context(), func(tx *directory.Tx) error { return tx.Bind(b) }))
	return &b
}

// LogOff undoes LogOn.
func (t T) LogOff(dir *directory.Directory, user, clientID string) {
	t.Helper()
	t.Must(dir.Update(t.Context(), func(tx *directory.Tx) error {
		tx.Unbind(user, clientID)
		return nil
	}))
}

// Bodies collects the XML bodies of SIP datagrams. The zero value is empty.
type Bodies struct {
	mu      sync.Mutex
	byShape map[string][]byte
}

// incidental is what differs between bodies that are otherwise the same.
var incidental = regexp.MustCompile(`p-id>[^<]+|expires="[^"]+|\b[0-9A-F]{8,}\b`)

// Add takes the bodies of a datagram.
func (b *Bodies) Add(packet simnet.Packet) {
	var m sip.Message
	if req, resp, _ := sip.Parse(packet.Data); req != nil {
		m = req.Message
	} else if resp != nil {
		m = resp.Message
	}
	parts, _ := multipart.Parse(m.ContentType(), m.Body)
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.byShape == nil {
		b.byShape = map[string][]byte{}
	}
	for _, part := range parts {
		if strings.HasSuffix(part.Type, "+xml") {
			b.byShape[incidental.ReplaceAllString(string(part.Body), "")] = part.Body
		}
	}
}

// gktps is the part of an xcap-diff body that has a schema.
var gktps = regexp.MustCompile(`(?s)<GKTPs[^>]*/>|<GKTPs.*?</GKTPs>`)

// Validate checks the bodies against the schemas, and returns how many it checked.
func (b *Bodies) Validate(t testing.TB) (checked int) {
	t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	for shape, body := range b.byShape {
		docs := [][]byte{body}
		if strings.Contains(shape, "<xcap-diff") {
			docs = gktps.FindAll(body, -1)
		}
		for _, doc := range docs {
			testkit.ValidXML(t, doc)
			checked++
		}
	}
	return checked
}
