package ingest

import (
	"cmp"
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
		s.Event("feed", s.at(n), event(n))
	}
}

func (s story) leaderStores(seconds ...int) {
	for _, n := range seconds {
		s.observe([]eventlog.Record{{Time: s.at(n), Source: s.name, Event: event(n)}})
	}
}

func (s story) connects(second int, polled bool) {
	s.Gap("feed", client.Gap{To: s.at(second), Reason: "restart", First: true, Polled: polled})
}

func TestWhatASuccessorWrites(t *testing.T) {
	const never = -1
	for name, c := range map[string]struct {
		before, after func(story)
		through       int // how far the old leader vouched
		certain       int // how far it had proof; a second less if zero
		down          int // of its sockets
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
		"no gap when the log has an event that it got itself": {
			before:  func(s story) { s.connects(40, false); s.receives(41, 42); s.leaderStores(41) },
			through: 39, want: []string{"t42"},
		},
		"all that a leader with heartbeats and no topics missed": {
			before:  func(s story) { s.connects(0, false); s.receives(5, 10, 50); s.leaderStores(5) },
			through: 55, certain: 5, want: []string{"t10", "t50"},
		},
		"a gap when the leader had not caught up with its start, whatever it claimed": {
			before:  func(s story) { s.connects(40, false); s.receives(41); s.leaderStores(45) },
			through: 44, certain: 25, want: []string{"restart", "t41"}, gap: [2]int{25, 40},
		},
		"nothing twice after it was frozen": {
			before: func(s story) {
				s.connects(0, false)
				s.leaderStores(10, 11, 12)
				s.Event("feed", s.at(30), event(10))
			},
			after:   func(s story) { s.Event("feed", s.at(31), event(11)); s.receives(32) },
			through: 29, want: []string{"t32"},
		},
		"no gap for what has left its window if the leader kept up": {
			before:  func(s story) { s.connects(-200, false); s.receives(-100, 50); s.leaderStores(50) },
			through: -150,
		},
		"a gap for that all the same if one of the leader's sockets was down": {
			before:  func(s story) { s.connects(-200, false); s.receives(-100, 50); s.leaderStores(50) },
			through: -150, down: 1, want: []string{"takeover"}, gap: [2]int{-151, -100},
		},
		"no gap for a polled feed because another has long been down": {
			before: func(s story) { s.legacy.Polled = map[string]time.Time{"feed": s.at(30)} },
			after:  func(s story) { s.connects(40, true) }, through: -1000, unbroken: true,
		},
		"a gap for the time before it connected": {
			before:  func(s story) { s.connects(40, false); s.receives(41) },
			through: 30, want: []string{"restart", "t41"}, gap: [2]int{29, 40},
		},
		"only the part of its own gap that the leader did not cover": {
			before: func(s story) {
				s.connects(0, false)
				s.Gap("feed", client.Gap{From: s.at(22), To: s.at(25), Reason: "closed"})
				s.Gap("feed", client.Gap{From: s.at(28), To: s.at(33), Reason: "stale"})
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
			s := story{&source{name: "nice", sup: sup, timing: client.Timing{StaleAfter: 45 * time.Second, PingInterval: time.Minute}, logger: logger, window: newWindow(1 << 20)}, time.Now().Add(-time.Minute)}
			from := legacy{Coverage: client.Coverage{SocketsDown: c.down}, unbroken: c.unbroken}
			if c.through != never {
				from.Through, from.Certain = s.at(c.through), s.at(cmp.Or(c.certain, c.through-1))
			}
			if c.before != nil {
				c.before(s)
			}
			from.Polled = s.legacy.Polled
			q := newQueue(1<<20, nil, m, nil)
			if s.promote(q, from); c.after != nil {
				c.after(s)
			}
			if got := topics(slices.Concat(q.chunks...)); !slices.Equal(got, c.want) {
				t.Fatalf("wrote %v, want %v", got, c.want)
			}
			if c.gap != [2]int{} {
				if g := q.chunks[0][0].Gap; !g.From.Equal(s.at(c.gap[0])) || g.To.Sub(s.at(c.gap[1])).Abs() > time.Millisecond {
					t.Errorf("gap from %v to %v", g.From.Sub(s.start), g.To.Sub(s.start))
				}
			}
		})
	}
}
