// Package demo runs a whole system on loopback and plays a scene of real calls in
// it, verifying each step.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/capture"
	"github.com/wilco-mcptt/wilco/internal/ui/console"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/server"
)

// Config describes a run. Only Narrate and Log must be set.
type Config struct {
	// Once ends the run after the scene.
	Once bool
	// Plain turns signalling protection off. Speech stays encrypted.
	Plain bool
	// Speech is what the first caller says, and Tape takes what is heard of it.
	Speech []int16
	Tape   deck.Tape
	// Capture takes all packets but those of HTTP, which carry passwords and keys.
	Capture *capture.Capture
	// Narrate prints a line.
	Narrate func(format string, args ...any)
	// Words is for the console's log.
	Words console.Narrator
	Log   *slog.Logger
}

// The sample groups.
const (
	fire    = "fire"
	canteen = "canteen"
)

var users = []string{"alice", "bob", "carol", dispatcher}

func passwordOf(user string) string { return user + "-secret" }

// Run plays the scene and then, unless that is all, serves until ctx ends. It fails
// if a step was not verified.
func Run(ctx context.Context, c Config) error {
	data, err := os.MkdirTemp("", "wilco-demo-")
	if err != nil {
		return fmt.Errorf("cannot make a temporary directory (%w): set TMPDIR to a writable one", err)
	}
	defer os.RemoveAll(data)

	var sockets network.Network = newPlainPorts(network.From(ctx))
	if c.Capture != nil {
		sockets = c.Capture.Wrap(sockets)
	}
	ctx = network.With(ctx, sockets)
	srv, config, err := start(ctx, c, data)
	if err != nil {
		return err
	}
	defer srv.Close()
	if c.Capture != nil {
		c.Capture.OmitTCP(netip.MustParseAddrPort(strings.TrimPrefix(srv.URL(), "http://")).Port())
		if !c.Plain { // MONP has no protection, and would show who calls whom
			c.Capture.OmitUDP(monp.Port)
		}
	}
	c.Narrate("The server is at %s, with SIP on %s.", srv.URL(), strings.Join(srv.SIPAddresses(), " and "))
	c.Narrate("This machine's %s.", codec.Describe())

	if err := perform(ctx, c, srv); err != nil {
		return err
	}
	c.Narrate("")
	c.Narrate("Every step was verified.")
	if c.Once {
		return nil
	}
	back, err := restart(ctx, c, config, srv)
	if err != nil {
		return cmp.Or(ctx.Err(), err)
	}
	defer back.Close()
	return live(ctx, c, back)
}

// live serves the console and the simulated radios, which log off before the server goes.
func live(ctx context.Context, c Config, srv *server.Server) error {
	page := console.Mount(ctx, srv, c.Words)
	defer page.Close()
	life, err := startLife(ctx, c, srv.URL())
	defer life.close()
	if err != nil {
		return cmp.Or(ctx.Err(), err)
	}
	invite(c.Narrate, srv.URL(), page.URL())
	failed := make(chan error, 1)
	go func() { failed <- srv.Run(context.WithoutCancel(ctx)) }()
	select {
	case <-ctx.Done():
		return nil
	case err := <-failed:
		return err
	}
}

// start takes the usual ports, or others where those are busy. Only binding tells,
// since another demo may be starting too.
func start(ctx context.Context, c Config, data string) (srv *server.Server, config *server.Config, err error) {
	config = sampleSystem(data, deck.Duration(len(c.Speech)))
	if !c.Once {
		populate(config)
	}
	protect(config, !c.Plain)
	for _, port := range []struct{ sip, http string }{{"5060", "8080"}, {"5060", "0"}, {"0", "8080"}, {"0", "0"}} {
		config.SIP.Listen = []string{"udp://127.0.0.1:" + port.sip, "tcp://127.0.0.1:" + port.sip}
		config.HTTP.Listen = "127.0.0.1:" + port.http
		if srv, err = server.New(ctx, config, server.Logger(c.Log)); !errors.Is(err, server.ErrBusy) {
			break
		}
	}
	return srv, config, err
}

// protect keeps the users' names out of SIP: out of its bodies, and out of its headers,
// where each has a number. Or else it tells the radios to be plain.
func protect(config *server.Config, on bool) {
	config.Signalling.Confidentiality, config.Signalling.Integrity = &on, &on
	for i := range config.Users {
		if on {
			config.Users[i].IMPU = strconv.Itoa(1001 + i)
		}
	}
}

// sampleSystem has timers that let a speech of the given length be one burst.
func sampleSystem(data string, speech time.Duration) *server.Config {
	speech = speech.Round(time.Second)
	config := &server.Config{
		Data:  data,
		Calls: server.CallsConfig{StopTalking: 30*time.Second + speech, MaxPrivateCall: time.Hour + speech},
		Groups: []server.GroupConfig{
			{ID: fire, Type: "prearranged", Members: server.Members(users...)},
			{ID: canteen, Type: "chat", Members: server.Members(users...)},
		},
	}
	for _, id := range users {
		user := server.UserConfig{ID: id, Password: passwordOf(id), Allow: []string{
			"adhoc-group-call", "adhoc-group-call-participation", "request-first-to-answer-call",
		}}
		if id == dispatcher {
			user.Admin, user.Priority = true, new(200)
			user.Allow = append(user.Allow, "force-auto-answer",
				"request-affiliated-groups", "request-to-affiliate-other-users", "recommend-to-affiliate-other-users",
				"request-remote-initiated-ambient-listening", "request-remote-init-private-call", "request-remote-init-group-call",
				"request-private-call-call-back", "cancel-private-call-call-back", "call-transfer", "call-transfer-to-any-user",
				"call-forward-manual-input", "to-modify-adhoc-group-call-participants-info", "regroup")
		}
		config.Users = append(config.Users, user)
	}
	return config
}

// invite tells how to use the running system.
func invite(say func(string, ...any), url, page string) {
	say("")
	say("The server keeps running at %s until Ctrl-C.", url)
	for _, user := range users {
		say("  user %-8s  password %s", user, passwordOf(user))
	}
	say("  groups %s (prearranged) and %s (chat)", fire, canteen)
	say("Try these, each in a terminal of its own:")
	say("  WILCO_PASSWORD=%s wilco radio --server %s --user %s", passwordOf(dispatcher), url, dispatcher)
	say("  WILCO_PASSWORD=%s wilco listen --server %s --user bob --record heard.wav", passwordOf("bob"), url)
	say("  WILCO_PASSWORD=%s wilco call --server %s --user alice bob --play speech.wav", passwordOf("alice"), url)
	say("Simulated radios talk in their own groups, and answer. Call one, such as %s, to hear yourself.", crews[0].radios[0].id)
	say("")
	say("Open the console at %s and log in as %s, with the password %s.", page, dispatcher, passwordOf(dispatcher))
}
