package admin

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/sse"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/history"
)

const (
	// maxBacklog is how many events may wait for a reader, which is then told to start over.
	maxBacklog = 1024
	// heartbeat keeps proxies from closing a quiet stream.
	heartbeat = 15 * time.Second
	// progressSteps is how often a stage of an import reports.
	progressSteps = 100
)

// What can happen to an entry.
const (
	added   = "added"
	changed = "changed"
	removed = "removed"
)

// Changed says that an entry or a user's unit is worth reading again.
type Changed struct {
	ID     string `json:"id"`
	Action string `json:"action" enum:"added,changed,removed"`
}

// The events. A stream tells them apart by their types.
type (
	userEvent  Changed
	groupEvent Changed
	aliasEvent Changed
	unitEvent  Changed
	// resetEvent opens a stream, and stands for events that were too many to send.
	resetEvent struct{}
)

// Progress says how far an import has come. Saving follows the last stage.
type Progress struct {
	Stage string `json:"stage" enum:"checking,comparing,hashing"`
	Done  int    `json:"done"`
	Total int    `json:"total"`
}

// hub hands events to the streams. It never waits for one.
type hub struct {
	unwatch func()
	closed  chan struct{}

	mu      sync.Mutex
	streams map[*stream]struct{}
}

// stream holds the events that one reader has yet to get. One that is waiting is
// not added again, so a busy call costs a slow reader no more than a quiet one.
type stream struct {
	wake    chan struct{}
	backlog []any
	waiting map[any]int // place in backlog
}

func newHub(calls *history.Recorder) *hub {
	h := &hub{closed: make(chan struct{}), streams: map[*stream]struct{}{}}
	h.unwatch = calls.Watch(func(call *history.Live) { h.publish(call) })
	return h
}

func (h *hub) close() {
	h.unwatch()
	close(h.closed)
}

func (h *hub) publish(event any) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for s := range h.streams {
		s.add(event)
	}
}

// add moves an event that is waiting to the end, so that the last word is the latest.
func (s *stream) add(event any) {
	if i, ok := s.waiting[event]; ok {
		if i == len(s.backlog)-1 {
			return
		}
		s.backlog[i] = nil
	}
	if len(s.backlog) == maxBacklog {
		s.backlog = []any{resetEvent{}}
		clear(s.waiting)
	}
	s.waiting[event], s.backlog = len(s.backlog), append(s.backlog, event)
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (h *hub) progress(stage string, done, total int) {
	if total >= progressSteps && (stage == "hashing" || done == total || done%(total/progressSteps) == 0) {
		h.publish(Progress{stage, done, total})
	}
}

func (h *hub) open() *stream {
	s := &stream{wake: make(chan struct{}, 1), waiting: map[any]int{}}
	s.add(resetEvent{})
	h.mu.Lock()
	defer h.mu.Unlock()
	h.streams[s] = struct{}{}
	return s
}

func (h *hub) leave(s *stream) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.streams, s)
}

func (h *hub) take(s *stream) (events []any) {
	h.mu.Lock()
	defer h.mu.Unlock()
	events, s.backlog = s.backlog, nil
	clear(s.waiting)
	return events
}

func (s *Service) eventsRoute(api huma.API) {
	sse.Register(api, operation(http.MethodGet, "events", "watch", "events", "Follow changes and calls as they happen"), map[string]any{
		"user": userEvent{}, "group": groupEvent{}, "alias": aliasEvent{}, "unit": unitEvent{},
		"call": history.Call{}, "progress": Progress{}, "reset": resetEvent{},
	}, func(ctx context.Context, _ *struct{}, send sse.Sender) { s.follow(ctx, send) })
}

func (s *Service) follow(ctx context.Context, send sse.Sender) {
	stream := s.events.open()
	defer s.events.leave(stream)
	beat := time.NewTicker(heartbeat)
	defer beat.Stop()
	for isUser := s.cfg.Directory.User(operator(ctx)) != nil; ; {
		var err error
		select {
		case <-ctx.Done():
			return
		case <-s.events.closed:
			return
		case <-beat.C:
			err = send.Comment("still here")
		case <-stream.wake:
		}
		if err != nil || isUser && !administers(s.cfg.Directory.User(operator(ctx))) {
			return
		}
		for _, event := range s.events.take(stream) {
			if call, ok := event.(*history.Live); ok {
				event = call.Snapshot()
			}
			if event != nil && send.Data(event) != nil {
				return
			}
		}
	}
}

func (s *Service) directoryChanged(c directory.Change) {
	switch {
	case c.User != nil:
		id := c.User.Latest().ID
		s.catalogues[Users].touch(id)
		for _, b := range s.cfg.Directory.Bindings(id) {
			s.units.touch(unitKey(b))
		}
		s.events.publish(userEvent{id, action(c.User)})
	case c.Group != nil:
		s.catalogues[Groups].touch(c.Group.Latest().ID)
		s.events.publish(groupEvent{c.Group.Latest().ID, action(c.Group)})
	case c.Alias != nil:
		s.catalogues[Aliases].touch(c.Alias.Latest().ID)
		s.events.publish(aliasEvent{c.Alias.Latest().ID, action(c.Alias)})
	case c.Binding != nil:
		s.units.touch(unitKey(c.Binding.Latest()))
		s.events.publish(unitEvent{c.Binding.Latest().User, action(c.Binding)})
	case c.Affiliation != nil:
		s.events.publish(unitEvent{c.Affiliation.Latest().User, changed})
	case c.Activation != nil:
		s.events.publish(aliasEvent{c.Activation.Latest().Alias, changed})
	}
}

func action[T any](d *directory.Delta[T]) string {
	switch {
	case d.Old == nil:
		return added
	case d.New == nil:
		return removed
	}
	return changed
}
