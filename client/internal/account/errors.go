package account

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// The kinds of [Error], for errors.Is.
var (
	ErrURL         = errors.New("bad server URL")
	ErrUnreachable = errors.New("server unreachable")
	ErrNotMCPTT    = errors.New("not an MCPTT server")
	ErrCredentials = errors.New("wrong user name or password")
	ErrToken       = errors.New("access token refused")
	ErrDenied      = errors.New("document refused")
	ErrNoStore     = errors.New("no stored keys")
	// ErrServer is an answer that is a failure, or that cannot be used or trusted.
	ErrServer = errors.New("bad answer from the server")
)

// Error is a failure in one line that gives its cause and a remedy.
type Error struct {
	Kind  error // one of this package's Err values
	Cause error // may be nil
	text  string
}

func (e *Error) Error() string { return e.text }

// Is reports whether target is the error's kind.
func (e *Error) Is(target error) bool { return target == e.Kind }

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Cause }

// failure keeps what a server sent from breaking the line or steering a terminal.
func failure(kind, cause error, format string, args ...any) error {
	text := strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, fmt.Sprintf(format, args...))
	return &Error{Kind: kind, Cause: cause, text: text}
}

func unreadable(what string, cause error) error {
	return failure(ErrServer, cause, "cannot use %s (%v): tell the server's administrator", what, cause)
}

func tokenRefused() error {
	return failure(ErrToken, nil, "the server refused the access token: get a new one, or log in with a password")
}
