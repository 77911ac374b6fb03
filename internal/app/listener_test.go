package app

import (
	"net"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

// crowd always has another connection.
type crowd struct{ net.Listener }

func (crowd) Accept() (net.Conn, error) { return nil, nil }

func TestACrowdIsAcceptedAsThereIsTimeForIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		group, waiting := acceptsPerCore*runtime.GOMAXPROCS(0), uint64(0)
		l := &pacedListener{Listener: crowd{}, waiting: func() uint64 { return waiting }}
		timeFor := func(connections int) time.Duration {
			began := time.Now()
			for range connections {
				_, _ = l.Accept()
			}
			return time.Since(began)
		}
		if took := timeFor(2 * group); took != 0 {
			t.Errorf("the first connections waited %v", took)
		}
		if took := timeFor(10 * group); took != 10*acceptPause {
			t.Errorf("ten groups took %v on an idle pod", took)
		}
		waiting = 1000
		if took := timeFor(10 * group); took != 10*maxPauses*acceptPause {
			t.Errorf("ten groups took %v on a pod that stays busy", took)
		}
	})
}

func TestTheRuntimeCountsWaitingGoroutines(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	for tries := 0; waitingGoroutines() < 5; tries++ {
		if tries == 1000 {
			t.Fatal("goroutines that have yet to start are not counted")
		}
		go func() {}()
	}
}
