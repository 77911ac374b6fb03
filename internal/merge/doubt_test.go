package merge

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// instant is a story's time in seconds.
func instant(seconds float64) Instant { return origin + time.Duration(seconds*1000)*time.Millisecond }

// pong answers a ping that was sent at the given time.
func (l *storyLine) pong(sent float64) {
	l.notBefore = instant(sent)
	l.tell(Answered, "")
}

// wantEvents is want, for a log whose GAPs are checked by wantGapAt.
func (s *story) wantEvents(events ...string) {
	s.Helper()
	stored := slices.DeleteFunc(slices.Clone(s.log), func(r string) bool { return strings.HasPrefix(r, "GAP") })
	if !slices.Equal(stored, events) {
		s.Errorf("the log is %q, want the events %q", s.log, events)
	}
}

func (s *story) wantGapAt(seconds float64) {
	s.Helper()
	for _, r := range s.log {
		var from, to float64
		if _, err := fmt.Sscanf(strings.Replace(r, "-", " ", 1), "GAP %g %g", &from, &to); err == nil && from <= seconds && seconds <= to {
			return
		}
	}
	s.Errorf("no GAP includes %v s in %q", seconds, s.log)
}

// agreeing is pair, after a first event has shown that copies are identical.
func agreeing(t *testing.T) (s *story, a, b *storyLine) {
	s, a, b = pair(t)
	a.get(queue, "q")
	b.get(queue, "q")
	s.log = nil
	return s, a, b
}

// logged adds events that the successor saw at the given time.
func logged(from Inheritance, seconds float64, events ...string) Inheritance {
	for _, event := range events {
		from.Log = append(from.Log, Logged{Topic: presence, Print: printOf(presence, event), Seen: instant(seconds), ID: uint64(len(from.Log) + 1)})
	}
	return from
}

func TestATwinOfAnEventFromTheHoleBeforeALineIsInsideTheGap(t *testing.T) {
	s := succeed(t, inherited("twin"), 6)
	s.m.Hold(true)
	s.at(3)
	l := s.open("next", 1, presence)
	s.at(4.5)
	l.get(presence, "twin")
	s.at(6)
	l.prove()
	s.m.Hold(false)
	s.at(8)
	s.wantGapAt(4.5)
}

func TestAnEventThatIsTooLateToBeACopyDoesNotPlaceALine(t *testing.T) {
	s := newStory(t)
	a := s.open("leader", 1)
	s.at(5)
	b := s.open("leader", 2)
	a.get(presence, "off/1")
	s.at(5.1)
	b.get(presence, "on/2")
	s.at(5.3)
	a.pong(5.2)
	b.pong(5.2)
	b.get(presence, "off/3")
	s.at(6.5)
	a.pong(6.4)
	a.close("closed")
	s.at(9)
	s.wantEvents("off", "on", "off")
}

func TestAnOlderEventThatOnlyLooksLikeAStoredOneLetsNoOtherOldOneIn(t *testing.T) {
	t.Run("copies have been identical", func(t *testing.T) {
		s, a, b := agreeing(t)
		s.at(27)
		a.get(presence, "on/3")
		a.prove()
		for _, text := range []string{"on/1", "off/2"} { // relayed late
			r := Report{Kind: Received, Line: b.id, NotBefore: b.notBefore, At: instant(26)}
			r.Event.Topic, r.Event.Data, r.Event.Print = presence, []byte(text), printOf(presence, text)
			s.m.Step(b.pod, &r, s.now)
		}
		b.close("")
		s.at(30)
		s.wantEvents("on")
		s.wantGapAt(26)
	})
	t.Run("nothing is known of copies", func(t *testing.T) {
		s := succeed(t, logged(Inheritance{Checkpoint: Checkpoint{Floor: instant(1)}, Position: 9}, 5, "off/3", "on/4"), 6)
		s.at(1)
		l := s.open("next", 1, presence)
		s.at(2)
		l.get(presence, "on/1", "off/2")
		l.close("closed")
		s.at(9)
		s.wantEvents()
		s.wantGapAt(2)
	})
}

func TestAnEventThatArrivedWellBeforeAStoredOneIsNotStoredAfterIt(t *testing.T) {
	s, a, b := agreeing(t)
	b.close("closed")
	s.at(28)
	next := s.open("leader", 3)
	s.at(28.5)
	next.get(presence, "e1")
	s.at(30)
	a.get(presence, "e2")
	s.at(31)
	next.prove()
	a.prove()
	s.at(34)
	s.wantEvents("e2")
	s.wantGapAt(28.5)
}

func TestALaggingLineThatSubscribesAgainStoresNothingOlderThanTheLog(t *testing.T) {
	s, a, b := agreeing(t)
	s.at(30)
	a.get(presence, "e2")
	s.at(31)
	b.pong(26)
	b.get(presence, "e1")
	for _, topics := range [][]string{{queue}, {presence, queue}} {
		s.report(b.pod, Report{Kind: Subscribed, Line: b.id, NotBefore: s.now, Topics: &Topics{Names: topics}})
	}
	s.at(32.5)
	a.prove()
	b.prove()
	s.at(34)
	s.wantEvents("e2")
	s.wantGapAt(26)
}

func TestALineWithAHoleBeforeItStillSuppliesWhatAnotherHasSkipped(t *testing.T) {
	s, a, b := agreeing(t)
	s.at(26)
	next := s.open("standby", 3)
	s.at(27)
	b.tell(Skipped, "malformed_frame")
	next.get(presence, "e2")
	b.get(presence, "e1", "e2")
	a.close("closed")
	s.at(29)
	b.prove()
	next.prove()
	s.at(30)
	s.wantEvents("e1", "e2")
}

func TestDifferentBodiesThatArriveApartProveNothing(t *testing.T) {
	for name, delay := range map[string]float64{"earlier": -0.5, "later": 0.15} {
		t.Run(name, func(t *testing.T) {
			s, a, b := pair(t)
			s.m.agreement = agreement{Conflicts: conflictsToDiffer, lastConflict: s.now}
			if s.at(26 + min(delay, 0)); delay < 0 {
				b.get(presence, "b")
			}
			s.at(26)
			a.get(presence, "a")
			if s.at(26 + delay); delay > 0 {
				b.get(presence, "b")
			}
			s.at(26.3)
			b.prove()
			a.close("closed")
			s.at(29)
			s.wantGapAt(26 + delay)
		})
	}
}

func TestTwinsOfASupplierThatNeverProvesThemAreInsideAGap(t *testing.T) {
	s := newStory(t)
	a := s.open("leader", 1)
	s.at(5)
	b := s.open("standby", 2)
	a.get(presence, "twin", "twin")
	s.at(5.01)
	b.get(presence, "twin", "twin")
	s.at(6.2)
	a.pong(6.2)
	b.prove()
	a.close("stale")
	s.at(8)
	s.wantGapAt(5.01)
}

func TestALineThatHasMissedARepeatedEventCannotBeCountedOn(t *testing.T) {
	from := logged(inherited("on/a"), 5, "off/b", "on/c", "off/d")
	from.Checkpoint.Agreement.Kind = similar
	s := succeed(t, from, 6)
	l := s.open("next", 1, presence)
	s.at(4)
	l.get(presence, "off/x")
	s.at(6)
	l.prove()
	s.at(8)
	s.wantGapAt(4)
}

func TestAnEventThatALineHasPassedIsOnlyAGuessForItsNextOne(t *testing.T) {
	from := logged(inherited("on/a"), 5, "off/b")
	from.Checkpoint.Agreement.Kind, from.Position = similar, 2
	s := succeed(t, from, 6)
	bookmark := Bookmark{Seq: 2, Position: 2, Complete: true, Joined: []uint64{1}, Expected: []Expected{
		{Line: 1, Topic: presence, Print: printOf(presence, "on/a"), At: instant(5), Passed: true},
	}}
	s.m.Attach("next", &bookmark, 0, 0)
	l := s.open("next", 1, presence)
	s.at(4.6)
	l.get(presence, "on/c")
	s.at(6)
	l.prove()
	s.at(8)
	s.wantGapAt(4.6)
}

func TestALineThatHasMissedAnEventWaitsForItsLaggingSupplier(t *testing.T) {
	s, a, b := agreeing(t)
	s.at(26)
	a.get(presence, "e1")
	b.get(presence, "e2")
	s.at(26.5)
	b.prove()
	b.get(presence, "e3")
	s.at(29)
	a.get(presence, "e2", "e3")
	s.at(31)
	s.want("e1", "e2", "e3")
}

func TestAGuessDoesNotShowThatALaggingLineHasCaughtUp(t *testing.T) {
	s, a, b := pair(t)
	s.m.Hurry()
	s.at(30)
	b.get(presence, "e3")
	a.get(presence, "e1")
	s.at(31)
	a.get(presence, "e2")
	s.wantEvents("e3")
	s.wantGapAt(26)
}

func TestTwinsThatWereSeenInTheLogLongAfterTheyCameAreAGuess(t *testing.T) {
	from := logged(inherited("twin"), 5, "twin")
	from.Position = 2
	s := succeed(t, from, 6)
	s.m.Attach("next", &Bookmark{Seq: 2, Complete: true, Joined: []uint64{1}}, 0, 0)
	l := s.open("next", 1, presence)
	s.at(3)
	l.get(presence, "twin", "twin")
	s.at(6)
	l.prove()
	s.at(8)
	s.wantGapAt(3)
}

func TestTheTimesOfASupplierThatLagsDoNotMakeATwinACopy(t *testing.T) {
	s := newStory(t)
	a := s.open("leader", 1)
	s.at(5)
	b := s.open("leader", 2)
	s.at(5.1)
	b.get(presence, "twin")
	s.at(8.3)
	a.get(presence, "twin", "twin")
	a.pong(5.1)
	s.at(8.4)
	b.prove()
	a.close("closed")
	s.at(10)
	s.wantEvents("twin", "twin", "twin")
}

func TestALineIsNotPlacedWhileItsSupplierHoldsTheSameEvent(t *testing.T) {
	s, a, b := pair(t)
	s.m.agreement.Kind = similar
	s.at(26)
	next := s.open("standby", 3, presence)
	s.at(26.1)
	next.get(presence, "on/3")
	s.at(26.15)
	a.get(presence, "on/1")
	s.at(26.9)
	b.get(queue, "q2/b")
	s.at(27)
	a.get(queue, "q3/a") // It waits behind q2, and so holds up the line's next event.
	a.get(presence, "on/4")
	s.at(27.1)
	a.prove()
	next.prove()
	s.at(27.5)
	if stats := s.m.Stats(); stats.Alignments != 0 {
		t.Errorf("the line was placed by the supplier's first event alone: %+v", stats)
	}
}

func TestATopicThatTheLeaderLacksWhenAnEventIsDroppedIsReadOnceItHasIt(t *testing.T) {
	s, a, b := agreeing(t)
	s.at(26)
	a.get(presence, "e2")
	s.report(a.pod, Report{Kind: Subscribed, Line: a.id, NotBefore: s.now, Topics: &Topics{Names: []string{queue}}})
	b.get(presence, "e1", "e2")
	s.at(28)
	s.wantGapAt(26)
	before := s.rereads
	s.report(a.pod, Report{Kind: Subscribed, Line: a.id, NotBefore: s.now, Topics: &Topics{Names: []string{presence, queue}}})
	b.prove()
	if s.rereads == before {
		t.Error("its state was not read")
	}
}

func TestTwoLinesWithHolesBeforeThemDoNotStallAThird(t *testing.T) {
	s, a, b := agreeing(t)
	c := s.open("standby", 3)
	s.at(26)
	b.tell(Skipped, "malformed_frame")
	c.tell(Skipped, "malformed_frame")
	b.get(presence, "e1", "e2")
	c.get(presence, "e2", "e3")
	a.get(presence, "e3")
	a.close("closed")
	s.at(27.5)
	b.prove()
	c.prove()
	s.at(30)
	if !slices.Contains(s.log, "e3") {
		t.Errorf("the log is %q", s.log)
	}
}

func TestATwinFromAGapThatIsAlreadyWrittenExtendsIt(t *testing.T) {
	s := succeed(t, inherited("twin"), 6)
	s.at(3)
	l := s.open("next", 1, presence)
	s.at(4.5)
	l.get(presence, "twin")
	s.at(6)
	l.prove()
	s.at(8)
	s.wantGapAt(4.5)
}

func TestAGuessPutsTheLaterPairingsOfTwinsInDoubt(t *testing.T) {
	s, a, b := agreeing(t)
	s.at(26)
	a.get(presence, "twin", "twin")
	s.at(26.3)
	b.get(presence, "twin") // too late to be sure of
	s.at(26.4)
	b.get(presence, "twin", "twin")
	s.at(26.9)
	a.get(presence, "twin")
	a.prove()
	s.at(27)
	b.get(presence, "twin")
	s.at(27.4)
	a.get(presence, "twin")
	b.prove()
	a.close("stale")
	s.at(29)
	s.wantGapAt(27)
}

func TestASupplierThatHadLostTheTopicDoesNotShowThatBodiesDiffer(t *testing.T) {
	s := newStory(t)
	a := s.open("leader", 1)
	s.at(5)
	b := s.open("leader", 2)
	a.get(presence, "e1")
	s.at(5.05)
	b.get(presence, "e2")
	s.at(5.1)
	for _, topics := range [][]string{{queue}, {presence, queue}} {
		s.report(a.pod, Report{Kind: Subscribed, Line: a.id, NotBefore: s.now, Topics: &Topics{Names: topics}})
	}
	s.at(6.5)
	a.prove()
	b.prove()
	s.at(8)
	s.wantEvents("e1", "e2")
}

func TestAnEventFromAGapDoesNotShowThatCopiesDiffer(t *testing.T) {
	s, a, b := agreeing(t)
	s.at(26)
	a.get(queue, "q2")
	b.get(queue, "q1", "q2") // a GAP until 27 s
	s.at(28)
	a.get(presence, "on/2")
	b.get(presence, "on/1")
	s.at(28.5)
	a.prove()
	b.prove()
	s.at(30)
	if stats := s.m.Stats(); stats.Similar != 0 {
		t.Errorf("%+v", stats)
	}
}

func TestATwinOfAnEventThatAnEarlierLeaderDidNotPlaceIsInsideAGap(t *testing.T) {
	from := inherited("twin")
	from.Position, from.Checkpoint.Sets[0].Through = 1, instant(3)
	for name, bookmark := range map[string]*Bookmark{
		"it did not know the line": nil,
		"it had yet to align the line": {
			Seq: 2, Position: 1, Complete: true, Joined: []uint64{1},
			Expected: []Expected{{Line: 1, Topic: presence, Print: printOf(presence, "twin"), At: instant(5)}},
		},
	} {
		for _, arrival := range []float64{4.8, 5.05} { // aligned, and matched at once
			t.Run(fmt.Sprint(name, " ", arrival), func(t *testing.T) {
				s := succeed(t, from, 6)
				s.m.Attach("next", bookmark, 0, 0)
				s.at(2)
				l := s.open("next", 1, presence)
				s.at(arrival)
				l.get(presence, "twin")
				s.at(6)
				l.prove()
				s.at(8)
				s.wantGapAt(arrival)
			})
		}
	}
}

func TestALaggingSuppliersProofDoesNotMakeADifferentBodyACopy(t *testing.T) {
	s := newStory(t)
	old := s.open("leader", 1)
	s.at(5)
	next := s.open("leader", 2)
	s.at(5.1)
	next.get(presence, "e2") // which the old line drops unnoticed
	s.at(5.15)
	old.get(presence, "e1")
	s.at(5.5)
	old.pong(1)
	s.at(6.5)
	old.prove()
	next.prove()
	s.at(8)
	s.wantGapAt(5.1)
}

func TestOneSharedBodyAmongEventsThatDoNotFitIsAGuess(t *testing.T) {
	s := newStory(t)
	old := s.open("leader", 1)
	s.at(5)
	next := s.open("standby", 2)
	s.at(5.5)
	old.get(presence, "on/1", "off/2") // read late, after a freeze
	s.at(6)
	next.get(presence, "on/3")
	s.at(6.5)
	next.pong(6.4)
	next.get(presence, "off/4")
	s.at(8)
	old.close("pong_timeout")
	next.prove()
	s.at(10)
	s.wantGapAt(6)
}

func TestAGuessedPlaceStaysAGuessForTheNextLeader(t *testing.T) {
	for name, c := range map[string]struct{ pinged, arrival float64 }{
		"the times are not close": {26.3, 26.55},
		"the supplier had lagged": {25.1, 26.45},
	} {
		t.Run(name, func(t *testing.T) {
			s, a, b := agreeing(t)
			s.at(26)
			a.get(presence, "twin", "twin")
			s.at(26.3)
			b.get(presence, "twin", "twin") // too late to be sure of
			s.at(26.4)
			a.pong(c.pinged)
			a.get(presence, "twin")
			a.prove()
			cp := s.m.Checkpoint(s.now, func(string) uint64 { return s.seq })
			from := logged(Inheritance{Checkpoint: cp, Position: 3}, 26.4, "twin", "twin", "twin")
			bookmark := cp.Bookmarks[1]
			bookmark.Position = 3

			s = succeed(t, from, 27)
			s.m.Attach("standby", &bookmark, 0, 0)
			s.at(10)
			b = s.open("standby", 2)
			s.seq, s.now = bookmark.Seq, instant(c.arrival)
			b.get(presence, "twin")
			s.at(28)
			b.prove()
			s.at(30)
			s.wantGapAt(c.arrival - 0.01)
		})
	}
}

func TestALineIsPingedToEndItsGuessingOnceItsSupplierHasLagged(t *testing.T) {
	s, a, b := agreeing(t)
	s.at(27)
	a.pong(25.5)
	a.get(presence, "twin", "twin")
	s.at(27.3)
	s.asked = nil
	b.get(presence, "twin", "twin") // too late to be sure of
	s.at(27.4)
	if slices.Contains(s.asked, "ping 2") {
		b.pong(27.35)
	}
	a.prove()
	s.at(29)
	a.get(presence, "twin")
	b.get(presence, "twin")
	a.close("closed")
	s.at(31)
	b.prove()
	s.want("twin", "twin", "twin")
}

func TestALineThatClosesBeforeItsPongKeepsItsEvents(t *testing.T) {
	begin := func(t *testing.T) (s *story, old, next *storyLine) {
		s, old, other := agreeing(t)
		other.close("closed")
		s.at(30)
		return s, old, &storyLine{story: s, pod: "standby", id: 3, notBefore: s.now}
	}
	open := func(l *storyLine) {
		l.report(l.pod, Report{Kind: Opened, Line: l.id, NotBefore: l.notBefore, Topics: &Topics{Names: []string{presence}}})
	}
	for _, proven := range []bool{true, false} {
		t.Run(fmt.Sprint("the supplier has proven the line's start: ", proven), func(t *testing.T) {
			s, old, next := begin(t)
			s.at(30.05)
			old.get(presence, "e1")
			s.at(30.1)
			open(next)
			if proven {
				old.prove()
			}
			s.at(31)
			next.get(presence, "e2")
			next.close("closed")
			old.close("pong_timeout")
			s.at(34)
			if proven {
				s.want("e1", "e2")
			} else {
				s.wantEvents("e1")
				s.wantGapAt(31)
			}
		})
	}
	t.Run("the supplier has yet to reach the line's start", func(t *testing.T) {
		s, old, next := begin(t)
		open(next)
		s.at(30.5)
		next.get(presence, "e2")
		s.at(32)
		next.pong(31.9)
		old.pong(27)
		s.at(32.2)
		old.get(presence, "e1")
		old.close("closed")
		next.close("closed")
		s.at(35)
		s.wantEvents("e1", "e2")
	})
}

func TestABodyThatRepeatsOnAThirdLineDoesNotPutANewLineFirst(t *testing.T) {
	s, slow, b := agreeing(t)
	b.close("closed")
	s.at(27)
	second := s.open("standby", 3)
	s.at(28)
	second.get(presence, "on/2", "off/3")
	s.at(30)
	third := s.open("leader", 4)
	s.at(30.2)
	second.get(presence, "on/4", "off/5")
	third.get(presence, "on/4", "off/5")
	s.at(30.5)
	slow.get(presence, "off/1")
	s.at(33)
	slow.get(presence, "on/2", "off/3", "on/4", "off/5")
	for _, l := range []*storyLine{slow, second, third} {
		l.prove()
	}
	s.at(36)
	s.wantEvents("off", "on", "off", "on", "off")
}

func TestSimilarCopiesPlaceALineWhenIdenticalOnesFitNowhere(t *testing.T) {
	s, a, b := agreeing(t)
	b.close("")
	s.at(30)
	next := s.open("standby", 3)
	a.get(presence, "e1/a")
	next.get(presence, "e1/b")
	s.at(30.5)
	a.pong(30.4)
	s.at(30.6)
	a.get(presence, "e2/a")
	next.get(presence, "e2/b")
	s.at(31.2)
	a.pong(31.1)
	next.pong(31.1)
	s.at(32)
	a.prove()
	s.at(34)
	s.want("e1", "e2")
}

func TestLinesThatSharedNothingCanComeToShareATopic(t *testing.T) {
	s := newStory(t)
	s.open("leader", 1, presence)
	s.at(1)
	b := s.open("leader", 2, queue)
	s.at(4)
	if slices.Contains(s.asked, "ping 1") {
		t.Errorf("lines that share nothing led to the requests %q", s.asked)
	}
	s.report(b.pod, Report{Kind: Subscribed, Line: b.id, NotBefore: s.now, Topics: &Topics{Names: []string{presence, queue}}})
	if !s.m.lines[0].sharesTopic(s.m.lines[1]) {
		t.Error("the lines still count as sharing nothing")
	}
}
