// Package warning holds the typed refusal that every role returns: a SIP status
// with the MCPTT warning of TS 24.379 §4.4 that explains it.
//
// A procedure returns one of the named values, or a copy made by a With method:
//
//	return warning.PrivateCallNotAuthorised
//	return warning.BadRequest.Because(err)
//
// The named values are shared and must not be modified.
package warning

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Refusal is why a request failed. It is always used by pointer. The few
// warnings that accompany a 200 (OK) have this type too.
type Refusal struct {
	Status     int           // SIP status code
	Code       int           // MCPTT warning code, or 0
	Text       string        // warning text without the code, or ""
	RetryAfter time.Duration // for the Retry-After header field, or 0

	cause error
}

// New returns a refusal with a bare status. The cause may be nil; it goes to
// the log and never to the peer.
func New(status int, cause error) *Refusal {
	return &Refusal{Status: status, cause: cause}
}

// Newf is New with a cause made by [fmt.Errorf].
func Newf(status int, format string, args ...any) *Refusal {
	return New(status, fmt.Errorf(format, args...))
}

// From returns the refusal in err's chain. Any other error is our own fault and
// becomes a 500 with err as its cause. From(nil) is nil.
func From(err error) *Refusal {
	if err == nil {
		return nil
	}
	if r, ok := errors.AsType[*Refusal](err); ok {
		return r
	}
	return ServerInternalError.Because(err)
}

// Because returns a copy of r with a cause for the log.
func (r *Refusal) Because(cause error) *Refusal {
	c := *r
	c.cause = cause
	return &c
}

// Becausef is Because with a cause made by [fmt.Errorf].
func (r *Refusal) Becausef(format string, args ...any) *Refusal {
	return r.Because(fmt.Errorf(format, args...))
}

// WithStatus returns the same warning with another status.
func (r *Refusal) WithStatus(status int) *Refusal {
	c := *r
	c.Status = status
	return &c
}

// WithDetail returns a copy of r in which detail is the variable part of the
// text. Only warning 100 has such a part; any other text is left alone, since
// peers may compare it.
func (r *Refusal) WithDetail(detail string) *Refusal {
	const dueTo = " due to "
	c := *r
	if fixed, _, ok := strings.Cut(r.Text, dueTo); ok && r.Code == FunctionNotAllowed.Code {
		c.Text = fixed + dueTo + detail
	}
	return &c
}

// WithRetryAfter returns a copy of r that tells the peer when to try again.
func (r *Refusal) WithRetryAfter(d time.Duration) *Refusal {
	c := *r
	c.RetryAfter = d
	return &c
}

// Error reads "403 Forbidden: 107 user not authorised to make private calls",
// followed by the cause if there is one.
func (r *Refusal) Error() string {
	s := strconv.Itoa(r.Status) + " " + Phrase(r.Status)
	if w := r.Warning(); w != "" {
		s += ": " + w
	}
	if r.cause != nil {
		s += ": " + r.cause.Error()
	}
	return s
}

// Warning returns the code and the text as they stand between the quotes of a
// Warning header field, or "" for a bare status.
func (r *Refusal) Warning() string {
	if r.Code == 0 {
		return r.Text
	}
	return strings.TrimSpace(fmt.Sprintf("%03d %s", r.Code, r.Text))
}

// Unwrap returns the cause.
func (r *Refusal) Unwrap() error { return r.cause }

// Is reports whether r has target's warning code. A target without a code
// matches by status, and by its text if it has one.
func (r *Refusal) Is(target error) bool {
	t, ok := target.(*Refusal)
	switch {
	case !ok || t == nil:
		return false
	case t.Code != 0:
		return r.Code == t.Code
	}
	return r.Status == t.Status && (t.Text == "" || t.Text == r.Text)
}

// Reason returns a label for a counter, such as "private_call_not_authorised"
// or "not_found". It comes from a fixed vocabulary whatever a peer has sent.
func (r *Refusal) Reason() string {
	if label, ok := labels[r.Code]; ok {
		return label
	}
	return snakeCase.Replace(strings.ToLower(Phrase(r.Status)))
}

var snakeCase = strings.NewReplacer(" ", "_", "-", "_", "/", "_")
