// Package commands tests the wilco binary as its users run it: in processes of its
// own, over real sockets, and judged by other people's programs.
package commands

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	// The tests run this code, so a change to it must void their cached result.
	_ "github.com/wilco-mcptt/wilco/internal/ui/cli"
)

// binaries is the directory of the programs under test.
var binaries string

func TestMain(m *testing.M) {
	// The tests spend their time waiting for speech, so many can share a core.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	os.Exit(buildAndRun(m))
}

func buildAndRun(m *testing.M) int {
	var err error
	if binaries, err = os.MkdirTemp("", "wilco-commands-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binaries)
	build := exec.Command("go", "build", "-buildvcs=false", "-o", binaries+string(filepath.Separator), "./cmd/wilco", "./examples/...")
	build.Dir = filepath.Join("..", "..")
	if out, err := build.CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "go build: %v\n%s", err, out)
		return 1
	}
	return m.Run()
}
