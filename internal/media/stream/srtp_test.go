package stream

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"slices"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
)

// byHand returns the cipher and nonce for a packet, by RFC 3711 §4.3 and
// RFC 7714 §8.1 and with no SRTP library.
func byHand(key Key, header []byte, roc uint32) (cipher.AEAD, []byte) {
	derive := func(label byte) []byte {
		block := make([]byte, 16)
		copy(block, key.Salt)
		block[7] ^= label
		must(aes.NewCipher(key.Master)).Encrypt(block, block)
		return block
	}
	nonce := slices.Concat([]byte{0, 0}, header[8:12], be.AppendUint32(nil, roc), header[2:4])
	subtle.XORBytes(nonce, nonce, derive(2))
	return must(cipher.NewGCM(must(aes.NewCipher(derive(0))))), nonce
}

func sealByHand(key Key, plain []byte, roc uint32, trailer ...[]byte) []byte {
	aead, nonce := byHand(key, plain, roc)
	return slices.Concat(plain[:12], aead.Seal(nil, nonce, plain[12:], plain[:12]), slices.Concat(trailer...))
}

func TestPacketLayout(t *testing.T) {
	format := codec.Formats()[0]
	plain := speak(newSender(t, format, 65535), 9, 0, said[:640])
	for _, mkiSize := range []int{4, 8} {
		s, key := newSender(t, format, 65535), testKey(1, mkiSize)
		key.MKI[mkiSize-1] = 0x77
		if mkiSize == 4 {
			check(s.SetPrivateKey(key))
		} else {
			check(s.SetGroupKey(key))
		}
		var first uint32
		for i, a := range speak(s, 9, 0, said[:640]) {
			p, roc := a.packet, uint32(i)
			if mkiSize == 8 {
				p, roc = p[:len(p)-4], be.Uint32(p[len(p)-4:])
			}
			if i == 0 {
				first = roc
			}
			p, hasMKI := bytes.CutSuffix(p, key.MKI)
			aead, nonce := byHand(key, p, roc)
			payload, err := aead.Open(nil, nonce, p[12:], p[:12])
			if !hasMKI || err != nil || roc != first+uint32(i) || !bytes.Equal(payload, plain[i].packet[12:]) {
				t.Errorf("MKI of %d, packet %d: %x: %v", mkiSize, i, a.packet, err)
			}
		}
	}
}

func TestEveryTrailerIsAcceptedOnce(t *testing.T) {
	key, roc := testKey(1, 8), []byte{0, 0, 0, 0}
	for group, forms := range map[bool][][][]byte{
		false: {{key.MKI[:4]}, {key.MKI[:4], roc}, {}},
		true:  {{key.MKI, roc}, {key.MKI}, {key.MKI[:4], roc}, {key.MKI[:4]}},
	} {
		r := labelReceiver(t)
		if group {
			r.SetGroupKeys(knowing(key))
		} else {
			check(r.SetPrivateKey(testKey(1, 4)))
		}
		for i, a := range labelled(1, 0, 0, 20, alphabet[:len(forms)]) {
			for j := range forms {
				_, ok := r.Push(epoch, sealByHand(key, a.packet, 0, forms[(i+j)%len(forms)]...))
				if ok != (j == 0) {
					t.Errorf("group %t: packet %d, copy %d: accepted %t", group, i, j, ok)
				}
			}
		}
		if n := uint64(len(forms)); dropped(r, dropReplayed) != n*(n-1) {
			t.Errorf("group %t: %d replays", group, dropped(r, dropReplayed))
		}
	}
}

func TestPrivateCallOvertakenAtTheWrap(t *testing.T) {
	key, r := testKey(1, 4), labelReceiver(t)
	check(r.SetPrivateKey(key))
	burst := labelled(1, 65535, 0, 20, "ABC")
	for i := range burst {
		burst[i].packet = sealByHand(key, burst[i].packet, uint32(min(i, 1)), key.MKI)
	}
	burst[0].ms = 45
	if got := spell(listen(r, burst)); got != "ABC" {
		t.Errorf("%q", got)
	}
}

func TestPrivateKeyReplacedAfterWraps(t *testing.T) {
	s, r := newSender(t, codec.Formats()[0], 0), newReceiver(t)
	for i := range 8 {
		key := testKey(byte(i/3), 4)
		check(s.SetPrivateKey(key))
		check(r.SetPrivateKey(key))
		s.indices[1] = uint64(i) * 30000
		if len(listen(r, speak(s, 1, 1000*i, said[:320]))) != 1 {
			t.Fatalf("index %d: %+v", i*30000, r.Stats())
		}
	}
}

func TestGroupLateEntryAndNewKey(t *testing.T) {
	old, fresh := testKey(1, 8), testKey(2, 8)
	s := newSender(t, codec.Formats()[0], 65530)
	check(s.SetGroupKey(old))
	burst := speak(s, 1, 0, said[:20*320])
	check(s.SetGroupKey(fresh))
	for i := 20; i < 30; i++ {
		burst = append(burst, arrival{20 * i, must(s.Packet(nil, at(20*i), said[320*i:][:320]))})
	}
	burst[19].ms += 30 // the keys overlap on arrival
	for name, c := range map[string]struct {
		lookup     Lookup
		from, want int
	}{
		"member":         {knowing(old, fresh), 0, 30},
		"late joiner":    {knowing(old, fresh), 10, 20},
		"removed member": {knowing(old), 0, 20},
		"no keys yet":    {nil, 0, 0},
	} {
		r := newReceiver(t)
		r.SetGroupKeys(c.lookup)
		frames := listen(r, burst[c.from:])
		if len(frames) != c.want || r.Stats().Lost != 0 || int(dropped(r, dropUnknownKey)) != 30-c.from-c.want {
			t.Errorf("%s: %d frames, %+v", name, len(frames), r.Stats())
		}
	}
}

func TestNoncesNeverRepeat(t *testing.T) {
	seen := map[string]bool{}
	for range 3 { // calls or devices that are given the same key, SSRCs and sequence numbers
		s := newSender(t, codec.Formats()[0], 65533)
		for i, ssrc := range []uint32{1, 1, 2, 1, 2, 1} {
			check(s.SetGroupKey(testKey(byte(i/2%2), 8)))
			for _, a := range speak(s, ssrc, 0, said[:640]) {
				p := a.packet
				id := string(slices.Concat(p[2:4], p[8:12], p[len(p)-12:]))
				if seen[id] {
					t.Fatalf("sequence, SSRC, MKI and counter repeat: %x", id)
				}
				seen[id] = true
			}
		}
	}
}

func TestPrivateKeySetAgain(t *testing.T) {
	s, r := newSender(t, codec.Formats()[0], 65533), newReceiver(t)
	var sent []arrival
	for i, ssrc := range []uint32{1, 2, 1, 1, 2} {
		check(s.SetPrivateKey(testKey(1, 4)))
		check(r.SetPrivateKey(testKey(1, 4)))
		burst := speak(s, ssrc, 10000*i, said[:640])
		if len(listen(r, burst)) != 2 {
			t.Fatalf("burst %d: %+v", i, r.Stats())
		}
		sent = append(sent, burst...)
	}
	if frames := listen(r, sent); len(frames) != 0 || dropped(r, dropReplayed) != 10 {
		t.Errorf("a replay gave %d frames", len(frames))
	}
}

func TestUnauthenticPacketsLeaveNothing(t *testing.T) {
	key, r := testKey(1, 8), labelReceiver(t)
	r.SetGroupKeys(knowing(key))
	plain := labelled(1, 0, 0, 20, "A")[0].packet
	good := sealByHand(key, plain, 5, key.MKI, []byte{0, 0, 0, 5})
	bad := [][]byte{plain, append(bytes.Clone(plain), make([]byte, 40)...)}
	for i := range good {
		changed := bytes.Clone(good)
		changed[i] ^= 1
		bad = append(bad, changed, good[:i])
	}
	for _, packet := range bad {
		if _, ok := r.Push(epoch, packet); ok || len(r.opener.windows)+len(r.talkers) != 0 {
			t.Fatalf("%x was accepted or left state", packet)
		}
	}
	if _, ok := r.Push(epoch, good); !ok || dropped(r, dropReplayed) != 0 || dropped(r, dropUnauthentic) == 0 {
		t.Errorf("accepted %t: %+v", ok, r.Stats())
	}
}

func TestReplayWindowsAreBounded(t *testing.T) {
	key, r := testKey(1, 4), labelReceiver(t)
	check(r.SetPrivateKey(key))
	packet := func(ssrc uint32, sequence uint16) []byte {
		return sealByHand(key, labelled(ssrc, sequence, 20*int(sequence), 20, "A")[0].packet, 0, key.MKI)
	}
	for i := range uint16(2 * MaxReplayWindows) {
		r.Push(epoch, packet(0, i))
		r.Push(epoch, packet(1+uint32(i), 0))
		r.Flush()
	}
	r.Push(epoch, packet(0, 100))
	if len(r.opener.windows) != MaxReplayWindows || dropped(r, dropReplayed) != 1 {
		t.Errorf("%d windows, %+v", len(r.opener.windows), r.Stats())
	}
}
