package ingest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/lease"
	"github.com/holdline/holdline/internal/node"
)

const retryPause = 250 * time.Millisecond

// term is one claim of the log, and the writing that follows it.
type term struct {
	id     uint64
	ctx    context.Context
	cancel context.CancelFunc

	// These are set before the node hears that the claim has succeeded.
	queue    *queue
	coverage *coverageStore
	// stopSaving ends the routine saves of current state, and waits for them.
	stopSaving func()
}

// claim starts the goroutine that takes over the log and then writes it for the given
// term. The caller holds in.mu.
func (in *Ingest) claim(id uint64) {
	t := &term{id: id}
	t.ctx, t.cancel = context.WithCancel(in.work)
	in.term = t
	in.running.Go(func() {
		writer, stored, err := in.takeOver(t)
		if errors.Is(err, lease.ErrLost) {
			in.step(func(now node.Instant) { in.node.Deposed(id, now) })
		}
		if err != nil {
			return
		}
		in.step(func(now node.Instant) { in.node.Claimed(id, stored, now) })
		if err := t.queue.run(t.ctx, writer, &in.schedule); errors.Is(err, eventlog.ErrFenced) {
			in.step(func(now node.Instant) { in.node.Fenced(id, now) })
		}
	})
}

// takeOver fences the old leader, and reads all that it stored.
func (in *Ingest) takeOver(t *term) (*eventlog.Writer, node.Stored, error) {
	ctx, log := t.ctx, in.opts.Log
	writer, err := log.Claim(ctx, func(ctx context.Context) error {
		return retryWhileLeased(ctx, func() error { return in.leases[node.LeaderLease].Renew(ctx) })
	})
	if err == nil {
		err = in.opts.Tail.Wait(ctx, writer.Position())
	}
	if err != nil {
		return nil, node.Stored{}, err
	}
	t.coverage = &coverageStore{log: log}
	if err := retryWhileLeased(ctx, func() error { return t.coverage.load(ctx) }); err != nil {
		return nil, node.Stored{}, err
	}
	state, _ := in.opts.Tail.Latest()
	stored := t.coverage.inherited.forNode()
	for i := range state {
		if r := &state[i]; !r.IsRow() { // A row shows nothing about how far a feed has come.
			stored.LastRecord[r.Source] = max(stored.LastRecord[r.Source], clock.Steady(r.Time))
		}
	}
	t.queue = newQueue(in.opts.BufferBytes, in.opts.Tail, writer.Position(), in.opts.Metrics, in.resync)
	t.queue.boards = newBoards(state, in.books)
	return writer, stored, nil
}

// lead needs in.mu. kind is empty if the pod has claimed the log again as its leader.
func (in *Ingest) lead(kind string) {
	t, m := in.term, &in.opts.Metrics.Upstream
	in.queue.Store(t.queue)
	m.Leader.Set(1)
	if kind != "" {
		in.opts.Logger.Info("leading", "kind", kind)
		m.Takeovers.WithLabelValues(kind).Inc()
	}
	for _, s := range in.links.supervisors {
		s.Lead()
	}
	ctx, cancel := context.WithCancel(t.ctx)
	saved := make(chan struct{})
	in.running.Go(func() {
		defer close(saved)
		in.opts.Tail.KeepSaved(ctx)
	})
	t.stopSaving = sync.OnceFunc(func() { cancel(); <-saved })
}

// follow ends the pod's term, and records an error if the pod exits with events that
// are not stored. The caller holds in.mu.
func (in *Ingest) follow(unflushed bool) {
	t, q := in.term, in.queue.Swap(nil)
	t.cancel()
	in.opts.Metrics.Upstream.Leader.Set(0)
	for _, s := range in.links.supervisors {
		s.Follow()
	}
	if in.links.stop == nil {
		in.links = in.newLinks()
	}
	switch state := in.node.State(); {
	case q == nil && state == node.Closing:
		in.err = errors.New("the log could not be taken over in time; the next leader writes a GAP")
	case q != nil && unflushed && q.size() > 0:
		in.err = fmt.Errorf("%d bytes of events could not be stored; the next leader writes a GAP for them", q.size())
	}
}

// save stores a checkpoint once the queue has been stored up to it. It needs in.mu.
func (in *Ingest) save(cp *node.Checkpoint, now time.Time) {
	t, last := in.term, in.node.State() == node.Flushing
	record := coverage{Written: now, Platforms: map[string]summary{}}
	for i, name := range in.names {
		s := newSummary(in.counted[i].summarise(in.node.Merge(name), now), in.links.supervisors[i].Coverage().RereadOwed, now)
		s.DownSince = in.counted[i].outageSince(&t.coverage.inherited, name)
		record.Platforms[name] = s
	}
	reached := t.queue.mark()
	in.running.Go(func() {
		var err error
		select {
		case cp.Position = <-reached:
		case <-t.ctx.Done():
			return
		}
		switch {
		case cp.Position == 0:
			err = errors.New("events are being dropped")
		case in.leases[node.LeaderLease].Age() >= lease.TTL:
			err = errors.New("the lease may have lapsed")
		default:
			err = t.coverage.store(t.ctx, record, cp)
		}
		if err != nil {
			in.opts.Logger.Debug("storing coverage", "error", err)
			cp.Position = 0
		} else if last {
			in.saveState(t)
		}
		in.step(func(now node.Instant) { in.node.Saved(t.id, cp.Position, now) })
	})
}

// saveState spares the next start the reading of much of the log.
func (in *Ingest) saveState(t *term) {
	t.stopSaving()
	if err := in.opts.Tail.Save(t.ctx); err != nil {
		in.opts.Logger.Warn("state could not be saved", "error", err)
	}
}

func (in *Ingest) resync(platform string) {
	in.opts.Logger.Error("the buffer overflowed while the log was down; a GAP follows", "platform", platform, "limit_bytes", in.opts.BufferBytes)
	in.mu.Lock()
	defer in.mu.Unlock()
	in.links.supervisors[slices.Index(in.names, platform)].Resync()
}

// retryWhileLeased calls try until it succeeds, the lease is lost or ctx ends.
func retryWhileLeased(ctx context.Context, try func() error) error {
	for {
		if err := try(); err == nil || errors.Is(err, lease.ErrLost) {
			return err
		}
		if !clock.Sleep(ctx, retryPause) {
			return ctx.Err()
		}
	}
}
