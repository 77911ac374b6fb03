package ingest

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"go.uber.org/goleak"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/rounds"
	"github.com/holdline/holdline/metrics"
	"github.com/holdline/holdline/platforms"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// slowLog stores three records at a time, each batch taking 100 ms, from upAt on.
type slowLog struct {
	upAt    time.Time
	mu      sync.Mutex
	records []eventlog.Record
}

func (l *slowLog) Append(ctx context.Context, records []eventlog.Record) (int, error) {
	if !clock.Sleep(ctx, max(time.Until(l.upAt), 100*time.Millisecond)) {
		return 0, ctx.Err()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	records = records[:min(3, len(records))]
	l.records = append(l.records, records...)
	return len(records), nil
}

func (l *slowLog) Position() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return uint64(len(l.records)) + 1
}

func event(n int) platforms.Event {
	return platforms.Event{Topic: fmt.Sprintf("t%02d", n), Data: []byte("{}"), Print: platforms.Fingerprint{Exact: uint64(n + 1), Loose: uint64(n + 1)}}
}

func record(n int) eventlog.Record {
	return eventlog.Record{Time: time.Now(), Source: "genesys", Event: event(n)}
}

func topics(records []eventlog.Record) (all []string) {
	for _, r := range records {
		if r.Gap != nil {
			r.Topic = r.Gap.Reason
		}
		all = append(all, r.Topic)
	}
	return all
}

// runQueue starts a queue with room for four records.
func runQueue(t *testing.T, log *slowLog, onOverflow func(string)) *queue {
	one := record(0)
	q := newQueue(4*one.Size(), &fakeTail{}, 1, metrics.New(prometheus.NewRegistry(), "test"), onOverflow)
	go func() { _ = q.run(t.Context(), log, &rounds.Schedule{}) }()
	return q
}

func TestABurstWaitsForALogThatIsMerelySlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := &slowLog{}
		q := runQueue(t, log, func(string) { t.Error("overflow") })
		var want []string
		for n := range 90 {
			q.awaitRoom()
			q.push(record(n), time.Minute)
			want = append(want, event(n).Topic)
		}
		if position := <-q.mark(); position != 91 || !slices.Equal(topics(log.records), want) || q.size() != 0 {
			t.Errorf("stored %v, up to %d", topics(log.records), position)
		}
	})
}

func TestOverflowDuringAnOutageBecomesAGapWithoutHoldingUpTheReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		log, overflowed := &slowLog{upAt: began.Add(time.Minute)}, make(chan string, 1)
		q := runQueue(t, log, func(source string) { overflowed <- source })
		for n := range 20 {
			r := record(n)
			q.awaitRoom()
			q.push(r, time.Minute)
		}
		if held, known := time.Since(began), len(q.known("genesys")); held != stallAfter || known != 4 {
			t.Errorf("the reader was held for %v and %d events count as known", held, known)
		}
		if position := <-q.mark(); position != 0 || q.stalledFor() != stallAfter {
			t.Errorf("while dropping, the mark is at %d after a stall of %v", position, q.stalledFor())
		}
		if source := <-overflowed; source != "genesys" || <-q.mark() != 6 {
			t.Fatalf("%s overflowed, and the log has %v", source, topics(log.records))
		}
		want := []string{"t00", "t01", "t02", "t03", "buffer_overflow"}
		if got := topics(log.records); !slices.Equal(got, want) || testutil.ToFloat64(q.m.Log.Dropped) != 16 {
			t.Fatalf("stored %v", got)
		}
		if g := log.records[4].Gap; !g.From.Equal(began.Add(-time.Minute)) || g.To.Before(log.upAt) {
			t.Errorf("gap %+v", g)
		}
	})
}

func TestAMarkGetsThePositionJustAfterItsRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := runQueue(t, &slowLog{}, nil)
		q.push(record(0), 0)
		synctest.Wait()
		q.push(record(1), 0)
		reached := q.mark()
		q.push(record(2), 0) // which would fit into the same batch
		if position := <-reached; position != 3 {
			t.Errorf("the mark is at %d", position)
		}
	})
}

// instantLog stores whole batches at once, and notes how long the oldest record of each waited.
type instantLog struct{ waits []time.Duration }

func (l *instantLog) Append(_ context.Context, records []eventlog.Record) (int, error) {
	l.waits = append(l.waits, time.Since(records[0].Time))
	return len(records), nil
}

func (l *instantLog) Position() uint64 { return uint64(len(l.waits)) + 1 }

func TestEventsShareAppendsOnlyWhenTheTenantIsBusy(t *testing.T) {
	for name, c := range map[string]struct {
		together, size int
		apart          time.Duration
		maxAppends     int
		maxWait        time.Duration
	}{
		"quiet":            {together: 1, apart: 20 * time.Millisecond, maxAppends: 1000},
		"quiet, in groups": {together: 4, apart: 100 * time.Millisecond, maxAppends: 4000},
		"busy":             {together: 1, apart: time.Millisecond, maxAppends: 300, maxWait: 9 * time.Millisecond}, // 200 before the rate is known
		"large events":     {together: 1, size: 64 << 10, apart: time.Millisecond, maxAppends: 1000},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				log, data := &instantLog{}, make([]byte, c.size)
				q := newQueue(1<<20, &fakeTail{}, 1, metrics.New(prometheus.NewRegistry(), "test"), nil)
				q.unseen.seen.Store(math.MaxUint64)
				var schedule rounds.Schedule
				go func() { _ = q.run(t.Context(), log, &schedule) }()
				for i := range 1000 {
					if time.Duration(i)*c.apart%(100*time.Millisecond) == 0 {
						schedule.Adjust(uint64(i*c.together), false, time.Now())
					}
					for n := range c.together {
						r := record(n)
						r.Data = data
						q.push(r, 0)
						synctest.Wait()
					}
					time.Sleep(c.apart)
				}
				time.Sleep(time.Second)
				if q.size() != 0 || len(log.waits) > c.maxAppends || slices.Max(log.waits) > c.maxWait {
					t.Errorf("%d bytes left, %d appends, longest wait %v", q.size(), len(log.waits), slices.Max(log.waits))
				}
			})
		})
	}
}
