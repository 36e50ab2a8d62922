//go:build unix

package postgres

import (
	"os"
	"os/exec"
	"syscall"
)

const supported = true

// nobody is the user and the group of that name.
const nobody = 65534

// dropRoot gives a command and its directory to nobody, since PostgreSQL refuses root.
func dropRoot(cmd *exec.Cmd) error {
	if os.Geteuid() != 0 {
		return nil
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	return os.Chown(cmd.Dir, nobody, nobody)
}
