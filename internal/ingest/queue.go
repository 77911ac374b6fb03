package ingest

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/metrics"
	"github.com/holdline/holdline/platforms"
)

// stallAfter is how long a full queue holds up a reader before it takes the log
// for down. A reader that waits cannot see pongs, so it is well under their timeout.
const stallAfter = time.Second

// chunkRecords is a multiple of the log's batch. A long queue is kept in chunks
// so that growing it copies nothing.
const chunkRecords = 1024

// appender is the part of eventlog.Writer that the queue needs.
type appender interface {
	Append(context.Context, []eventlog.Record) (int, error)
}

// queue is the leader's bounded buffer in front of the log. Whatever has queued
// while one batch was being stored makes up the next.
type queue struct {
	limit int
	m     *metrics.Metrics
	// onOverflow is told each source that has lost events, after its GAP is queued.
	onOverflow func(source string)
	filled     chan struct{}

	mu             sync.Mutex
	chunks         [][]eventlog.Record // none is empty; only the last grows
	bytes          int
	queued, stored uint64
	progress       chan struct{} // closed and replaced after each batch
	// dropping has the start of each source's loss while the queue overflows.
	dropping map[string]time.Time
	// state is current state with the queue applied.
	state eventlog.Table
}

func newQueue(limit int, state []eventlog.Record, m *metrics.Metrics, onOverflow func(string)) *queue {
	q := &queue{
		limit: limit, m: m, onOverflow: onOverflow,
		filled: make(chan struct{}, 1), progress: make(chan struct{}), dropping: map[string]time.Time{},
	}
	for _, r := range state {
		q.state.Apply(r)
	}
	return q
}

// push queues r. When the queue is full it waits while the log makes progress,
// and otherwise drops r and all that follows until half the queue is free. The
// GAP begins maxLag earlier, since the waits have held the link back.
func (q *queue) push(r eventlog.Record, maxLag time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.dropping) == 0 && q.bytes >= q.limit {
		progress := q.progress
		q.mu.Unlock()
		select {
		case <-progress:
		case <-time.After(stallAfter):
		}
		q.mu.Lock()
		if progress == q.progress {
			break
		}
	}
	if len(q.dropping) == 0 && q.bytes < q.limit {
		q.add(r)
		return
	}
	from := r.Time.Add(-maxLag)
	if r.Gap != nil {
		from = r.Gap.From
	} else {
		q.m.Log.Dropped.Inc()
	}
	if since, ok := q.dropping[r.Source]; !ok || from.Before(since) {
		q.dropping[r.Source] = from
	}
}

// force queues records beyond the limit. They come from a standby's window,
// which has the same bound.
func (q *queue) force(records []eventlog.Record) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, r := range records {
		q.add(r)
	}
}

func (q *queue) add(r eventlog.Record) {
	if n := len(q.chunks); n == 0 || len(q.chunks[n-1]) == chunkRecords {
		q.chunks = append(q.chunks, nil)
	}
	last := &q.chunks[len(q.chunks)-1]
	if *last == nil && len(q.chunks) > 1 {
		*last = make([]eventlog.Record, 0, chunkRecords)
	}
	*last = append(*last, r)
	q.bytes += r.Size()
	q.queued++
	q.state.Apply(r)
	q.m.Log.BufferBytes.Set(float64(q.bytes))
	clock.Signal(q.filled)
}

// run stores what is queued until ctx ends or the writer is fenced.
func (q *queue) run(ctx context.Context, w appender) error {
	defer q.m.Log.BufferBytes.Set(0)
	for clock.Await(ctx, q.filled) {
		q.mu.Lock()
		var batch []eventlog.Record
		if len(q.chunks) > 0 {
			batch = slices.Clip(q.chunks[0])
		}
		q.mu.Unlock()
		if len(batch) == 0 {
			continue
		}
		n, err := w.Append(ctx, batch)
		if err != nil {
			return err
		}
		for _, source := range q.pop(n) {
			q.onOverflow(source)
		}
		clock.Signal(q.filled)
	}
	return ctx.Err()
}

// pop removes stored records and returns the sources whose overflow that ends.
func (q *queue) pop(n int) (overflowed []string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	now := time.Now()
	first := q.chunks[0]
	for i := range first[:n] {
		r := &first[i]
		if q.bytes -= r.Size(); r.Gap != nil {
			q.m.Upstream.Gaps.WithLabelValues(r.Source).Inc()
			q.m.Upstream.LastGap.WithLabelValues(r.Source).SetToCurrentTime()
		}
	}
	clear(first[:n])
	if q.chunks[0] = first[n:]; n == len(first) {
		q.chunks[0] = nil
		q.chunks = q.chunks[1:]
	}
	q.stored += uint64(n)
	q.m.Log.Appended.Add(float64(n))
	q.m.Log.BufferBytes.Set(float64(q.bytes))
	if q.bytes <= q.limit/2 {
		for source, from := range q.dropping {
			q.add(gapRecord(source, from, now, reasonOverflow))
			overflowed = append(overflowed, source)
		}
		clear(q.dropping)
	}
	close(q.progress)
	q.progress = make(chan struct{})
	return overflowed
}

// flush waits until all that was pushed before it is stored, or in a stored GAP.
func (q *queue) flush(ctx context.Context) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for target, whole := q.queued, len(q.dropping) == 0; !whole || q.stored < target; {
		progress := q.progress
		q.mu.Unlock()
		live := clock.Await(ctx, progress)
		q.mu.Lock()
		if !live {
			return ctx.Err()
		}
		if !whole {
			target, whole = q.queued, len(q.dropping) == 0
		}
	}
	return nil
}

func (q *queue) known(source string) []platforms.Event {
	q.mu.Lock()
	defer q.mu.Unlock()
	var events []platforms.Event
	for r := range q.state.All() {
		if r.Source == source {
			events = append(events, r.Event)
		}
	}
	return events
}

func (q *queue) size() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.bytes
}
