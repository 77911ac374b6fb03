package ingest

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/rounds"
	"github.com/holdline/holdline/metrics"
	"github.com/holdline/holdline/platforms"
)

const reasonOverflow platforms.Reason = "buffer_overflow"

// stallAfter is how long a full queue holds up a reader before it takes the log
// for down. A reader that waits cannot see pongs, so it is well under their timeout.
const stallAfter = time.Second

// chunkRecords is a multiple of the log's batch. A long queue is kept in chunks
// so that growing it copies nothing.
const chunkRecords = 1024

// worthAppending is the size from which a batch does not wait for a round.
const worthAppending = 64 << 10

// appender is the part of eventlog.Writer that the queue needs.
type appender interface {
	Append(context.Context, []eventlog.Record) (int, error)
	Position() uint64
}

// queue is the leader's bounded buffer in front of the log. Whatever has queued
// while one batch was being stored makes up the next.
type queue struct {
	limit int
	m     *metrics.Metrics
	// onOverflow is told each source that has lost events, after its GAP is queued.
	onOverflow func(source string)
	filled     chan struct{}
	unseen     unseen

	// mu guards the fields below.
	mu             sync.Mutex
	chunks         [][]eventlog.Record // none is empty; only the last grows
	bytes          int
	queued, stored uint64
	progress       chan struct{} // closed and replaced after each batch
	// position is the log's after the latest batch.
	position uint64
	// appending is when the batch in flight was sent, and waitTimedOut is set if a reader
	// has waited stallAfter for it.
	appending    time.Time
	waitTimedOut bool
	// marked is sent the position once markAt records are stored.
	marked chan uint64
	markAt uint64
	// dropping has the start of each source's loss while the queue overflows.
	dropping map[string]time.Time
	endings  endings
	// boards has, by source, the rows that follow from current state with the queue applied.
	boards map[string]*board
}

func newQueue(limit int, tail follower, position uint64, m *metrics.Metrics, onOverflow func(string)) *queue {
	return &queue{
		unseen: unseen{tail: tail}, limit: limit, position: position, m: m, onOverflow: onOverflow,
		filled: make(chan struct{}, 1), progress: make(chan struct{}), dropping: map[string]time.Time{},
	}
}

// awaitRoom holds a reader back while the queue is full and the log makes progress.
func (q *queue) awaitRoom() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.dropping) == 0 && q.bytes >= q.limit && !q.waitTimedOut {
		progress := q.progress
		q.mu.Unlock()
		select {
		case <-progress:
		case <-time.After(stallAfter):
		}
		q.mu.Lock()
		q.waitTimedOut = progress == q.progress
	}
}

// push queues r without waiting. The queue may grow to twice its limit, for events that
// had waited in the merge. If the log has stalled and the queue is full, push drops r
// and all that follows until half the queue is free.
//
// pop then queues a GAP for each source. It starts maxLag before the first dropped
// event was received, since a reader that was held back receives events late, and ends
// when the dropping does.
func (q *queue) push(r eventlog.Record, maxLag time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.dropping) == 0 && (q.bytes < q.limit || !q.waitTimedOut && q.bytes < 2*q.limit) {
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

func (q *queue) add(r eventlog.Record) {
	q.endings.mark(&r)
	q.attachRow(&r)
	q.enqueue(r)
}

func (q *queue) enqueue(r eventlog.Record) {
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
	q.m.Log.BufferBytes.Set(float64(q.bytes))
	clock.Signal(q.filled)
}

// run stores what is queued until ctx ends or the writer is fenced.
func (q *queue) run(ctx context.Context, w appender, schedule *rounds.Schedule) error {
	defer q.m.Log.BufferBytes.Set(0)
	for clock.Await(ctx, q.filled) {
		size := q.size()
		if size == 0 {
			continue
		}
		if size < min(worthAppending, q.limit/2) {
			schedule.AwaitAppend(ctx)
		}
		batch := q.nextBatch() // From here on, a wait counts as a stall.
		if position := q.dropSeen(); position != 0 {
			if err := q.unseen.tail.Wait(ctx, position); err != nil {
				return err
			}
		}
		n, err := w.Append(ctx, batch)
		if err != nil {
			return err
		}
		for _, source := range q.pop(n, w.Position()) {
			q.onOverflow(source)
		}
		clock.Signal(q.filled)
	}
	return ctx.Err()
}

// nextBatch ends at the mark, so that the log has a position just there. The queue must
// not be empty.
func (q *queue) nextBatch() []eventlog.Record {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch := q.chunks[0]
	if q.marked != nil {
		batch = batch[:min(uint64(len(batch)), q.markAt-q.stored)]
	}
	q.appending = time.Now()
	return slices.Clip(batch)
}

// pop removes stored records and returns the sources whose overflow that ends.
func (q *queue) pop(n int, position uint64) (overflowed []string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	now := time.Now()
	first, upstream, size := q.chunks[0], 0, 0
	for i := range first[:n] {
		r := &first[i]
		size += r.Size()
		if !r.IsRow() {
			upstream++
		}
		if r.Gap != nil {
			q.m.Upstream.Gaps.WithLabelValues(r.Source).Inc()
			q.m.Upstream.LastGap.WithLabelValues(r.Source).SetToCurrentTime()
		}
	}
	q.bytes -= size
	q.unseen.batches, q.unseen.bytes = append(q.unseen.batches, storedBatch{first[:n], size, position}), q.unseen.bytes+size
	q.chunks[0] = first[n:]
	if n == len(first) {
		q.chunks[0] = nil
		q.chunks = q.chunks[1:]
	}
	q.stored += uint64(n)
	q.position, q.appending, q.waitTimedOut = position, time.Time{}, false
	q.answerMark()
	q.m.Log.Appended.Add(float64(upstream))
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

// mark returns a channel that gets the log's position after the records that have been
// pushed so far, or zero if some of them are neither queued nor in a queued GAP. There
// is one mark at a time.
func (q *queue) mark() <-chan uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	reached := make(chan uint64, 1)
	if len(q.dropping) > 0 {
		reached <- 0
		return reached
	}
	q.marked, q.markAt = reached, q.queued
	q.answerMark()
	return reached
}

func (q *queue) answerMark() {
	if q.marked != nil && q.stored == q.markAt {
		q.marked <- q.position
		q.marked = nil
	}
}

// stalledFor is how long the batch in flight has gone unanswered.
func (q *queue) stalledFor() time.Duration {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.appending.IsZero() {
		return 0
	}
	return time.Since(q.appending)
}

func (q *queue) size() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.bytes
}

// gapRecord makes the record of a GAP. Frames carry only milliseconds, so the end is
// rounded up.
func gapRecord(source string, from, to time.Time, reason platforms.Reason) eventlog.Record {
	gap := eventlog.Gap{From: clock.Earlier(from, to), To: to.Truncate(time.Millisecond).Add(time.Millisecond), Reason: string(reason)}
	return eventlog.Record{Time: to, Source: source, Gap: &gap}
}
