package client

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/holdline/holdline/heartbeat"
	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/overlap"
	"github.com/holdline/holdline/platforms"
)

const (
	// settle is how long both links run at the least; catchUp is how much longer
	// the old one gets to reach the point at which the new one began.
	settle  = 250 * time.Millisecond
	catchUp = 3 * time.Second
	// maxHeldBytes bounds what the new link may bring meanwhile.
	maxHeldBytes = 16 << 20
)

var errNoAnswer = errors.New("the new link answered no ping")

// handover is a replacement under way. The old link's events go on flowing and
// the new link's are held back, so that their order is kept.
type handover struct {
	delivered overlap.Ledger // by the old link, from before the new one opened
	next      *session
	held      []heldMessage
	prints    []platforms.Fingerprint // of the held events
	heldBytes int
	over      chan struct{}
}

type heldMessage struct {
	at time.Time
	platforms.Message
}

// copies filters out what the new link repeats of the old.
type copies struct {
	*overlap.Ledger
	until time.Time
}

func (h *handover) hold(at time.Time, message platforms.Message) bool {
	if h.heldBytes > maxHeldBytes {
		return false
	}
	h.held = append(h.held, heldMessage{at, message})
	h.heldBytes += 64
	for _, e := range message.Events {
		h.prints = append(h.prints, e.Print)
		h.heldBytes += len(e.Data)
	}
	return true
}

// awaitWord waits for the link's next message, because replacing one that has
// gone silent would hide what it missed. A short-lived link has no time for that.
func (f *feed) awaitWord(ctx context.Context, s *session) {
	began := time.Now()
	ctx, cancel := context.WithTimeout(ctx, time.Since(s.opened)/20)
	defer cancel()
	for spoke := false; !spoke && s.ctx.Err() == nil && clock.Sleep(ctx, settle/10); {
		f.mu.Lock()
		spoke = s.lastLive.After(began)
		f.mu.Unlock()
	}
}

// replace opens a new link before it leaves old, trying for as long as old
// lives. It reports whether the feed has a new current link.
func (f *feed) replace(ctx context.Context, old *session, why string) bool {
	waiting, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(old.ctx, cancel)()
	if old.ctx.Err() != nil {
		return false
	}
	f.enter(stateReplacing)
	retry := newRetry(f.sup.opts.Timing, f.sup.opts.PodID, "replace "+f.name)
	for f.sup.opts.Breaker.wait(waiting) {
		select {
		case f.sup.replacing <- struct{}{}:
		case <-waiting.Done():
			return false
		}
		err := f.overlap(ctx, old)
		<-f.sup.replacing
		f.mu.Lock()
		f.tries, f.lastError = attempts{err: err}, cmp.Or(err, f.lastError)
		f.mu.Unlock()
		if f.sup.publish(); err == nil {
			f.sup.meters.replaced(why)
			f.enter(stateConnected)
			f.logger.Info("upstream link replaced", "reason", why)
			return true
		}
		if ctx.Err() == nil {
			f.logger.Warn("the replacement failed; keeping the old link", "error", err)
		}
		clock.Sleep(waiting, max(retry.next(), time.Until(failureOf(err, platforms.Unreachable).RetryAt)))
	}
	return false
}

// overlap is one attempt at a replacement. If it fails, old is still current.
func (f *feed) overlap(ctx context.Context, old *session) error {
	h := &handover{over: make(chan struct{})}
	defer close(h.over)
	f.setHandover(h)
	defer f.setHandover(nil)
	next, err := f.open(ctx, true)
	if err != nil {
		return err
	}
	f.mu.Lock()
	h.next = next
	f.mu.Unlock()
	next.start()
	// A shutdown does not wait for pongs.
	defer context.AfterFunc(ctx, func() { old.fail(errLeft); next.fail(errLeft) })()

	joined := f.awaitJoin(h, old)
	if next.ctx.Err() != nil {
		return next.close()
	}
	if !joined {
		old.fail(heartbeat.ErrStale)
	}
	cause := old.close()

	f.mu.Lock()
	defer f.mu.Unlock()
	if !joined || !failureOf(cause, "").Since.IsZero() {
		f.lose(cause)
		f.endGap(next.opened)
	}
	h.delivered.Seal(h.prints)
	f.begin(next)
	f.handover = nil
	f.copies = &copies{&h.delivered, time.Now().Add(overlap.Tolerance)}
	for _, m := range h.held {
		f.pass(m.at, m.Message)
	}
	// What is left from before the new link opened was never sent to it.
	h.delivered.Forget(next.opened)
	return nil
}

// awaitJoin waits until the old link has delivered everything from before the
// new one opened, and reports whether that could be shown.
func (f *feed) awaitJoin(h *handover, old *session) bool {
	answered := old.answers()
	clock.Sleep(old.ctx, settle-time.Since(h.next.opened))
	if !h.next.answers() {
		h.next.fail(errNoAnswer)
		return false
	}
	for deadline := time.Now().Add(catchUp); ; clock.Sleep(old.ctx, settle/10) {
		f.mu.Lock()
		quiet, spoke := len(h.prints) == 0, old.lastLive.After(h.next.opened)
		met := !quiet && h.delivered.Resembles(h.prints[0])
		f.mu.Unlock()
		switch {
		case met:
			return true
		case quiet, old.ctx.Err() != nil:
			return answered
		case time.Now().After(deadline):
			// Either the links' copies differ, or the old one has gone silent.
			return answered && spoke
		}
	}
}

func (f *feed) setHandover(h *handover) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.handover = h
}
