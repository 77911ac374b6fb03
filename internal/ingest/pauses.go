package ingest

import (
	"context"
	"time"

	"github.com/holdline/holdline/client"
	"github.com/holdline/holdline/internal/clock"
)

// A platform's pause is kept in the state bucket, so that it holds for every
// pod of the tenant and across restarts.
func pauseKey(u Upstream) string { return "pause." + u.Platform.Name() }

// syncPauses adopts the stored pauses. During an outage each pod has its own.
func (t *term) syncPauses(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, pollEvery)
	defer cancel()
	for _, u := range t.opts.Upstreams {
		_, _ = t.adoptPause(ctx, u)
	}
}

func (t *term) adoptPause(ctx context.Context, u Upstream) (stored client.Pause, err error) {
	if _, err = t.opts.Log.GetState(ctx, pauseKey(u), &stored); err == nil {
		u.Breaker.Extend(stored)
	}
	return stored, err
}

// sharePauses stores this pod's pauses until ctx ends. It keeps looking while
// one runs, since two pods that write together may overwrite each other.
func (t *term) sharePauses(ctx context.Context, u Upstream) {
	for ctx.Err() == nil {
		own, changed := u.Breaker.Watch()
		if !time.Now().Before(own.Until) {
			clock.Await(ctx, changed)
			continue
		}
		stored, err := t.adoptPause(ctx, u)
		own, changed = u.Breaker.Watch()
		if err == nil && (own.Until.After(stored.Until) || own.Open && !stored.Open) && t.opts.Log.PutState(ctx, pauseKey(u), own) == nil {
			t.opts.Log.Nudge()
		}
		wait, cancel := context.WithTimeout(ctx, 2*pollEvery)
		clock.Await(wait, changed)
		cancel()
	}
}
