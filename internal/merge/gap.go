package merge

import (
	"cmp"
	"slices"

	"github.com/holdline/holdline/platforms"
)

// This file chooses where a GAP starts and ends.
//
// The usual GAP is a hole in one topic's coverage:
//
//	old line  ======proven======|--unproven--x
//	new line                                       |==================
//	                            From               To
//
// From is the topic's coveredUntil: the end of the time that its lines have proven
// without a break. It is not the time at which the link died, because a link can
// lose events before it fails. span.proof says what counts as proof.
//
// To is the start of the earliest line that began after From, which spanAfterHole
// finds. So the GAP is written only once events can flow again, and only when
// holeIsFinal says to stop waiting for an older line to prove the hole.
//
// Two things change those bounds. restartProof makes a line count as starting later, for
// example after a frame that could not be read, so that one line has a hole of its own.
// retractProof moves From back when a line turns out to have lost events earlier.
//
// A GAP names no topic. The holes that one review finds become a single GAP, from
// the earliest From to the latest To; see widenGap.
//
// Three other cases have no next line to end them, and end at the present:
//
//   - declareRefusal: the platform refuses a topic that used to flow. From is
//     coveredUntil.
//   - dropUnwanted: no pod wants a topic any more, and its last line did not give
//     it up on purpose. From is coveredUntil.
//   - dropIntoGap: an event could only be stored out of order. From is the earliest
//     time at which the platform can have sent it.
//
// Some holes are not reported: see closeHoles and holeIsExpected. Where coveredUntil
// begins is set by coverageOf for a new topic, and by inheritCoverage after a takeover.
//
// Two other packages write GAPs of their own: ingest when its queue overflows, and
// eventlog when stored records have been lost.

// reviewCoverage brings every topic's coverage up to date. It writes one GAP for the
// holes that nothing can fill any more, and asks for the proof that would fill the others.
func (m *Merge) reviewCoverage() {
	var gap Action // stays zero unless widenGap is called
	unwanted := false
	m.coverage.proofAwaited = false
	for _, c := range m.coverage.list {
		m.closeHoles(&gap, c)
		m.rereadIfNeeded(c)
		m.declareRefusal(&gap, c)
		m.replanIfLacking(c)
		unwanted = unwanted || !m.wanted(c)
	}
	if unwanted {
		m.dropUnwanted(&gap)
	}
	m.reviewPlans()
	if gap.Do != 0 {
		m.storeGap(gap)
	}
}

// closeHoles goes through the holes in a topic's coverage, oldest first. It skips a
// hole that needs no GAP, adds a final one to gap, and stops at the first that cannot
// be decided yet.
func (m *Merge) closeHoles(gap *Action, c *topicCoverage) {
	c.advance()
	for next := c.spanAfterHole(); next != nil; next = c.spanAfterHole() {
		// A pod with older settings may subscribe a topic that the leader's settings no
		// longer name. Nobody wanted the time in between.
		dropped := c.released && m.self.plan != nil && !m.self.plan.wants(c.name)
		// A leader of the first release leaves no proof, so its claim is trusted.
		claimed := next.start() <= m.coverage.claimedUntil && !next.line.polled
		switch {
		case dropped && m.self.plan.mayLack(c) && !m.noWaiting:
			m.askReplan(m.self) // the leader's listing may only be out of date
			return
		case dropped || claimed:
			c.coveredUntil, c.released = next.start(), false
			c.advance()
		case m.holeIsFinal(c, next):
			m.declareHole(gap, c, next)
		default:
			m.askProof(c, next.start())
			m.coverage.proofAwaited = true
			return
		}
	}
}

// holeIsExpected reports whether the hole before a span that has just begun is part
// of normal operation, and so no GAP. That is the time needed to subscribe a newly
// listed topic, a pause in polling that was made on purpose, or a short one between two
// leaders.
func (m *Merge) holeIsExpected(s *span) bool {
	c := s.coverage
	hole := s.start() - c.coveredUntil
	firstSubscription := c.justListed && hole <= subscribeWithin
	betweenLeaders := m.coverage.stoodBy && c.reason == "" && c.coveredUntil <= m.coverage.began && hole < m.cfg.PollPause
	return hole > 0 && (firstSubscription || s.line.polled && (c.released || betweenLeaders))
}

// holeIsFinal reports whether to stop waiting for proof of the time before next, and
// make it a GAP.
func (m *Merge) holeIsFinal(c *topicCoverage, next *span) bool {
	h := next.oldestWaiting()
	switch {
	case next.line.polled: // only the leader polls, so no other line can prove it
		return true
	case h != nil && m.overdue(h): // an event cannot wait for the proof any longer
		return true
	case m.coverage.gapsHeld: // another pod's proof may be on its way
		return false
	case !c.mayAdvance(): // no line from before the hole is left
		return true
	case h == nil || next.line.wholeFeed || !h.notInLog:
		// Nothing shows that the older lines miss events. A whole-feed line's extra event
		// does not, because a stream may send each new connection a greeting.
		return false
	}
	// next has an event that the log lacks. The hole is final once every older line has
	// answered a later ping without delivering it, since they have then lost the topic.
	return !slices.ContainsFunc(c.spans, func(s *span) bool {
		return s.joinsCoverage() && (s.oldestWaiting() != nil || s.open() && s.line.pong <= h.at)
	})
}

// askProof asks the open lines that join the coverage for a ping and an audit, which
// would prove the time before until. It asks for the start of the newest span if that
// is later, so that one answer serves every hole.
func (m *Merge) askProof(c *topicCoverage, until Instant) {
	for _, s := range c.spans {
		if !s.joinsCoverage() || !s.open() {
			continue
		}
		for _, o := range c.spans {
			until = max(until, o.start())
		}
		m.askPing(s.line, until)
		m.askAudit(s.line, until)
	}
}

// declareHole adds the time from c.coveredUntil to the start of next to gap. That time
// is then accounted for, so the coverage goes on from next.
func (m *Merge) declareHole(gap *Action, c *topicCoverage, next *span) {
	if gap.Do == 0 {
		gap.Feed, gap.Polled, gap.First = next.line.feed, next.line.polled, true
	}
	widenGap(gap, c, next.start())
	c.coveredUntil, c.gapEnd, c.stateRead, c.released = next.start(), next.start(), false, false
	c.advance()
}

// widenGap extends gap to include the time from c.coveredUntil to the given end. The
// topic whose hole starts first supplies the reason.
func widenGap(gap *Action, c *topicCoverage, to Instant) {
	if gap.Do == 0 || c.coveredUntil < gap.From {
		gap.From, gap.Reason = c.coveredUntil, cmp.Or(c.reason, Restart)
	}
	gap.Do, gap.To, gap.First = StoreGap, max(gap.To, to), gap.First && !c.flowed
}

// declareRefusal handles a topic that used to flow, has no line left and is refused by
// the platform. It may never return, so its GAP cannot wait for a next line: after
// subscribeWithin, the time from c.coveredUntil to now is added to gap. If the topic
// does return, the rest of the hole becomes a second GAP.
func (m *Merge) declareRefusal(gap *Action, c *topicCoverage) {
	refused := c.flowed && !c.mayAdvance() && c.spanAfterHole() == nil &&
		slices.ContainsFunc(m.lines, func(l *line) bool { return l.open() && (l.refused[c] != "" || m.self.plan.denies(c.name)) })
	switch {
	case !refused:
		c.refusedSince = 0
	case c.refusedSince == 0:
		c.refusedSince = m.now
	case m.now-c.refusedSince >= subscribeWithin && c.gapEnd < c.refusedSince && !m.coverage.gapsHeld:
		c.reason = platforms.SubscriptionsLost
		widenGap(gap, c, m.now)
		c.coveredUntil, c.gapEnd, c.stateRead = m.now, m.now, false
	}
}

// dropIntoGap discards h, which could only be stored out of order.
func (m *Merge) dropIntoGap(h *heldEvent) {
	m.declareDropped(h)
	m.settle(h)
}

// declareDropped makes sure that a GAP includes h. A new GAP runs from the earliest time at
// which h can have been sent to now, so that it also includes the events that wait behind h.
func (m *Merge) declareDropped(h *heldEvent) {
	inGap := h.lane.span != nil && h.at <= h.lane.span.coverage.gapEnd || h.notBefore >= m.lastGap.From && h.at <= m.lastGap.To
	if !inGap {
		m.storeGap(Action{Do: StoreGap, Feed: h.lane.line.feed, From: h.notBefore, To: max(m.now, h.at), Reason: OutOfOrder})
	}
	if s := h.lane.span; s != nil && !s.coverage.carriedBy(m.self) {
		s.coverage.stateRead = false // this re-read leaves the topic out
	}
	m.askReread()
}

// storeGap asks for gap to be stored, unless the latest GAP contains it. In either case
// it asks for current state to be read again.
func (m *Merge) storeGap(gap Action) {
	if gap.From < m.lastGap.From || gap.To > m.lastGap.To {
		m.actions, m.lastGap = append(m.actions, gap), gap
	}
	m.askReread()
}
