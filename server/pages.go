package server

import (
	"log/slog"
	"net/http"
	"time"
)

// Handle adds pages of the program's own to the server's HTTP port, as `wilco serve`
// does the console. The pattern is that of [http.ServeMux.Handle], and like it Handle
// panics if that is taken.
func (s *Server) Handle(pattern string, handler http.Handler) {
	s.services.mux.Handle(pattern, handler)
}

// CheckPassword is for the login of such a page. Wrong guesses count against the
// sender of r, who then has to wait before the next is looked at.
func (s *Server) CheckPassword(r *http.Request, user, password string) (right bool, wait time.Duration) {
	found, wait := s.services.identity.CheckPassword(r, user, password)
	return found != nil, wait
}

// Log returns the server's log.
func (s *Server) Log() *slog.Logger { return s.log }
