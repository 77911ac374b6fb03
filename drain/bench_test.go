package drain

import (
	"runtime"
	"testing"

	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/logtest"
)

func liveBytes() int64 {
	for range 3 { // Pools empty and stacks shrink by steps.
		runtime.GC()
	}
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc + m.StackInuse)
}

// The figure is live heap and stack, and includes the clients' bare sockets.
func BenchmarkIdleConnection(b *testing.B) {
	const conns = 2000
	log := logtest.Open(b, eventlog.Options{})
	p := podOn(b, log, Options{UpgradeRate: 1 << 20})
	for b.Loop() {
		before := liveBytes()
		var closers []func() error
		for range conns {
			closers = append(closers, p.rawClient(clientFrame(final|opText, subscribeFrame)).Close)
		}
		eventually(b, "all have subscribed", func() bool { return p.countConns(func(c *conn) bool { return c.cursor != nil }) == conns })
		b.ReportMetric(float64(liveBytes()-before)/conns, "B/conn")
		for _, closeSocket := range closers {
			must(b, closeSocket())
		}
		p.awaitState("ESTABLISHED", 0)
	}
}
