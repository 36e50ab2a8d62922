package console

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
	"github.com/wilco-mcptt/wilco/internal/ui/panel"
)

const (
	// grace is how long a radio stays on the air without its page.
	grace = time.Minute
	// keptNews is how many lines of the log a page gets when it connects.
	keptNews = 100
)

// session is one login, with its radio.
type session struct {
	user, csrf string
	panel      *panel.Panel
	ctx        context.Context
	end        context.CancelFunc

	mu     sync.Mutex
	link   *link       // nil while no page is connected
	expiry *time.Timer // runs meanwhile
	news   []news
}

// news is a line of the page's log.
type news struct {
	Time    time.Time `json:"time"`
	Kind    any       `json:"kind"`
	Text    string    `json:"text"`
	Trouble bool      `json:"trouble"`
}

func newSession(ctx context.Context, radio *client.Radio, narrator Narrator) *session {
	s := &session{user: radio.ID(), csrf: rand.Text()}
	s.ctx, s.end = context.WithCancel(ctx)
	s.expiry = time.AfterFunc(grace, s.end)
	connections := panel.Config{Emit: s.emit, Changed: s.changed, Speaker: s.play}
	if narrator != nil {
		connections.Words = narrator(radio)
	}
	s.panel = panel.Open(radio, connections)
	return s
}

// run listens to the user's groups, until the session ends.
func (s *session) run() {
	s.panel.Serve(s.ctx, []byte(`{"command": "tune"}`))
	<-s.ctx.Done()
	s.expiry.Stop()
	s.panel.Close()
}

func (s *session) emit(m panel.Message) {
	failure, _ := m["error"].(panel.Message)
	if m["event"] == string(client.OffAir) && turnedAway(failure) {
		s.end()
	}
	n := news{Time: time.Now(), Kind: m["event"], Trouble: m["trouble"] == true}
	if n.Text, _ = m["text"].(string); m["event"] == "failed" && m["id"] == nil {
		n.Text, n.Trouble = failure["message"].(string), true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.link.sendJSON(m)
	if n.Text != "" && !routine[n.Kind] {
		s.news = append(s.news[max(0, len(s.news)-keptNews+1):], n)
		s.link.sendJSON(panel.Message{"event": "news", "news": []news{n}})
	}
}

// routine holds the events that the page shows as they happen, and not in its log.
var routine = map[any]bool{
	string(client.FloorGranted): true, string(client.FloorTaken): true, string(client.FloorIdle): true, string(client.FloorQueued): true,
}

// turnedAway reports whether the server no longer takes the password of a session.
func turnedAway(failure panel.Message) bool {
	return failure["reason"] == "credentials" || failure["status"] == http.StatusUnauthorized || failure["status"] == http.StatusForbidden
}

func (s *session) changed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.link.refresh()
}

// play sends the call's number, a frame of speech, and its talkers with spaces between.
func (s *session) play(call int, f client.Frame) {
	data := append(binary.LittleEndian.AppendUint32(nil, uint32(call)), deck.Bytes(f.Samples)...)
	data = append(data, strings.Join(f.Talkers, " ")...)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.link.send(websocket.MessageBinary, data)
}

// attach gives the session to a page, and takes it from the one that had it.
func (s *session) attach(l *link) {
	s.panel.LetGo()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.link != nil {
		s.link.drop(errReplaced)
	}
	s.link = l
	s.expiry.Stop()
	l.refresh()
	l.sendJSON(panel.Message{"event": "news", "news": append([]news{}, s.news...)})
}

// detach releases the floor, since nobody holds the key any more.
func (s *session) detach(l *link) {
	s.mu.Lock()
	current := s.link == l
	if current {
		s.link = nil
		s.expiry.Reset(grace)
	}
	s.mu.Unlock()
	if current {
		s.panel.LetGo()
	}
}
