package throttle

import (
	"net/netip"
	"strconv"
	"testing"
	"testing/synctest"
	"time"
)

func TestGuessesAreFewAndTheUserIsNotLockedOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g Guard
		address := func(n int) netip.Addr { return netip.AddrFrom4([4]byte{198, 18, byte(n >> 8), byte(n)}) }
		guesses := func(attempt func(int) (string, netip.Addr)) (made int) {
			for i := range 1000 {
				if name, from := attempt(i); g.Wait(name, from) == 0 {
					g.Record(name, from, false)
					made++
				}
			}
			return made
		}
		home := address(9999)
		g.Record("bob", home, true)
		for want, attempt := range map[int]func(int) (string, netip.Addr){
			10:  func(i int) (string, netip.Addr) { return "alice", netip.MustParseAddr("2001:db8::" + strconv.Itoa(i)) },
			50:  func(i int) (string, netip.Addr) { return "bob", address(i) },
			200: func(i int) (string, netip.Addr) { return strconv.Itoa(i), home },
		} {
			if got := guesses(attempt); got != want {
				t.Errorf("%d guesses, want %d", got, want)
			}
		}
		if g.Wait("bob", home) != 0 || g.Wait("bob", address(5000)) != time.Minute {
			t.Errorf("bob waits %v at home and %v elsewhere", g.Wait("bob", home), g.Wait("bob", address(5000)))
		}
		time.Sleep(time.Minute)
		if got := guesses(func(i int) (string, netip.Addr) { return "bob", address(i) }); got != 1 {
			t.Errorf("%d guesses a minute later", got)
		}
	})
}
