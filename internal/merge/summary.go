package merge

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/holdline/holdline/platforms"
)

// inFlight is how long a message is taken to have been on its way.
const inFlight = time.Second

// Summary is a Merge's coverage, for the platform as a whole.
type Summary struct {
	// Certain is the least coverage of any topic that has flowed on a socket, and
	// Through the same as far as the latest messages suggest. Without sockets both
	// are the greatest of Polled.
	Certain, Through Instant
	Polled           map[string]Instant
	// Floor is where the coverage of any other topic starts.
	Floor Instant
	// Receiving is set if a socket is open, and Lacking if none carries some topic
	// that has flowed.
	Receiving, Lacking bool
	// Down is why some events are not arriving, or empty. A topic that has been refused
	// from the start does not count. Nor does one of GivenUp, while any other flows.
	Down platforms.Reason
	// GivenUp are the topics that used to flow, that the platform now denies, and whose
	// loss a GAP has told.
	GivenUp []string
}

// FromSummary returns the checkpoint that a Summary amounts to.
func FromSummary(sum Summary) Checkpoint {
	cp := Checkpoint{Floor: sum.Certain}
	for _, feed := range slices.Sorted(maps.Keys(sum.Polled)) {
		cp.Topics, cp.Runs = append(cp.Topics, FeedTopic(feed)), append(cp.Runs, 1, len(cp.Sets))
		cp.Sets = append(cp.Sets, Set{Through: sum.Polled[feed], Flowed: true, Polled: true})
	}
	return cp
}

// Summary takes time in proportion to the topics.
func (m *Merge) Summary() Summary {
	sum := Summary{Polled: map[string]Instant{}, Floor: cmp.Or(m.coverage.floor, m.coverage.began)}
	var polled Instant
	for _, c := range m.coverage.list {
		if m.givenUp(c) {
			sum.GivenUp = append(sum.GivenUp, c.name)
		} else {
			sum.Down = cmp.Or(sum.Down, m.whyDown(c))
		}
		if !c.flowed {
			continue
		}
		certain := c.certain()
		if feed, ok := strings.CutPrefix(c.name, feedPrefix); ok && c.polled {
			sum.Polled[feed], polled = certain, max(polled, certain)
			continue
		}
		through, carried := certain, false
		for _, s := range c.spans {
			if s.open() && s.joinsCoverage() {
				through, carried = max(through, s.line.lastMessage-inFlight), true
			}
		}
		if sum.Certain == 0 {
			sum.Certain, sum.Through = certain, through
		}
		sum.Certain, sum.Through = min(sum.Certain, certain), min(sum.Through, through)
		sum.Receiving, sum.Lacking = sum.Receiving || carried, sum.Lacking || !carried
	}
	if sum.Certain == 0 {
		sum.Certain, sum.Through = polled, polled
	}
	if len(sum.GivenUp) > 0 && !sum.Receiving {
		// With nothing left it is an outage, through which the last state stands.
		sum.Down, sum.GivenUp = cmp.Or(sum.Down, platforms.SubscriptionsLost), nil
	}
	if !slices.ContainsFunc(m.lines, (*line).open) {
		sum.Down = cmp.Or(sum.Down, m.lastFailure, Restart)
	}
	return sum
}

// OpenLines counts the lines that are open. While that stays the same, a Summary seldom
// changes but for its times.
func (m *Merge) OpenLines() (open int) {
	for _, l := range m.lines {
		if l.open() {
			open++
		}
	}
	return open
}

// Primaries counts the topics by the pod whose line is primary. It takes time in
// proportion to them.
func (m *Merge) Primaries() (own, standby int) {
	for _, t := range m.topicList {
		switch n := m.primary(t); {
		case n == nil:
		case n.line.pod == m.self:
			own++
		default:
			standby++
		}
	}
	return own, standby
}

// givenUp reports whether declareRefusal has written a topic's GAP, and the cause is the
// platform's own answer.
func (m *Merge) givenUp(c *topicCoverage) bool {
	return c.refusedSince != 0 && c.gapEnd >= c.refusedSince &&
		(m.self.plan.denies(c.name) || slices.ContainsFunc(m.lines, func(l *line) bool { return l.open() && l.denied[c.name] }))
}

func (m *Merge) whyDown(c *topicCoverage) platforms.Reason {
	own := m.self.plan
	switch {
	case own == nil || slices.ContainsFunc(c.spans, (*span).open) || !own.wants(c.name):
		return ""
	case c.flowed:
		return cmp.Or(c.reason, m.lastFailure, Restart)
	case c.justListed, c.reason == platforms.SubscriptionsLost, strings.Contains(c.name, "*"), own.denies(c.name):
		return ""
	}
	return cmp.Or(m.lastFailure, Restart)
}
