package merge

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/holdline/holdline/platforms"
)

// maxBookmarked bounds the events that a Bookmark lists.
const maxBookmarked = 1024

// Checkpoint is what a successor needs to go on where a Merge stood. It holds once
// all that the Merge had decided by then is stored. Its JSON form is stored too.
type Checkpoint struct {
	// Floor is where the coverage of a topic that is not in Topics starts.
	Floor Instant `json:"floor"`
	// Topics is stored apart, since it is large and seldom changes. The same slice
	// is returned for as long as it does not.
	Topics []string `json:"-"`
	// Sets are the distinct states of coverage. Runs gives each topic's, in the
	// order of Topics, as pairs of a count and an index into Sets.
	Sets []Set `json:"sets"`
	Runs []int `json:"runs"`

	Agreement agreement  `json:"agreement"`
	Bookmarks []Bookmark `json:"bookmarks,omitempty"`
}

// Set is the coverage that some topics share.
type Set struct {
	Through   Instant `json:"through"`
	Flowed    bool    `json:"flowed,omitempty"`
	StateRead bool    `json:"stateRead,omitempty"`
	Polled    bool    `json:"polled,omitempty"`
	Released  bool    `json:"released,omitempty"`
	// Failing is why a polled feed's polls fail, if they do.
	Failing platforms.Reason `json:"failing,omitempty"`
}

// Bookmark says where one pod's lines stand against the log.
type Bookmark struct {
	Pod string `json:"pod"`
	// Position is the log's when it was made, if that was before its checkpoint.
	Position uint64 `json:"position,omitempty"`
	// Its events up to Seq are stored or inside a GAP, but for Waiting.
	Seq     uint64   `json:"seq"`
	Waiting []uint64 `json:"waiting,omitempty"`
	// Overtaken are those of Waiting that a stored event followed on their line.
	Overtaken []uint64 `json:"overtaken,omitempty"`
	// Expected are the stored events that its lines have yet to deliver. Complete
	// is set unless they were too many to list.
	Expected []Expected `json:"expected,omitempty"`
	Complete bool       `json:"complete,omitempty"`
	// Joined are its lines that join up with the coverage of all their topics. A
	// successor could not tell that from the times, which move a little between clocks.
	Joined []uint64 `json:"joined,omitempty"`
	// Distrusted is, for some of the others, when they count as starting.
	Distrusted map[uint64]Instant `json:"distrusted,omitempty"`
	// Oldest is when the first event arrived that is waiting or expected.
	Oldest Instant `json:"oldest"`
}

// Expected is a stored event that a line has yet to deliver.
type Expected struct {
	Line   uint64                `json:"line"`
	Topic  string                `json:"topic"`
	Print  platforms.Fingerprint `json:"print"`
	At     Instant               `json:"at"`
	Sure   bool                  `json:"sure,omitempty"`
	Passed bool                  `json:"passed,omitempty"`
	// Guessed is set if the line's place in the topic rests on a guess, so that it may have
	// delivered the event already. Lagged is set if the event's supplier had lagged.
	Guessed bool `json:"guessed,omitempty"`
	Lagged  bool `json:"lagged,omitempty"`
}

// Settled is the report up to which the pod may forget its events.
func (b *Bookmark) Settled() uint64 {
	if len(b.Waiting) > 0 {
		return b.Waiting[0] - 1
	}
	return b.Seq
}

func (b *Bookmark) settled(seq uint64) bool {
	_, waiting := slices.BinarySearch(b.Waiting, seq)
	return seq <= b.Seq && !waiting
}

// joinsCoverage reports whether the line joined up, as of a report or later.
func (b *Bookmark) joinsCoverage(line, seq uint64) bool {
	return b != nil && seq <= b.Seq && slices.Contains(b.Joined, line)
}

func (b *Bookmark) distrusted(line uint64) Instant {
	if b == nil {
		return 0
	}
	return b.Distrusted[line]
}

func (b *Bookmark) restore(n *lane) {
	for _, e := range b.Expected {
		if e.Line == n.line.id && e.Topic == n.topic.name {
			n.aligned, n.placedByTime = e.Sure, e.Guessed
			n.expect(storedEvent{print: e.Print, at: e.At, passed: e.Passed, lagged: e.Lagged})
		}
	}
	n.aligned = n.aligned || slices.Contains(b.Joined, n.line.id)
}

// Checkpoint describes the Merge as it is now. Its bookmarks reach to the given
// report of each pod, which may have been about another platform.
func (m *Merge) Checkpoint(now Instant, seqs func(pod string) uint64) Checkpoint {
	m.now = now
	cov := &m.coverage
	if cov.names == nil {
		cov.names = make([]string, len(cov.list))
		for i, c := range cov.list {
			cov.names[i] = c.name
		}
	}
	cp := Checkpoint{Floor: now, Topics: cov.names, Agreement: m.agreement}
	if cov.floor != 0 {
		cp.Floor = cov.floor
	} else if m.self.plan == nil {
		cp.Floor = cov.began
	}
	unjoined := map[*line]bool{}
	for _, c := range cov.list {
		set := Set{Through: c.certain(), Flowed: c.flowed, StateRead: c.stateRead, Polled: c.polled, Released: c.released && !c.polled}
		for _, s := range c.spans {
			if s.start() > set.Through {
				unjoined[s.line] = true
			}
		}
		if c.polled && !c.released && !c.mayAdvance() {
			set.Failing = c.reason
		}
		if n := len(cp.Runs); n > 0 && cp.Sets[cp.Runs[n-1]] == set {
			cp.Runs[n-2]++
			continue
		}
		i := slices.Index(cp.Sets, set)
		if i < 0 {
			i, cp.Sets = len(cp.Sets), append(cp.Sets, set)
		}
		cp.Runs = append(cp.Runs, 1, i)
	}
	for _, p := range m.pods {
		if seq := seqs(p.name); seq > 0 && (p.bookmark == nil || seq >= p.bookmark.Seq) {
			cp.Bookmarks = append(cp.Bookmarks, m.bookmark(p, seq, unjoined))
		}
	}
	return cp
}

// certain is coveredUntil, moved back before any event that still waits. Such an event
// would be lost with this process, so a checkpoint must not count its time as covered.
func (c *topicCoverage) certain() Instant {
	c.advance()
	through := c.coveredUntil
	for _, s := range c.spans {
		if h := s.oldestWaiting(); h != nil && h.at < through {
			through = min(through, h.notBefore)
		}
	}
	return through
}

// bookmark describes p's lines up to its report seq. unjoined holds the lines that have
// a hole before them in some topic.
func (m *Merge) bookmark(p *pod, seq uint64, unjoined map[*line]bool) Bookmark {
	b := Bookmark{Pod: p.name, Seq: seq, Complete: true, Distrusted: map[uint64]Instant{}, Oldest: m.now}
	for _, l := range m.lines {
		if l.pod != p {
			continue
		}
		if !l.polled && !unjoined[l] {
			b.Joined = append(b.Joined, l.id)
		} else if l.distrusted > l.opened {
			b.Distrusted[l.id] = l.distrusted
		}
		for _, h := range l.waiting {
			if !h.settled {
				b.Waiting, b.Oldest = append(b.Waiting, h.seq), min(b.Oldest, h.notBefore)
			}
			if !h.settled && h.overtaken {
				b.Overtaken = append(b.Overtaken, h.seq)
			}
		}
		b.Complete = b.Complete && len(b.Expected)+l.expected <= maxBookmarked && l.pong >= l.unknownBefore
		if l.pong < l.unknownBefore {
			b.Oldest = min(b.Oldest, l.pong)
		}
		if l.expected == 0 {
			continue
		}
		for _, n := range l.lanes {
			for _, e := range n.expected {
				b.Oldest = min(b.Oldest, e.at)
				if !b.Complete {
					break
				}
				b.Expected = append(b.Expected, Expected{
					Line: l.id, Topic: n.topic.name, Print: e.print, At: e.at,
					Sure: e.sure, Passed: e.passed, Guessed: n.placedByTime, Lagged: e.supplierLagged(),
				})
			}
		}
	}
	slices.Sort(b.Waiting)
	if len(b.Waiting) > maxBookmarked || !b.Complete && len(b.Waiting) > 0 {
		b.Seq, b.Waiting, b.Overtaken, b.Complete = b.Settled(), nil, nil, false
	}
	if !b.Complete {
		b.Expected = nil
	}
	return b
}

// Shift returns the checkpoint on another pod's clock, which is ahead of its
// writer's by at least least and at most most.
func (cp Checkpoint) Shift(least, most time.Duration) Checkpoint {
	cp.Floor += least
	cp.Sets, cp.Bookmarks = slices.Clone(cp.Sets), slices.Clone(cp.Bookmarks)
	for i := range cp.Sets {
		cp.Sets[i].Through += least
	}
	for i := range cp.Bookmarks {
		b := &cp.Bookmarks[i]
		b.Oldest, b.Expected = b.Oldest+least, slices.Clone(b.Expected)
		b.Distrusted = maps.Clone(b.Distrusted)
		for line := range b.Distrusted {
			b.Distrusted[line] += most
		}
		for j := range b.Expected {
			b.Expected[j].At += most
		}
	}
	return cp
}

// Logged is an event that an earlier leader stored.
type Logged struct {
	Topic string
	Print platforms.Fingerprint
	// Seen is when this pod saw it in the log.
	Seen Instant
	ID   uint64
}

// Inheritance is what earlier leaders left behind. It is zero before the first.
type Inheritance struct {
	// Checkpoint is on this pod's clock. One without topics has only its Floor.
	Checkpoint Checkpoint
	// Position is the log's at the checkpoint.
	Position uint64
	// Predecessor wrote the checkpoint. It learned nothing after Ended.
	Predecessor string
	Ended       Instant
	// Unbroken is set if this pod stood by while the predecessor ran.
	Unbroken bool
	// Estimated is set if the checkpoint's times rest on wall clocks.
	Estimated bool
	// Bridge is set if the predecessor was of the first release, which stores no proof.
	// It is the time up to which that leader claimed to have received events. A line
	// that began before it gets no GAP.
	Bridge Instant
	// Log is every event that was stored after Forgotten.
	Log       []Logged
	Forgotten Instant
}

// New returns the Merge of a pod that has just become the leader.
func New(cfg Config, from Inheritance, now Instant) *Merge {
	cp := &from.Checkpoint
	m := &Merge{
		cfg: cfg, now: now, topics: map[string]*topic{}, forgotten: from.Forgotten, agreement: cp.Agreement,
		coverage: coverage{
			byName: map[string]*topicCoverage{}, began: now, floor: cp.Floor, floorUntil: from.Ended,
			predecessor: from.Predecessor, claimedUntil: from.Bridge, stoodBy: from.Unbroken, estimated: from.Estimated,
		},
	}
	m.self, m.agreement.lastConflict = m.pod(cfg.Self), now
	m.supplier = m.self
	m.inheritCoverage(cp, from.Ended)
	for _, logged := range from.Log {
		t := m.topicNamed(logged.Topic)
		e := storedEvent{print: logged.Print, at: logged.Seen, id: logged.ID}
		c := m.coverage.byName[t.name]
		switch {
		case from.Bridge != 0:
			e.notBefore = logged.Seen - switchAfter
		case logged.ID <= from.Position:
		case c != nil:
			e.notBefore = c.coveredUntil
		default:
			e.notBefore = m.coverage.feedsThrough()
		}
		m.remember(t, e)
	}
	return m
}

// inheritCoverage starts each topic's coverage where the predecessor's checkpoint left
// it. If no line proves the time since then, that is where the first GAP starts.
func (m *Merge) inheritCoverage(cp *Checkpoint, ended Instant) {
	names := cp.Topics
	for run := range slices.Chunk(cp.Runs, 2) {
		if len(run) < 2 || run[0] < 0 || run[1] < 0 || run[1] >= len(cp.Sets) {
			continue
		}
		set := cp.Sets[run[1]]
		if run[0] > len(names) { // the topics are missing, so any of them may be this one
			m.coverage.floor, names = min(m.coverage.floor, set.Through), nil
			m.coverage.predecessor = ""
			continue
		}
		for _, name := range names[:run[0]] {
			m.coverage.add(&topicCoverage{
				name: name, coveredUntil: set.Through, reason: set.Failing, listedByPeer: ended, firstListed: ended, inherited: true,
				flowed: set.Flowed, stateRead: set.StateRead, polled: set.Polled, released: set.Released,
			})
		}
		names = names[run[0]:]
	}
}

// feedsThrough is how far every feed without subscriptions is covered, or zero.
func (cov *coverage) feedsThrough() (through Instant) {
	for _, c := range cov.list {
		if !strings.HasPrefix(c.name, feedPrefix) {
			return 0
		}
		if through == 0 || c.coveredUntil < through {
			through = c.coveredUntil
		}
	}
	return through
}

// Attach prepares for a pod's reports, from the oldest that it has kept. It has
// forgotten its events up to the report numbered forgotten, the last of which came
// at forgottenAt. b may be nil, and has its Position otherwise.
func (m *Merge) Attach(name string, b *Bookmark, forgotten uint64, forgottenAt Instant) {
	p := m.pod(name)
	p.alignAfter = forgottenAt
	if b != nil && b.Settled() >= forgotten {
		p.bookmark = b
		p.alignAfter = max(p.alignAfter, m.coverage.began)
	} else {
		p.since = forgottenAt // nothing says what became of those events
	}
}
