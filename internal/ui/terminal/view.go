package terminal

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/ui/panel"
)

// The terminal's own colours, so that they suit its theme.
var (
	bold   = ansi.Style{}.Bold().Styled
	faint  = ansi.Style{}.Faint().Styled
	green  = ansi.Style{}.Bold().ForegroundColor(ansi.Green).Styled
	yellow = ansi.Style{}.Bold().ForegroundColor(ansi.Yellow).Styled
	cyan   = ansi.Style{}.Bold().ForegroundColor(ansi.Cyan).Styled
	red    = ansi.Style{}.ForegroundColor(ansi.Red).Styled
	alarm  = ansi.Style{}.Bold().ForegroundColor(ansi.BrightWhite).BackgroundColor(ansi.Red).Styled
)

const keyHelp = "space talk  enter on/off  p call  h end  e emergency  c cancel  ? more  q quit"

func (m *model) View() tea.View {
	lines := m.top()
	room := m.room(lines)
	var below []string
	if m.helpPage > 0 {
		below = helpLines()
		below = below[min(len(below), (m.helpPage-1)*room):]
	} else {
		below = m.logLines(room)
	}
	lines = append(lines, append(below, make([]string, room)...)[:room]...)
	lines = append(lines, m.footer())
	for i, line := range lines {
		lines[i] = ansi.Truncate(line, m.width, "…")
	}
	v := tea.NewView(strings.Join(lines, "\n"))
	v.AltScreen, v.ReportFocus, v.KeyboardEnhancements.ReportEventTypes = true, true, true
	return v
}

func (m *model) room(top []string) int { return max(0, m.height-len(top)-1) }

// top is the heading, the alerts, and as many rows as half the screen takes.
func (m *model) top() []string {
	standing := green("on the air")
	if !m.state.OnAir {
		standing = yellow("OFF THE AIR")
	} else if m.state.OffNetwork {
		standing = yellow("off the network")
	}
	lines := []string{fmt.Sprintf(" %s  %s  %s", bold("Wilco"), m.short(m.state.User), standing)}
	for _, a := range m.state.Alerts[max(0, len(m.state.Alerts)-3):] {
		lines = append(lines, alarm(pad(fmt.Sprintf(" EMERGENCY ALERT from %s in %s", m.short(a.User), m.short(a.Group)), m.width)))
	}
	if r := m.row(); r.call != nil && r.call.Gateway {
		lines = append(lines, yellow(" The encryption of this call ends at a gateway, short of some who take part."))
	}
	for _, c := range m.state.CallBacks[max(0, len(m.state.CallBacks)-3):] {
		if !c.Outgoing {
			lines = append(lines, yellow(fmt.Sprintf(" %s asks to be called back (%s)", m.short(c.User), m.printable(string(c.Urgency)))))
		}
	}
	lines = append(lines, "")
	shown := max(1, m.height/2-len(lines))
	first := max(0, m.selected-shown+1)
	for i := first; i < min(len(m.rows), first+shown); i++ {
		lines = append(lines, m.rowLine(m.rows[i], i == m.selected))
	}
	if len(m.rows) == 0 {
		lines = append(lines, faint("   no groups: p calls a user"))
	}
	return append(lines, faint(strings.Repeat("─", m.width)))
}

func (m *model) short(id string) string { return m.printable(m.name(id)) }

func pad(text string, width int) string {
	text = ansi.Truncate(text, width, "…")
	return text + strings.Repeat(" ", max(0, width-ansi.StringWidth(text)))
}

func (m *model) rowLine(r row, selected bool) string {
	mark, name, kind, level := green("●"), "", client.CallKind(""), client.Normal
	if r.call != nil {
		name, kind, level = m.short(cmp.Or(r.call.Peer(), r.call.Group)), r.call.Kind, r.call.Level
	}
	if g := r.group; g != nil {
		name, kind, level = cmp.Or(m.printable(g.Name), m.short(g.ID)), g.Kind, max(level, g.Level)
		if !g.Affiliated {
			mark = faint("○")
		}
	}
	cursor, name := " ", pad(name, 18)
	if selected {
		cursor, name = bold(">"), bold(name)
	}
	line := fmt.Sprintf(" %s %s %s %s %s", cursor, mark, name, faint(pad(string(kind), 12)), m.activity(r))
	if level != client.Normal {
		line += "  " + alarm(" "+strings.ToUpper(level.String())+" ")
	}
	if r.call != nil && r.call.Codec != "" && !r.call.Encrypted {
		line += "  " + yellow("NOT ENCRYPTED")
	}
	if r.group != nil && slices.ContainsFunc(m.state.Regroups, func(g client.Regroup) bool { return slices.Contains(g.Groups, r.group.ID) }) {
		line += "  " + cyan("PATCHED")
	}
	if r.call != nil && r.call.Gateway {
		line += "  " + yellow("SECURITY GATEWAY")
	}
	return line
}

func (m *model) activity(r row) string {
	c := r.call
	switch {
	case c == nil && slices.Contains(m.state.Pressed, r.group.ID):
		return yellow("calling")
	case c == nil && r.group.Affiliated:
		return faint("idle")
	case c == nil:
		return faint("off")
	case c.Ringing:
		return yellow("RINGING: enter answers, h declines")
	case c.OnHold:
		return yellow("on hold")
	case c.Codec == "":
		return yellow("calling")
	}
	var parts []string
	for _, id := range c.Talkers {
		name := m.short(id)
		if alias := c.TalkerAliases[id]; alias != "" {
			name += " as " + m.short(alias)
		}
		parts = append(parts, cyan(name+" is talking"))
	}
	switch {
	case c.Floor == panel.Talking:
		parts = append(parts, green("YOU ARE TALKING"))
	case c.Floor == panel.Queued && c.Place > 0:
		parts = append(parts, yellow(fmt.Sprint("queued, place ", c.Place)))
	case c.Floor != panel.Listening:
		parts = append(parts, yellow(string(c.Floor)))
	}
	return cmp.Or(strings.Join(parts, ", "), "in call")
}

func (m *model) logLines(room int) (lines []string) {
	const margin = len(" 15:04:05 ")
	for _, e := range m.lastLines(room) {
		stamp := e.time.Format(" 15:04:05 ")
		for text := range strings.SplitSeq(ansi.Wrap(e.text, max(1, m.width-margin), ""), "\n") {
			if e.trouble {
				text = red(text)
			}
			lines, stamp = append(lines, faint(stamp)+text), strings.Repeat(" ", margin)
		}
	}
	return lines[max(0, len(lines)-room):]
}

func helpLines() []string {
	lines := []string{
		" Hold space to talk, or tap it to start and again to stop. ↑ and ↓ choose the row.",
		" : takes a command, such as " + bold("call bob ring level=emergency") + ". ? turns the page.",
	}
	for _, e := range panel.Help() {
		lines = append(lines, " "+bold(e.Usage)+"  "+faint(e.Help))
	}
	return lines
}

func (m *model) turnHelpPage() {
	if m.helpPage++; (m.helpPage-1)*m.room(m.top()) >= len(helpLines()) {
		m.helpPage = 0
	}
}

func (m *model) footer() string {
	switch {
	case m.typing:
		line := " :" + m.printable(string(m.input)) + "█"
		return ansi.TruncateLeft(line, ansi.StringWidth(line)-m.width, "")
	case m.confirming:
		return alarm(pad(" Declare an EMERGENCY? y confirms, any other key does not", m.width))
	}
	return faint(keyHelp)
}
