package faultsim

import (
	"slices"
	"time"
)

// oracle records when each topic's events are owed to the log.
type oracle struct {
	// required has the times for each topic. The last may still be open.
	required [topicCount][]period
	deleted  topicSet
	leader   *pod
	// leftAt is when that leader closed its links in order to exit, or zero.
	leftAt time.Duration
	starts []period // of the pods
	// forgotten is the log's last record when a leader found the state bucket deleted.
	// Any hole before that was known only to the bucket.
	forgotten time.Duration
	// reread is when each topic's state was last read.
	reread [topicCount]time.Duration
}

const open = 1000 * time.Hour

// notePlan makes a leader's listing binding. A topic then has a moment to be subscribed.
func (w *world) notePlan(p *pod, wanted topicSet) {
	if p != w.leader || p.term.ended {
		return
	}
	for topic := range topicCount {
		if wanted.has(topic) && w.existing.has(topic) {
			w.own(topic, w.now+2*time.Second)
		}
	}
}

func (w *world) own(topic int, from time.Duration) {
	if required := w.required[topic]; len(required) == 0 || required[len(required)-1].to != open {
		w.required[topic] = append(required, period{from, open})
	}
}

// disown ends the debt a little before the given time, since a topic that is given up on purpose
// takes what is on its way with it, and a silence that has yet to show.
func (w *world) disown(topic int, at time.Duration) {
	if required := w.required[topic]; len(required) > 0 && required[len(required)-1].to == open {
		last := &required[len(required)-1]
		last.to = at - 7*time.Second
		for _, silence := range w.silenced {
			if silence.to >= at-7*time.Second {
				last.to = min(last.to, silence.from)
			}
		}
	}
}

// noteLeader follows the settings of each new leader. If the one before has left on
// purpose, and no other pod's settings name a topic, nothing has asked for it since then.
func (w *world) noteLeader(p *pod) {
	for topic := range topicCount {
		if !queues.has(topic) || p.configured.has(topic) {
			continue
		}
		asked := slices.ContainsFunc(w.pods, func(o *pod) bool { return o != w.leader && o.configured.has(topic) })
		if w.leftAt == 0 || asked {
			w.disown(topic, w.now)
		} else {
			w.disown(topic, w.leftAt)
		}
	}
	w.leader, w.leftAt = p, 0
}

func (w *world) noteReread(topics topicSet) {
	w.counts["repair: state was read again"]++
	for topic := range topicCount {
		if topics.has(topic) {
			w.reread[topic] = w.now
		}
	}
}

// noteForgetting follows a leader that finds no stored coverage.
func (w *world) noteForgetting(p *pod, position int) {
	for _, r := range w.log[:position] {
		if r.event.Data != nil {
			w.forgotten = max(w.forgotten, r.to)
		}
	}
	for topic := range topicCount {
		if queues.has(topic) && !p.configured.has(topic) {
			w.required[topic] = nil
		}
	}
}

func within(periods []period, at, before, after time.Duration) bool {
	return slices.ContainsFunc(periods, func(p period) bool { return at >= p.from-before && at <= p.to+after })
}

// judge compares the log with what the platform sent.
func (w *world) judge() {
	var gaps []period
	var stored [topicCount][]int // indexes into the log
	for i, r := range w.log {
		switch {
		case r.gap:
			// A GAP's times are only as good as the wall clocks that it was pieced together from.
			gaps = append(gaps, period{r.from - w.skewed, r.to})
			w.counts["repair: a GAP was written, "+string(r.reason)]++
			if w.gentle && !w.mixed && w.copies != ownBodies && !w.lossy {
				w.failf("a GAP from %v to %v, %s, although one pod was well", r.from, r.to, r.reason)
			}
		case r.event.Data != nil:
			topic := w.sent[serialOf(r.event)].topic
			stored[topic] = append(stored[topic], i)
		}
	}
	for topic := range topicCount {
		var missing []int
		if w.distinct(topic) {
			missing = w.judgeBySerial(topic, stored[topic])
		} else {
			missing = w.judgeByContent(topic, stored[topic], gaps)
		}
		for _, serial := range missing {
			w.judgeMissing(serial, stored[topic], gaps)
		}
	}
}

// judgeBySerial checks that events are stored once and in order, and returns the rest.
func (w *world) judgeBySerial(topic int, stored []int) (missing []int) {
	have, last := map[int]bool{}, -1
	for _, i := range stored {
		serial := serialOf(w.log[i].event)
		switch {
		case have[serial]:
			w.failf("#%d is stored twice", serial)
		case serial < last:
			w.failf("#%d is stored after #%d", serial, last)
		}
		have[serial], last = true, max(last, serial)
	}
	for serial, e := range w.sent {
		if e.topic == topic && !have[serial] {
			missing = append(missing, serial)
		}
	}
	return missing
}

// judgeByContent is for events that two links cannot tell apart. A stored one may stand
// for another with the same body, and doubt may double one.
func (w *world) judgeByContent(topic int, stored []int, gaps []period) (missing []int) {
	have := map[int]int{}
	for _, i := range stored {
		have[serialOf(w.log[i].event)]++
	}
	var extra []int
	for _, i := range stored {
		if serial := serialOf(w.log[i].event); have[serial] > 1 {
			have[serial]--
			extra = append(extra, serial)
		}
	}
	for serial, e := range w.sent {
		if e.topic != topic || have[serial] > 0 {
			continue
		}
		twin := slices.IndexFunc(extra, func(o int) bool { return w.sent[o].body == e.body })
		if twin >= 0 && !within(gaps, e.at, 0, 0) {
			extra = slices.Delete(extra, twin, twin+1)
		} else {
			missing = append(missing, serial)
		}
	}
	if i := slices.IndexFunc(extra, w.standsApart); i >= 0 && w.gentle && w.copies != ownBodies && !w.lossy {
		w.failf("#%d on topic %d, sent at %v, is stored twice in doubt", extra[i], topic, w.sent[extra[i]].at)
	}
	w.counts["outcome: an event that cannot be told from others was stored twice"] += len(extra)
	return missing
}

// standsApart reports whether no equal event was sent closer to this one than two
// links' latencies can differ.
func (w *world) standsApart(serial int) bool {
	e := w.sent[serial]
	for _, o := range w.sent {
		if o.topic == e.topic && o.body == e.body && o.at != e.at && (o.at-e.at).Abs() < 50*ms {
			return false
		}
	}
	return true
}

func (w *world) judgeMissing(serial int, stored []int, gaps []period) {
	e := w.sent[serial]
	if !within(w.required[e.topic], e.at, 0, 0) || e.at < w.forgotten {
		return
	}
	// Nothing shows that a link dropped an event and went on, unless another has it and
	// it can be told from the others.
	unknowable := within(w.hushed, e.at, 0, 0) && e.received == 0 || !w.distinct(e.topic) && within(w.hushed, e.at, 8*time.Second, 8*time.Second)
	// A leader cannot tell whether an event from before its start is stored.
	lived := e.received != 0 && !within(w.starts, e.at, 15*time.Second, pingEvery) && !within(w.rough, e.received, 20*time.Second, 10*time.Second)
	next := slices.IndexFunc(stored, func(i int) bool { return serialOf(w.log[i].event) > serial })
	overtaken := next >= 0 && w.log[stored[next]].stored < e.received+1500*ms
	switch {
	case within(gaps, e.at, 0, 0):
		w.counts["outcome: an event is missing inside a GAP"]++
	case unknowable, within(w.hushed, e.at, 0, 0) && !lived:
		w.counts["outcome: an event was dropped with no trace on any line"]++
		return
	default:
		w.failf("#%d, sent at %v on topic %d, is lost with no GAP", serial, e.at, e.topic)
	}
	if lived && !overtaken && !within(w.hushed, e.at, 0, 2*time.Second) && w.distinct(e.topic) {
		w.failf("#%d was received at %v and is not in the log", serial, e.received)
	}
	last := w.required[e.topic][len(w.required[e.topic])-1]
	if next < 0 && last.to == open && w.reread[e.topic] < e.at {
		w.failf("topic %d misses its last event, #%d, and its state was not read again", e.topic, serial)
	}
}
