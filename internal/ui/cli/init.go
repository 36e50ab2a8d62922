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
	cmd := &cobra.Command{
		Use:   "init [DIR]",
		Short: "Write a first configuration",
		Long: `Writes a commented wilco.yaml into DIR or the current directory, with a first
administrator and a random password. It never overwrites a file.`,
		Args: arguments(0, 1, ""),
	}
	secure := cmd.Flags().Bool("tls", false, "also make a local certificate authority, and serve HTTP and SIP over TLS")
	hosts := cmd.Flags().StringSlice("host", nil, "with TLS, a `NAME` or IP address of this server beside loopback; repeat it for more")
	cmd.RunE = run(func(_ context.Context, args []string) error {
		path, password := filepath.Join(append(args, configName)...), rand.Text()
		text, dir := strings.Replace(firstConfig, "PASSWORD", password, 1), filepath.Join(filepath.Dir(path), tlsDirectory)
		if *secure = *secure || len(*hosts) > 0; *secure {
			if err := checkHosts(*hosts); err != nil {
				return err
			}
			if _, err := os.Stat(dir); err == nil {
				return fmt.Errorf("%s exists, and is left as it is: name another directory", dir)
			}
			text = withTLS.Replace(text)
		}
		if err := writeNew(path, text); err != nil {
			return err
		}
		out.result("wrote %s", path)
		out.result("user: admin")
		out.result("password: %s", password)
		if *secure {
			if err := issueCertificate(out, dir, "server", append(*hosts, "localhost", "127.0.0.1", "::1")); err != nil {
				return err
			}
		}
		out.note("Add your users to it, and then run: wilco serve --config %s", path)
		return nil
	})
	return cmd
}

// withTLS turns TLS on in the first configuration.
var withTLS = strings.NewReplacer("# tls: ", "tls: ", "listen: [udp:", "listen: [tls://127.0.0.1:5061, udp:")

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
