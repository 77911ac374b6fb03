package nice

import (
	"slices"
	"strings"

	"github.com/holdline/holdline/platforms"
)

// state is the last row that was told of each agent, skill or contact.
type state struct {
	resource resource
	rows     map[string]*told // by id
	bytes    int
}

type told struct {
	row
	// missed is set once a joined listing lacked the row.
	missed bool
}

func newState(r resource, known []platforms.Event) *state {
	s := &state{resource: r, rows: map[string]*told{}}
	for _, event := range known {
		if id, ours := strings.CutPrefix(event.Topic, r.topicPrefix()); ours && !event.Ended {
			s.keep(row{id: id, data: event.Data, digest: digest(event.Data)})
		}
	}
	return s
}

// keep remembers r. Only a row that can end needs its data again.
func (s *state) keep(r row) {
	var before []byte
	if old := s.rows[r.id]; old != nil {
		before = old.data
	}
	switch {
	case !s.resource.transient:
		r.data = nil
	case r.data == nil:
		r.data = before
	}
	s.bytes += len(r.data) - len(before)
	s.rows[r.id] = &told{row: r}
}

// apply returns what a listing changed: a Live message, then one for each kind
// of row that had to be skipped.
func (s *state) apply(l *listing) []platforms.Message {
	var events []platforms.Event
	skipped := map[platforms.Kind]bool{platforms.Malformed: l.nameless}
	for _, r := range l.rows {
		if old := s.rows[r.id]; old != nil && old.digest == r.digest {
			old.missed = false
			continue
		}
		s.keep(r)
		if r.kind == platforms.Live {
			events = append(events, platforms.Event{Topic: s.resource.topicPrefix() + r.id, Data: r.data})
		} else {
			skipped[r.kind] = true
		}
	}
	if s.resource.transient && l.coverage >= joined {
		events = append(events, s.endAbsent(l)...)
	}
	messages := []platforms.Message{{Kind: platforms.Live, Events: events}}
	for _, kind := range []platforms.Kind{platforms.Malformed, platforms.Oversize} {
		if skipped[kind] {
			messages = append(messages, platforms.Message{Kind: kind})
		}
	}
	return messages
}

// endAbsent ends the rows that a whole listing lacks, or two joined ones. The
// second look covers a platform that reorders its rows between pages.
func (s *state) endAbsent(l *listing) []platforms.Event {
	var events []platforms.Event
	for id, old := range s.rows {
		switch {
		case l.has(id):
		case l.coverage == joined && !old.missed:
			old.missed = true
		default:
			delete(s.rows, id)
			s.bytes -= len(old.data)
			if old.data != nil {
				events = append(events, platforms.Event{Topic: s.resource.topicPrefix() + id, Data: old.data, Ended: true})
			}
		}
	}
	slices.SortFunc(events, func(a, b platforms.Event) int { return strings.Compare(a.Topic, b.Topic) })
	return events
}
