package node

import (
	"slices"
	"testing"
	"time"

	"github.com/holdline/holdline/internal/merge"
)

// scripted is a pod whose leases are granted by hand.
type scripted struct {
	*Node
	now Instant
}

func newScripted() *scripted {
	s := &scripted{now: time.Hour}
	s.Node = New(Config{Self: "self", Platforms: []Platform{{Name: "genesys"}}, BufferBytes: 1 << 20}, 1, s.now)
	s.state, s.standby.held, s.linksOpen, s.linksSince, s.ticked = Standby, true, true, s.now, s.now
	s.tell(merge.Report{Kind: merge.Planned, Topics: topics("a", "b")})
	return s
}

func topics(names ...string) *merge.Topics { return &merge.Topics{Names: names} }

func (s *scripted) tell(r merge.Report) merge.Report {
	r.At = s.now
	if r.Kind != merge.Closed {
		r.NotBefore = s.now
	}
	s.Report("genesys", &r, s.now)
	return r
}

func (s *scripted) open(line uint64, names ...string) {
	s.tell(merge.Report{Kind: merge.Opened, Line: line, Topics: topics(names...)})
}

func (s *scripted) pass(d time.Duration) {
	for until := s.now + d; s.now < until; {
		s.now += TickEvery
		s.Tick(Health{Receiving: true}, s.now)
	}
}

// takeOver makes the pod the leader, after one that has covered both topics up to the given time.
func (s *scripted) takeOver(through Instant, rereadOwed bool, bookmarks ...merge.Bookmark) {
	s.state, s.leader.held, s.claims = Claiming, true, 1
	s.Claimed(1, Stored{
		Summaries: map[string]Summary{"genesys": {RereadOwed: rereadOwed}},
		Checkpoint: &Checkpoint{Pod: "self", Position: 1, Platforms: map[string]merge.Checkpoint{"genesys": {
			Topics: []string{"a", "b"}, Runs: []int{2, 0}, Bookmarks: bookmarks,
			Sets: []merge.Set{{Through: through, Flowed: true, StateRead: true}},
		}}},
	}, s.now)
}

// decided reports whether the merge has asked for do since the last call.
func (s *scripted) decided(do merge.Do) bool {
	return slices.ContainsFunc(s.Actions(), func(a Action) bool { return a.Do == Merged && a.Merge.Do == do })
}

func TestAHoleThatALaterLineOfTheJournalCoversIsNoGap(t *testing.T) {
	s := newScripted()
	s.open(1, "a", "b")
	s.pass(time.Second)
	through := s.now
	s.tell(merge.Report{Kind: merge.Closed, Line: 1, Reason: "closed"})
	s.pass(time.Second)
	s.open(2, "a", "b") // The predecessor had not seen the time before this line proven,
	s.open(3, "a", "b") // but it had for this one.
	s.takeOver(through, false, merge.Bookmark{Pod: "self", Seq: s.journal.last, Complete: true, Joined: []uint64{3}, Oldest: s.now})
	s.pass(time.Second)
	if s.decided(merge.StoreGap) {
		t.Error("a GAP was written")
	}
}

func TestAnOwedReadIncludesATopicThatTheNewLeaderGetsLater(t *testing.T) {
	s := newScripted()
	s.open(1, "a")
	s.pass(time.Second)
	s.takeOver(s.now+time.Second, true)
	s.pass(TickEvery)
	s.Actions()
	s.open(2, "b")
	if !s.decided(merge.Reread) {
		t.Error("its state was not read")
	}
}

func TestACheckpointIsDueOnceANewLinesStartIsProven(t *testing.T) {
	s := newScripted()
	s.open(1, "a", "b")
	s.takeOver(s.now, false)
	s.Saved(1, 1, s.now)
	saved := func() bool {
		s.Actions()
		s.pass(TickEvery)
		return slices.ContainsFunc(s.Actions(), func(a Action) bool { return a.Do == Save })
	}
	s.pass(TickEvery)
	s.open(2, "a", "b")
	if saved() {
		t.Error("a checkpoint came before the proof")
	}
	s.tell(merge.Report{Kind: merge.Answered, Line: 1})
	s.tell(merge.Report{Kind: merge.Heard, Line: 1})
	if !saved() {
		t.Error("no checkpoint followed the proof")
	}
}

func TestALineThatHasBeenSilentSinceAPauseIsNotClosedOnPurpose(t *testing.T) {
	s := newScripted()
	s.open(1, "a")
	s.open(2, "b")
	s.now += time.Minute
	s.pass(TickEvery)
	s.tell(merge.Report{Kind: merge.Answered, Line: 1})
	s.tell(merge.Report{Kind: merge.Heard, Line: 2})
	silent, alive := s.tell(merge.Report{Kind: merge.Closed, Line: 1}), s.tell(merge.Report{Kind: merge.Closed, Line: 2})
	if silent.Reason != reasonStale || alive.Reason != "" {
		t.Errorf("the silent line closed for %q, and the other for %q", silent.Reason, alive.Reason)
	}
}
