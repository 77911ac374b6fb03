package drain

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/holdline/holdline/internal/fanout"
	"github.com/holdline/holdline/internal/wire"
)

// A browser is told to return between one and five of these after its stream has ended.
const sseRetryStep = 100 * time.Millisecond

// eventStream is the transport of Server-Sent Events. It takes the socket from the
// HTTP server, so that it shares the WebSocket's writers and costs as little.
type eventStream struct {
	conn
	// chunked is false for HTTP/1.0, where the body ends with the connection.
	chunked bool
	// complete is set once the end of the body is written. The lock guards it.
	complete bool
}

func (s *Server) answerEvents(w http.ResponseWriter, r *http.Request) *refusal {
	query, grant, no := s.admit(r, false)
	if no != nil {
		s.metrics.Refused.WithLabelValues(no.reason).Inc()
		return no
	}
	c := &eventStream{chunked: r.ProtoAtLeast(1, 1)}
	c.server = s
	f, no := eventsRequest(query, r.Header.Get("Last-Event-ID"))
	var sub subscription
	var first opening
	if no == nil {
		sub, first, no = s.subscribe(&f, grant, &c.conn)
	}
	if no != nil {
		s.registry.release()
		return no
	}
	if err := c.socket.Hijack(w); err != nil {
		_ = sub.end(s.ctx) // The session is as it was claimed.
		s.registry.release()
		return badRequest.because("Server-Sent Events need HTTP/1.1 on the way to this pod")
	}
	sub.acks.ackedBefore = false // Its cursor is the last id that it has seen.
	c.mu.Lock()
	c.attach(c)
	c.control = c.responseHead(w.Header())
	c.mu.Unlock()
	s.registry.add(&c.conn)
	c.begin(sub, first)
	go c.awaitEnd()
	return nil
}

// eventsRequest reads a query. A browser repeats its first URL when it reconnects,
// so lastEventID takes the place of any start that the query names.
func eventsRequest(query url.Values, lastEventID string) (wire.ClientFrame, *refusal) {
	if lastEventID != "" {
		if id, ok := wire.ParseID(lastEventID); !ok || id > wire.MaxSequenceID {
			return wire.ClientFrame{}, badRequest.because("Last-Event-ID must be a sequenceId")
		}
		query.Set("lastSequenceId", lastEventID)
		query.Del("snapshot")
		query.Del("since")
	}
	f, err := wire.ParseQuery(query)
	if err != nil {
		return f, badRequest.because(err.Error())
	}
	return f, nil
}

func (c *eventStream) responseHead(h http.Header) []byte {
	describeBody(h, "text/event-stream")
	h.Set("X-Accel-Buffering", "no") // for an nginx that is not set up for streams
	h.Set("Connection", "close")
	h.Set("Date", time.Now().UTC().Format(http.TimeFormat))
	if c.chunked {
		h.Set("Transfer-Encoding", "chunked")
	}
	head := bytes.NewBufferString("HTTP/1.1 200 OK\r\n")
	_ = h.Write(head) // A buffer cannot fail.
	return append(head.Bytes(), "\r\n"...)
}

// awaitEnd returns when the peer leaves, or a read deadline ends the connection.
func (c *eventStream) awaitEnd() {
	var ignored [64]byte
	var err error
	for err == nil {
		_, err = c.socket.Read(ignored[:])
	}
	c.mu.Lock()
	orderly := c.complete || c.phase < closing && errors.Is(err, io.EOF)
	c.mu.Unlock()
	c.finish(orderly)
}

func (c *eventStream) twoWay() bool { return false }

func (c *eventStream) closeWritten() {
	c.complete = true
	_ = c.socket.SetReadDeadline(time.Unix(1, 0)) // It fails only on a closed socket.
}

// appendFrame gives each line of frame a data field, which the reader joins again.
// JSON has line breaks only between its tokens, so their kind does not matter.
func (c *eventStream) appendFrame(b, frame []byte, cursor uint64) []byte {
	start := len(b)
	if cursor != 0 {
		b = append(strconv.AppendUint(append(b, "id: "...), cursor, 10), '\n')
	}
	for line := range bytes.SplitSeq(frame, []byte("\n")) {
		for part := range bytes.SplitSeq(bytes.TrimSuffix(line, []byte("\r")), []byte("\r")) {
			b = append(append(append(b, "data: "...), part...), '\n')
		}
	}
	return c.chunk(append(b, '\n'), start)
}

func (c *eventStream) appendClose(b []byte, _ wire.CloseCode, _ string) []byte {
	retry := sseRetryStep + rand.N(4*sseRetryStep)
	b = c.chunk(fmt.Appendf(b, "retry: %d\n\n", retry.Milliseconds()), len(b))
	return c.chunk(b, len(b)) // An empty chunk ends the body.
}

// chunk makes one HTTP chunk of what follows start.
func (c *eventStream) chunk(b []byte, start int) []byte {
	if !c.chunked {
		return b
	}
	var size [18]byte
	head := append(strconv.AppendInt(size[:0], int64(len(b)-start), 16), "\r\n"...)
	return append(slices.Insert(b, start, head...), "\r\n"...)
}

func (c *eventStream) frame(batch *fanout.Batch, out *outgoing) {
	for id, frame := range batch.Frames {
		out.scratch = c.appendFrame(out.scratch, frame, c.cursorAfter(id))
		out.ends = append(out.ends, len(out.scratch))
	}
	out.Bytes = out.scratch
}

// roundTrip sends a comment, which keeps proxies from closing an idle stream. Only a
// socket that stays full counts against the peer.
func (c *eventStream) roundTrip(ctx context.Context) error {
	c.mu.Lock()
	blocked := c.blocked
	if !blocked && c.phase < closing {
		c.control = c.chunk(append(c.control, ": ping\n\n"...), len(c.control))
		c.queued()
	}
	c.mu.Unlock()
	if !blocked {
		return nil
	}
	<-ctx.Done()
	return ctx.Err()
}
