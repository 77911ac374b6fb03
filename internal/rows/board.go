// Package rows derives one vendor-neutral row for each agent and queue from a
// platform's events. It is pure: it reads no clock and makes no call. A row depends
// only on current state and the directory, so a new leader arrives at the rows that
// the old one stored. docs/rows.md gives the shapes.
package rows

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/holdline/holdline/internal/directory"
	"github.com/holdline/holdline/internal/topic"
	"github.com/holdline/holdline/platforms"
)

const (
	// maxRows bounds the rows of one platform. It is more than current state holds.
	maxRows = 100_000
	// maxIDBytes keeps a row's topic within what a filter can name.
	maxIDBytes = 128
)

// Directory gives what events do not. Ids are in lower case.
type Directory interface {
	Name(kind directory.Kind, id string) directory.Name
	Queues() directory.Roster
}

// The families of rows, as topics spell them.
const (
	agents = "agents"
	queues = "queues"
)

type key struct{ family, id string }

// subject is what is known of one agent or queue.
type subject interface {
	// take folds in one of its platform's events, and reports whether the row is
	// worth deriving again.
	take(e platforms.Event) bool
	// inherit keeps what only a stored row, stored at that time, still knows. It
	// is called after current state has been taken.
	inherit(row []byte, at time.Time)
	// row returns the row's data, or nil if the subject is gone.
	row(id string, names Directory) []byte
}

type entry struct {
	subject
	stored []byte // nil if current state has no row
}

// Board is one platform's rows. It is not safe for concurrent use.
type Board struct {
	platform string
	vendor   vendor
	names    Directory
	entries  map[key]*entry
}

// vendor is how one platform's topics map to rows.
type vendor struct {
	// about names the row that a topic bears on. The id is empty if there is none.
	about      func(topic string) key
	newSubject func(family string) subject
}

var vendors = map[string]vendor{
	"genesys": {genesysKey, newGenesysSubject},
	"nice":    {niceKey, newNICESubject},
}

// Stored is an entry of current state.
type Stored struct {
	platforms.Event
	Time time.Time
}

// New returns the Board of a platform with this current state, which is oldest first
// and includes the rows. Refresh then gives the rows that are missing or out of date.
// If names is nil the platform yields no rows, and Refresh ends those that it has.
func New(platform string, state []Stored, names Directory) *Board {
	b := &Board{platform: platform, names: names, entries: map[key]*entry{}}
	if names != nil {
		b.vendor = vendors[platform]
	}
	for _, s := range state {
		if json.Valid(s.Data) {
			b.take(s.Event)
		}
	}
	for _, s := range state {
		if rest, isRow := strings.CutPrefix(s.Topic, topic.RowPrefix); isRow {
			family, rest, _ := strings.Cut(rest, ".")
			b.inherit(key{family, strings.TrimPrefix(rest, platform+".")}, s)
		}
	}
	return b
}

func (b *Board) inherit(k key, row Stored) {
	if k.family != agents && k.family != queues {
		return // A later release's rows are not ours to end.
	}
	if e := b.entry(k); e != nil {
		e.stored = row.Data
		if e.subject != nil {
			e.inherit(row.Data, row.Time)
		}
	}
}

// entry finds or makes an entry. It is nil if the Board is full.
func (b *Board) entry(k key) *entry {
	e := b.entries[k]
	if e == nil && len(b.entries) < maxRows {
		e = &entry{}
		if b.vendor.newSubject != nil {
			e.subject = b.vendor.newSubject(k.family)
		}
		b.entries[k] = e
	}
	return e
}

func (b *Board) take(event platforms.Event) (k key, due bool) {
	if b.vendor.about == nil {
		return key{}, false
	}
	k = b.vendor.about(event.Topic)
	if k.id == "" || len(k.id) > maxIDBytes || strings.Contains(k.id, ".") {
		return key{}, false
	}
	e := b.entry(k)
	return k, e != nil && e.take(event)
}

// Apply takes in an event that is about to be stored, and returns the row that has to be
// stored with it, if it changes one. The event's data must be valid JSON. The cost does
// not depend on how many rows there are.
func (b *Board) Apply(event platforms.Event) (row platforms.Event, changed bool) {
	k, due := b.take(event)
	if !due {
		return platforms.Event{}, false
	}
	return b.derive(k)
}

// Refresh returns every row that differs from the stored one, as after a listing.
func (b *Board) Refresh() (changed []platforms.Event) {
	if b.vendor.about != nil {
		for id := range b.names.Queues().Listed {
			b.entry(key{queues, id})
		}
	}
	for _, k := range slices.Collect(maps.Keys(b.entries)) {
		if row, ok := b.derive(k); ok {
			changed = append(changed, row)
		}
	}
	slices.SortFunc(changed, func(a, b platforms.Event) int { return strings.Compare(a.Topic, b.Topic) })
	return changed
}

// Doubt makes the next Refresh give every row, for a log that may have lost some.
func (b *Board) Doubt() {
	for _, e := range b.entries {
		if e.stored != nil {
			e.stored = []byte{}
		}
	}
}

func (b *Board) derive(k key) (row platforms.Event, changed bool) {
	e := b.entries[k]
	if e.subject != nil {
		row.Data = e.row(k.id, b.names)
	}
	switch {
	case row.Data == nil:
		delete(b.entries, k)
		row.Data, row.Ended, changed = endedRow(k.id), true, e.stored != nil
	case !bytes.Equal(row.Data, e.stored):
		e.stored, changed = row.Data, true
	}
	if !changed {
		return platforms.Event{}, false
	}
	row.Topic = topic.RowPrefix + k.family + "." + b.platform + "." + k.id
	return row, true
}

// newer keeps the name that is the more recent, or the only one.
func newer(held, listed directory.Name) directory.Name {
	if listed.Text != "" && (held.Text == "" || listed.At.After(held.At)) {
		return listed
	}
	return held
}
