package cli

import (
	"fmt"
	"os"
	"strings"
)

// bar returns what shows the progress of one stage after another, for one goroutine at a
// time. In a terminal that is a bar, and anywhere else a line for each stage.
func (c *console) bar() func(stage string, done, total int) {
	const width = 30
	file, _ := c.progress.(*os.File)
	live := file != nil && isTerminal(file)
	var current string
	shown := -1
	return func(stage string, done, total int) {
		percent := 100 * done / max(total, 1)
		switch {
		case !live && stage != current:
			c.note("%s", stage)
		case live && (stage != current || percent != shown):
			c.mu.Lock()
			fmt.Fprintf(file, "\r\x1b[K%-22s [%-*s] %d of %d", stage, width, strings.Repeat("=", width*percent/100), done, total)
			if done == total {
				fmt.Fprintln(file)
			}
			c.mu.Unlock()
		}
		current, shown = stage, percent
	}
}
