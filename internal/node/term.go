package node

import (
	"slices"
	"time"

	"github.com/holdline/holdline/internal/merge"
)

const (
	checkpointEvery = time.Second
	// attachWithin is how long a new leader puts off GAPs for another pod's reports.
	attachWithin = 2 * time.Second
	// stuckAfter is how long a pod's reports may fail to arrive although its beats do.
	stuckAfter = 5 * time.Second
	// maxRequests bounds what one beat asks of one pod. The merge asks again.
	maxRequests = 256
)

// term is one unbroken time as the log's writer.
type term struct {
	id     uint64
	began  Instant
	merges []*merge.Merge // in the order of Config.Platforms
	// bookmarks are the predecessor's, by platform, until their pods are attached.
	bookmarks [][]merge.Bookmark
	followers []*follower

	saving *Checkpoint
	// saved is when the latest stored checkpoint was taken, and tried when the
	// latest attempt ended.
	saved, tried Instant
	position     uint64
	saveSoon     bool
	// pausedAt is set until the lease has been renewed after a pause, so that a leader
	// that has been replaced does not overwrite its successor's checkpoint.
	pausedAt Instant

	// readySince is since when the standby could take over with nothing lost.
	readySince Instant
	invited    string
}

// follower is a pod that relays to this leader.
type follower struct {
	Ack
	// caughtUp is set once its journal has arrived to its end.
	caughtUp    bool
	movedAt     Instant
	absentSince Instant
}

func (t *term) follower(name string) *follower {
	for _, f := range t.followers {
		if f.Pod == name {
			return f
		}
	}
	return nil
}

func (t *term) describe(b *Beat) {
	b.Term, b.Position, b.Invited = t.id, t.position, t.invited
	for _, f := range t.followers {
		b.Acks = append(b.Acks, f.Ack)
		f.Requests = nil
	}
}

// attach prepares each merge for a pod's journal.
func (n *Node) attach(pod string, forgotten Mark) {
	t := n.term
	for i, m := range t.merges {
		var bookmark *merge.Bookmark
		if k := slices.IndexFunc(t.bookmarks[i], func(b merge.Bookmark) bool { return b.Pod == pod }); k >= 0 {
			bookmark = new(t.bookmarks[i][k])
			t.bookmarks[i] = slices.Delete(t.bookmarks[i], k, k+1)
		}
		m.Attach(pod, bookmark, forgotten.Seq, forgotten.At)
	}
}

// Relayed takes another pod's reports.
func (n *Node) Relayed(b *Batch, now Instant) {
	t, p := n.term, n.peer(b.Pod)
	if t == nil || b.Term != t.id || p == nil || !p.clock.known() {
		return
	}
	f := t.follower(b.Pod)
	if f == nil || b.After > f.Received || b.Through <= f.Received {
		return
	}
	if f.Received > 0 && b.Forgotten > f.Received {
		n.detach(f, now) // it has had to drop reports, and starts over with what it kept
		return
	}
	if f.Received == 0 {
		forgotten := b.ForgottenEvent
		if forgotten.Seq > 0 {
			forgotten.At += p.clock.most
		}
		n.attach(b.Pod, forgotten)
	}
	n.setAbsent(f, false, now)
	for _, e := range b.Entries {
		if e.Seq <= f.Received {
			continue
		}
		// The times move to this pod's clock. The offset is only known within bounds, so
		// the start takes the lower one and the end the upper.
		if e.NotBefore != 0 {
			e.NotBefore += p.clock.least
		}
		e.At = min(e.At+p.clock.most, now)
		n.merge(b.Pod, e.Platform, &e.Report, now)
	}
	f.Received, f.caughtUp, f.movedAt = b.Through, f.caughtUp || b.Through == b.Last, now
	n.beatSoon = n.beatSoon || b.Through < b.Last
	n.advance(now)
}

// merge gives one report to its platform's merge, if this pod has that platform.
func (n *Node) merge(pod, platform string, r *merge.Report, now Instant) {
	i := slices.Index(n.platforms, platform)
	if i < 0 || r.Kind == merge.Planned && r.Topics == nil || r.Kind == merge.Subscribed && r.Topics == nil {
		return
	}
	m := n.term.merges[i]
	awaited := m.AwaitsProof()
	m.Step(pod, r, now)
	n.term.saveSoon = n.term.saveSoon || r.Kind == merge.Planned || awaited && !m.AwaitsProof()
	n.collect(i)
}

// collect turns a merge's actions into this pod's, or into requests to another.
func (n *Node) collect(platform int) {
	name := n.platforms[platform]
	for _, a := range n.term.merges[platform].Actions() {
		if a.Pod == "" || a.Pod == n.cfg.Self {
			n.actions = append(n.actions, Action{Do: Merged, Platform: name, Merge: a})
		} else if f := n.term.follower(a.Pod); f != nil && len(f.Requests) < maxRequests {
			f.Requests, n.beatSoon = append(f.Requests, Request{Do: a.Do, Platform: name, Line: a.Line}), true
		}
	}
}

func (n *Node) setAbsent(f *follower, absent bool, now Instant) {
	if absent == (f.absentSince != 0) {
		return
	}
	f.absentSince = 0
	if absent {
		f.absentSince = now
	}
	for _, m := range n.term.merges {
		m.SetAbsent(f.Pod, absent, now)
	}
}

func (n *Node) detach(f *follower, now Instant) {
	for _, m := range n.term.merges {
		m.Detach(f.Pod, now)
	}
	n.term.followers = slices.DeleteFunc(n.term.followers, func(o *follower) bool { return o == f })
	n.beatSoon = true
}

// lead does what a leader does as time passes.
func (n *Node) lead(now Instant) {
	t := n.term
	n.reviewFollowers(now)
	for i, m := range t.merges {
		m.Tick(now)
		n.collect(i)
	}
	n.reviewSuccessor(now)
	urgent := t.saveSoon || n.journal.bytes > n.journal.limit/4 || n.state == Flushing || t.readySince > t.saved
	if t.saving == nil && t.pausedAt == 0 && (now-t.tried >= checkpointEvery || urgent && now-t.tried >= TickEvery/2) {
		n.checkpoint(now)
	}
}

// reviewFollowers notes which pods have come or gone, and which may go.
func (n *Node) reviewFollowers(now Instant) {
	t := n.term
	hold := false
	for _, p := range n.peers {
		f := t.follower(p.Pod)
		if f == nil && p.State.HasLinks() && now-p.heard < silentAfter {
			f = &follower{Ack: Ack{Pod: p.Pod}, movedAt: now}
			t.followers, n.beatSoon = append(t.followers, f), true
		}
		if f == nil {
			continue
		}
		if p.Last <= f.Received || !n.reachesNATS(now) {
			f.movedAt = now
		}
		absent := !p.State.HasLinks() || n.unheardFor(p, now) >= absentAfter || now-f.movedAt >= stuckAfter
		if absent || n.reachesNATS(now) && now-p.heard < absentAfter {
			n.setAbsent(f, absent, now)
		}
		if f.absentSince != 0 {
			if now-f.absentSince >= horizon {
				n.detach(f, now)
			}
			continue
		}
		// After an outage of NATS, the other pod may take a moment longer to return.
		behind := !n.reachesNATS(now) || now-n.reachingSince < absentAfter && n.reachingSince > t.began && (p.heard < n.reachingSince || f.Received < p.Last)
		hold = hold || behind || !f.caughtUp && p.Last > 0 && now-t.began < attachWithin
		for _, m := range t.merges {
			m.SetLeaving(p.Pod, p.Out)
		}
		dispensable := p.State == Relaying && p.Out && f.Received >= min(1, p.Last) && n.dispensable(p.Pod, n.platforms, now)
		n.beatSoon, f.Dispensable = n.beatSoon || dispensable != f.Dispensable, dispensable
		t.saveSoon = t.saveSoon || p.State == Flushing && f.Settled < f.Received
	}
	for _, m := range t.merges {
		m.Hold(hold && n.state != Flushing)
	}
}

// dispensable reports whether, on the given platforms, the other pods receive every
// topic that pod does.
func (n *Node) dispensable(pod string, platforms []string, now Instant) bool {
	all := true
	for i, m := range n.term.merges {
		if slices.Contains(platforms, n.platforms[i]) {
			all = m.Dispensable(pod, now) && all
			n.collect(i)
		}
	}
	return all
}

// reviewSuccessor invites the standby to take over, if this pod is leaving or cannot
// receive, once the standby is no worse off and a checkpoint says so.
func (n *Node) reviewSuccessor(now Instant) {
	t, p := n.term, n.peer(n.standby.view.Holder)
	ready := n.state == Leader && p != nil && p.State == Standby && now-p.heard < silentAfter && (!p.Refused || n.health.Refused)
	if ready {
		f := t.follower(p.Pod)
		switch {
		case f == nil || f.absentSince != 0:
			ready = false
		case n.leaving:
			ready = n.dispensable(n.cfg.Self, p.Platforms, now)
		default:
			ready = p.Receiving && (now-n.receivedAt >= yieldAfter || p.CanPoll && now-n.polledAt >= yieldAfter)
		}
	}
	invited := ""
	switch {
	case !ready:
		t.readySince = 0
	case t.readySince == 0:
		t.readySince = now
	case t.saved >= t.readySince:
		invited, n.invitedAt = p.Pod, now
	}
	n.beatSoon, t.invited = n.beatSoon || invited != t.invited, invited
}
