// Package testkit finds what tests need from outside the project: the
// reference material, and the programs that judge Wilco's output. A test that
// lacks one is skipped, or fails under CI=true.
package testkit

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing skips the test for want of something, or fails it under CI=true.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("missing: %s", what)
	}
	t.Skipf("missing: %s", what)
}

// Root returns the directory that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			t.Fatal("no go.mod above the working directory")
		}
		dir = parent
	}
}

// Reference returns the path of a file of the reference material, which is in
// $WILCO_REFERENCE or in "shared" beside the project.
func Reference(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("WILCO_REFERENCE")
	if dir == "" {
		dir = filepath.Join(Root(t), "..", "shared")
	}
	path := filepath.Join(dir, filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		Missing(t, "reference file "+name+" (set WILCO_REFERENCE)")
	}
	return path
}

// ReadReference returns the contents of a file of the reference material.
func ReadReference(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(Reference(t, name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// Judge returns the path of an outside program.
func Judge(t testing.TB, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		Missing(t, "the program "+program)
	}
	return path
}

// Run runs an outside program to its end and returns its standard output. The
// test fails if the program does.
func Run(t testing.TB, program string, args ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), Judge(t, program), args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s%s", program, args, err, out, &stderr)
	}
	return out
}

// ValidXML fails the test unless xmllint accepts doc by the reference schemas.
func ValidXML(t testing.TB, doc []byte) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), Judge(t, "xmllint"),
		"--noout", "--nonet", "--schema", Reference(t, "schemas/all.xsd"), "-")
	cmd.Stdin = bytes.NewReader(doc)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("xmllint: %v\n%s\n%s", err, out, doc)
	}
}
