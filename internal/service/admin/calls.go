package admin

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/wilco-mcptt/wilco/internal/audit"
	"github.com/wilco-mcptt/wilco/internal/history"
	"github.com/wilco-mcptt/wilco/internal/store"
)

const callReleased audit.Kind = "call-released"

const pcapType = "application/vnd.tcpdump.pcap"

// OneCall is a request about a call.
type OneCall struct {
	ID string `path:"id" maxLength:"200"`
}

func (s *Service) callRoutes(api huma.API) {
	const tag = "calls"
	huma.Register(api, operation(http.MethodGet, "calls", "list-calls", tag, "List the calls in progress, oldest first"), s.liveCalls)
	huma.Register(api, operation(http.MethodGet, "records", "list-records", tag, "List the calls that have ended or were refused, newest first"),
		func(ctx context.Context, in *Scrolling) (*reply[Scroll[history.Call]], error) {
			s.cfg.History.Flush()
			return scroll(ctx, s, store.Calls, in, func(c *history.Call) *int64 { return &c.Number })
		})
	huma.Register(api, operation(http.MethodGet, "calls/{id}", "get-call", tag, "Show a call, in progress or past"),
		func(ctx context.Context, in *OneCall) (*reply[*history.Call], error) {
			call, err := s.call(ctx, in.ID)
			return &reply[*history.Call]{call}, err
		})
	huma.Register(api, operation(http.MethodDelete, "calls/{id}", "release-call", tag, "Release a call"), s.release)
	huma.Register(api, operation(http.MethodGet, "calls/{id}/messages", "get-messages", tag, "List a recent call's SIP and floor messages, without secrets"),
		func(ctx context.Context, in *OneCall) (*reply[Ladder], error) {
			call, err := s.call(ctx, in.ID)
			if err != nil {
				return nil, err
			}
			return &reply[Ladder]{s.ladder(call)}, nil
		})
	huma.Register(api, downloads(api, operation(http.MethodGet, "calls/{id}/pcap", "get-pcap", tag, "Download the same messages as a pcap file"), pcapType),
		func(ctx context.Context, in *OneCall) (*download, error) {
			call, err := s.call(ctx, in.ID)
			if err != nil {
				return nil, err
			}
			return attachment(call.ID+".pcap", pcapType, s.pcap(call)), nil
		})
}

func (s *Service) call(ctx context.Context, id string) (*history.Call, error) {
	call, err := s.cfg.History.Find(ctx, id)
	switch {
	case err != nil:
		return nil, s.failure(err)
	case call == nil:
		return nil, huma.Error404NotFound(fmt.Sprintf("there is no call %.80q", id))
	}
	return call, nil
}

func (s *Service) liveCalls(_ context.Context, in *Paging) (*reply[Page[history.Call]], error) {
	page, terms := Page[history.Call]{Items: []history.Call{}}, strings.Fields(strings.ToLower(in.Query))
	for _, live := range s.cfg.History.Live() {
		call := live.Snapshot()
		if len(terms) > 0 {
			words := slices.Concat([]string{call.ID, call.Kind, call.Priority, call.Caller}, call.Called, call.Participants)
			if !matches(strings.ToLower(strings.Join(words, " ")), terms) {
				continue
			}
		}
		if page.Total++; page.Total > in.Offset && len(page.Items) < in.Limit {
			page.Items = append(page.Items, call)
		}
	}
	return &reply[Page[history.Call]]{page}, nil
}

// release is on record before it is done, like every other change.
func (s *Service) release(ctx context.Context, in *OneCall) (*struct{}, error) {
	call, err := s.call(ctx, in.ID)
	if err != nil {
		return nil, err
	}
	if !call.Ended.IsZero() {
		return nil, huma.Error409Conflict("the call has ended")
	}
	err = s.cfg.Store.AppendAudit(ctx, audit.Record{
		Kind: callReleased, Who: operator(ctx), Whom: call.Caller, Session: call.ID,
		Detail: call.Kind + " call to " + strings.Join(call.Called, ", "),
	}.Document())
	if err != nil {
		return nil, s.failure(err)
	}
	s.cfg.Release(call.ID)
	return nil, nil
}
