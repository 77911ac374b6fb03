package app

import (
	"net"
	"runtime"
	"runtime/metrics"
	"time"
)

const (
	// Connections are accepted in groups of this many for each core.
	acceptsPerCore = 2
	// After a group the listener pauses once, and again while goroutines wait for a core,
	// but no more than maxPauses times.
	acceptPause = time.Millisecond
	maxPauses   = 20
)

// pacedListener leaves a crowd of connections in the kernel's queue, and takes them in as
// there is time for them. Otherwise each would get a goroutine at once, and a live event
// would wait behind thousands of handshakes at each step of its way.
type pacedListener struct {
	net.Listener
	waiting func() uint64

	// Owned by the caller of Accept.
	accepted int // in this group
	began    time.Time
}

func paced(l net.Listener) net.Listener {
	return &pacedListener{Listener: l, waiting: waitingGoroutines}
}

func (l *pacedListener) Accept() (net.Conn, error) {
	if cores := runtime.GOMAXPROCS(0); l.accepted >= acceptsPerCore*cores {
		time.Sleep(acceptPause - time.Since(l.began))
		for pauses := 1; pauses < maxPauses && l.waiting() > uint64(cores); pauses++ {
			time.Sleep(acceptPause)
		}
		l.accepted, l.began = 0, time.Now()
	}
	l.accepted++
	return l.Listener.Accept()
}

// waitingGoroutines counts those that could run and have no core.
func waitingGoroutines() uint64 {
	samples := []metrics.Sample{{Name: "/sched/goroutines/runnable:goroutines"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64()
}
