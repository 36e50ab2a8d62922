package console

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/wilco-mcptt/wilco/internal/ui/deck"
	"github.com/wilco-mcptt/wilco/internal/ui/panel"
)

const (
	// A page that does not answer a ping in time has lost its link. It is sent its
	// state as often, by which it knows the same of the server.
	pingInterval, linkTimeout = 3 * time.Second, 10 * time.Second
	// maxBacklog is how many messages may wait for a page: some seconds of speech in
	// several calls.
	maxBacklog = 2048
	maxMessage = 64 << 10
	// statusReplaced tells a page not to connect again by itself.
	statusReplaced websocket.StatusCode = 4000
)

var errReplaced = errors.New("the console has been opened in another window")

// link is a page's WebSocket. Text is the panel's JSON, and binary is speech. What
// is sent to a nil link is dropped.
type link struct {
	drop    context.CancelCauseFunc
	backlog chan message
	stale   chan struct{} // the page's state is out of date
}

type message struct {
	kind websocket.MessageType
	data []byte
}

func (l *link) send(kind websocket.MessageType, data []byte) {
	if l == nil {
		return
	}
	select {
	case l.backlog <- message{kind, data}:
	default:
		l.drop(errors.New("the page has fallen behind"))
	}
}

func (l *link) sendJSON(m panel.Message) {
	if l != nil {
		data, _ := json.Marshal(m) // a panel emits only what can be
		l.send(websocket.MessageText, data)
	}
}

func (l *link) refresh() {
	if l == nil {
		return
	}
	select {
	case l.stale <- struct{}{}:
	default:
	}
}

// link serves a page until it goes. Only a page of the console's own origin may connect.
func (c *Console) link(w http.ResponseWriter, r *http.Request, s *session) {
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{OriginPatterns: []string{c.publicOrigin()}})
	if err != nil {
		return // it has been answered
	}
	conn.SetReadLimit(maxMessage)
	ctx, drop := context.WithCancelCause(s.ctx)
	l := &link{drop: drop, backlog: make(chan message, maxBacklog), stale: make(chan struct{}, 1)}
	s.attach(l)

	var pumps sync.WaitGroup
	pumps.Go(func() { drop(read(ctx, conn, s.panel)) })
	pumps.Go(func() { drop(l.write(ctx, conn, s.panel)) })
	pumps.Go(func() { drop(l.ping(ctx, conn)) })
	<-ctx.Done()
	s.detach(l)
	if errors.Is(context.Cause(ctx), errReplaced) {
		_ = conn.Close(statusReplaced, errReplaced.Error()) // the page may have gone
	}
	_ = conn.CloseNow()
	pumps.Wait()
}

// read ends when the connection is closed.
func read(ctx context.Context, conn *websocket.Conn, p *panel.Panel) error {
	for {
		switch kind, data, err := conn.Read(context.WithoutCancel(ctx)); {
		case err != nil:
			return err
		case ctx.Err() != nil:
		case kind == websocket.MessageBinary:
			_ = p.Speak(deck.Samples(data)) // some is always on its way when the floor is lost
		default:
			p.Serve(ctx, data)
		}
	}
}

func (l *link) write(ctx context.Context, conn *websocket.Conn, p *panel.Panel) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-l.stale:
			l.sendJSON(p.StateMessage())
		case m := <-l.backlog:
			if err := conn.Write(context.WithoutCancel(ctx), m.kind, m.data); err != nil {
				return err
			}
		}
	}
}

func (l *link) ping(ctx context.Context, conn *websocket.Conn) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pingInterval):
		}
		l.refresh()
		bounded, cancel := context.WithTimeout(context.WithoutCancel(ctx), linkTimeout)
		err := conn.Ping(bounded)
		if cancel(); err != nil {
			return err
		}
	}
}
