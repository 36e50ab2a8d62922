package srtcp

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"errors"
	"slices"
	"testing"
)

var (
	master, salt = []byte("0123456789abcdef"), []byte("Quid pro quo")
	mki          = []byte{0x20, 0, 0, 1}
	floorRequest = []byte("\x80\xcc\x00\x03MarsMCPT\x00\x02\x05\x00")
)

func channel(t testing.TB, after uint32) *Channel {
	t.Helper()
	key, err := NewKey(master, salt, mki, after)
	if err != nil {
		t.Fatal(err)
	}
	return NewChannel(key)
}

func seal(t testing.TB, c *Channel) []byte {
	t.Helper()
	packet, err := c.Seal(floorRequest)
	if err != nil {
		t.Fatal(err)
	}
	return packet
}

// The packet is built here from RFC 3711 §4.3.2 and RFC 7714 §9, without the library.
func TestAPacketIsAsTheRFCsHaveIt(t *testing.T) {
	derive := func(label byte, size int) []byte {
		block, _ := aes.NewCipher(master)
		x := append(slices.Clone(salt), 0, 0, 0, 0)
		x[7] ^= label
		block.Encrypt(x, x)
		return x[:size]
	}
	block, _ := aes.NewCipher(derive(3, 16))
	gcm, _ := cipher.NewGCM(block)
	iv, index := []byte("\x00\x00Mars\x00\x00\x00\x00\x05\xd4"), []byte{0x80, 0, 5, 0xd4}
	subtle.XORBytes(iv, iv, derive(5, 12))
	want := slices.Concat(floorRequest[:8], gcm.Seal(nil, iv, floorRequest[8:], slices.Concat(floorRequest[:8], index)), index, mki)

	if got := seal(t, channel(t, 0x5d3)); !bytes.Equal(got, want) {
		t.Errorf("sealed %x, want %x", got, want)
	}
	if got, err := channel(t, 0).Open(want); !bytes.Equal(got, floorRequest) {
		t.Errorf("opened %x, %v", got, err)
	}
}

func TestChangedAndPlainPacketsAreRefused(t *testing.T) {
	packet, receiver := seal(t, channel(t, 0)), channel(t, 0)
	for bit := range 8 * len(packet) {
		changed := bytes.Clone(packet)
		changed[bit/8] ^= 1 << (bit % 8)
		if _, err := receiver.Open(changed); err == nil {
			t.Fatalf("opened with bit %d changed", bit)
		}
	}
	if _, err := receiver.Open(floorRequest); !errors.Is(err, ErrUnknownKey) {
		t.Errorf("a plain packet: %v", err)
	}
	if _, err := receiver.Open(packet); err != nil {
		t.Errorf("the forgeries have spoilt the real packet: %v", err)
	}
}

func TestReplaysAreRefusedAcrossGapsAndTheWrap(t *testing.T) {
	sender, receiver := channel(t, maxIndex-50_000), channel(t, 0)
	var packets [][]byte
	for range remembered + 2 {
		packets = append(packets, seal(t, sender))
		sender.keys.Sending().sent.Add(1000) // other calls
	}
	for _, packet := range slices.Backward(packets[2:]) {
		if _, err := receiver.Open(packet); err != nil {
			t.Fatalf("out of order: %v", err)
		}
	}
	for i, packet := range packets {
		if _, err := receiver.Open(packet); !errors.Is(err, ErrReplayed) {
			t.Errorf("packet %d: %v", i, err)
		}
	}
}

func TestCallsUnderOneKeyNeverShareAnIndex(t *testing.T) {
	first := channel(t, 0)
	if bytes.Equal(seal(t, first), seal(t, NewChannel(first.keys))) {
		t.Error("two calls with one SSRC have used one IV")
	}
}

func FuzzOpen(f *testing.F) {
	f.Add(seal(f, channel(f, 0)))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if got, err := channel(t, 0).Open(packet); err == nil && !bytes.Equal(got, floorRequest) {
			t.Errorf("forged %x", got)
		}
	})
}
