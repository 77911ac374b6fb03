package drain

import (
	"bytes"
	"context"
	"strconv"
	"time"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/cork"
	"github.com/holdline/holdline/internal/fanout"
	"github.com/holdline/holdline/internal/wire"
)

// Thousands of small events fit in the buffers between us and a consumer, where its
// reading cannot be seen. So there are marks among the events: pings that have the count
// of the events before them after markPrefix. Their pongs show how far it has read.
const (
	markPrefix = "sent "
	// Each pong wakes the process, which costs as much as a hundred deliveries. So marks
	// are far apart, unless the consumer is slow or the pong timeout short.
	nearestMarks, nearMarks, farMarks = 16, 128, 512
	// slowEvent is the time per event from which a drain would see no progress between
	// far marks.
	slowEvent = ackBase / farMarks
)

// tripPrefix begins the payload of any other ping, which its number follows.
const tripPrefix = "ping "

// trips counts the pings of roundTrip, and their pongs.
type trips struct {
	begun, ended uint64
	// moved is closed when ended changes. It is nil unless somebody waits.
	moved chan struct{}
}

// pace tells whether a consumer has lately got through its events slowly.
type pace struct {
	slow bool
	// since is when, on the server's uptime, it had read this many events.
	since time.Duration
	read  uint64
}

func (p *pace) note(read uint64, now time.Duration) {
	if events := read - p.read; events >= farMarks {
		*p = pace{slow: (now-p.since)/time.Duration(events) >= slowEvent, since: now, read: read}
	}
}

// isFast is false until the consumer has shown its pace.
func (p *pace) isFast() bool { return p.read > 0 && !p.slow }

// markEvery is the number of events between marks. A replay or a snapshot begins with near
// ones, since it fills the buffers before anything is known of its reader.
func (p *pace) markEvery(catchingUp bool, pongTimeout time.Duration) uint64 {
	// A consumer that needs perUnreadEvent for each must get from one to the next in time.
	inTime := max(nearestMarks, uint64(maxBacklogTimeouts*pongTimeout/perUnreadEvent))
	if p.slow || catchingUp && p.read == 0 {
		return min(nearMarks, inTime)
	}
	return min(farMarks, inTime)
}

// appendPing appends a ping whose pong will name this number.
func appendPing(b []byte, prefix string, number uint64) []byte {
	var payload [32]byte
	return cork.AppendPing(b, strconv.AppendUint(append(payload[:0], prefix...), number, 10))
}

// numberIn returns what appendPing has put in a payload with that prefix, or zero.
func numberIn(payload []byte, prefix string) uint64 {
	digits, found := bytes.CutPrefix(payload, []byte(prefix))
	if !found {
		return 0
	}
	number, _ := strconv.ParseUint(string(digits), 10, 64) // Too large a number is not believed either.
	return number
}

func (c *webSocket) twoWay() bool { return true }

func (c *webSocket) closeWritten() {} // The peer answers it.

func (c *webSocket) appendFrame(b, frame []byte, _ uint64) []byte { return cork.AppendText(b, frame) }

func (c *webSocket) appendClose(b []byte, code wire.CloseCode, text string) []byte {
	return cork.AppendClose(b, int(code), text)
}

func (c *webSocket) frame(batch *fanout.Batch, out *outgoing) {
	out.Bytes, out.FastReader = batch.Bytes, c.pace.isFast()
	if c.socket.CanTry() {
		c.server.runs.Use(&out.Run, batch.Last, batch.Lasting())
	}
	first, end := c.acks.written, c.acks.written+uint64(batch.Count)
	every := c.pace.markEvery(c.replayTo != 0, c.server.opts.PongTimeout)
	for count := (max(first, 1) + every - 1) / every * every; count < end; count += every {
		start := len(out.scratch)
		out.scratch = appendPing(out.scratch, markPrefix, count)
		out.Inserts = append(out.Inserts, cork.Insert{At: batch.Offset(int(count - first)), Frame: out.scratch[start:]})
	}
}

func (c *webSocket) roundTrip(ctx context.Context) error {
	sent := time.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.trips.begun++
	number, written := c.trips.begun, c.acks.written
	c.queueRaw(appendPing(nil, tripPrefix, number))
	for c.trips.ended < number {
		if c.trips.moved == nil {
			c.trips.moved = make(chan struct{})
		}
		moved := c.trips.moved
		c.mu.Unlock()
		answered := clock.Await(ctx, moved)
		c.mu.Lock()
		if !answered {
			return ctx.Err()
		}
	}
	c.server.rtt.Observe(time.Since(sent).Seconds())
	c.life.read = max(c.life.read, written)
	return nil
}

// Ponged implements cork.Controls. It takes every pong, however late. A peer may answer
// only the latest of several pings.
func (c *webSocket) Ponged(payload []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.life.answerBy = 0
	if count := numberIn(payload, markPrefix); count > c.life.read && count <= c.acks.written {
		c.life.read = count
		c.pace.note(count, time.Since(c.server.started))
		c.progressed()
	}
	if number := numberIn(payload, tripPrefix); number > c.trips.ended && number <= c.trips.begun {
		c.trips.ended, c.shedStack = number, true
		if c.trips.moved != nil {
			close(c.trips.moved)
			c.trips.moved = nil
		}
	}
}

// Pinged implements cork.Controls.
func (c *webSocket) Pinged(payload []byte) {
	c.heard()
	if c.withinRate() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.queueRaw(cork.AppendPong(nil, payload))
	}
}

// queueRaw sends a ping or a pong ahead of any backlog. The caller holds mu.
func (c *webSocket) queueRaw(frame []byte) {
	if c.phase < closing {
		c.control = append(c.control, frame...)
		c.queued()
	}
}
