package genesys

import (
	"maps"
	"slices"
	"time"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/fault"
)

// A lapse is a time in which a feed was connected without one of its topics.
// All that follows, but for owe, needs the feed's turn.

// checkNotEmpty fails if ch has been refused everything although topics were
// flowing, which the next try then offers again. Its socket would pass for
// coverage, and take the place of one that works.
func (f *feed) checkNotEmpty(ch *channel) error {
	if len(ch.standing) > 0 {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	i := slices.IndexFunc(f.planned, func(t topic) bool { return f.flows(t.key) && f.refused[t.key] != "" })
	if i < 0 {
		return nil
	}
	reason := f.refused[f.planned[i].key]
	f.refused = maps.Clone(f.refused)
	maps.DeleteFunc(f.refused, func(key, _ string) bool { return f.flows(key) })
	f.sinceRetry = f.retryEvery
	ch.muteDials.Add(1) // the fault may be the channel's
	return fault.New(platforms.Forbidden, "subscribe: every topic was refused, such as %s: %s", f.planned[i].name, reason)
}

// flows needs f.mu.
func (f *feed) flows(key string) bool {
	_, ok := f.flowing[key]
	return ok
}

// note takes ch's topics for those that flow, and begins a lapse for each that
// has ceased to.
func (f *feed) note(ch *channel) {
	f.mu.Lock()
	defer f.mu.Unlock()
	wanted := keys(f.planned)
	maps.DeleteFunc(f.lapsed, func(key string, _ time.Time) bool { return !wanted[key] })
	for key, t := range f.flowing {
		if wanted[key] && !ch.has(t) && f.lapsed[key].IsZero() {
			f.lapsed[key], f.retryEvery = f.noted, 1
		}
	}
	for key := range ch.standing {
		f.grew = f.grew || !f.flows(key) && f.current != nil
	}
	f.flowing, f.noted = maps.Clone(ch.standing), time.Now()
}

// owe begins a lapse for each planned topic of the users or queues that does not flow.
func (f *feed) owe(s subject, since time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, t := range f.planned {
		if t.subject == s && !f.flows(t.key) && f.refused[t.key] == "" && f.lapsed[t.key].IsZero() {
			f.lapsed[t.key] = since
		}
	}
}

// endLapses returns a failure, dated from the earliest, if lapsed topics flow again.
func (f *feed) endLapses() *platforms.Failure {
	f.mu.Lock()
	defer f.mu.Unlock()
	var starts []time.Time
	for key, since := range f.lapsed {
		if f.flows(key) {
			starts = append(starts, since)
			delete(f.lapsed, key)
		}
	}
	if len(starts) == 0 {
		return nil
	}
	failure := fault.New(platforms.SubscriptionsLost, "%d topics flow again after a time without a subscription", len(starts))
	failure.Since = slices.MinFunc(starts, time.Time.Compare)
	return failure
}
