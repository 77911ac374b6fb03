package rows

import (
	"encoding/json"
	"strconv"
	"strings"
	"time"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/directory"
	"github.com/holdline/holdline/internal/jsonscan"
	"github.com/holdline/holdline/internal/topickind"
	"github.com/holdline/holdline/platforms"
)

const (
	// maxMedia and maxMediaBytes keep a row small. Genesys has about ten media types.
	maxMedia      = 32
	maxMediaBytes = 32
	// maxWaiting bounds the conversations that are remembered for one queue.
	maxWaiting = 10_000
)

// gauges are one media type's.
type gauges struct {
	counts
	oldest time.Time
	// These are the times of the frames that gave the three.
	waitingAt, interactingAt, oldestAt time.Time
}

type genesysQueue struct {
	// media has an entry for each of current state's, including the one without a media type.
	media       map[string]*gauges
	waitingList waitingList
	name        directory.Name
	// listedAt is the latest time at which the queue is known to have been there.
	listedAt time.Time
}

func (q *genesysQueue) take(e platforms.Event) bool {
	if topickind.Of(e.Topic).Source == topickind.QueueConversations {
		var since time.Time
		if !e.Ended {
			since = waitingSince(topickind.BodyOfValid(e.Data), genesysKey(e.Topic).id)
		}
		return q.waitingList.set(e.Entity, since)
	}
	if e.Ended {
		delete(q.media, e.Entity)
		return len(q.media) == 0 // A deleted queue's entries end one by one.
	}
	g := q.media[e.Entity]
	if g == nil {
		if len(q.media) == maxMedia || len(e.Entity) > maxMediaBytes {
			return false
		}
		if q.media == nil {
			q.media = map[string]*gauges{}
		}
		g = &gauges{}
		q.media[e.Entity] = g
	}
	g.take(topickind.BodyOfValid(e.Data), e.Snapshot)
	return true
}

// take changes only the gauges that the frame has and is not late for, except that a
// longest wait does not outlive the count that it came with.
func (g *gauges) take(body jsonscan.Value, reread bool) {
	var at, oldest time.Time
	for data := range body.Inside("data").Elements() {
		at = clock.Later(at, topickind.GaugeTime(text(data.Get("interval")), reread))
	}
	dated := false
	for data := range body.Inside("data").Elements() {
		for m := range data.Inside("metrics").Elements() {
			if text(m.Get("qualifier")) != "" {
				continue
			}
			switch stats := m.Get("stats"); string(m.Get("metric").Text()) {
			case "oWaiting":
				if !topickind.Late(at, g.waitingAt) {
					g.Waiting, g.waitingAt, dated = countOf(string(stats.Get("count"))), at, true
				}
			case "oInteracting":
				if !topickind.Late(at, g.interactingAt) {
					g.Interacting, g.interactingAt = countOf(string(stats.Get("count"))), at
				}
			case "oLongestWaiting":
				oldest, dated = instantOf(string(stats.Get("calculatedMetricValue"))), true
			}
		}
	}
	if dated && !topickind.Late(at, g.oldestAt) {
		g.oldest, g.oldestAt = oldest, at
	}
}

// countOf is nil for anything but a whole number that is not negative.
func countOf(number string) *int64 {
	n, err := strconv.ParseFloat(number, 64)
	if err != nil || n < 0 || n > 1<<47 || n != float64(int64(n)) {
		return nil
	}
	return new(int64(n))
}

// instantOf reads milliseconds since 1970. A number too small for that is some duration.
func instantOf(number string) time.Time {
	if n := countOf(number); n != nil && *n > 1e12 {
		return time.UnixMilli(*n)
	}
	return time.Time{}
}

// waitingSince is when a conversation joined the queue, or zero if it does not wait
// there: it has left, or an agent has been found for it.
func waitingSince(conversation jsonscan.Value, queue string) (since time.Time) {
	for p := range conversation.Inside("participants").Elements() {
		var purpose, queueID, started, connected []byte
		for name, v := range p.Members() {
			switch string(name) {
			case "purpose":
				purpose = v.Text()
			case "queueId":
				queueID = v.Text()
			case "startTime":
				started = v.Text()
			case "connectedTime":
				connected = v.Text()
			}
		}
		switch {
		case string(purpose) != "agent" && string(purpose) != "acd", topickind.HasLeft(p):
		case string(purpose) == "agent":
			since = time.Time{}
		case strings.EqualFold(string(queueID), queue):
			since = topickind.ParseTime(string(connected))
			if since.IsZero() {
				since = topickind.ParseTime(string(started))
			}
		}
	}
	return since
}

// waitingList is the conversations that wait in one queue.
type waitingList struct {
	since  map[string]time.Time
	oldest time.Time
}

// set takes a zero time for a conversation that does not wait, and reports a change.
func (l *waitingList) set(conversation string, since time.Time) bool {
	was := l.since[conversation]
	switch {
	case was.Equal(since), was.IsZero() && len(l.since) == maxWaiting:
		return false
	case since.IsZero():
		delete(l.since, conversation)
	case l.since == nil:
		l.since = map[string]time.Time{conversation: since}
	default:
		l.since[conversation] = since
	}
	if was.IsZero() || !was.Equal(l.oldest) {
		l.oldest = earliest(l.oldest, since)
		return true
	}
	l.oldest = time.Time{}
	for _, other := range l.since {
		l.oldest = earliest(l.oldest, other)
	}
	return true
}

// earliest passes over a zero time.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (q *genesysQueue) inherit(data []byte, at time.Time) {
	var stored queueRow
	if json.Unmarshal(data, &stored) == nil {
		q.name = directory.Name{Text: textOf(stored.Name), At: at}
	}
	q.listedAt = at
}

// listed reports whether the queue is there, whatever its observations say. So a queue
// whose counts are forbidden still has a row. Only a later listing can tell that it is gone.
func (q *genesysQueue) listed(id string, roster directory.Roster) bool {
	switch {
	case !roster.At.After(q.listedAt):
	case roster.Listed[id]:
		q.listedAt = roster.At
	case !roster.Kept[id]:
		q.listedAt = time.Time{}
	}
	return !q.listedAt.IsZero()
}

func (q *genesysQueue) row(id string, names Directory) []byte {
	if !q.listed(id, names.Queues()) && len(q.media) == 0 && len(q.waitingList.since) == 0 {
		return nil
	}
	q.name = newer(q.name, names.Name(directory.Queue, id))
	row := queueRow{ID: id, Name: textOrNull(q.name.Text)}
	var oldest time.Time
	complete := true // every media type that has somebody waiting says since when
	for media, g := range q.media {
		if media == "" || g.counts == (counts{}) {
			continue
		}
		if row.ByMedia == nil {
			row.ByMedia = map[string]counts{}
		}
		row.ByMedia[media] = g.counts
		row.Waiting, row.Interacting = plus(row.Waiting, g.Waiting), plus(row.Interacting, g.Interacting)
		if g.Waiting != nil && *g.Waiting > 0 {
			oldest, complete = earliest(oldest, g.oldest), complete && !g.oldest.IsZero()
		}
	}
	// Conversations are the more recent, since observations come once a second at the most.
	switch {
	case row.Waiting != nil && *row.Waiting == 0:
	case row.Waiting != nil && complete && int64(len(q.waitingList.since)) < *row.Waiting:
		row.OldestWaitingSince = timeOrNull(oldest)
	default:
		row.OldestWaitingSince = timeOrNull(q.waitingList.oldest)
	}
	return row.encode()
}
