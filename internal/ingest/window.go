package ingest

import (
	"slices"
	"time"

	"github.com/holdline/holdline/client"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/overlap"
	"github.com/holdline/holdline/platforms"
)

const (
	// windowSpan is how long a standby keeps what it receives.
	windowSpan = 2 * time.Minute
	// skewAllowance is how far before the old leader's coverage ends a successor
	// starts to compare, in case their clocks disagree or the leader lagged.
	skewAllowance = 10 * time.Second
	maxLoggedGaps = 1000
)

// item is an event or a gap as a feed reported it.
type item struct {
	at    time.Time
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
	// missed is the latest moment for which the window may lack something.
	missed time.Time
	// trimmed is the latest moment that it has dropped.
	trimmed time.Time

	stored     overlap.Ledger
	loggedGaps []eventlog.Gap
}

func (w *window) add(it item) {
	w.items = append(w.items, it)
	w.bytes += it.size()
	if it.gap != nil {
		w.missed = it.gap.To
	}
	for len(w.items) > 0 && (w.bytes > w.limit || it.at.Sub(w.items[0].at) > windowSpan) {
		w.trimmed = w.items[0].at
		w.bytes -= w.items[0].size()
		w.items[0] = item{}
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

// covers reports whether the window holds everything since t.
func (w *window) covers(t time.Time) bool { return !w.missed.After(t) && !w.trimmed.After(t) }

// unstored returns what the log lacks, given that the old leader stored
// everything before through. w.stored then filters the events still on their way.
func (w *window) unstored(through time.Time) []item {
	var missing []item
	if w.trimmed.After(through) {
		gap := client.Gap{To: w.trimmed, Reason: reasonTakeover, First: true}
		missing = append(missing, item{at: w.trimmed, gap: &gap})
	}
	since := through.Add(-skewAllowance)
	recent := slices.DeleteFunc(w.items, func(it item) bool { return it.at.Before(since) })
	var prints []platforms.Fingerprint
	for _, it := range recent {
		if it.gap == nil {
			prints = append(prints, it.event.Print)
		}
	}
	w.stored.Forget(since.Add(-overlap.Tolerance))
	w.stored.Seal(prints)
	for _, it := range recent {
		if it.gap != nil || !w.stored.Take(it.event.Print, it.at) && !w.declaredLost(it.at) {
			missing = append(missing, it)
		}
	}
	return missing
}

// declaredLost reports whether the old leader wrote a GAP for that moment.
// Such an event must not be written now, over the newer ones after the GAP.
func (w *window) declaredLost(at time.Time) bool {
	return slices.ContainsFunc(w.loggedGaps, func(g eventlog.Gap) bool { return at.After(g.From) && at.Before(g.To) })
}
