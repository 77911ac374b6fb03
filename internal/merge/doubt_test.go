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

// agreeing is pair, after a first event whose copies are as given.
func agreeing(t *testing.T, first, second string) (s *story, a, b *storyLine) {
	s, a, b = pair(t)
	a.get(queue, first)
	b.get(queue, second)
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
		s, a, b := agreeing(t, "q", "q")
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
	s, a, b := agreeing(t, "q", "q")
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
	s, a, b := agreeing(t, "q", "q")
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
	s, a, b := agreeing(t, "q", "q")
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
	s, a, b := agreeing(t, "q", "q")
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
