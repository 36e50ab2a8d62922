package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/internal/dissect"
)

const clockTime = "15:04:05.000"

func decodeCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "decode FILE",
		Short: "Explain a capture, a SIP message, an I_MESSAGE, or a floor or MONP packet",
		Long: `Explains FILE: a pcap or pcapng capture, a SIP message, a base64 I_MESSAGE, or a floor
control, MCPC or MONP packet in hex. - is standard input.

With --keys, an I_MESSAGE's signature is checked, and its key and SRTP master keys are
printed. The exit status is 1 if a signature is wrong, or the keys open none.`,
		Example: "  wilco decode --brief call.pcap\n  echo 80cc0003112233444d43505400020700 | wilco decode -",
		Args:    arguments(1, 1, "FILE"),
	}
	asJSON := cmd.Flags().Bool("json", false, "print each message as a JSON object on a line")
	brief := cmd.Flags().Bool("brief", false, "print one line for each message")
	keysPath := cmd.Flags().String("keys", "", "a JSON `FILE` with kms, initiator and responder")
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		if err := atMostOne(cmd, "json", "brief"); err != nil {
			return err
		}
		keys, err := readKeys(ctx, *keysPath)
		if err != nil {
			return err
		}
		input, err := openInput(args[0])
		if err != nil {
			return err
		}
		defer input.Close()
		_, err = abandonable(ctx, func() (struct{}, error) {
			return struct{}{}, dissect.Explain(input, keys, func(m dissect.Message) error { return printMessage(out, m, *asJSON, *brief) })
		})
		if err != nil && !errors.Is(err, errUnread) {
			return fmt.Errorf("%s: %w", args[0], bare(err))
		}
		return err
	})
	return cmd
}

func readKeys(ctx context.Context, path string) (*dissect.Keys, error) {
	if path == "" {
		return nil, nil
	}
	data, err := readSmall(ctx, "keys", path)
	if err != nil {
		return nil, err
	}
	keys, err := dissect.ParseKeys(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return keys, nil
}

var errUnread = errors.New("cannot write to standard output: check where that leads")

func printMessage(out *console, m dissect.Message, asJSON, brief bool) (err error) {
	place := ""
	if m.Frame > 0 {
		place = fmt.Sprintf("%d  %s  %s > %s  ", m.Frame, m.Time.Format(clockTime), m.From, m.To)
	}
	if asJSON {
		err = out.json(m)
	} else if out.result("%s%s  %s", place, m.Protocol, m.Summary); !brief && m.Protocol != dissect.Capture {
		out.lines("    ", m.Fields.String())
	}
	if out.abandoned() {
		return errUnread
	}
	return err
}
