package floor

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

var sydney, quito = At(-33.86, 151.21), At(-0.22, -78.51).WithAltitude(2850)

// checkTalkers has a Participant report a Floor Taken. SSRCs are not compared.
func checkTalkers(t *testing.T, m rtcpapp.Floor, want ...Talker) {
	t.Helper()
	got := inCall(t, Session{}).Receive(epoch, overTheWire(t, &m)).Events[0].Talkers
	for i := range got {
		got[i].SSRC = 0
	}
	if !slices.Equal(got, want) {
		t.Errorf("\n got %+v\nwant %+v", got, want)
	}
}

func TestCoordinates(t *testing.T) {
	for l, want := range map[Location]string{
		At(45, 90):                    "400000400000 45 90 true 0 false",
		At(-45, -90).WithAltitude(-3): "c00000c000008003 -45 -90 true -3 true",
		At(90, 180).WithAltitude(1e5): "7fffff8000007fff 90 -180 true 32767 true",
		At(math.NaN(), 0):             " 0 0 false 0 false",
	} {
		lat, lon, ok := l.Degrees()
		metres, known := l.Altitude()
		if got := fmt.Sprintf("%x %.5g %.5g %v %d %v", l.value+l.altitude, lat, lon, ok, metres, known); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	if l := At(91, 0).WithAltitude(1); l != (Location{}) {
		t.Errorf("beyond the pole is %v", l)
	}
}

func TestLocationInRequest(t *testing.T) {
	for _, c := range []struct {
		allowed bool
		at      Location
		single  bool
		listed  int
	}{{true, sydney, true, 0}, {true, quito, false, 2}, {true, Location{}, false, 0}, {false, sydney, false, 0}} {
		h := newHandset(t, Config{ShareLocation: c.allowed})
		h.Establish(h.now, Session{})
		h.SetLocation(c.at)
		h.press(0, "Request")
		first := h.last.Send[0]
		h.wait(500*ms, "Request")
		for _, m := range []rtcpapp.Floor{first, h.last.Send[0]} {
			if m.Location.Set != c.single || len(m.Locations) != c.listed || c.allowed && at(locationsIn(&m), 0) != c.at {
				t.Errorf("%+v: the request is %+v", c, m)
			}
		}
	}
}

func TestAliasAndLocationInTaken(t *testing.T) {
	request := rtcpapp.Floor{Type: rtcpapp.FloorRequest, Alias: "claimed"}
	quito.put(&request)
	for _, c := range []struct {
		member Member
		want   Talker
	}{
		{Member{Alias: "chief", Location: sydney, ShareLocation: true}, Talker{UserID: "a", Alias: "chief", Location: quito}},
		{Member{Location: sydney}, Talker{UserID: "a"}},
		{Member{Alias: "chief", ShareLocation: true, Private: true}, Talker{}},
		{Member{Alias: strings.Repeat("x", 256)}, Talker{UserID: "a"}},
	} {
		k := newDesk(t, Policy{}, c.member, Member{})
		k.show(k.Receive(k.now, a, &request))
		checkTalkers(t, k.sent(b), c.want)
	}

	k := busy(t, Policy{}, Member{}, Member{})
	k.SetAlias(a, "driver")
	k.SetLocation(a, sydney)
	k.SetShareLocation(a, true)
	k.ask(a, 0, "a: Granted")
	k.join(c, Member{}, "c: Taken a")
	checkTalkers(t, k.sent(c), Talker{UserID: "a", Alias: "driver", Location: sydney})
}

func TestListsInTaken(t *testing.T) {
	k := busy(t, Policy{Talkers: 3}, Member{Location: sydney}, Member{}, Member{Alias: "chief", Location: quito, ShareLocation: true}, Member{})
	request := &rtcpapp.Floor{Type: rtcpapp.FloorRequest}
	k.show(k.Receive(k.now, b, request))
	if m := k.sent(d); m.GrantedUsers == nil || m.Aliases != nil || m.Locations != nil || m.Location.Set {
		t.Errorf("with nothing to say, Floor Taken is %+v", m)
	}
	k.show(k.Receive(k.now, c, request))
	checkTalkers(t, k.sent(d), Talker{UserID: "a"}, Talker{UserID: "b"}, Talker{UserID: "c", Alias: "chief", Location: At(-0.22, -78.51)})

	k.SetAlias(a, strings.Repeat("x", 250)) // the list overflows, but the latest talker keeps its own field
	k.SetShareLocation(c, false)
	k.show(k.Remind(k.now, d))
	checkTalkers(t, k.sent(d), Talker{UserID: "a"}, Talker{UserID: "b"}, Talker{UserID: "c", Alias: "chief"})
}
