package merge

import (
	"slices"

	"github.com/holdline/holdline/platforms"
)

// receive takes an event, and reports whether that changed what is covered.
func (m *Merge) receive(l *line, r *Report) bool {
	l.lastMessage = r.At
	if l.polled {
		m.emit(l, r.Event, r.NotBefore, r.At)
		return false
	}
	if b := l.pod.bookmark; b != nil && b.settled(r.Seq) {
		return false
	}
	n := m.laneOf(l, m.topicNamed(r.Event.Topic), r.NotBefore, l.wholeFeed)
	if r.Heartbeat {
		n.unexpect(0, len(n.expected))
		if m.primary(n.topic) == n {
			m.emit(l, r.Event, r.NotBefore, r.At)
		}
		return false
	}
	h := heldEvent{lane: n, seq: r.Seq, event: r.Event, notBefore: max(r.NotBefore, l.pong), at: r.At, seen: m.now, size: r.Size()}
	h.overtaken = l.pod.bookmark != nil && slices.Contains(l.pod.bookmark.Overtaken, r.Seq)
	if h.notBefore <= n.skippedUntil {
		h.overtaken = true
		m.askPing(l, n.skippedUntil+1)
	}
	if len(n.waiting) == 0 {
		m.expireBefore(n, h.notBefore)
	}
	i := m.findCopy(n, &h)
	if i >= 0 && len(n.waiting) > 0 {
		m.matchWaiting(n) // an equal event that came earlier has the first claim
		i = m.findCopy(n, &h)
	}
	if i >= 0 {
		for _, earlier := range n.waiting {
			earlier.overtaken = true
		}
		m.matched(n, i, &h)
		return false
	}
	if h.notBefore <= l.unknownBefore && h.at < l.unknownBefore+m.cfg.Horizon/2 {
		// The event may be the copy of one that the merge has forgotten. It is dropped,
		// and the line counts as starting after it.
		n.topic.mayRecur = true
		if n.span != nil {
			m.doubtEstimate(n.span.coverage, h.notBefore)
		}
		m.askPing(l, l.unknownBefore+1)
		m.restartProof(l, h.at, Takeover)
		return true
	}
	if len(n.waiting)+len(n.expected) == 0 && !h.overtaken && m.primary(n.topic) == n && !m.otherLineHasEarlier(&h) && !m.ownLineHasEarlier(&h) {
		m.store(&h)
		return false
	}
	waiting := new(h)
	n.waiting, l.waiting = append(n.waiting, waiting), append(l.waiting, waiting)
	m.waitingBytes += h.size
	if n.topic.primary == n || m.overdue(waiting) {
		m.resolveAll()
	}
	return false
}

// primary returns the lane whose events are stored at once, or nil if no open line
// joins up. It changes only when that lane ceases to qualify, and then prefers the pod
// that supplied the latest event, which keeps the order between topics.
func (m *Merge) primary(t *topic) *lane {
	if n := t.primary; n != nil && n.open() && n.joinsCoverage() {
		return n
	}
	t.primary = nil
	for _, n := range t.lanes {
		if n.open() && n.joinsCoverage() && (t.primary == nil || m.better(n, t.primary)) {
			t.primary = n
		}
	}
	return t.primary
}

// better reports whether n should be primary rather than the other lane.
func (m *Merge) better(n, than *lane) bool {
	if n.missed != than.missed {
		return than.missed
	}
	return n.line.pod == m.supplier && than.line.pod != m.supplier
}

// overdue reports whether h may wait no longer for anything.
func (m *Merge) overdue(h *heldEvent) bool {
	return m.noWaiting || m.now-h.seen >= maxWait || m.waitingBytes > m.cfg.MaxWaitingBytes
}

// resolveAll settles the waiting events whose time has come, in each line's order.
func (m *Merge) resolveAll() {
	for again := m.waitingBytes > 0; again; {
		again = false
		for _, l := range m.lines {
			for _, h := range l.waiting {
				for !h.settled && h.lane.waiting[0] == h && m.resolve(h) {
					again = true
				}
			}
		}
	}
}

// resolve takes one step towards settling h, the first waiting event of its lane,
// and reports whether it could.
func (m *Merge) resolve(h *heldEvent) bool {
	n := h.lane
	if !m.isDue(h) {
		return false
	}
	m.expire(n)
	if i := m.findCopy(n, h); i >= 0 {
		m.match(n, i, 0)
		return true
	}
	if n.unsure() > 0 {
		return m.align(n)
	}
	if i := slices.IndexFunc(n.expected, func(e storedEvent) bool { return !e.passed }); i >= 0 || h.overtaken {
		return m.resolveConflict(h, i)
	}
	if !n.joinsCoverage() && !m.holdsUpJoinedLane(n) {
		return m.awaitCoverage(h)
	}
	if (n.joinsCoverage() && m.otherLineHasEarlier(h) || m.ownLineHasEarlier(h)) && !m.overdue(h) {
		return false
	}
	if primary := m.primary(n.topic); primary != n && n.open() {
		m.promote(n, primary)
	}
	m.store(h)
	m.settle(h)
	return true
}

// resolveConflict handles an event that cannot simply be stored next, because the log
// already has a later event of its line, or has n.expected[i], which its line has not
// delivered. It matches a copy, drops the event into a GAP, or waits for a pong, and
// reports false if it waits.
func (m *Merge) resolveConflict(h *heldEvent, i int) bool {
	n, l := h.lane, h.lane.line
	if h.overtaken {
		differs := m.agreement.differs(m.now)
		if k := slices.IndexFunc(n.expected, func(e storedEvent) bool {
			return e.passed && e.couldBe(h) && (differs || e.print.Loose == h.event.Print.Loose)
		}); k >= 0 {
			m.match(n, k, 0)
			return true
		}
		// Lines may differ a little in their order, so its copy could still come.
		if m.now-h.seen < switchAfter && !m.overdue(h) {
			return false
		}
		m.dropIntoGap(h)
		return true
	}
	e := n.expected[i]
	if l.open() && l.pong <= e.at && !m.overdue(h) {
		m.askPing(l, e.at+1)
		return false
	}
	// While copies have been identical, one that is only similar may be a new event,
	// unless its supplier began early enough and has had the time to deliver that too,
	// and no GAP can have taken it.
	alike := slices.IndexFunc(n.waiting, func(w *heldEvent) bool {
		return w.event.Print.Loose == e.print.Loose && e.couldBe(w) && !w.waitsElsewhere()
	})
	if alike >= 0 && m.agreement.Kind == identical && e.from != nil && n.waiting[alike].notBefore < max(e.from.since, m.lastGap.To) {
		alike = -1
	}
	// A supplier of an earlier term cannot be asked, so arrival at the same moment decides.
	together := alike >= 0 && e.from == nil && (n.waiting[alike].at-e.at).Abs() <= sameMoment
	if alike >= 0 && m.agreement.Kind == identical && !together && (e.from == nil || e.from.proven <= n.waiting[alike].at) {
		if e.from != nil && e.from.open() && !m.overdue(h) {
			m.askPing(e.from, n.waiting[alike].at+1)
			return false
		}
		alike = -1
	}
	later := slices.IndexFunc(n.expected, func(o storedEvent) bool { return !o.passed && o.print.Loose == h.event.Print.Loose && o.couldBe(h) })
	switch {
	case alike >= 0:
		m.match(n, i, alike)
	case later > i && m.agreement.Kind == unknown: // the line has missed e
		m.match(n, later, 0)
	case e.notBefore > h.at:
		m.dropIntoGap(h)
	case m.agreement.mayDiffer(m.now) && (l.pong > e.at || m.agreement.Kind == unknown && m.agreement.differs(m.now) || (h.at-e.at).Abs() <= sameMoment):
		m.match(n, i, 0)
	case m.awaitSupplier(h, e.from):
		return false
	default:
		m.agreement.conflict(m.now)
		m.dropIntoGap(h)
	}
	return true
}

// awaitSupplier reports whether to wait for a line that has supplied an event which h's
// line lacks. If it only lags, it will deliver h too, and so show which came first.
func (m *Merge) awaitSupplier(h *heldEvent, supplier *line) bool {
	if supplier == nil || m.overdue(h) {
		return false
	}
	m.askPing(supplier, h.at+1)
	return supplier.open() && supplier.pong <= h.at || supplier.isAboutToSupply(h)
}

// isAboutToSupply reports whether the line holds an event with the body of h, and nothing
// but a short wait keeps it from being stored.
func (l *line) isAboutToSupply(h *heldEvent) bool {
	return slices.ContainsFunc(h.lane.topic.lanes, func(n *lane) bool {
		return n.line == l && len(n.expected) == 0 && n.joinsCoverage() && n.holds(h) && !n.waiting[0].overtaken
	})
}

// awaitCoverage reports whether the time before h's line is proven or inside a GAP.
// Until then h must wait, because a GAP has to be stored before the events that follow
// it. It asks for the pings that would decide the matter, and does not block.
func (m *Merge) awaitCoverage(h *heldEvent) bool {
	c := h.lane.span.coverage
	h.notInLog = m.now-h.seen >= switchAfter
	c.advance()
	if next := c.spanAfterHole(); next != nil && m.holeIsFinal(c, next) || m.overdue(h) {
		m.reviewCoverage()
	}
	if !h.lane.joinsCoverage() && m.overdue(h) { // the review stopped at an earlier hole, whose line has no event waiting
		var gap Action
		m.declareHole(&gap, c, h.lane.span)
		m.storeGap(gap)
	}
	for _, s := range c.spans {
		if s.joinsCoverage() && h.notInLog && !h.lane.joinsCoverage() && !s.line.wholeFeed {
			m.askPing(s.line, h.at+1)
		}
	}
	return h.lane.joinsCoverage()
}

// otherLineHasEarlier reports whether another line holds an earlier event of the topic
// that h's line has skipped. If h were stored first, that event would be out of order.
func (m *Merge) otherLineHasEarlier(h *heldEvent) bool {
	if m.waitingBytes == 0 || m.agreement.mayDiffer(m.now) {
		return false
	}
	return slices.ContainsFunc(h.lane.topic.lanes, func(n *lane) bool { return n.hasEarlier(h) })
}

// hasEarlier reports whether the lane's next event is one that h's line has skipped. A
// lane with a hole before it has to show that by its own order, among events that do not
// repeat.
func (n *lane) hasEarlier(h *heldEvent) bool {
	if n == h.lane || len(n.waiting) == 0 || len(n.expected) > 0 {
		return false
	}
	first := n.waiting[0]
	if first.overtaken || first.event.Print.Loose == h.event.Print.Loose || h.lane.holds(first) {
		return false
	}
	if n.joinsCoverage() {
		return n.holds(h) || first.at < h.at
	}
	return n.holds(h) && !n.recurs(first, alikeTo(first)) && !h.lane.recurs(h, alikeTo(h)) &&
		!n.topic.waitsTwice(first) && !n.topic.waitsTwice(h)
}

// waitsTwice reports whether some lane holds two events with the body of h.
func (t *topic) waitsTwice(h *heldEvent) bool {
	alike := func(w *heldEvent) bool { return w.event.Print.Loose == h.event.Print.Loose }
	return slices.ContainsFunc(t.lanes, func(n *lane) bool {
		first := slices.IndexFunc(n.waiting, alike)
		return first >= 0 && slices.ContainsFunc(n.waiting[first+1:], alike)
	})
}

// holds reports whether an event with the body of h waits in the lane.
func (n *lane) holds(h *heldEvent) bool {
	return slices.ContainsFunc(n.waiting, func(w *heldEvent) bool { return w.event.Print.Loose == h.event.Print.Loose })
}

// holdsUpJoinedLane reports whether a lane that joins the coverage waits for n's next event.
// That event is then older than the other lane's, so no GAP has to come before it. It waits
// for no third lane either, which could be waiting for that GAP.
func (m *Merge) holdsUpJoinedLane(n *lane) bool {
	return !m.agreement.mayDiffer(m.now) && slices.ContainsFunc(n.topic.lanes, func(o *lane) bool {
		return len(o.waiting) > 0 && o.joinsCoverage() && n.hasEarlier(o.waiting[0])
	})
}

// ownLineHasEarlier reports whether an earlier event of h's line, on another topic, is about to be
// stored. Only the order within a topic is promised, so h waits for that only briefly,
// however many such events there are.
func (m *Merge) ownLineHasEarlier(h *heldEvent) bool {
	if m.now-h.seen >= 2*switchAfter {
		return false
	}
	for _, earlier := range h.lane.line.waiting {
		if earlier == h {
			break
		}
		if !earlier.settled && m.isDue(earlier) && m.now-earlier.due < switchAfter {
			return true
		}
	}
	return false
}

// isDue reports whether h has waited long enough for the primary to deliver its copy.
func (m *Merge) isDue(h *heldEvent) bool {
	primary := m.primary(h.lane.topic)
	if h.due == 0 && (primary == nil || primary == h.lane || m.now-h.seen >= switchAfter || m.overdue(h)) {
		h.due = m.now
	}
	return h.due != 0
}

// promote makes n primary in place of a lane that was late. A line that is late for one
// topic is usually late for all, so its other topics move too, which keeps their events
// in order relative to each other.
func (m *Merge) promote(n, late *lane) {
	n.topic.primary = n
	if late == nil {
		return
	}
	m.stats.Switches++
	late.missed = true
	m.auditAfterMiss(late.line, n.waiting[0].at)
	for _, o := range n.line.lanes {
		if t := o.topic; t.primary != nil && t.primary.line == late.line && o.open() && o.joinsCoverage() && !o.missed {
			t.primary = o
		}
	}
}

// store has h stored, and remembers it so that its copies are recognised.
func (m *Merge) store(h *heldEvent) {
	n := h.lane
	e := storedEvent{print: h.event.Print, notBefore: h.notBefore, at: h.at, from: n.line}
	m.emit(n.line, h.event, h.notBefore, h.at)
	m.supplier = n.line.pod
	if n.span != nil && n.span.start() < n.span.coverage.gapEnd && h.notBefore < n.span.coverage.gapEnd {
		m.askReread() // it may be older than the state that was read after the GAP
	}
	n.aligned, n.missed = n.aligned || h.at >= n.start(), false
	m.remember(n.topic, e)
}

func (m *Merge) emit(l *line, e platforms.Event, notBefore, at Instant) {
	if l.pod != m.self || at < m.coverage.began && m.coverage.stoodBy {
		m.stats.FromStandby++
	}
	m.actions = append(m.actions, Action{Do: StoreEvent, Feed: l.feed, From: notBefore, To: at, Event: e})
}
