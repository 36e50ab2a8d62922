package terminal

import (
	"strings"
	"testing"

	"github.com/charmbracelet/x/ansi"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/ui/panel"
)

func TestWarningsFitAnyScreen(t *testing.T) {
	same := func(s string) string { return s }
	m := &model{Display: New(same, same)}
	m.show(panel.State{
		OnAir:  true,
		Groups: []panel.GroupState{{ID: "yard", Call: 1}, {ID: "open", Call: 2}},
		Calls: []panel.CallState{
			{Call: 1, Floor: panel.Listening, CallInfo: client.CallInfo{Codec: "opus", Encrypted: true, Gateway: true}},
			{Call: 2, Floor: panel.Listening, CallInfo: client.CallInfo{Codec: "opus"}},
		},
	})
	m.Note(strings.Repeat("a long line ", 40), true)
	var screen string
	for _, size := range [][2]int{{1, 1}, {20, 8}, {80, 24}} {
		m.width, m.height = size[0], size[1]
		screen = ansi.Strip(m.View().Content)
		for line := range strings.SplitSeq(screen, "\n") {
			if ansi.StringWidth(line) > m.width {
				t.Errorf("%q is wider than %d", line, m.width)
			}
		}
	}
	for _, want := range []string{"SECURITY GATEWAY", "ends at a gateway", "NOT ENCRYPTED"} {
		if !strings.Contains(screen, want) {
			t.Errorf("the screen lacks %q:\n%s", want, screen)
		}
	}
}
