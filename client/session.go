package client

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/holdline/holdline/heartbeat"
	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/platforms"
)

// errLeft is the cause of a link that we closed on purpose.
var errLeft = errors.New("link closed on purpose")

// session is one link with its reader, its checks and its cleanup.
type session struct {
	feed   *feed
	link   platforms.Link
	socket platforms.Socket // nil for a polled feed
	tender platforms.Tender // nil if it has no subscriptions
	opened time.Time

	// ctx ends with the link; its cause is the first reason that anyone gave.
	ctx     context.Context
	fail    context.CancelCauseFunc
	monitor *heartbeat.Monitor
	running sync.WaitGroup
	closing chan struct{} // the platform's notice
	cleanup sync.Once

	lastLive time.Time // under feed.mu; zero until the link has spoken
}

// newSession's context does not end with the supervisor's, because that would
// kill a healthy socket without a close frame.
func newSession(f *feed, link platforms.Link) *session {
	s := &session{feed: f, link: link, opened: time.Now(), closing: make(chan struct{}, 1)}
	s.socket, _ = link.(platforms.Socket)
	s.tender, _ = link.(platforms.Tender)
	s.ctx, s.fail = context.WithCancelCause(context.Background())
	return s
}

func (s *session) start() {
	t := s.feed.sup.opts.Timing
	checks := heartbeat.Config{StaleAfter: t.StaleAfter, StaleCheckInterval: t.StaleCheckInterval, OnDead: s.fail}
	if s.socket != nil {
		checks.Ping, checks.PingInterval, checks.PongTimeout = s.socket.Ping, t.PingInterval, t.PongTimeout
		checks.Probe, checks.ProbeInterval = s.socket.Probe, t.ProbeInterval
		checks.OnPong = func(rtt time.Duration) { s.feed.recordPong(s, rtt) }
	}
	s.monitor = heartbeat.Start(checks)
	s.running.Go(s.read)
	if s.tender != nil {
		s.running.Go(s.tend)
	}
}

// close is the one cleanup. Whatever ended the link, and however many causes
// came at once, it stops the timers, closes the link, waits for its goroutines
// and returns the first cause. Only a link that is still healthy gets a handshake.
func (s *session) close() error {
	s.cleanup.Do(func() {
		if s.socket != nil && s.ctx.Err() == nil {
			s.socket.Leave()
		}
		s.fail(errLeft)
		s.link.Close()
		s.monitor.Stop()
		s.running.Wait()
	})
	return context.Cause(s.ctx)
}

func (s *session) read() {
	sup := s.feed.sup
	for {
		message, err := s.link.Read(s.ctx)
		if err != nil {
			s.fail(err)
			return
		}
		switch message.Kind {
		case platforms.ProbeAnswer:
			continue
		case platforms.Malformed:
			sup.meters.malformed.Inc()
			continue
		case platforms.Closing:
			clock.Signal(s.closing)
		}
		now := time.Now()
		sup.meters.heard(now, s.monitor.Alive(now))
		s.feed.receive(s, now, message)
	}
}

func (s *session) tend() {
	sup := s.feed.sup
	for clock.Sleep(s.ctx, sup.tendInterval()) && sup.opts.Breaker.wait(s.ctx) {
		ctx, cancel := context.WithTimeout(s.ctx, callTimeout)
		began := time.Now()
		added, err := s.tender.Tend(ctx)
		cancel()
		if err == nil {
			s.feed.recordAudit(began)
		}
		if added && sup.leading() {
			sup.Reread()
		}
		sup.publish()
		if err == nil || s.ctx.Err() != nil {
			continue
		}
		// A REST call that failed says nothing against a socket that is open.
		switch reasonOf(err, platforms.Unreachable) {
		case platforms.SubscriptionsLost, platforms.ChannelLost, platforms.TokenExpired:
			s.fail(err)
		default:
			s.feed.logger.Warn("subscriptions could not be checked", "error", err)
		}
	}
}

// answers reports whether the link answers a ping. The pong queues behind
// whatever the platform had already sent, so all of that has then been read.
func (s *session) answers() bool {
	ctx, cancel := context.WithTimeout(s.ctx, s.feed.sup.opts.Timing.PongTimeout)
	defer cancel()
	err := s.socket.Ping(ctx)
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		s.fail(heartbeat.ErrPongTimeout)
	}
	return err == nil
}
