// Package sip is a SIP user agent (RFC 3261): messages, transports,
// transactions, digest authentication, sessions and subscriptions. It knows
// nothing of MCPTT, and a body is bytes with a Content-Type.
//
// An [Endpoint] owns the sockets. It hands each request outside a dialog to
// one handler as an [Incoming], which is answered directly or turned into a
// [Session] or a [Notifier]. [Endpoint.Send], [Endpoint.Invite] and
// [Endpoint.Subscribe] start the same things from this side.
//
// # Concurrency
//
// Every method is safe for concurrent use, and only [Listen], [Endpoint.Do]
// and [Endpoint.Close] wait. All callbacks of one endpoint run one at a time,
// in the order of their causes, with no lock held, and never on the stack of a
// call into this package. A callback may call back in, but must not block. It
// can run before the call that registered it has returned.
//
// The endpoint copies the header of a message that it is given and keeps the
// body, which must not change afterwards. Received messages are read-only.
package sip
