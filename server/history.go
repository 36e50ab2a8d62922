package server

import (
	"cmp"
	"io"
	"log/slog"
	"os"

	"golang.org/x/term"

	"github.com/wilco-mcptt/wilco/internal/history"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/role/controlling"
	"github.com/wilco-mcptt/wilco/internal/service/admin"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

const (
	defaultRecords  = 100_000
	defaultTraceMiB = 16
	maxTraceMiB     = 1024
)

// HistoryConfig says how much is remembered of past calls.
type HistoryConfig struct {
	// Records is how many call records the store keeps.
	Records int `yaml:"records"`
	// TraceMiB is the memory for the latest SIP and floor messages; 0 keeps none.
	TraceMiB *int `yaml:"trace_mib"`
}

type historySettings struct {
	records, traceSize int
	logJSON            bool
}

func (r *resolver) resolveHistory(c *Config) {
	r.records = r.count(keyPath{"history", "records"}, c.History.Records, defaultRecords)
	size := *cmp.Or(c.History.TraceMiB, new(defaultTraceMiB))
	if r.traceSize = size << 20; size < 0 || size > maxTraceMiB {
		r.fail(keyPath{"history", "trace_mib"}, "%d is out of range; use 0 to %d", size, maxTraceMiB)
	}
	r.logJSON = r.oneOf(keyPath{"log", "format"}, cmp.Or(c.Log.Format, usualLogFormat()), "json", "text") == "json"
}

// usualLogFormat suits a person at a terminal, and else a program.
func usualLogFormat() string {
	if term.IsTerminal(int(os.Stderr.Fd())) {
		return "text"
	}
	return "json"
}

func (s *settings) newLog(w io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: s.logLevel}
	if s.logJSON {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// openHistory follows the store, so that it is closed before that and after the calls.
func (s *Server) openHistory() {
	s.history = history.New(history.Config{Store: s.store, Keep: s.settings.records, Trace: s.trace, Log: s.log, Tally: s.tally})
	s.onClose(s.history.Close)
}

// sipTracer returns nil if no signalling is kept.
func (s *Server) sipTracer() func(sip.Flow, bool, []byte) {
	if s.trace = history.NewTrace(s.settings.traceSize); s.trace == nil {
		return nil
	}
	return func(flow sip.Flow, sent bool, data []byte) {
		s.trace.Add(history.Packet{Sent: sent, Stream: flow.Transport != sip.UDP, Local: flow.Local, Remote: flow.Remote, Data: data})
	}
}

// recordRefusal keeps a call that the participating function has turned away.
func (s *Server) recordRefusal(req *sip.Request, why *warning.Refusal) {
	if req.Method != sip.INVITE && req.Method != sip.REFER || req.Method == sip.INVITE && req.To().Params.Has("tag") {
		return
	}
	m, _ := leg.ReadRequest(req) // as much as can be read
	call := controlling.Attempt(m)
	from := req.From().URI.String()
	call.Caller = cmp.Or(admin.UserAt(s.directory, from), from)
	s.history.Refused(call, why)
}
