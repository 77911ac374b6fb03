package drain

import (
	"context"
	"time"

	"github.com/holdline/holdline/heartbeat"
	"github.com/holdline/holdline/internal/auth"
	"github.com/holdline/holdline/internal/wire"
)

// watch starts the timers of an accepted connection: pings, and token expiry.
func (c *conn) watch() {
	c.monitor = heartbeat.Start(heartbeat.Config{
		Ping:         c.ping,
		PingInterval: c.server.opts.PingInterval,
		PongTimeout:  c.server.opts.PongTimeout,
		OnDead:       c.dead,
	})
	if !c.grant.Expires.IsZero() {
		c.expiry = time.AfterFunc(time.Until(c.grant.Expires), c.expire)
	}
}

// ping forgives a late pong from a peer that is working through a backlog, or
// whose pong waits behind a SEND that we are still storing.
func (c *conn) ping(ctx context.Context) error {
	c.mu.Lock()
	before := c.progress
	if c.phase == serving && c.replayTo == 0 && c.ledger.skip(c.cursor.Position()) {
		c.checkpoint(c.ledger.told, wire.StatusActive)
	}
	c.session.Refresh(c.ledger.acked)
	c.mu.Unlock()

	sent := time.Now()
	err := c.ws.Ping(ctx)
	if err == nil {
		c.server.rtt.Observe(time.Since(sent).Seconds())
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.busySince(before) || c.phase >= closing { // A close has its own deadline.
		return nil
	}
	return err
}

// busySince reports whether there is a good reason for an answer to be late,
// given an earlier value of progress. The caller holds mu.
func (c *conn) busySince(progress uint32) bool { return c.progress != progress || c.sending }

func (c *conn) dead(error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.blocked {
		c.cutLocked(reasonStalled)
	} else {
		c.cutLocked(reasonPongTimeout)
	}
}

func (c *conn) expire() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase < closing {
		c.checkpoint(c.ledger.resumeFrom(c.cursor.Position()), wire.StatusActive)
		c.refuseLocked(tokenExpired.because(auth.ErrExpired.Error() + ": resume with a new one"))
	}
}

// checkpoint queues a CHECKPOINT. The caller holds mu.
func (c *conn) checkpoint(id uint64, status string) {
	c.ledger.told = id
	c.queue(wire.ServerFrame{
		Type: wire.Checkpoint, SequenceID: id, Timestamp: wire.Time{Time: time.Now()},
		Status: status, ReconnectEndpoint: wire.StreamPath,
	})
}
