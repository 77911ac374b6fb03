package ingest

import (
	"time"

	"github.com/holdline/holdline/internal/feedstatus"
	"github.com/holdline/holdline/internal/merge"
	"github.com/holdline/holdline/internal/node"
	"github.com/holdline/holdline/internal/status"
)

// counts is one platform's figures, over all of this process's terms.
type counts struct {
	status.Merge
	// seen is what has been added of the current merge's.
	merge *merge.Merge
	seen  merge.Stats
	// status is as last announced, and downSince zero unless it is or is about to be down.
	status    feedstatus.Status
	downSince time.Time
	// beenUp is set once the platform has been anything but down in this term.
	beenUp bool
	// givenUp are the topics whose state has been ended because the platform denies them.
	givenUp []string
	// summary is the latest, of the merge summarised, which then had openLines.
	summary      merge.Summary
	summarised   *merge.Merge
	summarisedAt time.Time
	openLines    int
}

// summaryLasts is a little longer than the time between two checkpoints.
const summaryLasts = 1200 * time.Millisecond

// summarise visits every topic.
func (c *counts) summarise(m *merge.Merge, now time.Time) merge.Summary {
	c.summary, c.summarised, c.summarisedAt, c.openLines = m.Summary(), m, now, m.OpenLines()
	return c.summary
}

// recentSummary makes do with the latest checkpoint's, while all is well and no line has
// opened or closed.
func (c *counts) recentSummary(m *merge.Merge, now time.Time) merge.Summary {
	allWell := c.summary.Down == "" && !c.summary.Lacking
	if allWell && c.summarised == m && c.openLines == m.OpenLines() && now.Sub(c.summarisedAt) < summaryLasts {
		return c.summary
	}
	return c.summarise(m, now)
}

func (in *Ingest) exportZeros() {
	m := in.opts.Metrics
	m.Log.BufferMaxBytes.Set(float64(in.opts.BufferBytes))
	for _, kind := range []string{node.Start, node.Handover, node.Failover} {
		m.Upstream.Takeovers.WithLabelValues(kind)
	}
	for i, name := range in.names {
		m.Upstream.Gaps.WithLabelValues(name)
		m.Upstream.LastGap.WithLabelValues(name)
		in.add(i, merge.Stats{})
		in.setPrimaries(i, 0, 0)
	}
}

// count brings the merges' figures and the platforms' status up to date. It needs in.mu.
func (in *Ingest) count() {
	for i, name := range in.names {
		c, m := &in.counted[i], in.node.Merge(name)
		if c.merge != m && c.merge != nil {
			in.add(i, c.merge.Stats())
			in.setPrimaries(i, 0, 0)
			c.seen, c.status, c.downSince, c.Covered = merge.Stats{}, feedstatus.Status{}, time.Time{}, false
			c.givenUp, c.beenUp, c.summarised = nil, false, nil
		}
		c.merge = m
		if m != nil {
			sum := c.recentSummary(m, time.Now())
			in.add(i, m.Stats())
			c.Covered = sum.Receiving && !sum.Lacking
			in.judgeStatus(i, sum, time.Now())
		}
	}
	if in.node.State() == node.Leader {
		in.announceStatus()
	}
}

func (in *Ingest) add(platform int, stats merge.Stats) {
	c, name, m := &in.counted[platform], in.names[platform], &in.opts.Metrics.Upstream
	copies := func(result string, total *uint64, more uint64) {
		*total += more
		m.Copies.WithLabelValues(name, result).Add(float64(more))
	}
	copies("identical", &c.Identical, stats.Identical-c.seen.Identical)
	copies("similar", &c.Similar, stats.Similar-c.seen.Similar)
	copies("unmatched", &c.Unmatched, stats.Unmatched-c.seen.Unmatched)
	c.StandbyEvents += stats.FromStandby - c.seen.FromStandby
	m.StandbyEvents.WithLabelValues(name).Add(float64(stats.FromStandby - c.seen.FromStandby))
	c.seen = stats
}

// countPrimaries visits every topic, and is only for display, so it runs less often
// than count. It needs in.mu.
func (in *Ingest) countPrimaries() {
	for i, name := range in.names {
		if m := in.node.Merge(name); m != nil {
			own, standby := m.Primaries()
			in.setPrimaries(i, own, standby)
		}
	}
}

func (in *Ingest) setPrimaries(platform, own, standby int) {
	c, name, m := &in.counted[platform], in.names[platform], &in.opts.Metrics.Upstream
	c.LeaderTopics, c.StandbyTopics = own, standby
	m.PrimaryTopics.WithLabelValues(name, "leader").Set(float64(own))
	m.PrimaryTopics.WithLabelValues(name, "standby").Set(float64(standby))
}

// announce logs a change of state. It needs in.mu.
func (in *Ingest) announce(next node.State) {
	logger := in.opts.Logger
	logger.Debug("changing state", "from", in.state, "to", next)
	wasLeader := in.state == node.Leader || in.state == node.Claiming
	switch {
	case next == node.Standby:
		logger.Info("standing by")
	case wasLeader && in.queue.Load() == nil && (next == node.Relaying || next == node.Checking):
		logger.Info("another pod leads now")
	case in.state == node.Standby && next == node.Relaying:
		logger.Info("no longer the standby; relaying until the leader can do without this pod")
	}
}

// Describe fills in the upstream half of a report.
func (in *Ingest) Describe(report *status.Report) {
	in.mu.Lock()
	feeds, q := in.links, in.queue.Load()
	merges := make([]status.Merge, len(in.counted))
	for i := range in.counted {
		merges[i] = in.counted[i].Merge
	}
	report.Role, report.State = "spare", string(in.state)
	switch {
	case q != nil:
		report.Role, report.Log.BufferBytes = "leader", q.size()
	case in.state == node.Standby, in.state == node.Claiming:
		report.Role, report.Hot = "standby", feeds.hot()
	}
	in.mu.Unlock()
	for i, s := range feeds.supervisors {
		platform := s.Status()
		if m := merges[i]; q != nil && m != (status.Merge{}) {
			platform.Merge = &m
		}
		report.Platforms = append(report.Platforms, platform)
	}
}
