package drain

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/holdline/holdline/internal/auth"
	"github.com/holdline/holdline/internal/cork"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/wire"
)

// A client that has shown no token yet may make us hold smallFrame bytes, and
// only maxLargeFirstFrames at a time may make us hold more.
const (
	smallFrame          = 16 << 10
	maxLargeFirstFrames = 128
)

// webSocket is the transport that also reads: the first frame, ACKs, SENDs and PINGs.
type webSocket struct {
	conn

	// Guarded by mu.
	pace  pace
	trips trips

	// Owned by the reader.
	bearer *auth.Grant // nil until a token has been accepted
	frames *rate.Limiter
	// freeAcks counts the ACKs that were not held to the rate.
	freeAcks uint64
	// shedStack is set by each heartbeat, and has the reader go on in a new goroutine.
	shedStack bool
}

func (s *Server) serveUpgrade(w http.ResponseWriter, r *http.Request) {
	query, grant, no := s.admit(r, true)
	if no != nil {
		s.metrics.Refused.WithLabelValues(no.reason).Inc()
		no.respond(w)
		return
	}
	c, err := s.accept(w, r)
	if err != nil { // The request has been answered.
		s.registry.release()
		s.metrics.Refused.WithLabelValues(reasonBadRequest).Inc()
		return
	}
	s.registry.add(&c.conn)
	// The first frame needs a deep stack, which this goroutine has. Returning
	// then frees it and the HTTP server's buffers.
	if err := c.greet(query, grant); err != nil {
		c.close(err)
		return
	}
	go c.serve()
}

func (s *Server) accept(w http.ResponseWriter, r *http.Request) (*webSocket, error) {
	c := &webSocket{frames: rate.NewLimiter(wire.MaxFrameRate, wire.MaxFrameRate)}
	c.server, c.pace.since = s, time.Since(s.started)
	if err := c.socket.Accept(w, r); err != nil {
		return nil, err
	}
	c.attach(c)
	return c, nil
}

// greet takes the first frame, or the query that stands for it. Like every step
// of the reader, it returns an error only if the connection cannot be read.
func (c *webSocket) greet(query url.Values, grant *auth.Grant) error {
	c.bearer = grant
	var first *wire.ClientFrame
	if wire.IsFirstFrame(query) {
		f, err := wire.ParseQuery(query)
		if err != nil {
			c.refuse(badRequest.because(err.Error()))
			return nil
		}
		first = &f
	} else {
		timer := time.AfterFunc(wire.FirstFrameTimeout, func() {
			c.refuse(silent.because(fmt.Sprintf("no SUBSCRIBE or RESUME came within the limit of %s", wire.FirstFrameTimeout)))
		})
		var err error
		first, err = c.read()
		if !timer.Stop() || first == nil {
			return err
		}
	}
	if no := c.start(first); no != nil {
		c.refuse(no)
	}
	return nil
}

// start answers the first frame with READY and begins the stream.
func (c *webSocket) start(f *wire.ClientFrame) (no *refusal) {
	s := c.server
	if f.Type != wire.Subscribe && f.Type != wire.Resume {
		return badRequest.because("the first frame must be SUBSCRIBE or RESUME")
	}
	if c.bearer == nil {
		c.bearer, no = s.authenticate(c.ctx, f.Token)
		if no != nil {
			return no
		}
	}
	sub, first, no := s.subscribe(f, c.bearer, &c.conn)
	if no == nil {
		c.begin(sub, first)
	}
	return no
}

// serve reads until the connection ends. Waiting fits in the smallest stack, but handling a
// frame does not, and the runtime does not shrink a stack that far again. So now and then
// serve goes on in a new goroutine.
func (c *webSocket) serve() {
	for !c.shedStack {
		err := c.socket.Await()
		if err == nil {
			err = c.serveFrame()
		}
		if err != nil {
			c.close(err)
			return
		}
	}
	c.shedStack = false
	go c.serve()
}

func (c *webSocket) serveFrame() error {
	m, err := c.socket.Next(c)
	if m == nil {
		return err
	}
	f, err := c.parse(m)
	if f == nil || c.cursor == nil {
		return err
	}
	c.heard()
	if !c.isFreeAck(f) && !c.withinRate() {
		return nil
	}
	if no := c.handle(f); no != nil {
		c.refuse(no)
	}
	return nil
}

// close ends a connection whose reading has failed with err.
func (c *webSocket) close(err error) {
	closed, isOwed := errors.AsType[*cork.CloseError](err)
	c.mu.Lock()
	if isOwed && c.phase < closing {
		// finish stores the session and only then sends this, so a client that has closed
		// cleanly can resume on any pod.
		c.phase, c.control = ended, append(c.control, closed.Answer...)
	}
	c.mu.Unlock()
	c.finish(isOwed && closed.Breach == nil)
}

// read returns the next message's frame, or nil if it has refused the message.
func (c *webSocket) read() (*wire.ClientFrame, error) {
	for {
		switch m, err := c.socket.Next(c); {
		case err != nil:
			return nil, err
		case m != nil:
			return c.parse(m)
		}
	}
}

func (c *webSocket) parse(r *cork.Message) (*wire.ClientFrame, error) {
	message, err := io.ReadAll(io.LimitReader(r, smallFrame))
	if err == nil && len(message) == smallFrame {
		if c.bearer == nil {
			select {
			case c.server.largeFirstFrames <- struct{}{}:
				defer func() { <-c.server.largeFirstFrames }()
			default:
				c.refuse(unavailable.because(fmt.Sprintf("this pod is at its limit of %d large first frames at once; try again", maxLargeFirstFrames)))
				_, err = io.Copy(io.Discard, r) // The close's deadline bounds this.
				return nil, err
			}
		}
		message, err = io.ReadAll(io.MultiReader(bytes.NewReader(message), io.LimitReader(r, wire.MaxClientFrame+1-smallFrame)))
	}
	if err != nil {
		return nil, err
	}
	f, err := wire.ParseClientFrame(message)
	switch {
	case !r.IsText:
		c.refuse(badRequest.because("messages must be text, not binary"))
	case err != nil:
		c.refuse(badRequest.because(err.Error()))
	default:
		return &f, nil
	}
	if len(message) <= wire.MaxClientFrame {
		return nil, nil
	}
	_, err = io.Copy(io.Discard, r) // The close's deadline bounds this.
	return nil, err
}

// isFreeAck lets a consumer acknowledge each event that it is sent, however fast they go.
func (c *webSocket) isFreeAck(f *wire.ClientFrame) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if f.Type != wire.Ack || c.freeAcks >= c.acks.written {
		return false
	}
	c.freeAcks++
	return true
}

func (c *webSocket) withinRate() bool {
	ok := c.frames.Allow()
	if !ok {
		c.refuse(tooFast.because(fmt.Sprintf("more than the limit of %d frames a second", wire.MaxFrameRate)))
	}
	return ok
}

func (c *webSocket) handle(f *wire.ClientFrame) *refusal {
	switch f.Type {
	case wire.Ack:
		return c.ack(*f.SequenceID)
	case wire.Send:
		return c.send(f)
	case wire.Ping:
		c.mu.Lock()
		defer c.mu.Unlock()
		c.queue(wire.ServerFrame{Type: wire.Pong})
		return nil
	}
	return badRequest.because("SUBSCRIBE or RESUME comes once: reconnect to change topics or cursor")
}

func (c *webSocket) ack(id uint64) *refusal {
	c.mu.Lock()
	defer c.mu.Unlock()
	moved, no := c.acknowledge(id, c.server.hub.Head())
	if moved {
		c.progressed()
	}
	return no
}

// send stores an event before the next frame is read, which keeps a client's
// events in its order.
func (c *webSocket) send(f *wire.ClientFrame) *refusal {
	s := c.server
	switch {
	case !c.bearer.Send:
		return forbidden.because("the token does not allow SEND")
	case !strings.HasPrefix(f.Topic, wire.ClientTopicPrefix):
		return forbidden.because("SEND is only for topics under " + wire.ClientTopicPrefix)
	}
	c.mu.Lock()
	taken := c.phase < sealed
	c.sending = taken
	c.mu.Unlock()
	if !taken {
		return nil // The close is on its way, and the client repeats what has no ACK.
	}
	id, duplicate, err := s.opts.Log.Send(c.ctx, eventlog.Sent{Owner: c.bearer.Owner, ID: f.ID, Topic: f.Topic, Data: f.Data})

	c.mu.Lock()
	defer c.mu.Unlock()
	c.sending = false
	c.progressed()
	result := resultStored
	switch {
	case err != nil:
		s.metrics.Sends.WithLabelValues(resultFailed).Inc()
		return s.logUnavailable(err)
	case duplicate:
		result = resultDuplicate
	}
	s.metrics.Sends.WithLabelValues(result).Inc()
	c.acks.lastStored = max(c.acks.lastStored, id)
	c.queue(wire.ServerFrame{Type: wire.Ack, ID: f.ID, SequenceID: id, Duplicate: duplicate})
	return nil
}
