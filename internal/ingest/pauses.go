package ingest

import (
	"context"
	"time"

	"github.com/holdline/holdline/client"
	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/eventlog"
)

// A platform's pause is kept in the state bucket, so that it holds for every
// pod of the tenant and across restarts.
func pauseKey(u Upstream) string { return "pause." + u.Platform.Name() }

const (
	// pausePoll is how often the stored pauses are read when no nudge comes. A pod that
	// stores one nudges the others, so this only makes up for a nudge that was lost.
	pausePoll = 2 * time.Second
	// pauseReadTimeout bounds such a read, and pauseCheck is how often a pod that has a
	// pause checks that it is stored.
	pauseReadTimeout = 500 * time.Millisecond
	pauseCheck       = time.Second
)

// ObeyStoredPause applies the tenant's throttling pause, if it can be read. It is
// for a caller that makes a request while no feed runs.
func (u Upstream) ObeyStoredPause(ctx context.Context, log *eventlog.Log) {
	_, _ = u.adoptPause(ctx, log)
}

func (u Upstream) adoptPause(ctx context.Context, log *eventlog.Log) (stored client.Pause, err error) {
	_, err = log.GetState(ctx, pauseKey(u), &stored)
	if err == nil {
		u.Breaker.Extend(stored)
	}
	return stored, err
}

// adoptPauses obeys the stored pauses. During an outage each pod has its own.
func (in *Ingest) adoptPauses(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, pauseReadTimeout)
	defer cancel()
	for _, u := range in.opts.Upstreams {
		u.ObeyStoredPause(ctx, in.opts.Log)
	}
}

// sharePauses stores this pod's pauses until ctx ends. It keeps looking while
// one runs, since two pods that write together may overwrite each other.
func (in *Ingest) sharePauses(ctx context.Context, u Upstream) {
	for ctx.Err() == nil {
		own, changed := u.Breaker.Watch()
		if !time.Now().Before(own.Until) {
			clock.Await(ctx, changed)
			continue
		}
		stored, err := u.adoptPause(ctx, in.opts.Log)
		own, changed = u.Breaker.Watch()
		// A stored pause that still ends later than ours is one that the breaker found
		// too long, such as the 24 hours that an earlier release could store.
		if err == nil && (!own.Until.Equal(stored.Until) || own.Open && !stored.Open) {
			in.storePause(ctx, u, own)
		}
		wait, cancel := context.WithTimeout(ctx, pauseCheck)
		clock.Await(wait, changed)
		cancel()
	}
}

// storePause leaves a failure to the next look.
func (in *Ingest) storePause(ctx context.Context, u Upstream, p client.Pause) {
	if err := in.opts.Log.PutState(ctx, pauseKey(u), p); err == nil {
		in.opts.Log.Nudge()
	}
}
