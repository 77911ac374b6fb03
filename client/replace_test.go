package client

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"pgregory.net/rapid"

	"github.com/holdline/holdline/platforms"
)

func TestReplacementsLoseDoubleAndReorderNothingWhateverTheLinksLag(t *testing.T) {
	millis := func(t *rapid.T, most int, label string) time.Duration {
		return time.Duration(rapid.IntRange(0, most).Draw(t, label)) * time.Millisecond
	}
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			w := newWorld(func(w *world) { w.latency = millis(t, 900, "first latency") })
			defer w.stop()
			perLink := rapid.Bool().Draw(t, "copies differ")
			pass(time.Millisecond) // On a real clock, two links and an event never begin at one instant.
			var sent []string
			rounds := rapid.IntRange(1, 4).Draw(t, "replacements")
			for range rounds {
				old, latency := w.latest(), millis(t, 900, "latency")
				w.with(func() { w.latency = latency })
				old.send(platforms.Closing)
				for until := time.Now().Add(6 * time.Second); time.Now().Before(until); pass(20*time.Millisecond + millis(t, 400, "pause")) {
					data := fmt.Sprint(len(sent))
					for range rapid.IntRange(1, 2).Draw(t, "identical") {
						sent = append(sent, data)
						w.emitOn("topic", data, perLink)
					}
				}
				if old.leaves != 1 {
					t.Fatalf("the old link got %d handshakes", old.leaves)
				}
			}
			pass(time.Second)
			if !slices.Equal(w.got, sent) || len(w.links) != rounds+1 {
				i := 0
				for i < min(len(w.got), len(sent)) && w.got[i] == sent[i] {
					i++
				}
				t.Fatalf("over %d links, from event %d on, got\n%v, want\n%v", len(w.links), i, w.got[i:], sent[i:])
			}
		})
	})
}

func TestAnEventLikeOneFromBeforeAReplacementIsNoCopy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(nil)
		defer w.stop()
		w.latest().send(platforms.Closing)
		for range 20 {
			pass(100 * time.Millisecond)
			w.emit("same", false)
		}
		w.expect(t, slices.Repeat([]string{"same"}, 20)...)
	})
}

func TestAFailedReplacementKeepsTheOldLinkAndIsTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(nil)
		defer w.stop()
		old := w.latest()
		w.with(func() { w.openErr = &platforms.Failure{Reason: platforms.LoginFailed, Err: errCut} })
		old.send(platforms.Closing)
		pass(time.Second)
		if testutil.ToFloat64(w.metrics.Upstream.LoginFailing) != 1 {
			t.Error("the refused login raises no alert while the old link lasts")
		}
		w.emit("a", false)
		w.with(func() { w.openErr = nil })
		pass(5 * time.Second)
		w.emit("b", false)
		w.expect(t, "a", "b")
		if len(w.opens) != 3 || old.leaves != 1 {
			t.Errorf("%d opens, %d handshakes", len(w.opens), old.leaves)
		}
	})
}

func TestANewLinkThatDiesInTheOverlapCostsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(nil)
		defer w.stop()
		w.latest().send(platforms.Closing)
		pass(time.Millisecond)
		w.emit("a", false)
		pass(time.Millisecond)
		w.latest().Close()
		pass(5 * time.Second)
		w.emit("b", false)
		w.expect(t, "a", "b")
		if len(w.links) != 3 {
			t.Errorf("%d links", len(w.links))
		}
	})
}

func TestALinkThatHasGoneSilentIsNotQuietlyRenewed(t *testing.T) {
	for silent, want := range map[bool][]string{false: {"a", "b"}, true: {"GAP", "b"}} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(nil)
			defer w.stop()
			old := w.latest()
			old.beat(20*time.Hour - 10*time.Second)
			old.with(func() { old.silent = silent })
			w.emit("a", false)
			for range 2 {
				old.beat(30 * time.Second)
				w.latest().send(platforms.Live)
			}
			w.emit("b", false)
			w.expect(t, want...)
			if len(w.links) != 2 {
				t.Errorf("%d links", len(w.links))
			}
		})
	}
}

func TestAnOldLinkThatHadSilentlyDiedLeavesAGap(t *testing.T) {
	for _, deaf := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(nil)
			defer w.stop()
			old := w.latest()
			old.with(func() { old.latency = time.Second })
			old.send(platforms.Closing)
			old.with(func() { old.latency, old.silent, old.deaf = 0, true, deaf })
			w.emit("lost", false)
			pass(1100 * time.Millisecond)
			w.emit("a", false)
			pass(15 * time.Second)
			w.expect(t, "GAP", "a")
		})
	}
}

func TestALinkWhosePongIsBehindABacklogIsReplacedWithNoLoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(nil)
		defer w.stop()
		old := w.latest()
		var sent []string
		for second := range 90 {
			// It falls behind by half a second each second, until it is 15 s behind.
			old.with(func() { old.latency = time.Duration(min(second, 30)) * time.Second / 2 })
			sent = append(sent, fmt.Sprint(second))
			w.emitOn("topic", sent[second], false)
			pass(time.Second)
		}
		w.expect(t, sent...)
		if replaced := testutil.ToFloat64(w.metrics.Upstream.Replacements.WithLabelValues("fake", forLatePong)); replaced != 1 || old.leaves != 1 {
			t.Errorf("%v replacements, %d handshakes", replaced, old.leaves)
		}
	})
}

func TestAPlatformThatAnswersNoPingsIsLeftToTheStalenessCheck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(func(w *world) { w.deaf = true })
		defer w.stop()
		var sent []string
		for second := range 600 {
			sent = append(sent, fmt.Sprint(second))
			w.emitOn("topic", sent[second], false)
			pass(time.Second)
		}
		w.expect(t, sent...)
		pass(49 * time.Second)
		if len(w.links) > 3 || w.disconnects(reasonStale) != 1 {
			t.Errorf("%d links, %v of them stale", len(w.links), w.disconnects(reasonStale))
		}
	})
}

func TestABacklogFromBeforeAReplacementDoesNotShowThatTheOldLinkStillSends(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(nil)
		defer w.stop()
		old := w.latest()
		old.with(func() { old.latency = 3 * time.Second })
		old.send(platforms.Closing)
		pass(2 * time.Second)
		w.emit("late", false)
		old.with(func() { old.silent = true })
		w.emit("lost", false)
		pass(2 * time.Second)
		w.emit("a", false)
		pass(40 * time.Second)
		w.latest().send(platforms.Live)
		pass(20 * time.Second)
		w.expect(t, "late", "GAP", "a")
	})
}

func TestAReplacementProvesNothingAfterTheOldLinksLastMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(nil)
		defer w.stop()
		old := w.latest()
		old.send(platforms.Closing)
		pass(200 * time.Millisecond)
		w.emit("a", false)
		silentFrom := time.Now()
		pass(time.Minute) // Both links still answer pings.
		w.expect(t, "a", "GAP")
		if old.leaves != 1 || w.gaps[0].From.After(silentFrom) {
			t.Errorf("after %d handshakes the gap begins at %v, and the silence at %v", old.leaves, w.gaps[0].From, silentFrom)
		}
	})
}
