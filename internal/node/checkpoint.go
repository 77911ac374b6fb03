package node

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/holdline/holdline/internal/merge"
)

// Checkpoint is what a leader leaves for its successor. Its JSON form is stored.
type Checkpoint struct {
	Pod string `json:"pod"`
	// Taken is on the clock of Pod, like every time in it.
	Taken Instant `json:"taken"`
	// Position is the log's, after the last record that had been decided by then.
	Position  uint64                      `json:"position"`
	Platforms map[string]merge.Checkpoint `json:"platforms"`
}

// Summary is the part of a platform's coverage that every release stores.
type Summary struct {
	merge.Summary
	RereadOwed bool
}

// Stored is what the state bucket and the log say about earlier leaders. Its times,
// apart from the Checkpoint's, have been brought to this pod's clock by way of the
// two wall clocks.
type Stored struct {
	// Written is when the leader took what is stored. It is zero if nothing is.
	Written   Instant
	Summaries map[string]Summary
	// Checkpoint is nil if that leader was of the first release.
	Checkpoint *Checkpoint
	// LastRecord is the time of each platform's latest record in the log.
	LastRecord map[string]Instant
}

func (n *Node) checkpoint(now Instant) {
	t := n.term
	received := func(pod string) uint64 {
		if f := t.follower(pod); f != nil {
			return f.Received
		}
		if pod == n.cfg.Self {
			return n.journal.last
		}
		return 0
	}
	cp := &Checkpoint{Pod: n.cfg.Self, Taken: now, Platforms: make(map[string]merge.Checkpoint, len(t.merges))}
	for i, m := range t.merges {
		// A pod that has yet to report to this leader keeps its bookmark for the next.
		t.bookmarks[i] = slices.DeleteFunc(t.bookmarks[i], func(b merge.Bookmark) bool {
			p := n.peer(b.Pod)
			return now-b.Oldest > horizon || p != nil && !p.State.HasLinks()
		})
		platform := m.Checkpoint(now, received)
		platform.Bookmarks = append(platform.Bookmarks, t.bookmarks[i]...)
		cp.Platforms[n.platforms[i]] = platform
	}
	t.saving, t.saveSoon = cp, false
	n.actions = append(n.actions, Action{Do: Save, Term: t.id, Checkpoint: new(*cp)})
}

// Saved ends a Save. position is the checkpoint's, or zero if it was not stored.
func (n *Node) Saved(term, position uint64, now Instant) {
	t := n.term
	if t == nil || t.id != term {
		return
	}
	cp := t.saving
	t.saving, t.tried = nil, now
	if position == 0 {
		return
	}
	for _, bookmarks := range t.bookmarks {
		for _, b := range bookmarks {
			position = min(position, b.Position)
		}
	}
	t.saved, t.position = cp.Taken, position
	n.journal.settle(cp.settled(n.cfg.Self))
	if n.cfg.Alone {
		n.history.forget(position, now)
	} else {
		n.history.forget(position, now-historySlack)
	}
	for _, f := range t.followers {
		f.Settled = max(f.Settled, min(cp.settled(f.Pod), f.Received))
		if p := n.peer(f.Pod); p != nil && p.State == Flushing {
			n.beatSoon = true
		}
	}
	n.reviewSuccessor(now)
	n.advance(now)
}

// settled is the report up to which a pod may forget its events.
func (cp *Checkpoint) settled(pod string) uint64 {
	seq := uint64(math.MaxUint64)
	for _, platform := range cp.Platforms {
		i := slices.IndexFunc(platform.Bookmarks, func(b merge.Bookmark) bool { return b.Pod == pod })
		if i < 0 {
			return 0
		}
		seq = min(seq, platform.Bookmarks[i].Settled())
	}
	return seq
}

// Claimed ends a Claim: earlier writers are fenced, and Logged has been given all
// that they stored.
func (n *Node) Claimed(id uint64, stored Stored, now Instant) {
	if n.state != Claiming || id != n.claims || n.term != nil {
		return
	}
	t := &term{id: id, began: now}
	n.term, n.handedOver = t, false
	n.actions = append(n.actions, Action{Do: Lead, Term: id, Kind: n.takeover})
	for _, p := range n.cfg.Platforms {
		from, reread := n.inherit(p.Name, stored, now)
		cfg := merge.Config{Self: n.cfg.Self, Horizon: horizon, PollPause: p.PollPause, MaxWaitingBytes: n.cfg.BufferBytes}
		if n.cfg.Alone {
			cfg.Horizon = horizon / 4
		}
		t.merges, t.bookmarks = append(t.merges, merge.New(cfg, from, now)), append(t.bookmarks, from.Checkpoint.Bookmarks)
		if reread {
			n.actions = append(n.actions, Action{Do: Merged, Platform: p.Name, Merge: merge.Action{Do: merge.Reread}})
		}
	}
	n.reviewFollowers(now)
	for _, m := range t.merges {
		m.Hold(true) // a later line of the journal may cover a hole; lead ends the hold
	}
	n.attach(n.cfg.Self, n.journal.forgottenEvent)
	for e := range n.journal.after(0) {
		n.merge(n.cfg.Self, e.Platform, &e.Report, now)
	}
	n.advance(now)
	if n.term != nil {
		n.lead(now)
	}
}

// inherit works out where a platform's coverage starts for a new leader, and so where
// its first GAP would start. It uses the best source that there is: the predecessor's
// checkpoint, the first release's summary, or the time of the log's last record. reread
// is set if the predecessor may have left current state unread.
func (n *Node) inherit(platform string, stored Stored, now Instant) (from merge.Inheritance, reread bool) {
	var position uint64
	var own merge.Checkpoint
	var found bool
	if cp := stored.Checkpoint; cp != nil {
		own, found = cp.Platforms[platform]
		position = cp.Position
	}
	summary, summarised := stored.Summaries[platform]
	from.Ended = n.linksSince
	switch {
	case found:
		n.inheritCheckpoint(&from, own, stored, now)
	case summarised:
		n.inheritSummary(&from, summary, stored.Written, now)
	case stored.LastRecord[platform] != 0: // the state bucket has been lost
		from.Checkpoint.Floor, from.Ended = min(stored.LastRecord[platform], n.linksSince)-time.Second, now
		from.Estimated = true
	}
	from.Position, from.Log, from.Forgotten = position, n.history.of(platform), n.history.forgotten
	reread = summary.RereadOwed || n.history.lastGap[platform] > position
	if reread { // This leader may not have every topic yet, or at all.
		for i := range from.Checkpoint.Sets {
			from.Checkpoint.Sets[i].StateRead = false
		}
	}
	return from, reread
}

// inheritCheckpoint moves the predecessor's checkpoint to this pod's clock.
func (n *Node) inheritCheckpoint(from *merge.Inheritance, own merge.Checkpoint, stored Stored, now Instant) {
	cp := stored.Checkpoint
	p := n.peer(cp.Pod)
	from.Predecessor = cp.Pod
	switch {
	case cp.Pod == n.cfg.Self:
		from.Checkpoint = own.Shift(0, 0)
	case p != nil && p.clock.known():
		from.Checkpoint = own.Shift(p.clock.least, p.clock.most)
	default:
		// The wall clocks may differ. The writer knew none of this pod's lines, so
		// nothing in the checkpoint can join up with them, and its bookmarks cannot be used.
		ahead := min(stored.Written, n.linksSince) - cp.Taken
		from.Checkpoint = own.Shift(ahead, ahead)
		from.Checkpoint.Bookmarks, from.Estimated = nil, true
	}
	for i := range from.Checkpoint.Bookmarks {
		b := &from.Checkpoint.Bookmarks[i]
		b.Position = cmp.Or(b.Position, cp.Position)
		if b.Position < n.history.floor {
			b.Complete, b.Oldest = false, min(b.Oldest, n.history.forgotten)
		}
	}
	if cp.Pod == n.cfg.Self || p != nil && p.heard >= n.linksSince {
		from.Unbroken, from.Ended = true, now
	}
}

// inheritSummary starts from the summary of a leader of the first release, which stored
// no topics and compared no clocks.
func (n *Node) inheritSummary(from *merge.Inheritance, summary Summary, written, now Instant) {
	if summary.Certain == 0 {
		return
	}
	ahead := max(0, written-now)
	from.Checkpoint = merge.FromSummary(summary.Summary).Shift(-ahead, -ahead)
	if written >= n.linksSince-checkpointEvery && !n.cfg.Alone {
		from.Unbroken, from.Ended, from.Bridge = true, now, summary.Through-ahead
	}
}

// Offered takes what ReadOffer asked for. A leader of the first release sends no
// beats, so this pod takes over once that leader's messages have passed the start of
// this pod's lines.
func (n *Node) Offered(stored Stored, now Instant) {
	n.offerRead, n.offerReady = now, stored.Written != 0
	for _, platform := range n.platforms {
		s := stored.Summaries[platform]
		late := slices.ContainsFunc(n.lines, func(l ownLine) bool { return l.platform == platform && l.opened+time.Second > s.Through })
		if s.Receiving && (!n.health.Receiving || late && !s.Lacking) {
			n.offerReady = false
		}
	}
	n.advance(now)
}
