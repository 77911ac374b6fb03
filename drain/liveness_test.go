package drain

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/holdline/holdline/internal/wire"
)

// Each reader needs several times the ping interval and the pong timeout together.
func TestAConsumerThatReadsABacklogSlowlyIsKept(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		events, size int
		pause        time.Duration
	}{
		"between two marks": {100, 10, 40 * time.Millisecond},
		"past many marks":   {2000, 1000, 2 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPod(t, Options{PingInterval: 200 * time.Millisecond, PongTimeout: time.Second})
			records := fill(p.log, "a", c.events, c.size)
			reader := p.ready(`{"type":"RESUME","lastSequenceId":0}`)
			for _, r := range records {
				reader.expectRecords(r)
				time.Sleep(c.pause)
			}
			reader.expect(wire.Resumed)
			reader.quiet()
		})
	}
}

func TestPongsShowHowFarAConsumerHasRead(t *testing.T) {
	t.Parallel()
	for timeout, every := range map[time.Duration]int{10 * time.Second: farMarks, time.Second: 60} {
		p := newPod(t, Options{PingInterval: time.Hour, PongTimeout: timeout})
		reader := p.subscribe()
		records := fill(p.log, "a", 5*every, 10)
		reader.expectRecords(records[:2*every-1]...)
		eventually(t, "one mark is answered", func() bool {
			return p.countConns(func(c *conn) bool { return c.life.read == uint64(every) }) == 1
		})
	}
}

func TestAConsumerThatOnlySendsIsKeptUntilItStops(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{PingInterval: 200 * time.Millisecond, PongTimeout: time.Second})
	c := p.subscribe()
	for range 60 {
		c.send(`{"type":"PING"}`)
		time.Sleep(50 * time.Millisecond)
	}
	if count(p.metrics.Closed, reasonPongTimeout) != 0 {
		t.Fatal("it was cut while it sent")
	}
	p.awaitClosed(reasonPongTimeout, 1)
}

func TestEveryEventOfAFastReplayMayBeAcknowledged(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	records := fill(p.log, "a", 5000, 1)
	c := p.ready(`{"type":"RESUME","lastSequenceId":0}`)
	p.countConns(func(c *conn) bool {
		c.transport.(*webSocket).frames.SetLimit(1e-6) // as if all came in one instant
		return true
	})
	for _, r := range records {
		c.expectRecords(r)
		c.send(`{"type":"ACK","sequenceId":%d}`, r.ID)
	}
	c.expect(wire.Resumed)
	c.quiet()
}

func TestASessionThatHasAcknowledgedStaysAtItsLastAckThroughADrain(t *testing.T) {
	t.Parallel()
	const resume = `{"type":"RESUME","clientSessionId":"crm"}`
	p := newPod(t, Options{})
	c := p.ready(`{"type":"SUBSCRIBE","clientSessionId":"crm"}`)
	acked := fill(p.log, "a", 1, 1)[0]
	c.expectRecords(acked)
	c.ack(acked.ID)
	c.close()

	c = p.ready(resume)
	c.expect(wire.Resumed)
	unacked := fill(p.log, "a", 100, 1)
	c.expectRecords(unacked...)
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		p.Drain(t.Context())
	}()
	c.expect(wire.GoingAway)
	c.expectID(wire.Checkpoint, acked.ID)
	c.expectClose(wire.CloseRestart)
	<-drained
	podOn(t, p.log, Options{}).ready(resume).expectRecords(unacked...)
}

func TestTheNullOriginAndTracingHeadersCanBeAllowed(t *testing.T) {
	t.Parallel()
	header := http.Header{"Origin": {"null"}, "Access-Control-Request-Headers": {"traceparent,last-event-id"}}
	open, closed := newPod(t, Options{AllowedOrigins: []string{"null"}}), newPod(t, Options{AllowedOrigins: []string{"*.example.com"}})
	open.dial("?snapshot=true", header).expect(wire.Ready)
	for _, path := range []string{wire.ResumePath, wire.EventsPath, wire.StatePath} {
		a := open.request(http.MethodOptions, path, header, "")
		if a.Header.Get("Access-Control-Allow-Origin") != "null" || !strings.Contains(a.Header.Get("Access-Control-Allow-Headers"), "traceparent") {
			t.Errorf("%s: %s %v", path, a.Status, a.Header)
		}
		closed.request(http.MethodOptions, path, header, "").expect(t, http.StatusForbidden, wire.Forbidden)
	}
}

func TestMarksAreNearWhileAConsumerMayBeSlow(t *testing.T) {
	var p pace
	expect := func(when string, catchingUp bool, want uint64) {
		t.Helper()
		if got := p.markEvery(catchingUp, 10*time.Second); got != want {
			t.Errorf("%s, marks are %d apart, want %d", when, got, want)
		}
	}
	expect("for a new live consumer", false, farMarks)
	if p.isFast() {
		t.Error("a new consumer counts as fast")
	}
	p.note(nearMarks, time.Millisecond) // One gulp of a slow reader's library.
	expect("early in a replay", true, nearMarks)
	p.note(farMarks, time.Minute)
	expect("after a slow stretch", false, nearMarks)
	p.note(2*farMarks, time.Minute+time.Second)
	expect("after a fast stretch", true, farMarks)
}
