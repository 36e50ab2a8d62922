package cli

import (
	"errors"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/client"
)

func TestTextCannotSteerTheTerminal(t *testing.T) {
	var screen strings.Builder
	out := &console{results: &screen, progress: &screen}
	r := reporter{names: names{"@example.org"}, news: out.result, trouble: out.note}
	r.report(client.Event{Kind: client.CallMissed, User: "sip:zoë\x1b[2J@example.org", Err: errors.New("a\r\nb\u009bc\u202ed\a\x9b%s")})
	if want := "missed a call from zoë [2J: a  b c d \ufffd%s\n"; screen.String() != want {
		t.Errorf("the screen shows %q, want %q", screen.String(), want)
	}
}
