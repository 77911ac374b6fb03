package simulator

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
)

const (
	maxEventBytes = 64 << 20
	maxCopies     = 1000
	// paceBytes is the backlog of the fastest listener at which a burst waits.
	paceBytes = 4 << 20
)

var errClosed = errors.New("the simulator is closed")

// Event is something to Publish.
type Event struct {
	Platform Platform // default: Genesys; for NICE it goes to the direct stream
	Topic    string
	Body     []byte // the eventBody: a JSON object of up to 64 MiB
	// Copies sends that many byte-identical frames in a row, under one serial
	// number. Default: 1.
	Copies int
	// Size pads the Genesys frame to exactly that many bytes, if it is smaller.
	Size int
	// Verbatim sends Body exactly as it is: unchecked, unpadded and without a serial number.
	Verbatim bool
}

// Publish emits one event, leaving the contact centre as it is, and returns its serial number.
func (s *Simulator) Publish(e Event) (uint64, error) {
	p := cmp.Or(e.Platform, Genesys)
	switch {
	case p.check() != nil:
		return 0, p.check()
	case e.Topic == "":
		return 0, errors.New("an event needs a topic")
	case max(len(e.Body), e.Size) > maxEventBytes:
		return 0, fmt.Errorf("an event has at most %d bytes", maxEventBytes)
	case e.Copies < 0 || e.Copies > maxCopies:
		return 0, fmt.Errorf("copies must be between 1 and %d", maxCopies)
	case !e.Verbatim && (!json.Valid(e.Body) || bytes.TrimSpace(e.Body)[0] != '{'):
		return 0, errors.New("the body is not a JSON object; publish it verbatim to send it anyway")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.begin()
	serial := s.emit(s.vendor(p), event{topic: e.Topic, body: func() []byte { return e.Body }, copies: e.Copies, size: e.Size, verbatim: e.Verbatim})
	return serial, nil
}

// Burst describes a run of Genesys events.
type Burst struct {
	Count int
	// Rate spaces the events evenly, at that many a second. Default: as fast as
	// the fastest listener takes them.
	Rate float64
	// Size pads each frame to exactly that many bytes. It cannot shrink one: a
	// presence frame has about 400, and a routing status frame about 300.
	Size int
	// Topics are taken in turn. Default: every agent's presence.
	Topics []string
}

// Span is the serial numbers of a burst's first and last event. Background
// traffic, if it runs, falls between them too.
type Span struct {
	First uint64 `json:"first"`
	Last  uint64 `json:"last"`
}

// Burst emits the events and returns once the last is queued for its listeners.
// On an agent's presence or routing status an event repeats the true state, so
// Truth still holds; on other topics it has only the serial number and the time.
func (s *Simulator) Burst(ctx context.Context, b Burst) (Span, error) {
	if err := checkRate(b.Rate); err != nil {
		return Span{}, err
	}
	if len(b.Topics) == 0 {
		b.Topics = mapped(s.Agents(), func(a Member) string { return PresenceTopic(a.ID) })
	}
	if b.Count < 1 || b.Size > maxEventBytes || len(b.Topics) == 0 {
		return Span{}, fmt.Errorf("a burst needs a count of 1 or more, a size of at most %d bytes, and topics or agents", maxEventBytes)
	}
	var span Span
	start := time.Now()
	for i := range b.Count {
		var due time.Duration
		if b.Rate > 0 {
			due = time.Duration(float64(i)/b.Rate*float64(time.Second)) - time.Since(start)
		}
		if err := s.sleep(ctx, due); err != nil {
			return span, err
		}
		s.mu.Lock()
		s.begin()
		e := s.repeatOf(b.Topics[i%len(b.Topics)])
		e.size = b.Size
		serial := s.emit(s.genesys, e)
		s.mu.Unlock()
		span = Span{cmp.Or(span.First, serial), serial}
		for b.Rate == 0 && s.leastBacklog(e.topic) > min(paceBytes, s.opts.MaxBacklog/4) {
			if err := s.sleep(ctx, time.Millisecond); err != nil {
				return span, err
			}
		}
	}
	return span, nil
}

// repeatOf returns an event that tells nothing new about a topic.
func (s *Simulator) repeatOf(topic string) event {
	id, kind, _ := strings.Cut(strings.TrimPrefix(topic, "v2.users."), ".")
	switch a := s.centre.Agent(id); {
	case a != nil && kind == "presence":
		return s.presenceEvent(a)
	case a != nil && kind == "routingStatus":
		return routingEvent(a)
	}
	return event{topic: topic, body: func() []byte { return []byte("{}") }}
}

// leastBacklog is that of a topic's fastest listener, or zero if it has none.
func (s *Simulator) leastBacklog(topic string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	least, now, key := -1, time.Now(), strings.ToLower(topic)
	for _, k := range s.genesys.sockets {
		if k.hears(now) && !k.held(now) && k.wants(topic, key) && (least < 0 || k.backlog < least) {
			least = k.backlog
		}
	}
	return max(least, 0)
}

// sleep waits for d, unless ctx ends or the simulator closes.
func (s *Simulator) sleep(ctx context.Context, d time.Duration) error {
	if d > 0 {
		timer := time.NewTimer(d)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-ctx.Done():
		case <-s.ctx.Done():
		}
	}
	if s.ctx.Err() != nil {
		return errClosed
	}
	return ctx.Err()
}
