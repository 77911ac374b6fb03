package merge

import (
	"slices"
	"time"

	"github.com/holdline/holdline/platforms"
)

// alignPairs is how many events are compared to judge one alignment.
const alignPairs = 33

// align works out which of the events that were stored around a line's start the
// line got too, and reports whether it could yet. Fingerprints settle that unless
// events repeat or copies differ; then it goes by counts and arrival times.
//
// If the result is a guess, the line counts as starting after the events that it
// was guessed for. Another line's proof or a GAP then accounts for them.
func (m *Merge) align(n *lane) bool {
	h, l, unsure := n.waiting[0], n.line, n.unsure()
	last := n.expected[unsure-1]
	supplier := last.from
	// Both lines are pinged, so that neither has such an event still on its way.
	supplierCaughtUp := supplier != nil && supplier.pong >= n.start()
	alike := func(a, b platforms.Fingerprint) bool { return a.Loose == b.Loose }
	// With no sign yet of whether copies agree, an event that looks new is taken for a
	// differing copy only once the supplier has shown that it has no other.
	untested := m.agreement.Kind == unknown && !m.agreement.differs(m.now) && n.firstShared(alike) < 0
	passed := supplier != nil && supplier.proven > h.at
	differs := m.agreement.differs(m.now) || untested && passed && supplier.carried(n.topic, h.at)
	counted := supplier != nil && supplier.pong > max(h.at, h.due-sameMoment)
	if !m.overdue(h) {
		supplierDue := supplier != nil && supplier.open() && (!supplierCaughtUp || !counted && !m.agreement.differs(m.now) || untested && !passed)
		if supplierDue {
			m.askPing(supplier, max(n.start(), h.at+1, h.due))
		}
		m.askPing(l, last.at+1)
		if supplierDue || l.open() && l.pong <= last.at || supplier != nil && supplier.isAboutToSupply(h) {
			return false
		}
	}

	same := func(a, b platforms.Fingerprint) bool { return a == b }
	places := n.places(unsure, same)
	inexact := m.agreement.Kind == similar ||
		n.firstShared(same) < 0 && (m.agreement.Kind == unknown || passed || len(places) == 0)
	if (len(places) == 0 || places[0] == unsure) && inexact && !h.waitsElsewhere() {
		same = alike
		places = n.places(unsure, same)
	}
	ambiguous := n.recurs(h, func(p platforms.Fingerprint) bool { return same(p, h.event.Print) })
	if (len(places) == 0 || places[0] == unsure) && differs && n.firstShared(alike) < 0 && !h.waitsElsewhere() {
		places, ambiguous = n.places(unsure, func(_, _ platforms.Fingerprint) bool { return true }), true
	}
	place, fits := unsure, false
	switch shared := n.firstShared(same); {
	case len(places) > 1 && ambiguous:
		place, fits = n.likeliest(places, supplier), true
		if place > places[0] && m.awaitAudit(n, supplier) {
			return false
		}
	case len(places) > 0 && (places[0] < unsure || ambiguous):
		place, fits = places[0], true
	case shared >= 0:
		place = min(shared, unsure) // this line began before the supplier did
		// Or the shared body is a coincidence, since the events around it do not fit.
		if twin := n.lastTwin(n.expected[place:unsure]); twin != nil {
			n.startAfter(twin)
		}
	}

	m.stats.Alignments++
	delays := n.delays(place)
	guessed := false
	if fits && place < unsure {
		unproven := ambiguous || n.topic.mayRecur || n.leftUnplaced(&n.expected[place]) ||
			m.agreement.Kind != similar && n.expected[place].print != h.event.Print
		if supplier != nil {
			unproven = unproven || slices.Max(delays) < -sameMoment
		} else if l.pod.bookmark == nil {
			// If the pod has dropped some of the line's events, the true copies may be among those.
			unproven = unproven || l.pod.since > l.opened || slices.Max(delays) < -switchAfter ||
				m.agreement.Kind != identical && n.recurs(h, alikeTo(h))
		}
		guessed = unproven && !supplierCaughtUp || slices.Min(delays) > l.rtt+sameMoment
		// A place among repeated events needs another line's proof. So does one that the
		// line has already passed, which suggests that they repeat.
		if ambiguous || n.expected[place].passed {
			n.startAfter(n.waiting[min(len(delays), unsure-place)-1])
		}
	}
	n.placedByTime = n.placedByTime || ambiguous
	if place > 0 && (!fits || place == unsure) {
		n.noteOvertaken(&n.expected[place-1])
	}
	n.unexpect(0, place)
	if guessed {
		n.startAfter(n.waiting[len(delays)-1])
		agreement := m.agreement // restored below: guessed matches are no evidence of how alike copies are
		for range delays {
			m.match(n, 0, 0)
		}
		m.agreement = agreement
		n.unalign()
		return true
	}
	for i := range n.expected {
		n.expected[i].sure, n.expected[i].passed = true, false
	}
	n.aligned = supplierCaughtUp || len(n.expected) > 0
	m.matchWaiting(n)
	return true
}

// awaitAudit asks for an audit of supplier, and reports whether to wait for its proof. Among
// repeated events, only an audit tells a supplier that has lost the topic from one whose
// lag has varied. An event waits for three times switchAfter at the most.
func (m *Merge) awaitAudit(n *lane, supplier *line) bool {
	h, count := n.waiting[0], min(len(n.waiting), n.unsure())
	switch {
	case supplier == nil, !supplier.open(), !supplier.audits, n.provenBy(supplier, count):
		return false
	case m.now-h.seen >= 3*switchAfter, m.overdue(h):
		return false
	case max(supplier.rtt, n.line.rtt) > switchAfter: // so much lag makes the counts unreliable too
		return false
	}
	m.askAudit(supplier, n.waiting[count-1].at+1)
	return true
}

// noteOvertaken marks as overtaken the waiting events that may have been sent before e,
// a stored event that the line did not deliver.
func (n *lane) noteOvertaken(e *storedEvent) {
	if e.passed { // the events before the later one were marked when that was matched
		return
	}
	if e.at >= n.line.pong {
		n.skippedUntil = max(n.skippedUntil, e.at)
	}
	for _, w := range n.waiting {
		w.overtaken = w.overtaken || w.mayPrecede(e)
	}
}

// firstShared returns the index of the first expected event whose copy may be waiting, or -1.
func (n *lane) firstShared(same func(a, b platforms.Fingerprint) bool) int {
	waiting := map[uint64][]*heldEvent{}
	for _, h := range n.waiting {
		if alike := waiting[h.event.Print.Loose]; len(alike) < alignPairs {
			waiting[h.event.Print.Loose] = append(alike, h)
		}
	}
	return slices.IndexFunc(n.expected, func(e storedEvent) bool {
		return slices.ContainsFunc(waiting[e.print.Loose], func(h *heldEvent) bool { return same(e.print, h.event.Print) && e.couldBe(h) })
	})
}

// lastTwin returns the latest waiting event that could be taken for one of stored, or nil.
func (n *lane) lastTwin(stored []storedEvent) *heldEvent {
	latest := map[uint64]Instant{}
	for _, e := range stored {
		latest[e.print.Loose] = max(latest[e.print.Loose], e.at)
	}
	for _, h := range slices.Backward(n.waiting) {
		if at, ok := latest[h.event.Print.Loose]; ok && at >= h.notBefore {
			return h
		}
	}
	return nil
}

// places returns each index, up to limit, at which the waiting events fit the
// expected ones.
func (n *lane) places(limit int, same func(a, b platforms.Fingerprint) bool) (places []int) {
	for place := range limit + 1 {
		fits := true
		for j := 0; fits && j < min(len(n.expected)-place, len(n.waiting), alignPairs); j++ {
			e, h := &n.expected[place+j], n.waiting[j]
			fits = same(e.print, h.event.Print) && e.couldBe(h)
		}
		if fits {
			places = append(places, place)
		}
	}
	return places
}

// likeliest chooses among places that fit equally well. An earlier place takes
// more events for copies, so it is the one that could lose an event.
func (n *lane) likeliest(places []int, supplier *line) int {
	// What one line got before the other's answered ping, the other has too.
	low, high := -len(n.waiting), len(n.expected)
	for _, e := range n.expected {
		if e.at < n.line.pong {
			low++
		}
	}
	var want time.Duration
	if supplier != nil {
		for _, h := range n.waiting {
			if h.at < supplier.pong {
				high--
			}
		}
		for _, o := range n.topic.lanes {
			if o.line == supplier {
				high += len(o.waiting)
			}
		}
		// A slower supplier may have all its delay on the way down.
		if slower := supplier.rtt - n.line.rtt; slower > 5*time.Millisecond+n.line.rtt/4 {
			want = -slower
		}
	}
	miss := func(place int) time.Duration {
		if place == len(n.expected) {
			return n.line.rtt + sameMoment
		}
		var sum time.Duration
		delays := n.delays(place)
		for _, delay := range delays {
			sum += (delay - want).Abs()
		}
		return sum / time.Duration(len(delays))
	}
	best := func(places []int) int {
		best := places[0]
		for _, place := range places[1:] {
			if miss(place) <= miss(best) {
				best = place
			}
		}
		return best
	}
	placedByTime := best(places)
	possible := slices.DeleteFunc(slices.Clone(places), func(place int) bool { return place < low || place > high })
	if len(possible) == 0 {
		possible = places
	}
	switch counted := best(possible); {
	case supplier != nil && supplier.rtt > switchAfter: // so much lag varies too much to go by times
		return possible[len(possible)-1]
	case n.provenBy(supplier, len(n.delays(counted))): // the times only jitter
		return counted
	case placedByTime > counted && 4*miss(placedByTime)+5*time.Millisecond < miss(counted):
		if supplier != nil && supplier.open() && miss(counted) <= sameMoment { // jitter explains that too
			return counted
		}
		return placedByTime // the supplier has lost the topic
	case miss(counted) > n.line.rtt+sameMoment: // the lag has varied, so times say nothing
		return possible[len(possible)-1]
	default:
		return counted
	}
}

// provenBy reports whether supplier has shown that it missed nothing of the topic
// until the first count waiting events had come.
func (n *lane) provenBy(supplier *line, count int) bool {
	return count > 0 && slices.ContainsFunc(n.topic.lanes, func(o *lane) bool {
		return o.line == supplier && o.span != nil && o.span.start() <= n.waiting[0].notBefore && o.span.proof() > n.waiting[count-1].at
	})
}

// carried reports whether the line has had the topic without a break since the given time.
func (l *line) carried(t *topic, since Instant) bool {
	return slices.ContainsFunc(t.lanes, func(n *lane) bool {
		return n.line == l && (n.span == nil || !n.span.unsubscribed && n.span.since <= since)
	})
}

// delays are the times by which the stored events would have come before their copies
// on this line, if the first waiting event were the copy of expected[place].
func (n *lane) delays(place int) (delays []time.Duration) {
	for j := range min(len(n.expected)-place, len(n.waiting), alignPairs) {
		delays = append(delays, n.waiting[j].at-n.expected[place+j].at)
	}
	return delays
}
