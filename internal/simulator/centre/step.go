package centre

import (
	"cmp"
	"slices"
)

// patience is the length of a line at which its oldest caller hangs up.
const patience = 5

// Step makes one random thing happen. It reports false if the centre is empty.
func (c *Centre) Step() bool {
	switch {
	case len(c.Queues) > 0 && (len(c.Agents) == 0 || c.rand.IntN(4) == 0):
		if q := c.Queues[c.rand.IntN(len(c.Queues))]; len(q.Waiting) < patience {
			c.StartCall(q)
		} else {
			c.EndCall(q.Waiting[0])
		}
	case len(c.Agents) > 0:
		c.stepAgent(c.Agents[c.rand.IntN(len(c.Agents))])
	default:
		return false
	}
	return true
}

func (c *Centre) stepAgent(a *Agent) {
	switch {
	case a.Call != nil && a.Call.State == Talking:
		c.EndCall(a.Call)
	case a.Call != nil && c.rand.IntN(10) == 0:
		c.EndCall(a.Call)
		c.setRouting(a, NotResponding)
	case a.Call != nil:
		a.Call.Answered = c.now()
		c.setState(a.Call, Talking)
	case a.Routing == NotResponding:
		c.setRouting(a, Idle)
	case a.Routing == Idle && a.Queue != nil && len(a.Queue.Waiting) > 0 && c.rand.IntN(5) > 0:
		call := a.Queue.Waiting[0]
		a.Queue.Waiting = slices.Delete(a.Queue.Waiting, 0, 1)
		a.Queue.Interacting++
		a.Call, call.Agent = call, a
		c.setState(call, Ringing)
		c.setRouting(a, Interacting)
	default:
		next := c.pickPresence()
		for next == a.Presence {
			next = c.pickPresence()
		}
		c.SetPresence(a, next)
	}
}

func (c *Centre) pickPresence() string {
	if c.rand.IntN(3) > 0 {
		return OnQueue
	}
	return Presences[c.rand.IntN(len(Presences))]
}

func restingStatus(presence string) string {
	if presence == OnQueue {
		return Idle
	}
	return OffQueue
}

// SetPresence ends the agent's call, if any, and changes their presence.
func (c *Centre) SetPresence(a *Agent, presence string) {
	if a.Call != nil {
		c.EndCall(a.Call)
	}
	a.Presence, a.PresenceAt = presence, c.now()
	c.touch(a)
	c.tell.Presence(a)
	if status := restingStatus(presence); status != a.Routing {
		c.setRouting(a, status)
	}
}

func (c *Centre) setRouting(a *Agent, status string) {
	a.Routing, a.RoutingAt = status, c.now()
	c.touch(a)
	c.tell.Routing(a)
}

func (c *Centre) touch(a *Agent) {
	a.Updated = c.now()
	if a.Queue != nil {
		a.Queue.Updated = a.Updated
	}
}

// StartCall puts a new call in the queue.
func (c *Centre) StartCall(q *Queue) *Call {
	c.lastCall++
	call := &Call{ID: c.newID(), Number: c.lastCall, Queue: q, Started: c.now()}
	c.calls[call.ID] = call
	c.Active = append(c.Active, call)
	q.Waiting = append(q.Waiting, call)
	q.Offered++
	c.setState(call, Waiting)
	return call
}

// EndCall ends an active call and frees its agent.
func (c *Centre) EndCall(call *Call) {
	i, _ := slices.BinarySearchFunc(c.Active, call.Number, func(o *Call, n int64) int { return cmp.Compare(o.Number, n) })
	c.Active = slices.Delete(c.Active, i, i+1)
	if c.Done = append(c.Done, call); len(c.Done) > endedKept {
		delete(c.calls, c.Done[0].ID)
		c.Done = c.Done[1:]
	}
	if call.Agent == nil {
		call.Queue.Waiting = slices.DeleteFunc(call.Queue.Waiting, func(o *Call) bool { return o == call })
		c.setState(call, Ended)
		return
	}
	call.Queue.Interacting--
	call.Agent.Call = nil
	c.setState(call, Ended)
	c.setRouting(call.Agent, Idle)
}

func (c *Centre) setState(call *Call, state CallState) {
	call.State, call.Updated = state, c.now()
	c.tell.Call(call)
	if state != Talking { // answering moves no count
		call.Queue.Updated = call.Updated
		c.tell.Queue(call.Queue)
	}
}
