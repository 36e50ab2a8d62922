package stream

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
)

const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"

func TestSpeechArrivesInEveryFormat(t *testing.T) {
	pcm := said[:len(said)-100]
	for _, format := range codec.Formats() {
		s, r := newSender(t, format, 65530), newReceiver(t)
		check(s.SetPrivateKey(testKey(1, 4)))
		check(r.SetPrivateKey(testKey(1, 4)))
		for _, ms := range []int{0, 2000, 9000} {
			frames := listen(r, speak(s, 7, ms, pcm))
			if _, err := voice.Check(pcm, pcmOf(frames)); err != nil {
				t.Errorf("%v: %v", format, err)
			}
			for i, f := range frames {
				if f.ms != ms+60+20*i || f.Concealed || !slices.Equal(f.SSRCs, []uint32{7}) {
					t.Fatalf("%v: frame %d at %d ms from %v, concealed %t", format, i, f.ms, f.SSRCs, f.Concealed)
				}
			}
		}
	}
}

func TestFormatChangesInMidBurst(t *testing.T) {
	formats := codec.Formats()
	s := newSender(t, formats[0], 0)
	check(s.Start(7))
	var burst []arrival
	for i := 0; i < len(said)/320; i++ {
		if i%25 == 0 {
			check(s.SetFormat(formats[i/25%len(formats)]))
		}
		burst = append(burst, arrival{20 * i, must(s.Packet(nil, at(20*i), said[320*i:][:320]))})
	}
	if _, err := voice.Check(said, pcmOf(listen(newReceiver(t), burst))); err != nil {
		t.Error(err)
	}
}

func TestJitterBuffer(t *testing.T) {
	burst := func(text string) []arrival { return labelled(1, 65533, 0, 20, text) }
	delay := func(a []arrival, i, ms int) []arrival { a[i].ms += ms; return a }
	lose := slices.Delete[[]arrival]
	two := func(sequence uint16, ms int) []arrival {
		return append(burst("ABC"), labelled(1, sequence, ms, 20, "XYZ")...)
	}
	redundant := labelled(1, 0, 0, 20, "ABCD")
	for _, a := range redundant {
		a.packet[headerSize+1] = 4 // each covers the next one's first frame too
	}
	for name, c := range map[string]struct {
		arrivals []arrival
		want     string
		stats    Stats
	}{
		"one frame":             {burst("A"), "A", Stats{Received: 1}},
		"first overtaken":       {delay(burst("ABCDEFGH"), 0, 130), "ABCDEFGH", Stats{Received: 8}},
		"middle overtaken":      {delay(burst("ABCDEFGH"), 2, 55), "ABCDEFGH", Stats{Received: 8}},
		"last held up":          {delay(burst("ABCD"), 3, 900), "ABCD", Stats{Received: 4}},
		"duplicates":            {slices.Concat(burst("ABC"), delay(burst("ABC"), 1, 300)), "ABC", Stats{Received: 3, Duplicate: 3}},
		"loss at the wrap":      {lose(burst("ABCDEF"), 2, 4), "AB??EF", Stats{Received: 4, Lost: 2}},
		"too late":              {delay(burst("ABCDE"), 2, 200), "AB?DE", Stats{Received: 4, Lost: 1, Late: 1}},
		"late within a loss":    {delay(lose(burst("ABCDEFG"), 2, 3), 2, 55), "AB?DEFG", Stats{Received: 6, Lost: 1}},
		"late joiner":           {burst("ABCD")[2:], "CD", Stats{Received: 2}},
		"undecodable":           {burst("A!C"), "A?C", Stats{Received: 3}},
		"two bursts":            {two(0, 100), "ABCXYZ", Stats{Received: 6}},
		"second overtaken":      {delay(two(0, 200), 3, 50), "ABCXYZ", Stats{Received: 6}},
		"second's first lost":   {lose(two(0, 200), 3, 4), "ABC?YZ", Stats{Received: 5, Lost: 1}},
		"tail cut by the relay": {two(5, 300), "ABCXYZ", Stats{Received: 6, Lost: 5}},
		"counting afresh":       {two(65533, 300), "ABCXYZ", Stats{Received: 6}},
		"counting elsewhere":    {two(40000, 300), "ABCXYZ", Stats{Received: 6}},
		"after a long time":     {two(0, 60000), "ABCXYZ", Stats{Received: 6}},
		"redundancy":            {lose(redundant, 2, 3), "AABDD", Stats{Received: 3, Lost: 1}},
		"packets of 10 ms":      {labelled(1, 0, 0, 10, "AaBbC"), "ABC", Stats{Received: 5}},
		"packets of 120 ms":     {lose(labelled(1, 0, 0, 120, "ABC"), 1, 2), "AAAAAA??????CCCCCC", Stats{Received: 2, Lost: 1}},
		"discontinuous": {
			slices.Concat(burst("As"), labelled(1, 65535, 80, 20, "s"), labelled(1, 0, 160, 20, "Bs"), labelled(1, 2, 900, 20, "C")),
			"As??s???BsC", Stats{Received: 6},
		},
	} {
		r := labelReceiver(t)
		frames := listen(r, c.arrivals)
		if got := spell(frames); got != c.want || r.Stats() != c.stats {
			t.Errorf("%s: %q, %+v; want %q, %+v", name, got, r.Stats(), c.want, c.stats)
			continue
		}
		for i, f := range frames {
			if f.Concealed != (c.want[i] == '?' && name != "discontinuous") {
				t.Errorf("%s: frame %d concealed: %t", name, i, f.Concealed)
			}
		}
	}
}

func TestLossDoesNotBreakTheBeat(t *testing.T) {
	for i, f := range listen(labelReceiver(t), slices.Delete(labelled(1, 0, 0, 20, alphabet), 5, 7)) {
		if f.ms != 60+20*i {
			t.Fatalf("frame %d at %d ms", i, f.ms)
		}
	}
}

func TestStarvationStretchesThenCatchesUp(t *testing.T) {
	text := strings.Repeat(alphabet, 4)
	clumped := labelled(1, 0, 0, 20, text)
	for i := 10; i < 35; i++ {
		clumped[i].ms = 700
	}
	for name, frames := range map[string][]heard{
		"sender":   listen(labelReceiver(t), clumped),
		"receiver": listen(labelReceiver(t), labelled(1, 0, 0, 20, text), 200, 700),
		"both":     listen(labelReceiver(t), clumped, 200, 700),
	} {
		if got := spell(frames); got != text {
			t.Errorf("%s starved: %q", name, got)
		} else if lag := frames[len(text)-1].ms - 20*(len(text)-1); lag > 140 {
			t.Errorf("%s starved: still %d ms behind", name, lag)
		}
	}
}

func TestSlowPullsStillGetPastLosses(t *testing.T) {
	r, frames := labelReceiver(t), 0
	for i, a := range labelled(1, 0, 0, 20, strings.Repeat("A", 200)) {
		if i%3 != 1 {
			r.Push(at(a.ms), a.packet)
		}
		if i%10 == 9 {
			frames += len(r.Pull(at(a.ms)))
		}
	}
	if frames < 170 {
		t.Errorf("%d frames of 200", frames)
	}
}

func TestFasterThanRealTime(t *testing.T) {
	text := strings.Repeat(alphabet, 200)
	burst := labelled(1, 60000, 0, 20, text)
	for i := range burst {
		burst[i].ms = i / 10
	}
	frames := listen(labelReceiver(t), burst)
	if spell(frames) != text || frames[len(frames)-1].ms > 2500 {
		t.Errorf("%d frames of %d, the last at %d ms", len(frames), len(text), frames[len(frames)-1].ms)
	}
}

func TestTalkersInTurnAreNotMixed(t *testing.T) {
	arrivals := slices.Concat(labelled(1, 0, 0, 20, alphabet), labelled(2, 0, 520, 20, "abc"), labelled(3, 0, 580, 20, "xyz"))
	for _, frozenUntil := range []int{0, 1000} {
		if got := spell(listen(labelReceiver(t), arrivals, 0, frozenUntil)); got != alphabet+"abcxyz" {
			t.Errorf("frozen until %d ms: %q", frozenUntil, got)
		}
	}
}

func TestMixerSaturates(t *testing.T) {
	frames := listen(labelReceiver(t), slices.Concat(
		labelled(1, 0, 0, 20, "\x01\x02\x70\x90\x03\x04"), labelled(2, 0, 15, 20, "\x10\x70\x90\x20")))
	if got := spell(frames); got != "\x01\x12\x7f\x80\x23\x04" {
		t.Fatalf("%q", got)
	}
	if f := frames[2]; f.PCM[319] != 32767 || !slices.Equal(f.SSRCs, []uint32{1, 2}) || len(frames[5].SSRCs) != 1 {
		t.Errorf("%d from %v, then %v", f.PCM[319], f.SSRCs, frames[5].SSRCs)
	}
}

func TestFlushGivesEverything(t *testing.T) {
	r := labelReceiver(t)
	for _, a := range slices.Delete(labelled(1, 0, 0, 20, alphabet), 3, 4) {
		r.Push(at(0), a.packet)
	}
	if early, all := len(r.Pull(at(59))), len(r.Flush()); early != 0 || all != 26 {
		t.Errorf("pulled %d, flushed %d", early, all)
	}
	if frames := listen(r, labelled(1, 26, 10, 20, "a")); len(frames) != 1 || frames[0].ms != 70 {
		t.Errorf("afterwards: %q", spell(frames))
	}
}

// Without loss, jitter within the delay, duplicates and a freeze change nothing.
func TestEveryFrameComesOutOnceAndInOrder(t *testing.T) {
	for seed := range uint64(1000) {
		random := rand.New(rand.NewPCG(seed, 0))
		var arrivals []arrival
		want, ms, ssrc, sequence := "", 0, uint32(1), uint16(65500+random.IntN(36))
		for range 4 {
			text := alphabet[:1+random.IntN(26)]
			for _, a := range labelled(ssrc, sequence, ms, 20, text) {
				for range 1 + random.IntN(5)/4 {
					arrivals = append(arrivals, arrival{a.ms + random.IntN(60), a.packet})
				}
			}
			want, sequence = want+text, sequence+uint16(len(text))
			ms, ssrc = ms+20*len(text)+60+20*random.IntN(20), ssrc+random.Uint32N(2)
		}
		freeze := random.IntN(ms)
		if got := spell(listen(labelReceiver(t), arrivals, freeze, freeze+500*random.IntN(2))); got != want {
			t.Fatalf("seed %d: %q, want %q", seed, got, want)
		}
	}
}

func TestLossKeepsTheLength(t *testing.T) {
	text := strings.Repeat(alphabet, 4)
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 1))
		var arrivals []arrival
		for i, a := range labelled(1, 65500, 0, 20, text) {
			if i == 0 || i == len(text)-1 || random.IntN(5) > 0 {
				arrivals = append(arrivals, arrival{a.ms + random.IntN(100), a.packet})
			}
		}
		r := labelReceiver(t)
		got := spell(listen(r, arrivals))
		if len(got) != len(text) || uint64(strings.Count(got, "?")) != r.Stats().Lost {
			t.Fatalf("seed %d: %q, %+v", seed, got, r.Stats())
		}
		for i := range got {
			if got[i] != '?' && got[i] != text[i] {
				t.Fatalf("seed %d: %q", seed, got)
			}
		}
	}
}

func TestLimits(t *testing.T) {
	r := labelReceiver(t)
	for ssrc := range uint32(MaxTalkers + 1) {
		r.Push(at(0), labelled(ssrc, 0, 0, 20, "A")[0].packet)
	}
	for _, a := range labelled(0, 1, 20, 20, strings.Repeat("A", MaxQueued)) {
		r.Push(at(0), a.packet)
	}
	if dropped(r, dropManyTalkers) != 1 || dropped(r, dropBufferFull) != 1 {
		t.Errorf("%+v", r.Stats())
	}
	r.Flush()
	if _, ok := r.Push(at(0), labelled(99, 0, 0, 20, "A")[0].packet); !ok {
		t.Error("talkers who have finished leave no room")
	}
	r.Flush()
	r.Push(epoch.Add(idleTimeout+time.Second), labelled(100, 0, 0, 20, "A")[0].packet)
	if open := *r.formats[0].Codec.(labels).open; len(r.talkers) != 1 || open != 0 {
		t.Errorf("%d talkers and %d decoders remain", len(r.talkers), open)
	}
}

func TestDropsAreCounted(t *testing.T) {
	r := newReceiver(t)
	header := appendHeader(nil, codec.Formats()[0].PayloadType, 0, 0, 1)
	for reason, packet := range map[drop][]byte{
		dropNotRTP:      []byte("OPTIONS sip:example.org"),
		dropUnknownType: append(appendHeader(nil, 0, 0, 0, 1), 1),
		dropBadPayload:  append(header, 0xff),
	} {
		if _, ok := r.Push(epoch, packet); ok || dropped(r, reason) != 1 {
			t.Errorf("%s was not counted", reason)
		}
	}
	if _, ok := r.Push(epoch, KeepAlive(1, 0)); ok || r.Stats() != (Stats{Rejected: 3}) {
		t.Errorf("after a keep-alive: %+v", r.Stats())
	}
	r.Close()
	r.Push(epoch, speak(newSender(t, codec.Formats()[0], 0), 1, 0, said[:320])[0].packet)
	if _, waiting := r.Deadline(); waiting || dropped(r, dropAfterClosing) != 1 {
		t.Error("a closed Receiver took a packet")
	}
}

func FuzzPush(f *testing.F) {
	key := testKey(1, 8)
	for _, format := range codec.Formats() {
		s := newSender(f, format, 65535)
		for _, keyed := range []bool{false, true} {
			if keyed {
				check(s.SetGroupKey(key))
			}
			burst := speak(s, 1, 0, said[:960])
			f.Add(keyed, burst[0].packet, burst[1].packet, burst[2].packet)
		}
	}
	f.Fuzz(func(t *testing.T, keyed bool, a, b, c []byte) {
		r := newReceiver(t)
		if keyed {
			r.SetGroupKeys(knowing(key))
		}
		frames := listen(r, []arrival{{0, a}, {20, b}, {200, c}})
		// A packet holds at most a second, after at most a second of concealment.
		if received := int(r.Stats().Received); len(frames) > 100*received || (len(frames) == 0) != (received == 0) {
			t.Fatalf("%d frames from %d packets", len(frames), received)
		}
	})
}

// BenchmarkReceive measures one encrypted packet from Push to PCM. A Receiver
// needs 50 a second.
func BenchmarkReceive(b *testing.B) {
	for _, format := range codec.Formats() {
		b.Run(format.Name, func(b *testing.B) {
			s := newSender(b, format, 0)
			check(s.SetGroupKey(testKey(1, 8)))
			burst := speak(s, 1, 0, slices.Repeat(said, 10))
			var r *Receiver
			b.ReportAllocs()
			for i := 0; b.Loop(); i = (i + 1) % len(burst) {
				if i == 0 {
					r = newReceiver(b)
					r.SetGroupKeys(knowing(testKey(1, 8)))
				}
				r.Push(at(burst[i].ms), burst[i].packet)
				r.Pull(at(burst[i].ms))
			}
		})
	}
}
