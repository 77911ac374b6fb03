// Package rounds lets the events of a busy tenant share the work that does not depend on
// how many there are: waking the process, a synced append, and a write to each consumer.
// That work costs many times as much as one event.
//
// While events are frequent, the upstream sockets are read in rounds, and the log is
// appended to at most once a round, as soon as they have been read. On a quiet tenant there are
// no rounds and nothing waits.
package rounds

import (
	"context"
	"sync"
	"time"

	"github.com/holdline/holdline/internal/clock"
)

const (
	// Rounds are maxInterval apart up to lowRate events a second, and come closer as they
	// fill, down to minInterval from highRate.
	minInterval, maxInterval = 9 * time.Millisecond, 30 * time.Millisecond
	lowRate, highRate        = 400, 900
	// An append to several replicas costs several times as much. So while rounds are at
	// least this far apart, such a log gets an append in every other one.
	sparingInterval = 20 * time.Millisecond
	// promptFor is how long ReadPromptly lasts.
	promptFor = 2 * time.Second
	// busyRate, in events a second, is from where a round holds two events.
	busyRate = 2 * float64(time.Second) / float64(maxInterval)
)

// Schedule is one pod's rounds. The zero value has none until Adjust finds the tenant
// busy. Its methods may be called concurrently.
type Schedule struct {
	mu sync.Mutex
	// interval is zero while the tenant is quiet.
	interval time.Duration
	// sparing is set while every other round goes without an append. appended is the time
	// of the latest that has one.
	sparing  bool
	appended time.Time
	// Until promptUntil, no reader waits for a round.
	promptUntil time.Time
	// current began last. next is nil unless somebody waits for it.
	current, next *round
	// totals are the arguments of the last two calls of Adjust, the older first.
	totals [2]total
}

type total struct {
	events uint64
	at     time.Time
}

type round struct {
	// begun is closed at its time. read is closed once its readers have finished too, or
	// else when the next round begins.
	begun, read chan struct{}

	// Guarded by the Schedule's mu.
	at      time.Time
	timer   *time.Timer
	readers int
	// offered is set once an append has been made in it, or has passed it over.
	offered bool
}

// Adjust sets the interval from the recent rate of events, given how many have arrived
// in all and whether the log has several replicas. Call it about ten times a second.
func (s *Schedule) Adjust(events uint64, replicated bool, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.totals[0]
	s.totals = [2]total{s.totals[1], {events, now}}
	s.interval = 0
	if rate := float64(events-before.events) / now.Sub(before.at).Seconds(); rate >= busyRate {
		fullness := min(max((rate-lowRate)/(highRate-lowRate), 0), 1)
		s.interval = maxInterval - time.Duration(fullness*float64(maxInterval-minInterval))
	}
	s.sparing = replicated && s.interval >= sparingInterval
}

// ReadPromptly has the sockets read at once, now and for a while, because the times at
// which events arrive matter. Appends stay in rounds.
func (s *Schedule) ReadPromptly() {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	s.promptUntil = now.Add(promptFor)
	if r := s.next; r != nil && r.readers > 0 && r.timer.Stop() {
		r.at = now
		r.timer.Reset(0)
	}
}

// AwaitAppend returns when the caller's next append is due, or when ctx ends.
func (s *Schedule) AwaitAppend(ctx context.Context) {
	for {
		r, due := s.roundToAppend()
		if r == nil || !clock.Await(ctx, r.read) || due {
			return
		}
	}
}

// roundToAppend returns the first round that it has not returned yet, or nil on a quiet
// tenant. due is false if the append has to pass that round over.
func (s *Schedule) roundToAppend() (r *round, due bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.interval == 0 {
		return nil, true
	}
	r = s.current
	if r == nil || r.offered {
		r = s.upcoming()
	}
	r.offered = true
	if s.sparing && r.at.Sub(s.appended) < 3*s.interval/2 {
		return r, false
	}
	s.appended = r.at
	return r, true
}

// join makes the caller a reader of the next round, until it calls leave. It returns nil
// if the caller should read at once.
func (s *Schedule) join() *round {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.interval == 0 || time.Now().Before(s.promptUntil) {
		return nil
	}
	r := s.upcoming()
	r.readers++
	return r
}

// leave ends a reader's part in a round that has begun.
func (s *Schedule) leave(r *round) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r.readers--
	if r.readers == 0 && r == s.current {
		close(r.read)
	}
}

// upcoming returns the next round, and sets its timer if it is the first to ask. The
// caller holds s.mu.
func (s *Schedule) upcoming() *round {
	if s.next == nil {
		s.next = &round{begun: make(chan struct{}), read: make(chan struct{}), at: time.Now()}
		if s.current != nil {
			s.next.at = clock.Later(s.next.at, s.current.at.Add(s.interval))
		}
		s.next.timer = time.AfterFunc(time.Until(s.next.at), s.begin)
	}
	return s.next
}

func (s *Schedule) begin() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current != nil && s.current.readers > 0 {
		close(s.current.read)
	}
	s.current, s.next = s.next, nil
	close(s.current.begun)
	if s.current.readers == 0 {
		close(s.current.read)
	} else {
		s.upcoming() // It ends the wait for a reader that is stuck.
	}
}

type contextKey struct{}

// NewContext returns a context whose sockets are read on s. See Enlist.
func NewContext(ctx context.Context, s *Schedule) context.Context {
	return context.WithValue(ctx, contextKey{}, s)
}
