package console

import (
	"crypto/tls"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/certs"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// visitor is what a browser holds of a session.
type visitor struct {
	system
	cookie *http.Cookie
	csrf   string
}

// send returns the answer's status. Headers are given as names and values.
func (v *visitor) send(method, path, body string, headers ...string) int {
	v.T.Helper()
	request, err := http.NewRequestWithContext(v.Context(), method, v.page+path, strings.NewReader(body))
	v.Must(err)
	request.Header = v.header(headers...)
	response, err := (&http.Client{Transport: &http.Transport{TLSClientConfig: v.OwnTLS(), DisableKeepAlives: true}}).Do(request)
	v.Must(err)
	defer response.Body.Close()
	if policy := response.Header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") {
		v.T.Errorf("%s has the policy %q", path, policy)
	}
	text, _ := io.ReadAll(response.Body)
	if cookies := response.Cookies(); len(cookies) == 1 && method == http.MethodPost {
		var session struct{ CSRF string }
		v.Must(json.Unmarshal(text, &session))
		v.cookie, v.csrf = cookies[0], session.CSRF
	}
	return response.StatusCode
}

func (v *visitor) header(pairs ...string) http.Header {
	h := http.Header{"Content-Type": {"application/json"}}
	if v.cookie != nil {
		h.Set("Cookie", v.cookie.Name+"="+v.cookie.Value)
	}
	for i := 0; i < len(pairs); i += 2 {
		h.Set(pairs[i], pairs[i+1])
	}
	return h
}

func (v *visitor) link(origin string) (*websocket.Conn, int) {
	conn, response, _ := websocket.Dial(v.Context(), v.page+"link", &websocket.DialOptions{HTTPHeader: v.header("Origin", origin)}) //nolint:bodyclose // Dial does
	if conn != nil {
		v.T.Cleanup(func() { _ = conn.CloseNow() })
	}
	return conn, response.StatusCode
}

func credentials(user string) string {
	return `{"user": "` + user + `", "password": "` + rig.Password + `"}`
}

func TestOnlyItsOwnPageReachesASession(t *testing.T) {
	s := newSystem(t, server.Config{})
	v, otherPort, user := &visitor{system: s}, "http://127.0.0.1:1", `{"id": "eve"}`
	s.Want("the page", v.send("GET", "", ""), 200)
	s.Want("the API without a session", v.send("GET", "api/users", ""), 401)
	_, status := v.link(s.URL())
	s.Want("a link without a session", status, 401)
	s.Want("a login by a form", v.send("POST", "session", credentials("dispatch"), "Content-Type", "text/plain"), 400)
	s.Want("a login from another page", v.send("POST", "session", credentials("dispatch"), "Origin", otherPort), 403)
	s.Want("a login", v.send("POST", "session", credentials("dispatch")), 200)
	s.Want("the cookie", v.cookie.HttpOnly && v.cookie.SameSite == http.SameSiteStrictMode, true)

	s.Want("a change without the token", v.send("POST", "api/users", user), 403)
	s.Want("a change from another page", v.send("POST", "api/users", user, "X-CSRF-Token", v.csrf, "Sec-Fetch-Site", "same-site"), 403)
	s.Want("a change", v.send("POST", "api/users", user, "X-CSRF-Token", v.csrf), 201)
	_, status = v.link(otherPort)
	s.Want("a link from another page", status, 403)

	s.Want("logging out", v.send("DELETE", "session", "", "X-CSRF-Token", v.csrf), 204)
	s.Want("the old cookie", v.send("GET", "api/users", ""), 401)
	s.Want("another's login", v.send("POST", "session", credentials("alice")), 200)
	s.Want("the API for who is no administrator", v.send("GET", "api/users", ""), 403)

	guess := `{"user": "bob", "password": "guess"}`
	for i := 0; v.send("POST", "session", guess) != 429; i++ {
		if i == 20 {
			t.Fatal("guessing is not slowed")
		}
	}
}

func TestLoginUnderACertificateOfOnesOwn(t *testing.T) {
	files, err := certs.Issue(t.TempDir(), "server", "mcptt.example.org")
	if err != nil {
		t.Fatal(err)
	}
	var config server.Config
	config.TLS.Certificate, config.TLS.Key, config.SIP.Listen = files.Certificate, files.Key, []string{"tls://127.0.0.1:0"}
	v := &visitor{system: newSystem(t, config)}
	v.Want("a login", v.send("POST", "session", credentials("alice")), 200)
	v.Want("the cookie is secure", v.cookie.Secure, true)

	stranger := httptest.NewTLSServer(nil)
	defer stranger.Close()
	if conn, err := tls.Dial("tcp", stranger.Listener.Addr().String(), v.OwnTLS()); err == nil {
		conn.Close()
		t.Error("the console's radios take any certificate")
	}
}

func TestALinkThatIsLostOrReplaced(t *testing.T) {
	s := newSystem(t, server.Config{})
	v, bob := &visitor{system: s}, s.Member("bob", "fire")
	v.send("POST", "session", credentials("alice"))
	answerTo := func(conn *websocket.Conn, command string) string {
		s.Must(conn.Write(s.Context(), websocket.MessageText, []byte(command)))
		for {
			_, text, err := conn.Read(s.Context())
			if s.Must(err); strings.Contains(string(text), `"id":1`) {
				return string(text)
			}
		}
	}
	first, _ := v.link(s.URL())
	if got := answerTo(first, `{"id": 1, "command": "say", "target": "bob", "file": "speech.wav"}`); !strings.Contains(got, "reads no files") {
		t.Errorf("a page may name the server's files: %s", got)
	}

	second, _ := v.link(s.URL())
	var err error
	for err == nil {
		_, _, err = first.Read(s.Context())
	}
	s.Want("the first page's status", int(websocket.CloseStatus(err)), 4000)

	answerTo(second, `{"id": 1, "command": "press", "target": "fire"}`)
	bob.Expect(client.FloorTaken)
	const frames = 2000 // which would hold the floor for 40 s
	for range frames / 50 {
		s.Must(second.Write(s.Context(), websocket.MessageBinary, make([]byte, 2*50*client.FrameSamples)))
	}
	answerTo(second, `{"id": 1, "command": "state"}`)
	s.Must(second.CloseNow())
	if heard := bob.Expect(client.FloorIdle).Call.Stats().Received; heard > frames/2 {
		t.Errorf("%d frames were sent after the link was lost", heard)
	}
}
