package sip

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

// Config describes an Endpoint.
type Config struct {
	// Network gives the sockets. The default is that of Listen's context.
	Network network.Network
	// Listen holds addresses such as "udp://127.0.0.1:5060" and "tcp://[::]:0".
	// UDP and TCP on port 0 of one host get the same port. With a FirstHop it
	// may be empty: the endpoint then binds what it needs to reach that hop.
	Listen []string
	// Advertise is the host, or host:port, to put in Via and Contact in place
	// of the socket's own address.
	Advertise string
	// FirstHop, such as "udp://sip.example.org:5060", gets every request,
	// whatever its Route and URI. With tcp:// a client uses TCP alone; with
	// udp:// it uses UDP, and TCP for large requests.
	FirstHop string
	// Suspended has the endpoint bind nothing, nor look up its FirstHop, until Resume.
	Suspended bool
	// UDPOnly keeps large requests on UDP.
	UDPOnly bool
	// KeepAlive, if set, is how often CRLF keep-alives go to the FirstHop.
	KeepAlive time.Duration
	// TLS gives the settings of each new "tls://" connection, made or accepted.
	// Without it there are none.
	TLS func() *tls.Config
	// Credentials, if set, answer 401 and 407.
	Credentials Credentials
	// Envelope, if set, is that of every request that names no other, and of all
	// that are received outside a dialog.
	Envelope Envelope

	// Handler gets each request outside a dialog, and must see that it is
	// answered. Without one, all get Incoming.Unhandled.
	Handler func(*Incoming)
	// Disconnected, if set, is told of each TCP connection that has gone, so
	// that a client can register again.
	Disconnected func(Flow)
	// Supported lists the option tags that the owner implements, beyond timer
	// and 100rel. A request that requires any other is refused with 420.
	Supported []string
	// Methods lists what the Handler serves beyond a user agent's usual methods,
	// Events its event packages, and Accept its media types. They only inform.
	Methods, Events, Accept []string
	// UserAgent, if set, is sent as User-Agent and Server.
	UserAgent string

	// Trace, if set, is shown each message as it is sent or received, inside any
	// TLS. It must neither block nor keep data.
	Trace func(flow Flow, sent bool, data []byte)
	Log   *slog.Logger // may be nil
	Tally *tally.Set   // may be nil; the layer is "sip"
}

// Credentials are a client's digest user name and password.
type Credentials struct{ User, Password string }

// Why a request got no answer, or could not be made.
var (
	ErrTimeout   = errors.New("sip: no answer")
	ErrTransport = errors.New("sip: peer unreachable")
	ErrClosed    = errors.New("sip: endpoint closed")
	ErrEnded     = errors.New("sip: no such dialog")
	ErrTooLarge  = errors.New("sip: message too large")
	// ErrBusy is wrapped by Listen's error if a port is taken.
	ErrBusy = errors.New("address already in use")
)

// Limits on what peers can make an endpoint hold.
const (
	// MaxHeaderSize bounds the start line and header of a message, in bytes.
	MaxHeaderSize = 64 << 10
	// MaxBodySize bounds a body, in bytes. Past it a request gets 513.
	MaxBodySize = 1 << 20
	// MaxFields bounds the lines of a header. Past it a request gets 513.
	MaxFields = 256
	// MaxTransactions bounds the requests remembered for their
	// retransmissions. Past it a request outside a dialog gets 503.
	MaxTransactions = 1 << 20
	// MaxBacklog bounds the callbacks waiting to run. Past it a request gets 503.
	MaxBacklog = 1 << 16
	// MaxConnections bounds the TCP connections. Past it new ones are closed.
	MaxConnections = 1 << 17
	// MaxUnsent bounds the bytes waiting for one TCP peer, which is then dropped.
	MaxUnsent = 8 << 20
	// MaxQueued bounds the requests that wait their turn in one dialog.
	MaxQueued = 1024
	// MaxForks bounds the dialogs that one INVITE can create.
	MaxForks = 16
)

// Timers of RFC 3261 §17.1.1.1.
const (
	t1 = 500 * time.Millisecond
	t2 = 4 * time.Second
	t4 = 5 * time.Second
	// Timeout is how long a request waits for an answer: 64·T1.
	Timeout = 64 * t1
)
