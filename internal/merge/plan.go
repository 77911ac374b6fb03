package merge

import (
	"slices"
	"strings"
	"time"

	"github.com/holdline/holdline/platforms"
)

// replanEvery is the least time between two requests that a pod list its topics.
const replanEvery = 30 * time.Second

// plan is the topics that one pod wants.
type plan struct {
	listed   Instant
	names    map[string]bool
	unlisted []string
	denied   []string // those of unlisted that may not be listed
}

// wants reports whether the plan names the topic, or would if it could be listed.
func (p *plan) wants(name string) bool {
	return p.names[name] || slices.ContainsFunc(p.unlisted, func(pattern string) bool { return matches(pattern, name) })
}

// denies reports whether the plan lacks the topic because the platform forbids its listing.
func (p *plan) denies(name string) bool {
	return p != nil && !p.names[name] && slices.ContainsFunc(p.denied, func(pattern string) bool { return matches(pattern, name) })
}

// mayLack reports whether the plan could lack a topic only because its listing is older
// than the user or queue.
func (p *plan) mayLack(c *topicCoverage) bool { return p.listed < c.firstListed }

func matches(pattern, name string) bool {
	before, after, _ := strings.Cut(pattern, "*")
	return len(name) > len(before)+len(after) && strings.HasPrefix(name, before) && strings.HasSuffix(name, after)
}

func (m *Merge) adoptPlan(p *pod, r *Report) {
	cov := &m.coverage
	p.plan = &plan{listed: r.NotBefore, names: make(map[string]bool, len(r.Topics.Names)), unlisted: r.Topics.Unlisted, denied: r.Topics.Denied}
	for _, name := range r.Topics.Names {
		p.plan.names[name] = true
		c := m.coverageOf(name, r.At)
		if p != m.self {
			c.listedByPeer = max(c.listedByPeer, r.NotBefore)
		}
	}
	if p == m.self {
		// A pattern keeps the start of the hole for the topics that it will stand for.
		for _, pattern := range r.Topics.Unlisted {
			m.coverageOf(pattern, r.At)
		}
	}
	if p == m.self && r.NotBefore >= cov.floorUntil || p.name == cov.predecessor && p != m.self {
		cov.floor = 0
	}
}

// noteFailure records a failed attempt of the leader to plan or connect. From then on,
// the wait for a topic that has yet to flow is no longer expected, and becomes a GAP.
func (m *Merge) noteFailure(p *pod, r *Report) {
	if p != m.self {
		return
	}
	m.lastFailure = r.Reason
	if p.plan == nil && m.coverage.floor == 0 {
		m.coverage.floor = r.NotBefore
	}
	if c := m.coverage.byName[FeedTopic(r.Feed)]; c != nil && (c.released || c.polled && c.reason == "") {
		c.released, c.reason = false, r.Reason
	}
	for _, c := range m.coverage.list {
		c.justListed = false
		// The last line may have given the topic up, but this leader may want it again.
		c.released = c.released && (c.polled || p.plan != nil && !p.plan.wants(c.name))
	}
}

// coverageOf returns a topic's coverage, and creates it if need be. A new topic's
// coverage starts at the given time. If an earlier leader or an unexpanded pattern may
// have wanted the topic, it starts where their coverage ended.
func (m *Merge) coverageOf(name string, at Instant) *topicCoverage {
	cov := &m.coverage
	if c := cov.byName[name]; c != nil {
		return c
	}
	c := &topicCoverage{name: name, coveredUntil: max(at, cov.began), firstListed: at, justListed: true}
	if cov.floor != 0 {
		c.coveredUntil, c.justListed = cov.floor, false
	}
	for _, o := range cov.patterns {
		if matches(o.name, name) {
			c.coveredUntil, c.justListed, c.reason = min(c.coveredUntil, o.coveredUntil), false, platforms.SubscriptionsLost
		}
	}
	cov.add(c)
	return c
}

func (cov *coverage) add(c *topicCoverage) {
	cov.byName[c.name], cov.list, cov.names = c, append(cov.list, c), nil
	if strings.Contains(c.name, "*") {
		cov.patterns = append(cov.patterns, c)
	}
}

// wanted reports whether any pod carries the topic or is trying to.
func (m *Merge) wanted(c *topicCoverage) bool {
	for _, s := range c.spans {
		if s.open() || s.oldestWaiting() != nil {
			return true
		}
	}
	own := m.self.plan
	return own == nil || own.wants(c.name) || slices.ContainsFunc(m.pods, func(p *pod) bool {
		return p.absentSince == 0 && p.plan != nil && p.plan.names[c.name]
	})
}

// dropUnwanted ends the coverage of topics that no pod wants, once the leader's own
// listing is recent enough to say so. If such a topic's last line failed, the time from
// its coveredUntil to now is added to gap.
func (m *Merge) dropUnwanted(gap *Action) {
	cov := &m.coverage
	cov.list = slices.DeleteFunc(cov.list, func(c *topicCoverage) bool {
		if m.wanted(c) || cov.gapsHeld {
			return false
		}
		if m.self.plan.listed < c.listedByPeer {
			m.askReplan(m.self)
			return false
		}
		if c.flowed && !c.released && !c.endedBeforeCoverage() {
			widenGap(gap, c, m.now)
		}
		if c.flowed {
			m.askReread() // which ends the topic's state
		}
		m.removeCoverage(c)
		return true
	})
}

// endedBeforeCoverage reports whether the topic is known only from reports of spans that had ended
// before its coverage began.
func (c *topicCoverage) endedBeforeCoverage() bool {
	return !c.inherited && len(c.spans) > 0 &&
		!slices.ContainsFunc(c.spans, func(s *span) bool { return !s.endedBy(c.coveredUntil) })
}

func (m *Merge) removeCoverage(c *topicCoverage) {
	cov := &m.coverage
	delete(cov.byName, c.name)
	cov.names, cov.patterns = nil, slices.DeleteFunc(cov.patterns, func(o *topicCoverage) bool { return o == c })
	for _, s := range c.spans {
		delete(s.line.spans, c)
		if s.lane != nil {
			s.lane.span = nil
		}
	}
	if c.topic != nil {
		c.topic.coverage = nil
	}
}

// replanIfLacking has a pod list its topics if another has found one that it lacks, so
// that a new user or queue soon has two lines.
func (m *Merge) replanIfLacking(c *topicCoverage) {
	for _, p := range m.pods {
		if p.absentSince != 0 || p.plan == nil || !p.plan.mayLack(c) || c.inherited {
			continue
		}
		if !c.carriedBy(p) && !p.plan.wants(c.name) {
			m.askReplan(p)
		}
	}
}

// reviewPlans has the leader list its topics if its predecessor may have known more.
func (m *Merge) reviewPlans() {
	if cov := &m.coverage; cov.floor != 0 && !cov.gapsHeld && m.self.plan != nil {
		m.askReplan(m.self)
	}
}

func (m *Merge) askReplan(p *pod) {
	if p.replanAsked == 0 || m.now-p.replanAsked >= replanEvery {
		p.replanAsked = m.now
		m.actions = append(m.actions, Action{Do: Replan, Pod: p.name})
	}
}
