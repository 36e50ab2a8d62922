// Package console tests the web console as its users see it: in Chromium, with a
// microphone that is fed from a file, against radios of the SDK.
package console

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/media/wav"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/ui/console"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

const patience = time.Minute

// spoken is what the browser's microphone hears, over and over.
var spoken = voice.High.Say(voice.RadioCheck)

// system is a server with its console.
type system struct {
	*rig.System
	page string
}

func newSystem(t *testing.T, config server.Config) system {
	users := rig.Users("dispatch", "alice", "bob")
	users[0].Admin, users[0].Allow = true, []string{"regroup"}
	members := server.Members("dispatch", "alice", "bob")
	config.Users, config.Groups = users, []server.GroupConfig{
		{ID: "fire", Members: members, StopTalking: time.Minute}, {ID: "harbour", Members: members},
		{ID: "patches", Members: members, PreconfiguredOnly: true},
	}
	s := rig.Loopback(t, config, nil)
	c := console.Mount(t.Context(), s.Server, nil)
	t.Cleanup(c.Close)
	return system{s, c.URL()}
}

// tab is a page in a browser of its own.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// observe runs before the page. It notes what goes wrong, and can tape all that the
// page sends to the speaker.
const observe = `
window.faults = [];
addEventListener("error", (e) => faults.push(e.message));
addEventListener("unhandledrejection", (e) => faults.push(String(e.reason?.stack ?? e.reason)));
addEventListener("securitypolicyviolation", (e) => faults.push(e.violatedDirective + " " + e.blockedURI));
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (to) {
  if (to instanceof AudioDestinationNode) {
    if (!window.tap) {
      window.tap = this.context.createScriptProcessor(8192, 1, 1);
      tap.onaudioprocess = (e) => window.tape?.push(...e.inputBuffer.getChannelData(0).map((s) => Math.round(s * 32000)));
      connect.call(tap, to);
    }
    connect.call(this, tap);
  }
  return connect.call(this, to);
};
window.find = (selector, text) => [...document.querySelectorAll(selector)].findLast((e) => e.checkVisibility() && e.textContent.includes(text));`

func (s system) browse() tab {
	t := s.T
	microphone := filepath.Join(t.TempDir(), "microphone.wav")
	s.Must(wav.WriteFile(microphone, slices.Concat(spoken, make([]int16, client.SampleRate/2))))
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testkit.Judge(t, "chromium")),
		chromedp.DisableGPU, chromedp.WindowSize(1280, 900), chromedp.WSURLReadTimeout(patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("use-fake-ui-for-media-stream", true), chromedp.Flag("use-fake-device-for-media-stream", true),
		chromedp.Flag("audio-buffer-size", "4096"), // for a busy machine
		chromedp.Flag("use-file-for-fake-audio-capture", microphone))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stop := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	b := tab{t, ctx}
	b.do()
	_, err := chromedp.Call(ctx, page.AddScriptToEvaluateOnNewDocument, page.AddScriptToEvaluateOnNewDocumentParams{Source: observe})
	s.Must(err)
	b.do(chromedp.Navigate(s.URL()))
	t.Cleanup(func() {
		if faults := evaluate[[]string](b, "faults"); len(faults) > 0 {
			t.Errorf("the page has had faults: %q", faults)
		}
	})
	return b
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func evaluate[T any](b tab, format string, args ...any) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](fmt.Sprintf(format, args...)))
	if err != nil {
		b.t.Fatal(err)
	}
	return value
}

// until polls, since a page gives no notice of a change.
func (b tab) until(format string, args ...any) {
	b.t.Helper()
	condition := fmt.Sprintf(format, args...)
	for deadline := time.Now().Add(patience); ; time.Sleep(40 * time.Millisecond) {
		if met, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")")); met { // it fails while a page loads
			return
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("never true: %s\nThe page shows:\n%s", condition, evaluate[string](b, "document.body.innerText"))
		}
	}
}

func (b tab) shows(selector, text string) {
	b.t.Helper()
	b.until("find(%q, %q)", selector, text)
}

func (b tab) lacks(selector string) {
	b.t.Helper()
	b.until("!find(%q, '')", selector)
}

// middle waits for an element, and returns where to point at it.
func (b tab) middle(selector, text string) (x, y float64) {
	b.t.Helper()
	b.shows(selector, text)
	point := evaluate[[2]float64](b, `{
		const e = find(%q, %q);
		e.scrollIntoView({block: "nearest", inline: "nearest"});
		const r = e.getBoundingClientRect();
		[r.x + r.width / 2, r.y + r.height / 2];
	}`, selector, text)
	return point[0], point[1]
}

func (b tab) click(selector, text string) {
	b.t.Helper()
	b.do(chromedp.MouseClickXY(b.middle(selector, text)))
}

// fill types into fields, which are given as names and texts.
func (b tab) fill(pairs ...string) {
	b.t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		b.click("input[name="+pair[0]+"]", "")
		evaluate[any](b, "document.activeElement.select() ?? null")
		if _, err := chromedp.Call(b.ctx, input.InsertText, input.InsertTextParams{Text: pair[1]}); err != nil {
			b.t.Fatal(err)
		}
	}
}

func (b tab) logIn(user string) {
	b.t.Helper()
	b.fill("user", user, "password", rig.Password)
	b.do(chromedp.KeyEvent("\r"))
	b.until(`document.querySelectorAll(".switch[aria-checked=true]").length === 2`)
}

// space puts the space bar down, or lets it up.
func (b tab) space(down bool) {
	b.t.Helper()
	params := input.DispatchKeyEventParams{Type: "keyUp", Key: " ", Code: "Space"}
	if down {
		params.Type = "keyDown"
	}
	if _, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, params); err != nil {
		b.t.Fatal(err)
	}
}

// likeness returns how well some stretch of heard matches said. A browser's voice processing
// changes the level and the edges, so only the loudness contour is judged.
func likeness(heard, said []int16) (best float64) {
	for ; len(heard) >= len(said); heard = heard[client.FrameSamples/2:] {
		if match, _ := voice.Check(said, heard[:len(said)]); match.Level > 0.1 {
			best = max(best, match.Correlation)
		}
	}
	return best
}

// hearsMicrophone waits until a call has had all of spoken in one piece. On a busy
// machine a browser's sound has gaps, and that takes some rounds of the file.
func (s system) hearsMicrophone(call *client.Call) {
	s.T.Helper()
	var heard []int16
	for ctx := s.Context(); likeness(heard, spoken) < voice.MinCorrelation; {
		heard = heard[max(0, len(heard)-len(spoken)):]
		for range 25 {
			frame, err := call.ReadFrame(ctx)
			s.Must(err)
			heard = append(heard, frame.Samples...)
		}
	}
}

// plays has a sound made, again if it had gaps, until the speaker has had said.
func (b tab) plays(said []int16, sound func()) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		evaluate[any](b, "window.tape = []")
		sound()
		b.until("tape.length > %d", evaluate[int](b, "tape.length")+client.SampleRate)
		if likeness(evaluate[[]int16](b, "{ const taped = tape; tape = null; taped; }"), said) >= voice.MinCorrelation {
			return
		}
	}
	b.t.Fatal("the page has not played what was said")
}
