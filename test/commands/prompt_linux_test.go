package commands

import (
	"fmt"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestPasswordPrompt(t *testing.T) {
	s := newSystem(t, people)
	keyboard, terminal := openTerminal(t)
	echoes := func() bool {
		state, err := unix.IoctlGetTermios(int(terminal.Fd()), unix.TCGETS)
		if err != nil {
			t.Fatal(err)
		}
		return state.Lflag&unix.ECHO != 0
	}
	s.stdin = terminal
	ask := func() *process {
		p := s.wilco("listen", "--server", s.url, "--user", "bob")
		p.stderr.shows("Password for bob: ")
		// A terminal gives no notice of a change of mode.
		for deadline := time.Now().Add(patience); echoes(); time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("the prompt echoes")
			}
		}
		return p
	}

	ask().stop()
	if !echoes() {
		t.Fatal("an interrupted prompt has left the echo off")
	}
	bob := ask()
	fmt.Fprintln(keyboard, "bob-secret")
	bob.stderr.shows("ready")
}

// openTerminal returns the two ends of a pseudo-terminal.
func openTerminal(t *testing.T) (keyboard, terminal *os.File) {
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skipf("there are no pseudo-terminals: %v", err)
	}
	t.Cleanup(func() { keyboard.Close() })
	number, err := unix.IoctlGetInt(int(keyboard.Fd()), unix.TIOCGPTN)
	if err == nil {
		err = unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0)
	}
	if err == nil {
		terminal, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { terminal.Close() })
	return keyboard, terminal
}
