package deck

import (
	"context"
	"encoding/binary"
	"io"

	"github.com/wilco-mcptt/wilco/client"
)

// Microphone returns one that hears pcm each time that it is opened.
func Microphone(pcm []int16) client.Microphone {
	return func(_ context.Context, speech io.Writer) {
		_ = binary.Write(speech, binary.LittleEndian, WholeFrames(pcm)) // it fails when the listener hangs up
	}
}
