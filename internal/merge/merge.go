// Package merge makes one log of a platform's lines, and says which time no line
// covered. A line is one link's events in order: the leader's socket, its
// replacement and the standby's sockets are all lines. docs/architecture.md has
// a worked example.
//
// The package uses these terms:
//
//   - A lane is one line's events of one topic. It is compared with the log in
//     match.go, and a new lane finds its place there in align.go. doubt.go
//     keeps a wrong pairing from losing an event silently or reordering it.
//   - A topic's primary lane has its events stored at once. Those of other lanes
//     wait, and resolve.go decides what becomes of them.
//   - An event is settled once it is stored, matched with a stored copy, or dropped
//     into a GAP. The supplier of a stored event is the line that delivered it.
//   - A span is the time during which one line carries one topic. coverage.go adds
//     up what spans prove, and gap.go chooses the start and end of each GAP.
//
// A Merge is pure. It takes reports and the time, and returns actions, with no
// lock, goroutine, clock or I/O, so that a simulation can drive it.
package merge

import (
	"slices"
	"time"

	"github.com/holdline/holdline/platforms"
)

const (
	// switchAfter is how long an event of another line waits for the primary's copy
	// before it is stored without it.
	switchAfter = time.Second
	// maxWait bounds every wait for a line to prove something. A line that proves
	// nothing is normally closed long before, by its own pod's checks.
	maxWait     = 2 * time.Minute
	reviewEvery = time.Second
	// maxRecent bounds the stored events that are remembered, and maxExpected
	// those that one line has yet to deliver.
	maxRecent   = 1 << 17
	maxExpected = 1 << 18
)

// Config is what a Merge needs to know for its whole life.
type Config struct {
	// Self is the pod that runs the Merge.
	Self string
	// Horizon is how long stored events are remembered for a line that is
	// reported late, and how long an absent pod's lines are kept.
	Horizon time.Duration
	// PollPause is the longest pause between two leaders' polls that is no GAP.
	PollPause time.Duration
	// MaxWaitingBytes bounds the events that wait. Beyond it no wait is allowed.
	MaxWaitingBytes int
}

// Merge is one platform's lines, for one term of one leader. It is not safe for
// concurrent use.
type Merge struct {
	cfg     Config
	now     Instant
	actions []Action

	self     *pod
	supplier *pod // of the latest stored event
	pods     []*pod
	lines    []*line // oldest first

	topics    map[string]*topic // by each spelling that has been seen
	topicList []*topic
	recent    []*topic // the topic of each remembered event, oldest first
	forgotten Instant  // the arrival of the latest event that is not remembered

	coverage     coverage
	agreement    agreement
	waitingBytes int
	noWaiting    bool // no wait is allowed
	lastGap      Action
	lastFailure  platforms.Reason // of the leader's own attempts
	reviewed     Instant
	stats        Stats
}

// pod is the owner of some lines.
type pod struct {
	name        string
	absentSince Instant
	// leaving is set if the pod is about to close its lines.
	leaving bool
	// since is set if the pod has dropped events that may not be stored. Its lines are
	// complete only from this time on.
	since Instant
	// alignAfter is the arrival of the latest event that the pod no longer reports.
	alignAfter Instant
	// bookmark says which of the pod's reports an earlier leader had settled. It may be
	// nil.
	bookmark *Bookmark

	plan        *plan
	replanAsked Instant
	// dispensableSince is when the other pods began to carry every topic that this one
	// does.
	dispensableSince Instant
}

// line is one link's events in order, with what the link has proven.
type line struct {
	pod    *pod
	id     uint64
	feed   string
	polled bool
	// wholeFeed is set if it carries whatever its feed sends.
	wholeFeed bool
	audits    bool
	// resumed is set if the pod's bookmark says where it stands in the log.
	resumed bool

	// It began to connect at dialled, and has no event from before that.
	dialled, opened Instant
	// since is the time from which the line delivers every event.
	since Instant
	// distrusted is the arrival of the line's latest event that was dropped although it
	// may not be stored. The pod's reports do not show such drops, so bookmarks pass
	// this time on to the next leader.
	distrusted Instant
	closed     Instant
	// pong is when the latest answered ping was sent, and rtt how long it took.
	pong Instant
	rtt  time.Duration
	// slowest is the longest that any ping has taken.
	slowest time.Duration
	// proven is when the latest answered ping was sent that a message has followed.
	// audited is when the subscriptions were last known to be in place.
	proven, audited, lastMessage Instant
	pingAsked, auditAsked        Instant
	// missedAt is when the line last failed to deliver an event, which an audit may
	// explain.
	missedAt Instant
	// unknownBefore is the arrival of the latest stored event that the line may still
	// deliver although the merge has forgotten it, so that its copy would look new.
	unknownBefore Instant

	spans    map[*topicCoverage]*span
	refused  map[*topicCoverage]platforms.Reason
	denied   map[string]bool
	lanes    []*lane
	waiting  []*heldEvent // in order; some may be settled
	expected int
	// strangers are lines that have been found to share no topic with it. Any subscription
	// empties the list.
	strangers []*line
}

func (l *line) open() bool { return l.closed == 0 && l.pod.absentSince == 0 }

// Stats counts what a Merge has done.
type Stats struct {
	// Identical, Similar and Unmatched count the events that were not stored
	// because another line had supplied them, by how well the copies agreed.
	Identical, Similar, Unmatched uint64
	// FromStandby counts the stored events that another pod supplied, or that this
	// one had received before it led.
	FromStandby uint64
	// Switches counts the times that a primary was left for being late, and
	// Alignments those that a new line's place among equal events was worked out.
	Switches, Alignments uint64
}

// Stats returns the counts so far.
func (m *Merge) Stats() Stats { return m.stats }

// Waiting is the size of the events that are not settled. While it is zero and no
// report comes, Tick has nothing urgent to do.
func (m *Merge) Waiting() int { return m.waitingBytes }

// AwaitsProof reports whether the time before some line has yet to be proven. A successor
// would write a GAP for it, so a checkpoint is due as soon as this ceases to be true.
func (m *Merge) AwaitsProof() bool { return m.coverage.proofAwaited }

// Actions returns what has been decided since the last call. The slice is valid
// until the next call of any method.
func (m *Merge) Actions() []Action {
	actions := m.actions
	m.actions = m.actions[:0]
	if cap(actions) > 1024 {
		m.actions = nil
	}
	return actions
}

// Step takes one report. Its pod is Self or one that has been attached.
func (m *Merge) Step(from string, r *Report, now Instant) {
	m.now = now
	p := m.pod(from)
	switch r.Kind {
	case Planned:
		m.adoptPlan(p, r)
	case Failed:
		m.noteFailure(p, r)
	case Opened:
		m.openLine(p, r)
	default:
		l := m.line(p, r.Line)
		if l == nil || !m.stepLine(l, r) {
			return
		}
	}
	m.reviewCoverage()
	m.resolveAll()
}

// stepLine applies r to l, and reports whether that may have changed what is covered.
func (m *Merge) stepLine(l *line, r *Report) bool {
	switch r.Kind {
	case Received:
		return m.receive(l, r)
	case Heard:
		// r.NotBefore is the time of the latest answered ping. Converted from another pod's
		// clock it can differ a little from l.pong, so the later of the two is used.
		advanced := max(r.NotBefore, l.pong) > l.proven
		l.proven, l.lastMessage = max(l.proven, r.NotBefore, l.pong), r.At
		return advanced
	case Answered:
		l.pong, l.rtt = max(l.pong, r.NotBefore), r.At-r.NotBefore
		l.slowest = max(l.slowest, l.rtt)
		for _, n := range l.lanes {
			n.placedByTime = n.placedByTime && len(n.expected)+len(n.waiting) > 0
			m.expire(n)
		}
	case Audited:
		l.audited = max(l.audited, r.NotBefore)
	case Subscribed:
		m.subscribe(l, r)
	case Skipped:
		if !l.pod.bookmark.joinsCoverage(l.id, r.Seq) {
			m.restartProof(l, r.At, r.Reason)
		}
	case Closed:
		m.closeLine(l, r)
	}
	return true
}

// Tick lets time pass. Call it several times a second.
func (m *Merge) Tick(now Instant) {
	m.now = now
	if now-m.reviewed >= reviewEvery {
		m.reviewed = now
		m.reviewCoverage()
		m.sweep()
	}
	m.resolveAll()
}

// Hold puts off every GAP that another pod's reports could make needless, for as
// long as those are known to be held up.
func (m *Merge) Hold(hold bool) {
	if m.coverage.gapsHeld != hold {
		m.coverage.gapsHeld, m.reviewed = hold, 0
	}
}

// Hurry ends every wait, now and later, because the leader is leaving.
func (m *Merge) Hurry() { m.noWaiting, m.reviewed = true, 0 }

// SetAbsent says whether a pod has stopped reporting. An absent pod's lines count
// as closed, and go on where they were if it returns within the horizon.
func (m *Merge) SetAbsent(name string, absent bool, now Instant) {
	p := m.pod(name)
	if absent == (p.absentSince != 0) {
		return
	}
	p.absentSince, m.reviewed = 0, 0
	if absent {
		p.absentSince = now
	}
}

// Detach forgets an absent pod, whose reports then have to start over.
func (m *Merge) Detach(name string, now Instant) {
	m.now = now
	p := m.pod(name)
	m.SetAbsent(name, true, now)
	for _, l := range m.lines {
		if l.pod == p && l.closed == 0 {
			l.closed = now
		}
	}
	m.pods = slices.DeleteFunc(m.pods, func(o *pod) bool { return o == p })
}

func (m *Merge) pod(name string) *pod {
	for _, p := range m.pods {
		if p.name == name {
			return p
		}
	}
	p := &pod{name: name}
	m.pods = append(m.pods, p)
	return p
}

func (m *Merge) line(p *pod, id uint64) *line {
	for _, l := range m.lines {
		if l.pod == p && l.id == id {
			return l
		}
	}
	return nil
}

func (m *Merge) openLine(p *pod, r *Report) {
	l := &line{
		pod: p, id: r.Line, feed: r.Feed, polled: r.Polled, wholeFeed: r.Topics == nil, audits: r.Audits,
		resumed: p.bookmark != nil && p.bookmark.Complete && r.Seq <= p.bookmark.Seq,
		dialled: r.NotBefore, opened: r.At, since: r.At, spans: map[*topicCoverage]*span{},
	}
	if !l.polled {
		l.distrusted = max(p.since, p.bookmark.distrusted(l.id))
		l.since = max(l.since, l.distrusted)
	}
	bookmarked := p.bookmark != nil && r.Seq <= p.bookmark.Seq && p.bookmark.Oldest-switchAfter > m.forgotten
	if !l.resumed && !bookmarked && r.NotBefore <= m.forgotten {
		l.unknownBefore = m.forgotten
	}
	m.lines = append(m.lines, l)
	m.subscribe(l, r)
	if l.since > l.opened {
		m.setGapReason(l, Takeover, l.opened)
		for c := range l.spans {
			m.doubtEstimate(c, max(l.opened, l.since-switchAfter))
		}
	}
}

func (m *Merge) closeLine(l *line, r *Report) {
	if l.closed == 0 {
		for _, s := range l.spans {
			m.endSpan(s, r.Reason)
		}
		l.closed = r.At
		m.oweRefusedTopicsARead()
	}
	if r.NotBefore != 0 {
		m.retractProof(l, r.NotBefore)
	}
}

// restartProof notes that l may lack events from before at. The line then counts as
// starting at that time, so the time before needs another line or becomes a GAP.
func (m *Merge) restartProof(l *line, at Instant, reason platforms.Reason) {
	m.setGapReason(l, reason, l.since)
	l.since, l.distrusted = max(l.since, at), max(l.distrusted, at)
	for _, n := range l.lanes {
		n.unalign()
	}
}

// askPing has l pinged, unless it has answered a ping from after the given time.
func (m *Merge) askPing(l *line, after Instant) {
	pause := time.Second // for a request or an answer that was lost
	if l.pong+l.rtt >= l.pingAsked {
		pause = 200 * time.Millisecond
	}
	if l.open() && !l.polled && l.pong < after && m.now-l.pingAsked >= pause {
		l.pingAsked = m.now
		m.actions = append(m.actions, Action{Do: Ping, Pod: l.pod.name, Line: l.id})
	}
}

// askAudit has l audited, unless an audit from after the given time has succeeded.
func (m *Merge) askAudit(l *line, after Instant) {
	if l.open() && l.audits && l.audited < after && m.now-l.auditAsked >= time.Second {
		l.auditAsked = m.now
		m.actions = append(m.actions, Action{Do: Audit, Pod: l.pod.name, Line: l.id})
	}
}

// auditAfterMiss asks for an audit of l, now or at a later sweep, because it missed an
// event at the given time.
func (m *Merge) auditAfterMiss(l *line, at Instant) {
	l.missedAt = max(l.missedAt, at)
	m.askAudit(l, l.missedAt)
}

func (m *Merge) askReread() {
	if n := len(m.actions); n == 0 || m.actions[n-1].Do != Reread {
		m.actions = append(m.actions, Action{Do: Reread})
	}
}

// sweep frees what can no longer matter, and checks the lines that are behind the log.
func (m *Merge) sweep() {
	for len(m.recent) > 0 && m.now-m.recent[0].recent[0].at > m.cfg.Horizon {
		m.forgetOldest()
	}
	for _, l := range m.lines {
		m.askAudit(l, l.missedAt)
		m.pingAfterOthersStart(l)
		if l.expected > 0 {
			m.pingIfBehind(l)
		}
	}
	m.lines = slices.DeleteFunc(m.lines, m.removeIfFinished)
	m.removeIdleTopics()
}

// pingAfterOthersStart has l pinged once after each other line of its topics has opened.
// Until the pong, nothing shows that l's events were sent after that line began, so their
// copies on it would have to be aligned however late they come.
func (m *Merge) pingAfterOthersStart(l *line) {
	for _, o := range m.lines {
		if o != l && o.open() && o.opened > max(l.dialled, l.pong) && l.sharesTopic(o) {
			m.askPing(l, o.opened)
		}
	}
}

func (l *line) sharesTopic(o *line) bool {
	if slices.Contains(l.strangers, o) {
		return false
	}
	for c := range l.spans {
		if o.spans[c] != nil {
			return true
		}
	}
	l.strangers = append(l.strangers, o)
	return false
}

// pingIfBehind pings a line that has yet to deliver stored events. The pong shows
// whether it only lags or has missed them.
func (m *Merge) pingIfBehind(l *line) {
	for _, n := range l.lanes {
		if len(n.expected) > 0 && (n.placedByTime || m.now-n.expected[0].at >= switchAfter) {
			m.askPing(l, n.expected[0].at+1)
		}
	}
}

// removeIfFinished detaches a closed line that can add nothing more, and reports
// whether it did. A line that would prove more if a later audit confirmed its
// subscriptions is kept for the horizon.
func (m *Merge) removeIfFinished(l *line) bool {
	if l.closed == 0 || len(l.waiting) > 0 {
		return false
	}
	for c := range l.spans {
		if l.proven > c.coveredUntil && m.now-l.closed < m.cfg.Horizon {
			return false
		}
	}
	for c := range l.spans {
		c.spans = slices.DeleteFunc(c.spans, func(s *span) bool { return s.line == l })
	}
	for _, n := range l.lanes {
		n.topic.lanes = slices.DeleteFunc(n.topic.lanes, func(o *lane) bool { return o == n })
		if n.topic.primary == n {
			n.topic.primary = nil
		}
	}
	l.spans, l.refused, l.denied, l.lanes, l.strangers = nil, nil, nil, nil, nil // remembered events still name the line
	return true
}
