package faultsim

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/holdline/holdline/internal/merge"
	"github.com/holdline/holdline/internal/node"
)

// faults is what a history does to its world.
type faults struct {
	// gentle is set if faults come one at a time and strike one pod, so that nothing
	// may be lost and no GAP written.
	gentle      bool
	bufferBytes int
	// inForce counts the faults that have yet to end.
	inForce int
	ending  bool
	// rough are the times in which a pod may not have lived to pass an event on.
	rough []period
	// hushed are those in which a link dropped events with nothing to show for it.
	hushed []period
	// lossy is set once NATS has lost messages. Leaders may then change faster than they
	// hear of each other's lines.
	lossy bool
	// mixed is set once a fault has struck pods with different settings, some of whose
	// topics have no second link.
	mixed bool
	// silenced are the times from which a link sent nothing, until that had to show.
	silenced []period
	// skewed is how far the wall clocks have been apart at the most.
	skewed time.Duration
	oracle
}

type period struct{ from, to time.Duration }

// fault strikes a pod, and reports whether it could.
type fault struct {
	name string
	// gentle is set if one pod's trouble of this kind must cost nothing.
	gentle bool
	strike func(p *pod) bool
}

var allFaults = []fault{
	{"a link is cut", true, onLink(func(l *link) {
		l.cut = true
		l.later(l.latency, func() { l.close("closed") })
	})},
	{"a link is blackholed", true, onLink(func(l *link) {
		l.blackholed, l.silenced = true, append(l.silenced, period{l.now, l.now + staleAfter})
	})},
	{"a link goes silent", true, onLink(func(l *link) {
		l.silent, l.silenced = true, append(l.silenced, period{l.now, l.now + staleAfter})
	})},
	{"a link is silent for a while", false, onLink(hush)},
	{"a link lags", true, onLink(func(l *link) {
		l.lag = l.between(200*ms, 6*time.Second)
		l.lasting(10*time.Second, func() { l.lag = 0 })
	})},
	{"a link gets a maintenance notice", true, onLink(func(l *link) { l.transmit(func() { l.hear(true); l.replace() }) })},
	{"a frame is unreadable", true, onLink(func(l *link) {
		l.transmit(func() {
			l.report(merge.Report{Kind: merge.Skipped, Line: l.id, Reason: "malformed_frame"}, l.notBefore)
		})
	})},
	{"topics are lost", true, onChannels(onLink(func(l *link) { l.subscribed &= topicSet(l.random.Uint32()) }))},
	{"topics are refused", true, onChannels(func(p *pod) bool {
		p.forbidden = topicSet(p.random.Uint32())
		p.lasting(15*time.Second, func() { p.forbidden = 0 })
		return onLink((*link).replace)(p)
	})},
	{"a user is added", true, onChannels(func(p *pod) bool {
		p.existing |= users & (1 << p.random.IntN(topicCount))
		return true
	})},
	{"a user is removed", true, onChannels(func(p *pod) bool {
		topic := p.random.IntN(topicCount)
		if users.has(topic) && !p.deleted.has(topic) && p.existing.has(topic) {
			p.existing &^= 1 << topic
			p.disown(topic, p.now)
		}
		return true
	})},
	{"listings fail", true, onChannels(func(p *pod) bool { return p.counting(&p.listingFails, 15*time.Second) })},
	{"the platform is out of reach", true, func(p *pod) bool {
		for p.feeds != nil && len(p.feeds.lines) > 0 && !p.frozen {
			p.feeds.lines[0].close("closed")
		}
		return p.counting(&p.unreachable, 25*time.Second)
	}},
	{"a lull", true, func(p *pod) bool {
		p.lull = true
		p.after(p.between(time.Second, 30*time.Second), nil, func() { p.lull = p.ending })
		return true
	}},
	{"a pod is replaced", true, func(p *pod) bool { return p.roll([]*pod{p}) }},
	{"a rollout", true, func(p *pod) bool { return p.roll(slices.Clone(p.pods)) }},
	{"a rollout with other topics", true, onChannels(func(p *pod) bool {
		p.previousSettings, p.settings = p.settings, topicSet(p.random.Uint32())&queues|1
		return p.roll(slices.Clone(p.pods))
	})},
	{"a rollback", true, onChannels(func(p *pod) bool {
		p.previousSettings, p.settings = p.settings, p.previousSettings
		return p.roll(slices.Clone(p.pods))
	})},
	{"a rollout whose pods cannot list", true, onChannels(func(p *pod) bool {
		next := p.startPod()
		next.counting(&next.listingFails, 10*time.Second)
		p.after(time.Second, nil, p.terminate)
		return true
	})},
	{"a pod is killed", true, func(p *pod) bool {
		p.roughFor(0)
		p.end()
		p.lasting(8*time.Second, func() { p.startPod() })
		return true
	}},
	{"a pod is frozen", true, freeze},
	{"a pod's appends are blocked", true, func(p *pod) bool { return p.roughly(&p.appendsBlocked) }},
	{"a pod cannot send to NATS", true, func(p *pod) bool { return p.roughly(&p.mute) }},
	{"a pod cannot hear NATS", true, func(p *pod) bool { return p.roughly(&p.deaf) }},
	{"a pod is cut from NATS", true, func(p *pod) bool { return p.roughly(&p.mute) && p.roughly(&p.deaf) }},
	{"NATS is away", true, func(p *pod) bool { return p.roughly(&p.away) }},
	{"NATS loses answers and messages", true, func(p *pod) bool {
		p.lossy = true
		return p.roughly(&p.dropping)
	}},
	{"the log is purged", false, func(p *pod) bool {
		p.roughFor(0)
		p.purged = len(p.log)
		return true
	}},
	{"the state bucket is deleted", false, func(p *pod) bool {
		// Beside a log without events, that leaves a first start.
		if !slices.ContainsFunc(p.log, func(r record) bool { return r.event.Data != nil }) {
			return false
		}
		p.stored = nil
		return true
	}},
	{"a clock steps", true, func(p *pod) bool {
		p.skew = p.between(-20*time.Second, 20*time.Second)
		p.skewed = max(p.skewed, 2*p.skew.Abs())
		return true
	}},
}

func onLink(strike func(*link)) func(*pod) bool {
	return func(p *pod) bool {
		if p.feeds == nil || len(p.feeds.lines) == 0 || p.frozen {
			return false
		}
		l := pick(p.world, p.feeds.lines)
		p.logf("  on line %d", l.id)
		strike(l)
		return true
	}
}

func onChannels(strike func(*pod) bool) func(*pod) bool {
	return func(p *pod) bool { return !p.stream && strike(p) }
}

// hush ends before the link is stale, so that only another link can show what it dropped.
func hush(l *link) {
	if l.silent {
		return
	}
	d := l.between(100*ms, 5*time.Second)
	l.silent, l.hushed = true, append(l.hushed, period{l.now, l.now + d})
	l.after(d, nil, func() { l.silent = false })
}

func freeze(p *pod) bool {
	if p.frozen {
		return false
	}
	p.frozen = true
	p.roughFor(p.lasting(15*time.Second, func() {
		p.logf("%s thaws", p.name)
		p.frozen, p.thawed = false, p.now
		for _, run := range p.deferred {
			p.after(0, p, run)
		}
		p.deferred = nil
	}))
	return true
}

// lasting keeps a fault in force for a random time, and returns that.
func (w *world) lasting(most time.Duration, end func()) time.Duration {
	d := w.between(200*ms, most)
	w.logf("  for %.3f s", d.Seconds())
	w.inForce++
	w.after(d, nil, func() { w.inForce--; end() })
	return d
}

func (w *world) counting(count *int, most time.Duration) bool {
	*count++
	w.lasting(most, func() { *count-- })
	return true
}

func (w *world) roughly(count *int) bool {
	*count++
	w.roughFor(w.lasting(15*time.Second, func() { *count-- }))
	return true
}

func (w *world) roughFor(d time.Duration) { w.rough = append(w.rough, period{w.now, w.now + d}) }

// roll replaces pods as a Deployment does: one surge pod, and no wait for a pod that
// is terminating.
func (w *world) roll(old []*pod) bool {
	old = slices.DeleteFunc(old, func(p *pod) bool { return p.leaving || p.gone })
	if len(old) == 0 || len(w.pods) > 4 {
		return false
	}
	i := w.random.IntN(len(old))
	victim := old[i]
	rest := slices.Delete(old, i, i+1)
	w.startPod()
	w.inForce++
	w.after(w.between(300*ms, 2*time.Second), nil, func() {
		w.inForce--
		if !victim.leaving && !victim.gone {
			victim.terminate()
		}
		w.roll(rest)
	})
	return true
}

func newWorld(seed uint64, counts map[string]int) *world {
	w := &world{random: rand.New(rand.NewPCG(seed, 10)), now: time.Second, counts: counts, settings: queues}
	w.previousSettings, w.gentle, w.stream, w.bufferBytes = queues, w.chance(0.3), w.chance(0.2), 64<<20
	w.copies = pick(w, []likeness{sameCopies, sameCopies, sameCopies, ownCorrelation, ownCorrelation, ownBodies})
	w.existing = queues | topicSet(w.random.Uint32())&users
	for topic := range w.contents {
		w.contents[topic] = pick(w, []content{unique, unique, unique, unique, recurring, identical})
	}
	if !w.gentle && w.chance(0.1) {
		w.bufferBytes, w.rough = 8<<10, []period{{0, time.Hour}}
	}
	for name, is := range map[string]bool{
		"history: one fault at a time": w.gentle, "history: direct streams": w.stream, "history: a small buffer": w.bufferBytes < 1<<20,
		"history: correlation ids differ per link": w.copies == ownCorrelation, "history: bodies differ per link": w.copies == ownBodies,
		"history: identical events": slices.Contains(w.contents[:], identical), "history: recurring events": slices.Contains(w.contents[:], recurring),
	} {
		if is {
			counts[name]++
		}
	}
	return w
}

// settled reports whether a leader and a standby have working links, and no fault is in force.
func (w *world) settled() bool {
	states := map[node.State]int{}
	for _, p := range w.pods {
		states[p.node.State()]++
		if p.leaving || p.feeds != nil && !p.feeds.hot() {
			return false
		}
	}
	for _, l := range w.links {
		if l.stopped {
			continue
		}
		wanted := l.configured&queues | w.existing&users
		if l.cut || l.blackholed || l.silent || l.replacing || l.subscribed != l.share() || !w.stream && l.wanted != wanted || l.lastDue > w.now+100*ms {
			return false
		}
	}
	return w.inForce == 0 && states[node.Leader] == 1 && states[node.Standby] == min(1, len(w.pods)-1) && states[node.Spare] == max(0, len(w.pods)-2)
}

// rest waits until the world has been settled for a while.
func (w *world) rest(d time.Duration) {
	since := w.now
	if !w.passUntil(3*time.Minute, func() bool {
		if !w.settled() {
			since = w.now
		}
		return w.now-since >= d
	}) {
		w.failf("the pods did not settle")
	}
}

// run plays the history, and judges it.
func (w *world) run() {
	w.logf("gentle %v, stream %v, copies %d, contents %v, buffer %d", w.gentle, w.stream, w.copies, w.contents, w.bufferBytes)
	for range pick(w, []int{2, 2, 2, 2, 3, 1}) {
		w.startPod()
	}
	if len(w.pods) == 1 && w.gentle {
		w.startPod()
	}
	w.rest(time.Second)
	w.keepSending(pick(w, []time.Duration{50 * ms, 150 * ms, 150 * ms, 500 * ms, 2 * time.Second}))
	w.rest(time.Second)
	count := 2 + w.random.IntN(9)
	if w.gentle {
		count = 1 + count/3
	}
	for count > 0 && len(w.verdicts) == 0 {
		if w.gentle {
			w.rest(heartbeatEvery + time.Second) // for the lines to be proven
		}
		w.pass(pick(w, []time.Duration{w.between(0, 100*ms), w.between(0, time.Second), w.between(0, 8*time.Second)}))
		f := pick(w, allFaults)
		if len(w.pods) == 0 || w.gentle && !f.gentle {
			continue
		}
		p := pick(w, w.pods)
		w.logf("FAULT on %s: %s", p.name, f.name)
		w.mixed = w.mixed || slices.ContainsFunc(w.pods, func(o *pod) bool { return o.configured != p.configured })
		if f.strike(p) {
			w.counts["fault: "+f.name]++
			count--
		}
	}
	w.rest(4 * time.Second)
	w.lull, w.ending = true, true
	w.rest(heartbeatEvery + 2*time.Second)
	for _, p := range w.pods {
		p.endTerm()
	}
	w.judge()
}
