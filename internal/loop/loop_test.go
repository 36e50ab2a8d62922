package loop_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/loop"
)

func start(t *testing.T) *loop.Loop {
	l := loop.Start(func(err error) { t.Error(err) })
	t.Cleanup(l.Stop)
	return l
}

func TestStopRunsWhatWasQueued(t *testing.T) {
	l := start(t)
	var got []int
	for i := range 3 {
		l.Post(func() { got = append(got, i) })
	}
	l.Stop()
	if l.Post(func() { got = append(got, 9) }) {
		t.Error("a stopped loop took work")
	}
	<-l.Done()
	if !slices.Equal(got, []int{0, 1, 2}) {
		t.Errorf("ran %v", got)
	}
	if err := l.Do(t.Context(), func() error { return nil }); !errors.Is(err, loop.ErrStopped) {
		t.Errorf("Do = %v", err)
	}
}

func TestOnlyOfferIsRefusedWhenFull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := start(t)
		stuck := make(chan struct{})
		defer close(stuck)
		l.Post(func() { <-stuck })
		synctest.Wait()
		for range loop.Capacity {
			if !l.Offer(func() {}) {
				t.Fatal("refused below capacity")
			}
		}
		if l.Offer(func() {}) || !l.Post(func() {}) {
			t.Error("a full mailbox must refuse Offer and take Post")
		}
	})
}

func TestTimers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, began := start(t), time.Now()
		var fired []time.Duration
		note := func() { fired = append(fired, time.Since(began)) }
		l.Post(func() {
			moved, stopped := l.NewTimer(note), l.NewTimer(note)
			moved.After(time.Second)
			moved.After(5 * time.Second)
			stopped.After(3 * time.Second)
			l.NewTimer(func() { note(); stopped.Stop() }).After(2 * time.Second)
			l.NewTimer(note).After(0)
		})
		time.Sleep(time.Minute)
		l.Stop()
		<-l.Done()
		if want := []time.Duration{2 * time.Second, 5 * time.Second}; !slices.Equal(fired, want) {
			t.Errorf("fired at %v, want %v", fired, want)
		}
	})
}

func TestPanicReachesTheOwner(t *testing.T) {
	reported := make(chan error, 1)
	l := loop.Start(func(err error) { reported <- err })
	defer l.Stop()
	if err := l.Do(t.Context(), func() error { panic("boom") }); err == nil {
		t.Error("Do hid a panic")
	}
	if err := <-reported; !strings.Contains(err.Error(), "boom") {
		t.Errorf("reported %v", err)
	}
	if err := l.Do(t.Context(), func() error { return nil }); err != nil {
		t.Errorf("the owner can no longer clean up: %v", err)
	}
}
