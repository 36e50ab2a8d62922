//go:build !((linux || darwin) && (amd64 || arm64)) || noamr

package codec

import "errors"

func loadAMR() (*amrLibrary, error) {
	return nil, errors.New("AMR-WB needs a build for Linux or macOS on amd64 or arm64, without the noamr tag")
}
