// Package node decides what one ingesting pod does: which lease it wants, what it
// relays to the leader, and, while it leads, what it stores. Like the merge that it
// runs, it is pure. Each method takes an input and the time, and Actions returns
// what to do about it; package ingest and the fault simulation carry that out.
//
// The package uses these terms, beside those of docs/glossary.md:
//
//   - A beat is the heartbeat that each pod sends to all the others over NATS.
//   - A report is one thing that a link has delivered or proven; see merge.Report.
//   - The journal holds a pod's own reports until a leader has settled them.
//   - A nudge is a hint that a lease may have changed, which has it read early. A pod
//     also sends one when it has a new line.
//   - An offer is how a leader of the first release asks for a successor: it marks
//     its lease, since it sends no beats.
package node

import (
	"math"
	"slices"
	"time"

	"github.com/holdline/holdline/internal/merge"
	"github.com/holdline/holdline/platforms"
)

// Instant is a reading of the pod's steady clock.
type Instant = merge.Instant

const (
	// TickEvery is how often Tick should be called.
	TickEvery = 100 * time.Millisecond
	// horizon is how long reports are kept for a leader that does not settle them,
	// while NATS is within reach.
	horizon = 2 * time.Minute
	// historySlack is how much of the log before a checkpoint is remembered, for
	// lines that the checkpoint does not know yet.
	historySlack = 10 * time.Second
	// checkEvery is how often a pod proves its lines while NATS is away, since no
	// leader can ask it to and the other pod's may have died.
	checkEvery = 5 * time.Second
	// yieldAfter is how long a pod may fail to receive before it makes room for one
	// that can. A standby doubles that each time, up to maxYieldAfter.
	yieldAfter, maxYieldAfter = 15 * time.Second, 5 * time.Minute
	// retakeAfter is how long a pod that lost the lead leaves it to a successor that
	// cannot append. It doubles while the log takes nothing from either.
	retakeAfter, maxRetakeAfter = 3 * time.Second, time.Minute
)

// Config describes the pod.
type Config struct {
	// Self differs between processes. It is also the holder of the pod's leases.
	Self      string
	Platforms []Platform
	// BufferBytes bounds the reports that wait for a leader, of all platforms together.
	BufferBytes int
	// Alone means that no other pod can share the log.
	Alone bool
}

// Platform is one that the pod receives.
type Platform struct {
	Name string
	// PollPause is the longest pause between two leaders' polls that is no GAP.
	PollPause time.Duration
}

// Do says what an Action asks for.
type Do uint8

// The actions. Where a comment says "See", the caller reports the action's outcome by
// calling that method of Node.
const (
	// Merged is a decision about Platform, or the leader's request about it.
	Merged Do = iota + 1
	// SendBeat sends Beat to every pod, and SendBatch sends Batch to the pod To.
	SendBeat
	SendBatch
	// Operate runs Lease. See LeaseDone.
	Operate
	// OpenLinks starts the feeds, and CloseLinks stops them. See LinksClosed.
	OpenLinks
	CloseLinks
	// Claim fences earlier writers and reads what they left. See Claimed and Deposed.
	Claim
	// Lead starts the writing, the polling and the reading of state. Follow ends
	// them or a Claim, and discards what is not stored yet.
	Lead
	Follow
	// Save stores Checkpoint once all that precedes it is in the log. See Saved.
	Save
	// ReadOffer reads the stored coverage. See Offered.
	ReadOffer
)

// How a pod came to lead.
const (
	Start    = "start"
	Handover = "handover"
	Failover = "failover"
)

// Action is one thing to do.
type Action struct {
	Do         Do
	Platform   string
	Merge      merge.Action
	Beat       *Beat
	To         string
	Batch      *Batch
	Lease      LeaseOp
	Term       uint64
	Kind       string // of Lead: Start, Handover or Failover
	Checkpoint *Checkpoint
	// Unflushed marks the Follow of a leader that leaves without its last checkpoint.
	Unflushed bool
}

// Node is one pod. It is not safe for concurrent use.
type Node struct {
	cfg       Config
	platforms []string
	actions   []Action

	state           State
	entered, ticked Instant
	// The pod's departure; see facts.
	leaving, finishing, timedOut bool
	leader, standby              leaseState

	journal    journal
	lines      ownLines
	unheard    ownLines // those that have had no message since the pod was paused
	polled     []ownLine
	unlisted   map[string]bool // the platforms whose latest plan lacks a listing
	history    history
	checkedAt  Instant
	health     Health
	receivedAt Instant // when it last was receiving, or opened its links
	polledAt   Instant // when its polls last did not fail
	linksSince Instant
	linksOpen  bool

	peers []*peer
	// echoed is when its own beat last came back, as each has since reachingSince.
	echoed, reachingSince Instant
	beatAt                Instant
	beatSoon              bool
	relay                 relay

	claims   uint64
	takeover string
	term     *term // nil unless it writes
	// handedOver and yielded are as in facts.
	handedOver, yielded bool
	// successorAt is when a successor was last in sight, and invitedAt when one was
	// last invited.
	successorAt, invitedAt Instant
	yieldAfter             time.Duration
	// It takes over from a leader that cannot append no sooner than retakeAt.
	retakeAt    Instant
	retakeAfter time.Duration
	offerRead   Instant
	offerReady  bool
}

// New returns a spare. Logged must be given every record after position.
func New(cfg Config, position uint64, now Instant) *Node {
	n := &Node{
		cfg: cfg, state: Spare, entered: now, leader: leaseState{role: LeaderLease}, standby: leaseState{role: StandbyLease},
		journal: journal{limit: cfg.BufferBytes}, history: history{floor: position, forgotten: now, lastGap: map[string]uint64{}},
		unlisted: map[string]bool{}, yieldAfter: yieldAfter, retakeAfter: retakeAfter,
	}
	for _, p := range cfg.Platforms {
		n.platforms = append(n.platforms, p.Name)
	}
	return n
}

// Actions returns what has been decided since the last call, in order. The slice is
// valid until the next call of any method that takes an input.
func (n *Node) Actions() []Action {
	actions := n.actions
	n.actions = n.actions[:0]
	if cap(actions) > 1024 {
		n.actions = nil
	}
	return actions
}

// State returns where the pod stands.
func (n *Node) State() State { return n.state }

// LeaderCannotPoll reports whether this pod is the standby of a leader whose polls fail.
func (n *Node) LeaderCannotPoll() bool {
	p := n.peer(n.leader.view.Holder)
	return n.state == Standby && p != nil && p.CannotPoll
}

// Merge returns a platform's merge, to read from, or nil unless the pod writes.
func (n *Node) Merge(platform string) *merge.Merge {
	if i := slices.Index(n.platforms, platform); i >= 0 && n.term != nil {
		return n.term.merges[i]
	}
	return nil
}

// Report takes a report of one of the pod's own feeds, and numbers it.
func (n *Node) Report(platform string, r *merge.Report, now Instant) {
	if !n.isPolled(platform, r) {
		if len(n.unheard) > 0 {
			n.unheard.checkSilence(platform, r)
		}
		n.journal.add(platform, r)
		if r.Kind != merge.Received {
			n.lines.note(platform, r)
		}
	}
	if r.Kind == merge.Planned {
		n.unlisted[platform] = len(r.Topics.Unlisted) > 0
	}
	if n.term != nil {
		n.merge(n.cfg.Self, platform, r, now)
	}
	if r.Kind == merge.Received {
		n.send(now)
	} else {
		n.advance(now)
	}
}

// isPolled reports whether r is about a polled line. A successor polls for itself,
// so such reports are of use only to this pod's present term.
func (n *Node) isPolled(platform string, r *merge.Report) bool {
	if r.Kind == merge.Opened && r.Polled {
		n.polled = append(n.polled, ownLine{platform: platform, id: r.Line})
	}
	i := slices.IndexFunc(n.polled, func(l ownLine) bool { return l.id == r.Line && l.platform == platform })
	if i >= 0 && r.Kind == merge.Closed {
		n.polled = slices.Delete(n.polled, i, i+1)
	}
	return i >= 0
}

// Logged takes an event that has appeared in the log.
func (n *Node) Logged(id uint64, platform, topic string, print platforms.Fingerprint, now Instant) {
	if print != (platforms.Fingerprint{}) {
		n.history.add(logged{id: id, platform: platform, topic: topic, print: print, seen: now})
	}
}

// LoggedGap takes a GAP that has appeared in the log.
func (n *Node) LoggedGap(id uint64, platform string) {
	if slices.Contains(n.platforms, platform) {
		n.history.lastGap[platform] = id
	}
}

// Missed says that records up to position have gone from the log unseen.
func (n *Node) Missed(position uint64, now Instant) {
	n.history.floor, n.history.forgotten = max(n.history.floor, position), now
}

// Tick lets time pass.
func (n *Node) Tick(health Health, now Instant) {
	for _, platform := range n.platforms {
		health.Receiving = health.Receiving && !n.unlisted[platform]
	}
	n.beatSoon = n.beatSoon || health.Stalled != n.health.Stalled
	n.health = health
	if health.Receiving {
		n.receivedAt, n.yieldAfter = now, yieldAfter
	}
	if !health.CannotPoll {
		n.polledAt = now
	}
	if now-n.ticked >= silentAfter/2 { // it has been paused
		n.unheard = slices.Clone(n.lines)
		if n.term != nil { // and may have been replaced meanwhile
			n.term.pausedAt = now
			n.leader.nudge()
		}
	}
	n.ticked = now
	if n.term != nil {
		n.lead(now)
	}
	if !n.cfg.Alone && now-max(n.echoed, n.checkedAt) >= checkEvery {
		n.checkLines(now)
	}
	n.expire(now)
	n.advance(now)
}

// expire forgets what is too old to be of use.
func (n *Node) expire(now Instant) {
	switch {
	case !n.state.HasLinks():
		n.history.forget(math.MaxUint64, now-historySlack)
		n.journal.dropBefore(now - horizon)
	case n.term == nil && n.reachesNATS(now) && now-n.reachingSince > horizon:
		n.history.forget(math.MaxUint64, now-3*horizon/2)
		n.journal.dropBefore(now - horizon)
	}
	n.peers = slices.DeleteFunc(n.peers, func(p *peer) bool {
		return now-p.heard > forgetPeerAfter && (n.term == nil || n.term.follower(p.Pod) == nil)
	})
}

// Nudged says that a lease may have changed.
func (n *Node) Nudged(now Instant) {
	if !n.leader.held || n.leaving {
		n.leader.nudge()
	}
	if !n.standby.held {
		n.standby.nudge()
	}
	n.advance(now)
}

// LeaseDone ends an Operate.
func (n *Node) LeaseDone(r LeaseResult, now Instant) {
	if r.Role == StandbyLease {
		n.standby.finish(r, now)
		n.advance(now)
		return
	}
	if r.Verb == Take && r.Held {
		n.takeover = n.takeoverKind(r, now)
	}
	n.leader.finish(r, now)
	if r.Held && n.term != nil && r.Asked >= n.term.pausedAt {
		n.term.pausedAt = 0
	}
	if p := n.peer(n.leader.view.Holder); p != nil && p.Term != 0 && p.Pod != n.relay.leader && !n.leader.held && n.term == nil {
		n.follow(p, p.heard)
	}
	n.advance(now)
}

func (n *Node) takeoverKind(r LeaseResult, now Instant) string {
	switch {
	case r.View.Vacant && !r.View.Lapsed:
		return Start
	case !r.View.Lapsed && n.facts(now).invited:
		return Handover
	}
	return Failover
}

// Fenced says that the log has refused an append of the given term.
func (n *Node) Fenced(term uint64, now Instant) {
	if n.term != nil && n.term.id == term {
		n.resign(false, now)
		n.advance(now)
	}
}

// Deposed says that a Claim has found the leader lease to be another pod's.
func (n *Node) Deposed(term uint64, now Instant) {
	if n.state == Claiming && term == n.claims {
		n.leader.lose(now)
		n.advance(now)
	}
}

// LinksClosed ends a CloseLinks, after the last report of the feeds.
func (n *Node) LinksClosed(now Instant) {
	n.linksOpen = false
	n.advance(now)
}

// Leave begins the pod's departure. Events go on flowing until others have them all.
func (n *Node) Leave(now Instant) {
	if !n.leaving {
		n.leaving, n.successorAt, n.beatSoon = true, now, true
		n.advance(now)
	}
}

// Finish lets a leader leave without a successor, if none is in sight.
func (n *Node) Finish(now Instant) {
	n.Leave(now)
	n.finishing = true
	n.advance(now)
}

// TimeOut ends every wait for another pod. The last flush still takes its time.
func (n *Node) TimeOut(now Instant) {
	n.timedOut = true
	n.Finish(now)
}
