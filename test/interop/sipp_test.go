package interop_test

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"text/template"
	"time"

	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var escape = replace("&", "&amp;", "<", "&lt;", ">", "&gt;", `"`, "&quot;")

// checks returns actions that fail SIPp's call unless each pattern matches.
func checks(in, prefix string, patterns ...string) (actions string) {
	for _, pattern := range patterns {
		actions += fmt.Sprintf(`<ereg regexp="%s" search_in="%s" check_it="true" assign_to="seen"/>`+"\n", escape(prefix+pattern), in)
	}
	return actions
}

var scenarios = template.Must(template.New("").Funcs(template.FuncMap{
	"list": func(items ...string) []string { return items },
	"line": func(pattern string) string { return checks("msg", "", pattern) },
	"field": func(name string, patterns ...string) string {
		return checks("msg", "[[:cntrl:]]"+name+":[[:print:]]*", patterns...)
	},
	"body": func(patterns ...string) string { return checks("body", "", patterns...) },
	"element": func(name, uri string) string {
		return checks("body", "", "<"+name+` type="Normal">[[:space:]]*<mcpttURI>`+uri+"<")
	},
}).ParseGlob("testdata/*.xml"))

// sipp is one SIPp party. Its exported fields fill in the scenarios.
type sipp struct {
	ID, Identity, ClientID, Token, Service string
	Tries                                  []try
	Speech, Floor                          uint16
	ByRegister, IsServer                   bool
	plot

	t         *testing.T
	transport string
	addr      netip.AddrPort
	remote    netip.AddrPort
	floor     *net.UDPConn // at Floor
}

// try is one sending of a request.
type try struct {
	Challenged bool
	Proof      string // a header field that says who sends it
}

// plot is how a call goes.
type plot struct {
	Kind, Mode       string
	Other, Group     string // the user at the far end, and the group if any
	Also             string // a second user who is called
	Ambient          string // the type of an ambient listening call
	Cancels, HangsUp bool
	Keyed            bool        // the offer has an I_MESSAGE
	Reoffered        bool        // the call has another speech format than the one offered
	Watches          bool        // it subscribes to conference events
	IWF              *invitation // what a controlling function sends to the interworking function
}

// Each SIPp has an address of its own, so that none takes a port meant for another.
var hosts atomic.Uint32

func trustedIP() string   { return fmt.Sprint("127.0.0.", 64+hosts.Add(1)%64) }
func untrustedIP() string { return fmt.Sprint("127.0.1.", 1+hosts.Add(1)%254) }

func newSIPp(t *testing.T, ip, transport string, remote netip.AddrPort) *sipp {
	testkit.Judge(t, "sipp")
	p := &sipp{t: t, transport: transport, remote: remote, Service: participating, addr: netip.AddrPortFrom(netip.MustParseAddr(ip), 0)}
	for _, port := range []*uint16{&p.Speech, &p.Floor} {
		sink, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(ip)})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { sink.Close() })
		*port, p.floor = sink.LocalAddr().(*net.UDPAddr).AddrPort().Port(), sink
	}
	p.addr = netip.AddrPortFrom(p.addr.Addr(), p.freePort())
	return p
}

// sippClient logs a user in from an address, which is trusted if it is in 127.0.0.64/26.
func sippClient(s *rig.System, user, ip, transport string, byRegister bool) *sipp {
	s.T.Helper()
	p := newSIPp(s.T, ip, transport, sipAddress(s))
	p.ID, p.Identity, p.Token, p.ByRegister = rig.ID(user), identityOf(s, user), token(s, user), byRegister
	p.ClientID = fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%012d", p.addr.Port())
	p.Tries = []try{{Proof: "P-Asserted-Identity: <" + p.Identity + ">"}}
	if !netip.MustParsePrefix("127.0.0.64/26").Contains(p.addr.Addr()) {
		p.Tries = []try{{true, p.Tries[0].Proof}, {false, fmt.Sprintf("[authentication username=%s password=%s]", digestName(p.Identity), rig.Password)}}
	}
	p.start("login.xml", plot{})()
	return p
}

// freePort returns one that is free for both UDP and TCP.
func (p *sipp) freePort() uint16 {
	var err error
	for range 20 {
		var stream *net.TCPListener
		if stream, err = net.ListenTCP("tcp", &net.TCPAddr{IP: p.addr.Addr().AsSlice()}); err != nil {
			break
		}
		addr := stream.Addr().(*net.TCPAddr).AddrPort()
		var socket *net.UDPConn
		socket, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
		if stream.Close(); err == nil {
			socket.Close()
			return addr.Port()
		}
	}
	p.t.Fatal(err)
	return 0
}

// start runs a scenario once. The function that it returns waits for success.
func (p *sipp) start(scenario string, plot plot) (wait func()) {
	p.t.Helper()
	verdict := p.launch(scenario, plot)
	return func() {
		p.t.Helper()
		if err := verdict(); err != nil {
			p.t.Fatal(err)
		}
	}
}

func (p *sipp) launch(scenario string, plot plot) (verdict func() error) {
	t := p.t
	t.Helper()
	p.plot = plot
	var text, output bytes.Buffer
	if err := scenarios.ExecuteTemplate(&text, scenario, p); err != nil {
		t.Fatal(err)
	}
	dir, ip := t.TempDir(), p.addr.Addr().String()
	if err := os.WriteFile(filepath.Join(dir, scenario), text.Bytes(), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), testkit.Judge(t, "sipp"), p.remote.String(), "-sf", scenario, "-t", p.transport[:1]+"1",
		"-i", ip, "-p", fmt.Sprint(p.addr.Port()), "-bind_local", "-ci", ip, "-mi", ip,
		"-m", "1", "-r", "1000", "-nostdin", "-timeout", "20s", "-timeout_error", "-trace_msg", "-message_file", "messages")
	cmd.Dir, cmd.Stderr = dir, &output
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	done := make(chan struct{})
	var failure error
	go func() {
		defer close(done)
		failure = cmd.Wait()
	}()
	verdict = func() error {
		if <-done; failure == nil {
			return nil
		}
		messages, _ := os.ReadFile(filepath.Join(dir, "messages")) // there are none if the scenario is faulty
		return fmt.Errorf("%s: %w\n%s\n%s", scenario, failure, &output, messages)
	}
	t.Cleanup(func() { <-done })
	if recv := bytes.Index(text.Bytes(), []byte("<recv")); recv < bytes.Index(text.Bytes(), []byte("<send")) {
		p.awaitListening(done)
	}
	return verdict
}

// awaitListening asks the kernel, since SIPp would take any probe for its one call.
func (p *sipp) awaitListening(exited chan struct{}) {
	ip := p.addr.Addr().As4()
	state := map[string]string{"udp": "07", "tcp": "0A"}[p.transport]
	entry := fmt.Sprintf("%02X%02X%02X%02X:%04X 00000000:0000 %s", ip[3], ip[2], ip[1], ip[0], p.addr.Port(), state)
	for {
		table, err := os.ReadFile("/proc/net/" + p.transport)
		if err != nil {
			testkit.Missing(p.t, "Linux's table of sockets")
		}
		if strings.Contains(string(table), entry) {
			return
		}
		select {
		case <-exited:
			return
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// story is a way for a private call to go, as its caller sees it.
type story struct {
	mode             string
	cancels, hangsUp bool
}

var stories = map[string]story{
	"automatic, caller hangs up": {mode: "Auto", hangsUp: true},
	"automatic, callee hangs up": {mode: "Auto"},
	"manual, caller hangs up":    {mode: "Manual", hangsUp: true},
	"manual, cancelled":          {mode: "Manual", cancels: true},
}

func (s story) caller(callee string) plot {
	return plot{Kind: "private", Mode: s.mode, Other: rig.ID(callee), Cancels: s.cancels, HangsUp: s.hangsUp}
}

func (s story) callee(caller string) plot {
	return plot{Kind: "private", Mode: s.mode, Other: rig.ID(caller), Cancels: s.cancels, HangsUp: !s.hangsUp}
}
