package ingest

import (
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/holdline/holdline/client"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/metrics"
	"github.com/holdline/holdline/platforms/nice"
)

// story is what a standby has been through, in seconds from an arbitrary start.
type story struct {
	*source
	start time.Time
}

func (s story) at(second int) time.Time { return s.start.Add(time.Duration(second) * time.Second) }

// receives gives the standby event n at second n.
func (s story) receives(seconds ...int) {
	for _, n := range seconds {
		s.Event(s.at(n), event(n))
	}
}

func (s story) leaderStores(seconds ...int) {
	for _, n := range seconds {
		s.observe([]eventlog.Record{{Time: s.at(n), Source: s.name, Event: event(n)}})
	}
}

func (s story) connects(second int, polled bool) {
	s.Gap(client.Gap{To: s.at(second), Reason: "restart", First: true, Polled: polled})
}

func TestWhatASuccessorWrites(t *testing.T) {
	const never = -1
	for name, c := range map[string]struct {
		before, after func(story)
		through       int // how far the old leader vouched
		unbroken      bool
		want          []string
		gap           [2]int
	}{
		"what the log lacks, and not what was still on its way to it": {
			before:  func(s story) { s.connects(0, false); s.receives(1, 30, 31, 32, 33); s.leaderStores(30, 31, 34) },
			after:   func(s story) { s.receives(34, 35) },
			through: 30, want: []string{"t32", "t33", "t35"},
		},
		"the second of two identical events": {
			before:  func(s story) { s.connects(0, false); s.receives(30, 30); s.leaderStores(30) },
			through: 29, want: []string{"t30"},
		},
		"a gap for the time before it connected": {
			before:  func(s story) { s.connects(40, false); s.receives(41) },
			through: 30, want: []string{"restart", "t41"}, gap: [2]int{29, 40},
		},
		"only the part of its own gap that the leader did not cover": {
			before: func(s story) {
				s.connects(0, false)
				s.Gap(client.Gap{From: s.at(22), To: s.at(25), Reason: "closed"})
				s.Gap(client.Gap{From: s.at(28), To: s.at(33), Reason: "stale"})
			},
			through: 30, want: []string{"stale"}, gap: [2]int{29, 33},
		},
		"a gap for what has left its window": {
			before:  func(s story) { s.connects(-200, false); s.receives(-100, 50) },
			through: -150, want: []string{"takeover", "t50"}, gap: [2]int{-151, -100},
		},
		"nothing old over what followed the leader's own gap": {
			before: func(s story) {
				s.connects(0, false)
				s.receives(26, 29)
				s.observe([]eventlog.Record{gapRecord(s.name, s.at(25), s.at(27), "closed")})
				s.leaderStores(29)
			},
			through: 30,
		},
		"no gap before the very first start": {
			after:   func(s story) { s.connects(5, false); s.receives(6) },
			through: never, want: []string{"t06"},
		},
		"no gap for a longer pause between two polls": {
			after: func(s story) { s.connects(40, true) }, through: 30, unbroken: true,
		},
		"a gap for a polled feed after a restart": {
			after: func(s story) { s.connects(40, true) }, through: 30, want: []string{"restart"}, gap: [2]int{29, 40},
		},
		"a gap for a polled feed that went stale": {
			after: func(s story) { s.connects(80, true) }, through: 30, unbroken: true, want: []string{"restart"}, gap: [2]int{29, 80},
		},
	} {
		t.Run(name, func(t *testing.T) {
			m, logger := metrics.New(prometheus.NewRegistry(), "test"), slog.New(slog.DiscardHandler)
			// The supervisor is never run, so its platform is never called.
			sup := client.New(client.Options{
				Platform: nice.New(nice.Config{}), Breaker: client.NewBreaker(client.BreakerOptions{Metrics: m}), Metrics: m, Logger: logger,
			})
			s := story{&source{name: "nice", sup: sup, staleAfter: 45 * time.Second, logger: logger, window: &window{limit: 1 << 20}}, time.Now().Add(-time.Minute)}
			from := legacy{unbroken: c.unbroken}
			if c.through != never {
				from.Through, from.Certain = s.at(c.through), s.at(c.through-1)
			}
			if c.before != nil {
				c.before(s)
			}
			q := newQueue(1<<20, nil, m, nil)
			if s.promote(q, from); c.after != nil {
				c.after(s)
			}
			if got := topics(q.records); !slices.Equal(got, c.want) {
				t.Fatalf("wrote %v, want %v", got, c.want)
			}
			if c.gap != [2]int{} {
				if g := q.records[0].Gap; !g.From.Equal(s.at(c.gap[0])) || g.To.Sub(s.at(c.gap[1])).Abs() > time.Millisecond {
					t.Errorf("gap from %v to %v", g.From.Sub(s.start), g.To.Sub(s.start))
				}
			}
		})
	}
}
