package ingest

import (
	"log/slog"
	"sync"
	"time"

	"github.com/holdline/holdline/client"
	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/platforms"
)

// The reasons for a GAP that arise here.
const (
	reasonOverflow platforms.Reason = "buffer_overflow"
	reasonTakeover platforms.Reason = "takeover"
)

// source is one platform for as long as this pod holds a lease. It is its
// supervisor's Sink, and feeds the window until the pod leads and the queue after.
type source struct {
	name   string
	sup    *client.Supervisor
	timing client.Timing
	logger *slog.Logger

	mu     sync.Mutex
	window *window // nil once the pod leads
	queue  *queue
	legacy legacy
	// copies filters, for a moment, events that the old leader got before we do.
	copies      *matcher
	copiesUntil time.Time
}

// legacy is what the previous leader left behind for one platform.
type legacy struct {
	client.Coverage // zero if there has never been one
	// unbroken means that this pod stood by while that leader still ran.
	unbroken bool
}

func (s *source) Event(feed string, at time.Time, e platforms.Event) {
	s.take(item{at: at, feed: feed, event: e})
}

func (s *source) Gap(feed string, g client.Gap) { s.take(item{at: g.To, feed: feed, gap: &g}) }

func (s *source) Known() []platforms.Event {
	s.mu.Lock()
	q := s.queue
	s.mu.Unlock()
	return q.known(s.name)
}

func (s *source) take(it item) {
	s.mu.Lock()
	if s.window != nil {
		s.window.add(it)
		s.mu.Unlock()
		return
	}
	if s.copies != nil && it.at.After(s.copiesUntil) {
		s.copies = nil
	}
	copied := s.copies != nil && it.gap == nil && s.copies.stored(&it)
	s.mu.Unlock() // push may wait, and the tail must not
	if r, ok := s.record(it); ok && !copied {
		s.queue.push(r, s.maxLag())
	}
}

// maxLag is the most that a link can lag before its pings end it.
func (s *source) maxLag() time.Duration { return s.timing.PingInterval + s.timing.PongTimeout }

// observe takes in what the leader has stored.
func (s *source) observe(records []eventlog.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.window == nil {
		return
	}
	for i := range records {
		if records[i].Source == s.name {
			s.window.observe(&records[i])
		}
	}
}

// canTakeOver reports whether waiting any longer for the leader's offer would
// save nothing.
func (s *source) canTakeOver(leader client.Coverage) bool {
	if leader.SocketsUp == 0 {
		return true
	}
	if !s.sup.Hot() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	missing := s.window.compare(leader)
	return leader.SocketsDown > 0 || !missing.hasGap()
}

// promote queues what the log lacks and sends all that follows to q. The tail
// has by now shown the source everything that the old leader stored.
func (s *source) promote(q *queue, from legacy) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queue, s.legacy = q, from
	missing := s.window.compare(from.Coverage)
	if from.RereadOwed || missing.stale {
		s.sup.Reread()
	}
	var records []eventlog.Record
	for _, it := range missing.items {
		if r, ok := s.record(it); ok {
			records = append(records, r)
		}
	}
	q.force(records)
	if from.unbroken {
		s.logger.Info("wrote what the old leader had not", "records", len(records))
	}
	s.window, s.copies, s.copiesUntil = nil, &missing.inFlight, time.Now().Add(s.maxLag())
	s.sup.Lead()
}

// record turns an item into what the log should hold, if anything. It reads
// only what promote has set.
func (s *source) record(it item) (r eventlog.Record, ok bool) {
	if it.gap == nil {
		return eventlog.Record{Time: it.at, Source: s.name, Event: it.event}, true
	}
	g, covered := *it.gap, s.legacy.Certain
	if polled, ok := s.legacy.Polled[it.feed]; ok {
		covered = polled
	}
	from := clock.Later(g.From, covered)
	if g.First && !covered.IsZero() {
		from = covered
	}
	if g.First && g.Polled && s.legacy.unbroken && g.To.Sub(from) < s.timing.StaleAfter {
		return r, false // only a longer pause between two polls
	}
	s.sup.Reread()
	if from.IsZero() {
		return r, false // nothing came before the very first start
	}
	s.logger.Warn("writing a GAP", "from", from, "to", g.To, "reason", g.Reason)
	return gapRecord(s.name, clock.Earlier(from, g.To), g.To, g.Reason), true
}

// gapRecord rounds outward, since frames carry only milliseconds.
func gapRecord(source string, from, to time.Time, reason platforms.Reason) eventlog.Record {
	gap := eventlog.Gap{From: from, To: to.Truncate(time.Millisecond).Add(time.Millisecond), Reason: string(reason)}
	return eventlog.Record{Time: to, Source: source, Gap: &gap}
}
