package socket

import (
	"context"
	"sync"
)

// watch closes a connection if the context of a read ends during that read. Reads nearly
// always have the same context, and watching it anew would cost a tenth of each. The zero
// value is ready, and its methods may be called concurrently.
type watch struct {
	mu      sync.Mutex
	done    <-chan struct{} // of the context that is watched
	release func() bool     // nil unless one is
	reading bool
}

// begin is called before a read. The caller then checks that ctx has not ended already.
func (w *watch) begin(ctx context.Context, c *Conn) {
	done := ctx.Done()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.reading = true
	if w.release != nil && done == w.done {
		return
	}
	w.stopLocked()
	w.done, w.release = done, context.AfterFunc(ctx, func() {
		if w.isReading(done) {
			c.Close()
		}
	})
}

func (w *watch) isReading(done <-chan struct{}) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.reading && w.done == done
}

func (w *watch) end() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.reading = false
}

// stop lets go of the context, which would otherwise keep a closed connection in memory.
func (w *watch) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.stopLocked()
}

func (w *watch) stopLocked() {
	if w.release != nil {
		w.release()
		w.release = nil
	}
}
