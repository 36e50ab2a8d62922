package history

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"
	"testing/synctest"
	"time"
)

func packet(n int) Packet {
	return Packet{
		Sent: n%2 == 0, Stream: n%3 == 0, Local: netip.MustParseAddrPort("192.0.2.1:5060"), Remote: netip.MustParseAddrPort("[2001:db8::1]:7"),
		Call: "call", User: "user", Data: bytes.Repeat([]byte{byte(n)}, 1000+n),
	}
}

func TestATraceKeepsTheLatestInItsSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size, count = 3 * pageSize, 2000
		trace, began := NewTrace(size), time.Now().UTC()
		at := func(n int) time.Time { return began.Add(time.Duration(n) * time.Second) }
		for n := range count {
			trace.Add(packet(n))
			time.Sleep(time.Second)
		}
		first, next, held := -1, 0, 0
		for got := range trace.Between(began, time.Now()) {
			if first < 0 {
				first = len(got.Data) - 1000
				next = first
			}
			want := packet(next)
			if want.Time = at(next); !reflect.DeepEqual(got, want) {
				t.Fatalf("packet %d is %.200v", next, got)
			}
			next, held = next+1, held+len(got.Data)
		}
		if next != count || held > size || held < size-pageSize*11/10 {
			t.Errorf("it holds %d bytes, in the packets from %d to %d", held, first, next)
		}
		if trace.Reaches(at(first-1)) || !trace.Reaches(at(first)) {
			t.Errorf("it is wrong about reaching back to packet %d", first)
		}
		between := 0
		for range trace.Between(at(count-10), at(count-8)) {
			between++
		}
		if p := packet(1); between != 3 || testing.AllocsPerRun(1000, func() { trace.Add(p) }) != 0 {
			t.Errorf("%d packets in three seconds, or adding one allocates", between)
		}
	})
}

func BenchmarkTrace(b *testing.B) {
	trace, p := NewTrace(16<<20), packet(500)
	for b.Loop() {
		trace.Add(p)
	}
}
