package ingest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/holdline/holdline/client"
	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/lease"
)

const (
	// successorGrace is how long a leaving leader waits for a spare to become
	// the standby.
	successorGrace = 2 * time.Second
	flushTimeout   = 4 * time.Second
	coverageEvery  = time.Second
	coverageKey    = "coverage"
)

// coverage is how far the leader has stored each platform's events or gaps. It
// tells a successor where to begin, and where a GAP does if it cannot.
type coverage struct {
	Written   time.Time                  `json:"written"`
	Platforms map[string]client.Coverage `json:"platforms"`
}

// lead writes to the log until the pod loses the lease or leaves. An outage of
// the log ends neither: only word that another pod has taken over does.
func (t *term) lead(ctx context.Context, kind string) error {
	log, m := t.opts.Log, &t.opts.Metrics.Upstream
	log.Nudge()
	// leading outlasts ctx, for the last flush.
	leading, depose := context.WithCancelCause(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	defer running.Wait()
	defer depose(nil)
	defer context.AfterFunc(ctx, func() { time.AfterFunc(flushTimeout, func() { depose(context.DeadlineExceeded) }) })()
	running.Go(func() { t.release(ctx, t.standby) })
	leave := make(chan struct{})
	running.Go(func() { depose(t.holdLease(leading, ctx, leave)) })

	q, inherited, err := t.takeOver(leading, &running, depose)
	if err == nil {
		t.opts.Logger.Info("leading", "kind", kind)
		m.Takeovers.WithLabelValues(kind).Inc()
		m.Leader.Set(1)
		defer m.Leader.Set(0)
		keeping, stop := context.WithCancel(leading)
		var keepers sync.WaitGroup
		keepers.Go(func() { t.keepCoverage(keeping, q, inherited) })
		keepers.Go(func() { t.opts.Tail.KeepSaved(keeping) })
		clock.Await(leading, leave)
		stop()
		keepers.Wait()
	}
	cause := context.Cause(leading)
	if cause == nil {
		err = t.storeRest(leading, q, inherited)
	} else if !errors.Is(cause, context.DeadlineExceeded) {
		t.opts.Logger.Info("another pod leads now", "cause", cause)
		err = nil
	}
	depose(nil)
	running.Wait()
	t.release(ctx, t.leader)
	return err
}

// takeOver fences the old leader, reads all that it stored, and starts writing.
func (t *term) takeOver(ctx context.Context, running *sync.WaitGroup, depose func(error)) (*queue, coverage, error) {
	log := t.opts.Log
	var stored coverage
	writer, err := log.Claim(ctx, func(ctx context.Context) error {
		return persist(ctx, func() error { return t.leader.Renew(ctx) })
	})
	if err == nil {
		err = t.opts.Tail.Wait(ctx, writer.Position())
	}
	if err == nil {
		err = persist(ctx, func() error {
			_, err := log.GetState(ctx, coverageKey, &stored)
			return err
		})
	}
	// A platform's first leader leaves a mark before it stores anything, so that
	// even its early death is followed by a GAP.
	inherited := coverage{Written: time.Now(), Platforms: map[string]client.Coverage{}}
	for _, s := range t.sources {
		inherited.Platforms[s.name] = client.Coverage{Through: t.began, Certain: t.began, RereadOwed: true}
	}
	maps.Copy(inherited.Platforms, stored.Platforms)
	if err == nil && len(inherited.Platforms) > len(stored.Platforms) {
		err = persist(ctx, func() error { return log.PutState(ctx, coverageKey, inherited) })
	}
	if err != nil {
		depose(err)
		return nil, inherited, fmt.Errorf("take over the log: %w", err)
	}

	state, _ := t.opts.Tail.Latest()
	q := newQueue(t.opts.BufferBytes, state, t.opts.Metrics, t.resync)
	for _, s := range t.sources {
		s.promote(q, legacy{Coverage: stored.Platforms[s.name], unbroken: stored.Written.After(t.began.Add(-coverageEvery)) && !t.opts.Alone})
	}
	t.queue.Store(q)
	running.Go(func() { depose(q.run(ctx, writer)) })
	return q, inherited, nil
}

func (t *term) resync(name string) {
	t.opts.Logger.Error("the buffer overflowed while the log was down; a GAP follows", "platform", name, "limit_bytes", t.opts.BufferBytes)
	for _, s := range t.sources {
		if s.name == name {
			s.sup.Resync()
		}
	}
}

// holdLease renews the lease until it is lost or leading ends. It closes leave
// when the pod should go without a successor: none is in sight or patience has ended.
func (t *term) holdLease(leading, patience context.Context, leave chan<- struct{}) error {
	giveUp := sync.OnceFunc(func() { close(leave) })
	defer context.AfterFunc(patience, giveUp)()
	var hopeUntil time.Time // zero until the lease is offered
	for leading.Err() == nil {
		offer := hopeUntil.IsZero() && closed(t.offering)
		if offer {
			t.leader.Offer()
			hopeUntil = time.Now().Add(successorGrace)
		}
		// Once it is offered, each nudge may mean that it has been taken.
		if !hopeUntil.IsZero() || t.leader.Age() >= lease.RenewEvery {
			if err := t.leader.Renew(leading); errors.Is(err, lease.ErrLost) {
				return err
			}
		}
		if offer {
			t.opts.Log.Nudge()
		}
		if t.opts.Alone {
			if closed(t.finishing) {
				giveUp()
			}
		} else if !hopeUntil.IsZero() {
			if view, err := t.standby.Observe(leading); err != nil || !view.Vacant {
				hopeUntil = time.Now().Add(successorGrace)
			} else if closed(t.finishing) && time.Now().After(hopeUntil) {
				giveUp()
			}
		}
		t.syncPauses(leading)
		if hopeUntil.IsZero() {
			t.pause(leading, t.offering)
		} else {
			t.pause(leading, t.finishing)
		}
	}
	return leading.Err()
}

func (t *term) keepCoverage(ctx context.Context, q *queue, inherited coverage) {
	for clock.Sleep(ctx, coverageEvery) {
		if err := t.storeCoverage(ctx, q, inherited); err != nil {
			t.opts.Logger.Debug("storing coverage", "error", err)
		}
	}
}

// storeCoverage records how far the feeds had come, once all of that is stored.
func (t *term) storeCoverage(ctx context.Context, q *queue, inherited coverage) error {
	now := coverage{Platforms: maps.Clone(inherited.Platforms)}
	for _, s := range t.sources {
		c, before := s.sup.Coverage(), inherited.Platforms[s.name]
		c.Through, c.Certain = clock.Later(c.Through, before.Through), clock.Later(c.Certain, before.Certain)
		for feed, through := range before.Polled {
			c.Polled[feed] = clock.Later(c.Polled[feed], through)
		}
		now.Platforms[s.name] = c
	}
	if err := q.flush(ctx); err != nil {
		return err
	}
	if t.leader.Age() >= lease.TTL {
		return errors.New("the lease may have lapsed")
	}
	now.Written = time.Now()
	return t.opts.Log.PutState(ctx, coverageKey, now)
}

// storeRest ends a term that has no successor.
func (t *term) storeRest(ctx context.Context, q *queue, inherited coverage) error {
	t.stopFeeds()
	ctx, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	if err := q.flush(ctx); err != nil {
		if errors.Is(context.Cause(ctx), lease.ErrLost) {
			return nil // a successor came after all
		}
		return fmt.Errorf("%d bytes of events could not be stored; the next leader writes a GAP for them: %w", q.size(), err)
	}
	// Without these two the next start has a longer GAP and more to read.
	if err := errors.Join(t.storeCoverage(ctx, q, inherited), t.opts.Tail.Save(ctx)); err != nil {
		t.opts.Logger.Warn("state could not be saved", "error", err)
	}
	return nil
}

// persist calls try until it succeeds, the lease is lost or ctx ends.
func persist(ctx context.Context, try func() error) error {
	for {
		if err := try(); err == nil || errors.Is(err, lease.ErrLost) {
			return err
		}
		if !clock.Sleep(ctx, pollEvery/2) {
			return ctx.Err()
		}
	}
}
