package node

import (
	"slices"
	"sort"
	"time"

	"github.com/holdline/holdline/internal/merge"
	"github.com/holdline/holdline/platforms"
)

// closedFor is how long a closed line stays in the journal once it is settled, in
// case the audit before the reconnect confirms its subscriptions or shows when they
// were lost.
const closedFor = 30 * time.Second

// reasonStale is what the client calls a link that has gone silent.
const reasonStale platforms.Reason = "stale"

// Entry is a report about one of a pod's platforms.
type Entry struct {
	Platform string `json:"platform"`
	merge.Report
}

func (e *Entry) size() int {
	if e.Topics != nil {
		return e.Size() + 16*len(e.Topics.Names)
	}
	return e.Size()
}

// Mark is a place in a journal: a report's number and time.
type Mark struct {
	Seq uint64  `json:"seq,omitempty"`
	At  Instant `json:"at,omitempty"`
}

// journal is what a pod's own sockets have reported. It keeps each event until a
// leader has settled it, so that any leader can be given the rest.
type journal struct {
	limit int
	last  uint64
	// live is every report after forgotten.
	live  []Entry
	bytes int
	// kept is what a new leader needs of the reports up to forgotten: no events, but
	// each line's start, topics and proofs, and the latest plans.
	kept      []Entry
	compactAt int
	// forgotten is the number of the latest report that has left live, and
	// forgottenEvent the latest event that has.
	forgotten      uint64
	forgottenEvent Mark
}

// add numbers r and keeps it, dropping the oldest reports if there is no room.
func (j *journal) add(platform string, r *merge.Report) {
	j.last++
	r.Seq = j.last
	j.live = append(j.live, Entry{platform, *r})
	j.bytes += j.live[len(j.live)-1].size()
	for j.bytes > j.limit && len(j.live) > 1 {
		j.forgetOldest()
	}
}

// dropBefore drops the reports from before the given time.
func (j *journal) dropBefore(at Instant) {
	for len(j.live) > 0 && j.live[0].At < at {
		j.forgetOldest()
	}
}

// settle forgets the events up to seq, which a leader has stored or declared lost.
func (j *journal) settle(seq uint64) {
	for len(j.live) > 0 && j.live[0].Seq <= seq {
		j.forgetOldest()
	}
}

func (j *journal) forgetOldest() {
	e := &j.live[0]
	j.forgotten, j.bytes = e.Seq, j.bytes-e.size()
	at := e.At
	if e.Kind == merge.Received {
		j.forgottenEvent = Mark{e.Seq, max(j.forgottenEvent.At, at)}
	} else if e.Kind != merge.Failed {
		j.kept = append(j.kept, *e)
	}
	*e = Entry{}
	j.live = j.live[1:]
	if len(j.live) == 0 {
		j.live = nil
	}
	if len(j.kept) > j.compactAt {
		j.compact(at)
	}
}

// compact bounds kept. A change of topics or a skipped frame that is older than the
// horizon is dropped, and the line's start is moved up to it. The line then proves less
// time, never more.
func (j *journal) compact(now Instant) {
	type key struct {
		platform string
		line     uint64
		kind     merge.Kind
	}
	latest := make(map[key]*Entry, len(j.kept))
	for i := range j.kept {
		e := &j.kept[i]
		latest[key{e.Platform, e.Line, e.Kind}] = e
	}
	tooMany := len(j.kept) > 4096
	var kept []Entry
	opened := map[key]int{}
	for i := range j.kept {
		e := &j.kept[i]
		line, isLatest := key{e.Platform, e.Line, merge.Opened}, latest[key{e.Platform, e.Line, e.Kind}] == e
		closed := latest[key{e.Platform, e.Line, merge.Closed}]
		start, known := opened[line]
		switch {
		case closed != nil && (tooMany || now-closed.At > closedFor):
		case e.Kind == merge.Opened:
			opened[line], kept = len(kept), append(kept, *e)
		case e.Kind != merge.Planned && !known:
		case e.Kind != merge.Subscribed && e.Kind != merge.Skipped:
			if isLatest || e.Kind == merge.Closed {
				kept = append(kept, *e)
			}
		case tooMany || now-e.At > horizon:
			kept[start].At = e.At
			if e.Kind == merge.Subscribed {
				kept[start].Topics = e.Topics
			}
		default:
			kept = append(kept, *e)
		}
	}
	j.kept, j.compactAt = kept, 2*len(kept)+16
}

// after yields the reports that follow seq, in order.
func (j *journal) after(seq uint64) func(yield func(*Entry) bool) {
	return func(yield func(*Entry) bool) {
		for _, list := range [][]Entry{j.kept, j.live} {
			for i := sort.Search(len(list), func(i int) bool { return list[i].Seq > seq }); i < len(list); i++ {
				if !yield(&list[i]) {
					return
				}
			}
		}
	}
}

// ownLine is what the pod knows of one of its open sockets.
type ownLine struct {
	platform string
	id       uint64
	opened   Instant
	audits   bool
	// pong and audited are as in the latest such reports.
	pong, audited Instant
}

// ownLines are a pod's open sockets.
type ownLines []ownLine

func (lines *ownLines) note(platform string, r *merge.Report) {
	if r.Kind == merge.Opened {
		*lines = append(*lines, ownLine{platform: platform, id: r.Line, opened: r.At, audits: r.Audits})
	}
	i := slices.IndexFunc(*lines, func(l ownLine) bool { return l.id == r.Line && l.platform == platform })
	switch {
	case i < 0:
	case r.Kind == merge.Answered:
		(*lines)[i].pong = r.NotBefore
	case r.Kind == merge.Audited:
		(*lines)[i].audited = r.NotBefore
	case r.Kind == merge.Closed:
		*lines = slices.Delete(*lines, i, i+1)
	}
}

// checkSilence takes r's line off a list of silent ones if r is a message or its end. A pause
// of the pod puts off the check for a stale link, so such a line may have been dead for any
// length of time, and does not count as closed on purpose.
func (lines *ownLines) checkSilence(platform string, r *merge.Report) {
	i := slices.IndexFunc(*lines, func(l ownLine) bool { return l.id == r.Line && l.platform == platform })
	if i < 0 || r.Kind != merge.Received && r.Kind != merge.Heard && r.Kind != merge.Closed {
		return
	}
	*lines = slices.Delete(*lines, i, i+1)
	if r.Kind == merge.Closed && r.Reason == "" {
		r.Reason = reasonStale
	}
}

// checkedSince reports whether every line has been pinged and audited since then.
func (lines ownLines) checkedSince(at Instant) bool {
	return !slices.ContainsFunc(lines, func(l ownLine) bool { return l.pong < at || l.audits && l.audited < at })
}
