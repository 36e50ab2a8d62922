package sip

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"net/netip"
	"runtime/debug"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
)

// Endpoint is a SIP user agent on a set of sockets.
//
// One mutex guards all its transactions and dialogs. What is decided under it
// is queued, and sent or called back after it is released; messages are parsed
// before it is taken. A transaction or a dialog therefore costs no goroutine.
type Endpoint struct {
	// Fixed once Listen returns, or with Config.Suspended the first Resume. Only Rebind
	// changes the sockets and their addresses.
	cfg        Config
	ctx        context.Context // ends dials and look-ups on Close
	cancel     context.CancelFunc
	addrs      []Addr
	sockets    map[netip.AddrPort]network.PacketConn
	listeners  []net.Listener
	firstHop   Addr
	firstHost  string // as Config.FirstHop has it
	advertised URI

	goroutines sync.WaitGroup

	mu          sync.Mutex
	closed      bool
	suspended   bool
	outbound    outbound
	outbox      []datagram
	flushing    bool
	flushed     sync.Cond
	calls       []func()
	dispatching bool

	conns     map[Flow]*conn
	dialled   map[hop]*conn
	noTCP     map[netip.AddrPort]time.Time // peers without TCP, and until when
	sources   map[netip.Addr]netip.Addr
	keepAlive timer

	clients    map[clientKey]*clientTx
	servers    map[serverKey]*serverTx
	origins    map[origin]*serverTx
	usages     map[usageKey]usage
	seq        uint32        // the last CSeq outside a dialog
	challenges [2]*challenge // the latest of each of authHeaders
}

// Listen binds the configured addresses and starts serving. The context bounds
// only the call itself.
func Listen(ctx context.Context, cfg Config) (*Endpoint, error) {
	if cfg.Network == nil {
		cfg.Network = network.From(ctx)
	}
	if cfg.Handler == nil {
		cfg.Handler = (*Incoming).Unhandled
	}
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	e := &Endpoint{
		cfg:     cfg,
		sockets: map[netip.AddrPort]network.PacketConn{},
		conns:   map[Flow]*conn{},
		dialled: map[hop]*conn{},
		noTCP:   map[netip.AddrPort]time.Time{},
		sources: map[netip.Addr]netip.Addr{},
		clients: map[clientKey]*clientTx{},
		servers: map[serverKey]*serverTx{},
		origins: map[origin]*serverTx{},
		usages:  map[usageKey]usage{},
	}
	e.flushed.L = &e.mu
	if e.suspended = cfg.Suspended; !e.suspended {
		if err := e.bind(ctx); err != nil {
			e.unbind()
			return nil, err
		}
	}
	e.ctx, e.cancel = context.WithCancel(context.WithoutCancel(ctx))

	e.mu.Lock()
	defer e.unlock()
	e.serve()
	return e, nil
}

// serve starts to read from all that is bound.
func (e *Endpoint) serve() {
	for local, socket := range e.sockets {
		e.spawn(func() { e.readDatagrams(socket, local) })
	}
	for _, listener := range e.listeners {
		e.spawn(func() { e.accept(listener) })
	}
	if e.cfg.KeepAlive > 0 && e.firstHop.AddrPort.IsValid() {
		e.after(&e.keepAlive, e.cfg.KeepAlive, e.ping)
	}
}

// Close ends every session, subscription and request without telling the
// peers, and waits for their last callbacks. A callback must not call it.
func (e *Endpoint) Close() error {
	e.mu.Lock()
	if !e.closed {
		e.abandon()
		e.startDispatch()
		e.closed = true
	}
	e.flush()
	for e.flushing {
		e.flushed.Wait()
	}
	e.mu.Unlock()
	e.cancel()
	e.unbind()
	e.goroutines.Wait()
	return nil
}

func (e *Endpoint) abandon() {
	e.keepAlive.stop()
	for _, u := range e.usages {
		u.finish(Event{Cause: CauseClosed})
	}
	for len(e.clients) > 0 {
		for _, tx := range e.clients {
			tx.fail(ErrClosed)
		}
	}
	for _, tx := range e.servers {
		tx.remove()
	}
	for _, c := range e.conns {
		c.shut()
	}
}

// spawn starts a goroutine that Close waits for. After Close, only callbacks
// that report ErrClosed are left to start one.
func (e *Endpoint) spawn(f func()) {
	if e.closed {
		go f()
		return
	}
	e.goroutines.Go(f)
}

// post queues a callback.
func (e *Endpoint) post(f func()) { e.calls = append(e.calls, f) }

// unlock releases the mutex in a method that the owner called. The owner may
// hold locks of its own, so callbacks go to another goroutine.
func (e *Endpoint) unlock() {
	e.flush()
	e.startDispatch()
	e.mu.Unlock()
}

func (e *Endpoint) startDispatch() {
	if len(e.calls) == 0 || e.dispatching {
		return
	}
	e.dispatching = true
	e.spawn(func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.dispatch()
	})
}

// locked runs f under the mutex on one of the endpoint's own goroutines, and
// then the callbacks, unless another goroutine is running them already.
func (e *Endpoint) locked(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return
	}
	e.goroutines.Add(1) // a timer's goroutine is not counted otherwise
	defer e.goroutines.Done()
	f()
	e.flush()
	if !e.dispatching {
		e.dispatching = true
		e.dispatch()
	}
}

func (e *Endpoint) dispatch() {
	for len(e.calls) > 0 {
		calls := e.calls
		e.calls = nil
		e.mu.Unlock()
		for _, f := range calls {
			e.call(f)
		}
		e.mu.Lock()
	}
	e.dispatching = false
}

// call keeps one owner's panic from ending everyone's signalling.
func (e *Endpoint) call(f func()) {
	defer func() {
		if cause := recover(); cause != nil {
			e.drop("callback_panic")
			e.cfg.Log.Error("SIP callback panicked", "cause", cause, "stack", string(debug.Stack()))
		}
	}()
	f()
}

func (e *Endpoint) drop(reason string) { e.cfg.Tally.Dropped("sip", reason).Add(1) }

// timer runs a function under the endpoint's mutex. Once stopped or set again
// under that mutex, the earlier function does not run.
type timer struct{ t *time.Timer }

func (t *timer) stop() {
	if t.t != nil {
		t.t.Stop()
		t.t = nil
	}
}

func (e *Endpoint) after(t *timer, d time.Duration, f func()) {
	t.stop()
	var this *time.Timer
	this = time.AfterFunc(d, func() {
		e.locked(func() {
			if t.t == this {
				t.t = nil
				f()
			}
		})
	})
	t.t = this
}

// repeat runs f after d, and then at intervals that double up to limit.
func (e *Endpoint) repeat(t *timer, d, limit time.Duration, f func()) {
	e.after(t, d, func() {
		e.repeat(t, min(2*d, limit), limit, f)
		f()
	})
}
