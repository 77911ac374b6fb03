package ingest

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/platforms"
)

// maxUnseenBytes is how far the leader may append ahead of its own tail.
const maxUnseenBytes = 8 << 20

// follower is the part of eventlog.Tail that the queue needs.
type follower interface {
	Latest() ([]eventlog.Record, uint64)
	Wait(ctx context.Context, position uint64) error
}

// unseen holds the batches that are stored until the tail has them. The tail's state, these
// and the queue together are current state as the leader has accepted it. That is seldom
// needed, so it is worked out when it is, and not kept up with every event.
type unseen struct {
	tail follower
	// seen is a position that the tail has reached.
	seen atomic.Uint64
	// reading is held while state is worked out, so that no batch is dropped meanwhile. It
	// is taken before the tail's lock and the queue's.
	reading sync.Mutex

	// Guarded by the queue's mu.
	batches []storedBatch
	bytes   int
}

type storedBatch struct {
	records  []eventlog.Record
	bytes    int
	position uint64
}

// dropSeen forgets the batches that the tail has. If too many are left, it returns the
// position that the tail has to reach before the next append, and otherwise zero.
func (q *queue) dropSeen() (waitFor uint64) {
	u := &q.unseen
	u.reading.Lock()
	defer u.reading.Unlock()
	q.mu.Lock()
	defer q.mu.Unlock()
	n := 0
	for seen := u.seen.Load(); n < len(u.batches) && u.batches[n].position <= seen; n++ {
		u.bytes -= u.batches[n].bytes
		clear(u.batches[n].records) // Their chunk may live on.
	}
	u.batches = slices.Delete(u.batches, 0, n)
	if u.bytes <= maxUnseenBytes {
		return 0
	}
	return u.batches[len(u.batches)-1].position
}

// known returns a platform's current state with the queue applied, the oldest first and
// without rows. The caller must not hold Ingest.mu.
func (q *queue) known(source string) (events []platforms.Event) {
	stored, pending := q.storedAndPending()
	type key struct{ topic, entity string }
	changed := map[key]bool{}
	for i := range pending {
		changed[key{pending[i].Topic, pending[i].Entity}] = true
	}
	var updated eventlog.Table
	for _, r := range slices.Concat(stored, pending) {
		switch {
		case r.Source != source, r.IsRow():
		case changed[key{r.Topic, r.Entity}]:
			updated.Apply(r)
		default:
			events = append(events, r.Event)
		}
	}
	for r := range updated.All() {
		events = append(events, r.Event)
	}
	return events
}

// storedAndPending returns the tail's state and every record after it. The batch in flight
// may be in both. Applying it again leads to the same state, unless its events are out of
// order by more than topickind.LateWithin.
func (q *queue) storedAndPending() (stored, pending []eventlog.Record) {
	u := &q.unseen
	u.reading.Lock()
	defer u.reading.Unlock()
	stored, position := u.tail.Latest()
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, b := range u.batches {
		if b.position > position {
			pending = append(pending, b.records...)
		}
	}
	for _, chunk := range q.chunks {
		pending = append(pending, chunk...)
	}
	return stored, pending
}
