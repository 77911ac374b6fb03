package ingest

import (
	"slices"
	"time"

	"github.com/holdline/holdline/client"
	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/overlap"
	"github.com/holdline/holdline/platforms"
)

const (
	// windowSpan is how long a standby keeps what it receives.
	windowSpan = 2 * time.Minute
	// skewAllowance is how far before the old leader's coverage ends a successor
	// may still write, in case their clocks disagree.
	skewAllowance = 10 * time.Second
	// linkSkew is how far apart two healthy links may deliver the same event.
	linkSkew      = time.Second
	maxLoggedGaps = 1000
)

// item is an event or a gap as a feed reported it.
type item struct {
	at    time.Time
	feed  string
	event platforms.Event
	gap   *client.Gap
}

func (it *item) size() int { return 192 + len(it.event.Topic) + len(it.event.Data) }

// window is what a standby has lately received from one platform, beside what
// it has seen the leader store. It is not safe for concurrent use.
type window struct {
	limit int
	items []item
	bytes int
	// trimmed is the latest moment that the window has dropped, by feed.
	trimmed map[string]time.Time
	// whole is the moment since which it has every event of every feed.
	whole time.Time

	stored     overlap.Ledger
	loggedGaps []eventlog.Gap
}

func newWindow(limit int) *window { return &window{limit: limit, trimmed: map[string]time.Time{}} }

func (w *window) add(it item) {
	w.items = append(w.items, it)
	w.bytes += it.size()
	if it.gap != nil {
		w.whole = it.at
	}
	for len(w.items) > 0 && (w.bytes > w.limit || it.at.Sub(w.items[0].at) > windowSpan) {
		oldest := &w.items[0]
		w.trimmed[oldest.feed], w.whole = oldest.at, clock.Later(w.whole, oldest.at)
		w.bytes -= oldest.size()
		*oldest = item{}
		w.items = w.items[1:]
	}
}

// observe takes in a record that the leader has stored.
func (w *window) observe(r *eventlog.Record) {
	switch {
	case r.Gap != nil:
		w.loggedGaps = append(w.loggedGaps[max(0, len(w.loggedGaps)-maxLoggedGaps):], *r.Gap)
	case r.Print != platforms.Fingerprint{}:
		w.stored.Add(r.Print, r.Time)
		w.stored.Forget(r.Time.Add(-windowSpan - skewAllowance))
	}
}

// shortfall is what the log lacks of a window.
type shortfall struct {
	// items are the events to write, and the gaps that neither pod covered.
	items []item
	// stale is set if current state may be wrong even once they are written.
	stale bool
	// inFlight recognises what the leader stored and the window has yet to get.
	inFlight matcher
}

func (s *shortfall) hasGap() bool {
	return slices.ContainsFunc(s.items, func(it item) bool { return it.gap != nil })
}

// matcher finds an event among those that the leader stored.
type matcher struct {
	overlap.Ledger
	// Whatever the leader stored after whole, this pod gets too, however late.
	whole time.Time
}

func (m *matcher) stored(it *item) bool {
	return m.Take(it.event.Print, it.at, clock.Earlier(it.at.Add(-overlap.Tolerance), m.whole.Add(linkSkew)))
}

// compare works out what the log lacks, given what the leader has vouched for.
// It leaves the window as it is.
func (w *window) compare(leader client.Coverage) shortfall {
	s := shortfall{inFlight: matcher{w.stored, w.whole}}
	var prints []platforms.Fingerprint
	for i := range w.items {
		if w.items[i].gap == nil {
			prints = append(prints, w.items[i].event.Print)
		}
	}
	s.inFlight.Seal(prints)

	for feed, at := range w.trimmed {
		s.items = append(s.items, item{at: at, feed: feed, gap: &client.Gap{To: at, Reason: reasonTakeover, First: true}})
	}
	met := map[string]time.Time{} // by feed, the latest event that the leader stored too
	through := leader.Through
	for _, it := range w.items {
		switch {
		case it.gap != nil:
			s.items = append(s.items, it)
		case s.inFlight.stored(&it):
			if leader.SocketsDown == 0 { // else this feed's other topics may be on the one that is down
				met[it.feed] = it.at
			}
		case it.at.Before(leader.Certain.Add(-skewAllowance)):
		case w.declaredLost(it.at):
			s.stale = true // the leader may have died before it read state again
		default:
			s.items = append(s.items, it)
			if it.at.Before(leader.Through) { // the leader lagged, or had lost its topics
				through, s.stale = leader.Certain, true
			}
		}
	}
	// A link delivers in order, so the leader had all that came before an event
	// that both pods got.
	s.items = slices.DeleteFunc(s.items, func(it item) bool {
		return it.gap != nil && !it.at.After(clock.Later(through, met[it.feed]))
	})
	return s
}

// declaredLost reports whether the old leader wrote a GAP for that moment.
// Such an event must not be written now, over the newer ones after the GAP.
func (w *window) declaredLost(at time.Time) bool {
	return slices.ContainsFunc(w.loggedGaps, func(g eventlog.Gap) bool { return at.After(g.From) && at.Before(g.To) })
}
