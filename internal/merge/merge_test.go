package merge

import (
	"fmt"
	"hash/fnv"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/holdline/holdline/platforms"
)

// The random histories of package faultsim test the merge as a whole. These name its rules.

const (
	origin   = 1000 * time.Hour
	presence = "v2.users.1.presence"
	queue    = "v2.queues.1.observations"
)

// story drives a Merge. Its times are seconds from the leader's start.
type story struct {
	*testing.T
	m   *Merge
	now Instant
	seq uint64
	log []string
	// asked are the requests for proof, as "ping 1" and "audit 1".
	asked   []string
	rereads int
}

// storyLine answers for one link.
type storyLine struct {
	*story
	pod       string
	id        uint64
	notBefore Instant
}

func newStory(t *testing.T) *story {
	s := &story{T: t, now: origin}
	s.m = New(Config{Self: "leader", Horizon: 2 * time.Minute, MaxWaitingBytes: 1 << 20}, Inheritance{}, origin)
	s.report("leader", Report{Kind: Planned, NotBefore: origin, Topics: &Topics{Names: []string{presence, queue}}})
	return s
}

func (s *story) report(pod string, r Report) {
	s.seq++
	r.Seq, r.At = s.seq, s.now
	s.m.Step(pod, &r, s.now)
	s.collect()
}

func (s *story) collect() {
	for _, a := range s.m.Actions() {
		switch a.Do {
		case StoreEvent:
			s.log = append(s.log, string(a.Event.Data))
		case StoreGap:
			s.log = append(s.log, fmt.Sprintf("GAP %v-%v %s", (a.From-origin).Seconds(), (a.To-origin).Seconds(), a.Reason))
		case Reread:
			s.rereads++
		case Ping:
			s.asked = append(s.asked, fmt.Sprint("ping ", a.Line))
		case Audit:
			s.asked = append(s.asked, fmt.Sprint("audit ", a.Line))
		}
	}
}

// at lets time pass.
func (s *story) at(seconds float64) {
	for until := origin + time.Duration(seconds*1000)*time.Millisecond; s.now < until; {
		s.now = min(s.now+100*time.Millisecond, until)
		s.m.Tick(s.now)
		s.collect()
	}
}

func (s *story) want(log ...string) {
	s.Helper()
	if !slices.Equal(s.log, log) {
		s.Errorf("at %v the log is %q, want %q", s.now-origin, s.log, log)
	}
}

func (s *story) open(pod string, id uint64, topics ...string) *storyLine {
	if topics == nil {
		topics = []string{presence, queue}
	}
	s.report(pod, Report{Kind: Opened, Line: id, Audits: true, NotBefore: s.now, Topics: &Topics{Names: topics}})
	return &storyLine{story: s, pod: pod, id: id, notBefore: s.now}
}

func (l *storyLine) tell(kind Kind, reason platforms.Reason) {
	l.report(l.pod, Report{Kind: kind, Line: l.id, NotBefore: l.notBefore, Reason: reason})
}

func (l *storyLine) close(reason platforms.Reason) {
	l.report(l.pod, Report{Kind: Closed, Line: l.id, Reason: reason})
}

// prove gives a pong, an audit and a heartbeat.
func (l *storyLine) prove() {
	l.notBefore = l.now
	for _, kind := range []Kind{Answered, Audited, Heard} {
		l.tell(kind, "")
	}
}

// printOf is an event's fingerprint. What follows a slash is the correlation id.
func printOf(topic, event string) platforms.Fingerprint {
	hash := func(text string) uint64 {
		h := fnv.New64()
		h.Write([]byte(topic + text))
		return h.Sum64()
	}
	body, _, _ := strings.Cut(event, "/")
	return platforms.Fingerprint{Exact: hash(event), Loose: hash(body)}
}

// get delivers events, written as for printOf.
func (l *storyLine) get(topic string, events ...string) {
	for _, text := range events {
		body, _, _ := strings.Cut(text, "/")
		e := platforms.Event{Topic: topic, Data: []byte(body), Print: printOf(topic, text)}
		l.report(l.pod, Report{Kind: Received, Line: l.id, NotBefore: l.notBefore, Event: e})
	}
}

// pair has the leader connect at 1 s and the standby at 10 s, with both proven at 25 s.
func pair(t *testing.T) (s *story, leader, standby *storyLine) {
	s = newStory(t)
	s.at(1)
	leader = s.open("leader", 1)
	s.at(10)
	standby = s.open("standby", 2)
	if !slices.Equal(s.asked, []string{"ping 1", "audit 1"}) {
		t.Errorf("a new line led to the requests %q", s.asked)
	}
	leader.prove()
	s.at(25)
	leader.prove()
	standby.prove()
	return s, leader, standby
}

// This is the example in docs/architecture.md.
func TestTheManualsExample(t *testing.T) {
	s, a, b := pair(t)
	s.at(30)
	a.get(presence, "e1")
	b.get(presence, "e1")
	s.at(32)
	b.get(presence, "e2")
	s.at(32.9)
	s.want("e1")
	s.at(33)
	s.want("e1", "e2")
	s.at(34)
	b.get(presence, "e3")
	s.want("e1", "e2", "e3")
	s.at(43)
	a.close("pong_timeout")
	s.at(44)
	b.close("closed")
	s.at(46)
	s.open("leader", 3).get(presence, "e5")
	s.want("e1", "e2", "e3", "GAP 25-46 closed", "e5")
}

func TestAClosedPrimaryIsLeftAtOnceAndNotReturnedTo(t *testing.T) {
	s, a, b := pair(t)
	b.get(presence, "e1")
	a.close("closed")
	s.want("e1")
	s.at(27)
	again := s.open("leader", 3)
	b.prove()
	again.get(presence, "e2")
	s.want("e1")
	b.get(presence, "e2")
	s.at(30)
	s.want("e1", "e2")
	_, standby := s.m.Primaries()
	if sum := s.m.Summary(); standby != 2 || s.m.Stats().FromStandby != 2 || sum.Down != "" {
		t.Errorf("%+v, %+v", sum, s.m.Stats())
	}
}

func TestEachTopicIsCoveredByWhicheverLineHasIt(t *testing.T) {
	s := newStory(t)
	a, b := s.open("leader", 1, presence), s.open("standby", 2, queue)
	s.at(20)
	a.prove()
	s.at(21)
	b.prove()
	a.get(presence, "p")
	b.get(queue, "q")
	s.at(22)
	b.close("stale")
	if down := s.m.Summary().Down; down != "stale" {
		t.Errorf("with one topic uncovered the platform is down for %q", down)
	}
	s.at(24)
	s.open("standby", 3, queue)
	s.want("p", "q", "GAP 21-24 stale")
}

func TestAGapBeginsAtTheLastAuditIfNoLaterOneVouches(t *testing.T) {
	s, a, b := pair(t)
	b.close("closed")
	s.at(50)
	a.notBefore = s.now
	a.tell(Answered, "")
	a.tell(Heard, "")
	s.at(60)
	a.close(platforms.SubscriptionsLost)
	s.at(62)
	s.open("leader", 3)
	s.want("GAP 25-62 subscriptions_lost")
}

func TestAnEventThatCouldOnlyBeStoredOutOfOrderIsAGap(t *testing.T) {
	s, a, b := pair(t)
	s.at(26)
	a.get(presence, "e2")
	b.get(presence, "e1", "e2")
	s.at(28)
	s.want("e2", "GAP 25-27 out_of_order")
}

func TestThePrimaryWaitsForAnEventThatItHasPassedOver(t *testing.T) {
	s, a, b := pair(t)
	a.get(presence, "e0")
	b.get(presence, "e0", "e1")
	s.at(25.5)
	a.get(presence, "e2")
	b.get(presence, "e2")
	s.at(28)
	s.want("e0", "e1", "e2")
}

func TestEqualEventsAreCounted(t *testing.T) {
	s, a, b := pair(t)
	a.get(presence, "same", "same")
	b.get(presence, "same", "same", "same")
	a.close("closed")
	s.want("same", "same", "same")
}

func TestALateTwinIsACopyIfTheOldLineProvesThatItMissedNothing(t *testing.T) {
	for audited, want := range map[bool][]string{
		true:  {"twin", "twin"},
		false: {"twin", "twin", "twin"}, // The old line may have lost the topic, so the late one may be new.
	} {
		s := newStory(t)
		old := s.open("leader", 1)
		s.at(5)
		old.get(presence, "twin", "twin")
		next := s.open("leader", 2)
		s.at(5.002)
		old.prove()
		next.get(presence, "twin")
		s.at(5.04)
		next.get(presence, "twin")
		s.at(5.3)
		next.prove()
		old.notBefore = s.now
		old.tell(Answered, "")
		old.tell(Heard, "")
		if audited {
			old.tell(Audited, "")
		}
		old.close("")
		s.want(want...)
	}
}

func TestAnEventFromBeforeALineIsNoCopyOfOneOnIt(t *testing.T) {
	s := newStory(t)
	a := s.open("leader", 1)
	s.at(5)
	a.get(presence, "1/a", "0/b")
	s.at(5.1)
	b := s.open("standby", 2)
	a.prove()
	a.close("")
	b.get(presence, "1/c")
	s.want("1", "0", "1")
}

func TestCopiesThatNeverMatchAreStoredOnceAlsoAcrossAFailure(t *testing.T) {
	s, a, b := pair(t)
	var want []string
	for i := range 8 {
		s.at(26 + float64(i))
		b.prove()
		a.get(presence, fmt.Sprint("a", i))
		b.get(presence, fmt.Sprint("b", i))
		want = append(want, fmt.Sprint("a", i))
	}
	a.close("closed")
	b.get(presence, "b8")
	s.at(35)
	b.prove()
	s.want(append(want, "b8")...)
	if stats := s.m.Stats(); stats.Unmatched != 8 {
		t.Errorf("%+v", stats)
	}
}

func TestAnUnreadableFrameIsAGapOnlyIfEveryLineSkipsIt(t *testing.T) {
	s, a, b := pair(t)
	s.at(26)
	a.tell(Skipped, "malformed_frame")
	b.get(presence, "e1")
	b.prove()
	s.want("e1")
	s.at(27)
	a.prove()
	s.at(28)
	a.tell(Skipped, "malformed_frame")
	b.tell(Skipped, "malformed_frame")
	s.want("e1", "GAP 27-28 malformed_frame")
}

func TestALeaderIsDispensableOnlyForAStandbyThatHasAllAndWorks(t *testing.T) {
	s := newStory(t)
	a := s.open("leader", 1)
	s.report("standby", Report{Kind: Planned, NotBefore: s.now, Topics: &Topics{Names: []string{presence, queue}}})
	s.at(1)
	b := s.open("standby", 2, presence)
	a.prove()
	step := func(want bool, why string) {
		t.Helper()
		s.at((s.now - origin).Seconds() + 1)
		if got := s.m.Dispensable("leader", s.now); got != want {
			t.Errorf("dispensable is %t %s", got, why)
		}
	}
	step(false, "while the standby lacks a topic")
	s.report("standby", Report{Kind: Subscribed, Line: 2, NotBefore: s.now, Topics: &Topics{Names: []string{presence, queue}}})
	step(false, "before the time up to that topic is proven")
	a.prove()
	step(false, "before the standby has shown that it works")
	b.prove()
	step(true, "once it has")
}

func TestANewLeaderWritesOnlyWhatTheLogLacks(t *testing.T) {
	s, a, b := pair(t)
	a.get(presence, "same", "same")
	b.get(presence, "same")
	cp := s.m.Checkpoint(s.now, func(string) uint64 { return s.seq })
	bookmark := cp.Bookmarks[slices.IndexFunc(cp.Bookmarks, func(b Bookmark) bool { return b.Pod == "standby" })]

	next := &story{T: t, now: origin + 10*time.Second, seq: 1}
	next.m = New(Config{Self: "standby", Horizon: time.Minute, MaxWaitingBytes: 1 << 20}, Inheritance{Checkpoint: cp}, s.now)
	next.m.Attach("standby", &bookmark, 0, 0)
	own := next.open("standby", 2)
	next.now, next.seq = s.now, s.seq
	own.get(presence, "same", "same")
	next.want("same")
}

func TestAPrimaryThatIsLeftForBeingLateIsAudited(t *testing.T) {
	s, _, b := pair(t)
	s.at(30)
	s.asked = nil
	b.get(presence, "e1")
	s.at(33)
	s.want("e1")
	if !slices.Contains(s.asked, "audit 1") {
		t.Errorf("the requests were %q", s.asked)
	}
}

func TestATopicThatHasFlowedAndIsRefusedGetsAGapWithoutWaitingForItsReturn(t *testing.T) {
	s, a, b := pair(t)
	s.at(30)
	b.close("closed")
	s.report("leader", Report{Kind: Subscribed, Line: a.id, NotBefore: s.now, Topics: &Topics{Names: []string{queue}, Refused: []string{presence}}})
	s.at(100)
	s.want("GAP 25-40.1 subscriptions_lost")
	s.report("leader", Report{Kind: Subscribed, Line: a.id, NotBefore: s.now, Topics: &Topics{Names: []string{presence, queue}}})
	s.want("GAP 25-40.1 subscriptions_lost", "GAP 40.1-100 subscriptions_lost")
}

func TestALeaderWaitsOnlyBrieflyForTheAuditOfALineThatMissesNothing(t *testing.T) {
	s, a, b := pair(t)
	for second := 30; second <= 35; second++ {
		s.at(float64(second))
		if got := s.m.Dispensable("leader", s.now); got != (second == 35) {
			t.Errorf("at %d s the leader is dispensable: %v", second, got)
		}
		b.notBefore = s.now
		b.tell(Answered, "")
		b.tell(Heard, "")
		a.tell(Heard, "")
	}
}

func TestATopicThatOnlyTheStandbyHasListedHasTheLeaderListAgain(t *testing.T) {
	s, _, _ := pair(t)
	s.seq++
	s.m.Step("standby", &Report{Kind: Planned, Seq: s.seq, NotBefore: s.now, At: s.now, Topics: &Topics{Names: []string{presence, queue, "v2.users.2.presence"}}}, s.now)
	if !slices.ContainsFunc(s.m.Actions(), func(a Action) bool { return a.Do == Replan && a.Pod == "leader" }) {
		t.Error("the leader was not asked")
	}
}

func TestADeniedTopicIsAnOutageOnlyUntilItsGap(t *testing.T) {
	both := []string{presence, queue}
	for name, c := range map[string]struct {
		plan, line Topics
		down       platforms.Reason
		givenUp    []string
	}{
		"denied":   {Topics{Names: both}, Topics{Names: both[:1], Refused: both[1:], Denied: both[1:]}, "", both[1:]},
		"vanished": {Topics{Names: both}, Topics{Names: both[:1], Refused: both[1:]}, platforms.SubscriptionsLost, nil},
		"all":      {Topics{Names: both}, Topics{Refused: both, Denied: both}, platforms.SubscriptionsLost, nil},
		"a listing denied": {
			Topics{Names: both[:1], Unlisted: []string{"v2.queues.*.observations"}, Denied: []string{"v2.queues.*.observations"}},
			Topics{Names: both[:1]}, "", both[1:],
		},
		"a listing failed": {Topics{Names: both[:1], Unlisted: []string{"v2.queues.*.observations"}}, Topics{Names: both[:1]}, Restart, nil},
	} {
		t.Run(name, func(t *testing.T) {
			before, _, _ := pair(t)
			s := &story{T: t, now: origin + 30*time.Second}
			cp := before.m.Checkpoint(before.now, func(string) uint64 { return 0 })
			s.m = New(Config{Self: "next", Horizon: time.Minute, MaxWaitingBytes: 1 << 20}, Inheritance{Checkpoint: cp}, s.now)
			s.report("next", Report{Kind: Planned, NotBefore: s.now, Topics: &c.plan})
			s.report("next", Report{Kind: Opened, Line: 1, Audits: true, NotBefore: s.now, Topics: &c.line})
			s.at(39)
			if sum := s.m.Summary(); sum.Down == "" || sum.GivenUp != nil {
				t.Errorf("before the GAP: %+v", sum)
			}
			s.at(42)
			told := slices.ContainsFunc(s.log, func(r string) bool { return strings.HasSuffix(r, "subscriptions_lost") })
			if sum := s.m.Summary(); sum.Down != c.down || !slices.Equal(sum.GivenUp, c.givenUp) || sum.Down == "" && !told {
				t.Errorf("%+v, with the log %q", sum, s.log)
			}
		})
	}
}

// succeed starts the term of a new leader, "next", at the given time. Until then its lines
// are replayed from the pods' journals, so the story's time begins at zero.
func succeed(t *testing.T, from Inheritance, seconds int) *story {
	s := &story{T: t, now: origin}
	s.m = New(Config{Self: "next", Horizon: 2 * time.Minute, MaxWaitingBytes: 1 << 20}, from, origin+time.Duration(seconds)*time.Second)
	s.report("next", Report{Kind: Planned, NotBefore: origin, Topics: &Topics{Names: []string{presence}}})
	return s
}

func TestCoverageFromAWallClockDoesNotHideDroppedEvents(t *testing.T) {
	late := Inheritance{Checkpoint: Checkpoint{Floor: origin + 9*time.Second}, Ended: origin + 10*time.Second, Estimated: true}
	t.Run("by the pod", func(t *testing.T) {
		s := succeed(t, late, 10)
		s.m.Attach("old", nil, 1, origin+6*time.Second)
		s.at(1)
		s.open("old", 1, presence)
		s.want("GAP 5-6 takeover")
	})
	t.Run("by the merge", func(t *testing.T) {
		late.Forgotten = origin + 4*time.Second
		s := succeed(t, late, 10)
		s.at(1)
		old := s.open("old", 1, presence)
		s.at(6)
		old.get(presence, "e1")
		s.want("GAP 1-6 takeover")
	})
}

// inherited is what a leader leaves that has covered presence up to 1 s, and has stored one
// event that its successor saw at 5 s.
func inherited(event string) Inheritance {
	return Inheritance{
		Checkpoint: Checkpoint{
			Topics: []string{presence}, Runs: []int{1, 0}, Sets: []Set{{Through: origin + time.Second, Flowed: true}},
			Agreement: agreement{Kind: identical},
		},
		Log: []Logged{{Topic: presence, Print: printOf(presence, event), Seen: origin + 5*time.Second, ID: 1}},
	}
}

func TestADoubtfulCopyOfAnEarlierLeadersEventIsInsideAGap(t *testing.T) {
	end := func(s *story, l *storyLine, event string) {
		s.Helper()
		s.at(5.05)
		l.get(presence, event)
		s.at(6)
		l.prove()
		s.at(8)
		if !slices.ContainsFunc(s.log, func(r string) bool { return strings.Contains(r, "-5.05 ") }) {
			s.Errorf("the log is %q", s.log)
		}
	}
	t.Run("another line has had events that could not be compared", func(t *testing.T) {
		from := inherited("twin")
		from.Forgotten = origin + 2*time.Second
		s := succeed(t, from, 6)
		s.at(1.5)
		old := s.open("old", 1, presence)
		s.at(3)
		old.get(presence, "twin")
		old.close("closed")
		s.at(4)
		end(s, s.open("next", 2, presence), "twin")
	})
	t.Run("the pod has dropped the line's earlier events", func(t *testing.T) {
		from := inherited("on/a")
		from.Checkpoint.Agreement.Kind = similar
		s := succeed(t, from, 6)
		s.m.Attach("old", nil, 1, origin+4*time.Second)
		end(s, s.open("old", 1, presence), "on/b")
	})
	t.Run("the bodies differ", func(t *testing.T) {
		from := inherited("on")
		from.Checkpoint.Agreement.Kind = unknown
		from.Checkpoint.Sets[0].Through = origin + 4*time.Second
		s := succeed(t, from, 6)
		s.at(4)
		end(s, s.open("next", 1, presence), "off")
	})
}

func TestALaggingLineThatCouldNotBeWaitedForStoresNothingOlderThanTheLog(t *testing.T) {
	s := newStory(t)
	a := s.open("leader", 1)
	s.at(1)
	b := s.open("standby", 2)
	s.at(2)
	a.get(presence, "e3")
	a.close("closed")
	s.m.Hurry()
	s.at(3)
	b.get(presence, "e1", "e2")
	s.want("e3", "GAP 0-1 closed", "GAP 1-3 out_of_order")
}

func TestAnEventThatALineHasPassedOvertakesNoneOfItsLaterOnes(t *testing.T) {
	s := newStory(t)
	a := s.open("leader", 1)
	s.at(1)
	b := s.open("standby", 2)
	s.at(1.1)
	b.get(presence, "e2", "e3")
	s.at(1.6)
	a.get(presence, "e1")
	a.notBefore = origin + 1050*time.Millisecond
	a.get(presence, "e2")
	a.prove()
	a.close("closed")
	s.at(1.7)
	b.notBefore = s.now
	b.tell(Answered, "")
	s.at(4)
	s.want("e1", "e2", "e3")
}

func TestALineIsPingedIfAnotherOpenedWhileItWasConnecting(t *testing.T) {
	s := newStory(t)
	s.report("standby", Report{Kind: Opened, Line: 2, NotBefore: s.now, Topics: &Topics{Names: []string{presence}}})
	s.at(0.1)
	s.report("leader", Report{Kind: Opened, Line: 1, NotBefore: origin - time.Millisecond, Topics: &Topics{Names: []string{presence}}})
	s.at(2)
	if !slices.Contains(s.asked, "ping 1") {
		t.Errorf("the requests were %q", s.asked)
	}
}

func TestTwinsThatOnlyJitterGoByTheirCountUntilTheSupplierProvesIt(t *testing.T) {
	for proves, want := range map[bool][]string{
		true:  {"twin", "twin"},
		false: {"twin", "twin", "GAP 0-5.02 closed"},
	} {
		s := newStory(t)
		a := s.open("leader", 1)
		s.at(5)
		b := s.open("standby", 2)
		a.get(presence, "twin")
		s.at(5.01)
		a.get(presence, "twin")
		b.get(presence, "twin")
		s.at(5.02)
		b.get(presence, "twin")
		s.at(6.2)
		a.notBefore = s.now
		a.tell(Answered, "")
		b.prove()
		if proves {
			a.prove()
		}
		a.close("closed")
		s.want(want...)
	}
}

func TestATopicThatWaitsForProofHoldsUpTheOthersOnlyBriefly(t *testing.T) {
	s := newStory(t)
	s.open("standby", 2, presence)
	a := s.open("leader", 1, queue)
	s.at(20)
	s.report("leader", Report{Kind: Subscribed, Line: a.id, NotBefore: s.now, Topics: &Topics{Names: []string{presence, queue}}})
	a.get(presence, "first")
	s.at(21)
	for i := range 4 {
		a.get(presence, fmt.Sprint("p", i))
		a.get(queue, fmt.Sprint("q", i))
	}
	s.at(23.1)
	s.want("q0", "q1", "q2", "q3")
}

func TestAnEventThatComesBeforeTheReportOfItsSubscriptionIsStored(t *testing.T) {
	s := newStory(t)
	a, b := s.open("leader", 1), s.open("standby", 2, queue)
	s.at(1)
	a.prove()
	a.get(presence, "e1")
	a.get(queue, "q")
	b.get(queue, "q")
	a.close("closed")
	s.at(5)
	b.get(presence, "e2")
	s.report("standby", Report{Kind: Subscribed, Line: b.id, NotBefore: s.now, Topics: &Topics{Names: []string{presence, queue}}})
	s.at(5.1)
	b.prove()
	s.at(7)
	if !slices.Contains(s.log, "e2") {
		t.Errorf("the log is %q", s.log)
	}
}

func TestAnEventFromBeforeTheSupplierDoesNotShowThatCopiesDiffer(t *testing.T) {
	s, a, b := pair(t)
	a.get(queue, "q")
	b.get(queue, "q")
	b.close("closed")
	s.at(26)
	next := s.open("leader", 3)
	s.m.Hurry()
	s.at(27)
	next.get(presence, "on/b")
	s.at(28)
	next.prove()
	s.at(29)
	s.m.Step("leader", &Report{
		Kind: Received, Line: a.id, NotBefore: a.notBefore, At: origin + 27500*time.Millisecond,
		Event: platforms.Event{Topic: presence, Print: printOf(presence, "on/a")},
	}, s.now)
	if stats := s.m.Stats(); stats.Similar != 0 {
		t.Errorf("%+v", stats)
	}
}

func TestCopiesThatBeganToDifferJustBeforeATakeoverAreStillCopies(t *testing.T) {
	from := inherited("on/a")
	s := succeed(t, from, 6)
	s.at(0.5)
	l := s.open("next", 1, presence)
	s.at(5.02)
	l.get(presence, "on/b")
	s.at(6)
	l.prove()
	l.get(presence, "off/c")
	s.at(8)
	s.want("off")
}

func TestTwinsFromASupplierThatLagsWaitForItsAudit(t *testing.T) {
	s := newStory(t)
	a := s.open("leader", 1)
	s.at(5)
	b := s.open("standby", 2)
	a.get(presence, "twin", "twin")
	s.at(5.5)
	b.get(presence, "twin", "twin")
	s.at(6.6)
	a.notBefore = s.now
	a.tell(Answered, "")
	b.prove()
	s.at(7)
	s.want("twin", "twin")
	a.prove()
	s.at(10)
	s.want("twin", "twin")
}

func TestTheProofOfANewLineIsAwaitedUntilItIsComplete(t *testing.T) {
	s, a, _ := pair(t)
	s.at(30)
	s.open("standby", 3)
	a.pong(30)
	a.tell(Audited, "")
	if !s.m.AwaitsProof() {
		t.Error("no proof is awaited before a message has followed the pong")
	}
	a.tell(Heard, "")
	if s.m.AwaitsProof() {
		t.Error("a proof is still awaited")
	}
}

func TestATopicThatWasGivenUpIsOwedAgainByALeaderThatCannotConnect(t *testing.T) {
	cp := Checkpoint{Topics: []string{queue}, Runs: []int{1, 0}, Sets: []Set{{Through: origin, Flowed: true, Released: true}}}
	between := &story{T: t, now: origin + time.Second}
	between.m = New(Config{Self: "between"}, Inheritance{Checkpoint: cp}, between.now)
	between.report("between", Report{Kind: Failed, NotBefore: between.now})
	cp = between.m.Checkpoint(between.now, func(string) uint64 { return 0 })

	s := &story{T: t, now: origin + 10*time.Second}
	s.m = New(Config{Self: "next"}, Inheritance{Checkpoint: cp}, s.now)
	s.report("next", Report{Kind: Planned, NotBefore: s.now, Topics: &Topics{Names: []string{presence}}})
	s.want("GAP 0-10 restart")
}

func TestATopicThatTheLeaderLosesToARefusalIsReadOnceItIsBack(t *testing.T) {
	refused := &Topics{Names: []string{queue}, Refused: []string{presence}}
	for name, closesFirst := range map[string]bool{"on a reconnect": true, "on a replacement": false} {
		s, a, b := pair(t)
		if closesFirst {
			a.close("closed")
		}
		s.report("leader", Report{Kind: Opened, Line: 3, NotBefore: s.now, Topics: refused})
		a.close("")
		s.at(27)
		before := s.rereads
		s.report("leader", Report{Kind: Subscribed, Line: 3, NotBefore: s.now, Topics: &Topics{Names: []string{presence, queue}}})
		b.prove()
		if s.rereads == before {
			t.Errorf("refused %s, its state was not read", name)
		}
	}
}

func TestATopicThatALineLostBeforeTheCoverageBeganIsNoGap(t *testing.T) {
	s := succeed(t, Inheritance{}, 10)
	s.m.Hold(true)
	s.report("old", Report{Kind: Planned, NotBefore: s.now, Topics: &Topics{Names: []string{presence}}})
	s.at(1)
	s.open("old", 1)
	s.at(2)
	s.report("old", Report{Kind: Subscribed, Line: 1, NotBefore: s.now, Topics: &Topics{Names: []string{presence}, Refused: []string{queue}}})
	s.m.Hold(false)
	s.at(12)
	s.want()
}
