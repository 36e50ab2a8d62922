package emergency

import (
	"errors"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// ind reads "+e -a +p @bob": emergency, alert and peril as true or false, and
// whose alert it is.
func ind(text string) (i Indications) {
	for word := range strings.FieldsSeq(text) {
		if user, ok := strings.CutPrefix(word, "@"); ok {
			i.OriginatedBy = user
			continue
		}
		*map[byte]*xmldoc.Flag{'e': &i.Emergency, 'a': &i.Alert, 'p': &i.ImminentPeril}[word[1]] = xmldoc.FlagOf(word[0] == '+')
	}
	return i
}

// combinations returns all 27.
func combinations() (all []Indications) {
	flags := []xmldoc.Flag{xmldoc.Absent, xmldoc.True, xmldoc.False}
	for n := range 27 {
		all = append(all, Indications{Emergency: flags[n%3], Alert: flags[n/3%3], ImminentPeril: flags[n/9]})
	}
	return all
}

func TestValidate(t *testing.T) {
	valid := make(map[Indications]bool)
	for _, text := range []string{"", "+a", "-a", "+e +a", "+e -a", "-e", "-e +a", "-e -a", "+p", "-p"} {
		valid[ind(text)] = true
	}
	for _, i := range combinations() {
		if err := i.Validate(); valid[i] && err != nil || !valid[i] && !errors.Is(err, warning.InvalidCombination) {
			t.Errorf("%+v: %v", i, err)
		}
	}
}

func TestClaimed(t *testing.T) {
	for value, want := range map[string]Level{
		"": Normal, "mcpttp.0": Normal, "mcpttp.1": Normal, "mcpttq.15": Normal, "mcpttp.150": Normal,
		"mcpttp.8": ImminentPeril, "MCPTTP.15": Emergency, "mcpttp.15, mcpttp.8": Emergency, "ets.0 , mcpttp.8": ImminentPeril,
	} {
		if got := Claimed(value); got != want {
			t.Errorf("Claimed(%q) = %v, want %v", value, got, want)
		}
	}
}

func TestRewordings(t *testing.T) {
	for _, c := range []struct {
		name     string
		reword   func(Indications) Indications
		from, to string
	}{
		{"opening", Indications.Opening, "+e +a @bob", "+e +a"},
		{"opening", Indications.Opening, "+p", "+p"},
		{"opening", Indications.Opening, "-e -a", ""},
		{"opening", Indications.Opening, "+a", ""},
		{"notification", Indications.Notification, "+e -a -p", "+e -p"},
		{"notification", Indications.Notification, "+e +a", "+e +a"},
		{"notification", Indications.Notification, "-e -p", "-p"},
		{"notification", Indications.Notification, "-e -a @bob", "-e -a @bob"},
		{"emergency", Emergency.With, "", "+e -a"},
		{"emergency", Emergency.With, "+a -p", "+e +a -p"},
		{"peril", ImminentPeril.With, "", "+p"},
		{"normal", Normal.With, "", ""},
	} {
		if got := c.reword(ind(c.from)); got != ind(c.to) {
			t.Errorf("%s of %q is %+v, want %q", c.name, c.from, got, c.to)
		}
	}
}

func TestCallType(t *testing.T) {
	for _, c := range []struct {
		level     Level
		broadcast bool
		want      rtcpapp.Indicator
	}{
		{Normal, false, rtcpapp.NormalCall},
		{Normal, true, rtcpapp.BroadcastCall},
		{ImminentPeril, false, rtcpapp.ImminentPerilCall},
		{Emergency, true, rtcpapp.EmergencyCall | rtcpapp.BroadcastCall},
	} {
		if got := c.level.CallType(c.broadcast); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
