package overlap

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/holdline/holdline/platforms"
)

var start = time.Unix(1000, 0)

func printOf(exact, loose int) platforms.Fingerprint {
	return platforms.Fingerprint{Exact: uint64(exact), Loose: uint64(loose)}
}

// The old link delivers events up to some point and the new one from an earlier
// point on. Together they must yield the stream, with its identical neighbours.
func TestTwoLinksThatOverlapYieldTheStreamOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var stream []int
		for i, copies := range rapid.SliceOfN(rapid.IntRange(1, 3), 5, 60).Draw(t, "copies") {
			stream = append(stream, slices.Repeat([]int{i + 1}, copies)...)
		}
		// Events that are alike leave the platform together, so a link begins before or after them all.
		begin := slices.Index(stream, stream[rapid.IntRange(0, len(stream)-1).Draw(t, "new begins")])
		end := rapid.IntRange(begin+1, len(stream)).Draw(t, "old ends")
		lag := time.Duration(rapid.Int64Range(-int64(time.Minute), int64(Tolerance)).Draw(t, "lag"))
		differ := rapid.IntRange(0, 1).Draw(t, "copies differ") * 1000
		at := func(event int) time.Time { return start.Add(time.Duration(event) * 10 * time.Millisecond) }

		var l Ledger
		got := slices.Clone(stream[:end])
		for _, e := range got {
			l.Add(printOf(e, e), at(e))
		}
		var prints []platforms.Fingerprint
		for _, e := range stream[begin:] {
			prints = append(prints, printOf(e+differ, e))
		}
		l.Seal(prints)
		for i, e := range stream[begin:] {
			if !l.Take(prints[i], at(e).Add(lag), at(e).Add(lag-Tolerance)) {
				got = append(got, e)
			}
		}
		if !slices.Equal(got, stream) {
			t.Fatalf("got %v, want %v", got, stream)
		}
	})
}

func TestALookAlikeLongAfterIsNewAndSoIsTheSameStateUnderAnotherID(t *testing.T) {
	var l Ledger
	l.Add(printOf(1, 1), start)
	l.Add(printOf(2, 2), start)
	l.Seal([]platforms.Fingerprint{printOf(2, 2)})
	if l.Take(printOf(1, 1), start.Add(Tolerance+1), start.Add(1)) || l.Take(printOf(3, 1), start, start) {
		t.Error("a new event was taken for a copy")
	}
	if !l.Take(printOf(1, 1), start.Add(Tolerance), start) {
		t.Error("a copy was taken for a new event")
	}
}
