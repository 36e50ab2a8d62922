// Wilco is an MCPTT server and its radios. See docs/commands.md.
package main

import (
	"os"

	"github.com/wilco-mcptt/wilco/internal/ui/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:])) }
