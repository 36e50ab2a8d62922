package console

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var screenshots = flag.String("screenshots", "", "write a picture of each view to this `directory`")

const fire = `.tile[aria-label="fire"]`

// shift is a dispatcher at the console, and two radios. Its parts share a browser,
// which is slow to start.
type shift struct {
	system
	tab
	alice, bob *rig.Radio
}

func TestAShift(t *testing.T) {
	s := newSystem(t, server.Config{})
	w := shift{s, s.browse(), s.Member("alice", "fire"), s.Member("bob", "fire")}
	w.fill("user", "dispatch", "password", "wrong")
	w.click("button", "Log in")
	w.shows(".failure", "Wrong user name or password")
	w.logIn("dispatch")

	for _, part := range []func(){w.talk, w.loseTheFloor, w.emergency, w.privateCalls, w.patch, w.administer, w.everyView} {
		part()
	}
	w.click(`[aria-label="Log out"]`, "")
	w.shows("button", "Log in")
}

func (w shift) talk() {
	x, y := w.middle(fire+" .talk", "Hold to talk")
	w.do(chromedp.MouseEvent(input.DispatchMouseEventType("mousePressed"), x, y, chromedp.ButtonLeft, chromedp.ClickCount(1)))
	call := w.alice.MustAccept()
	w.Want("the talker", w.alice.Expect(client.FloorTaken).Users, []string{rig.ID("dispatch")})
	w.hearsMicrophone(call)

	granted := make(chan *client.Talk)
	go func() {
		talk, _ := call.Talk(w.Context()) // nil fails below
		granted <- talk
	}()
	w.shows(fire+" .queue", "alice")
	w.do(chromedp.MouseEvent(input.DispatchMouseEventType("mouseReleased"), x, y, chromedp.ButtonLeft, chromedp.ClickCount(1)))
	talk := <-granted
	w.shows(fire+" .talker", "alice")
	w.shows(".unit", "Talking")
	w.Must(talk.Close())

	answer := voice.Low.Say(voice.LoudAndClear)
	w.plays(answer, func() { w.Say(call, answer) })
	w.plays(answer, func() {
		w.click(`.replay li:first-child [aria-label^="Replay alice"]`, "")
		w.lacks(".replay [aria-pressed=true]")
	})
}

// loseTheFloor holds the space bar, and never lets go.
func (w shift) loseTheFloor() {
	for _, mishap := range []func(){
		func() { evaluate[bool](w.tab, `dispatchEvent(new Event("blur"))`) },
		func() { w.do(chromedp.Reload()) },
	} {
		w.space(true)
		w.shows("#talk", "Talking")
		w.shows(fire+" .talker", "You")
		w.alice.Drain()
		mishap()
		w.shows(fire+" .floor", "The floor is free")
		w.alice.Expect(client.FloorIdle)
		w.space(false)
	}
}

func (w shift) emergency() {
	w.Must(w.alice.SetPosition(w.Context(), client.Position{Latitude: 53.54, Longitude: 9.96}))
	w.Must(w.alice.MustCall("fire").Upgrade(w.Context(), client.Emergency, client.WithAlert()))
	w.shows(".alarm.fresh", "Emergency: alice")
	w.shows(".marker.emergency", "alice")
	w.until(`document.title.includes("EMERGENCY")`)
	w.look("emergency")
	w.click(".alarm button", "Acknowledge")
	w.lacks(".alarm.fresh")
	w.bob.Expect(client.AlertRaised)

	w.click(".alarm button", "Cancel")
	w.click("dialog button", "Cancel emergency")
	w.lacks(".alarm, dialog")
	w.bob.Expect(client.AlertCancelled)
	w.Want("the group's level", w.bob.EmergencyState("fire").Level, client.Normal)
}

func (w shift) privateCalls() {
	w.bob.MustAccept() // the group's
	w.click(".unit", "bob")
	w.look("unit")
	w.click(".action", "Full-duplex call")
	call := w.bob.MustAccept()
	for call.Info().Kind != client.Private {
		call = w.bob.MustAccept()
	}
	w.Want("full duplex", call.Info().Duplex, true)
	w.shows("#talk", "Microphone on")
	_, err := call.ReadFrame(w.Context())
	w.Must(err)
	w.click(`[aria-label="Hang up on bob"]`, "")
	w.Ended(call)
	w.lacks(`.tile[aria-label="bob"]`)

	answered := make(chan error)
	go func() {
		call, err = w.bob.Call(w.Context(), "dispatch", client.Ring())
		answered <- err
	}()
	w.click(".tile button", "Answer")
	w.Must(<-answered)
	call.Hangup()
	w.lacks(`.tile[aria-label="bob"]`)
}

func (w shift) patch() {
	w.click("button", "Patch")
	w.click("dialog .check", "fire")
	w.click("dialog .check", "harbour")
	w.click("dialog button.primary", "Patch")
	w.Want("the patched groups", w.bob.Expect(client.Regrouped).Groups, []string{rig.ID("fire"), rig.ID("harbour")})
	w.shows(fire+" .badge", "Patched")
	w.lacks("dialog")
	w.look("patch")
	w.click(".patch button", "Remove")
	w.bob.Expect(client.RegroupRemoved)
	w.lacks(".patch")
}

func (w shift) administer() {
	const name = `<img src=x> & "Eve"`
	w.click("nav a", "Users")
	w.click("button", "Add user")
	w.fill("id", "eve", "name", name, "password", rig.Password, "groups", "nowhere")
	w.click("dialog button.primary", "Add")
	w.shows("dialog .failure", "nowhere")
	w.fill("groups", "harbour")
	w.look("user")
	w.click("dialog button.primary", "Add")
	w.shows("td strong", name)

	eve := w.Radio("eve")
	call := eve.MustCall("harbour")
	w.click("nav a", "Live calls")
	w.shows("td", "harbour")
	w.look("calls")
	w.click("td", "harbour")
	w.shows(".arrow", "INVITE")
	w.look("ladder")
	w.click("button", "Release")
	w.click("dialog button", "Release")
	w.Ended(call)

	w.click("nav a", "Users")
	w.click("td", name)
	w.click("summary", "Rights")
	w.click(`input[value="private-call"]`, "")
	w.look("rights")
	w.click("dialog button", "Save")
	w.lacks("dialog")
	_, err := eve.Call(w.Context(), "bob")
	w.WantRefusal(err, 403, 107)
	w.click("nav a", "Audit log")
	w.shows("td", "eve")
}

func (w shift) everyView() {
	for _, view := range []string{"users", "groups", "aliases", "records", "audit", "dispatch"} {
		w.click(`nav a[href="#`+view+`"]`, "")
		w.shows(`nav a[aria-current][href="#`+view+`"]`, "")
		w.shows("main .card", "")
		w.look(view)
	}
}

// look checks that a view fits a phone and a desktop.
func (w shift) look(name string) {
	w.t.Helper()
	for _, width := range []int64{360, 1280} {
		w.do(chromedp.EmulateViewport(width, 800))
		w.until(`innerWidth === %d && [...document.querySelectorAll("html, main, dialog, .sheet .body, .listing .scroller")].every((e) => e.scrollWidth <= e.clientWidth)`, width)
		if *screenshots != "" {
			picture, err := chromedp.Run(w.ctx, chromedp.CaptureScreenshot())
			w.Must(err)
			w.Must(os.WriteFile(filepath.Join(*screenshots, fmt.Sprintf("%s-%d.png", name, width)), picture, 0o666))
		}
	}
}
