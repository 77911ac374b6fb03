package client

import (
	"time"

	"github.com/holdline/holdline/internal/clock"
)

// inFlight is how long a message is taken to have been on its way.
const inFlight = time.Second

// Coverage is how far a platform's feeds have been followed. Pods may shard
// topics differently, so its sockets count as one; a polled feed is the same
// on every pod.
type Coverage struct {
	// Judging by the latest messages, every event before Through has gone to the
	// Sink or lies in a Gap that has. It is zero until each socket has connected.
	Through time.Time `json:"through"`
	// Certain is the same as far as pongs and audits prove it. A gap begins there.
	Certain time.Time `json:"certain"`
	// Polled is that figure for each polled feed that has connected.
	Polled      map[string]time.Time `json:"polled,omitempty"`
	SocketsUp   int                  `json:"socketsUp"`
	SocketsDown int                  `json:"socketsDown"`
	// RereadOwed reports that a reading of current state is due or under way.
	RereadOwed bool `json:"rereadOwed"`
}

// Coverage may also be called after Run has returned.
func (s *Supervisor) Coverage() Coverage {
	c := Coverage{Polled: map[string]time.Time{}}
	for i, f := range s.allFeeds() {
		through, certain := f.coverage()
		if f.polled {
			if !through.IsZero() {
				c.Polled[f.name] = through
			}
			// For a successor that has other feeds.
			c.Through = clock.Later(c.Through, through)
			c.Certain = c.Through
			continue
		}
		if i == 0 {
			c.Through, c.Certain = through, certain
		}
		c.Through, c.Certain = clock.Earlier(c.Through, through), clock.Earlier(c.Certain, certain)
		if f.up() {
			c.SocketsUp++
		} else {
			c.SocketsDown++
		}
	}
	c.RereadOwed = s.reread.owed()
	return c
}

// coverage allows for topics that have been lost unnoticed. The feed's own next
// link would find that out; another process cannot.
func (f *feed) coverage() (through, certain time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if certain = f.delivered(); !f.subscribed.IsZero() {
		certain = clock.Earlier(certain, f.subscribed)
	}
	return f.through, certain
}

// delivered is through without trusting the link: a socket that is behind takes
// its backlog with it when it dies, and only a pong shows that it has none. The
// caller holds f.mu.
func (f *feed) delivered() time.Time {
	if f.polled {
		return f.through
	}
	return clock.Earlier(f.through, f.caughtUp)
}

// begin notes that s has every event since it opened. The caller holds f.mu.
func (f *feed) begin(s *session) {
	f.current, f.through, f.caughtUp = s, clock.Later(f.through, s.opened), s.opened
	if s.tender != nil {
		f.subscribed = s.opened
	}
}

func (f *feed) recordPong(s *session, rtt time.Duration) {
	f.sup.meters.rtt.Observe(rtt.Seconds())
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.rtt = rtt; s == f.current {
		f.caughtUp = time.Now().Add(-rtt)
	}
}

func (f *feed) recordAudit(began time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.subscribed = clock.Later(f.subscribed, began)
}

func (f *feed) up() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.current != nil && f.current.ctx.Err() == nil
}
