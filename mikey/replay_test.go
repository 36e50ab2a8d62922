package mikey

import (
	"math/big"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/mikey/eccsi"
)

func TestOnlyOneOfConcurrentCopiesOpens(t *testing.T) {
	message, opts := must(aliceRing().Seal(NewKey(PCK), bob, noon, nil)), &OpenOptions{Replays: new(ReplayCache)}
	var opened atomic.Int32
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if _, err := bobRing().Open(message, PCK, alice, noon, opts); err == nil {
				opened.Add(1)
			} else {
				refused(t, "copy", err, ErrReplay)
			}
		})
	}
	wg.Wait()
	same(t, "opened", opened.Load(), 1)
}

func TestReplayWithTheSignatureNegated(t *testing.T) {
	message, opts := must(aliceRing().Seal(NewKey(PCK), bob, noon, nil)), &OpenOptions{Replays: new(ReplayCache)}
	check(t, errorOf(bobRing().Open(message, PCK, alice, noon, opts)))
	order, _ := new(big.Int).SetString("ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551", 16)
	s := message[len(message)-eccsi.SignatureSize:][32:64]
	order.Sub(order, new(big.Int).SetBytes(s)).FillBytes(s)
	refused(t, "q - s", errorOf(bobRing().Open(message, PCK, alice, noon, opts)), ErrReplay)
}

func TestFullReplayCacheLetsNoReplayIn(t *testing.T) {
	cache := NewReplayCache(3)
	open := func(message []byte) error {
		return errorOf(bobRing().Open(message, PCK, alice, noon, &OpenOptions{Replays: cache}))
	}
	var messages [][]byte
	for _, second := range []time.Duration{5, 1, 4, 2, 3} {
		messages = append(messages, must(aliceRing().Seal(NewKey(PCK), bob, noon.Add(second*time.Second), nil)))
		check(t, open(messages[len(messages)-1]))
	}
	same(t, "size", []int{len(cache.seen), len(cache.entries)}, []int{3, 3})
	for i, want := range []error{ErrReplay, ErrStale, ErrReplay, ErrStale, ErrReplay} {
		refused(t, "second copy", open(messages[i]), want)
	}
}
