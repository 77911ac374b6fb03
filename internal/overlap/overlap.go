// Package overlap recognises the events that two links both delivered, when one
// takes over from the other. It matches by fingerprint, count and time, so
// identical events stay apart. When in doubt it doubles; it does not drop.
package overlap

import (
	"slices"
	"time"

	"github.com/holdline/holdline/platforms"
)

const (
	// Tolerance is how much later than on the old link a copy may arrive on the
	// new one, when it could also be a new event that looks the same.
	Tolerance = 5 * time.Second
	// maxEntries bounds a Ledger; beyond it the oldest are forgotten.
	maxEntries = 1 << 20
	// looseEvidence is how many loose matches, with no exact one, show that the
	// platform gives each link its own copy. The new link's very first event,
	// which the old one must have had, shows it alone.
	looseEvidence = 3
)

// Ledger is what the old link delivered. Fill it with Add, call Seal once, and
// then pass the new link's events through Take. A copy made before Seal can be
// sealed apart. It is not safe for concurrent use.
type Ledger struct {
	entries []entry
	open    map[uint64][]time.Time // unmatched arrivals by hash, in order
	loose   bool
}

type entry struct {
	print platforms.Fingerprint
	at    time.Time
}

// Add records an event's arrival on the old link.
func (l *Ledger) Add(print platforms.Fingerprint, at time.Time) {
	if len(l.entries) == maxEntries {
		l.entries = l.entries[1:]
	}
	l.entries = append(l.entries, entry{print, at})
}

// Resembles reports, before Seal, whether the old link delivered such an event.
func (l *Ledger) Resembles(print platforms.Fingerprint) bool {
	return slices.ContainsFunc(l.entries, func(e entry) bool { return e.print.Loose == print.Loose })
}

// Forget drops the arrivals before t.
func (l *Ledger) Forget(t time.Time) {
	for len(l.entries) > 0 && l.entries[0].at.Before(t) {
		l.entries = l.entries[1:]
	}
	for hash, times := range l.open {
		l.open[hash] = slices.DeleteFunc(times, func(at time.Time) bool { return at.Before(t) })
	}
}

// Seal learns from the new link's first events whether copies are exact. If
// there are none yet, the first Take decides.
func (l *Ledger) Seal(first []platforms.Fingerprint) {
	if len(first) == 0 {
		return
	}
	l.index(false)
	if l.matches(first) == 0 {
		if l.index(true); l.matches(first[:1]) == 0 && l.matches(first) < looseEvidence {
			l.index(false)
		}
	}
	l.entries = nil
}

// Take reports whether an event that the new link delivered at the given time
// is a copy. Each arrival on the old link accounts for one copy: the nearest
// in time, but none from before earliest.
func (l *Ledger) Take(print platforms.Fingerprint, at, earliest time.Time) bool {
	if l.open == nil {
		l.Seal([]platforms.Fingerprint{print})
	}
	hash := l.hash(print)
	times := l.open[hash]
	i, _ := slices.BinarySearchFunc(times, at, time.Time.Compare)
	if i > 0 && !times[i-1].Before(earliest) && (i == len(times) || at.Sub(times[i-1]) <= times[i].Sub(at)) {
		i--
	}
	if i == len(times) {
		return false
	}
	l.open[hash] = slices.Delete(times, i, i+1)
	return true
}

func (l *Ledger) index(loose bool) {
	l.loose, l.open = loose, make(map[uint64][]time.Time, len(l.entries))
	for _, e := range l.entries {
		l.open[l.hash(e.print)] = append(l.open[l.hash(e.print)], e.at)
	}
	for _, times := range l.open {
		slices.SortFunc(times, time.Time.Compare)
	}
}

func (l *Ledger) matches(prints []platforms.Fingerprint) (n int) {
	for _, print := range prints {
		if len(l.open[l.hash(print)]) > 0 {
			n++
		}
	}
	return n
}

func (l *Ledger) hash(print platforms.Fingerprint) uint64 {
	if l.loose {
		return print.Loose
	}
	return print.Exact
}
