package cli

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
)

//go:embed init.yaml
var firstConfig string

func initCommand(out *console) *cobra.Command {
	return &cobra.Command{
		Use:   "init [DIR]",
		Short: "Write a first configuration",
		Long: `Writes a commented wilco.yaml into DIR or the current directory, with a first
administrator and a random password. It never overwrites a file.`,
		Args: arguments(0, 1, ""),
		RunE: run(func(_ context.Context, args []string) error {
			path, password := filepath.Join(append(args, configName)...), rand.Text()
			if err := writeNew(path, strings.Replace(firstConfig, "PASSWORD", password, 1)); err != nil {
				return err
			}
			out.result("wrote %s", path)
			out.result("user: admin")
			out.result("password: %s", password)
			out.note("Add your users to it, and then run: wilco serve --config %s", path)
			return nil
		}),
	}
}

// writeNew makes a file that only its owner can read.
func writeNew(path, text string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return cannotWrite(path, err)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	switch {
	case errors.Is(err, fs.ErrExist):
		return fmt.Errorf("%s exists, and is left as it is: edit it, or name another directory", path)
	case err != nil:
		return cannotWrite(path, err)
	}
	_, err = file.WriteString(text)
	if closing := file.Close(); err == nil {
		err = closing
	}
	if err != nil {
		_ = os.Remove(path) // half a file would stop the next attempt
		return cannotWrite(path, err)
	}
	return nil
}
