package merge

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/holdline/holdline/platforms"
)

// sameMoment is how far apart two lines of equal latency may deliver one event.
const sameMoment = 100 * time.Millisecond

// topic is the unit of order: one line at a time supplies its events.
type topic struct {
	name     string         // in lower case
	coverage *topicCoverage // nil unless a line has subscribed it
	primary  *lane
	lanes    []*lane
	recent   []storedEvent // what was lately stored, oldest first
	// mayRecur is set once any line has had events of it that could not be compared with
	// the log. They may have shown that its events repeat.
	mayRecur bool
}

// storedEvent is a stored event.
type storedEvent struct {
	print platforms.Fingerprint
	// The platform sent it between notBefore and at.
	notBefore, at Instant
	// from supplied it. It is nil if an earlier leader stored it.
	from *line
	// id is its place in the log in that case.
	id uint64

	// These two are used in a lane's list of expected events. sure is set if the event
	// was sent while the line carried the topic, so that the line must deliver it.
	// passed is set if the line has since delivered a later one.
	sure, passed bool
	// lagged is set if a bookmark says that its supplier had lagged.
	lagged bool
}

// couldBe reports whether the times allow e and h to be one event. If an earlier leader
// stored e, its notBefore is only an estimate, and does not rule out an identical
// event.
func (e *storedEvent) couldBe(h *heldEvent) bool {
	return e.at >= h.notBefore && (e.notBefore <= h.at || e.from == nil && e.print == h.event.Print)
}

// heldEvent is a received event that is not known to be stored.
type heldEvent struct {
	lane  *lane
	seq   uint64
	event platforms.Event
	// The platform sent it between notBefore and at. It has waited since seen.
	notBefore, at, seen Instant
	// due is since when it has waited for something other than the primary.
	due  Instant
	size int

	// overtaken is set if an event that followed it on its line is stored, and
	// lacking if it has been found to be no copy of a stored one.
	overtaken, notInLog, settled bool
}

// lane is one topic on one line, compared with the log.
type lane struct {
	line  *line
	topic *topic
	span  *span // nil if the line has not said that it carries the topic
	// expected are the stored events that the line may yet deliver. Those that are
	// not sure come first.
	expected []storedEvent
	// waiting are the line's events that the log may lack.
	waiting []*heldEvent
	// resumed is set if a bookmark said where it stands in the log.
	resumed bool
	// aligned is set once the lane's place in the log is known, so that every event
	// stored from now on is sure.
	aligned bool
	// skippedUntil is the arrival of the latest stored event that it ceased to expect
	// before a pong showed the line to be past it. What the line delivers until such a pong
	// may be older.
	skippedUntil Instant
	// placedByTime is set while its place rests on arrival times or another guess. A pong
	// that finds it level with the log clears it.
	placedByTime bool
	// missed is set when the lane fails to deliver a sure event, and cleared when it
	// delivers again.
	missed bool
}

func (n *lane) open() bool { return n.line.open() && (n.span == nil || !n.span.unsubscribed) }

func (n *lane) joinsCoverage() bool { return n.span == nil || n.span.joinsCoverage() }

// start is the time after which a stored event is sure.
func (n *lane) start() Instant {
	start := n.line.since
	if n.span != nil {
		start = n.span.start()
	}
	if !n.resumed {
		start = max(start, n.line.pod.alignAfter)
	}
	return start
}

// unalign makes the lane find its place in the log anew.
func (n *lane) unalign() {
	n.aligned = false
	for i := range n.expected {
		e := &n.expected[i]
		n.aligned = n.follows(e)
		e.sure = n.aligned
	}
}

// follows reports whether e, as the latest stored event, was sent while the line
// carried the topic.
func (n *lane) follows(e *storedEvent) bool {
	carried := n.span == nil || !n.span.unsubscribed
	return carried && (n.aligned || e.notBefore >= n.start())
}

func (n *lane) expect(e storedEvent) {
	n.aligned = n.follows(&e)
	e.sure = n.aligned
	n.expected = append(n.expected, e)
	n.line.expected++
}

// unexpect removes expected[from:to].
func (n *lane) unexpect(from, to int) {
	n.line.expected -= to - from
	switch {
	case to-from == len(n.expected) && cap(n.expected) <= 8:
		n.expected = n.expected[:0]
	case to-from == len(n.expected):
		n.expected = nil
	case from == 0:
		n.expected = n.expected[to:]
	default:
		n.expected = slices.Delete(n.expected, from, to)
	}
}

// unsure counts the expected events that may be from before the line's start.
func (n *lane) unsure() int {
	i := 0
	for i < len(n.expected) && !n.expected[i].sure {
		i++
	}
	return i
}

// expire drops the expected events that the line can no longer deliver, because
// it has answered a later ping.
func (m *Merge) expire(n *lane) {
	before := n.line.pong
	if len(n.waiting) > 0 {
		before = n.waiting[0].notBefore
	}
	m.expireBefore(n, before)
}

func (m *Merge) expireBefore(n *lane, before Instant) {
	for len(n.expected) > 0 && n.expected[0].at < before {
		if e := &n.expected[0]; e.sure && !n.missed {
			n.missed = true
			m.auditAfterMiss(n.line, e.at)
		}
		n.unexpect(0, 1)
	}
}

// topicNamed returns the topic of an event. Platforms may spell one in any case.
func (m *Merge) topicNamed(name string) *topic {
	if t := m.topics[name]; t != nil {
		return t
	}
	key := strings.ToLower(name)
	t := m.topics[key]
	if t == nil {
		t = &topic{name: key}
		m.topics[key], m.topicList = t, append(m.topicList, t)
	}
	if len(m.topics) < 4*len(m.topicList) {
		m.topics[name] = t
	}
	return t
}

func (m *Merge) topicOf(c *topicCoverage) *topic {
	if c.topic == nil {
		c.topic = m.topicNamed(c.name)
		c.topic.coverage = c
	}
	return c.topic
}

// removeIdleTopics forgets the topics that no line subscribes and that have had no
// event for the horizon, since a stream can make up names without end.
func (m *Merge) removeIdleTopics() {
	idle := func(t *topic) bool {
		return t.coverage == nil && len(t.recent) == 0 &&
			!slices.ContainsFunc(t.lanes, func(n *lane) bool { return len(n.waiting)+len(n.expected) > 0 })
	}
	before := len(m.topicList)
	m.topicList = slices.DeleteFunc(m.topicList, idle)
	if len(m.topicList) == before {
		return
	}
	maps.DeleteFunc(m.topics, func(_ string, t *topic) bool { return idle(t) })
	for _, l := range m.lines {
		l.lanes = slices.DeleteFunc(l.lanes, func(n *lane) bool { return idle(n.topic) })
	}
}

// laneOf returns l's lane of t, and creates it if need be. A new lane expects the
// events that have been stored from since on; the line cannot have carried the topic
// earlier. resumed says that the pod's bookmark, if it has one, knew of the lane.
func (m *Merge) laneOf(l *line, t *topic, since Instant, resumed bool) *lane {
	for _, n := range t.lanes {
		if n.line == l {
			return n
		}
	}
	n := &lane{line: l, topic: t, resumed: resumed && l.resumed && l.pod.bookmark != nil}
	if !n.resumed && (l.resumed || !resumed) && since <= m.forgotten {
		l.unknownBefore = m.forgotten
	}
	if l.wholeFeed {
		n.span = l.spans[m.coverage.byName[FeedTopic(l.feed)]]
	} else if t.coverage != nil {
		n.span = l.spans[t.coverage]
	}
	t.lanes, l.lanes = append(t.lanes, n), append(l.lanes, n)
	var known uint64 // up to here the bookmark says what the line expects
	if n.resumed {
		l.pod.bookmark.restore(n)
		known = l.pod.bookmark.Position
	}
	for _, e := range t.recent {
		if e.at >= since && (e.from != nil || e.id > known) {
			n.expect(e)
		}
	}
	return n
}

// remember notes a stored event, and has every other line expect it.
func (m *Merge) remember(t *topic, e storedEvent) {
	for _, l := range m.lines {
		if l.wholeFeed && !l.polled && t.coverage == nil {
			m.laneOf(l, t, l.opened, true)
		}
	}
	for _, n := range t.lanes {
		if n.line == e.from || n.line.closed != 0 && len(n.waiting) == 0 {
			continue
		}
		n.expect(e)
		last := len(n.expected) - 1
		switch i := slices.IndexFunc(n.waiting, func(h *heldEvent) bool { return m.isCertainCopy(n, last, h) }); {
		case i >= 0 && last == 0:
			m.match(n, 0, i)
		case i >= 0:
			m.matchWaiting(n) // an equal event that was stored earlier has the first claim
		}
		if n.line.expected > maxExpected {
			m.overflow(n.line)
		}
	}
	t.recent, m.recent = append(t.recent, e), append(m.recent, t)
	if len(m.recent) > maxRecent {
		m.forgetOldest()
	}
}

func (m *Merge) forgetOldest() {
	t := m.recent[0]
	m.forgotten = max(m.forgotten, t.recent[0].at)
	t.recent, m.recent = dropFirst(t.recent), dropFirst(m.recent)
}

// dropFirst also lets go of a list's memory once it is empty.
func dropFirst[T any](list []T) []T {
	if len(list) == 1 {
		return nil
	}
	clear(list[:1])
	return list[1:]
}

// overflow gives up on recognising the backlog of a line that is far behind.
func (m *Merge) overflow(l *line) {
	l.unknownBefore, l.resumed = m.now, false
	for _, n := range l.lanes {
		n.unexpect(0, len(n.expected))
		for len(n.waiting) > 0 {
			m.settle(n.waiting[0])
		}
	}
	m.restartProof(l, m.now, Takeover)
}

// isCertainCopy reports whether h is the copy of n.expected[i] beyond doubt.
func (m *Merge) isCertainCopy(n *lane, i int, h *heldEvent) bool {
	e, print := &n.expected[i], h.event.Print
	if e.print.Loose != print.Loose || !e.couldBe(h) {
		return false
	}
	exact, same := e.print.Exact == print.Exact, func(p platforms.Fingerprint) bool { return p == print }
	if h.overtaken && e.notBefore > h.at && n.recurs(h, same) {
		return false
	}
	if e.sure && !e.passed && !n.inDoubt(h) {
		return exact || m.agreement.Kind == similar
	}
	return exact && (e.sure || (h.at-e.at).Abs() <= sameMoment && !n.topic.mayRecur) && !n.recurs(h, same)
}

// inDoubt reports whether h, or an event that waits before it, could be the copy of an
// event that was stored before the lane's place was known.
func (n *lane) inDoubt(h *heldEvent) bool {
	unsure := n.expected[:n.unsure()]
	if len(unsure) > 0 && len(n.waiting) > 0 && n.waiting[0] != h {
		return true
	}
	return slices.ContainsFunc(unsure, func(e storedEvent) bool { return e.print.Loose == h.event.Print.Loose && e.at >= h.notBefore })
}

// recurs reports whether the topic is known to have two events that are the same.
func (n *lane) recurs(h *heldEvent, same func(platforms.Fingerprint) bool) bool {
	for _, list := range [][]storedEvent{n.topic.recent, n.expected} {
		first := slices.IndexFunc(list, func(e storedEvent) bool { return same(e.print) })
		if first >= 0 && slices.ContainsFunc(list[first+1:], func(e storedEvent) bool { return same(e.print) }) {
			return true
		}
	}
	return slices.ContainsFunc(n.waiting, func(o *heldEvent) bool { return o != h && same(o.event.Print) })
}

// waitsElsewhere reports whether another line holds an identical event that is not
// stored either. Then h is no copy of a stored event that looks different.
func (h *heldEvent) waitsElsewhere() bool {
	return slices.ContainsFunc(h.lane.topic.lanes, func(n *lane) bool {
		return n != h.lane && slices.ContainsFunc(n.waiting, func(o *heldEvent) bool { return o.event.Print == h.event.Print })
	})
}

// findCopy returns the index of the expected event that h is certainly a copy of, or -1.
func (m *Merge) findCopy(n *lane, h *heldEvent) int {
	for i := range n.expected {
		if m.isCertainCopy(n, i, h) {
			return i
		}
	}
	return -1
}

// matchWaiting settles, in order, the waiting events that have become certain copies.
func (m *Merge) matchWaiting(n *lane) {
	for w := 0; w < len(n.waiting) && len(n.expected) > 0; {
		if i := m.findCopy(n, n.waiting[w]); i >= 0 {
			m.match(n, i, w)
		} else {
			w++
		}
	}
}

// match settles n.waiting[w] as the copy of n.expected[i].
func (m *Merge) match(n *lane, i, w int) {
	for _, earlier := range n.waiting[:w] {
		earlier.overtaken = true
	}
	h := n.waiting[w]
	m.matched(n, i, h)
	m.settle(h)
}

// matched accounts for h being taken for the copy of n.expected[i]. Every pairing ends
// here, so this is where one that may be wrong is made safe.
func (m *Merge) matched(n *lane, i int, h *heldEvent) {
	e := &n.expected[i]
	if e.print != h.event.Print && e.cameAfter(h) && !m.differAsKnown(n, e, h) {
		// h is more likely an older event. e stays expected, which keeps the line's other
		// old events out of the log.
		m.declareDropped(h)
		return
	}
	if m.isGuess(n, i, h) {
		n.startAfter(h)
	}
	if n.placedByTime && e.supplierLagged() {
		m.askPing(n.line, h.at+1) // times cannot end the guessing, so a pong has to
	}
	if e.print.Loose != h.event.Print.Loose && !m.agreement.differs(m.now) {
		if e.at >= n.line.pong {
			n.noteOvertaken(e) // the line may not have got as far as e
		}
		if !e.arrivedWith(h) {
			// Only the count ties them together. The supplier's proof is no help, because the
			// count would be the same if that line had dropped h unnoticed.
			m.declareDropped(h)
		}
	}
	// What an earlier leader stored may be this very event, and no other line's copy.
	// One that this pod saw at another time may be another event altogether.
	if e.from != nil || e.print != h.event.Print && (h.at-e.at).Abs() < switchAfter {
		m.agreement.note(&m.stats, e.print, h.event.Print, m.now)
	}
	for j := range n.expected[:i] {
		n.expected[j].passed = true
	}
	if !n.expected[i].sure && h.at >= n.start() {
		for j := i; j < len(n.expected); j++ {
			n.expected[j].sure = true
		}
		n.aligned = true
	}
	n.unexpect(i, i+1)
	n.missed = false
}

// settle takes h out of waiting.
func (m *Merge) settle(h *heldEvent) {
	n, l := h.lane, h.lane.line
	if n.waiting[0] == h {
		n.waiting = dropFirst(n.waiting)
	} else {
		n.waiting = slices.DeleteFunc(n.waiting, func(o *heldEvent) bool { return o == h })
	}
	h.settled, h.event.Data = true, nil
	m.waitingBytes -= h.size
	for len(l.waiting) > 0 && l.waiting[0].settled {
		l.waiting = l.waiting[1:]
	}
	if len(l.waiting) == 0 {
		l.waiting = nil
	}
}

func (l *line) oldestWaiting() *heldEvent {
	if len(l.waiting) == 0 {
		return nil
	}
	return l.waiting[0]
}
