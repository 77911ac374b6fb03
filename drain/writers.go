package drain

import (
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/holdline/holdline/internal/fanout"
)

// A writer takes this many connections from each queue at a time. The bulk queue has
// the connections that are catching up. They make large writes, and must neither starve
// nor hold up the live ones.
const (
	livePerPass = 32
	bulkPerPass = 1
)

// writers are the few goroutines that write to all connections, never waiting
// for any. The further they fall behind, the more frames each write carries, so
// the cost of a delivery falls as the load rises.
type writers struct {
	count     int
	delivered prometheus.Counter

	// mu guards the fields below.
	mu         sync.Mutex
	work       sync.Cond
	live, bulk queue
	// bulkTurns is how many more writers may serve bulk at once. It starts at half of
	// them, since storing new events needs a core too.
	bulkTurns int
	stopped   bool
}

func newWriters(count int, delivered prometheus.Counter) *writers {
	w := &writers{count: count, delivered: delivered, bulkTurns: max(1, count/2)}
	w.work.L = &w.mu
	return w
}

// schedule queues c for a writer, which calls its pump. A connection is in one queue at most.
func (w *writers) schedule(c *conn, bulk bool) {
	if !c.scheduled.CompareAndSwap(false, true) {
		return
	}
	w.mu.Lock()
	if bulk {
		w.bulk.push(c)
	} else {
		w.live.push(c)
	}
	takeable := !bulk || w.bulkTurns > 0
	w.mu.Unlock()
	if takeable {
		w.work.Signal()
	}
}

func (w *writers) run() {
	var batch fanout.Batch
	var out outgoing
	taken := make([]*conn, 0, livePerPass+bulkPerPass)
	for hasTurn := false; ; {
		taken, hasTurn = w.take(taken[:0], hasTurn)
		if len(taken) == 0 {
			return
		}
		now, frames := time.Now(), 0
		for _, c := range taken {
			c.scheduled.Store(false)
			frames += c.pump(&batch, &out, now)
		}
		w.delivered.Add(float64(frames))
		clear(taken)
	}
}

// take waits for connections, and returns none once the writers have stopped. A writer
// that gets a bulk turn with them returns it with its next call.
func (w *writers) take(taken []*conn, hadTurn bool) (_ []*conn, hasTurn bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if hadTurn {
		w.bulkTurns++
	}
	for !w.stopped {
		taken = w.live.pop(taken, livePerPass)
		if w.bulkTurns > 0 && w.bulk.first != nil {
			w.bulkTurns--
			return w.bulk.pop(taken, bulkPerPass), true
		}
		if len(taken) > 0 {
			return taken, false
		}
		w.work.Wait()
	}
	return nil, false
}

func (w *writers) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.stopped = true
	w.work.Broadcast()
}

// queue is first in, first out, linked through the connections themselves.
type queue struct{ first, last *conn }

func (q *queue) push(c *conn) {
	if q.first == nil {
		q.first = c
	} else {
		q.last.next = c
	}
	q.last = c
}

// pop moves up to most connections to the end of into.
func (q *queue) pop(into []*conn, most int) []*conn {
	for ; most > 0 && q.first != nil; most-- {
		c := q.first
		q.first, c.next = c.next, nil
		into = append(into, c)
	}
	if q.first == nil {
		q.last = nil
	}
	return into
}
