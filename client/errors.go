package client

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/account"
	"github.com/wilco-mcptt/wilco/client/internal/affiliation"
	"github.com/wilco-mcptt/wilco/client/internal/direct"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// The failures that a program may want to tell apart, with errors.Is. A refusal
// by the server or the other party is a *RefusedError.
var (
	// ErrCredentials is a wrong user name or password.
	ErrCredentials = account.ErrCredentials
	// ErrUnreachable is a server that does not answer.
	ErrUnreachable = account.ErrUnreachable
	// ErrInvalid is an argument or an option that makes no sense.
	ErrInvalid = errors.New("invalid argument")
	// ErrClosed is the use of a Radio or a Talk after Close.
	ErrClosed = errors.New("closed")
	// ErrEnded is the use of a call that is over.
	ErrEnded = errors.New("the call has ended")
	// ErrUnanswered is the use of a call that still rings.
	ErrUnanswered = errors.New("the call has not been answered")
	// ErrUnencrypted is a call that had to be encrypted and could not be.
	ErrUnencrypted = direct.ErrUnencrypted
	// ErrKeysExpired is a radio that has been without its server for too long.
	ErrKeysExpired = errors.New("the keys have expired")
	// ErrNoKeys is a start off the network on a device that has stored none.
	ErrNoKeys = account.ErrNoStore

	// ErrOffNetwork is a request that takes a server, while the radio works without.
	ErrOffNetwork = errors.New("the radio is off the network")
	// ErrNoAddress is a call off the network to a user whose radio is not to be found.
	ErrNoAddress = errors.New("the user's address is not known")
	// ErrAlertLapsed is an alert off the network that has stopped without being cancelled.
	ErrAlertLapsed = errors.New("the alert is no longer heard")

	// ErrTalking is a second Talk in a call before the first is over.
	ErrTalking = errors.New("already talking or waiting to")
	// ErrDenied and ErrRevoked match a *FloorError.
	ErrDenied  = errors.New("floor denied")
	ErrRevoked = errors.New("floor revoked")
	// ErrFloorTimeout is a floor control request that the server never answered.
	ErrFloorTimeout = errors.New("no answer from floor control")
	// ErrDequeued is a request that was taken out of the queue.
	ErrDequeued = errors.New("the floor request was taken out of the queue")
)

// RefusedError is a SIP status with the MCPTT warning that explains it
// (TS 24.379 §4.4).
type RefusedError struct {
	Status     int
	Warning    int    // such as 107; 0 if there is none
	Text       string // of the warning
	RetryAfter time.Duration

	cause    error
	redirect string // the user that a 300 names
}

// Error reads "403 Forbidden: 107 user not authorised to make private calls".
func (e *RefusedError) Error() string {
	return (&warning.Refusal{Status: e.Status, Code: e.Warning, Text: e.Text}).Because(e.cause).Error()
}

// Unwrap returns why this radio refused, if it was this radio.
func (e *RefusedError) Unwrap() error { return e.cause }

// AffiliationError names the groups that the server did not let a radio join or
// leave. The others of the same request are in effect.
type AffiliationError struct {
	Groups []string
	Reason error // a *RefusedError, or nil if the server gave none
}

func (e *AffiliationError) Error() string {
	text := "affiliation change refused for " + strings.Join(e.Groups, ", ")
	if e.Reason != nil {
		text += ": " + e.Reason.Error()
	}
	return text
}

// Unwrap returns the reason.
func (e *AffiliationError) Unwrap() error { return e.Reason }

// FloorError is a Floor Deny or a Floor Revoke.
type FloorError struct {
	Revoked bool
	Cause   int // the Reject Cause of TS 24.380 §8.2.6.2 or §8.2.10.2
	Text    string
}

func floorError(in rtcpapp.Type, cause rtcpapp.Cause, phrase string) *FloorError {
	e := &FloorError{Revoked: in == rtcpapp.FloorRevoke, Cause: int(cause), Text: cause.Text(in)}
	if phrase != "" && phrase != e.Text {
		e.Text += fmt.Sprintf(" (%q)", phrase)
	}
	return e
}

func (e *FloorError) Error() string { return e.Unwrap().Error() + ": " + e.Text }

// Unwrap returns ErrDenied or ErrRevoked.
func (e *FloorError) Unwrap() error {
	if e.Revoked {
		return ErrRevoked
	}
	return ErrDenied
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// public returns an error of the lower layers in this package's types.
func (r *Radio) public(err error) error {
	if e, ok := errors.AsType[*affiliation.RefusedError](err); ok {
		return &AffiliationError{Groups: e.Groups, Reason: r.public(e.Unwrap())}
	}
	switch w, refused := errors.AsType[*warning.Refusal](err); {
	case errors.Is(err, sip.ErrClosed), errors.Is(err, affiliation.ErrClosed), errors.Is(err, direct.ErrClosed):
		return ErrClosed
	case errors.Is(err, sip.ErrTimeout), errors.Is(err, sip.ErrTransport):
		return r.unreachable()
	case refused:
		return &RefusedError{
			Status: w.Status, Warning: w.Code, Text: w.Text, RetryAfter: w.RetryAfter,
			cause: w.Unwrap(), redirect: leg.Explanation(err).RequestURI,
		}
	}
	return err
}

func (r *Radio) unreachable() error {
	if r.OffNetwork() {
		return ErrOffNetwork
	}
	return fmt.Errorf("%w: no SIP answer from %s: check that the server runs and that no firewall is in the way",
		ErrUnreachable, r.agent.Endpoint.FirstHop())
}

// refusedWith reports whether err, which is public, is one of the given refusals.
func refusedWith(err error, refusals ...*warning.Refusal) bool {
	if e, ok := errors.AsType[*RefusedError](err); ok {
		for _, w := range refusals {
			if e.Status == w.Status && e.Warning == w.Code {
				return true
			}
		}
	}
	return false
}
