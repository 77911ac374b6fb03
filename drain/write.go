package drain

import (
	"errors"
	"time"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/cork"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/fanout"
	"github.com/holdline/holdline/internal/wire"
)

const (
	// bulkBytes is the write from which a connection counts as catching up.
	bulkBytes = 32 << 10
	// progressBytes is the step in which a slow peer's progress is seen.
	progressBytes = 64 << 10
	// fetchPause lies between tries to read the log during an outage.
	fetchPause = 500 * time.Millisecond
)

// pump writes what the socket takes without waiting: queued control frames,
// then one batch of events. It returns the number of events and gaps.
func (c *conn) pump(batch *fanout.Batch, out *outgoing, now time.Time) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.blocked || c.phase == ended {
		return 0
	}
	if len(c.control) > 0 && !c.writeControl(out) {
		return 0
	}
	if c.phase == closing {
		c.transport.closeWritten()
	}
	if c.cursor == nil || c.phase != serving || c.fetching {
		return 0
	}
	if err := c.cursor.Peek(batch); err != nil {
		c.fetching = true
		position := c.cursor.Position()
		c.helpers.Go(func() { c.fetch(position) })
		return 0
	}
	if batch.Count > 0 {
		c.writeBatch(batch, out)
	}
	more, resumed := c.pass(batch, now)
	if resumed != 0 {
		c.catchingUp.Store(false)
		c.queue(wire.ServerFrame{Type: wire.Resumed, SequenceID: resumed})
	}
	if more && !c.blocked {
		c.server.writers.schedule(c, c.replayTo != 0 || len(batch.Bytes) >= bulkBytes)
	}
	return batch.Count
}

// writeBatch shortens batch to what is written or left to a helper.
func (c *conn) writeBatch(batch *fanout.Batch, out *outgoing) {
	defer out.reset()
	c.transport.frame(batch, out)
	n, end := c.tryWrite(&out.Run), len(out.Bytes)
	if n == out.Len() {
		return
	}
	if c.socket.CanTry() {
		end = out.cut(batch, out.Offset(n))
	}
	if len(batch.Bytes) > fanout.BatchBytes && len(out.scratch) == 0 {
		c.block(batch.Bytes[n:]) // It is one large frame, which is never reused.
		return
	}
	c.block(out.AppendRest(nil, n, end))
}

// writeControl reports whether the socket has taken all the queued frames.
func (c *conn) writeControl(out *outgoing) bool {
	defer out.reset()
	out.Bytes, c.control = c.control, nil
	n := c.tryWrite(&out.Run)
	if n < len(out.Bytes) {
		c.block(out.Bytes[n:])
	}
	return n == len(out.Bytes)
}

func (c *conn) tryWrite(run *cork.Run) int {
	n, err := c.socket.TryWrite(run)
	if err != nil {
		c.writeFailed()
	}
	return n
}

// writeFailed leaves the reader a moment for what the peer sent before it left,
// which may be its last ACK.
func (c *conn) writeFailed() {
	c.phase, c.control = ended, nil
	_ = c.socket.SetReadDeadline(time.Now().Add(lastWriteWait))
}

// block hands the rest of a write to a helper. Nothing else is written meanwhile.
func (c *conn) block(rest []byte) {
	if c.phase == ended {
		return
	}
	c.blocked = true
	c.helpers.Go(func() {
		for len(rest) > 0 {
			n, err := c.socket.Write(rest[:min(len(rest), progressBytes)])
			rest = rest[n:]
			c.mu.Lock()
			if err != nil {
				c.writeFailed()
				c.mu.Unlock()
				return
			}
			c.blocked = len(rest) > 0
			c.progressed()
			c.mu.Unlock()
		}
		c.server.writers.schedule(c, true)
	})
}

// fetch reads the page after position, which is not in memory. It keeps trying
// while the log is away.
func (c *conn) fetch(position uint64) {
	s := c.server
	for {
		page, err := s.hub.Read(c.ctx, position)
		if errors.Is(err, eventlog.ErrExpired) {
			c.refuse(s.cursorRefusal(cursorExpired))
			return
		}
		if err == nil {
			c.mu.Lock()
			c.cursor.Hold(page)
			c.fetching = false
			c.mu.Unlock()
			s.writers.schedule(c, true)
			return
		}
		if !clock.Sleep(c.ctx, fetchPause) {
			return
		}
	}
}
