package server

import (
	"io"
	"log/slog"

	"github.com/wilco-mcptt/wilco/internal/history"
)

const defaultRecords = 100_000

func (s *settings) newLog(w io.Writer) *slog.Logger {
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: s.logLevel}))
}

// openHistory follows the store, so that it is closed before that and after the calls.
func (s *Server) openHistory() {
	s.history = history.New(history.Config{Store: s.store, Keep: defaultRecords, Trace: s.trace, Log: s.log, Tally: s.tally})
	s.onClose(s.history.Close)
}
