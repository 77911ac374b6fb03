package merge

import (
	"time"

	"github.com/holdline/holdline/platforms"
)

// This file holds the two rules that make a wrong pairing harmless.
//
// Against loss: a line whose event is dropped on a guess proves nothing up to that
// event. See isGuess and startAfter.
//
// Against disorder: an event that may be older than a stored one is not stored, unless
// its line has delivered that one first. See cameAfter and mayPrecede.

// isGuess reports whether h may be a new event although it is taken for the copy of
// n.expected[i].
func (m *Merge) isGuess(n *lane, i int, h *heldEvent) bool {
	e := &n.expected[i]
	delay := h.at - e.at
	// A wrong guess shifts every later pairing by count, and only close times rule that out.
	shifted := n.placedByTime && !e.arrivedWith(h)
	switch {
	case e.print.Loose != h.event.Print.Loose:
		// Only their times tie different bodies together, and lag can hide any error in those.
		return shifted || !m.agreement.differs(m.now) || delay.Abs() > sameMoment+min(n.line.rtt, sameMoment)
	case e.from == nil && e.notBefore < n.start() && n.followsHole(), n.leftUnplaced(e):
		// e may be a twin from before the line, and its supplier cannot be asked.
		return true
	case shifted && !n.roundTripsExplain(e, delay), delay > n.line.rtt+2*sameMoment, i > 0 && n.expected[i-1].sure, e.untimed() && e.cameAfter(h):
		// Repeated events are paired by count, which is off if the line has missed one. It may
		// have if its copy is late, if it skips an event, or if the log's times cannot tell.
		return n.recurs(h, func(p platforms.Fingerprint) bool {
			return p == e.print || e.print != h.event.Print && p.Loose == e.print.Loose
		})
	}
	return false
}

// roundTripsExplain reports whether e's copy came as much later, or earlier, as a steady
// difference in the two lines' latency would make it. Without that allowance, every
// replacement of a link by a much slower or faster one would end in a GAP.
func (n *lane) roundTripsExplain(e *storedEvent, delay time.Duration) bool {
	if e.from == nil || e.supplierLagged() || n.line.slowest > switchAfter {
		return false
	}
	slower := n.line.rtt - e.from.rtt
	return min(slower, 0)-sameMoment <= delay && delay <= max(slower, 0)+sameMoment
}

// leftUnplaced reports whether an earlier leader stored e and did not work out whether the
// line gets it too. Close times do not settle that: the supplier may have lagged, this pod
// may have read the log late, and nothing says whether the topic's events repeat.
func (n *lane) leftUnplaced(e *storedEvent) bool {
	return e.from == nil && !e.sure && (n.resumed || n.line.pod.bookmark == nil && e.untimed())
}

// followsHole reports whether the time just before the lane is unproven or inside a GAP.
func (n *lane) followsHole() bool {
	return !n.joinsCoverage() || n.span != nil && n.span.start() <= n.span.coverage.gapEnd
}

// startAfter makes the span count as starting after h, which is dropped as a copy
// although it may be a new event. If it was new, another line has it or a GAP includes
// it.
func (n *lane) startAfter(h *heldEvent) {
	n.placedByTime = true
	if n.span != nil {
		n.span.since, n.line.distrusted = max(n.span.since, h.at), max(n.line.distrusted, h.at)
	}
}

// differAsKnown reports whether what has been learned about copies accounts for the
// difference between e and h. Before anything has been learned, that takes a body that
// does not repeat, in an event that the line must deliver.
func (m *Merge) differAsKnown(n *lane, e *storedEvent, h *heldEvent) bool {
	if m.agreement.differs(m.now) {
		return true
	}
	return e.print.Loose == h.event.Print.Loose &&
		(m.agreement.Kind == similar || m.agreement.Kind == unknown && e.sure && !n.recurs(h, alikeTo(h)))
}

// alikeTo returns a test for events with the body of h.
func alikeTo(h *heldEvent) func(platforms.Fingerprint) bool {
	return func(p platforms.Fingerprint) bool { return p.Loose == h.event.Print.Loose }
}

// untimed reports whether an earlier leader stored e before its last checkpoint, and no
// bookmark says when e arrived. All that is known is when this pod saw it in the log.
func (e *storedEvent) untimed() bool { return e.id != 0 && e.notBefore == 0 }

// arrivedWith reports whether e and h arrived at the same moment, and no lag of e's supplier
// makes that a coincidence.
func (e *storedEvent) arrivedWith(h *heldEvent) bool {
	return (h.at-e.at).Abs() <= sameMoment && !e.supplierLagged()
}

// supplierLagged reports whether e may have arrived long after it was sent.
func (e *storedEvent) supplierLagged() bool {
	return e.lagged || e.from != nil && e.from.slowest > switchAfter
}

// cameAfter reports whether e arrived later than h, by more than any lag that its
// supplier has shown.
func (e *storedEvent) cameAfter(h *heldEvent) bool {
	lag := sameMoment
	if e.from != nil {
		lag += e.from.slowest
	}
	return e.notBefore > h.at || e.at-h.at > lag
}

// mayPrecede reports whether h may have been sent before e, a stored event that its
// line has not delivered. The harmless reason for that is that e is older than the line.
func (h *heldEvent) mayPrecede(e *storedEvent) bool {
	l := h.lane.line
	lagged := e.notBefore >= l.opened && e.at >= max(h.notBefore, h.at-l.slowest)
	return e.at >= l.pong && !h.lane.beganAfter(e, h) || e.cameAfter(h) || lagged
}

// beganAfter reports whether e's supplier shows that e is older than the line, and so than h,
// when the line has no pong to show it. The supplier must have carried the topic for long
// enough to deliver h first otherwise. It could have dropped h unnoticed, so the times must
// agree too.
func (n *lane) beganAfter(e *storedEvent, h *heldEvent) bool {
	l, supplier := n.line, e.from
	if supplier == nil || n.span == nil {
		return false
	}
	s := supplier.spans[n.span.coverage]
	if s == nil || s.unsubscribed || s.start() > h.notBefore {
		return false
	}
	if e.at < l.opened {
		return s.proof() > e.at
	}
	// The supplier lags so much that it has yet to reach the line's start, and the line is well past that.
	return supplier.pong < l.opened && e.at-supplier.rtt < l.opened && l.pong > l.opened+switchAfter
}
