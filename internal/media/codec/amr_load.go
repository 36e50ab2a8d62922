//go:build (linux || darwin) && (amd64 || arm64) && !noamr

package codec

import (
	"fmt"
	"runtime"
	"sync"
	"unsafe"

	"github.com/ebitengine/purego"

	"github.com/wilco-mcptt/wilco/internal/wire/amr"
)

// loadAMR opens the libraries on first use, and keeps them for good.
var loadAMR = sync.OnceValues(func() (*amrLibrary, error) {
	encoder, err := load("libvo-amrwbenc", "E_IF_init", "E_IF_encode", "E_IF_exit")
	if err != nil {
		return nil, err
	}
	decoder, err := load("libopencore-amrwb", "D_IF_init", "D_IF_decode", "D_IF_exit")
	if err != nil {
		return nil, err
	}
	return &amrLibrary{
		newEncoder:  encoder.create,
		freeEncoder: encoder.free,
		newDecoder:  decoder.create,
		freeDecoder: decoder.free,
		encode: func(state uintptr, mode amr.Type, in *[FrameSamples]int16, out *storedFrame) {
			const dtx = 0
			purego.SyscallN(encoder.run, state, uintptr(mode), uintptr(unsafe.Pointer(in)), uintptr(unsafe.Pointer(out)), dtx)
		},
		decode: func(state uintptr, in *storedFrame, out *[FrameSamples]int16) {
			const badFrame = 0
			purego.SyscallN(decoder.run, state, uintptr(unsafe.Pointer(in)), uintptr(unsafe.Pointer(out)), badFrame)
		},
	}, nil
})

// functions holds the addresses of a library's three functions.
type functions struct{ init, run, exit uintptr }

func (f functions) create() uintptr {
	state, _, _ := purego.SyscallN(f.init)
	return state
}

func (f functions) free(state uintptr) { purego.SyscallN(f.exit, state) }

func load(library, init, run, exit string) (functions, error) {
	for _, path := range paths(library) {
		handle, err := purego.Dlopen(path, purego.RTLD_NOW|purego.RTLD_LOCAL)
		if err != nil {
			continue
		}
		var f functions // a symbol that is missing stays zero
		f.init, _ = purego.Dlsym(handle, init)
		f.run, _ = purego.Dlsym(handle, run)
		f.exit, _ = purego.Dlsym(handle, exit)
		if f.init != 0 && f.run != 0 && f.exit != 0 {
			return f, nil
		}
	}
	remedy := "on Debian or Ubuntu, apt install libvo-amrwbenc0 libopencore-amrwb0"
	if runtime.GOOS == "darwin" {
		remedy = "install vo-amrwbenc and opencore-amr under /opt/homebrew, /usr/local or /opt/local"
	}
	return functions{}, fmt.Errorf("AMR-WB needs %s: %s", library, remedy)
}

// paths lists the usual names of a library. Those for macOS are absolute, as
// its loader would look for a bare name in the working directory.
func paths(library string) []string {
	if runtime.GOOS == "darwin" {
		file := "/lib/" + library + ".0.dylib"
		return []string{"/opt/homebrew" + file, "/usr/local" + file, "/opt/local" + file}
	}
	return []string{library + ".so.0", library + ".so"}
}
