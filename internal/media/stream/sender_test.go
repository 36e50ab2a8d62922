package stream

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/testkit"
)

func TestHeaders(t *testing.T) {
	for _, format := range codec.Formats() {
		s := newSender(t, format, 65535)
		// The third burst begins before the second would have ended in real time.
		packets := slices.Concat(speak(s, 1, 0, said[:640]), speak(s, 2, 1010, said[:640]), speak(s, 1, 1011, said[:1]))
		for i, want := range []struct {
			marker      byte
			sequence    uint16
			frame, ssrc uint32
		}{{0x80, 65535, 0, 1}, {0, 0, 1, 1}, {0x80, 65535, 50, 2}, {0, 0, 51, 2}, {0x80, 1, 52, 1}} {
			p := packets[i].packet
			ticks := be.Uint32(p[4:]) - be.Uint32(packets[0].packet[4:])
			if p[0] != 0x80 || p[1] != want.marker|format.PayloadType || be.Uint16(p[2:]) != want.sequence ||
				ticks != want.frame*uint32(format.ClockRate/50) || be.Uint32(p[8:]) != want.ssrc {
				t.Errorf("%v: packet %d begins %x, at tick %d; want %+v", format, i, p[:12], ticks, want)
			}
		}
	}
}

func TestPartialFrameIsPaddedWithSilence(t *testing.T) {
	payload := func(pcm []int16) []byte {
		return speak(newSender(t, codec.Formats()[0], 0), 1, 0, pcm)[1].packet[headerSize:]
	}
	if !bytes.Equal(payload(said[:400]), payload(slices.Concat(said[:400], make([]int16, 240)))) {
		t.Error("the padding is not silence")
	}
}

func TestModeRequestReachesTheEncoder(t *testing.T) {
	formats := codec.Formats()
	if len(formats) == 1 {
		testkit.Missing(t, codec.Describe())
	}
	s, r := newSender(t, formats[1], 0), newReceiver(t)
	r.Push(epoch, append(appendHeader(nil, formats[1].PayloadType, 0, 0, 2), 0x20, 0x7c))
	s.RequestMode(r.ModeRequest())
	if mode := speak(s, 1, 0, said[:320])[0].packet[headerSize+1] >> 3; mode != 2 {
		t.Errorf("mode %d", mode)
	}
}

func TestSenderRefusals(t *testing.T) {
	s := newSender(t, codec.Formats()[0], 0)
	expect := func(err, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Errorf("%v, want %v", err, want)
		}
	}
	send := func(pcm []int16) error {
		_, err := s.Packet(nil, epoch, pcm)
		return err
	}
	expect(send(said[:320]), ErrNoBurst)
	check(s.Start(0))
	expect(send(said[:321]), ErrFrameSize)
	expect(send(nil), ErrFrameSize)
	expect(s.SetPrivateKey(testKey(1, 8)), ErrKey)
	expect(s.SetGroupKey(Key{MKI: make([]byte, 8)}), ErrKey)
	for ssrc := range uint32(MaxSenderSSRCs) {
		s.indices[ssrc] = 0
	}
	expect(s.Start(MaxSenderSSRCs), ErrTooManySSRCs)
	expect(s.Start(5), nil)
	s.Close()
	expect(send(said[:320]), ErrNoBurst)
	expect(s.Start(0), ErrClosed)
}

func TestTsharkReadsKeepAlive(t *testing.T) {
	text := filepath.Join(t.TempDir(), "packets")
	check(os.WriteFile(text, fmt.Appendf(nil, "000000 % x\n", KeepAlive(0xcafe, 3)), 0o600))
	testkit.Run(t, "text2pcap", "-q", "-u", "4000,4000", text, text+".pcap")
	got := testkit.Run(t, "tshark", "-n", "-r", text+".pcap", "-d", "udp.port==4000,rtp", "-T", "fields",
		"-e", "rtp.p_type", "-e", "rtp.seq", "-e", "rtp.ssrc", "-e", "rtp.payload", "-e", "_ws.expert.message")
	if string(got) != "20\t3\t0x0000cafe\t\t\n" {
		t.Errorf("tshark read %q", got)
	}
}
