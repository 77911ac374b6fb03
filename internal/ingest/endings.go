package ingest

import (
	"slices"
	"strings"
	"time"

	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/node"
	"github.com/holdline/holdline/internal/topickind"
	"github.com/holdline/holdline/platforms"
)

// maxEndings is far more conversations than end in topickind.LateWithin.
const maxEndings = 50_000

// endings remembers the conversations that have just ended. Current state does not, and
// would take a late event for a new conversation. The zero value is empty.
type endings struct {
	// recent began at since, and older is the generation before it.
	recent, older map[[2]string]ending
	since         time.Time
}

type ending struct {
	at           time.Time
	participants int
}

// mark sets Ended on an event that its conversation's end has overtaken. A conversation
// that resumes, as one of messages can, is told from that by having more participants.
func (e *endings) mark(r *eventlog.Record) {
	if r.Entity == "" || r.Snapshot {
		return
	}
	source := topickind.Of(r.Topic).Source
	if source != topickind.QueueConversations && source != topickind.StoredConversations {
		return
	}
	key := [2]string{r.Topic, r.Entity}
	if r.Ended {
		if e.recent == nil || r.Time.Sub(e.since) > topickind.LateWithin || len(e.recent) == maxEndings {
			e.recent, e.older, e.since = map[[2]string]ending{}, e.recent, r.Time
		}
		e.recent[key] = ending{r.Time, participants(r.Data)}
		return
	}
	end, known := e.recent[key]
	if !known {
		end, known = e.older[key]
	}
	r.Ended = known && r.Time.Sub(end.at) <= topickind.LateWithin && participants(r.Data) <= end.participants
	if known && !r.Ended {
		delete(e.recent, key)
		delete(e.older, key)
	}
}

// participants counts those in a frame, which is valid JSON.
func participants(frame []byte) (n int) {
	for range topickind.BodyOfValid(frame).Inside("participants").Elements() {
		n++
	}
	return n
}

// endGivenUp ends the state of topics that a platform has come to deny. Nothing will
// update it, and the platform's status no longer warns of that. Only tick calls it.
func (in *Ingest) endGivenUp() {
	for i, name := range in.names {
		c := &in.counted[i]
		in.mu.Lock()
		q, topics := in.queue.Load(), c.summary.GivenUp
		due := in.node.State() == node.Leader && c.summarised == in.node.Merge(name) && !slices.Equal(topics, c.givenUp)
		in.mu.Unlock()
		if due && q.endTopics(name, topics, time.Now()) {
			in.mu.Lock()
			c.givenUp = topics
			in.mu.Unlock()
		}
	}
}

// endTopics queues the end of every entry of these topics, which are in lower case. It
// reports false, and does nothing, while the queue is full.
func (q *queue) endTopics(source string, topics []string, now time.Time) bool {
	if q.size() >= q.limit {
		return false
	}
	named := make(map[string]bool, len(topics))
	for _, name := range topics {
		named[name] = true
	}
	known := q.known(source)
	q.mu.Lock()
	defer q.mu.Unlock()
	ended := map[[2]string]bool{}
	for _, e := range slices.Backward(known) {
		entry := [2]string{e.Topic, e.Entity}
		if named[strings.ToLower(e.Topic)] && !ended[entry] {
			ended[entry] = true
			last := platforms.Event{Topic: e.Topic, Entity: e.Entity, Data: e.Data, Snapshot: true, Ended: true}
			q.add(eventlog.Record{Time: now, Source: source, Event: last})
		}
	}
	if b := q.boards[source]; b != nil && len(ended) > 0 {
		b.stale = true // The end of some of a subject's topics causes no row by itself.
	}
	return true
}
