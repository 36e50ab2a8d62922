package cli

import (
	"cmp"
	"context"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/internal/network/capture"
	"github.com/wilco-mcptt/wilco/internal/ui/demo"
)

// demoFlags are those of `wilco demo`.
type demoFlags struct {
	once, plain, verbose bool
	play, record, pcap   string
}

func demoCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a whole system with sample users, and play a scene of real calls",
		Long: `Starts a server on loopback with sample users, and plays a narrated scene of real
calls in which every step is verified. It then keeps running, with simulated
radios that talk and answer, for the web console and for radios of your own.

It needs no file, keeps none, and takes free ports where the usual ones are busy.`,
		Example: `  wilco demo
  wilco demo --once --play speech.wav --record heard.wav --pcap call.pcap`,
		Args: arguments(0, 0, ""),
	}
	var d demoFlags
	f := cmd.Flags()
	f.BoolVar(&d.once, "once", false, "exit after the scene: with 0 only if every step was verified")
	f.StringVar(&d.play, "play", "", "the first caller says the WAV `FILE`; - is standard input")
	f.StringVar(&d.record, "record", "", "write what the callee heard of that to a WAV `FILE`")
	f.StringVar(&d.pcap, "pcap", "", "write all SIP, speech and floor packets to `FILE`, for Wireshark")
	f.BoolVar(&d.plain, "plain", false, "turn signalling protection off, to study the protocol")
	f.BoolVarP(&d.verbose, "verbose", "v", false, "log what the server and the radios do")
	cmd.RunE = run(func(ctx context.Context, _ []string) error {
		err := d.run(ctx, out)
		if !d.once && ctx.Err() != nil && errors.Is(err, context.Canceled) {
			return nil
		}
		return err
	})
	return cmd
}

func (d *demoFlags) run(ctx context.Context, out *console) (err error) {
	if d.pcap == standardStream {
		return misuse("--pcap takes a file or a named pipe")
	}
	config := demo.Config{Once: d.once, Plain: d.plain, Narrate: out.result, Words: wordsFor, Log: out.log(d.verbose)}
	if config.Speech, err = readSpeech(ctx, d.play); err != nil {
		return err
	}
	if err := cmp.Or(checkOutput("record", d.record, d.play), checkOutput("pcap", d.pcap, d.play, d.record)); err != nil {
		return err
	}
	tape, err := startRecording(ctx, out, d.record)
	if err != nil {
		return err
	}
	defer tape.finish(&err)
	config.Tape = tape.Tape
	if d.pcap == "" {
		return demo.Run(ctx, config)
	}

	file, err := abandonable(ctx, func() (*os.File, error) { return os.OpenFile(d.pcap, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666) })
	if err != nil {
		return cannotWrite(d.pcap, err)
	}
	config.Capture = capture.New(file)
	err = demo.Run(ctx, config)
	if failed := cmp.Or(config.Capture.Close(), file.Close()); failed != nil {
		return cannotWrite(d.pcap, failed)
	}
	return err
}
