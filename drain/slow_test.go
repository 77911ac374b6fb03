package drain

import (
	"maps"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/wire"
	"github.com/holdline/holdline/test/logtest"
)

// countConns returns how many connections is holds for, under their lock.
func (p *pod) countConns(is func(*conn) bool) (n int) {
	p.registry.mu.Lock()
	conns := slices.Collect(maps.Keys(p.registry.conns))
	p.registry.mu.Unlock()
	for _, c := range conns {
		c.mu.Lock()
		if is(c) {
			n++
		}
		c.mu.Unlock()
	}
	return n
}

func isBlocked(c *conn) bool { return c.blocked }

// clog appends events until n sockets are full, and well beyond.
func (p *pod) clog(n int) (records []eventlog.Record) {
	p.t.Helper()
	eventually(p.t, "the sockets are full", func() bool {
		records = append(records, fill(p.log, "a", 16, 32<<10)...)
		return p.countConns(isBlocked) >= n
	})
	return append(records, fill(p.log, "a", 16, 32<<10)...)
}

func TestASlowConsumerMissesNothingAndDelaysNobody(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	slow, fast := p.subscribe(), p.ready(`{"type":"SUBSCRIBE","topics":["b"]}`)
	r := p.clog(1)
	marker := fill(p.log, "b", 1, 1)
	fast.expectRecords(marker...)
	slow.expectRecords(append(r, marker...)...)
}

// They read one after another, so all but the first have full sockets, and each is cut
// off at other places.
func TestConsumersThatShareABurstEachGetAllOfIt(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{PingInterval: time.Hour})
	var readers []*client
	for range 12 {
		readers = append(readers, p.ready(`{"type":"SUBSCRIBE","topics":["a"]}`))
	}
	var records []eventlog.Record
	for range 6 {
		records = append(records, fill(p.log, "a", 300, 2000)...)
		fill(p.log, "b", 1, 1)
	}
	eventually(t, "the sockets are full", func() bool { return p.countConns(isBlocked) == len(readers) })
	for _, reader := range readers {
		reader.expectRecords(records...)
		reader.quiet()
	}
}

func TestACursorThatRetentionOvertakesMidStreamExpires(t *testing.T) {
	t.Parallel()
	log := logtest.Open(t, eventlog.Options{RetentionBytes: 3 << 20})
	r := fill(log, "a", 40, 64<<10)
	p := podOn(t, log, Options{PingInterval: time.Hour})
	c := p.ready(`{"type":"RESUME","lastSequenceId":0}`)
	eventually(t, "the socket is full", func() bool { return p.countConns(isBlocked) == 1 })
	fill(log, "a", 50, 64<<10)

	var seen []uint64
	f := c.next()
	for ; f.Type == wire.Event; f = c.next() {
		seen = append(seen, f.SequenceID)
	}
	if f.Code != wire.CursorExpired || len(seen) >= len(r) || !slices.Equal(seen, ids(r[:len(seen)]...)) {
		t.Errorf("got %v and then %+v", seen, f)
	}
	c.expectClose(wire.CloseCursorExpired)
}

func TestAnswersForAClientThatNeverReadsAreBounded(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{PingInterval: time.Hour})
	p.subscribe()
	p.clog(1)
	p.countConns(func(c *conn) bool {
		for range maxControlBytes / 10 {
			c.queue(wire.ServerFrame{Type: wire.Pong})
		}
		return true
	})
	p.awaitClosed(reasonStalled, 1)
}

func TestAMissedPongClosesAndAnAnsweredOneDoesNot(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{PingInterval: 50 * time.Millisecond, PongTimeout: 4 * time.Second})
	const idle = `{"type":"SUBSCRIBE","topics":["none"]}`
	answering := p.ready(idle).ws.CloseRead(t.Context()) // It answers pings, until a frame comes.
	p.ready(idle)
	p.awaitClosed(reasonPongTimeout, 1)
	p.awaitState("ESTABLISHED", 1)
	if answering.Err() != nil {
		t.Error("the one that answers was closed")
	}
}

func TestAConsumerThatMakesNoProgressIsClosed(t *testing.T) {
	t.Parallel()
	log := logtest.Open(t, eventlog.Options{})
	fill(log, "a", 24, 128<<10)
	p := podOn(t, log, Options{PingInterval: 50 * time.Millisecond, PongTimeout: time.Second})
	eventually(t, "one is closed with its socket full", func() bool {
		if p.Counts()["ESTABLISHED"] == 0 && count(p.metrics.Closed, reasonStalled) == 0 {
			p.ready(`{"type":"RESUME","lastSequenceId":0}`) // Again, if the pong was due before the log had answered.
		}
		return count(p.metrics.Closed, reasonStalled) > 0
	})
}

func startNATS(t *testing.T, dir string, port int) *server.Server {
	s, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: port, JetStream: true, StoreDir: dir, NoSigs: true, NoLog: true})
	must(t, err)
	s.Start()
	t.Cleanup(s.Shutdown)
	if !s.ReadyForConnections(logtest.Patience) {
		t.Fatal("NATS did not start")
	}
	return s
}

func TestDuringALogOutageConsumersStayAndNoCursorIsJudged(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	nats := startNATS(t, dir, server.RANDOM_PORT)
	port := nats.Addr().(*net.TCPAddr).Port
	log := logtest.Open(t, eventlog.Options{NATS: eventlog.NATS{URL: nats.ClientURL()}})
	r := fill(log, "a", 24, 128<<10)
	p := podOn(t, log, Options{PingInterval: time.Hour})
	live, behind := p.subscribe(), p.ready(`{"type":"RESUME","lastSequenceId":0}`)
	eventually(t, "the replay has filled its socket", func() bool { return p.countConns(isBlocked) == 1 })
	nats.Shutdown()
	nats.WaitForShutdown()

	caughtUp := make(chan int)
	go func() {
		n := 0
		for f, err := behind.read(); err == nil && f.Type == wire.Event; f, err = behind.read() {
			n++
		}
		caughtUp <- n
	}()
	resume := p.open(`{"type":"RESUME","lastSequenceId":%d}`, r[0].ID)
	p.post(nil, `{"lastSequenceId":1}`).expect(t, 503, wire.Unavailable)
	resume.expectRefusal(wire.Unavailable, wire.CloseTryLater, "try again")
	live.quiet()
	eventually(t, "the replay waits for the log", func() bool { return p.countConns(func(c *conn) bool { return c.fetching }) == 1 })

	startNATS(t, dir, port)
	if n := <-caughtUp; n != len(r) {
		t.Errorf("the replay got %d events, want %d", n, len(r))
	}
	live.expectRecords(fill(log, "a", 1, 1)...)
}
