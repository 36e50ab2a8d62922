//go:build unix

package sakke

import (
	"encoding/binary"
	"math"
	"syscall"
	"testing"
)

// BenchmarkAgainstWolfSSL takes turns with wolfSSL and compares the best CPU
// time of each, which other load on the machine disturbs least.
func BenchmarkAgainstWolfSSL(b *testing.B) {
	wolf, w := wolfSSL(b), newWorkload(b)
	ours, theirs := [2]float64{math.Inf(1), math.Inf(1)}, [2]float64{math.Inf(1), math.Inf(1)}
	for b.Loop() {
		times := wolf("time", w.key.kms.Bytes(), w.key.id, w.key.Bytes(), w.data)
		for i, operation := range []func(){w.encapsulate, w.decapsulate} {
			const rounds = 20
			start := cpuNanoseconds(b)
			for range rounds {
				operation()
			}
			ours[i] = min(ours[i], (cpuNanoseconds(b)-start)/rounds)
			theirs[i] = min(theirs[i], float64(binary.BigEndian.Uint64(times[i])))
		}
	}
	b.ReportMetric(0, "ns/op")
	for i, name := range []string{"encap", "decap"} {
		b.ReportMetric(ours[i]/1e6, name+"-ms")
		b.ReportMetric(theirs[i]/1e6, "wolfssl-"+name+"-ms")
		b.ReportMetric(theirs[i]/ours[i], name+"-speedup")
	}
	b.ReportMetric((ours[0]+ours[1])/(theirs[0]+theirs[1]), "time/wolfssl")
}

func cpuNanoseconds(b *testing.B) float64 {
	var usage syscall.Rusage
	check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return float64(usage.Utime.Nano() + usage.Stime.Nano())
}
