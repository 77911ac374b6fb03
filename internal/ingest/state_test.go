package ingest

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/rounds"
	"github.com/holdline/holdline/metrics"
	"github.com/holdline/holdline/platforms"
)

// fakeTail has seen what is in its table. Wait returns once moved is closed.
type fakeTail struct {
	table    eventlog.Table
	position uint64
	moved    chan struct{}
}

func (f *fakeTail) Latest() ([]eventlog.Record, uint64) {
	return slices.SortedFunc(f.table.All(), func(a, b eventlog.Record) int { return cmp.Compare(a.ID, b.ID) }), f.position
}

func (f *fakeTail) Wait(ctx context.Context, _ uint64) error {
	clock.Await(ctx, f.moved)
	return ctx.Err()
}

// someChange is a presence, which may be re-read, or some of a queue's gauges. Either may be
// late, or the last.
func someChange(random *rand.Rand, serial int) eventlog.Record {
	at := time.Date(2026, 1, 1, 0, 0, random.IntN(60), 0, time.UTC).Format(time.RFC3339)
	e := platforms.Event{Topic: fmt.Sprintf("v2.users.u%d.presence", random.IntN(2)), Snapshot: random.IntN(5) == 0, Ended: random.IntN(12) == 0}
	e.Data = fmt.Appendf(nil, `{"eventBody":{"modifiedDate":%q},"n":%d}`, at, serial)
	if random.IntN(2) == 0 {
		e.Topic, e.Entity, e.Snapshot = "v2.analytics.queues.q.observations", "voice", false
		e.Data = fmt.Appendf(nil, `{"eventBody":{"data":[{"interval":"%s/%[1]s","metrics":[{"metric":"m%d"},{"metric":"m%d"}]}]},"n":%d}`,
			at, random.IntN(3), random.IntN(3), serial)
	}
	return eventlog.Record{ID: uint64(serial), Source: "genesys", Event: e}
}

func TestKnownStateIsTheSameHoweverFarTheLogAndTheTailHaveGot(t *testing.T) {
	m := metrics.New(prometheus.NewRegistry(), "test")
	for seed := range uint64(1000) {
		random, tail := rand.New(rand.NewPCG(seed, 0)), &fakeTail{}
		q := newQueue(1<<20, tail, 0, m, nil)
		var model eventlog.Table
		var all []eventlog.Record
		var ends []uint64 // of the batches that have been sent and that the tail lacks
		inFlight := 0
		for step := range 100 {
			switch random.IntN(4) {
			case 0:
				all = append(all, someChange(random, len(all)+1))
				model.Apply(all[len(all)-1])
				q.push(all[len(all)-1], 0)
			case 1:
				if inFlight == 0 && q.size() > 0 {
					inFlight = len(q.nextBatch())
					q.dropSeen()
					ends = append(ends, q.stored+uint64(inFlight))
				}
			case 2:
				if inFlight > 0 {
					q.pop(inFlight, q.stored+uint64(inFlight))
					inFlight = 0
				}
			case 3: // It can have a batch before the writer has the answer.
				for ; len(ends) > 0 && tail.position < ends[0]; tail.position++ {
					tail.table.Apply(all[tail.position])
				}
				ends = ends[min(1, len(ends)):]
				q.unseen.seen.Store(tail.position)
			}
			var got, want []string
			for _, e := range q.known("genesys") {
				got = append(got, string(e.Data))
			}
			for r := range model.All() {
				want = append(want, string(r.Data))
			}
			slices.Sort(got)
			slices.Sort(want)
			if !slices.Equal(got, want) {
				t.Fatalf("seed %d, step %d:\n got %v\nwant %v", seed, step, got, want)
			}
		}
	}
}

func TestALeaderWaitsForATailThatIsFarBehindAndCountsAsStalled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, tail := &slowLog{}, &fakeTail{moved: make(chan struct{})}
		q := newQueue(1<<30, tail, 1, metrics.New(prometheus.NewRegistry(), "test"), nil)
		go func() { _ = q.run(t.Context(), log, &rounds.Schedule{}) }()
		large := record(0)
		large.Data = []byte(strings.Repeat(" ", maxUnseenBytes/6))
		for range 20 {
			q.push(large, 0)
		}
		time.Sleep(time.Minute)
		if stored := log.Position() - 1; stored < 6 || stored > 8 || q.stalledFor() < stallAfter {
			t.Errorf("%d records are stored, after a stall of %v", stored, q.stalledFor())
		}
		q.unseen.seen.Store(100)
		close(tail.moved)
		if position := <-q.mark(); position != 21 {
			t.Errorf("the log ends at %d", position)
		}
	})
}
