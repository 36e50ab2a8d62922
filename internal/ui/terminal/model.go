package terminal

import (
	"context"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/ui/panel"
)

// repeatGap is longer than the time between the repeats of a key that is held.
const repeatGap = 200 * time.Millisecond

// model is what the screen shows. It belongs to the program's goroutine.
type model struct {
	*Display
	ctx           context.Context
	panel         *panel.Panel
	width, height int

	state    panel.State
	rows     []row
	selected int

	typing     bool
	input      []rune
	typed      int  // numbers the commands
	confirming bool // an emergency awaits its second key
	helpPage   int  // from 1; 0 shows the log

	down     bool // the talk key
	releases bool // the terminal tells when a key goes up
	strokes  int
	struck   time.Time
}

// row is a group, with its call if it has one, or another call.
type row struct {
	group *panel.GroupState
	call  *panel.CallState
}

func (r row) is(other row) bool {
	if r.group != nil && other.group != nil {
		return r.group.ID == other.group.ID
	}
	return r.call != nil && other.call != nil && r.call.Call == other.call.Call
}

// lastStroke says that the talk key has not been struck again since that stroke.
type lastStroke int

func (m *model) Init() tea.Cmd {
	m.Changed()
	return m.awaitState
}

func (m *model) awaitState() tea.Msg {
	select {
	case <-m.changed:
		return m.panel.State()
	case <-m.ctx.Done():
		return nil
	}
}

func (m *model) Update(msg tea.Msg) (tea.Model, tea.Cmd) {
	switch msg := msg.(type) {
	case panel.State:
		m.show(msg)
		return m, m.awaitState
	case tea.WindowSizeMsg:
		m.width, m.height = msg.Width, msg.Height
	case tea.KeyboardEnhancementsMsg:
		m.releases = msg.SupportsEventTypes()
	case tea.KeyReleaseMsg:
		if msg.Code == tea.KeySpace {
			m.release()
		}
	case tea.BlurMsg:
		if m.releases { // the key's release would go to another window
			m.release()
		}
	case lastStroke:
		if int(msg) == m.strokes {
			m.release()
		}
	case tea.PasteMsg:
		if m.typing {
			m.input = append(m.input, []rune(msg.Content)...)
		}
	case tea.KeyPressMsg:
		switch {
		case msg.String() == "ctrl+c":
			return m, tea.Quit
		case m.typing:
			m.edit(msg)
		default:
			return m, m.obey(msg)
		}
	}
	return m, nil
}

// show keeps the selection where it is, or moves it to a private call that is new.
func (m *model) show(s panel.State) {
	before, chosen := m.rows, m.row()
	m.state, m.rows = s, nil
	for i := range s.Groups {
		m.rows = append(m.rows, row{group: &s.Groups[i]})
	}
	for i := range s.Calls {
		r := row{call: &s.Calls[i]}
		if g := slices.IndexFunc(s.Groups, func(g panel.GroupState) bool { return g.Call == r.call.Call }); g >= 0 {
			m.rows[g].call = r.call
			continue
		}
		if m.rows = append(m.rows, r); !m.panel.Pressed() && !slices.ContainsFunc(before, r.is) {
			chosen = r
		}
	}
	m.selected = max(0, slices.IndexFunc(m.rows, chosen.is))
}

func (m *model) row() row {
	if m.selected < len(m.rows) {
		return m.rows[m.selected]
	}
	return row{}
}

// arguments are those of a command.
type arguments map[string]any

func (m *model) do(command string, args arguments) {
	args["command"] = command
	text, _ := json.Marshal(args) // strings and numbers
	m.start(panel.Parse(text))
}

func (m *model) start(r *panel.Request, err error) {
	if err != nil {
		m.Note(err.Error(), true)
		return
	}
	m.panel.Start(m.ctx, r)
}

func (m *model) obey(key tea.KeyPressMsg) tea.Cmd {
	r, confirmed := m.row(), m.confirming
	m.confirming = false
	switch name := key.String(); {
	case name == "q":
		return tea.Quit
	case name == "up" || name == "k":
		m.selected = max(m.selected-1, 0)
	case name == "down" || name == "j":
		m.selected = max(0, min(m.selected+1, len(m.rows)-1))
	case name == "?":
		m.turnHelpPage()
	case name == "esc":
		m.helpPage = 0
	case name == ":":
		m.typing, m.input = true, nil
	case name == "p":
		m.typing, m.input = true, []rune("call ")
	case r == row{}:
	case name == "space":
		return m.strike(r, key.IsRepeat)
	case name == "enter" && r.group == nil:
		m.do("answer", arguments{"call": r.call.Call})
	case name == "enter" && r.group.Affiliated:
		m.do("deaffiliate", arguments{"groups": []string{r.group.ID}})
	case name == "enter":
		m.do("tune", arguments{"groups": []string{r.group.ID}})
	case name == "h" && r.call != nil:
		m.do("hangup", arguments{"call": r.call.Call})
	case name == "e":
		m.confirming = true
	case name == "y" && confirmed:
		m.declare(r)
	case name == "c":
		m.standDown(r)
	}
	return nil
}

// strike works the talk key. Most terminals do not tell when a key goes up, so there
// the floor is released when strokes after the first stop coming. That makes both a
// second tap and the end of holding the key a release.
func (m *model) strike(r row, repeat bool) tea.Cmd {
	if !m.releases {
		repeat = time.Since(m.struck) < repeatGap
	}
	m.strokes, m.struck = m.strokes+1, time.Now()
	stroke := lastStroke(m.strokes)
	// A key that was denied or revoked is up, whatever the user thinks.
	switch m.down = m.down && (repeat || m.panel.Pressed()); {
	case !m.down && !repeat:
		args := arguments{}
		if m.down = true; r.group != nil {
			args["target"] = r.group.ID
		} else {
			args["call"] = r.call.Call
		}
		m.do("press", args)
	case !m.releases:
		return tea.Tick(repeatGap, func(time.Time) tea.Msg { return stroke })
	}
	return nil
}

func (m *model) release() {
	if m.down {
		m.down = false
		m.do("release", arguments{})
	}
}

func (m *model) declare(r row) {
	args := arguments{"level": client.Emergency.String(), "with_alert": true}
	if r.call != nil {
		args["call"] = r.call.Call
		m.do("upgrade", args)
		return
	}
	args["target"] = r.group.ID
	m.do("call", args)
}

// standDown ends what is most urgent in a row: its level, or else its alerts.
func (m *model) standDown(r row) {
	switch {
	case r.call != nil && r.call.Level != client.Normal:
		m.do("downgrade", arguments{"call": r.call.Call})
	case r.group == nil:
	case r.group.Level != client.Normal:
		m.do("cancel-emergency", arguments{"group": r.group.ID})
	default:
		for _, a := range m.state.Alerts {
			if a.Group == r.group.ID {
				m.do("cancel-alert", arguments{"group": a.Group, "user": a.User})
			}
		}
	}
}

func (m *model) edit(key tea.KeyPressMsg) {
	switch key.String() {
	case "esc":
		m.typing = false
	case "backspace":
		m.input = m.input[:max(0, len(m.input)-1)]
	case "ctrl+u":
		m.input = nil
	case "enter":
		m.typing, m.helpPage = false, 0
		if strings.TrimSpace(string(m.input)) == "help" {
			m.turnHelpPage()
			return
		}
		m.typed++
		r, err := panel.ParseWords(string(m.input))
		r.ID = json.RawMessage(strconv.Itoa(m.typed))
		m.start(r, err)
	default:
		m.input = append(m.input, []rune(key.Text)...)
	}
}
