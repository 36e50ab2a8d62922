package cli

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"unicode"
)

// console prints whole lines, from any goroutine. Nothing in a line can steer a
// terminal, since much of it comes from the network.
type console struct {
	mu                sync.Mutex
	results, progress io.Writer
	reserved          string // a word that only announce may print
	withheld          []string
	unread            bool // a result could not be written
}

// result prints on standard output.
func (c *console) result(format string, args ...any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.print(c.results, fmt.Sprintf(format, args...))
}

// note prints on standard error.
func (c *console) note(format string, args ...any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.print(c.progress, fmt.Sprintf(format, args...))
}

// fail prints the last line.
func (c *console) fail(line string) {
	c.reserve("")
	c.note("%s", line)
}

// reserve holds back the lines that contain a word until announce, so that a
// script can wait for that word.
func (c *console) reserve(word string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.reserved = word
}

// announce prints the line that has the reserved word, and those held back.
func (c *console) announce(format string, args ...any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.reserved = ""
	c.print(c.progress, fmt.Sprintf(format, args...))
	for _, line := range c.withheld {
		c.print(c.progress, line)
	}
	c.withheld = nil
}

// yieldOutput gives standard output away, and prints results beside the progress.
func (c *console) yieldOutput() io.Writer {
	c.mu.Lock()
	defer c.mu.Unlock()
	out := c.results
	c.results = c.progress
	return out
}

func (c *console) print(to io.Writer, line string) {
	if c.reserved != "" && to == c.progress && strings.Contains(strings.ToLower(line), c.reserved) {
		c.withheld = append(c.withheld, line)
		return
	}
	if _, err := fmt.Fprintln(to, printable(line)); err != nil && to == c.results {
		c.unread = true
	}
}

// abandoned reports whether standard output no longer takes results.
func (c *console) abandoned() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.unread
}

// printable replaces control and formatting characters.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return ' '
	}, s)
}

// Write takes one record of a log.
func (c *console) Write(record []byte) (int, error) {
	c.note("%s", strings.TrimSuffix(string(record), "\n"))
	return len(record), nil
}

// log returns a log on standard error, of errors or of everything.
func (c *console) log(verbose bool) *slog.Logger {
	level := slog.LevelError
	if verbose {
		level = slog.LevelDebug
	}
	return slog.New(slog.NewTextHandler(c, &slog.HandlerOptions{Level: level}))
}
