package sakke

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

func readVectors(t testing.TB, name string, into any) {
	t.Helper()
	check(t, json.Unmarshal(testkit.ReadReference(t, "vectors/"+name), into))
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal(t testing.TB, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Errorf("%s = %x, want %x", what, got, want)
	}
}

// wolfSSL builds testdata/wolfssl.c and returns a function that runs it.
func wolfSSL(t testing.TB) func(command string, args ...[]byte) [][]byte {
	t.Helper()
	if exec.Command(testkit.Judge(t, "gcc"), "-E", "../testdata/judge.h").Run() != nil {
		testkit.Missing(t, "wolfSSL's headers (libwolfssl-dev)")
	}
	program := filepath.Join(t.TempDir(), "wolfssl")
	testkit.Run(t, "gcc", "-o", program, "testdata/wolfssl.c", "-lwolfssl")
	return func(command string, args ...[]byte) (results [][]byte) {
		words := []string{command}
		for _, arg := range args {
			words = append(words, hex.EncodeToString(arg))
		}
		for _, line := range strings.Fields(string(testkit.Run(t, program, words...))) {
			result, err := hex.DecodeString(line)
			check(t, err)
			results = append(results, result)
		}
		return results
	}
}
