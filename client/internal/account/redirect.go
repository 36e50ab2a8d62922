package account

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"sync"
)

// authoriseInBrowser leaves the login to the user and the provider's own pages, and
// takes the code on a loopback port, as a native application does (RFC 8252 §7.3).
func (a *Account) authoriseInBrowser(ctx context.Context, attempt *attempt) (string, error) {
	listener, err := a.network.ListenTCP(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		return "", fmt.Errorf("cannot wait for the browser: %w", err)
	}
	attempt.redirectURI = "http://" + listener.Addr().String() + callbackPath
	answers := make(chan string, 1)
	server := &http.Server{ReadHeaderTimeout: requestTimeout, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != callbackPath || r.URL.Query().Get("state") != attempt.state {
			http.NotFound(w, r)
			return
		}
		const page = "You can close this window, and go back to the radio.\n"
		w.Header().Set("Content-Length", fmt.Sprint(len(page)))
		fmt.Fprint(w, page)
		_ = http.NewResponseController(w).Flush() // the page is only a courtesy
		select {
		case answers <- r.URL.RawQuery:
		default:
		}
	})}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // it ends with Close
	defer serving.Wait()
	defer server.Close()

	if err := a.openBrowser(a.loginURL(attempt)); err != nil {
		return "", err
	}
	select {
	case query := <-answers:
		return attempt.codeIn(query)
	case <-ctx.Done():
		return "", ctx.Err()
	}
}
