package account

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
)

const (
	// maxBody bounds an answer. The largest is a group of thousands of members.
	maxBody = 4 << 20
	// requestTimeout bounds one request, and handshakeTimeout the start of TLS.
	requestTimeout   = 30 * time.Second
	handshakeTimeout = 10 * time.Second
	// idleTimeout lets a login's requests share a connection and then frees it,
	// since a radio can go for hours without HTTP.
	idleTimeout = 5 * time.Second
)

// browser makes HTTP requests. It follows no redirect, so a password or a token
// goes only where the server's configuration says.
type browser struct {
	base    *url.URL
	client  *http.Client
	close   func()
	offline atomic.Bool
}

func newBrowser(cfg Config) (*browser, error) {
	base, err := url.Parse(strings.TrimRight(cfg.Server, "/"))
	if needed := cfg.Server != "" || cfg.Given == nil; needed && (err != nil || !isHTTP(base) || base.User != nil || base.RawQuery != "" || base.Fragment != "") {
		// The URL is not repeated, because it may hold a password.
		return nil, failure(ErrURL, nil, "the server's URL is not valid: write it like http://127.0.0.1:8080 or https://mcptt.example.org")
	}
	open, shut := context.WithCancel(context.Background())
	transport := &http.Transport{
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			// A dial outlives the request that wanted it, but not the browser.
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			defer context.AfterFunc(open, cancel)()
			return network.DialHost(ctx, cfg.Network, address)
		},
		TLSClientConfig:     cfg.TLS.Clone(),
		TLSHandshakeTimeout: handshakeTimeout,
		IdleConnTimeout:     idleTimeout,
	}
	if _, system := cfg.Network.(network.System); system {
		transport.Proxy = http.ProxyFromEnvironment // which passes over loopback
	}
	return &browser{
		base: base,
		client: &http.Client{
			Transport:     transport,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
		close: func() {
			shut()
			transport.CloseIdleConnections()
		},
	}, nil
}

func isHTTP(u *url.URL) bool {
	_, err := strconv.ParseUint(cmp.Or(u.Port(), "0"), 10, 16)
	return (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != "" && err == nil
}

type request struct {
	method string // empty means GET
	url    string
	form   url.Values
	xml    []byte  // the body, unless there is a form
	tag    *string // takes the entity tag of a document, unless it is nil
	token  string
}

type reply struct {
	status   int
	location string
	tag      string
	body     []byte
}

func (r *reply) String() string {
	return strings.TrimSpace(fmt.Sprintf("%d %s", r.status, http.StatusText(r.status)))
}

func (r *reply) unexpected(what string) error {
	return failure(ErrServer, nil, "the server answered %s when asked for %s: try again, or see its log", r, what)
}

// fetch returns the body of a successful answer.
func (b *browser) fetch(ctx context.Context, what string, req request) ([]byte, error) {
	reply, err := b.do(ctx, req)
	if err != nil {
		return nil, err
	}
	switch reply.status {
	case http.StatusOK:
		if req.tag != nil {
			*req.tag = reply.tag
		}
		return reply.body, nil
	case http.StatusUnauthorized:
		return nil, tokenRefused()
	case http.StatusForbidden, http.StatusNotFound:
		if kms, err := kmsdoc.ParseResponse(reply.body); err == nil && kms.Failure != nil {
			return nil, failure(ErrDenied, nil, "the KMS refuses %s (%.200s): ask an administrator", what, kms.Failure.Message)
		}
		return nil, failure(ErrDenied, nil, "the server answered %s when asked for %s: check the name, or ask an administrator for access", reply, what)
	}
	return nil, reply.unexpected(what)
}

func (b *browser) do(ctx context.Context, r request) (*reply, error) {
	if b.offline.Load() {
		return nil, failure(ErrUnreachable, nil, "the radio is off the network")
	}
	// http.Client.Timeout would do, but its error differs from run to run.
	bounded, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	req, err := b.newRequest(bounded, r)
	if err != nil {
		return nil, err
	}
	start := time.Now()
	resp, err := b.client.Do(req)
	if err != nil {
		return nil, unreachable(ctx, req.URL, start, err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxBody+1))
	if err != nil {
		return nil, unreachable(ctx, req.URL, start, err)
	}
	if len(body) > maxBody {
		return nil, unreadable("the server's answer", fmt.Errorf("over %d bytes", maxBody))
	}
	if resp.StatusCode == http.StatusUpgradeRequired {
		return nil, failure(ErrServer, nil, "%s takes no password or token in the clear: use https, or have its administrator set up TLS", req.URL.Host)
	}
	return &reply{resp.StatusCode, resp.Header.Get("Location"), resp.Header.Get("ETag"), body}, nil
}

func (b *browser) newRequest(ctx context.Context, r request) (*http.Request, error) {
	req, err := http.NewRequestWithContext(ctx, r.method, r.url, bytes.NewReader(append([]byte(r.form.Encode()), r.xml...)))
	if err != nil || !isHTTP(req.URL) {
		return nil, unreadable("the server's configuration", errors.New("an endpoint is not an HTTP URL"))
	}
	if b.base.Scheme == "https" && req.URL.Scheme != "https" {
		return nil, unreadable("the server's configuration", fmt.Errorf("it leads from https to http://%s", req.URL.Host))
	}
	if r.form != nil {
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	if r.xml != nil {
		req.Header.Set("Content-Type", kmsdoc.MediaType)
	}
	if r.token != "" {
		req.Header.Set("Authorization", "Bearer "+r.token) // TS 24.482 §A.2.1.2
	}
	return req, nil
}

func unreachable(ctx context.Context, u *url.URL, start time.Time, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err // without the query, which holds the state of a login
	}
	if isSilence(err) {
		return failure(ErrUnreachable, err, "%s://%s did not answer within %v: check the URL and its port, the network, and the server's log",
			u.Scheme, u.Host, time.Since(start).Round(time.Second))
	}
	remedy := "check the URL and that the server is running"
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		remedy = "check the host name, or trust the authority of the server's certificate"
	}
	return failure(ErrUnreachable, err, "cannot reach %s://%s (%v): %s", u.Scheme, u.Host, err, remedy)
}

// isSilence reports whether it is the server, and not the name server, that
// has let a time limit pass.
func isSilence(err error) bool {
	_, lookup := errors.AsType[*net.DNSError](err)
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout() && !lookup
}
