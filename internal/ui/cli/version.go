package cli

import (
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
)

// version returns the module's version, as the Go tool has stamped it.
func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func versionCommand(out *console) *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version, and this machine's speech codec",
		Args:  arguments(0, 0, ""),
		Run: func(*cobra.Command, []string) {
			out.result("wilco %s (%s, %s/%s)", version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
			out.result("%s", codec.Describe())
		},
	}
}
