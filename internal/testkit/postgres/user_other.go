//go:build !unix

package postgres

import "os/exec"

const supported = false

func dropRoot(*exec.Cmd) error { return nil }
