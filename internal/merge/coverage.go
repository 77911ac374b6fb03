package merge

import (
	"cmp"
	"slices"
	"time"

	"github.com/holdline/holdline/platforms"
)

// subscribeWithin is how long a newly listed topic may take to flow, at the first
// try, before that time is a GAP. It is also how long a refused topic waits for its GAP.
const subscribeWithin = 10 * time.Second

// coverage says, for each topic, up to when its events are accounted for.
type coverage struct {
	byName map[string]*topicCoverage
	list   []*topicCoverage
	names  []string // of list; nil after it has changed
	// patterns are those of list that stand for topics which could not be listed.
	patterns []*topicCoverage

	// began is when this leader took over.
	began Instant
	// floor, unless it is zero, is where the coverage of a newly seen topic starts,
	// because an earlier leader may already have wanted that topic. It is cleared by a
	// plan of this pod that was listed after floorUntil, or by any plan of the
	// predecessor, which is the pod that led before.
	floor, floorUntil Instant
	predecessor       string
	// claimedUntil is how far a predecessor of the first release, which stored no
	// proof, claimed to have received events.
	claimedUntil Instant
	// stoodBy is set if this pod had links open while its predecessor still ran.
	stoodBy bool
	// estimated is set if the inherited times rest on wall clocks.
	estimated bool
	// gapsHeld is set while GAPs are put off for another pod's reports; see Hold.
	gapsHeld bool
	// proofAwaited is set while some hole is neither proven nor inside a GAP.
	proofAwaited bool
}

// topicCoverage is the coverage of one topic, or of one feed that has no subscriptions.
type topicCoverage struct {
	name string
	// coveredUntil is the time before which every event is stored or inside a GAP. The
	// next GAP of this topic starts here.
	coveredUntil Instant
	// gapEnd is where its latest GAP ended.
	gapEnd Instant
	// reason is why the latest line that covered the topic stopped doing so. It becomes
	// the next GAP's reason.
	reason platforms.Reason
	spans  []*span
	topic  *topic // nil for a feed or a pattern
	// listedByPeer is the start of the latest listing in which another pod found the
	// topic.
	listedByPeer Instant
	// firstListed is a time by which some pod had found the topic.
	firstListed Instant
	// refusedSince is when the topic was first seen refused with no line left, or zero.
	refusedSince Instant
	polled       bool
	// inherited is set if it comes from a checkpoint.
	inherited bool

	// flowed is set once any line has carried the topic. stateRead is set once a
	// re-read has been requested while the leader's own line carried it, and is cleared
	// by a GAP or a refusal.
	flowed, stateRead bool
	// justListed is set from its first listing until the first try to subscribe it.
	justListed bool
	// released is set if its last line gave it up on purpose.
	released bool
}

// span is the time during which one line carries one topic.
type span struct {
	line     *line
	coverage *topicCoverage
	lane     *lane // nil until the topic has an event, and on a whole-feed line
	since    Instant
	// unsubscribed is set once the line has ceased to carry the topic. It reported that at
	// until, and audited is the latest time at which it was known to carry it.
	unsubscribed   bool
	until, audited Instant
}

// start is the time from which the line delivers every event of the topic. A GAP that
// precedes the span ends here.
func (s *span) start() Instant { return max(s.since, s.line.since) }

// joinsCoverage reports whether the span starts at or before the end of the coverage,
// so that there is no hole before it.
func (s *span) joinsCoverage() bool { return s.start() <= s.coverage.coveredUntil }

func (s *span) open() bool { return !s.unsubscribed && s.line.open() }

// endedBy reports whether the line had closed or given the topic up by the given time.
func (s *span) endedBy(at Instant) bool {
	return s.unsubscribed && s.until <= at || s.line.closed != 0 && s.line.closed <= at
}

// oldestWaiting returns the span's first event that is not settled, or nil.
func (s *span) oldestWaiting() *heldEvent {
	switch {
	case s.line.wholeFeed, len(s.line.waiting) == 0: // with nothing waiting, the lane need not be read
		return s.line.oldestWaiting()
	case s.lane != nil && len(s.lane.waiting) > 0:
		return s.lane.waiting[0]
	}
	return nil
}

// proof is the time before which the line has delivered every event of the topic, and
// all of those are settled. It is the earliest of three times: the latest answered ping
// that a message followed, since a line can answer pings and send nothing; the latest
// audit that found the subscription, if the line has audits; and the earliest time at
// which an event that still waits can have been sent.
func (s *span) proof() Instant {
	proof := s.line.proven
	switch {
	case s.unsubscribed:
		proof = min(proof, s.audited)
	case s.line.audits:
		proof = min(proof, s.line.audited)
	}
	if h := s.oldestWaiting(); h != nil {
		proof = min(proof, h.notBefore)
	}
	return proof
}

// advance moves coveredUntil as far as the lines prove without a hole.
func (c *topicCoverage) advance() {
	for moved := true; moved; {
		moved = false
		for _, s := range c.spans {
			if s.joinsCoverage() && s.proof() > c.coveredUntil {
				c.coveredUntil, moved = s.proof(), true
			}
		}
	}
}

// mayAdvance reports whether a line that joins the coverage may still prove more.
func (c *topicCoverage) mayAdvance() bool {
	return slices.ContainsFunc(c.spans, func(s *span) bool {
		return s.joinsCoverage() && (s.open() || s.oldestWaiting() != nil)
	})
}

// carriedBy reports whether an open line of p has the topic.
func (c *topicCoverage) carriedBy(p *pod) bool {
	return slices.ContainsFunc(c.spans, func(s *span) bool { return s.line.pod == p && s.open() })
}

// spanAfterHole returns the earliest span that starts after coveredUntil, or nil if
// there is none. It passes over a closed span that has neither proof nor waiting
// events.
func (c *topicCoverage) spanAfterHole() (next *span) {
	for _, s := range c.spans {
		useful := s.open() || s.oldestWaiting() != nil || s.proof() > s.start()
		if useful && !s.joinsCoverage() && (next == nil || s.start() < next.start()) {
			next = s
		}
	}
	return next
}

// subscribe gives l the topics of an Opened or Subscribed report.
func (m *Merge) subscribe(l *line, r *Report) {
	topics := r.Topics
	if l.wholeFeed {
		topics = &Topics{Names: []string{FeedTopic(l.feed)}}
	}
	for _, o := range m.lines {
		o.strangers = nil
	}
	carried := make(map[*topicCoverage]bool, len(topics.Names))
	for _, name := range topics.Names {
		c := m.coverageOf(name, r.At)
		carried[c] = true
		if s := l.spans[c]; s == nil || s.unsubscribed {
			m.beginSpan(l, c, r)
		}
	}
	l.refused, l.denied = map[*topicCoverage]platforms.Reason{}, map[string]bool{}
	for _, name := range topics.Denied {
		l.denied[name] = true
	}
	for _, name := range topics.Refused {
		c := m.coverageOf(name, r.At)
		l.refused[c], c.justListed = platforms.SubscriptionsLost, false
		if !slices.ContainsFunc(c.spans, func(s *span) bool { return s.line == l }) {
			c.reason = platforms.SubscriptionsLost
		}
	}
	for c, s := range l.spans {
		if !carried[c] && !s.unsubscribed {
			m.endSpan(s, l.refused[c])
			s.unsubscribed, s.until, s.audited = true, r.At, l.audited
		}
	}
	m.oweRefusedTopicsARead()
	if l.wholeFeed {
		for _, t := range m.topicList {
			if t.coverage == nil && !l.polled {
				m.laneOf(l, t, r.NotBefore, true)
			}
		}
	}
}

// beginSpan notes that l carries the topic from r.At on, in place of any earlier span
// of l.
func (m *Merge) beginSpan(l *line, c *topicCoverage, r *Report) {
	s := &span{line: l, coverage: c, since: r.At}
	old := l.spans[c]
	c.spans = append(slices.DeleteFunc(c.spans, func(o *span) bool { return o == old }), s)
	l.spans[c] = s

	// The predecessor saw no hole before this line, so one here is only clock error.
	if l.pod.bookmark.joinsCoverage(l.id, r.Seq) && c.inherited {
		s.since, l.since = min(s.since, c.coveredUntil), min(l.since, c.coveredUntil)
	}
	if m.holeIsExpected(s) {
		c.coveredUntil, c.gapEnd = s.start(), s.start()
	}
	c.justListed, c.released, c.polled = false, c.released && !s.joinsCoverage(), l.polled
	if !l.wholeFeed {
		bookmarked := l.pod.bookmark != nil && r.Seq <= l.pod.bookmark.Seq
		n := m.laneOf(l, m.topicOf(c), r.NotBefore, bookmarked)
		// An event can arrive before the report of its subscription. Its lane has then taken
		// the line to have carried the topic from the start.
		early := old == nil && len(n.waiting) > 0
		n.span, s.lane = s, n
		if early || old != nil && (!bookmarked || !n.resumed) {
			n.unalign()
			m.askPing(l, r.At) // so that what it delivers from now on is known to be new
		}
	}
}

// endSpan records why a span ends, as the reason of the topic's next GAP. An empty
// reason means that it ends on purpose.
func (m *Merge) endSpan(s *span, reason platforms.Reason) {
	c := s.coverage
	c.advance()
	for _, l := range m.lines { // the topic may have been refused to the link's replacement
		if l.pod == s.line.pod && l.closed == 0 {
			reason = cmp.Or(reason, l.refused[c])
		}
	}
	if s.joinsCoverage() && !s.unsubscribed {
		last := !slices.ContainsFunc(c.spans, func(o *span) bool { return o != s && o.open() })
		c.released, c.reason = reason == "" && last, cmp.Or(reason, c.reason)
	}
}

// setGapReason sets the reason of the next GAP for each topic that l has covered since
// the given time. It first counts what l has proven so far.
func (m *Merge) setGapReason(l *line, reason platforms.Reason, since Instant) {
	for c, s := range l.spans {
		c.advance()
		if max(s.since, since) <= c.coveredUntil {
			c.reason = reason
		}
	}
}

// retractProof takes back what l seemed to prove after the given time, which moves the
// start of the next GAP back. Other lines then prove that time again if they can.
func (m *Merge) retractProof(l *line, to Instant) {
	for c, s := range l.spans {
		if s.proof() > to {
			c.coveredUntil = min(c.coveredUntil, max(to, s.start(), c.gapEnd))
		}
	}
	l.proven = min(l.proven, to)
}

// doubtEstimate moves coverage that rests on wall clocks back to the given time, after
// which a line has had events that may not be stored. An estimate that is too late would
// otherwise hide their loss.
func (m *Merge) doubtEstimate(c *topicCoverage, to Instant) {
	if m.coverage.estimated {
		c.coveredUntil = min(c.coveredUntil, max(to, c.gapEnd))
	}
}

// oweRefusedTopicsARead has each topic that the leader lacks through a refusal read once it
// is back. A re-read that is still under way may leave it out.
func (m *Merge) oweRefusedTopicsARead() {
	for _, l := range m.lines {
		if l.pod != m.self || !l.open() {
			continue
		}
		for c := range l.refused {
			c.stateRead = c.stateRead && c.carriedBy(m.self)
		}
	}
}

// rereadIfNeeded asks for current state to be read once the leader's own line carries a
// topic that is new or has had a GAP. State is read for the leader's topics only.
func (m *Merge) rereadIfNeeded(c *topicCoverage) {
	if c.flowed && c.stateRead {
		return
	}
	for _, s := range c.spans {
		if !s.joinsCoverage() {
			continue
		}
		c.flowed = true
		if s.line.pod == m.self && s.open() && !c.stateRead {
			c.stateRead = true
			m.askReread()
		}
	}
}
