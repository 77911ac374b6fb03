package simulator

import (
	"context"
	"slices"
	"time"

	"github.com/coder/websocket"
)

// closeGrace is how long a client has to answer a close frame.
const closeGrace = 5 * time.Second

// socket is one client's WebSocket. Simulator.mu guards all but ctx, cut and wake.
type socket struct {
	vendor  *vendor
	ctx     context.Context
	cut     context.CancelFunc // drops the connection without a close frame
	wake    chan struct{}
	limit   int // of backlog
	channel *channel

	// A direct stream has these instead of a channel.
	token    *token
	types    map[string]bool
	sequence uint64

	queue, pongs []frame
	backlog      int
	closing      bool // its last frame is queued

	heartbeatAt, heardAt time.Time
	inbound              window
	maintenanceAt        time.Time
	// A fault lasts until its time.
	heldUntil, silentUntil, stuckUntil time.Time
}

func (s *Simulator) newSocket(v *vendor) *socket {
	now := time.Now()
	k := &socket{vendor: v, wake: make(chan struct{}, 1), limit: s.opts.MaxBacklog, heardAt: now, heartbeatAt: now}
	k.ctx, k.cut = context.WithCancel(s.ctx)
	v.sockets = append(v.sockets, k)
	return k
}

// open lists the sockets that are not on their way out.
func (v *vendor) open() []*socket {
	return slices.DeleteFunc(slices.Clone(v.sockets), func(k *socket) bool { return !k.isOpen() })
}

func (k *socket) isOpen() bool { return k != nil && !k.closing && k.ctx.Err() == nil }

// held reports a black hole: frames wait, as TCP would keep them.
func (k *socket) held(now time.Time) bool { return now.Before(k.heldUntil) }

// hears reports whether events and heartbeats are queued for k.
func (k *socket) hears(now time.Time) bool { return k.isOpen() && !now.Before(k.silentUntil) }

func (k *socket) topics() map[string]bool {
	if k.channel != nil {
		return k.channel.topics
	}
	return k.types
}

// wants takes a topic as spelled and in lower case.
func (k *socket) wants(topic, key string) bool {
	if k.channel != nil {
		return k.channel.topics[key]
	}
	kind := streamType(topic)
	return k.types[kind] || len(k.types) > 0 && !slices.Contains(streamTypes(k.vendor.platform), kind)
}

func (k *socket) send(text []byte) { k.push(frame{head: final | opText, payload: text}) }

// push queues a frame and never waits: a listener too far behind is cut off.
func (k *socket) push(f frame) {
	if !k.isOpen() {
		return
	}
	if k.backlog > k.limit {
		k.cutOff()
		return
	}
	k.backlog += f.weight()
	if f.head == final|opPong {
		k.pongs = append(k.pongs, f)
	} else {
		k.queue = append(k.queue, f)
	}
	k.closing = f.last
	k.rouse()
}

func (k *socket) rouse() {
	select {
	case k.wake <- struct{}{}:
	default:
	}
}

func (k *socket) cutOff() {
	if k.ctx.Err() == nil {
		k.vendor.stats.SocketsCutOff++
		k.cut()
	}
}

// close sends a close frame after all that is queued.
func (k *socket) close(code websocket.StatusCode, reason string) {
	k.push(frame{head: final | opClose, payload: append([]byte{byte(code >> 8), byte(code)}, reason...), last: true})
}

// take returns what may be written now: the pongs, and the next frames up to batchBytes.
func (k *socket) take(batch []frame, now time.Time) []frame {
	if k.held(now) {
		return batch
	}
	batch, k.pongs = append(batch, k.pongs...), nil
	n := 0
	for size := 0; n < len(k.queue) && size < batchBytes; n++ {
		size += k.queue[n].weight()
	}
	batch = append(batch, k.queue[:n]...)
	clear(k.queue[:n])
	k.queue = k.queue[n:]
	for _, f := range batch {
		k.backlog -= f.weight()
	}
	return batch
}

// tend does what the clock asks of one socket.
func (s *Simulator) tend(k *socket, now time.Time) {
	if k.backlog > 0 {
		k.rouse() // a black hole may have ended
	}
	switch idle := s.switches.IdleClose; {
	case !k.maintenanceAt.IsZero() && now.After(k.maintenanceAt):
		k.maintenanceAt = time.Time{}
		k.close(websocket.StatusGoingAway, "maintenance")
	case k.token != nil && !s.alive(k.token, now):
		k.close(websocket.StatusPolicyViolation, "token expired")
	case idle > 0 && now.Sub(k.heardAt) > idle:
		k.close(websocket.StatusGoingAway, "idle timeout")
	case s.opts.Heartbeat > 0 && now.Sub(k.heartbeatAt) >= s.opts.Heartbeat && k.hears(now):
		k.heartbeatAt = now
		k.vendor.stats.Heartbeats++
		if k.channel != nil {
			k.send(metadataFrame("WebSocket Heartbeat"))
		} else {
			k.send(s.directFrame(k, "heartbeat", "", nil, now))
		}
	}
}

func (s *Simulator) onPing(k *socket, payload []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	k.vendor.stats.Pings++
	k.heardAt = time.Now()
	if !s.switches.IgnorePings {
		k.push(frame{head: final | opPong, payload: slices.Clone(payload)})
	}
}

func (s *Simulator) onMessage(k *socket, text []byte, tooBig bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	k.heardAt = time.Now()
	switch {
	case tooBig:
		k.close(websocket.StatusMessageTooBig, "message too big")
	case !k.inbound.admit(k.heardAt, time.Second, s.switches.MaxInboundRate):
		k.close(websocket.StatusPolicyViolation, "too many messages")
	case k.channel != nil:
		s.onChannelMessage(k, text)
	default:
		s.onDirectMessage(k, text)
	}
}
